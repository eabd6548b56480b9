"""A study's standard population, merged to the bands of age of its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.settings.standards import Weights
from lexisflow.analyses.shared.words import joined
from lexisflow.core.groups import pooled
from lexisflow.core.labels import band_labels, label
from lexisflow.rates.standards import shared_breaks, standard_population

#: An open band loses nothing that matters if the data end at this age.
OLDEST = 100
_NAMES = {
    "world": "Segi's World standard population",
    "who": "the WHO World standard population of 2000-2025",
    "european_1976": "the European standard population of 1976",
    "european_2013": "the European standard population of 2013",
    "nordic": "the Nordic standard population of 2000",
    "internal": "the person-years of all groups together",
}


def standard_words(standard: str | Weights) -> str:
    """A standard, as it follows "standardised to"."""
    return _NAMES[standard] if isinstance(standard, str) else "the weights given"


@dataclass(frozen=True, eq=False)
class MergedStandard:
    """A standard's `age` and `weight`, and the `breaks` that it is merged to."""

    population: pl.DataFrame
    breaks: list[float]
    #: The breaks of the data, if they are known.
    own: Sequence[float] | None

    @classmethod
    def of(
        cls,
        standard: str | Weights,
        ages: pl.Series,
        person_years: pl.Series,
        own: Sequence[float] | None,
        asked: Sequence[float] | None = None,
    ) -> "MergedStandard":
        """In the bands `asked` for, or else the finest that the standard and the data share."""
        if isinstance(standard, Weights):
            population = pl.DataFrame({"age": standard.ages, "weight": standard.weights})
        elif standard == "internal":
            population = _internal(ages, person_years, asked or own)
        else:
            population = standard_population(standard)
        edges = population["age"].to_list()
        breaks = shared_breaks(edges, own, asked) if own else asked or [*edges, math.inf]
        return cls(population, list(breaks), own)

    @property
    def weights(self) -> pl.DataFrame:
        """The `weight` of each merged band, by its lowest `age`."""
        bands = for_each_band(self.population["age"], self.breaks, self.breaks[:-1])
        return pooled(self.population.with_columns(bands).drop_nulls(), ["age"], ["weight"])

    def has_weight(self, ages: pl.Series) -> pl.Series:
        """Whether each of `ages` has any weight."""
        weighted = self.weights.filter(pl.col("weight") > 0)["age"].to_list()
        flags = [edge in weighted for edge in self.breaks[:-1]]
        return for_each_band(ages, self.breaks, flags).fill_null(False)

    def effective_cases(
        self, cells: pl.DataFrame, age: str, groups: pl.DataFrame, by: Sequence[str]
    ) -> pl.Series:
        """For each of `groups`, how many equal cases would make a rate as steady as its own.

        One case in a band with little person-time can outweigh all others, and so be all that a
        standardised rate shows.
        """
        keys, cases = [*by, "lex_all"], pl.col("cases")
        band = for_each_band(cells[age], self.breaks, self.breaks[:-1])
        bands = cells.with_columns(lex_all=0, lex_band=band).filter(
            pl.col("lex_band").is_not_null()
        )
        bands = pooled(bands, [*keys, "lex_band"], ["cases", "person_years"]).filter(cases > 0)
        weight = pl.col("lex_band").replace_strict(
            *self.weights, default=0, return_dtype=pl.Float64
        )
        pull = weight / pl.col("person_years")
        sums = bands.group_by(keys).agg(
            lex_cases=(cases * pull).sum() ** 2 / (cases * pull**2).sum()
        )
        found = groups.with_columns(lex_all=0).join(
            sums, keys, "left", nulls_equal=True, maintain_order="left"
        )
        return found["lex_cases"].fill_nan(0).fill_null(0).round(6)

    @property
    def details(self) -> str:
        """For the methods of the full report."""
        return f"The bands of age begin at {joined(list(map(label, self.breaks[:-1])))}" + (
            "." if math.isinf(self.breaks[-1]) else f", and end at {label(self.breaks[-1])}."
        )

    def cautions(self) -> list[Caution]:
        """Where the data cover less than the standard does."""
        first, last, cautions = self.breaks[0], self.breaks[-1], []
        share = self.weights["weight"].to_numpy().sum() / self.population["weight"].to_numpy().sum()
        if share < 1 - 1e-9:
            ages = f"Ages {band_labels([first, last])[0]} hold {share:.0%} of the standard."
            truncated = "These truncated rates cannot be compared with rates for all ages."
            released = f"The ages cover only part of the standard. {truncated}"
            cautions.append(Caution(f"{ages} {truncated}", released, is_main=True))
        if self.own and self.own[-1] < min(last, OLDEST):
            text = f"The data end at age {label(self.own[-1])}, within the standard's open band."
            cautions.append(Caution(text, "The data end within the standard's open band."))
        return cautions


def _internal(
    ages: pl.Series, person_years: pl.Series, bands: Sequence[float] | None
) -> pl.DataFrame:
    if bands:
        ages = for_each_band(ages, bands, bands[:-1])
    # Bands without person-time get weight 0, and stay as breaks.
    empty = pl.DataFrame({"age": [x for x in bands or () if math.isfinite(x)]}, {"age": float})
    weights = pl.DataFrame({"age": ages, "weight": person_years}).drop_nulls()
    return pooled(pl.concat([weights, empty], how="diagonal"), ["age"], ["weight"])
