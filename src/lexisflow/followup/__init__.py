"""Follow-up on several time scales: building, cutting, splitting and tabulating it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lexisflow.followup import statistic
    from lexisflow.followup.crosstabs import percent_table, stat_table
    from lexisflow.followup.dates import decimal_years, to_dates
    from lexisflow.followup.drug_grid import exposure_at_breaks
    from lexisflow.followup.levels import relevel
    from lexisflow.followup.lexis import Lexis
    from lexisflow.followup.lifelines import life_lines
    from lexisflow.followup.population import triangle_person_years
    from lexisflow.followup.splitting import band_values
    from lexisflow.followup.summary import Summary

_MODULES = {
    "Lexis": "lexis",
    "Summary": "summary",
    "band_values": "splitting",
    "decimal_years": "dates",
    "exposure_at_breaks": "drug_grid",
    "life_lines": "lifelines",
    "percent_table": "crosstabs",
    "relevel": "levels",
    "stat_table": "crosstabs",
    "to_dates": "dates",
    "triangle_person_years": "population",
}

__all__ = [
    "Lexis",
    "Summary",
    "band_values",
    "decimal_years",
    "exposure_at_breaks",
    "life_lines",
    "percent_table",
    "relevel",
    "stat_table",
    "statistic",
    "to_dates",
    "triangle_person_years",
]


def __getattr__(name: str) -> Any:
    # Workflow jobs import single modules of this package, and should not pay for the library.
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
