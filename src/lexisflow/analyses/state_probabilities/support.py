"""How many persons in effect determine each point of the curves, for disclosure control."""

from collections.abc import Iterable, Sequence

import numpy as np

from lexisflow.analyses.shared.in_effect import in_effect, weight_sums
from lexisflow.core.instants import reached
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.curves import Curve
from lexisflow.rates.transitions import Episodes


def movers_in_effect(
    curves: Sequence[Curve], blocks: Iterable[Sequence[Episodes]], times: np.ndarray
) -> np.ndarray:
    """For each curve, time and state in turn. It is NaN until anyone moves.

    A move weighs as much as the probability that it shifts, which is much if the person's weight is
    large or few are at risk. One early move rescales all later ones, so other states' count too.
    """
    states = len(curves[0].affected)
    at_risk = [x.changes.at_moves(x.times[1:], states, x.changes.weight) for x in curves]
    sums = np.zeros((len(curves), 2, states + 1, len(times)))
    for block in blocks:
        for own, curve, present, records in zip(sums, curves, at_risk, block, strict=True):
            moves = records.where(records.entered >= 0)
            before = (reached(curve.times[1:], moves.stop) - 1, moves.state)
            shift = curve.estimate[before] * moves.weight / present[before].clip(moves.weight)
            place = times.searchsorted(moves.stop - TOLERANCE)
            columns = (shift, moves.cluster, place, moves.copies)
            shift, cluster, place, copies = (np.tile(x, 3) for x in columns)
            state = np.concatenate([moves.state, moves.entered, np.full(len(moves.state), states)])
            own += weight_sums(shift, cluster, state, (states + 1, len(times)), place, copies)
    found = []
    for own, curve in zip(map(in_effect, sums), curves, strict=True):
        found.append(np.fmin(np.fmin(own[:-1], own[-1]), _at_start(curve)).T.ravel())
    return np.concatenate(found)


def _at_start(curve: Curve) -> float:
    """The persons whose states give the first probabilities, if they are not all in one."""
    if curve.estimate[0].max() == 1:
        return np.nan
    changes = curve.changes
    return float(
        changes.count[changes.begins & (changes.time <= changes.time.min() + TOLERANCE)].sum()
    )
