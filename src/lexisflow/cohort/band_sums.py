"""Where the person-time lies within wide bands, which a table does not tell."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.study.definitions import Definitions
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: A band of time is wide if it has more years than this. Other units have no such measure.
_NARROW_YEARS = 5
#: A wide band is tabulated in this many slices. With more bands than `_MOST_BANDS`, none is wide.
_SLICES, _MOST_BANDS = 50, 30
_SCHEMA = {"scale": str, "value": float, "state": str, "person_years": float}


def is_in_years(study: Definitions, scale: str) -> bool:
    """Whether a variable with breaks is a time, and not a dose, a count or a measurement."""
    return study.variables[scale].kind not in ("covariate", "drug_dose", "event_count")


def band_sums(follow_up: "FollowUp", table: Table, scales: Iterable[str]) -> pl.DataFrame:
    """The `person_years` of `table` by `state`, around each `value` in wide bands of a `scale`."""
    frames = [pl.DataFrame(schema=_SCHEMA)]
    ends = {name: [breaks[0], breaks[-1]] for name, breaks in table.split.items()}
    for scale in scales:
        narrow = _NARROW_YEARS * is_in_years(follow_up.study, scale)
        if len(lefts := _slices(table.split[scale], narrow)):
            edges = np.union1d(table.split[scale], lefts)
            cells = follow_up.tabulate(split=ends | {scale: edges.tolist()}, outcome=table.outcome)
            cells = cells.filter(pl.col(scale).is_in(lefts.tolist()))
            place = np.searchsorted(edges, cells[scale].to_numpy())
            middle = pl.Series((edges[place] + edges[place + 1]) / 2)
            sums = cells.select("state", "person_years").with_columns(
                scale=pl.lit(scale), value=middle
            )
            frames.append(sums.select(list(_SCHEMA)))
    return pl.concat(frames, how="vertical_relaxed")


def _slices(breaks: Sequence[float], narrow: float) -> np.ndarray:
    """The left edges of the wide bands' slices. A scale with an open band has no middles."""
    wide = [(left, right) for left, right in pairwise(breaks) if right - left > narrow + 1e-9]
    if len(wide) > _MOST_BANDS or not np.isfinite(breaks).all():
        return np.empty(0)
    return np.ravel([np.linspace(*band, _SLICES, endpoint=False) for band in wide])
