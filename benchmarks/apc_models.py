"""Age-period-cohort and Lee-Carter fits beside Epi's, on Epi's table testisDK.

Run it with: python benchmarks/apc_models.py
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from harness import best_of, run_r, show

from lexisflow import LexisflowWarning, apc

COLUMNS = {"age": "A", "period": "P", "cases": "D", "person_years": "Y"}
TARGET = 3

# Ages 15 to 64: on the whole table, which has levels without cases, apc.fit stops with an error.
# Both sides give limits. LCa.fit stops at its default tolerance, short of the maximum.
EPI = """
suppressMessages(library(Epi))
arguments <- commandArgs(TRUE)
data(testisDK)
cells <- subset(testisDK, A >= 15 & A < 65)
write.csv(cells, arguments[1], row.names = FALSE)
timed <- function(work) system.time(capture.output(work))[["elapsed"]]
seconds <- timed(factors <- apc.fit(cells, model = "factor", ref.c = 1940))
cat(seconds, factors$Drift[2, ], factors$Anova[1:5, "Mod. dev."], "\\n")
seconds <- timed(products <- LCa.fit(cells, model = "ACa"))
cat(seconds, products$df.residual, products$deviance, "\\n")
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "epi.R"), Path(folder, "cells.csv")
        script.write_text(EPI, encoding="utf-8")
        printed = run_r(script, table).splitlines()
        cells = pl.read_csv(table, schema_overrides={"Y": pl.Float64})
    factors, products = (np.array(line.split(), float) for line in printed)
    warnings.simplefilter("ignore", LexisflowWarning)

    options = {"basis": "factor", "ref_cohort": 1940}
    seconds, fit = best_of(lambda: apc.fit_apc(cells, **COLUMNS, **options))
    # The full model's drift is not compared: in Epi it rests on a cohort that has no cases.
    found = [*fit.drift.row(1)[1:], *fit.deviance["deviance"]]
    np.testing.assert_allclose(found, factors[1:], rtol=1e-5)
    show(f"Factor APC model, {cells.height:,} cells", "Epi apc.fit", factors[0], seconds, TARGET)

    seconds, product = best_of(lambda: apc.fit_lee_carter(cells, **COLUMNS, model="ACa"))
    np.testing.assert_allclose([product.df_residual, product.deviance], products[1:], rtol=1e-4)
    show(f"Lee-Carter model, {cells.height:,} cells", "Epi LCa.fit", products[0], seconds, TARGET)


if __name__ == "__main__":
    main()
