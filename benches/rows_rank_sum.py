"""The rank-sum test: resampled, exact and asymptotic."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, median_seconds, normal, race, row, seconds_text, slowdown
from .r import in_r

RESAMPLES = 10**6
DESIGNS = [(10, 10), (200, 200), (300, 700), (100, 900), (10, 990), (5000, 5000), (10_000, 10_000)]


def coin(x: Any, y: Any, distribution: str) -> Callable[[], Any]:
    test = f"pvalue(wilcox_test(value ~ factor(sample), distribution = {distribution}))"
    return in_r("coin", test, value=np.r_[x, y], sample=np.repeat([1, 2], [len(x), len(y)]))


def resampled(x: Any, y: Any, resamples: int = RESAMPLES, workers: int | None = None) -> Any:
    return mr.rank_sum_test(x, y, method="monte_carlo", n_resamples=resamples, rng=1, workers=workers).pvalue


def monte_carlo(size: int, coin_target: float, scipy_target: float) -> list[Line]:
    x, y = normal(2, size)
    ranks = mr.rank(np.r_[x, y]).reshape(2, size)
    for_coin, for_scipy = 10**8 // size, 10**7 // size

    def with_scipy() -> Any:
        test = load("scipy.stats").permutation_test
        return test(ranks, lambda a, _, axis: a.sum(axis), n_resamples=for_scipy, batch=500, rng=1).pvalue

    cores = os.cpu_count()
    with_coin = coin(x, y, f"approximate({for_coin}, parallel = 'multicore', ncpus = {cores})")
    return race(
        f"`rank_sum_test`, 10^6 resamples, {size} + {size}",
        partial(resampled, x, y),
        Peer("coin", with_coin, close(0, 0.01), for_coin / RESAMPLES, coin_target),
        Peer("SciPy", with_scipy, close(0, 0.04), for_scipy / RESAMPLES, scipy_target),
    )


row("7")(lambda: monte_carlo(500, 110, 800))
row("8")(lambda: monte_carlo(50, 40, 500))


@row("9")
def two_threads() -> Iterator[Line]:
    x, y = normal(2, 500)
    loop = "import sys\nfor line in sys.stdin:\n    print(sum(i * i for i in range(2_000_000)), flush=True)"
    loops: list[Any] = [
        subprocess.Popen(
            [sys.executable, "-c", loop], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        for _ in range(2)
    ]

    def spin(count: int) -> None:
        for process in loops[:count]:
            print(file=process.stdin, flush=True)
        for process in loops[:count]:
            process.stdout.readline()

    time.sleep(0.2)
    runs = [
        partial(resampled, x, y, workers=1),
        partial(resampled, x, y, workers=2),
        partial(spin, 1),
        partial(spin, 2),
    ]
    one, two, one_loop, two_loops = median_seconds([*runs])
    for process in loops:
        process.communicate()
    gain, best = one / two, 2 * one_loop / two_loops
    yield Line(
        "row 7, two threads against one", f"{gain:.2f}x", "two busy loops", f"{best:.2f}x", gain / best, 0.9
    )


def rounded(size: int, distinct: int) -> Any:
    """Two samples of rounded normal values, a little apart, with about this many distinct ones."""
    values = normal(2, size) + np.array([[2 / np.sqrt(size)], [0]])
    return np.round((values - values.min()) / np.ptp(values) * (distinct - 1))


def exact(x: Any, y: Any) -> Any:
    return mr.rank_sum_test(x, y, method="exact").pvalue


@row("10")
def exact_with_ties() -> Iterator[Line]:
    x, y = rounded(200, 76)
    work = f"`rank_sum_test`, exact, 200 + 200, {len(np.union1d(x, y))} distinct"
    yield from race(work, partial(exact, x, y), Peer("coin", coin(x, y, "'exact'")), target=500)


@row("11")
def exact_and_large() -> Iterator[Line]:
    x, y = rounded(200, 76)
    large = [rounded(10_000, distinct) for distinct in (755, 5)]
    with_coin = coin(x, y, "'exact'")
    try:
        with_coin()
    except ImportError:
        yield Line("`rank_sum_test`, exact, 10,000 + 10,000", "", "coin, on 200 + 200", "missing", None, 150)
        return
    pace, *times = median_seconds([with_coin, *(partial(exact, *samples) for samples in large)])
    for samples, seconds in zip(large, times, strict=True):
        # No peer finishes, so the check is against the normal law, which is close this near the mean.
        assert close(0.02)(exact(*samples), mr.rank_sum_test(*samples, method="asymptotic").pvalue)
        work = f"`rank_sum_test`, exact, 10,000 + 10,000, {len(np.unique(samples))} distinct"
        yield Line(work, seconds_text(seconds), "coin, on 200 + 200", seconds_text(pace), pace / seconds, 150)


@row("12")
def asymptotic_and_large() -> Iterator[Line]:
    x, y = normal(2, 10**6)
    yield from race(
        "`rank_sum_test`, asymptotic, 10^6 + 10^6",
        lambda: mr.rank_sum_test(x, y, method="asymptotic").pvalue,
        Peer("SciPy", lambda: load("scipy.stats").mannwhitneyu(x, y, False, method="asymptotic").pvalue),
        target=14,
    )
    small, large = (partial(mr.rank_sum_test, *normal(2, n), method="asymptotic") for n in (10**6, 10**7))
    yield slowdown("the same, 10^7 + 10^7", large, "10^6 + 10^6", small, 15)


@row("16")
def many_columns() -> Iterator[Line]:
    x, y = normal(2, 500, 10_000)
    yield from race(
        "`rank_sum_test`, asymptotic, 10,000 columns of 500 + 500",
        lambda: mr.rank_sum_test(x, y, method="asymptotic", continuity=True).pvalue,
        Peer("numba-mwu", lambda: load("numba_mwu").mannwhitneyu_columns(x, y).pvalue),
        target=13,
    )


@row("designs")
def other_designs() -> Iterator[Line]:
    """Resampling has no cliff between the rows."""
    pace = partial(resampled, *normal(2, 500))
    designs = {f"{n:,} + {m:,}": (normal(n), normal(m, seed=1)) for n, m in DESIGNS}
    designs["500 + 500, 5 distinct"] = rounded(500, 5)
    designs["500 + 500, 60 distinct"] = rounded(500, 64)
    for name, samples in designs.items():
        yield slowdown(f"10^6 resamples, {name}", partial(resampled, *samples), "row 7", pace)
