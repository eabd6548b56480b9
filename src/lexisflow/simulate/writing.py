"""Writing a synthetic register of any size in bounded memory."""

import tempfile
from pathlib import Path

import numpy as np

from lexisflow.core.database import connect
from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import atomic, write_json
from lexisflow.simulate import truth
from lexisflow.simulate.lives import draw_register

_PERSONS_PER_CHUNK = 50_000
_FIRST_ID = 1_000
_MEMORY_MB = 1_000
#: Registers come in order of date, not of person.
_ORDERS = {
    "persons": "pnr",
    "diagnoses": "admitted, pnr, icd10",
    "purchases": "dispensed, pnr, atc",
}


def write_register(folder: Path, *, persons: int, seed: int) -> None:
    """Write persons.csv, diagnoses.csv, purchases.csv and truth.json to `folder`."""
    if persons < 1 or seed < 0:
        raise LexisflowError("Ask for at least one person, and a seed of 0 or more.")
    if not (folder / "truth.json").exists():
        for name in _ORDERS:
            if (folder / f"{name}.csv").exists():
                raise LexisflowError(
                    f"{folder / name}.csv exists and was not simulated. Choose another folder."
                )
    folder.mkdir(parents=True, exist_ok=True)
    planted = {
        "persons": persons,
        "seed": seed,
        "death_rate_ratio_on_metformin": truth.METFORMIN_RATE_RATIO,
        "metformin": {"per_day": 1, "grace": f"{truth.METFORMIN_GRACE_DAYS} days"},
        "death_rate_ratio_of_men": truth.MALE_RATE_RATIO,
        "age_period_cohort": "lexisflow.simulate.log_death_rate(age, period)",
    }
    write_json(folder / "truth.json", planted)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".chunks-") as scratch:
        chunks: dict[str, list[str]] = {name: [] for name in _ORDERS}
        for first in range(0, persons, _PERSONS_PER_CHUNK):
            rng = np.random.default_rng([seed, first])
            count = min(_PERSONS_PER_CHUNK, persons - first)
            for name, frame in draw_register(rng, _FIRST_ID + first, count).items():
                chunks[name].append(f"{scratch}/{name}-{first}.parquet")
                frame.write_parquet(chunks[name][-1], compression="lz4")
        with connect(Path(scratch), memory_mb=_MEMORY_MB) as database:
            for name, order in _ORDERS.items():
                with atomic(folder / f"{name}.csv") as path:
                    database.read_parquet(chunks[name]).order(order).write_csv(str(path))
