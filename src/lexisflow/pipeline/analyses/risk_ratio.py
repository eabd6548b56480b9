"""`type: risk_ratio`."""

from lexisflow import ratios
from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.analyses._comparison import by_stratum, outcome
from lexisflow.pipeline.analyses._inputs import Inputs, require_counts
from lexisflow.pipeline.analyses._outcome import Outcome
from lexisflow.study.analyses.risk_ratio import Settings


def run(settings: Settings, inputs: Inputs) -> Outcome:
    rows = inputs.source(settings.source, settings.sources_read()[settings.source])
    require_counts(rows, settings.source, [settings.cases, settings.total])
    if (rows[settings.cases] > rows[settings.total]).any():
        raise LexisflowError(f"'{settings.cases}' exceeds '{settings.total}'. Check the columns.")
    y1, n1, y2, n2 = by_stratum(rows, settings, settings.cases, settings.total)
    estimates, methods = [], ["score", "miettinen_nurminen", "skew_corrected"]
    if settings.strata:
        estimates.append(ratios.risk_mantel_haenszel(y1, n1, y2, n2, settings.level))
        methods = ["gart_nam", "gart_nam_skew_corrected"]
    estimates += [ratios.risk_score(y1, n1, y2, n2, method, settings.level) for method in methods]
    return outcome("risk ratio", settings, estimates, main=estimates[0])
