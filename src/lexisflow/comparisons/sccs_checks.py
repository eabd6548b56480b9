"""Where the data speak against what a case series assumes, in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from lexisflow.comparisons.sccs_windows import DAYS_BEFORE, DAYS_SOON, window_names

#: A check needs a difference of so many standard errors, so that few sound studies are doubted.
_BEYOND_CHANCE = 3.0
#: A smaller excess, as a share of all cases or of those expected, hardly moves a ratio.
_OF_ALL_CASES, _OF_EXPECTED = 0.01, 0.15
#: Expected at an even rate, cases can be nearly this many times too few by age alone.
_TIMES_EXPECTED = 2
#: With fewer cases than this, Wald limits are rough.
_FEW_CASES = 5

_ENDS_FOLLOW_UP = (
    "A case series assumes that the outcome does not shorten follow-up. If it does, the relative "
    "incidences can be too high or too low. Compare with a cohort analysis."
)
_EXCESSES = {
    "death": (f"in the {DAYS_SOON} days before a death or other absorbing event", _ENDS_FOLLOW_UP),
    "exit": (f"in the last {DAYS_SOON} days of the person's follow-up", _ENDS_FOLLOW_UP),
    "repeat": (
        f"within {DAYS_SOON} days of the person's previous case",
        "A case series assumes that one case does not lead to another. If these are the same "
        "illness, the limits are too narrow. Count only each person's first.",
    ),
}
_BEFORE_EXPOSURE = (
    "A case series assumes that the outcome does not change the chance of being exposed. If it "
    "{}, the relative incidences are too {}: let `windows` begin earlier. Age or season can look "
    "the same, unless `split` has narrow enough bands."
)


class Doubt(NamedTuple):
    """A reason for care, with counts and without, and whether it bears on every estimate."""

    text: str
    general: str
    is_main: bool = False


def doubts(windows: Sequence[float], estimates: pl.DataFrame, checks: pl.DataFrame) -> list[Doubt]:
    """All that the `windows` and `checks` of an `SccsFit` give reason for."""
    rows = {name: counts for name, *counts in checks.rows()}
    found = [*_before(windows, *rows.pop("before"))]
    cases = int(estimates["cases"].sum())
    excessive = [
        name
        for name, (observed, expected, z) in rows.items()
        if z > _BEYOND_CHANCE and observed >= max(_TIMES_EXPECTED * expected, _FEW_CASES)
        if observed - expected >= _OF_ALL_CASES * cases
    ]
    for name in excessive:
        if name != "exit" or "death" not in excessive:
            when, meaning = _EXCESSES[name]
            observed, expected, _ = rows[name]
            found.append(_doubt(when, observed, expected, meaning))
    return [*found, *_of_windows(windows, estimates)]


def _doubt(when: str, observed: int, expected: float, meaning: str) -> Doubt:
    more = "More" if observed > expected else "Fewer"
    start = f"{more} cases than expected came {when}"
    return Doubt(
        f"{start}: {observed:,} against {expected:,.1f}. {meaning}", f"{start}. {meaning}", True
    )


def _before(windows: Sequence[float], observed: int, expected: float, z: float) -> Iterator[Doubt]:
    if abs(z) <= _BEYOND_CHANCE or abs(observed - expected) < _OF_EXPECTED * expected:
        return
    when = (
        f"in the {DAYS_BEFORE} days before {'the first window' if windows[0] < 0 else 'exposure'}"
    )
    how = ("leads to exposure", "low") if z > 0 else ("delays or prevents exposure", "high")
    yield _doubt(when, observed, expected, _BEFORE_EXPOSURE.format(*how))


def _of_windows(windows: Sequence[float], estimates: pl.DataFrame) -> Iterator[Doubt]:
    names = window_names(windows).values()
    rows = estimates[1:].select("cases", "ratio", "lower", "upper").rows()
    for name, end, (cases, ratio, lower, upper) in zip(names, windows[1:], rows, strict=True):
        if ratio is None:
            why = "no case came then" if not cases else "no person's other time compares with it"
            general = "Some windows have too few cases for a relative incidence."
            yield Doubt(f"There is no relative incidence for {name}, since {why}.", general)
        elif cases < _FEW_CASES:
            general = "Some windows have too few cases for a relative incidence."
            yield Doubt(f"The limits for {name} are rough, since few cases came then.", general)
        elif end <= 0 and not lower <= 1 <= upper:
            change, effect = ("dips", "delay") if ratio < 1 else ("peaks", "lead to")
            meaning = (
                f"The outcome may {effect} exposure. A window before exposure keeps that time out "
                "of the baseline, which is enough only if the effect ends within it."
            )
            yield Doubt(
                f"The incidence {change} before exposure, on {name}. {meaning}",
                f"The incidence {change} before exposure. {meaning}",
            )
