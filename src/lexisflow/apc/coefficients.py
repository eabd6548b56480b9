"""The effects of an age-period-cohort fit as the coefficients of a model, for contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.apc import nested
from lexisflow.apc.cells import read_times
from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Table
from lexisflow.core.labels import label
from lexisflow.rates.fitting.estimability import Coefficients, along
from lexisflow.rates.fitting.links import FAMILY_LINKS
from lexisflow.rates.formula.design import Predictors, TermInfo, as_rows
from lexisflow.rates.model import Model

#: Beside the largest in its row, a smaller weight is rounding error.
_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class _EffectPredictors(Predictors):
    """The log rate at any age and period, as weights on the effects at the cells' times."""

    full: nested.Model
    contrasts: Mapping[str, np.ndarray]

    @cached_property
    def rows(self) -> np.ndarray:
        """From the full model's coefficients to the effects."""
        return _cleaned(np.vstack(list(self.contrasts.values())))

    @cached_property
    def terms(self) -> dict[str, TermInfo]:
        ends = np.cumsum([len(rows) for rows in self.contrasts.values()])
        columns = dict(zip(self.contrasts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        both = ("age", "period")
        return {x: TermInfo(own, (x,) if x in both else both) for x, own in columns.items()}

    @property
    def observed(self) -> pl.DataFrame:
        return pl.DataFrame(dict(self.full.terms.cells.times))

    @property
    def means(self) -> np.ndarray:
        raise LexisflowError("The effects are in the fit's `age`, `period` and `cohort`. Use them.")

    @property
    def has_level(self) -> bool:
        return False

    def matrix(self, data: Table) -> np.ndarray:
        design = self.full.design(read_times(as_rows(data), "age", "period"))
        weights = _cleaned(design @ np.linalg.pinv(self.rows, rcond=_NOISE))
        # With more knots than times, the effects at those times leave the curve between them open.
        weights[~np.isclose(weights @ self.rows, design, atol=1e-6).all(axis=1)] = np.nan
        return weights


def _cleaned(rows: np.ndarray) -> np.ndarray:
    return np.where(np.abs(rows) > _NOISE * np.abs(rows).max(axis=1, keepdims=True), rows, 0)


def effects_model(
    full: nested.Model, contrasts: Mapping[str, np.ndarray], per: float, level: float
) -> Model:
    """A coefficient for each row of `contrasts`: each age, period and cohort, and the drift."""
    predictors, own, terms = _EffectPredictors(full, contrasts), full.glm.coefficients, full.terms
    rows, is_rate = predictors.rows, terms.family == "poisson"
    values = rows @ own.values
    values[predictors.terms["age"].columns] += np.log(per) * is_rate
    aliases = along(rows, own.alias_directions[:, :0] if terms.constrain else own.alias_directions)
    coefficients = Coefficients(
        values,
        rows @ own.covariance @ rows.T,
        np.asarray(aliases.any(axis=1)),
        aliases,
        along(rows, own.infinite_directions),
    )
    names = [
        f"{x}[{label(t, 6)}]" for x, curve in terms.curves.items() for t in curve.levels.tolist()
    ]
    return Model(
        names=(*names, "drift"),
        coefficients=coefficients,
        predictors=predictors,
        link=FAMILY_LINKS[terms.family][0],
        per=per if is_rate else 1.0,
        level=level,
    )
