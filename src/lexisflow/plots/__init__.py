"""Figures. Each function takes and returns matplotlib axes, and makes its own if given none."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.plots.apc import apc_effects, apc_frame, apc_lines, local_drifts
    from lexisflow.plots.curves import level_points, shaded_curves, term_plot
    from lexisflow.plots.diagram import state_diagram
    from lexisflow.plots.forest import forest_plot, forest_points
    from lexisflow.plots.intervals import event_intervals
    from lexisflow.plots.lee_carter import lee_carter_effects, model_comparison
    from lexisflow.plots.lexis import (
        lexis_diagram,
        lexis_events,
        lexis_grid,
        lexis_lines,
        lexis_person_years,
    )
    from lexisflow.plots.observed_rates import lexis_heat_map, rate_view, rate_views
    from lexisflow.plots.roc import roc_curve, roc_cuts
    from lexisflow.plots.states import stacked_states, state_curves
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "apc_effects",
    "apc_frame",
    "apc_lines",
    "event_intervals",
    "forest_plot",
    "forest_points",
    "lee_carter_effects",
    "level_points",
    "lexis_diagram",
    "lexis_events",
    "lexis_grid",
    "lexis_heat_map",
    "lexis_lines",
    "lexis_person_years",
    "local_drifts",
    "model_comparison",
    "rate_view",
    "rate_views",
    "roc_curve",
    "roc_cuts",
    "shaded_curves",
    "stacked_states",
    "state_curves",
    "state_diagram",
    "term_plot",
]
