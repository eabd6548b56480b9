"""Person-years from counts of a population by age class and date."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.settings.population import Population
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.rates.age_classes import AgeClasses

AXES = ("age", "period")
#: Totals and subtotals count everyone up to this many times.
_MOST_REPEATS = 8
#: Published totals are rounded, and so differ from the sum by up to this share.
_ROUNDING = 0.005
#: So many different sums are all even by chance once in 4,000 times.
_EVEN_SUMS = 12


@dataclass(frozen=True)
class Census:
    """A population's `counts`: a row with `lex_persons` for each group, `age` and `period`."""

    counts: pl.DataFrame
    groups: Sequence[str]
    #: The breaks of age. The last is infinite if the last class is open.
    ages: np.ndarray
    dates: np.ndarray
    #: Whether the source had totals beside their parts, of which only the totals were kept.
    had_totals: bool
    source: str
    #: Whether the classes say where they end, as `0-4` does.
    is_labelled: bool
    #: Whether the rows that were summed seem to hold subtotals, such as each region's.
    has_subtotals: bool

    @classmethod
    def of(cls, rows: pl.DataFrame, population: Population, groups: Sequence[str]) -> "Census":
        """From the `rows` of a source, whose ages are text. They are summed within `groups`."""
        source = population.source
        classes = AgeClasses.of(rows[population.age], source)
        counts = rows.select(
            *groups, age=classes.lowest, period=population.period, lex_persons=population.count
        )
        numbers = counts.select(*AXES, "lex_persons").to_numpy()
        if not (len(numbers) and np.isfinite(numbers).all()) or (numbers[:, 2] < 0).any():
            raise LexisflowError(
                f"Give every row of sources.{source} an age, a date, and a population of 0 or more."
            )
        if (times := times_counted(counts, [*groups, *AXES], "lex_persons")) > 1:
            counts = _totals(counts, [*groups, *AXES], times, source)
        is_doubled = seems_to_hold_subtotals(counts, [*groups, *AXES], "lex_persons")
        classes.require_adjoining(source)
        ages, dates = (np.unique(counts[scale]) for scale in AXES)
        end = math.inf if population.open else classes.last_end()
        if end is None and len(ages) < 2:
            raise LexisflowError(
                f"sources.{source} has one age class, of unknown width. Write it as in 60-64."
            )
        counts = pooled(counts, [*groups, *AXES], ["lex_persons"])
        cells = counts.group_by(groups or pl.lit(0)).agg(
            lex_absent=pl.n_unique("age") * pl.n_unique("period") - pl.len()
        )
        if absent := cells["lex_absent"].sum():
            raise LexisflowError(
                f"{absent:,} age classes lack a count at some date. Give 0 for none."
            )
        ages = np.append(ages, end or 2 * ages[-1] - ages[-2])
        is_labelled = not classes.end.has_nulls()
        return cls(counts, groups, ages, dates, times > 1, source, is_labelled, is_doubled)

    @property
    def is_open(self) -> bool:
        """Whether the last class takes all older persons."""
        return math.isinf(self.ages[-1])

    @property
    def has_triangles(self) -> bool:
        """Whether there are several closed classes, as wide as the dates are apart."""
        closed = self.ages[np.isfinite(self.ages)]
        steps = np.concatenate([np.diff(closed), np.diff(self.dates)])
        return len(closed) > 2 and len(self.dates) > 1 and np.allclose(steps, steps[0], rtol=1e-6)

    @property
    def is_mid_year(self) -> bool:
        """Whether the counts are of the middle of each of some successive years."""
        years = np.floor(self.dates)
        return bool((np.diff(years) == 1).all() and (abs(self.dates - years - 0.5) < 0.01).all())

    def between_dates(self) -> pl.DataFrame:
        """The groups, `person_years`, and the `age`, `period` and `cohort` at which they lie."""
        from lexisflow.followup import triangle_person_years

        if len(self.dates) < 2:
            raise LexisflowError("Person-years need counts of the population at two dates or more.")
        count, date, others = pl.col("lex_persons"), pl.col("period"), [*self.groups, "age"]
        time = (count + count.shift(-1)) / 2 * (date.shift(-1) - date)
        means = self.counts.sort("period").with_columns(
            period=((date + date.shift(-1)) / 2).over(others), person_years=time.over(others)
        )
        means = self._at_middles(means.drop_nulls("period"))
        if not self.has_triangles:
            return means
        is_open = (pl.col("age") >= self.ages[-2]) & self.is_open
        closed = self.counts.filter(~is_open)
        triangles = triangle_person_years(closed, population=count, by=self.groups)
        return pl.concat([triangles.select(means.columns), means.filter(is_open)])

    def around_dates(self) -> pl.DataFrame:
        """Like `between_dates`, with each mid-year count taken as its year's person-years."""
        return self._at_middles(self.counts.rename({"lex_persons": "person_years"}))

    def _at_middles(self, rows: pl.DataFrame) -> pl.DataFrame:
        """An open class has no middle, and stays at its lowest age."""
        widths = np.nan_to_num(np.diff(self.ages), posinf=0)
        age = pl.col("age") + pl.col("age").replace_strict(self.ages[:-1], widths / 2)
        return rows.with_columns(age).select(
            *self.groups, *AXES, "person_years", cohort=pl.col("period") - pl.col("age")
        )

    def cautions(self, oldest: float, key: str = "population") -> list[Caution]:
        """What a reader must know if the ages up to `oldest` are used, under the study's `key`."""
        cautions = self._open_class_cautions(key) if oldest >= self.ages[-2] else []
        # The first class is often wider or narrower than the rest.
        if not self.is_labelled and (age := first_gap(self.ages[1:-1])) and age < oldest:
            text = (
                f"The ages of sources.{self.source} skip {{}}, so the class before it was taken to "
                "be wider than the others. If those persons are missing instead, the rates there "
                "are too high: add them. If not, write the classes as in 60-69."
            )
            cautions.append(Caution(text.format(f"{age:g}"), text.format("one"), is_main=True))
        if self.had_totals:
            text = (
                f"sources.{self.source} has several rows for each age and date, and one is the "
                "sum of others. Only that total was used. To choose other rows, use `where`."
            )
            cautions.append(Caution(text, text, is_main=True))
        if self.has_subtotals:
            text = (
                f"The rows of sources.{self.source} for each age and date were added up, and some "
                "seem to be sums of others, as both sexes in each region are. If so, the rates are "
                "half of what they should be: keep either the sums or their parts, with `where`."
            )
            cautions.append(Caution(text, text, is_main=True))
        return cautions

    def _open_class_cautions(self, key: str) -> list[Caution]:
        """A caution if the last class is taken as closed, and is too large for that."""
        sizes = pooled(self.counts, ["age"], ["lex_persons"])["lex_persons"].to_numpy()
        density = sizes / np.diff(self.ages)
        if len(sizes) < 2 or density[-1] <= 1.2 * density[-2]:
            return []
        text = (
            "The population's last age class{} is larger than the one before. If it is open, the "
            f"rates of the oldest are too low: set `open: true` under `{key}`."
        )
        return [Caution(text.format(f", {self.ages[-2]:g},"), text.format(""), is_main=True)]


def first_gap(values: np.ndarray) -> float | None:
    """The first value that sorted `values` skip: their usual step stops there, and resumes."""
    steps = np.diff(values).round(2)
    if len(steps) < 3:
        return None
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    resumes = np.arange(len(steps)) < np.flatnonzero(steps == usual)[-1]
    skips = np.flatnonzero((steps > 1.5 * usual) & resumes)
    return float(values[skips[0]] + usual) if len(skips) and 2 * counts.max() > len(steps) else None


def _totals(counts: pl.DataFrame, keys: Sequence[str], times: int, source: str) -> pl.DataFrame:
    """The largest count for each of the `keys`, if all their rows add up to `times` as much."""
    size = pl.col("lex_persons")
    is_total = (size.sum() - times * size.max()).abs() <= _ROUNDING * size.max() + pl.len()
    totals = counts.group_by(keys).agg(size.max(), lex_is_total=is_total)
    if not totals["lex_is_total"].all():
        raise LexisflowError(
            f"sources.{source} has several rows for each age and date, and as a rule, but not "
            "always, one of them is the sum of others. Keep either the totals or their parts, with "
            "`where`."
        )
    return totals.drop("lex_is_total")


def seems_to_hold_subtotals(rows: pl.DataFrame, keys: Sequence[str], counts: str) -> bool:
    """Whether rows with the same `keys` count everyone twice, though none is the total of all.

    Their sum is then always even, in the unit to which the counts are rounded. Where there are too
    few sums to rule out chance, the largest count must also be the sum of two others.
    """
    filled = rows.filter(pl.col(counts) > 0)
    sizes = filled[counts].to_numpy()
    if not len(sizes) or (sizes % 1).any():
        return False
    units = pl.col(counts).cast(pl.Int64) // int(np.gcd.reduce(sizes.astype(np.int64)))
    cells = filled.group_by(keys).agg(units.sort())[counts]
    # Two subtotals, each of two parts, are the fewest.
    if (cells.list.len() < 6).all() or (cells.list.sum() % 2 == 1).any():
        return False
    return cells.list.sum().n_unique() >= _EVEN_SUMS or all(
        any(cell[-1] - size in cell[:index] for index, size in enumerate(cell))
        for cell in cells.to_list()
    )


def times_counted(rows: pl.DataFrame, keys: Sequence[str], counts: str) -> int:
    """1, unless among rows with the same `keys` the largest count is as a rule a sum of others.

    The rows then add up to a multiple of it: twice with a total of the sexes, and four times with
    totals of both sexes and regions.
    """
    size = pl.col(counts)
    cells = rows.filter(size > 0).group_by(keys or pl.lit(0))
    sums = cells.agg(
        lex_sum=size.sum(),
        lex_most=size.max(),
        lex_rows=pl.len(),
        lex_equal=(size == size.max()).sum(),
    )
    total, most, length, equal = sums[:, -4:].to_numpy().T
    times = np.round(total / most)
    is_sum = (abs(total - times * most) <= _ROUNDING * most) & (length > times) & (equal < times)
    shares = {n: total[is_sum & (times == n)].sum() for n in range(2, _MOST_REPEATS + 1)}
    return next((n for n, share in shares.items() if share > 0.8 * total.sum()), 1)
