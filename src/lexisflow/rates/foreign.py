"""Fits by statsmodels, with formulas by patsy or formulaic, as models."""

import ast
import inspect
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Table
from lexisflow.core.labels import label
from lexisflow.rates.fitting.estimability import Coefficients, separated_rows, undetermined
from lexisflow.rates.fitting.links import LINKS, Link
from lexisflow.rates.formula.bases import harmonic, ns
from lexisflow.rates.formula.design import Predictors, TermInfo, as_rows
from lexisflow.rates.formula.spans import triangular_factor
from lexisflow.rates.model import Fitted, FitWithModel, Model, undetermined_notes

#: The links of the models that have no family. Any other is taken to have the identity.
_LINKS_BY_CLASS = {
    "Logit": "logit",
    "ConditionalLogit": "logit",
    "Probit": "probit",
    **dict.fromkeys(("Poisson", "ConditionalPoisson", "PHReg", "GeneralizedPoisson"), "log"),
    **dict.fromkeys(("NegativeBinomial", "NegativeBinomialP"), "log"),
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ForeignModel(Model):
    """A fit by statsmodels."""

    functions: Link
    residual_df: float

    @property
    def link_functions(self) -> Link:
        return self.functions

    @property
    def prediction_df(self) -> float:
        return self.residual_df


@dataclass(frozen=True, eq=False)
class ForeignPredictors(Predictors):
    """A formula as patsy or formulaic remembers it."""

    model: Any
    spec: Any
    names: tuple[str, ...]

    @cached_property
    def _placing(self) -> np.ndarray:
        """From the formula's columns to the coefficients, which may lack some and have others."""
        return np.array([[a == b for b in self.names] for a in self.spec.column_names], float)

    @cached_property
    def _data(self) -> Any:
        data = self.model.data.frame
        return data.to_pandas() if hasattr(data, "to_pandas") else data

    @cached_property
    def terms(self) -> dict[str, TermInfo]:
        is_patsy, terms = hasattr(self.spec, "factor_infos"), {}
        for term, span in self.spec.term_slices.items():
            columns = np.flatnonzero(self._placing[span].any(axis=0))
            texts = [factor.name() if is_patsy else factor.expr for factor in term.factors]
            if not texts or texts == ["1"]:
                continue
            used = (name for text in texts for name in _mentioned(text, self._data))
            info = TermInfo(columns, tuple(dict.fromkeys(used)))
            if len(texts) == 1 and (coded := self._coding(term, is_patsy, span.stop - span.start)):
                coding = coded[1] @ self._placing[span][:, columns]
                info = replace(info, levels=tuple(map(label, coded[0])), coding=coding)
            terms[":".join(texts)] = info
        return terms

    def _coding(self, term: Any, is_patsy: bool, width: int) -> tuple[Any, np.ndarray] | None:
        (factor,) = term.factors
        if is_patsy:
            if (levels := self.spec.factor_infos[factor].categories) is None or not width:
                return None
            return levels, self.spec.term_codings[term][0].contrast_matrices[factor].matrix
        if (state := self.spec.factor_contrasts.get(factor)) is None:
            return None
        coding = state.get_coding_matrix(reduced_rank=width < len(state.levels))
        return state.levels, np.asarray(coding, dtype=float)

    @cached_property
    def observed(self) -> pl.DataFrame:
        import pandas as pd

        names = dict.fromkeys(name for term in self.terms.values() for name in term.variables)
        rows = pd.DataFrame({name: self._data[name] for name in names})
        used = self.model.data.row_labels
        if used is not None and rows.index.is_unique and used.isin(rows.index).all():
            rows = rows.loc[used]
        return pl.from_pandas(rows.dropna())

    @cached_property
    def means(self) -> np.ndarray:
        found = np.asarray(self.model.exog).mean(axis=0)
        return np.pad(found, (0, len(self.names) - len(found)))

    @property
    def has_level(self) -> bool:
        return "Intercept" in self.spec.column_names or type(self.model).__name__ == "PHReg"

    @cached_property
    def _remembers(self) -> bool:
        """Whether a row's columns are the same whichever rows come with it."""
        rows = self.observed.gather_every(1 + self.observed.height // 60)
        half = rows[: rows.height // 2]
        return rows.height < 2 or np.allclose(self._built(rows)[: half.height], self._built(half))

    def matrix(self, data: Table) -> np.ndarray:
        if not self._remembers:
            raise LexisflowError(
                "A term of the formula is worked out anew from the rows, so predictions would be "
                "wrong. Write its constants as numbers, and call ns by that name alone."
            )
        return self._built(as_rows(data))

    def _built(self, frame: pl.DataFrame) -> np.ndarray:
        for name in self.observed.columns:
            if name not in frame:
                raise LexisflowError(f"The model needs a column '{name}'. Add it.")
        rows = frame.cast({pl.Categorical: pl.String, pl.Enum: pl.String}).to_pandas()
        for name in set(self._data) - set(rows):
            # Such as the cases that placed a spline's knots: evaluated, but of no effect.
            rows[name] = next(iter(self._data[name]))
        try:
            if hasattr(self.spec, "factor_infos"):
                from patsy import build_design_matrices  # type: ignore[import-untyped]

                (matrix,) = build_design_matrices([self.spec], rows, NA_action="raise")
            else:
                with warnings.catch_warnings():
                    # formulaic would take an unknown level for the reference.
                    warnings.filterwarnings("error", ".*categories outside")
                    matrix = self.spec.get_model_matrix(rows, _callers_names(), na_action="raise")
        except Exception as error:
            reason = str(error).splitlines()[0]
            raise LexisflowError(
                f"The formula cannot be applied to these rows: {reason}"
            ) from error
        return np.asarray(matrix, dtype=float) @ self._placing


def _callers_names() -> dict[str, Any]:
    """What the user's code can name. Unlike patsy, formulaic keeps no functions with a formula."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("lexisflow."):
        frame = frame.f_back
    theirs = {**frame.f_globals, **frame.f_locals} if frame else {}
    return {"ns": ns, "harmonic": harmonic, **theirs}


def _mentioned(text: str, columns: Any) -> list[str]:
    """The columns that a factor of a formula depends on."""
    if text in columns:
        return [text]
    found = [a or b for a, b in re.findall(r"""`([^`]+)`|Q\(["']([^"']+)["']\)""", text)]
    with suppress(SyntaxError):
        tree = ast.parse(re.sub("`[^`]+`", "0", text))
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            # A function's name is no column, and cases and weights only shape a spline.
            call.func = ast.Constant(0) if isinstance(call.func, ast.Name) else call.func
            call.keywords = [item for item in call.keywords if item.arg not in ("cases", "detrend")]
        found += [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
    return [name for name in found if name in columns]


def as_model(fit: Fitted) -> Model:
    """Take a fit by statsmodels as a lexisflow model.

    Functions that take a model do this themselves. What statsmodels gives for aliased or infinite
    coefficients is set aside.

    Parameters
    ----------
    fit
        A fit by statsmodels, with or without a formula, or a `Model`, which is returned as it is.
        An `ApcFit` or an `IntervalCensoredFit` gives its `to_model()`.

    Returns
    -------
    Model
        The coefficients, their covariance, the link and any formula.
    """
    if isinstance(fit, FitWithModel):
        return fit.to_model()
    return fit if isinstance(fit, Model) else _from_statsmodels(fit)


def _from_statsmodels(fit: Any) -> ForeignModel:
    """`fit` as a model. What it gives for aliased or infinite coefficients is set aside."""
    if not all(hasattr(fit, name) for name in ("params", "cov_params", "model")):
        raise LexisflowError(
            f"A {type(fit).__name__} is not a fitted model. Pass a fit by lexisflow or statsmodels."
        )
    status = getattr(fit, "mle_retvals", None) or {}
    if not (getattr(fit, "converged", True) and status.get("converged", True)):
        raise EstimationError("This fit did not converge, so its coefficients are no estimates.")
    model, values = fit.model, np.asarray(fit.params, dtype=float)
    if values.ndim != 1:
        raise LexisflowError("A model with several responses is not supported.")
    names = tuple(map(str, getattr(fit.params, "index", model.exog_names)))
    link, functions = _link(model)
    coefficients = _coefficients(model, link, values, np.asarray(fit.cov_params(), dtype=float))
    spec = getattr(model.data, "model_spec", None)
    is_linear = hasattr(fit, "rsquared")
    return ForeignModel(
        names=names,
        coefficients=coefficients,
        predictors=None if spec is None else ForeignPredictors(model, spec, names),
        link=link,
        notes=tuple(undetermined_notes(names, coefficients)),
        functions=functions,
        residual_df=float(fit.df_resid) if is_linear else np.inf,
    )


def _link(model: Any) -> tuple[str, Link]:
    if not hasattr(model, "family"):
        name = _LINKS_BY_CLASS.get(type(model).__name__, "identity")
        return name, LINKS[name]
    link = model.family.link
    name = type(link).__name__.lower().replace("inversepower", "inverse")
    return name, LINKS.get(name) or Link(
        link, link.inverse, link.inverse_deriv, link.inverse_deriv2
    )


def _coefficients(
    model: Any, link: str, values: np.ndarray, covariance: np.ndarray
) -> Coefficients:
    design = np.asarray(model.exog, dtype=float)
    if design.shape[1] != len(values) or hasattr(model, "smoother"):
        return Coefficients.complete(values, covariance)
    kind = type(getattr(model, "family", model)).__name__
    outcome, pull = np.asarray(model.endog, dtype=float), np.zeros(len(design))
    if kind in ("Binomial", "Logit", "Probit") and link in ("logit", "probit", "cloglog"):
        pull = (outcome == 1) - 1.0 * (outcome == 0)
    elif kind in ("Poisson", "NegativeBinomial") and link == "log":
        pull = -1.0 * (outcome == 0)
    # A search for separation is costly, and needless unless a standard error is vast.
    if ((design @ covariance) * design).sum(axis=1).max() < 100:
        pull = 0 * pull
    separated = separated_rows(design, pull)
    whole = triangular_factor(design)
    _, blank = undetermined(
        triangular_factor(design[~separated]) if separated.any() else whole, whole
    )
    # statsmodels spreads an effect over all the columns that depend on each other.
    aliased = np.asarray(blank.alias_directions.any(axis=1))
    # The vast variances of infinite coefficients leave no digits for their finite differences.
    infinite = np.eye(len(values))[:, blank.infinite]
    return Coefficients(values, covariance, aliased, blank.alias_directions, infinite)
