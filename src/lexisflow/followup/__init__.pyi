from . import statistic as statistic
from .crosstabs import percent_table as percent_table, stat_table as stat_table
from .dates import decimal_years as decimal_years, to_dates as to_dates
from .drug_grid import exposure_at_breaks as exposure_at_breaks
from .levels import relevel as relevel
from .lexis import Lexis as Lexis
from .lifelines import life_lines as life_lines
from .methods.summary import Summary as Summary
from .methods.time_band import band_values as band_values
from .population import triangle_person_years as triangle_person_years
