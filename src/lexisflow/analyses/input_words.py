"""What is said of every analysis's input, whatever its type and whoever wrote that."""

from dataclasses import replace

from lexisflow.analyses.parts import variables_read
from lexisflow.analyses.result import AnalysisResult, Caution
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.settings.ratios import drugs_of
from lexisflow.analyses.shared.words import joined
from lexisflow.core.storage.files import read_json
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis
from lexisflow.study.sections.design import ARM


def with_inputs_described(
    result: AnalysisResult, settings: Analysis, inputs: Inputs
) -> AnalysisResult:
    """`result` with the methods and cautions that follow from what it read."""
    names = _variables_used(settings, inputs)
    own = [*_design_cautions(names, inputs), *_drug_cautions(names, inputs.study)]
    cautions: list[str | Caution] = [*own, *inputs.cautions, *result.cautions]
    return replace(
        result,
        methods=f"{result.methods} {_denominator(settings, inputs.study)}".strip(),
        details=" ".join([*inputs.details, result.details]).strip(),
        cautions=list(dict.fromkeys(cautions)),
    )


def _variables_used(settings: Analysis, inputs: Inputs) -> set[str]:
    if (study := inputs.study) is None:
        return set()
    names = variables_read(inputs.parts)
    if table := settings.table_read():
        # Another package's type is handed the whole table, and may use any column.
        columns = study.tables[table].columns
        names.update(settings.grouping() if isinstance(settings, RateAnalysis) else columns)
    if study.design and study.design.is_on_treatment:
        names.update(f"{x}_exposed" for arm in study.design.arms.values() for x in arm.drug)
    return names


def _design_cautions(names: set[str], inputs: Inputs) -> list[Caution]:
    jobs = inputs.settings.get("balance", ()) if ARM in names else ()
    return [Caution(**x) for job in jobs for x in read_json(inputs.work / job / "cautions.json")]


def _drug_cautions(names: set[str], study: Study | None) -> list[Caution]:
    if study is None:
        return []
    texts = [
        f"With `method: extrapolate`, a first purchase of {study.names.drug(drug)} covers until "
        "the second, which those who die early do not make. That makes the drug look protective "
        "even if it has no effect. "
        f"Set `first_purchase: lasts` under drugs.{drug}, or use another method."
        for drug in drugs_of(names, study)
        if study.drugs[drug].looks_ahead
    ]
    return [Caution(text, text, is_main=True) for text in texts]


def _denominator(settings: Analysis, study: Study | None) -> str:
    """Which cases and person-years an analysis of rates has."""
    if not isinstance(settings, RateAnalysis):
        return ""
    if settings.population:
        return "Person-years were worked out from counts of the population."
    if not (study and settings.table and settings.to):
        return ""
    names, outcome = study.names, study.tables[settings.table].outcome
    ending = {*outcome, *(name for name, event in study.events.items() if event.absorbing)}
    until = f", until the first {names.outcome(outcome)}" if outcome else ""
    cases = f"The outcome is {names.outcome(settings.to)}"
    if states := [names.state(state) for state in settings.from_states or ()]:
        cases += f" in the state {joined(states, 'or')}"
        return f"{cases}, and the person-years are those in {joined(states)}{until}."
    if passing := [state for state in settings.to if state not in ending]:
        until += f", including the time after {names.outcome(passing)}"
    return f"{cases}, and the person-years are those in all states{until}."
