"""The reach of the exact methods, which ``docs/limits.md`` tabulates from this list."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import midrank as mr
import numpy as np

from .harness import Line, row, seconds_text

Call: TypeAlias = Callable[[np.random.Generator], Any]
# Data that are drawn at random differ in their cost, so each size is tried on several draws.
DRAWS, SECONDS_OF_DRAWS = 8, 2.0


def on(test: Callable[..., Any], *sizes: int, values: int = 0, decimals: int = 15) -> Call:
    """Normal samples, or samples of so many ``values``."""

    def draw(rng: np.random.Generator, size: int) -> Any:
        return rng.integers(values, size=size) if values else rng.normal(size=size).round(decimals)

    return lambda rng: test(*(draw(rng, size) for size in sizes), method="exact")


def in_strata(test: Callable[..., Any], count: int, least: int, most: int, groups: int = 2) -> Call:
    def call(rng: np.random.Generator) -> Any:
        strata = np.repeat(np.arange(count), rng.integers(least, most + 1, count))
        values, rows = rng.normal(size=len(strata)), np.arange(len(strata))
        if test in (mr.spearman_test, mr.kendall_test):
            return test(values, rows, strata=strata, method="exact")
        return test(mr.Samples(values, rows % groups, strata=strata), method="exact")

    return call


def permuted(statistic: Any, paired: bool = False) -> Callable[..., Any]:
    return partial(mr.permutation_test, statistic=statistic, paired=paired)


def gap(x: Any, y: Any, axis: int) -> Any:
    return x.mean(axis) - y.mean(axis)


def chatterjee_and_cut(x: Any, y: Any, method: Any) -> Any:
    return mr.chatterjee_test(x, y, method=method), mr.cutpoint_test(x, y, method=method)


def law(test: Any, *sizes: Any) -> Call:
    return lambda _: mr.null_distribution(test, sizes=sizes)


NORMAL, KRUSKAL = partial(mr.score_test, scores="van_der_waerden"), mr.kruskal_wallis_test
# What is computed, what is allowed, and what is refused.
LIMITS: list[tuple[str, dict[str, Call], dict[str, Call]]] = [
    (
        "Mid-ranks, with any ties",
        {
            "10,000 + 10,000": on(mr.rank_sum_test, 10_000, 10_000, decimals=2),
            "300 + 60,000": on(mr.rank_sum_test, 300, 60_000),
        },
        {},
    ),
    ("Signed ranks, with any ties", {"10,000 pairs": on(mr.signed_rank_test, 10_000, decimals=2)}, {}),
    (
        "Normal, Savage, permuted log-rank and like scores",
        {"23 + 23": on(NORMAL, 23, 23), "5 + 200": on(NORMAL, 5, 200), "3 + 5,000": on(NORMAL, 3, 5000)},
        {"28 + 28": on(NORMAL, 28, 28)},
    ),
    (
        "The same with ties",
        {
            "100 + 100 with 10 values": on(NORMAL, 100, 100, values=10),
            "1,000 + 1,000 with 5": on(NORMAL, 1000, 1000, values=5),
        },
        {"2,000 + 2,000 with 50": on(NORMAL, 2000, 2000, values=50)},
    ),
    (
        "Means of values with a standard deviation of 1",
        {
            "5,000 + 5,000 to 3 decimals": on(permuted("mean"), 5000, 5000, decimals=3),
            "100 + 100 to 4": on(permuted("mean"), 100, 100, decimals=4),
        },
        {"30 + 30 to 9": on(permuted("mean"), 30, 30, decimals=9)},
    ),
    (
        "Van Elteren, strata of few sizes",
        {
            "5,000 pairs": in_strata(mr.rank_sum_test, 5000, 2, 2),
            "1,000 strata of 2 to 6": in_strata(mr.rank_sum_test, 1000, 2, 6),
            "20 of 100": in_strata(mr.rank_sum_test, 20, 100, 100),
        },
        {},
    ),
    (
        "The same, strata of unrelated sizes",
        {"6 strata of 5 to 30": in_strata(mr.rank_sum_test, 6, 5, 30)},
        {"30 strata of 5 to 30": in_strata(mr.rank_sum_test, 30, 5, 30)},
    ),
    ("Smirnov, with any ties", {"100,000 + 90,001": on(mr.smirnov_test, 100_000, 90_001)}, {}),
    (
        "Medians",
        {"200 + 200": on(permuted("median"), 200, 200), "5,001 + 5,001": on(permuted("median"), 5001, 5001)},
        {"5,000 + 5,000": on(permuted("median"), 5000, 5000)},
    ),
    (
        "Interquartile ranges",
        {"24 + 24": on(permuted("iqr"), 24, 24)},
        {"60 + 60": on(permuted("iqr"), 60, 60)},
    ),
    (
        "Standard deviations; Welch's t with unequal sizes",
        {"14 + 14": on(permuted("std"), 14, 14)},
        {"17 + 17": on(permuted("std"), 17, 17)},
    ),
    (
        "A function",
        {"12 + 12": on(permuted(gap), 12, 12), "21 pairs": on(permuted(gap, True), 21, 21)},
        {"15 + 15": on(permuted(gap), 15, 15)},
    ),
    (
        "Kruskal-Wallis, with any ties",
        {
            "three samples of 20": on(KRUSKAL, 20, 20, 20, values=60),
            "four of 5": on(KRUSKAL, 5, 5, 5, 5),
            "three of 1,000 with two values": on(KRUSKAL, 1000, 1000, 1000, values=2),
        },
        {"three of 50": on(KRUSKAL, 50, 50, 50)},
    ),
    (
        "The same within strata",
        {
            "12 strata of 6": in_strata(KRUSKAL, 12, 6, 6, 3),
        },
        {"5 strata of 200": in_strata(KRUSKAL, 5, 200, 200, 3)},
    ),
    (
        "Friedman, with any ties",
        {
            "200 blocks of 3": on(mr.friedman_test, *[200] * 3, values=5),
            "50 of 4": on(mr.friedman_test, *[50] * 4, values=5),
            "15 of 5": on(mr.friedman_test, *[15] * 5, values=6),
        },
        {"12 of 7": on(mr.friedman_test, *[12] * 7)},
    ),
    (
        "Quade",
        {"50 blocks of 3": on(mr.quade_test, *[50] * 3), "12 of 4": on(mr.quade_test, *[12] * 4)},
        {"12 of 6": on(mr.quade_test, *[12] * 6)},
    ),
    (
        "Page",
        {
            "5,000 blocks of 5": on(mr.page_test, *[5000] * 5, values=9),
            "100 of 12": on(mr.page_test, *[100] * 12),
        },
        {"5 of 30": on(mr.page_test, *[5] * 30)},
    ),
    (
        "Jonckheere, with any ties",
        {
            "three samples of 40": on(mr.jonckheere_test, 40, 40, 40, values=30),
            "without ties, three of 1,000": on(mr.jonckheere_test, 1000, 1000, 1000),
        },
        {"five of 100": on(mr.jonckheere_test, *[100] * 5, values=30)},
    ),
    (
        "Trend in ranks",
        {"three samples of 40": on(mr.trend_test, 40, 40, 40, values=30)},
        {"five of 100": on(mr.trend_test, *[100] * 5)},
    ),
    (
        "Brunner-Munzel",
        {
            "22 + 22": on(mr.brunner_munzel_test, 22, 22),
            "200 + 200 with 5 values": on(mr.brunner_munzel_test, 200, 200, values=5),
        },
        {"30 + 30": on(mr.brunner_munzel_test, 30, 30)},
    ),
    (
        "Anderson-Darling",
        {
            "22 + 22": on(mr.anderson_darling_test, 22, 22),
            "three samples of 9": on(mr.anderson_darling_test, 9, 9, 9),
        },
        {"30 + 30": on(mr.anderson_darling_test, 30, 30)},
    ),
    (
        "Van der Waerden, several samples",
        {"three samples of 6": on(mr.van_der_waerden_test, 6, 6, 6)},
        {"three of 12": on(mr.van_der_waerden_test, 12, 12, 12)},
    ),
    (
        "Spearman",
        {
            "17 pairs": on(mr.spearman_test, 17, 17),
            "50 strata of 10": in_strata(mr.spearman_test, 50, 10, 10),
        },
        {"20 pairs": on(mr.spearman_test, 20, 20)},
    ),
    (
        "Kendall, if a variable has no ties",
        {
            "5,000 pairs": on(mr.kendall_test, 5000, 5000),
            "12 strata of 100": in_strata(mr.kendall_test, 12, 100, 100),
        },
        {"20,000 pairs": on(mr.kendall_test, 20_000, 20_000)},
    ),
    (
        "Hoeffding",
        {"14 pairs": on(mr.hoeffding_test, 14, 14)},
        {"100 pairs": on(mr.hoeffding_test, 100, 100)},
    ),
    (
        "Chatterjee; the best cut",
        {"11 pairs": on(chatterjee_and_cut, 11, 11)},
        {"14 pairs": on(chatterjee_and_cut, 14, 14)},
    ),
    (
        "`null_distribution`, rank sum",
        {"300 + 300": law("rank_sum", 300, 300), "without ties, 8 + 10^6": law("rank_sum", 8, 10**6)},
        {"10^6 + 10^6": law("rank_sum", 10**6, 10**6)},
    ),
    (
        "The same, Smirnov",
        {"200 + 201": law("smirnov", 200, 201)},
        {"5,000 + 5,001": law("smirnov", 5000, 5001)},
    ),
]


def table() -> str:
    return "".join(
        f"| {what} | {'; '.join(allowed)} | {'; '.join(refused)} |\n" for what, allowed, refused in LIMITS
    )


def longest_time(what: str, call: Call, is_allowed: bool) -> float:
    times: list[float] = []
    while len(times) < DRAWS and sum(times) < SECONDS_OF_DRAWS:
        start, was_allowed = time.perf_counter(), True
        try:
            call(np.random.default_rng(len(times)))
        except mr.TooLargeError:
            was_allowed = False
        if was_allowed != is_allowed:
            raise AssertionError(
                f"{what} was {'allowed' if was_allowed else 'refused'}: correct docs/limits.md"
            )
        times.append(time.perf_counter() - start)
    return max(times)


@row("limits")
def exact_limits() -> Iterator[Line]:
    for kind, side, most in [("allowed", 0, 60), ("refused", 1, 10)]:
        sizes = {f"{what}: {size}": call for what, *sides in LIMITS for size, call in sides[side].items()}
        seconds, what = max((longest_time(what, call, side == 0), what) for what, call in sizes.items())
        work = f"The slowest of {len(sizes)} sizes that are {kind}. {what}"
        yield Line(work, seconds_text(seconds), "the limit", f"{most} s", seconds / most, 1, is_ceiling=True)
