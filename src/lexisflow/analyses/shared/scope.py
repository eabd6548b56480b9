"""What lets a finding stand alone: its outcome, and the time that it covers.

All of it comes from the study file or a population's counts, so a release may repeat it.
"""

import datetime as dt
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lexisflow.analyses.shared.bands import Scales
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.words import (
    case_noun,
    counted,
    joined,
    names_of,
    readable,
    variable_words,
)
from lexisflow.core.labels import band_labels, label
from lexisflow.study import Study
from lexisflow.study.fields import fixed_time, years

#: An upper limit of age from here on leaves nobody out, and is not worth a reader's time.
_NO_AGE_LIMIT = 110
#: A limit in calendar time, as a decimal year and in words.
_Limit = tuple[float, str]


@dataclass(frozen=True)
class Scope:
    """Phrases, each of which begins with a space or is empty."""

    #: Follows "rate": " of death".
    outcome: str = ""
    #: " from 2000 to 2019 at ages 40 to 94".
    limits: str = ""
    is_cohort: bool = False
    #: How a design has made the groups alike, without the space: "weighted by ...".
    balanced: str = ""

    @property
    def span(self) -> str:
        """The `limits`, which for a cohort are those of " during follow-up"."""
        return " during follow-up" * self.is_cohort + self.limits

    @property
    def noun(self) -> str:
        """What one case is called."""
        return case_noun(self.outcome)

    def adjusted(self, variables: Sequence[str] = (), how: str = "adjusted for") -> str:
        """Such as ", adjusted for age and sex,", for variables that are in words already."""
        ways = [self.balanced, f"{how} {joined(variables)}" * bool(variables)]
        return f", {' and '.join(filter(None, ways)) or 'unadjusted'},"

    @classmethod
    def of_rates(
        cls,
        settings: RateAnalysis,
        study: Study | None,
        named: Collection[str] = (),
        split: Scales | None = None,
        *,
        scales: Scales,
    ) -> "Scope":
        """For a table or a source. The finding tells of the scales `named` in its own way.

        `split` has any bands of the analysis's own, beyond which follow-up is left out too.
        `scales` are those of `Inputs`. A population's come from its counts, and not from any case.
        """
        own = [split or {}]
        if settings.table and study:
            own.append(study.tables[settings.table].split)
            return cls.of_follow_up(settings.to or (), study, settings.from_states, named, *own)
        if settings.population:
            own.append(scales)
        return cls(outcome_words(settings, study), _limits(None, own, named))

    @classmethod
    def of_follow_up(
        cls,
        states: Sequence[str],
        study: Study | None,
        from_states: Sequence[str] | None = None,
        named: Collection[str] = (),
        *splits: Scales,
    ) -> "Scope":
        """For the cohort's entries to `states`, or its events, within the breaks of `splits`."""
        names = names_of(study)
        limits = _limits(study, splits, named)
        if from_states:
            limits = f" in the state {joined([names.state(x) for x in from_states], 'or')}{limits}"
        if study and study.design and study.design.is_on_treatment:
            limits = f" on treatment{limits}"
        return cls(f" of {names.outcome(states)}", limits, True, _balanced(study))


def _balanced(study: Study | None) -> str:
    if not (study and (design := study.design) and design.is_weighted):
        return ""
    if design.match is None:
        return "weighted by the propensity score"
    first = "the day of entry" if design.has_risk_sets else "the propensity score"
    return f"matched on {joined([first, *variable_words(design.match.exact, study)])}"


def outcome_words(settings: RateAnalysis, study: Study | None) -> str:
    """Such as " of death". A source's cases are named by their column's label, or the source's."""
    if settings.source is None:
        return f" of {names_of(study).outcome(settings.to or ())}"
    return source_outcome(settings.source, settings.date or settings.cases, study)


def source_outcome(source: str, column: str, study: Study | None) -> str:
    """As `outcome_words`, for the cases in this `column` of a source."""
    names = names_of(study)
    given = names.given(column) or names.given(source)
    return f" of {given}" if given else f" (source: {source})"


def _limits(study: Study | None, splits: Sequence[Scales], named: Collection[str]) -> str:
    """Where the cohort's limits and those of all `splits` overlap."""
    ends: dict[str, tuple[float, float]] = {}
    if study and study.cohort and (ages := study.cohort.age):
        ends["age"] = (ages.start or 0, ages.to or math.inf)
    for name, breaks in (item for split in splits for item in split.items()):
        low, high = ends.get(name, (-math.inf, math.inf))
        ends[name] = (max(low, breaks[0]), min(high, breaks[-1]))
    period = ends.pop("period", (-math.inf, math.inf))
    longest = study.design.max_follow_up if study and study.design else None
    if (
        longest
        and (entry := ends.get("since_entry"))
        and entry[0] <= 0 < years(longest) <= entry[1]
    ):
        del ends["since_entry"]
    words = [] if "period" in named else [_calendar(study, *period)]
    words += [_range(x, *ends[x], study) for x in sorted(ends) if x not in named]
    if longest and "since_entry" not in named:
        words.append(f" for up to {longest}")
    return "".join(words)


def _range(scale: str, low: float, high: float, study: Study | None) -> str:
    low = -math.inf if low <= 0 else low
    high = math.inf if scale == "age" and high >= _NO_AGE_LIMIT else high
    if math.isinf(low) and math.isinf(high):
        return ""
    if scale == "age" and low % 1 == 0 and high % 1 == 0:
        return f" at ages {label(low)} to {label(high - 1)}"
    (band,), names = band_labels([low, high]), names_of(study)
    if scale == "since_entry" and math.isinf(low) and not names.given(scale):
        return f" in the first {counted(high, 'year')} since entry"
    if scale == "age":
        return f" at ages {band}"
    # The time before such a scale begins has a band of its own, and is not left out.
    begun = ", where there is one," * names.begins_later(scale)
    return f" with {names.variable(scale)}{begun} {readable(scale, band, study)[1]}"


def _calendar(study: Study | None, low: float, high: float) -> str:
    starts, ends = [_start(low)], [_end(high)]
    if study and study.cohort:
        starts += map(_start, _fixed(study.cohort.entry))
        ends += map(_end, _fixed(study.cohort.exit))
    (_, first), (_, last) = max(starts), min(ends)
    if first and last:
        return f" in {first}" if first == last else f" from {first} to {last}"
    return f" from {first}" if first else f" through {last}" if last else ""


def _fixed(times: Sequence[object]) -> list[dt.date | float]:
    found = (fixed_time(time) for time in times if isinstance(time, str))
    return [time for time in found if time is not None]


def calendar_years(low: float, high: float) -> str:
    """The time between two breaks, by its first and last year: "2020 to 2024", or "2024"."""
    (_, first), (_, last) = _start(low), _end(high)
    if first and last:
        return first if first == last else f"{first} to {last}"
    return f"{first} or later" if first else f"{last} or earlier" if last else "any year"


def _start(time: dt.date | float) -> _Limit:
    if isinstance(time, dt.date):
        return _dated(time, 0, (time.month, time.day) == (1, 1))
    return time, label(float(time)) if math.isfinite(time) else ""


def _end(time: dt.date | float) -> _Limit:
    """A date of exit is the last day. A break at 2020 makes 2019 the last year."""
    if isinstance(time, dt.date):
        return _dated(time, 1, (time.month, time.day) == (12, 31))
    return time, label(float(time - (time % 1 == 0))) if math.isfinite(time) else ""


def _dated(date: dt.date, days_after: int, is_whole_year: bool) -> _Limit:
    year = date.year + (date.timetuple().tm_yday - 1 + days_after) / 366
    return year, str(date.year) if is_whole_year else f"{date.day} {date:%B} {date.year}"
