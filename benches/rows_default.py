"""The default call where the limit law is wrong. A row counts only if its p-values are right."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from .data import mostly_zeros, single_cells
from .harness import Line, Peer, normal, race, row, seconds_text

REPEATS, SEEDS = 60, 8


def checked(test: "partial[Any]") -> Callable[..., Any]:
    """``test``, once 9 in 10 of its p-values above 1e-50 have been found within the allowed error.

    The reference is resampling, with a seed of its own. The accuracy rows have independent ones.
    """
    found = np.atleast_1d(test().log_pvalue)
    kept = np.flatnonzero(found > np.log(1e-50))[:200]
    samples = [each[:, kept] if np.ndim(each) == 2 else each for each in test.args]
    reference = test.func(*samples, method="adaptive", rng=1, tolerance=0.15)
    truth, noise = np.atleast_1d(reference.log_pvalue, reference.log_pvalue_error)
    if np.mean(np.abs(found[kept] - truth) <= 0.1 * np.maximum(1, -truth / 10) + 2 * noise) < 0.9:
        raise AssertionError(f"the default gives {found[kept]}, and resampling {truth}")
    return test


def time_and_variance(estimate: Callable[[int], float]) -> tuple[float, float]:
    """Seconds times the variance of the estimates, and their mean."""
    start = time.perf_counter()
    estimates = [estimate(seed) for seed in range(REPEATS)]
    seconds = (time.perf_counter() - start) / REPEATS
    return seconds * float(np.var(estimates, ddof=1)), float(np.mean(estimates))


@row("21")
def splitting() -> Iterator[Line]:
    work = "Smirnov, adaptive, 200 + 200, p near 1e-11: time times the variance of ln p"
    size, steps = 200, 70
    x = np.arange(size, dtype=float)
    test = partial(mr.smirnov_test, x, x + steps - 0.5)
    ours, mean = time_and_variance(lambda seed: test(method="adaptive", rng=seed, tolerance=0.2).log_pvalue)
    if abs(mean - test(method="exact").log_pvalue) > 0.1:
        raise AssertionError(f"{work}: ln p is {mean} on average")
    try:
        estimator, smirnov = load("hamstest").Estimator, load("hamstest.permutation_tests.kstest").KSTest
    except ImportError:
        yield Line(work, seconds_text(ours), "hamstest", "missing", None, 200)
        return
    # Its runs take seconds, so its variance is the one that it states.
    start = time.perf_counter()
    _, error = estimator(smirnov(size, size), sample_size=101, seed=0).estimate(steps * size)
    theirs = (time.perf_counter() - start) * error**2
    yield Line(work, seconds_text(ours), "hamstest", seconds_text(theirs), theirs / ours, 200)


def kruskal_wallis(work: str, samples: list[Any], target: float, check: Any = checked) -> list[Line]:
    ours = check(partial(mr.kruskal_wallis_test, *samples))
    peer = Peer("SciPy", lambda: stats.kruskal(*samples).statistic)
    return race(f"Kruskal-Wallis, {work}", lambda: ours().statistic, peer, target=target)


@row("22")
def strong_effect() -> list[Line]:
    """The route that `auto` takes depends on the data, so the time is the total over several seeds."""
    studies = [normal(3, 50, seed=seed) + np.array([[0], [0.85], [1.7]]) for seed in range(SEEDS)]
    tests = [checked(partial(mr.kruskal_wallis_test, *samples)) for samples in studies]

    def with_numpy(samples: Any) -> float:
        ranks = np.tile(stats.rankdata(samples, axis=None), (10_000, 1))
        ranks[1:] = np.random.default_rng(0).permuted(ranks[1:], axis=1)
        squares = np.square(ranks.reshape(-1, 3, 50).sum(2)).sum(1)
        return float(np.mean(squares >= squares[0]))

    peer = Peer("NumPy, 9,999 permutations", lambda: [with_numpy(samples) for samples in studies], None)
    work = f"Kruskal-Wallis, three of 50, p near 1e-12, {SEEDS} studies"
    return race(work, lambda: [test() for test in tests], peer, target=5)


@row("42")
def unequal_spreads() -> list[Line]:
    x, y = normal(2, 30, 500)
    ours = checked(partial(mr.brunner_munzel_test, x, y))
    peer = Peer("SciPy's approximation", lambda: np.abs(stats.brunnermunzel(x, y).statistic))
    work = "Brunner-Munzel, 500 columns of 30 + 30"
    return race(work, lambda: np.abs(ours().statistic), peer, target=0.25)


@row("23")
def many_medians() -> list[Line]:
    x, y = normal(2, 30, 2000)
    ours = checked(partial(mr.permutation_test, x, y, "median"))

    def difference(x: Any, y: Any, axis: int) -> Any:
        return np.median(x, axis=axis) - np.median(y, axis=axis)

    peer = Peer(
        "SciPy", lambda: stats.permutation_test((x[:, :20], y[:, :20]), difference, rng=0), None, 0.01
    )
    return race("Medians, 2,000 columns of 30 + 30", ours, peer, target=200)


@row("24")
def large_and_mostly_zero() -> list[Line]:
    samples = [mostly_zeros(share, 10**5, seed=seed) for seed, share in enumerate([0.05, 0.05, 0.06])]
    return kruskal_wallis("three of 10^5, 5% to 6% not zero", samples, 1)


@row("25")
def one_small_group() -> list[Line]:
    samples = [np.linspace(0.4, 2.1, 8), *normal(2, 10**5)]
    # So few of so many are as good as independent draws, and the large samples add a normal square.
    rng, result = np.random.default_rng(0), mr.kruskal_wallis_test(*samples)
    of_small = 12 * 8 * (rng.random((10**6, 8)).mean(axis=1) - 0.5) ** 2
    truth = np.mean(of_small + rng.normal(size=10**6) ** 2 >= result.statistic)
    if abs(result.log_pvalue - np.log(truth)) > 0.1:
        raise AssertionError(f"the default gives {result.pvalue}, and simulation {truth}")
    return kruskal_wallis(f"8 + 10^5 + 10^5, p = {result.pvalue:.0e}", samples, 1, lambda test: test)


@row("26")
def genes_across_types() -> list[Line]:
    matrix, types = single_cells()
    genes = matrix[:, :20].toarray().astype(float)
    return kruskal_wallis(
        "20 genes, 20,000 cells of 20 types", [genes[types == kind] for kind in range(20)], 0.5
    )


@row("27")
def kendall_on_zeros() -> list[Line]:
    x, y = mostly_zeros(0.2, 2, 500, 100)
    ours = checked(partial(mr.kendall_test, x, y))
    peer = Peer("SciPy", lambda: stats.kendalltau(x, y, axis=0).statistic)
    return race("Kendall, 100 columns of 500, 20% not zero", lambda: ours().statistic, peer, target=1)
