"""What the analyses that compare two groups share."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.pipeline.analyses._outcome import Outcome, Sheet, with_limits
from lexisflow.ratios import RatioEstimate
from lexisflow.study.analyses import rate_ratio, risk_ratio

Settings = rate_ratio.Settings | risk_ratio.Settings


def _labels(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        return pl.Series(
            [None if value is None else f"{value:.12g}" for value in column], dtype=pl.String
        )
    text = column.cast(pl.String)
    is_logical = text.str.to_lowercase().is_in(["true", "false"]).all()
    return text.str.to_lowercase() if is_logical else text


def by_stratum(rows: pl.DataFrame, settings: Settings, cases: str, size: str) -> list[np.ndarray]:
    """Each stratum's cases and size among the exposed, and then in the reference group."""
    labels = _labels(rows[settings.exposure])
    levels = labels.drop_nulls().unique().sort().to_list()
    is_logical = set(levels) <= {"true", "false"}
    if settings.compare is None and not is_logical:
        raise LexisflowError(
            f"Say which groups of '{settings.exposure}' to compare, with "
            f"`compare: [exposed, reference]`. {suggest('', levels)}"
        )
    groups = [g.lower() if is_logical else g for g in settings.compare or ("true", "false")]
    if groups[0] == groups[1]:
        raise LexisflowError("`compare` names one group twice. Name the exposed and the reference.")
    sums: list[pl.Expr] = []
    for index, group in enumerate(groups):
        if group not in levels:
            raise LexisflowError(
                f"Nobody has '{group}' in '{settings.exposure}'. {suggest(group, levels)}"
            )
        rows = rows.with_columns((labels == group).alias(f"lex_in{index}"))
        for column in (cases, size):
            sums.append(pl.col(column).filter(f"lex_in{index}").sum().alias(f"lex_{len(sums)}"))
    strata = settings.strata
    summed = rows.group_by(strata).agg(sums).sort(strata) if strata else rows.select(sums)
    counts = [summed[f"lex_{index}"].cast(float).to_numpy() for index in range(4)]
    if not (counts[1].sum() and counts[3].sum() and (counts[0] + counts[2]).sum()):
        raise EstimationError("A group is empty, or neither has a case, so there is no ratio.")
    return counts


def outcome(
    what: str, settings: Settings, estimates: Sequence[RatioEstimate], main: RatioEstimate
) -> Outcome:
    """The estimates of a `what`, such as "rate ratio", with `main` as the finding."""
    exposed, reference = settings.compare or ("true", "false")
    adjusted = f", adjusted for {', '.join(settings.strata)}" if settings.strata else ""
    frame = pl.concat(estimate.to_frame() for estimate in estimates)
    return Outcome(
        title=f"{what.capitalize()} by {settings.exposure}",
        findings=[
            f"The {what} of {settings.exposure} {exposed} against {reference}{adjusted} is "
            f"{with_limits(main.ratio, main.lower, main.upper, settings.level)}."
        ],
        methods=f"The {what} was estimated by these methods: {', '.join(frame['method'])}. "
        "The prevented fraction (pf) is 1 minus the ratio.",
        tables={"estimates": Sheet(frame, "Estimates by method")},
    )
