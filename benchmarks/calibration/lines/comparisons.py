"""A design's comparison of its arms: crude, weighted and matched."""

from ..catalogue import Analysed, Estimand, Line
from ..registers.comparisons import ADJUSTED, CRUDE, Campaign, TwoDrugs


def cox(register: TwoDrugs | Campaign) -> Analysed:
    truth, row = register.target.hazard_ratio, {"value": "exposed"}
    settings = {"to": "MI", "scale": "since_entry", "formula": "arm"}
    return Analysed(settings, [Estimand("ratio of arms", truth, "levels", row, is_ratio=True)])


def rate_ratio(register: TwoDrugs | Campaign) -> Analysed:
    row = {"method": "score" if register.name == CRUDE.name else "sandwich"}
    ratio = Estimand("ratio of arms", register.target.rate_ratio, "estimates", row, is_ratio=True)
    return Analysed({"table": "arms", "to": "MI", "exposure": "arm"}, [ratio])


def risk_ratio(register: TwoDrugs | Campaign) -> Analysed:
    ratio = Estimand("ratio of arms", register.target.risk_ratio, "estimates", is_ratio=True)
    return Analysed({"outcome": "MI", "exposure": "arm", "horizon": register.horizon}, [ratio])


LINES = [Line(each.__name__, each, (CRUDE, *ADJUSTED)) for each in (cox, rate_ratio, risk_ratio)]
