"""Permutation tests of statistics that are not sums."""

from collections.abc import Iterator
from importlib import import_module as load
from typing import Any, Literal

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row

RESAMPLES = 10**6
IN_NUMPY = {
    "median": lambda x, y, axis: np.median(x, axis) - np.median(y, axis),
    "std": lambda x, y, axis: x.std(axis, ddof=1) - y.std(axis, ddof=1),
}


def monte_carlo(statistic: Literal["median", "std"], size: int) -> list[Line]:
    x, y = normal(2, size)
    for_scipy = 10**7 // size

    def ours() -> Any:
        return mr.permutation_test(x, y, statistic, method="monte_carlo", n_resamples=RESAMPLES, rng=1).pvalue

    def with_scipy() -> Any:
        # Vectorised, in batches that stay in cache, is SciPy's fastest form.
        options = {"vectorized": True, "n_resamples": for_scipy, "batch": 100_000 // size, "rng": 1}
        return load("scipy.stats").permutation_test((x, y), IN_NUMPY[statistic], **options).pvalue

    return race(
        f'`permutation_test`, `"{statistic}"`, 10^6 resamples, {size} + {size}',
        ours,
        Peer("SciPy", with_scipy, close(0, 0.04), for_scipy / RESAMPLES),
        target=30,
    )


@row("43")
def many_large_columns() -> list[Line]:
    x, y = np.exp(normal(100_001, 50, seed=1)), np.exp(normal(100_000, 50, seed=2))
    x[:, :10] *= np.linspace(1.01, 1.06, 10)

    def with_scipy() -> Any:
        return np.log(load("scipy.stats").ttest_ind(x, y, equal_var=False).pvalue)

    def ours() -> Any:
        result = mr.permutation_test(x, y)
        if set(result.method) - {"asymptotic", "saddlepoint"}:
            raise AssertionError(f"some p-values are not from large-sample laws: {set(result.method)}")
        return result.log_pvalue

    return race(
        '`permutation_test`, `"welch"`, 50 log-normal columns of 100,001 + 100,000',
        ours,
        Peer("SciPy's t test", with_scipy, close(0.02, 0.1)),
        target=0.5,
    )


@row("permutation")
def beside_scipy() -> Iterator[Line]:
    for size in (50, 500):
        yield from monte_carlo("median", size)
        yield from monte_carlo("std", size)
