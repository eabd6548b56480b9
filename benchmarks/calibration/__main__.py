"""Print the bias and coverage of every type of analysis: python -m benchmarks.calibration.

It exits with 1 if any limits cover too seldom in the runs that have no main caution.
"""

import argparse
import os
import sys
import time
from pathlib import Path

# On tables this small, threads only add to the cost.
for _name in ("POLARS_MAX_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")


def main() -> None:
    import polars as pl

    from .catalogue import all_lines, registers_of, require_every_type
    from .simulation import simulate
    from .summary import markdown, misleading, summarise

    lines = all_lines()
    types, names = sorted({x.type for x in lines}), [each.name for each in registers_of(lines)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--type", nargs="+", choices=types, default=types)
    parser.add_argument("--register", nargs="+", choices=names, default=names)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=Path, help="a CSV file for each run's estimate and cautions")
    asked = parser.parse_args()
    if asked.type is types:
        require_every_type(lines)
    if asked.replicates < 2:
        parser.error("A Monte Carlo error needs at least 2 replicates.")
    lines, parts = [line for line in lines if line.type in asked.type], []
    registers = [each for each in registers_of(lines) if each.name in asked.register]
    if not registers:
        parser.error("None of these types is run on those registers.")
    for register in registers:
        parts.append(simulate(register, lines, asked.replicates, asked.seed))
        print(f"{register.name}: done after {time.process_time():.0f} CPU seconds", file=sys.stderr)
    runs = pl.concat(parts).sort("type", "estimand", "register", "replicate")
    if asked.runs:
        runs.write_csv(asked.runs)
    summary = summarise(runs)
    print(markdown(summary))
    if found := misleading(summary):
        sys.exit("\n".join(["These limits cover too seldom, and no caution says so:", *found]))


if __name__ == "__main__":
    main()
