"""The records of a Cox model in blocks: all of a Lexis as one, or a cohort as many."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.core.frames import Column, numbers
from lexisflow.core.groups import group_numbers
from lexisflow.core.storage.spool import Store
from lexisflow.rates.fitting.model_data import LeftOut, ModelData, require_events
from lexisflow.rates.fitting.partial_likelihood import (
    CoxRows,
    PartialLikelihoodFit,
    Ties,
    fit_partial_likelihood,
)
from lexisflow.rates.formula.design import Design, collapse
from lexisflow.rates.formula.encoding import labels
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.formula.patterns import Patterns

_CLUSTER = "lex_cluster_number"


@dataclass(frozen=True, eq=False)
class CoxData:
    """Usable records that start at their value of `scale`, with the knots and levels of all."""

    blocks: Sequence[ModelData]
    design: Design
    scale: str
    left_out: LeftOut
    is_robust: bool
    store: Store

    @classmethod
    def of(
        cls,
        blocks: Iterable[ModelData],
        formula: Formula,
        *,
        scale: str,
        cluster: Column | None,
        store: Store = list,
    ) -> "CoxData":
        """With a `cluster`, errors are robust. Each cluster must then lie in one block, and its
        rows must share one count: the number of equal clusters that it stands for.
        """
        formula.refuse("s")
        left_out, events = [LeftOut()], []

        def usable() -> Iterator[ModelData]:
            for block in blocks:
                not_begun = np.isnan(numbers(block.frame, scale, scale))
                records = block.without(not_begun, "their time scale has no value").complete(
                    formula
                )
                left_out.append(records.left_out)
                events.append(records.events.sum())
                if cluster is not None:
                    numbered = pl.Series(_CLUSTER, records.clusters(cluster))
                    records = replace(records, frame=records.frame.with_columns(numbered))
                yield records

        kept = store(usable())
        require_events(np.array(events))
        design = Design.learn(formula, _patterns(formula, kept, store), intercept=False)
        return cls(kept, design, scale, sum(left_out, LeftOut()), cluster is not None, store)

    def where(self, condition: pl.Expr) -> "CoxData":
        """Some of the records, with the same knots, levels, blocks and numbers of clusters."""
        blocks = self.store(
            block.where(block.frame.select(condition).to_series().to_numpy())
            for block in self.blocks
        )
        patterns = _patterns(self.design.formula, blocks, self.store)
        design = replace(self.design, patterns=patterns)
        return replace(self, blocks=blocks, design=design, left_out=LeftOut())

    def counting(self, events: str) -> Design:
        """The design as if the column `events` held the events."""
        blocks = (replace(x, events=numbers(x.frame, events, events)) for x in self.blocks)
        return replace(self.design, patterns=_patterns(self.design.formula, blocks, self.store))

    def maximise(self, ties: Ties) -> PartialLikelihoodFit:
        """The fit, with the model's own variance."""
        cases = map(self._arrays, self._cases())
        return fit_partial_likelihood(cases, map(self._arrays, self.blocks), ties, self.store)

    @cached_property
    def strata(self) -> pl.Series | None:
        """The sorted names of the strata that have an event."""
        if not self.design.formula.strata:
            return None
        names = (stratum_names(self.design.formula, x.frame).unique() for x in self._cases())
        return pl.concat(names).unique().sort()

    def extent(self) -> tuple[float, float, int]:
        """The first and last time at risk, and the number of clusters."""
        first, last, clusters = np.inf, -np.inf, 0
        for block in self.blocks:
            entry, exit = self._times(block)
            first, last = entry.min(initial=first), exit.max(initial=last)
            if self.is_robust:
                is_new = block.frame[_CLUSTER].is_first_distinct().to_numpy()
                clusters += int((is_new if block.counts is None else block.counts[is_new]).sum())
        return float(first), float(last), clusters

    def _cases(self) -> Iterator[ModelData]:
        return (block.where(block.events > 0) for block in self.blocks)

    def _times(self, block: ModelData) -> tuple[np.ndarray, np.ndarray]:
        entry = numbers(block.frame, self.scale, self.scale)
        return entry, entry + block.time if block.ends is None else block.ends

    def _arrays(self, block: ModelData) -> CoxRows:
        frame, ones = block.frame, np.ones(block.frame.height)
        return CoxRows(
            self.design.matrix(frame),
            self.design.offset(frame),
            *self._times(block),
            block.events > 0,
            ones if block.counts is None else block.counts,
            ones if block.weights is None else block.weights,
            self._stratum_numbers(frame),
            frame[_CLUSTER].to_numpy() if self.is_robust else None,
        )

    def _stratum_numbers(self, frame: pl.DataFrame) -> np.ndarray | None:
        """Each row's place in `strata`. Strata without an event share the place after the last."""
        if (known := self.strata) is None:
            return None
        formula = self.design.formula
        variables = [name for part in formula.strata for name in part.variables]
        firsts, pattern = group_numbers(frame, variables)
        names = stratum_names(formula, frame[firsts])
        place = known.search_sorted(names).clip(upper_bound=len(known) - 1)
        is_known = (known.gather(place) == names).to_numpy()
        return np.where(is_known, place.to_numpy(), len(known)).astype(np.int64)[pattern]


def stratum_names(formula: Formula, frame: pl.DataFrame) -> pl.Series:
    """Each row's stratum as text, or null. The formula must have strata."""
    names = {str(i): labels(part, frame).cast(pl.String) for i, part in enumerate(formula.strata)}
    return pl.DataFrame(names).select(stratum=pl.concat_str(pl.all(), separator=" | ")).to_series()


def _patterns(formula: Formula, blocks: Iterable[ModelData], store: Store) -> Patterns:
    filled = (block for block in blocks if block.frame.height)
    return Patterns(
        store(collapse(formula, x.frame, x.events, x.time, x.counts)[0] for x in filled)
    )
