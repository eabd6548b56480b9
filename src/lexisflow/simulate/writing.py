"""Writing a synthetic register of any size in bounded memory."""

import tempfile
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import write_json
from lexisflow.simulate import truth
from lexisflow.simulate.by_date import RowsByDate
from lexisflow.simulate.delivery import write_frames, write_years
from lexisflow.simulate.lives import draw_register
from lexisflow.simulate.two_drugs import with_two_drugs

_PERSONS_PER_CHUNK = 50_000
_FIRST_ID = 1_000
#: Registers come in order of date, not of person. These are their dates and codes.
_DATED = {"diagnoses": ("admitted", "icd10"), "purchases": ("dispensed", "atc")}


def write_register(
    folder: Path,
    *,
    persons: int,
    seed: int,
    delivery: Literal["csv", "parquet"] | None = None,
    two_drugs: bool = False,
) -> None:
    """Write a synthetic register, and truth.json with its true effects.

    Parameters
    ----------
    folder
        Where persons.csv, diagnoses.csv and purchases.csv go.
    persons
        How many persons.
    seed
        The same seed gives the same files.
    delivery
        Writes the same register in this format, as a data holder would deliver it. The purchases
        are then in 28 yearly files of 12 columns, such as purchases_2010.csv, with 136 purchases
        a person, of which five in six are of 1,500 other drugs.
    two_drugs
        Adds new users of sglt2 and dpp4, and diagnoses of heart failure and kidney injury. sglt2
        prevents injuries, but goes more often to the old, to men and to those with heart failure,
        who have more of them. All other rows stay as they are.
    """
    if delivery not in (None, "csv", "parquet"):
        raise LexisflowError("A delivery is `csv` or `parquet`.")
    form = delivery or "csv"
    if persons < 1 or seed < 0:
        raise LexisflowError("Ask for at least one person, and a seed of 0 or more.")
    if not (folder / "truth.json").exists():
        for name in ("persons", *_DATED, "purchases_[0-9][0-9][0-9][0-9]"):
            for file in folder.glob(f"{name}.{form}"):
                raise LexisflowError(f"{file} exists and was not simulated. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    planted = {
        "persons": persons,
        "seed": seed,
        "death_rate_ratio_on_metformin": truth.METFORMIN_RATE_RATIO,
        "metformin": {"per_day": 1, "grace": f"{truth.METFORMIN_GRACE_DAYS} days"},
        "death_rate_ratio_of_men": truth.MALE_RATE_RATIO,
        "age_period_cohort": "lexisflow.simulate.log_death_rate(age, period)",
    }
    write_json(
        folder / "truth.json", planted | ({"two_drugs": truth.TWO_DRUGS} if two_drugs else {})
    )
    with tempfile.TemporaryDirectory(dir=folder, prefix=".chunks-") as scratch:
        lives, dated = [], {n: RowsByDate(Path(scratch, n), *keys) for n, keys in _DATED.items()}
        for first in range(0, persons, _PERSONS_PER_CHUNK):
            rng = np.random.default_rng([seed, first])
            drawn = draw_register(rng, _FIRST_ID + first, min(_PERSONS_PER_CHUNK, persons - first))
            drawn = with_two_drugs(rng, drawn) if two_drugs else drawn
            lives.append(Path(scratch, f"persons-{first}"))
            drawn["persons"].write_parquet(lives[-1], compression="lz4")
            for name, rows in dated.items():
                rows.add(drawn[name])
        frames = (pl.read_parquet(file, glob=False) for file in lives)
        write_frames(frames, folder / f"persons.{form}")
        write_frames(iter(dated["diagnoses"]), folder / f"diagnoses.{form}")
        if delivery:
            write_years(folder, pl.scan_parquet(lives, glob=False), dated["purchases"], seed, form)
        else:
            write_frames(iter(dated["purchases"]), folder / "purchases.csv")
