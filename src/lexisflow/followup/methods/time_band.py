"""The band in which a record, or any value, lies."""

from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import as_series
from lexisflow.core.instants import reached
from lexisflow.core.labels import interval_labels
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.bands import Breaks, checked_breaks, require_running, rising
from lexisflow.followup.base import LexisBase
from lexisflow.followup.dates import Values, as_times

BandLabel = Literal["left", "middle", "right", "index", "interval"]


def time_band(
    lexis: LexisBase, scale: str | None = None, *, label: BandLabel = "left"
) -> pl.Series:
    """The band in which each record lies, between the breaks at which it has been split.

    Parameters
    ----------
    scale
        A time scale, by default the first, or a drug's measure.
    label
        "left", "middle" or "right" for a number, "index" to count the bands from 0, or "interval"
        for an enum such as "[50, 55)". The outer bands reach to infinity.

    Returns
    -------
    polars.Series
        A value per record, or null where the scale has not begun.

    See also
    --------
    Epi's `timeBand`.
    """
    scale = lexis.scales[0] if scale is None else scale
    require_running(lexis, scale)
    require_known(label, get_args(BandLabel), "label")
    edges = np.union1d(lexis.breaks.get(scale, ()), [-np.inf, np.inf])
    duration = lexis.frame["lex_dur"]
    if scale in lexis.scales:
        start = lexis.frame[scale].to_numpy()
        nearly_over = lexis._scale(scale).after(duration - 2 * TOLERANCE).to_numpy()
    else:
        start, slope = rising(lexis.stored, scale, edges)
        nearly_over = start + slope * (duration.to_numpy() - 2 * TOLERANCE)
    band = reached(edges[:-1], start) - 1
    if count := np.count_nonzero(nearly_over > edges[band + 1]):
        raise LexisflowError(f"{count:,} records cross a break of '{scale}'. Split them again.")
    if label == "interval":
        names = interval_labels(edges)
        labels = pl.Series(names, dtype=pl.Enum(names))
    elif label == "index":
        labels = pl.Series(np.arange(len(edges) - 1))
    else:
        labels = pl.Series(_band_labels(edges, label), nan_to_null=True)
    return labels.gather(pl.Series(band).set(pl.Series(np.isnan(start)), None)).alias(scale)


def band_values(
    values: Values, breaks: Breaks, *, label: Literal["left", "middle", "right"] = "left"
) -> pl.Series:
    """Replace numbers by an edge or the middle of their band.

    Parameters
    ----------
    values
        Numbers or dates. One that lies on a break stays as it is.
    breaks
        The edges of the bands.
    label
        "left", "middle" or "right".

    Returns
    -------
    polars.Series
        A number per value, or null where its band lacks that edge.

    See also
    --------
    Epi's `ncut`.

    Examples
    --------
    >>> band_values([52, 55, 61], [50, 55, 60], label="middle").to_list()
    [52.5, 55.0, None]
    """
    require_known(label, ("left", "middle", "right"), "label")
    series = as_series(values)
    given, inner = as_times(series, "values"), checked_breaks(breaks, "values")
    edges = np.concatenate(([np.nan], np.unique(inner), [np.nan]))
    band = np.searchsorted(edges[1:-1], given, side="right")
    banded = np.where(edges[band] == given, given, _band_labels(edges, label)[band])
    return pl.Series(series.name, np.where(np.isnan(given), np.nan, banded), nan_to_null=True)


def _band_labels(edges: np.ndarray, label: str) -> np.ndarray:
    if label != "middle":
        return edges[:-1] if label == "left" else edges[1:]
    with np.errstate(invalid="ignore"):
        return (edges[:-1] + edges[1:]) / 2
