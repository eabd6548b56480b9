"""A study's design, in the order of a target trial's protocol. It has no value from the data."""

from collections.abc import Iterator

from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study
from lexisflow.study.fields import years
from lexisflow.study.formula_words import terms_in_words
from lexisflow.study.names import DisplayNames
from lexisflow.study.phrases import conditions, in_words, number, record
from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.design import Arm, Design, Match

#: For each kind of weights: what they are, and in whom the effect is estimated.
_WEIGHTS = {
    "ate": ("by 1/e and comparators by 1/(1 − e)", "in everyone who was eligible (ATE)"),
    "att": ("by 1 and comparators by e/(1 − e)", "in the exposed (ATT)"),
    "overlap": (
        "by 1 − e and comparators by e",
        "in those who could as well have been in either arm (the overlap population)",
    ),
}


def design_methods(study: Study) -> list[str]:
    """A paragraph for each part of the protocol, which begins with its name."""
    design, cohort = study.design, study.cohort
    if design is None or cohort is None:
        return []
    names = study.names
    arms = {key.partition(".")[2]: names.lookup(arm) for key, arm in design.arms.items()}
    design = design.model_copy(update=arms)
    parts = {
        "Eligibility": _eligibility(design),
        "Treatment strategies": _strategies(design, cohort),
        "Assignment": _assignment(design, names),
        "Follow-up": _follow_up(design),
        "Causal contrast": _contrast(design),
    }
    return [" ".join([f"{name}.", *sentences]) for name, sentences in parts.items()]


def _eligibility(design: Design) -> Iterator[str]:
    if design.has_risk_sets:
        yield (
            "Each person's first exposure ever, if it came during follow-up, opened a matched set. "
            "Its day was the index date of all members, on which the cohort's criteria and the "
            "covariates were read."
        )
        return
    yield "Persons were eligible if they entered the cohort and were in exactly one arm."
    if design.propensity:
        yield "Those who lacked a value that the propensity score needed were left out."


def _strategies(design: Design, cohort: Cohort) -> Iterator[str]:
    if not isinstance(design.comparator, Arm):
        yield (
            f"The exposed had their first {record(design.exposed)} on the index date. Comparators "
            "were followed at the start of that day, and had no such record on or before it."
        )
        return
    is_delayed = any(years(moment.delay) for moment in cohort.moments("entry").values())
    day = "the day of entry" + ", before its delay" * is_delayed
    for name, arm in (("The exposed", design.exposed), ("Comparators", design.comparator)):
        if arm.has_records:
            yield f"{name} had a {record(arm)} on {day}."
        else:
            yield f"{name} were the persons in {cohort.source}{conditions(arm.where)}."


def _assignment(design: Design, names: DisplayNames) -> Iterator[str]:
    yield "Treatment was not assigned at random."
    if design.propensity:
        model = terms_in_words(Formula.parse(design.propensity), names)
        yield (
            "The propensity score, e, was the probability of being exposed, from a logistic "
            f"regression on these values at entry: {model}."
        )
    if design.trim:
        low, high = map(number, design.trim)
        yield (
            f"Persons with a score below {low} or above {high} were left out, and the model was "
            "fitted again."
        )
    if design.weights:
        yield f"The exposed were weighted {_WEIGHTS[design.weights][0]}, without stabilisation."
    elif design.match:
        yield from _matching(design.match, design.has_risk_sets, names)
    else:
        yield "The arms were neither weighted nor matched."
    yield "A covariate counted as balanced if its standardised difference was at most 0.1."


def _matching(match: Match, has_risk_sets: bool, names: DisplayNames) -> Iterator[str]:
    some = "one comparator" if match.comparators == 1 else f"up to {match.comparators} comparators"
    if has_risk_sets:
        yield (
            f"For each exposed person, {some} {'was' if match.comparators == 1 else 'were'} drawn "
            f"at random (seed {match.seed}). A comparator could serve in several sets, and be "
            "exposed later."
        )
    else:
        within = ""
        if match.caliper:
            within = f", within {number(match.caliper)} standard deviations of that logit"
        yield (
            f"In order of falling score, each exposed person was matched without replacement to "
            f"{some}, the nearest on the logit of the score{within}."
        )
    if match.exact:
        shared = (_shared(match, name, names.variable(name)) for name in match.exact)
        yield f"The members of a set agreed on {in_words(shared)}."
    yield "Exposed persons without a comparator were left out."
    if match.comparators > 1:
        yield "Each of a set's m comparators was weighted by 1/m."


def _shared(match: Match, name: str, words: str) -> str:
    if name not in match.split:
        return words
    return f"{words} in bands (cut at {', '.join(map(number, match.split[name]))})"


def _follow_up(design: Design) -> Iterator[str]:
    start = "the index date" if design.has_risk_sets else "the day of entry"
    longest = f", but for at most {design.max_follow_up}" if design.max_follow_up else ""
    yield (
        f"Both arms were followed from the start of {start} until the outcome or the end of their "
        f"time in the cohort{longest}."
    )
    if not design.is_on_treatment:
        yield "Stopping, starting or changing treatment did not end follow-up."
    elif design.has_risk_sets:
        stops = f", or when {_stopping(design.exposed)}" if design.exposed.drug else ""
        yield (
            "Follow-up of an exposed person and a comparator also ended, for that pair, at the "
            f"start of the day on which the comparator was exposed{stops}."
        )
        if design.match and design.match.comparators > 1:
            yield "The exposed person's weight fell by 1/m with each pair that ended."
    else:
        first, second = design.arms.values()
        for name, own, other in (("the exposed", first, second), ("comparators", second, first)):
            ends = [f"when {_stopping(own)}"] if own.drug else []
            if other.has_records:
                ends.append(f"at the start of the day of their next {record(other)}")
            if ends:
                yield f"For {name}, it also ended {', or '.join(ends)}."


def _stopping(arm: Arm) -> str:
    return f"coverage by {in_words(arm.drug, 'or')} first ended, with any grace period"


def _contrast(design: Design) -> Iterator[str]:
    effect = "staying on treatment (on treatment, or per protocol)"
    if not design.is_on_treatment:
        effect = "being in the exposed arm at the start (intention to treat)"
    whom = ""
    if design.weights:
        whom = f", {_WEIGHTS[design.weights][1]}"
    elif design.match:
        whom = ", in the exposed who were matched"
    yield f"The target was the effect of {effect}{whom}{', after trimming' * bool(design.trim)}."
    if design.is_weighted:
        yield "It is estimated without bias only if the adjustment left no confounding."
    else:
        yield "An estimate is adjusted only for what its own analysis names."
    if design.is_on_treatment:
        yield "Nothing adjusted for why persons stopped or changed treatment."
