"""Reading which arm each row is in, and what its set must share."""

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Columns, evaluate
from lexisflow.core.groups import key_frame, numbered_groups

EXPOSED, COMPARATOR = "exposed", "comparator"
MOST_COMPARATORS = 100


def is_exposed(frame: pl.DataFrame, exposed: Column) -> np.ndarray:
    """A mask of the exposed, from true and false, 1 and 0, or a study's `arm`."""
    values = evaluate(frame, exposed, "exposed")
    if values.dtype != pl.Boolean:
        no, yes = (0, 1) if values.dtype.is_numeric() else (COMPARATOR, EXPOSED)
        values = values if values.dtype.is_numeric() else values.cast(pl.String)
        values = (values == yes).set((values != yes) & (values != no), None)
    if values.has_nulls():
        raise LexisflowError(
            f"exposed is neither true nor false in {values.null_count():,} rows. Remove them, or "
            'give a test such as `pl.col("drug") == "A"`.'
        )
    return values.to_numpy()


def require_both_arms(exposed: np.ndarray, among: str, remedy: str) -> None:
    """Raise unless the mask has both true and false. `among` says whom it is of."""
    for arm, has_any in ((EXPOSED, exposed.any()), (COMPARATOR, not exposed.all())):
        if not has_any:
            raise EstimationError(f"The {arm} arm is empty {among}. {remedy}")


def strata_of(frame: pl.DataFrame, exact: Columns) -> np.ndarray:
    """A number for each combination of `exact`. A missing value is a level of its own."""
    return numbered_groups(key_frame(frame, exact, "exact"), frame.height)[1]


def arm_names(exposed: np.ndarray) -> pl.Series:
    """The column `arm`."""
    return pl.Series("arm", [COMPARATOR, EXPOSED]).gather(exposed.astype(np.uint32))
