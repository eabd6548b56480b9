"""Running the lines on many draws of a register."""

import math
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from lexisflow.analyses import AnalysisResult, Caution
from lexisflow.core.errors import LexisflowError
from lexisflow.core.notes import quietly
from lexisflow.study import parse_study

from .catalogue import Analysed, Estimand, Line, SimulatedRegister
from .in_memory import Replicate, no_figures

#: A row for each estimand in each replicate.
RUNS = pl.Schema(
    {
        **dict.fromkeys(("type", "estimand", "register"), pl.String()),
        "replicate": pl.Int64(),
        **dict.fromkeys(("truth", "estimate", "lower", "upper"), pl.Float64()),
        "is_ratio": pl.Boolean(),
        "caution": pl.String(),
        "failure": pl.String(),
    }
)


def study_of(
    register: SimulatedRegister, lines: Sequence[Line]
) -> tuple[dict, Mapping[str, Analysed]]:
    """The content of a study file with a register's lines, and each analysis by its name there."""
    named = {f"{x.type}_{i}": x for i, x in enumerate(lines) if register in x.registers}
    asked = {name: line.analysed(register) for name, line in named.items()}
    analyses = {name: {"type": line.type, **asked[name].settings} for name, line in named.items()}
    return register.study() | {"analyses": analyses}, asked


def drawn(register: SimulatedRegister, seed: int, replicate: int) -> dict[str, pl.DataFrame]:
    """A replicate's sources, which are the same whichever lines and other registers are run."""
    key = [seed, zlib.crc32(register.name.encode()), replicate]
    return register.draw(np.random.default_rng(key))


def simulate(
    register: SimulatedRegister, lines: Sequence[Line], replicates: int, seed: int
) -> pl.DataFrame:
    """The RUNS of one kind of register. `caution` has the main cautions, and `failure` an error."""
    content, analyses = study_of(register, lines)
    study, rows = parse_study(content), []
    with no_figures(), quietly():
        for number in range(replicates):
            replicate = Replicate(study, drawn(register, seed, number))
            for name, analysed in analyses.items():
                run = {"type": study.analyses[name].type, "register": register.name}
                try:
                    result = replicate.result(name, seed=number)
                    run["caution"] = _main_cautions(result)
                except LexisflowError as error:
                    result, run["failure"] = None, str(error)
                for each in analysed.estimands:
                    about = {"estimand": each.name, "truth": each.truth, "is_ratio": each.is_ratio}
                    values = estimate_of(result, each) if result else {}
                    rows.append({**run, **about, **values, "replicate": number})
    return pl.DataFrame(rows, RUNS).fill_nan(None)


def estimate_of(result: AnalysisResult, estimand: Estimand) -> dict[str, float]:
    """The estimate and its limits, or nothing if the result has no such row."""
    frame = result.tables[estimand.sheet].frame
    rows = [row for row in frame.rows(named=True) if estimand.row.items() <= row.items()]
    if len(rows) > 1:
        raise LookupError(f"{len(rows)} rows of {estimand.sheet} could be the {estimand.name}.")
    if not rows:
        return {}
    (row,) = rows
    estimate = row.get("estimate", row.get("ratio", math.nan))
    return {"estimate": estimate, "lower": row.get("lower"), "upper": row.get("upper")}


def _main_cautions(result: AnalysisResult) -> str | None:
    main = [each.text for each in result.cautions if isinstance(each, Caution) and each.is_main]
    return " ".join(main) or None
