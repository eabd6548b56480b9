"""`type: rate_ratio`."""

from lexisflow import ratios
from lexisflow.pipeline.analyses._comparison import by_stratum, outcome
from lexisflow.pipeline.analyses._inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.pipeline.analyses._outcome import Outcome
from lexisflow.study.analyses.rate_ratio import Settings


def run(settings: Settings, inputs: Inputs) -> Outcome:
    y1, t1, y2, t2 = by_stratum(inputs.rates(settings), settings, CASES, PERSON_YEARS)
    estimates = [ratios.rate_score(y1.sum(), t1.sum(), y2.sum(), t2.sum(), settings.level)]
    if settings.strata:
        estimates.append(ratios.rate_mantel_haenszel(y1, t1, y2, t2, settings.level))
    return outcome("rate ratio", settings, estimates, main=estimates[-1])
