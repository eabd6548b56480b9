from .adherence import DaysCovered as DaysCovered, days_covered as days_covered
from .comorbidity import comorbidity_index as comorbidity_index
from .sccs import fit_sccs as fit_sccs
from .sccs_fitting import SccsFit as SccsFit
