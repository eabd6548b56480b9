"""The Poisson and binomial likelihoods of rows of events."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lexisflow.rates.fitting.links import FAMILY_LINKS, LINKS

Family = Literal["poisson", "binomial"]


@dataclass(frozen=True)
class Likelihood:
    """The events of each row, and how they depend on its linear predictor."""

    events: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    family: Family
    link: str

    def where(self, rows: np.ndarray) -> "Likelihood":
        return replace(
            self, events=self.events[rows], size=self.size[rows], offset=self.offset[rows]
        )

    def deviance(self, eta: np.ndarray) -> float:
        """The deviance, which is infinite if a rate or risk is impossible."""
        link = LINKS[self.link]
        mean = link.mean(eta)
        if (link.positive and eta.min() <= 0) or (self.family == "binomial" and mean.max() > 1):
            return np.inf
        fitted = self.size * mean
        total = divergence(self.events, fitted)
        if self.family == "binomial":
            total += divergence(self.size - self.events, self.size - fitted)
        return 2 * total if np.isfinite(total) else np.inf

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's score, and its expected and observed information."""
        link = LINKS[self.link]
        mean = link.mean(eta)
        residual = self.events - self.size * mean
        if self.link == FAMILY_LINKS[self.family][0]:
            expected = self.size * (mean if self.family == "poisson" else link.slope(eta))
            return residual, expected, expected
        binomial = self.family == "binomial"
        variance = (mean * (1 - mean) if binomial else mean).clip(1e-300)
        ratio = link.slope(eta) / variance
        expected = self.size * ratio**2 * variance
        change = link.bend(eta) / variance - ratio**2 * (1 - 2 * mean if binomial else 1)
        return residual * ratio, expected, expected - residual * change

    def pull(self) -> np.ndarray:
        """-1 or 1 for the rows that fit best at an infinite linear predictor of that sign."""
        pull = np.zeros(len(self.events))
        if not LINKS[self.link].positive:
            pull[self.events == 0] = -1
        if self.link in ("logit", "cloglog", "probit"):
            pull[self.events == self.size] = 1
        return pull


def divergence(observed: np.ndarray, fitted: np.ndarray) -> float:
    """Half the Poisson deviance."""
    some = observed > 0
    logs = observed[some] @ np.log(observed[some] / fitted[some])
    return float(logs + (fitted - observed).sum())


def saturated_log_likelihood(events: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The Poisson log-likelihood of a model that fits every row exactly."""
    some = events > 0
    values, which = np.unique(events[some], return_inverse=True)
    repeats = np.bincount(which, None if weights is None else weights[some])
    return float(repeats @ [d * math.log(d) - d - math.lgamma(d + 1) for d in values.tolist()])
