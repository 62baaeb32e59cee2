"""The least difference of mean ranks that Nemenyi's test tells apart."""

import math
from statistics import NormalDist

import numpy as np

from .._hypotheses.pairwise_comparison import PairwiseComparison


def critical_distance(result: PairwiseComparison, alpha: float) -> float | None:
    """None unless all pairs were held to one distance."""
    count, distances = len(result.groups), np.abs(np.asarray(result.statistic))
    is_of_all_pairs = len(distances) == math.comb(count, 2) and result.alternative == "two-sided"
    has_errors = np.isfinite(distances).all() and distances.any()
    if not ("Nemenyi" in result.test and result.adjust == "max_t" and is_of_all_pairs and has_errors):
        return None
    error = distances.max() / np.abs(np.asarray(result.z)).max()
    # The permutation law may decide a close pair otherwise than its limit does.
    are_apart = np.asarray(result.adjusted_pvalue) <= alpha
    least, most = distances[~are_apart].max(initial=0), distances[are_apart].min(initial=math.inf)
    return float(np.clip(error * _range_quantile(count, 1 - alpha) / math.sqrt(2), least, most))


def _range_quantile(count: int, level: float) -> float:
    """Of the range of so many standard normal values, to about 1e-4."""
    step, half = 0.02, 500
    grid = step * np.arange(-half, 2 * half)
    below = np.vectorize(NormalDist().cdf)(grid)
    within = np.lib.stride_tricks.sliding_window_view(below, half)[: 2 * half] - below[: 2 * half, None]
    density = np.exp(-0.5 * grid[: 2 * half] ** 2) / math.sqrt(math.tau)
    return float(np.interp(level, count * step * density @ within ** (count - 1), step * np.arange(half)))
