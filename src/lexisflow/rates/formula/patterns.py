"""The distinct rows of a fit, which may come in more blocks than memory holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from lexisflow.core.groups import group_numbers
from lexisflow.rates.formula.encoding import Rows

#: So many rows are gathered before they are pooled with the rest.
_MOST_WAITING = 500_000


@dataclass(frozen=True, eq=False)
class Patterns:
    """Blocks of `Rows`, none of them empty. A pattern may be in several blocks.

    With a few measurements every person has a pattern of their own. But knots, levels and counts
    of events depend on one term's variables at a time, whose values are far fewer.
    """

    blocks: Sequence[Rows]
    _margins: dict[frozenset[str], Rows] = field(default_factory=dict, init=False)

    def margin(self, variables: Iterable[str]) -> Rows:
        """Rows that add up to the fit's for each value of `variables`. They may have no others."""
        if (key := frozenset(variables)) not in self._margins:
            self._margins[key] = self._pooled_by(sorted(key))
        return self._margins[key]

    def _pooled_by(self, variables: list[str]) -> Rows:
        if len(self.blocks) == 1:
            return self.blocks[0]
        waiting: list[Rows] = []
        for block in self.blocks:
            waiting.append(_pooled([block], variables))
            if sum(len(x.counts) for x in waiting[1:]) > max(_MOST_WAITING, len(waiting[0].counts)):
                waiting = [_pooled(waiting, variables)]
        return _pooled(waiting, variables)


def _pooled(blocks: Sequence[Rows], variables: list[str]) -> Rows:
    # A frame without columns would lose its height.
    frames = [block.frame.select(variables or pl.first()) for block in blocks]
    for name in frames[0].select(pl.selectors.enum()).columns:
        # A level that is declared only where it occurs is missing from some blocks.
        widest = max((frame[name] for frame in frames), key=lambda x: len(_levels(x))).dtype
        frames = [frame.cast({name: widest}) for frame in frames]
    frame = pl.concat(frames)
    firsts, pattern = group_numbers(frame, variables)

    def summed(arrays: Iterable[np.ndarray | None]) -> np.ndarray:
        return np.bincount(pattern, np.concatenate([x for x in arrays if x is not None]))

    return Rows(
        frame[firsts],
        summed(block.counts for block in blocks),
        None if blocks[0].events is None else summed(block.events for block in blocks),
        None if blocks[0].time is None else summed(block.time for block in blocks),
        {name: summed(block.sums[name] for block in blocks) for name in blocks[0].sums},
    )


def _levels(column: pl.Series) -> pl.Series:
    assert isinstance(column.dtype, pl.Enum)
    return column.dtype.categories
