"""How much unmeasured confounding it would take to explain a ratio away."""

import math

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.results import ResultTable


def e_value(
    ratio: float,
    *,
    lower: float | None = None,
    upper: float | None = None,
    common_hazard: bool = False,
) -> ResultTable:
    """Give VanderWeele and Ding's E-value of a ratio, and of its limit nearer 1.

    To explain the ratio away, an unmeasured confounder would need a risk ratio at least this large
    with the exposure or the outcome, beyond the measured covariates. It is enough if both are.

    Parameters
    ----------
    ratio
        A risk ratio, rate ratio or hazard ratio.
    lower, upper
        Its confidence limits, if it has any.
    common_hazard
        Whether `ratio` is a hazard ratio of an outcome that over about 15% have by the end of
        follow-up. It is then first turned into an approximate risk ratio.

    Returns
    -------
    ResultTable
        One row, with the E-values of the `estimate` and of the `limit`. The latter is 1 if the
        limits include 1, and null without limits.

    See also
    --------
    EValue::evalues.RR, EValue::evalues.HR : The same in R.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> [round(x, 1) for x in ratios.e_value(3.9, lower=1.8, upper=8.7).to_frame().row(0)]
    [7.3, 3.0]
    """
    if not 0 < ratio < math.inf:
        raise LexisflowError(f"An E-value needs a finite ratio above 0, not {ratio}.")
    low, high = (math.nan if limit is None else limit for limit in (lower, upper))
    if low < 0 or low > ratio or high < ratio:
        raise LexisflowError("The limits must lie on either side of the ratio, and not below 0.")

    def of(value: float) -> float:
        if common_hazard:
            value = (1 - 0.5 ** math.sqrt(value)) / (1 - 0.5 ** math.sqrt(1 / value))
        value = max(value, 1 / value)
        return value + math.sqrt(value * (value - 1))

    nearer = max(low, 1.0) if ratio >= 1 else min(high, 1.0)
    frame = pl.DataFrame({"estimate": of(ratio), "limit": of(nearer)})
    return ResultTable("E-values", frame.fill_nan(None))
