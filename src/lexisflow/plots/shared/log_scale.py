"""Logarithmic axes with plain numbers."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

#: A log axis goes this many times beyond the estimates, and takes none to be beyond _LARGEST.
_REACH, _LARGEST = 1e3, 1e30
#: The ticks within a power of ten, from the most to the fewest.
_SERIES = ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))
_MOST_TICKS = 8
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def log_axis(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """Make an axis logarithmic, with plain numbers. Call it after drawing."""
    _keep_near_estimates(axes, which)
    getattr(axes, f"set_{which}scale")("log")
    plain_ticks(getattr(axes, f"{which}axis"))


def plain_ticks(axis: Axis) -> None:
    """Round numbers on a log axis, and no minor ticks, which take much of the time to draw."""
    axis.set_major_locator(_RoundNumbers())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))
    axis.set_minor_locator(NullLocator())


class _RoundNumbers(LogLocator):
    """As many as there is room for. matplotlib's own leave 0.3 to 1.5 with a single number."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        room = self.axis.get_tick_space() * (1.4 if self.axis is self.axis.axes.yaxis else 1)
        low, high = sorted((vmin, vmax))
        return _round_numbers(low, high, max(room, 2)) if 0 < low < high < math.inf else []


@lru_cache(64)
def _round_numbers(low: float, high: float, room: float) -> list[float]:
    """Ticks that are at least one part in `room` of the axis apart."""
    first, last = math.log10(low), math.log10(high)
    if high < 3 * low:
        # Equal steps lie closest at the high end.
        bins = int(room * (1 - low / high) / math.log(high / low))
        even = MaxNLocator(min(max(bins, 2), _MOST_TICKS - 1), steps=[1, 2, 5, 10])
        return [float(x) for x in even.tick_values(low, high) if low <= x <= high]
    powers, gap = range(math.floor(first), math.floor(last) + 1), (last - first) / room
    for series in _SERIES:
        ticks = [x for n in powers for m in series if low <= (x := float(f"{m}e{n}")) <= high]
        if len(ticks) <= _MOST_TICKS and (np.diff(np.log10(ticks)) >= gap).all():
            return ticks
    stride = math.ceil(max(gap, len(powers) / _MOST_TICKS))
    return [10.0**n for n in powers if not n % stride and n >= first]


def _tick_text(value: float) -> str:
    if 1e-4 <= value < 1e7 or not 0 < value < math.inf:
        return f"{value:,.10g}"
    mantissa, power = f"{value:e}".split("e")
    factor = f"{float(mantissa):g} × " * (float(mantissa) != 1)
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def _keep_near_estimates(axes: Axes, which: Literal["x", "y"]) -> None:
    """Cut off limits such as 1e300, which would flatten the estimates and overflow the ticks."""
    if not getattr(axes, f"get_autoscale{which}_on")():
        return
    drawn = [np.asarray(getattr(line, f"get_{which}data")(orig=False)) for line in axes.lines]
    values = np.concatenate([[], *drawn])
    if not len(values := values[np.isfinite(values) & (values > 0)]):
        return
    low = getattr(axes.dataLim, f"minpos{which}")
    high = getattr(axes.dataLim, f"{which}max")
    least, most = within_reach(values)
    if low < least or high > most:
        getattr(axes, f"set_{which}lim")(max(low, least) / 1.5, min(high, most) * 1.5)


def within_reach(estimates: np.ndarray) -> tuple[float, float]:
    """The widest range that a log axis gives to the limits of these positive estimates."""
    kept = estimates.clip(1 / _LARGEST, _LARGEST)
    return float(kept.min()) / _REACH, float(kept.max()) * _REACH
