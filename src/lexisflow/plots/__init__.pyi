from .apc import (
    apc_effects as apc_effects,
    apc_frame as apc_frame,
    apc_lines as apc_lines,
    local_drifts as local_drifts,
)
from .at_risk import numbers_at_risk as numbers_at_risk
from .balance import balance_plot as balance_plot, score_overlap as score_overlap
from .curves import (
    level_points as level_points,
    shaded_curves as shaded_curves,
    term_plot as term_plot,
)
from .diagram import state_diagram as state_diagram
from .forest import forest_plot as forest_plot, forest_points as forest_points
from .intervals import event_intervals as event_intervals
from .lee_carter import (
    lee_carter_effects as lee_carter_effects,
    model_comparison as model_comparison,
)
from .lexis import (
    lexis_diagram as lexis_diagram,
    lexis_events as lexis_events,
    lexis_grid as lexis_grid,
    lexis_lines as lexis_lines,
    lexis_person_years as lexis_person_years,
)
from .observed_rates import (
    lexis_heat_map as lexis_heat_map,
    rate_view as rate_view,
    rate_views as rate_views,
)
from .roc import roc_curve as roc_curve, roc_cuts as roc_cuts
from .states import stacked_states as stacked_states, state_curves as state_curves
from .survival import net_survival_curves as net_survival_curves
from .trends import projected_rates as projected_rates, trend_lines as trend_lines
