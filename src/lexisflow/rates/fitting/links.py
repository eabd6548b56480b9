"""Link functions: how a rate or a risk follows from the linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Link:
    """The link, its inverse, and the first two derivatives of the inverse."""

    of: Function
    mean: Function
    slope: Function
    bend: Function
    #: Whether the linear predictor must be positive.
    positive: bool = False

    @property
    def turns(self) -> bool:
        """Whether the mean turns back or jumps where the linear predictor falls below 0."""
        return self.positive and self.mean is not np.positive

    def predicted(self, eta: np.ndarray) -> np.ndarray:
        """The mean, held at its limit where it would turn."""
        return self.mean(np.maximum(eta, 0.0) if self.turns else eta)


def _expit(eta: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -eta))


def _normal_density(eta: np.ndarray) -> np.ndarray:
    return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)


def _special(name: str) -> Function:
    def function(values: np.ndarray) -> np.ndarray:
        from scipy import special

        return getattr(special, name)(values)

    return function


LINKS = {
    "log": Link(np.log, np.exp, np.exp, np.exp),
    "identity": Link(np.positive, np.positive, np.ones_like, np.zeros_like, positive=True),
    "sqrt": Link(np.sqrt, np.square, lambda eta: 2 * eta, lambda eta: 0 * eta + 2, positive=True),
    "inverse": Link(
        np.reciprocal, np.reciprocal, lambda eta: -(eta**-2), lambda eta: 2 * eta**-3, positive=True
    ),
    "logit": Link(
        lambda mean: np.log(mean / (1 - mean)),
        _expit,
        lambda eta: _expit(eta) * _expit(-eta),
        lambda eta: _expit(eta) * _expit(-eta) * (1 - 2 * _expit(eta)),
    ),
    "cloglog": Link(
        lambda mean: np.log(-np.log1p(-mean)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda eta: -np.exp(eta - np.exp(eta)) * np.expm1(eta),
    ),
    "probit": Link(
        _special("ndtri"),
        _special("ndtr"),
        _normal_density,
        lambda eta: -eta * _normal_density(eta),
    ),
}

#: The links of each family, the default first.
FAMILY_LINKS = {
    "poisson": ("log", "identity", "sqrt", "inverse"),
    "binomial": ("logit", "log", "identity", "cloglog", "probit"),
}

#: The class of each link in statsmodels.
STATSMODELS_LINKS = {name: name.title() for name in LINKS} | {
    "inverse": "InversePower",
    "cloglog": "CLogLog",
}
