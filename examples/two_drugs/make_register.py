"""Writes a made-up diabetes register, with new users of two drugs, into register/.

Run it with: python make_register.py
It does the same as: lexisflow simulate register --persons 30000 --two-drugs
"""

from pathlib import Path

from lexisflow import simulate


def write_register(folder: Path, seed: int = 1) -> None:
    simulate.write_register(folder, persons=30_000, seed=seed, two_drugs=True)


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
