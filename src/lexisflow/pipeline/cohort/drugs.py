"""The study's drugs as exposures."""

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.exposure import Coverage, Exposure
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.cohort.records import Records, instants
from lexisflow.study import Study
from lexisflow.study.fields import years


def drug_exposure(study: Study, name: str, records: Records, counts: Counts) -> Exposure:
    """Everyone's exposure to the drug `name`."""
    drug, key = study.drugs[name], f"drugs.{name}"
    rows = records.matching(key, drug.source, drug.codes)
    if "amount" in rows.columns:
        source = study.sources[drug.source]
        usable = rows.filter(pl.col("amount") >= 0)
        what = (
            f"purchases in {', '.join(source.path)} have a missing or negative '{source.amount}'."
        )
        counts.count(key, f"{what} Correct or remove them.", rows.height - usable.height, "error")
        rows, amount = usable, usable["amount"].to_numpy()
    else:
        amount = np.ones(rows.height)
    coverage = Coverage(
        drug.method,
        dose_rate=drug.per_day and drug.per_day * DAYS_PER_YEAR,
        lasts=years(drug.lasts) if drug.lasts else None,
        grace=years(drug.grace),
    )
    person, time = rows["person"].to_numpy(), instants(rows["date"])
    return Exposure.from_purchases(person, time, amount, records.persons.height, coverage)
