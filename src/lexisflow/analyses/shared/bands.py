"""A scale's bands as left edges, centres or names. Any value inside a band stands for it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from lexisflow.core.instants import reached
from lexisflow.core.labels import band_labels, label
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis

#: The breaks of each scale.
Scales = Mapping[str, Sequence[float]]


def study_read(settings: Analysis, study: Study | None) -> Study | None:
    """`study`, if the analysis's variables are the study's. For a source's, only its labels."""
    if study is None or settings.table_read() or settings.reads_cohort():
        return study
    return Study.of_labels(study.labels)


def table_scales(settings: Analysis, study: Study | None) -> Scales:
    """The breaks of the table that an analysis reads, if it reads one."""
    table = settings.table_read()
    return study.tables[table].split if study and table else {}


def _band_numbers(values: pl.Series, breaks: Sequence[float]) -> pl.Series:
    """Each value's band, from 0, or null if it is missing or outside the breaks."""
    band = reached(np.array(breaks), values.cast(pl.Float64).to_numpy()) - 1
    return pl.Series(values.name, band).set(pl.Series((band < 0) | (band > len(breaks) - 2)), None)


def for_each_band(
    values: pl.Series, breaks: Sequence[float], standing: Iterable[object]
) -> pl.Series:
    """`values` replaced by what stands for their bands."""
    return pl.Series(values.name, standing).gather(_band_numbers(values, breaks))


def centres(values: pl.Series, breaks: Sequence[float]) -> pl.Series:
    """The middle of each value's band, which is not finite if the band is open."""
    edges = np.array(breaks)
    return for_each_band(values, breaks, edges[:-1] / 2 + edges[1:] / 2)


def band_name(edge: str, breaks: Sequence[float]) -> str:
    """The name of the band whose left edge has this label. Any other label stays as it is."""
    edges = map(label, map(float, breaks))
    return dict(zip(edges, band_labels(breaks), strict=False)).get(edge, edge)


def with_band_names(frame: pl.DataFrame, by: Sequence[str], scales: Scales) -> pl.DataFrame:
    """`frame` with the scales among `by` as names such as "50 to 60"."""
    return frame.with_columns(
        for_each_band(frame[name], scales[name], band_labels(scales[name]))
        for name in by
        if name in scales
    )
