"""A table pooled over some of its columns: the rates that the report shows."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.rate_table import RateColumns, count_column
from lexisflow.rates.tabulated import count_limits
from lexisflow.study import Study

RATES_PER = 1000
_MOST_OUTCOMES = 6
_RATE_COLUMNS = pl.Schema(
    dict.fromkeys(("transition", "column", "level"), pl.String())
    | {"person_years": pl.Float64(), "events": pl.Int64()}
    | dict.fromkeys(("rate", "lower", "upper"), pl.Float64())
    | {"place": pl.Int64(), "is_band": pl.Boolean()}
)


@dataclass(frozen=True)
class Margin:
    """The person-years in `from_states` (all, if empty) and the events `to` states, by `keys`."""

    table: str
    keys: tuple[str, ...]
    to: tuple[str, ...]
    from_states: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"{', '.join(self.from_states) or 'Any state'} → {', '.join(self.to)}"

    def pool(self, table: pl.DataFrame) -> pl.DataFrame:
        """Its sorted keys, `person_years` and `lex_events`, and the table's `lex_rows` in each."""
        rows = table.with_row_index("lex_rows")
        if self.from_states:
            rows = rows.filter(pl.col("state").is_in(self.from_states))
        columns = [count_column(x) for x in RateColumns.of(table.columns).states if x in self.to]
        events = pl.sum_horizontal(columns).sum() if columns else pl.lit(0)
        return (
            rows.group_by(*self.keys, lex_all=pl.lit(0))
            .agg(
                pl.col("person_years").sort().sum(),
                events.cast(int).alias("lex_events"),
                "lex_rows",
            )
            .sort("lex_all", *self.keys)
            .drop("lex_all")
        )


def one_way_margins(study: Study, name: str, table: pl.DataFrame) -> list[Margin]:
    """Rates by each of a table's columns, with denominators that are all at risk.

    Those are the rates of the events that end its follow-up, from any state, and the rates of
    the other transitions out of the starting state.
    """
    assert study.cohort is not None
    first_state = study.cohort.state
    ends = {
        *study.tables[name].outcome,
        *(n for n, event in study.events.items() if event.absorbing),
    }
    columns = RateColumns.of(table.columns)
    states = columns.states
    in_first = table.filter(pl.col("state") == first_state)
    outcomes: list[tuple[str, tuple[str, ...]]] = [(s, ()) for s in states if s in ends]
    from_first = (s for s in states if s not in ends and in_first[count_column(s)].sum())
    outcomes += [(s, (first_state,)) for s in from_first]
    return [
        Margin(name, (key,), (state,), origin)
        for state, origin in outcomes[:_MOST_OUTCOMES]
        for key in columns.keys
        if key != "state" or not origin
    ]


def crude_rates(
    pooled: Mapping[Margin, pl.DataFrame], split: Mapping[str, Sequence[float]]
) -> pl.DataFrame:
    """One table's one-way margins as rates per RATES_PER with exact 95% limits, one below another.

    `place` numbers a column's levels in order, and `is_band` is true for the bands of a scale.
    """
    parts = [pl.DataFrame(schema=_RATE_COLUMNS)]
    for margin, rows in pooled.items():
        (key,) = margin.keys
        same_key = (other[key] for each, other in pooled.items() if each.keys == margin.keys)
        levels = pl.concat(same_key).unique().sort().to_list()
        places = {level: place for place, level in enumerate(levels)}
        events = rows["lex_events"].cast(float).to_numpy()
        per_event = RATES_PER / rows["person_years"].to_numpy()
        lower, upper = (
            np.where(np.isnan(events), np.nan, x) for x in count_limits(events, 0.95, "exact")
        )
        columns = {
            "transition": margin.label,
            "column": key,
            "level": [_level_text(level, split.get(key)) for level in rows[key]],
            "person_years": rows["person_years"],
            "events": rows["lex_events"],
            "rate": events * per_event,
            "lower": lower * per_event,
            "upper": upper * per_event,
            "place": [places[level] for level in rows[key]],
            "is_band": rows[key].is_not_null() & (key in split),
        }
        parts.append(pl.DataFrame(columns).cast(_RATE_COLUMNS).fill_nan(None))
    return pl.concat(parts)


def _level_text(level: object, breaks: Sequence[float] | None) -> str:
    if level is None:
        return "(missing)" if breaks is None else "(none)"
    if breaks is None or not isinstance(level, float):
        return str(level).lower() if isinstance(level, bool) else str(level)
    right = breaks[bisect_right(breaks, level)]
    if math.isinf(right):
        return f"{level:g}+"
    return f"<{right:g}" if math.isinf(level) else f"{level:g}–{right:g}"
