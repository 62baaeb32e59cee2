"""Design-based statistics by their textbook formulas, and small surveys to feed them."""

from typing import NamedTuple

import midrank as mr
import numpy as np
from clustered import indicators


class Survey(NamedTuple):
    values: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray
    sampling_strata: np.ndarray

    def study(self, **changes):
        return mr.Samples(**self._asdict() | changes)

    def rows(self, chosen):
        return Survey(*(column[chosen] for column in self))

    def midranks(self):
        """As shares of the total weight."""
        return wins(self.values, self.values) @ self.weights / self.weights.sum()

    def covariance(self, influences):
        """Of a total, and its degrees of freedom. ``influences`` has a row for each observation."""
        terms, covariance, degrees = self.weights[:, None] * influences, 0, 0
        for stratum in indicators(self.sampling_strata).T.astype(bool):
            totals = indicators(self.clusters[stratum]).T @ terms[stratum]
            covariance = covariance + len(totals) * np.atleast_2d(np.cov(totals.T))
            degrees += len(totals) - 1
        return covariance, degrees

    def regression(self, scores, regressors):
        """The weighted least-squares slopes, their sandwich covariance, and its degrees of freedom."""
        design = np.column_stack([np.ones(len(scores)), regressors])
        bread = np.linalg.inv(design.T * self.weights @ design)
        slopes = bread @ (design.T * self.weights @ scores)
        covariance, degrees = self.covariance((design * (scores - design @ slopes)[:, None] @ bread)[:, 1:])
        return slopes[1:], covariance, degrees - len(covariance)


def wins(x, y):
    """For each pair: 1 where x is the larger, and a half for a tie."""
    return (np.sign(np.subtract.outer(x, y)) + 1) / 2


def survey(seed, n_groups=2, size=90):
    """Tied values. Every other survey has clusters, whose labels start again in each of its three strata."""
    rng = np.random.default_rng(seed)
    groups, strata = rng.permutation(size) % n_groups, np.arange(size) % 3
    clusters = rng.integers(6, size=size) if seed % 2 else np.arange(size)
    values = (rng.normal(size=size) + 0.4 * groups + 0.5 * strata).round(1)
    return Survey(values, groups, rng.lognormal(size=size), clusters, strata)
