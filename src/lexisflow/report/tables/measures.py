"""What each column of numbers in an analysis's sheets is called, and how it is printed."""

from dataclasses import dataclass

from lexisflow.core.labels import rate_unit
from lexisflow.report.tables.numbers import Form
from lexisflow.study.analyses import Analysis


@dataclass(frozen=True)
class Measure:
    heading: str
    form: Form


#: The columns that mean the same in any package's sheets.
COMMON = {
    "cases": Measure("Cases", "count"),
    "events": Measure("Events", "count"),
    "deaths": Measure("Deaths", "count"),
    "persons": Measure("Persons", "count"),
    "at_risk": Measure("At risk", "count"),
    "person_years": Measure("Person-years", "amount"),
    "std_error": Measure("Standard error", "number"),
    "p_value": Measure("p-value", "p"),
    "df": Measure("Degrees of freedom", "df"),
    "estimate": Measure("Estimate", "number"),
    "ratio": Measure("Ratio", "ratio"),
}
_OWN = COMMON | {
    "total": Measure("Persons", "count"),
    "controls": Measure("Controls", "count"),
    "expected": Measure("Expected", "amount"),
    "weighted_cases": Measure("Weighted cases", "amount"),
    "weighted_person_years": Measure("Weighted person-years", "amount"),
    "all_at_risk": Measure("At risk in any state", "count"),
    "competing": Measure("Competing events", "count"),
    "censored": Measure("Censored", "count"),
    "adherent": Measure("Adherent persons", "count"),
    "discordant_sets": Measure("Discordant sets", "count"),
    "incomplete_sets": Measure("Incomplete sets", "count"),
    "cases_without_controls": Measure("Cases without controls", "count"),
    "periods": Measure("Periods fitted", "count"),
    "crude": Measure("Crude rate", "number"),
    "fitted": Measure("Fitted rate", "number"),
    "risk": Measure("Risk", "share"),
    "difference": Measure("Risk difference", "share"),
    "pf": Measure("Prevented fraction", "share"),
    "mean": Measure("Mean days covered", "share"),
    "sd": Measure("SD of days covered", "share"),
    "share": Measure("Adherent", "share"),
    "observed": Measure("Observed survival", "share"),
    "time_in_state": Measure("Years in the state", "number"),
    "percent": Measure("Change per year", "change"),
    "drift": Measure("Average drift", "number"),
    "slope": Measure("Drift carried forward", "number"),
    "statistic": Measure("χ²", "statistic"),
    "robust_statistic": Measure("Robust χ²", "statistic"),
    "robust_p_value": Measure("Robust p-value", "p"),
    "z": Measure("z", "statistic"),
    "p_fit": Measure("Test of fit", "p"),
    "p_curvature": Measure("Test of curvature", "p"),
    "df_residual": Measure("Residual degrees of freedom", "df"),
    "df_model": Measure("Model degrees of freedom", "df"),
    "deviance": Measure("Deviance", "statistic"),
    "aic": Measure("AIC", "statistic"),
    "dispersion": Measure("Dispersion", "statistic"),
    "log_likelihood": Measure("Log-likelihood", "statistic"),
    "null_log_likelihood": Measure("Log-likelihood without terms", "statistic"),
    "sse": Measure("Sum of squares", "statistic"),
    "wbic": Measure("Weighted BIC", "number"),
}
_RATE_RATIO = Measure("Rate ratio", "ratio")
#: By type, the measure in `estimate` or `ratio`.
_ESTIMATES = {
    "rate_ratio": _RATE_RATIO,
    "risk_ratio": Measure("Risk ratio", "ratio"),
    "case_control": Measure("Odds ratio", "ratio"),
    "sccs": Measure("Relative incidence", "ratio"),
    "cox": Measure("Hazard ratio", "ratio"),
    "fine_gray": Measure("Subdistribution hazard ratio", "ratio"),
    "sir": Measure("Observed over expected", "ratio"),
    "net_survival": Measure("Net survival", "share"),
    "state_probabilities": Measure("Probability", "share"),
    "cumulative_risk": Measure("Risk", "share"),
    "years_of_life_lost": Measure("Years", "number"),
}
#: The same for the sheets that have another.
_BY_SHEET = {
    ("risk_ratio", "risks"): _OWN["risk"],
    ("risk_ratio", "curves"): _OWN["risk"],
    ("risk_ratio", "differences"): _OWN["difference"],
    ("risk_ratio", "at_risk"): _OWN["at_risk"],
    ("net_survival", "at_start"): _OWN["at_risk"],
    ("cumulative_risk", "time_in_state"): _OWN["time_in_state"],
    ("adherence", "mean"): _OWN["mean"],
    ("adherence", "share"): _OWN["share"],
    ("adherence", "distribution"): Measure("Share of persons", "share"),
    ("trend", "segments"): Measure("Annual change", "change"),
    ("trend", "average"): Measure("Average annual change", "change"),
    ("projection", "yearly_cases"): Measure("Cases a year", "number"),
    **{
        ("apc", x): Measure("Ratio per year", "ratio")
        for x in ("drift", "net_drift", "local_drift")
    },
    **{(x, "period"): Measure("Period effect", "ratio") for x in ("apc", "lee_carter")},
    **{(x, "cohort"): Measure("Cohort effect", "ratio") for x in ("apc", "lee_carter")},
}
_BY_TYPE = {
    ("sir", "cases"): Measure("Observed", "count"),
    ("net_survival", "expected"): Measure("Expected deaths", "amount"),
}


def measure_of(settings: Analysis, sheet: str, column: str) -> Measure | None:
    """What a column of one of lexisflow's own sheets holds, if it is numbers."""
    if column in ("estimate", "ratio"):
        return _BY_SHEET.get((settings.type, sheet)) or _estimate(settings, sheet)
    return _BY_TYPE.get((settings.type, column)) or _OWN.get(column)


def _estimate(settings: Analysis, sheet: str) -> Measure:
    kind, per = settings.type, getattr(settings, "per", 1)
    if kind == "prevalence":
        if per == 1:
            return Measure("Prevalence", "share")
        return Measure(f"Prevalence per {per:,.10g} persons", "number")
    if kind == "poisson" and not sheet.startswith("predicted_"):
        link, is_terms = getattr(settings, "link", "log"), sheet == "coefficients"
        if link == "log":
            return Measure("Exponentiated coefficient", "ratio") if is_terms else _RATE_RATIO
        if is_terms:
            return Measure("Coefficient", "number")
        return Measure("Rate difference" if link == "identity" else "Difference", "number")
    if kind in ("rates", "standardised_rates", "trend", "projection", "poisson"):
        is_standardised = getattr(settings, "standard", None) and sheet != "by_age"
        return Measure(rate_unit(per, "Standardised rate" if is_standardised else "Rate"), "number")
    return _ESTIMATES.get(kind, COMMON["estimate"])
