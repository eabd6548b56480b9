"""Net survival by its definition: one person and one piece of time after another."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

NEAR = 1e-8
COLUMNS = ["at_risk", "deaths", "expected", "observed", "estimate", "std_error", "lower", "upper"]


@dataclass
class Patient:
    """All times are years since entry."""

    stays: list[tuple[float, float]]
    dies: bool
    #: When the rate or the group may change.
    changes: list[float]
    rate: Callable[[float], float]
    #: A tuple whose last item is the band of the standard, or None for time that is left out.
    group: Callable[[float], tuple | None]


def _sums(patients, edges, is_weighted):
    sums = defaultdict(Counter)
    for each in patients:
        ends = [end for stay in each.stays for end in stay]
        cuts = sorted({0, *(t for t in [*edges, *ends, *each.changes] if 0 < t <= ends[-1])})
        hazard = 0.0
        for left, right in pairwise(cuts):
            if right - left < NEAR or left > edges[-1] - NEAR:
                continue
            middle = (left + right) / 2
            rate, before = each.rate(middle), math.exp(hazard)
            hazard += is_weighted * rate * (right - left)
            after, group = math.exp(hazard), each.group(middle)
            if group is None or middle < edges[0] or not any(a < middle < b for a, b in each.stays):
                continue
            edge = min(edge for edge in edges if edge > middle)
            time = (after - before) / rate if is_weighted and rate else before * (right - left)
            cell = sums[group, edge]
            cell.update(Y=time, E=rate * time, time=right - left, expected=rate * (right - left))
            cell["at_risk"] += right > edge - NEAR
            if each.dies and right > ends[-1] - NEAR:
                cell.update(D=after, V=after**2, deaths=1)
    return sums


def net_survival(patients, times, *, step=1 / 12, is_weighted=True, shares=(1,)):
    """The values of COLUMNS by group and time, with NaN where there is none."""
    steps = (k * step for k in range(int(times[-1] / step) + 1) if k * step > times[0])
    edges = sorted([*times, *(x for x in steps if min(abs(x - t) for t in times) > NEAR)])
    sums, found = _sums(patients, edges, is_weighted), {}
    for group in {group[:-1] for group, _ in sums}:
        totals = defaultdict(Counter)
        for band, share in enumerate(shares):
            so_far = Counter()
            for left, right in pairwise(edges if share else []):
                cell = sums[(*group, band), right]
                part = (right - left) / (cell["Y"] or math.nan)
                so_far.update(
                    excess=part * (cell["D"] - cell["E"]),
                    variance=part**2 * cell["V"],
                    total=(right - left) * cell["deaths"] / (cell["time"] or math.nan),
                    deaths=cell["deaths"],
                    expected=cell["expected"],
                )
                estimate = share * math.exp(-so_far["excess"])
                totals[right].update(
                    at_risk=cell["at_risk"],
                    deaths=so_far["deaths"],
                    expected=so_far["expected"],
                    observed=share * math.exp(-so_far["total"]),
                    estimate=estimate,
                    variance=estimate**2 * so_far["variance"],
                )
        for time in times[1:]:
            row = totals[time]
            error, estimate = math.sqrt(row["variance"]), row["estimate"]
            reach = math.exp(NormalDist().inv_cdf(0.975) * error / estimate)
            limits = [error, estimate / reach, estimate * reach]
            found[*group, time] = [*(row[name] for name in COLUMNS[:5]), *limits]
    return found


def by_key(table, by):
    """A table of results in the form that `net_survival` gives."""
    rows = table.with_columns(table[x].cast(float).fill_null(math.nan) for x in COLUMNS)
    return {
        tuple(row[x] for x in (*by, "time")): [row[x] for x in COLUMNS] for row in rows.to_dicts()
    }
