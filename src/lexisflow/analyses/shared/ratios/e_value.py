"""The E-value beside the finding of a design's main ratio."""

import math
from collections.abc import Sequence
from dataclasses import replace

from lexisflow.analyses.result import Finding
from lexisflow.ratios.confounding import e_value

#: An outcome is common if more than this share of the persons have it.
COMMON = 0.15
E_VALUE_METHODS = (
    "The E-value (VanderWeele and Ding) is the least risk ratio that an unmeasured confounder "
    "would need with both the arm and the outcome to explain the result away."
)


def with_e_value(
    finding: Finding, values: Sequence[float | None], *, common_hazard: bool = False
) -> Finding:
    """`finding`, and then the E-values of its ratio and limits, which a release gives too."""
    return replace(
        finding,
        text=finding.text + e_value_sentence(values, common_hazard),
        e_value="common_hazard" if common_hazard else "ratio",
    )


def e_value_sentence(values: Sequence[float | None], common_hazard: bool) -> str:
    """It begins with a space, and is empty unless the ratio has limits."""
    ratio, lower, upper = (math.nan if value is None else value for value in values)
    if not (lower <= ratio <= upper and lower < upper and 0 < ratio < math.inf):
        return ""
    found = e_value(ratio, lower=lower, upper=upper, common_hazard=common_hazard)
    estimate, limit = found.frame.row(0)
    nearer = f"{limit:.2f} for the limit nearer 1" if limit > 1 else "1 for limits that include 1"
    return f" The E-value is {estimate:.2f}, and {nearer}."
