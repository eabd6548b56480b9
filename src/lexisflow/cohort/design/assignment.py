"""A design's second stage: everyone's score, set and weight, from the baselines of all shards.

Persons are first put in order of id, so that no sum, tie or draw depends on the shards.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.cohort.design.stored import (
    BOTH,
    END,
    ENTRY,
    EXPOSED,
    FIRST,
    ID,
    LEAVES,
    NEITHER,
    NOT_EXPOSED,
    NOT_MATCHED,
    OFF_TREATMENT,
    STRATUM,
    TRIMMED,
    Baseline,
    Members,
)
from lexisflow.comparisons.arms import COMPARATOR, arm_names
from lexisflow.comparisons.matching import set_weights, sets_by_score
from lexisflow.comparisons.propensity import propensity_scores, propensity_weights, score_histogram
from lexisflow.comparisons.risk_sets import Candidates, draw_comparators
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.groups import numbered_groups
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.calendar import years_to_days
from lexisflow.rates.formula.encoding import ordered_levels
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.fields import years
from lexisflow.study.sections.design import PERSON, SET, WEIGHT, Design

_FALLS = pl.Schema({SET: pl.Int64(), "time": pl.Float64(), WEIGHT: pl.Float64()})
_ROWS_AT_A_TIME = 1_000_000
#: The scores' figure ends at the first of these that has all but a hundredth of each arm below it.
_TOPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
#: Persons are in equipoise if their odds of exposure are within this factor of everyone's.
_EQUIPOISE = 7 / 3


def assign(design: Design, baselines: Sequence[Baseline]) -> "Assignment":
    """Make the scores and sets, or raise if the arms cannot be compared."""
    try:
        return (_RiskSets if design.has_risk_sets else _TwoArms)(design, baselines)
    except EstimationError as error:
        raise LexisflowError(f"design: {error}") from None


class Assignment(ABC):
    """Who is kept, in which set and with which weight."""

    def __init__(self, design: Design, baselines: Sequence[Baseline]) -> None:
        self._design, self._baselines, self.counts = design, baselines, Counts()
        for baseline in baselines:
            self.counts.add(baseline.counts)
        self._require_exposures()
        self.counts.require_usable()
        lost = pl.concat(x.lost for x in baselines).group_by("step", maintain_order=True).sum()
        #: The exposed and the comparators who are lost at each step.
        self._lost = {step: (exposed, other) for step, exposed, other in lost.iter_rows()}
        if not any(self._lost[OFF_TREATMENT]):
            del self._lost[OFF_TREATMENT]
        ids = [x.persons.select(ID).collect().to_series() for x in baselines]
        self._sizes = [len(part) for part in ids]
        self._order = pl.concat(ids, rechunk=True).arg_sort()
        self._ids = pl.concat(ids, rechunk=True).gather(self._order)
        groups = np.arange(len(ids), dtype=np.min_scalar_type(len(ids)))
        self._group = np.repeat(groups, self._sizes)[self._order.to_numpy()]
        self._is_exposed = self._column(EXPOSED).to_numpy()
        self._require_arms()
        self._longest = years(design.max_follow_up) if design.max_follow_up else np.inf
        #: Frames by name, from which the design's sheets, figures and cautions are made.
        self.summary = {"sums": pl.concat(x.sums for x in baselines)}
        #: Each member's person.
        self._person = self._assign()
        for step, both in self._lost.items():
            self.counts.lost[step] += sum(both)
        self._summarise()

    def members(self, group: int) -> Members:
        """Those who belong to the baseline with that number."""
        rows = np.flatnonzero((self._group == group)[self._person])
        return Members(self._rows(rows), self._falls(rows))

    def all_members(self) -> Iterator[pl.DataFrame]:
        """The `rows` of all members, some at a time, in an order that no shards change."""
        for start in range(0, len(self._person), _ROWS_AT_A_TIME):
            yield self._rows(np.arange(start, min(start + _ROWS_AT_A_TIME, len(self._person))))

    @abstractmethod
    def _assign(self) -> np.ndarray:
        """Decide on the members, count those who are lost, and return each member's person."""

    @abstractmethod
    def _columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """EXPOSED, SET, `score`, WEIGHT, ENTRY and END of these members."""

    def _falls(self, rows: np.ndarray) -> pl.DataFrame:
        return pl.DataFrame(schema=_FALLS)

    def _rows(self, rows: np.ndarray) -> pl.DataFrame:
        person = self._person[rows]
        frame = pl.DataFrame({ID: self._ids.gather(person), PERSON: person, **self._columns(rows)})
        return frame.with_columns(
            pl.col(PERSON).cast(pl.Int64),
            pl.col(SET).cast(pl.Int64).replace(0, None),
            pl.col("score").fill_nan(None),
            pl.min_horizontal(END, pl.col(ENTRY) + self._longest),
        )

    def _column(self, name: str, *, as_enum: bool = False) -> pl.Series:
        """A column of all persons. Text as an enum takes a sixteenth of the memory."""
        parts = pl.concat((x.persons.select(name) for x in self._baselines), how="vertical_relaxed")
        column = parts.collect().to_series()
        if as_enum and column.dtype == pl.String:
            column = column.cast(pl.Enum(ordered_levels(column)))
        return column.rechunk().gather(self._order)

    def _strata(self) -> list[np.ndarray]:
        """For each baseline, the common number of each of its strata, and last -1 for its -1."""
        strata = pl.concat((x.strata for x in self._baselines), how="vertical_relaxed")
        numbers = numbered_groups(strata, strata.height)[1]
        edges = np.cumsum([x.strata.height for x in self._baselines])[:-1]
        return [np.append(part, -1).astype(np.int32) for part in np.split(numbers, edges)]

    def _stratum(self) -> np.ndarray:
        own = (x.persons.select(STRATUM).collect().to_series().to_numpy() for x in self._baselines)
        common = [numbers[part] for numbers, part in zip(self._strata(), own, strict=True)]
        return np.concatenate(common)[self._order.to_numpy()]

    def _lose(self, step: str, applies: np.ndarray) -> None:
        comparators, exposed = np.bincount(self._is_exposed[applies], minlength=2).tolist()
        self._lost[step] = (exposed, comparators)

    def _require_exposures(self) -> None:
        left = self.counts.rows
        for step, lost in self.counts.lost.items():
            if (left := left - lost) == 0 and lost and step == NOT_EXPOSED:
                raise self._empty("exposed", "Nobody has their first record while followed.")

    def _require_arms(self) -> None:
        lost = " ".join(f"{step}: {sum(n):,}." for step, n in self._lost.items() if any(n))
        why = f"{lost} A person's arm is the one with a record on the day of entry."
        if not self._is_exposed.any():
            raise self._empty("exposed", why.strip())
        if self._is_exposed.all() and not self._design.has_risk_sets:
            raise self._empty(COMPARATOR, why.strip())

    def _empty(self, arm: str, why: str) -> LexisflowError:
        remedy = "Check what it chooses" + (
            "." if self._design.has_risk_sets else ", and that cohort.entry is at such a record."
        )
        message = f"design.{arm}: The arm is empty. {why} {remedy}"
        return LexisflowError("\n  ".join([message, *self.counts.warnings()]))

    def _summarise(self) -> None:
        """Add `arms`, with the columns that `DesignResult` describes, and `flow`, by arm."""
        sums, largest = np.zeros((3, 2)), np.zeros(2)
        each = np.zeros((2, len(self._ids)), np.float32)
        for rows in self.all_members():
            arm, weight = rows[EXPOSED].cast(pl.Int64).to_numpy(), rows[WEIGHT].to_numpy()
            sums += [np.bincount(arm, weight**power, 2) for power in range(3)]
            np.maximum.at(largest, arm, weight)
            np.add.at(each, (arm, rows[PERSON].to_numpy()), weight.astype(np.float32))
        kept, none = sums[0].astype(np.int64), (0, 0)
        trimmed, unmatched = (self._lost.get(x, none)[::-1] for x in (TRIMMED, NOT_MATCHED))
        self.summary["arms"] = pl.DataFrame(
            {
                "arm": arm_names(np.arange(2)),
                "persons": kept + trimmed + unmatched,
                "trimmed": trimmed,
                "unmatched": unmatched,
                "kept": kept,
                "weight_sum": sums[1],
                "effective_size": sums[1] ** 2 / sums[2],
                "largest_weight": largest,
                "distinct": np.count_nonzero(each, axis=1),
                "in_effect": sums[1] ** 2 / np.square(each).sum(axis=1, dtype=np.float64),
                "heaviest": each.max(axis=1) / sums[1],
            }
        )
        steps = {step: n for step, n in self._lost.items() if step not in (BOTH, NEITHER)}
        flow = []
        for side, name in enumerate(("exposed", COMPARATOR)):
            lost = [0, *(n[side] for n in steps.values()), 0]
            left = kept[1 - side] + sum(lost) - np.cumsum(lost)
            names = ["In the arm", *steps, "Followed"]
            flow.append(pl.DataFrame({"arm": name, "step": names, "lost": lost, "kept": left}))
        self.summary["flow"] = pl.concat(flow)


class _TwoArms(Assignment):
    def _assign(self) -> np.ndarray:
        design, exposed = self._design, self._is_exposed
        self._set, self._weight = np.zeros(len(exposed), np.int64), np.ones(len(exposed))
        self._score = untrimmed = np.full(len(exposed), np.nan)
        if design.propensity:
            self._score, untrimmed = self._scores(design.propensity)
            self._weight[np.isnan(self._score)] = np.nan
        if design.trim:
            self._lose(TRIMMED, np.isnan(self._score))
        persons = pl.DataFrame({"arm": exposed, "score": self._score})
        if estimand := design.weights:
            weights = propensity_weights(persons, exposed="arm", score="score", estimand=estimand)
            self._weight = weights.to_numpy()
        if match := design.match:
            self._set = sets_by_score(
                exposed, self._score, self._stratum(), match.comparators, match.caliper, match.seed
            )
            self._weight = set_weights(exposed, self._set)
            self._lose(NOT_MATCHED, (self._set == 0) & ~np.isnan(self._score))
        if design.propensity:
            self._describe_scores(persons, untrimmed)
        self._entry, self._end = (self._column(name).to_numpy() for name in (ENTRY, END))
        return np.flatnonzero(~np.isnan(self._weight))

    def _scores(self, text: str) -> tuple[np.ndarray, np.ndarray]:
        """The final scores, and those before trimming."""
        formula = Formula.parse(text)
        computed = {x for part in formula.parts for x in part.variables if part.text != x}
        values = {x: self._column(x, as_enum=x not in computed) for x in formula.columns}
        frame = pl.DataFrame({**values, EXPOSED: self._is_exposed})
        try:
            fit = propensity_scores(frame, text, exposed=EXPOSED, trim=self._design.trim)
        except LexisflowError as error:
            raise LexisflowError(f"design.propensity: {error}") from None
        self.summary["propensity"] = fit.coefficients
        return fit.scores.to_numpy(), fit.untrimmed_scores.to_numpy()

    def _describe_scores(self, persons: pl.DataFrame, untrimmed: np.ndarray) -> None:
        """Add `scores`, the bars before and after adjustment, and each arm's `equipoise`."""
        exposed = self._is_exposed
        high = max(np.quantile(untrimmed[arm], 0.99) for arm in (exposed, ~exposed))
        top = next(top for top in _TOPS if top >= high)
        before = score_histogram(persons, exposed="arm", score=untrimmed, top=top)
        after = score_histogram(persons, exposed="arm", score="score", weight=self._weight, top=top)
        self.summary["scores"] = before.with_columns(kept=after["persons"], weight=after["weight"])
        odds = exposed.mean() / (1 - exposed.mean()) * np.array([1 / _EQUIPOISE, _EQUIPOISE])
        low, high = odds / (1 + odds)
        is_near = (untrimmed >= low) & (untrimmed <= high)
        shares = [is_near[arm].mean() for arm in (~exposed, exposed)]
        self.summary["equipoise"] = pl.DataFrame({"arm": arm_names(np.arange(2)), "share": shares})

    def _columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        columns = {EXPOSED: self._is_exposed, SET: self._set, "score": self._score}
        columns |= {WEIGHT: self._weight, ENTRY: self._entry, END: self._end}
        return {name: values[self._person[rows]] for name, values in columns.items()}


class _RiskSets(Assignment):
    """Members are in order of set, with the exposed person first."""

    def _assign(self) -> np.ndarray:
        match = self._design.match
        assert match is not None
        self._first, stratum = self._column(FIRST).to_numpy(), self._stratum()
        opens = np.flatnonzero(self._is_exposed & (stratum >= 0))
        day = years_to_days(self._first[opens]).astype(np.int32)
        order = np.argsort(day, kind="stable")
        opens, (person, candidates) = opens[order].astype(np.int32), self._candidates()
        drawn = draw_comparators(
            stratum[opens], day[order], candidates, match.comparators, match.seed
        )
        del candidates
        #: A row per set: the exposed person, the comparators, and then -1s.
        table = np.column_stack([opens, np.append(person, np.int32(-1))[drawn]])
        self._table = table = table[table[:, 1] >= 0]
        self._lost[NOT_MATCHED] = (int(self._is_exposed.sum()) - len(table), 0)
        self._starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
        self._end, self._leaves = (self._column(name).to_numpy() for name in (END, LEAVES))
        return table[table >= 0]

    def _candidates(self) -> tuple[np.ndarray, Candidates]:
        """All periods in order of person, and whose each is."""
        rank = self._order.arg_sort().cast(pl.Int32)
        parts, offsets = [], np.cumsum([0, *self._sizes]).tolist()
        for baseline, numbers, offset in zip(
            self._baselines, self._strata(), offsets, strict=False
        ):
            own = baseline.periods.collect()
            stratum = numbers[own["stratum"].to_numpy()]
            parts.append(
                own.with_columns(person=rank.gather(own["person"] + offset), stratum=stratum)
            )
        periods = pl.concat(parts).sort("person", maintain_order=True)
        person, *columns = (periods[x].to_numpy() for x in ("person", "stratum", "start", "stop"))
        return person, Candidates(*columns)

    def _places(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each member's set from 0, whether they are its exposed person, and its comparators."""
        number = np.searchsorted(self._starts, rows, "right") - 1
        first = self._starts[number]
        return number, rows == first, self._starts[number + 1] - first - 1

    def _pair_ends(self, number: np.ndarray) -> np.ndarray:
        """When the comparators of these sets are exposed, with -inf where there is none."""
        comparators = self._table[number, 1:]
        return np.where(comparators >= 0, self._first[comparators], -np.inf)

    def _columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        (number, exposed, size), person = self._places(rows), self._person[rows]
        opener, end = self._table[number, 0], self._end[person]
        if self._design.is_on_treatment:
            pair_end = self._first[person]
            pair_end[exposed] = self._pair_ends(number[exposed]).max(axis=1)
            end = np.minimum.reduce([end, pair_end, self._leaves[opener]])
        return {
            EXPOSED: exposed,
            SET: number + 1,
            "score": np.full(len(rows), np.nan),
            WEIGHT: np.where(exposed, 1, 1 / size),
            ENTRY: self._first[opener],
            END: end,
        }

    def _falls(self, rows: np.ndarray) -> pl.DataFrame:
        if not self._design.is_on_treatment:
            return super()._falls(rows)
        number, exposed, size = self._places(rows)
        number, size = number[exposed], size[exposed]
        ends = np.sort(self._pair_ends(number))
        # Of pairs that end on one day the last tells the weight. The very last ends follow-up.
        row, place = np.nonzero(
            np.isfinite(ends[:, :-1]) & (ends[:, 1:] > ends[:, :-1] + TOLERANCE)
        )
        weight = (ends.shape[1] - 1 - place) / size[row]
        return pl.DataFrame([number[row] + 1, ends[row, place], weight], _FALLS, orient="col")
