"""The parts of Table 1. Under risk sets, comparators' values are known only once they are drawn."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.comparisons.balance import balance_sums
from lexisflow.study import Study
from lexisflow.study.sections.design import ARM, WEIGHT

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: Whether a row of the sums is weighted, and of those who are kept.
ADJUSTED = "is_adjusted"


def table_one_variables(study: Study) -> list[str]:
    """The age and year at entry, and every covariate."""
    assert study.cohort is not None
    at_entry = ["entry_age"] * bool(study.cohort.birth) + ["entry_period"]
    return list(dict.fromkeys([*at_entry, *study.cohort.covariates, *study.covariates]))


def table_one_sums(study: Study, values: pl.DataFrame, exposed: np.ndarray) -> pl.DataFrame:
    """The unweighted sums of a baseline."""
    sums = balance_sums(values.select(table_one_variables(study)), exposed)
    return sums.with_columns(pl.lit(False).alias(ADJUSTED))


def members_sums(follow_up: "FollowUp") -> pl.DataFrame:
    """The weighted sums of those who are kept, and the unweighted ones of drawn comparators."""
    study = follow_up.study
    assert study.design is not None
    names = table_one_variables(study)
    rows = follow_up.at_entry([*names, ARM, WEIGHT])
    values, exposed = rows.select(names), (rows[ARM] == "exposed").to_numpy()
    person = follow_up.person_of if study.design.has_risk_sets else None
    parts = {True: balance_sums(values, exposed, rows[WEIGHT].to_numpy(), person)}
    if person is not None:
        drawn = ~exposed
        parts[False] = balance_sums(values.filter(drawn), exposed[drawn], None, person[drawn])
    return pl.concat(x.with_columns(pl.lit(key).alias(ADJUSTED)) for key, x in parts.items())
