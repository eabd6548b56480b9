"""Newton's method for the likelihoods of this package."""

from collections.abc import Callable, Sequence

import numpy as np

from lexisflow.core.errors import EstimationError

#: From parameters to the log-likelihood, the score and the observed information.
Likelihood = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]

_MOST_STEPS = 60
_MOST_HALVINGS = 45
#: With parameters of order 1, a larger variance means that the likelihood is flat.
_LARGEST_VARIANCE = 1e8


def maximise(likelihood: Likelihood, start: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The maximum, and the log-likelihood and information there. Outside its domain it is -inf."""
    values = start
    with np.errstate(all="ignore"):
        height, score, information = likelihood(values)
        for _ in range(_MOST_STEPS):
            step = inverse(information) @ score
            is_last = score @ step < 1e-12
            for _ in range(_MOST_HALVINGS):
                trial = likelihood(values + step)
                if np.isfinite(trial[2]).all() and trial[0] >= height - 1e-11 * (1 + abs(height)):
                    break
                step = step / 2
            else:
                break
            values, (height, score, information) = values + step, trial
            if is_last:
                return values, float(height), information
    raise EstimationError("The fit did not converge. Use fewer terms, or merge small groups.")


def inverse(information: np.ndarray) -> np.ndarray:
    """The inverse, made positive definite so that a step always goes uphill."""
    curvatures, axes = np.linalg.eigh(information)
    return (axes / abs(curvatures).clip(1e-14)) @ axes.T


def finite_covariance(information: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The inverse of the information, or an error that names what the data do not determine."""
    covariance = inverse(information)
    if covariance.diagonal().max() > _LARGEST_VARIANCE:
        raise EstimationError(
            f"'{names[int(covariance.diagonal().argmax())]}' has no finite estimate: a group has "
            "no events or only events, or the data cannot tell it from another term. Merge or "
            "remove it."
        )
    return covariance
