"""What an analysis hands back, for its folder and for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Sheet:
    """A tidy table, written as CSV. The report shows it if it has a caption."""

    frame: pl.DataFrame
    caption: str | None = None


@dataclass(frozen=True)
class Picture:
    """A figure, written as SVG and PDF."""

    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Outcome:
    """Tables and figures by file name, and the words that go with them."""

    title: str
    #: Plain sentences with the main numbers.
    findings: Sequence[str]
    #: A paragraph written from the analysis's settings.
    methods: str
    tables: Mapping[str, Sheet]
    figures: Mapping[str, Picture] = field(default_factory=dict)
    #: What was left out, and what a reader might misread.
    cautions: Sequence[str] = ()


def with_limits(estimate: float, lower: float, upper: float, level: float) -> str:
    """An estimate as findings give it: "0.71 (95% CI 0.65 to 0.78)".

    It has three significant digits, or up to six if the limits need them to differ from it.
    """
    for digits in range(3, 7):
        middle, low, high = (rounded(value, digits) for value in (estimate, lower, upper))
        if len({middle, low, high}) == len({estimate, lower, upper}):
            break
    return f"{middle} ({100 * level:g}% CI {low} to {high})"


def rounded(value: float, digits: int = 3) -> str:
    """A number to some significant digits, or as a whole number if it has more."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:,.{digits}g}"
