"""The groups of an exposure: which are compared, and what is left out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.bands import band_name
from lexisflow.analyses.shared.groups import (
    MISSING,
    in_order,
    labels,
    number_of,
)
from lexisflow.analyses.shared.settings.ratios import ExposureAnalysis
from lexisflow.analyses.shared.words import against, left_out, names_of
from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.core.groups import pooled
from lexisflow.core.labels import label, some_of
from lexisflow.study import Study

#: The columns of counts, named so that no column of the user's can clash with them.
CASES, SIZE = "lex_cases", "lex_size"
#: Where some of SIZE are censored: those known not to be cases.
NON_CASES = "lex_non_cases"
#: Those of SIZE who are at risk just before the horizon.
AT_RISK = "lex_at_risk"


@dataclass(frozen=True)
class Compared:
    """The exposed groups, the reference, and cautions about the other values of the exposure."""

    variable: str
    exposed: Sequence[str]
    reference: str
    cautions: Sequence[Caution]
    #: The breaks of the exposure, if it is a scale.
    breaks: Sequence[float]
    study: Study | None

    @property
    def is_among(self) -> pl.Expr:
        """Whether a `labelled` row is of any of the groups."""
        return pl.col(self.variable).cast(pl.String).is_in([*self.exposed, self.reference])

    def name(self, exposed: str) -> str:
        """One comparison in words."""
        return comparison_name(self.variable, exposed, self.reference, self.breaks, self.study)

    @classmethod
    def of_rows(
        cls,
        rows: pl.DataFrame,
        settings: ExposureAnalysis,
        unit: str,
        breaks: Sequence[float] = (),
        study: Study | None = None,
    ) -> "Compared":
        """From `labelled` rows with CASES, and SIZE in `unit`. A banded exposure has `breaks`."""
        name = settings.exposure
        sums = pooled(rows, [name], [CASES, SIZE])
        held = {level: (cases, size) for level, cases, size in sums.iter_rows() if size}
        if not held:
            raise EstimationError(
                f"There are no {unit}s to compare. Check the data and any breaks."
            )
        *exposed, reference = _chosen(settings, list(held), bool(breaks), study)
        bands = labels(pl.Series(breaks[:-1], dtype=pl.Float64))
        empty = in_order(level for level in (*sums[name], *bands) if level not in held)
        cautions: list[Caution] = []
        names = names_of(study)
        told = names.variable(name)

        def listed(levels: Sequence[str]) -> str:
            return some_of([names.level(name, band_name(level, breaks)) for level in levels])

        others = [level for level in held if level not in (*exposed, reference)]
        for levels, why in (
            ([level for level in others if level == MISSING], "is missing"),
            ([level for level in others if level != MISSING], "is {}, which is not compared"),
        ):
            if levels:
                cases, size = (sum(held[level][index] for level in levels) for index in (0, 1))
                which = f"where {told} {why.format(listed(levels))}"
                released = f"where {told} is missing or has a value that is not compared"
                cautions += left_out(which, {"case": cases, unit: size}, released)
        if empty:
            text = f"There are no {unit}s where {told} is {listed(empty)}."
            cautions.append(Caution(text, f"There are no {unit}s at some values of {told}."))
        return cls(name, exposed, reference, cautions, breaks, study)


def comparison_name(
    variable: str, exposed: str, reference: str, breaks: Sequence[float], study: Study | None
) -> str:
    """Such as "sex M against F". The groups of a scale with `breaks` are named as bands."""
    return against(variable, band_name(exposed, breaks), band_name(reference, breaks), study)


def _chosen(
    settings: ExposureAnalysis, levels: Sequence[str], is_banded: bool, study: Study | None
) -> list[str]:
    """The exposed groups, and last the reference."""
    is_logical = set(levels) <= {"true", "false", MISSING}

    def level(given: str) -> str:
        found = given.lower() if is_logical else given
        if is_banded and math.isfinite(number_of(given)):
            found = label(float(given))
        if found not in levels:
            raise LexisflowError(
                f"Nobody has '{given}' in '{settings.exposure}'. {suggest(found, levels)}"
            )
        return found

    if settings.reference is not None:
        reference = level(settings.reference)
        chosen = [*(other for other in levels if other not in (reference, MISSING)), reference]
    elif settings.compare or is_logical or settings.compares_arms(study):
        usual = ("true", "false") if is_logical else ("exposed", "comparator")
        chosen = [level(given) for given in settings.compare or usual]
    else:
        raise LexisflowError(
            f"Say which groups of '{settings.exposure}' to compare, with `compare: [exposed, "
            f"reference]` or `reference`. {suggest('', levels)}"
        )
    if len(set(chosen)) < max(len(chosen), 2):
        raise LexisflowError(f"'{settings.exposure}' gives no two different groups to compare.")
    return chosen


def missing_cautions(
    rows: pl.DataFrame, variables: Iterable[str], study: Study | None
) -> list[Caution]:
    """Say which of `variables`, in `labelled` rows, have an empty value that counts as a level."""
    texts = (
        f"{names_of(study).variable(name)} is sometimes missing. Those rows were kept, as the "
        f"level {MISSING}."
        for name in variables
        if (rows[name].cast(pl.String) == MISSING).any()
    )
    return [Caution(text, text) for text in texts]
