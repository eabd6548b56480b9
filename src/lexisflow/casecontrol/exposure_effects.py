"""An exposure's effects, by stratum or adjusted, without writing the model out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.casecontrol.conditional import fit_sets
from lexisflow.casecontrol.variables import known, missing_note, variable, zero_or_one
from lexisflow.core.errors import EstimationError, LexisflowError, require_known, suggest
from lexisflow.core.frames import (
    Column,
    Columns,
    Scalar,
    Table,
    as_frame,
    numbers,
    require_counts,
    variables,
)
from lexisflow.core.notes import announce
from lexisflow.core.results import ChiSquaredTest, Result, normal_quantile
from lexisflow.rates.fitting.estimability import ALIASED, Coefficients, null_space
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.fitting.likelihood import Family
from lexisflow.rates.formula.spans import earliest_independent, triangular_factor

#: For each kind of response, its measures with their links. The first is the default.
_LINKS = {
    "metric": {"mean_difference": "identity"},
    "binary": {"odds_ratio": "logit", "risk_ratio": "log"},
    "failure": {"rate_ratio": "log", "rate_difference": "identity"},
    "count": {"rate_ratio": "log", "rate_difference": "identity"},
}
_MOST_LEVELS = 500


@dataclass(frozen=True, repr=False, eq=False)
class Effects(Result):
    """An exposure's effects, as `effects` and `matched_effects` return them.

    Attributes
    ----------
    measure
        What the estimates are, such as "odds_ratio".
    frame
        A row per effect: the `exposed` level (or "per unit"), any `reference` level and `stratum`,
        and the `estimate` with its Wald limits `lower` and `upper`.
    test
        The likelihood-ratio test that the effect is the same in all strata, or without strata that
        there is no effect.
    rows
        The number of rows used: those without a missing value.
    notes
        What was left out or has no estimate. Each is also raised as a warning.
    """

    measure: str
    frame: pl.DataFrame
    test: ChiSquaredTest
    rows: int
    notes: tuple[str, ...]

    @property
    def title(self) -> str:
        return (
            f"{self.measure.replace('_', ' ').capitalize()}s from {self.rows:,} rows. "
            f"{self.test.what}: p = {self.test.p_value:.3g} on {self.test.df} df"
        )

    def to_frame(self) -> pl.DataFrame:
        return self.frame


@dataclass(frozen=True)
class _Fit:
    coefficients: Coefficients
    deviance: float
    #: The residual variance, by which a drop in deviance is divided.
    scale: float = 1.0


def effects(
    data: Table,
    *,
    response: Column,
    exposure: Column,
    kind: str = "metric",
    measure: str | None = None,
    person_years: Column | None = None,
    weights: Column | None = None,
    strata: Column | None = None,
    adjust: Columns = (),
    reference: Scalar | None = None,
    level: float = 0.95,
) -> Effects:
    """Estimate an exposure's effects, adjusted or by stratum, without writing a formula.

    Rows with a missing value, in `strata` too, are left out and counted in a note.

    Parameters
    ----------
    data
        A table with a row per subject, or per group of subjects.
    response
        The outcome: a column's name or an expression.
    exposure
        The variable whose effect is wanted. A number has a linear effect, per unit. Any other
        variable is a factor, whose levels are compared with `reference`.
    kind
        What the response is: "metric" (a measurement), "binary" (true or false), "failure" (events
        during `person_years`) or "count".
    measure
        "mean_difference" for a metric response; "odds_ratio" or "risk_ratio" for a binary one;
        "rate_ratio" or "rate_difference" for the others. The default is the first.
    person_years
        The variable that holds the person-time, for the kind "failure" only.
    weights
        The variable that holds the number of subjects in each row, for the kind "binary" only.
    strata
        A variable whose values each get an effect of their own.
    adjust
        One or more variables to adjust for. Numbers are linear, and others are factors.
    reference
        The level of the exposure to compare with. By default, the first.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    Effects
        The effects with their limits, and a likelihood-ratio test.

    See also
    --------
    `effx` in R's Epi.

    Examples
    --------
    >>> from lexisflow import casecontrol
    >>> cells = {"job": ["office", "mine"], "deaths": [20, 30], "years": [4000, 2000]}
    >>> found = casecontrol.effects(
    ...     cells,
    ...     response="deaths",
    ...     exposure="job",
    ...     kind="failure",
    ...     person_years="years",
    ...     reference="office",
    ... )
    >>> found.to_frame()["estimate"].round(2).item()
    3.0
    """
    frame = as_frame(data)
    require_known(kind, _LINKS, "kind of response named")
    measure = measure or next(iter(_LINKS[kind]))
    require_known(measure, _LINKS[kind], f"measure for a {kind} response named")
    if (kind == "failure") != (person_years is not None):
        raise LexisflowError("kind='failure' needs person_years, and no other kind takes them.")
    if weights is not None and kind != "binary":
        raise LexisflowError("Only kind='binary' takes weights. Remove them.")
    y = (zero_or_one if kind == "binary" else numbers)(frame, response, "response")
    size = np.ones(frame.height)
    for name, column in (("person_years", person_years), ("weights", weights)):
        if column is not None:
            size = numbers(frame, column, name)
    model = _Terms(
        frame, exposure, strata, adjust, [pl.Series(x, nan_to_null=True) for x in (y, size)]
    )
    y, size = y[model.kept], size[model.kept]
    family: Family = "binomial" if kind == "binary" else "poisson"

    def fit(design: np.ndarray) -> _Fit:
        if kind == "metric":
            return _least_squares(design, y)
        events = y * size if kind == "binary" else y
        found = fit_glm(design, events, size, family=family, link=_LINKS[kind][measure])
        return _Fit(found.coefficients, found.deviance)

    return model.effects(fit, measure, reference, level)


def matched_effects(
    data: Table,
    *,
    case: Column,
    exposure: Column,
    sets: Column,
    count: Column = 1,
    strata: Column | None = None,
    adjust: Columns = (),
    reference: Scalar | None = None,
    level: float = 0.95,
) -> Effects:
    """Estimate an exposure's odds ratios from matched sets, without writing a formula.

    The model is conditional logistic regression. Rows with a missing value, in `sets` and `strata`
    too, are left out and counted in a note.

    Parameters
    ----------
    data, case, sets
        As for `fit_conditional_logistic`.
    count
        The variable that holds how many equal sets each row's set stands for.
    exposure, strata, adjust, reference, level
        As for `effects`.

    Returns
    -------
    Effects
        The odds ratios with their limits, and a likelihood-ratio test.

    See also
    --------
    `effx.match` in R's Epi.
    """
    frame = as_frame(data)
    is_case, labels = zero_or_one(frame, case, "case"), variable(frame, sets, "sets")
    model = _Terms(frame, exposure, strata, adjust, [pl.Series(is_case, nan_to_null=True), labels])

    copies = numbers(frame, count, "count")[model.kept]
    require_counts(copies, "count", whole=True)

    def fit(design: np.ndarray) -> _Fit:
        found = fit_sets(design, is_case[model.kept] == 1, labels.filter(model.kept), counts=copies)
        return _Fit(found.coefficients, -2 * found.log_likelihood)

    return model.effects(fit, "odds_ratio", reference, level)


class _Terms:
    """The exposure, strata and covariates in the rows that have them and the `others`."""

    def __init__(
        self,
        frame: pl.DataFrame,
        exposure: Column,
        strata: Column | None,
        adjust: Columns,
        others: Sequence[pl.Series],
    ) -> None:
        given = [variable(frame, exposure, "exposure"), *variables(frame, adjust, "adjust")]
        dividing = [] if strata is None else [variable(frame, strata, "strata")]
        self.kept = known([*given, *dividing, *others])
        self._exposure, *self._covariates = (values.filter(self.kept) for values in given)
        self._strata = dividing[0].filter(self.kept) if dividing else None

    def effects(
        self,
        fit: Callable[[np.ndarray], _Fit],
        measure: str,
        reference: Scalar | None,
        level: float,
    ) -> Effects:
        z, rows = normal_quantile(level), int(self.kept.sum())
        exposure, table = self._exposure_columns(reference)
        within, tested = np.ones((rows, 1)), np.empty((rows, 0))
        if self._strata is not None:
            within, names = _indicators(self._strata)
            table = table.join(names.to_frame("stratum"), how="cross", maintain_order="left_right")
            crossed = (exposure[:, :, None] * within[:, None, :]).reshape(rows, -1)
            exposure, tested = crossed, exposure
        base = np.hstack([within, *map(_columns, self._covariates)])
        full, reduced = fit(np.hstack([base, exposure])), fit(np.hstack([base, tested]))
        wanted = np.eye(len(full.coefficients.values))[base.shape[1] :]
        estimate, error = full.coefficients.combine(wanted)
        limits = np.array([estimate, estimate - z * error, estimate + z * error])
        with np.errstate(over="ignore"):
            limits = np.exp(limits) if measure.endswith("ratio") else limits
        table = table.with_columns(estimate=limits[0], lower=limits[1], upper=limits[2])
        notes = missing_note(self.kept)
        if undefined := int(np.isnan(estimate).sum()):
            notes.append(
                f"{undefined:,} effects have no finite estimate: a group is empty, has only one "
                "outcome, or cannot be told apart from the other variables."
            )
        df = int((~full.coefficients.aliased).sum() - (~reduced.coefficients.aliased).sum())
        statistic = max(0.0, reduced.deviance - full.deviance) / full.scale
        null = "effect" if self._strata is None else "effect modification"
        test = ChiSquaredTest(f"Likelihood-ratio test of no {null}", statistic, df)
        return Effects(measure, table.fill_nan(None), test, rows, announce(notes))

    def _exposure_columns(self, reference: Scalar | None) -> tuple[np.ndarray, pl.DataFrame]:
        """A column for each effect, and a row that names it."""
        if self._exposure.dtype.is_numeric():
            if reference is not None:
                raise LexisflowError(
                    "A numeric exposure has an effect per unit, and no reference. To compare its "
                    "values as groups, cast it to text."
                )
            return _columns(self._exposure), pl.DataFrame({"exposed": ["per unit"]})
        columns, levels = _indicators(self._exposure)
        names = levels.to_list()
        if reference is not None and reference not in names:
            raise LexisflowError(
                f"The exposure has no group {reference!r}. {suggest(str(reference), names)}"
            )
        if len(names) < 2:
            raise EstimationError(
                "The exposure has only one group, so there is nothing to compare."
            )
        place = 0 if reference is None else names.index(reference)
        others, text = np.arange(len(names)) != place, levels.cast(pl.String)
        table = pl.DataFrame({"exposed": text.filter(others), "reference": text[place]})
        return columns[:, others], table


def _indicators(values: pl.Series) -> tuple[np.ndarray, pl.Series]:
    """A column of 0 and 1 for each level that occurs, and the levels in order."""
    levels = values.unique().sort()
    if len(levels) > _MOST_LEVELS:
        raise LexisflowError(f"'{values.name}' has {len(levels):,} levels. Group them first.")
    return np.eye(len(levels))[values.rank("dense").to_numpy() - 1], levels


def _columns(values: pl.Series) -> np.ndarray:
    if values.dtype.is_numeric():
        return values.cast(pl.Float64).to_numpy()[:, None]
    return _indicators(values)[0][:, 1:]


def _least_squares(design: np.ndarray, y: np.ndarray) -> _Fit:
    both = np.column_stack([design, y])
    if not np.isfinite(both).all():
        raise LexisflowError("The response or a covariate is infinite. Correct it.")
    factor = triangular_factor(both)
    kept = earliest_independent(factor[:, :-1], ALIASED)
    orthonormal, square = np.linalg.qr(factor[:, :-1][:, kept])
    basis = np.eye(len(kept))[:, kept] @ np.linalg.inv(square)
    values = basis @ orthonormal.T @ factor[:, -1]
    squares, df = float(((y - design @ values) ** 2).sum()), len(y) - int(kept.sum())
    if df < 1 or not squares > 1e-24 * (y @ y):
        raise EstimationError("The model fits every row exactly, so it gives no limits.")
    aliases, none = null_space(factor[:, :-1], kept), np.zeros((len(kept), 0))
    found = Coefficients(values, basis @ basis.T * squares / df, ~kept, aliases, none)
    return _Fit(found, squares, squares / df)
