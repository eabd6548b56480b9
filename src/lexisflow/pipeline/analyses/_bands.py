"""A scale's bands as left edges, centres or names. Any value inside a band stands for it."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from lexisflow.core.time import TOLERANCE


def band_numbers(values: pl.Series, breaks: Sequence[float]) -> pl.Series:
    """Each value's band, from 0, or null if it is missing or outside the breaks."""
    band = np.searchsorted(breaks, values.cast(pl.Float64).to_numpy() + TOLERANCE, side="right") - 1
    return pl.Series(values.name, band).set(pl.Series((band < 0) | (band > len(breaks) - 2)), None)


def for_each_band(
    values: pl.Series, breaks: Sequence[float], standing: Iterable[object]
) -> pl.Series:
    """`values` replaced by what stands for their bands."""
    return pl.Series(values.name, standing).gather(band_numbers(values, breaks))


def centres(values: pl.Series, breaks: Sequence[float]) -> pl.Series:
    """The middle of each value's band, which is not finite if the band is open."""
    edges = np.array(breaks)
    return for_each_band(values, breaks, edges[:-1] / 2 + edges[1:] / 2)
