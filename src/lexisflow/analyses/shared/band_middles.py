"""Telling when the middle of a band, which a model takes as its number, is far from its time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.bands import Scales
from lexisflow.cohort.band_sums import is_in_years
from lexisflow.core.labels import label
from lexisflow.study import Study

#: A mean is far from the middle at this many years, or in other units this share of the band.
_FAR_YEARS, _FAR_SHARE = 3.0, 0.2
#: A band with less of the person-time than this matters only if its mean is twice as far.
_LITTLE_TIME = 0.02
_MOST_NAMED = 3


def far_middles(
    sums: pl.DataFrame,
    names: Iterable[str],
    scales: Scales,
    study: Study | None,
    from_states: Sequence[str] | None = None,
) -> list[Caution]:
    """A caution for each scale of `names` whose `band_sums` lie far from the middle of a band."""
    if from_states:
        sums = sums.filter(pl.col("state").is_in(from_states))
    cautions = []
    for name in names:
        in_years = study is None or is_in_years(study, name)
        if found := list(_far_bands(sums.filter(scale=name), scales[name], in_years)):
            start = (
                f"The model takes each band of {name} at its middle, which is far from where the "
                "person-time lies"
            )
            end = ". That distorts its effect, and any adjustment for it. Use narrower bands."
            text = f"{start}: {'; '.join(found[:_MOST_NAMED])}{end}"
            cautions.append(Caution(text, f"{start} in some bands{end}", is_main=True))
    return cautions


def _far_bands(sums: pl.DataFrame, breaks: Sequence[float], in_years: bool) -> Iterator[str]:
    values, time = sums["value"].to_numpy(), sums["person_years"].to_numpy()
    for left, right in pairwise(breaks):
        is_in = (values >= left) & (values < right)
        if not (math.isfinite(right - left) and time[is_in].sum()):
            continue
        mean, middle = np.average(values[is_in], weights=time[is_in]), (left + right) / 2
        far = _FAR_YEARS if in_years else _FAR_SHARE * (right - left)
        if abs(mean - middle) > far * (1 + (time[is_in].sum() < _LITTLE_TIME * time.sum())):
            near = round(float(mean), 1 - math.floor(math.log10(right - left)))
            yield (
                f"{label(left)} to {label(right)} enters as {label(middle)}, but has its mean near "
                f"{label(near)}"
            )
