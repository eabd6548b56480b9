"""Follow-up on several time scales: building, cutting, splitting and tabulating it."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.followup import statistic
    from lexisflow.followup.crosstabs import percent_table, stat_table
    from lexisflow.followup.dates import decimal_years, to_dates
    from lexisflow.followup.drug_grid import exposure_at_breaks
    from lexisflow.followup.levels import relevel
    from lexisflow.followup.lexis import Lexis
    from lexisflow.followup.lifelines import life_lines
    from lexisflow.followup.methods.split import band_values
    from lexisflow.followup.methods.summary import Summary
    from lexisflow.followup.population import triangle_person_years
else:
    __getattr__, __dir__ = lazy_exports(__name__)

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
