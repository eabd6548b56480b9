"""What `trend` and `projection` share: cells in bands of period, and groups without a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution, ResultSheet
from lexisflow.analyses.shared.bands import Scales, for_each_band, with_band_names
from lexisflow.analyses.shared.group_result import grouped_rows
from lexisflow.analyses.shared.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.settings.standards import PeriodRates
from lexisflow.analyses.shared.standardising import standard_words
from lexisflow.analyses.shared.words import group_name, left_out, short_name
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.labels import label, rate_unit
from lexisflow.core.time import TOLERANCE
from lexisflow.study import Study

#: Further groups without a fit are only listed in their sheet.
_MOST_FAILURES_TOLD = 5


@dataclass(frozen=True, eq=False)
class PeriodCells:
    """An analysis's grouping, `cases` and `person_years`, with known bands as their left edges."""

    rows: pl.DataFrame
    #: The breaks of each column whose bands are known.
    scales: Scales

    @classmethod
    def of(cls, settings: PeriodRates, inputs: Inputs) -> "PeriodCells":
        """In the bands of `split`, or else of the data. What that leaves out is a caution."""
        rows = grouped_rows(settings, inputs).filter(pl.col(PERSON_YEARS) + pl.col(CASES) > 0)
        scales, split = inputs.scales(), {str(x): breaks for x, breaks in settings.split.items()}
        columns = {"age": settings.age_column(), "period": settings.period}
        columns = {scale: name for scale, name in columns.items() if name}
        for scale, name in columns.items():
            assert name is not None
            if asked := split.get(scale):
                own = scales.get(name) or _whole_breaks(rows[name])
                inputs.cautions.extend(_check_split(scale, asked, own) if own else ())
                scales[name] = asked
            if breaks := scales.get(name):
                rows = rows.with_columns(for_each_band(rows[name], breaks, breaks[:-1]))
            lost = rows.filter(pl.col(name).is_null())
            which = f"outside the bands of {scale}" if breaks else f"without a value of {scale}"
            sums = {"case": lost[CASES].sum(), "person-year": lost[PERSON_YEARS].sum()}
            inputs.cautions.extend(left_out(which, {x: float(n) for x, n in sums.items()}, which))
            rows = rows.drop_nulls(name)
        if rows.is_empty():
            raise EstimationError("No person-time lies within the breaks of `split`. Widen them.")
        return cls(rows, scales)


def _whole_breaks(values: pl.Series) -> list[float] | None:
    """The even breaks of which a source's whole numbers are left edges. Others are mean values."""
    edges = np.unique(values.drop_nulls())
    if len(edges) < 2 or not np.isfinite(edges).all() or (edges % 1).any():
        return None
    step = int(np.gcd.reduce(np.diff(edges).astype(int)))
    return np.arange(edges[0], edges[-1] + 2 * step, step).tolist()


def _check_split(scale: str, asked: list[float], own: list[float]) -> list[Caution]:
    """Raise if a band of the data would be cut. A period that they fill in part is a caution."""
    for edge in asked:
        if own[0] < edge < own[-1] and abs(np.array(own) - edge).min() > TOLERANCE:
            raise LexisflowError(
                f"split.{scale} has the break {edge:g}, inside a band of the data. Choose among "
                f"their breaks, which are {', '.join(map(label, own[:3]))} and so on."
            )
    cut = [x for x in (own[0], own[-1]) if asked[0] < x < asked[-1] and x not in asked]
    if scale == "age" or not cut:
        return []
    text = (
        "The data begin or end{} within a period of `split`, whose rate is then not that of the "
        "whole period. Let split.period begin and end with the data."
    )
    return [Caution(text.format(f" at {cut[-1]:g},"), text.format(""), is_main=True)]


def rate_words(settings: PeriodRates, study: Study | None, unit: bool = True) -> str:
    """Such as "age-standardised rate of death per 1,000 person-years"."""
    what = "age-standardised rate" if settings.standard else "crude rate"
    what += outcome_words(settings, study)
    return rate_unit(settings.per, what) if unit else what


def ages_covered(settings: PeriodRates, inputs: Inputs) -> str:
    """The limits of follow-up but those in calendar time, which each finding names itself."""
    split = {str(name): breaks for name, breaks in settings.split.items()}
    named = ["period", *settings.by]
    return Scope.of_rates(settings, inputs.labelled, named, split, scales=inputs.scales()).limits


def rate_methods(settings: PeriodRates) -> str:
    """The sentence of the methods that says which rates are given."""
    if settings.standard:
        return f"Rates were directly standardised to {standard_words(settings.standard)}."
    return "Rates are crude: they were not standardised for age."


def group_names(
    frame: pl.DataFrame, by: Sequence[str], scales: Scales, study: Study | None, pattern: str = "{}"
) -> list[str]:
    """For each row, its group in words, set in `pattern`. They are empty without `by`."""
    rows = with_band_names(frame, by, scales).iter_rows(named=True)
    return [group_name({name: row[name] for name in by}, pattern, study) for row in rows]


def legend_names(
    frame: pl.DataFrame, by: Sequence[str], scales: Scales, study: Study | None
) -> list[str]:
    """As `group_names`, for a figure."""
    rows = with_band_names(frame, by, scales).iter_rows(named=True)
    return [short_name({name: row[name] for name in by}, study) for row in rows]


def failure_cautions(failed: pl.DataFrame, names: Sequence[str]) -> list[Caution]:
    """Which groups have no fit, and why."""
    told = list(zip(names, failed["failure"], strict=True))[:_MOST_FAILURES_TOLD]
    texts = [f"There is no fit for {name}. {why}" for name, why in told]
    if more := len(names) - len(told):
        texts.append(f"{more:,} more groups have no fit. The table of those groups says why.")
    return [Caution(text, "Some groups have no fit.", is_main=True) for text in texts]


def failure_sheets(failed: pl.DataFrame) -> Mapping[str, ResultSheet]:
    """The sheet of the groups without a fit, if there are any."""
    return {"failed": ResultSheet(failed, "Groups that gave no fit")} if failed.height else {}


def period_words(start: float, width: float) -> str:
    """A period as a register prints it: "2030", or "2030 to 2034" for five whole years."""
    if start % 1 or width % 1 or math.isinf(width):
        return f"{label(start, 8)} to {label(start + width, 8)}"
    return label(start) if width == 1 else f"{label(start)} to {label(start + width - 1)}"
