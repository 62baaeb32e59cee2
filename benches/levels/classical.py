"""The classical tests and intervals, on few, tied and skewed values, beside SciPy's defaults."""

from collections.abc import Callable
from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from . import AT_MOST_LEVEL, COVERAGE, LEVEL, Limits, Rates, covers, power, rejects, scenario

RUNS = 2000
# Small p-values take the longest, and a power needs fewer digits.
RUNS_WITH_AN_EFFECT = 150
# Intervals that invert an exact test cover at least as often as they say, and with few values more often.
AT_LEAST = Limits("coverage", 0.935, 0.995)


def one_by_one(test: Callable[..., Any]) -> Callable[..., Any]:
    """For those of SciPy's tests that take one slice at a time."""
    return lambda *samples: [test(*each).pvalue for each in zip(*(own.T for own in samples), strict=True)]


def at_once(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *samples: test(*samples).pvalue


SCIPYS = {
    "rank_sum_test": at_once(stats.mannwhitneyu),
    "brunner_munzel_test": at_once(stats.brunnermunzel),
    "smirnov_test": at_once(stats.ks_2samp),
    "kruskal_wallis_test": at_once(stats.kruskal),
    "anderson_darling_test": one_by_one(lambda *each: stats.anderson_ksamp(each)),
    "ansari_bradley_test": at_once(stats.ansari),
    "signed_rank_test": at_once(stats.wilcoxon),
    "friedman_test": at_once(stats.friedmanchisquare),
    "spearman_test": one_by_one(stats.spearmanr),
    "kendall_test": one_by_one(stats.kendalltau),
}


def rates(test: str, *samples: Any) -> Rates:
    ours = rejects(getattr(mr, test)(*samples).pvalue)
    return (ours, rejects(SCIPYS[test](*samples))) if test in SCIPYS else ours


def runs(effect: float) -> int:
    return RUNS_WITH_AN_EFFECT if effect else RUNS


def rated(latent: Any) -> Any:
    """On a seven-point scale, with most values near its foot."""
    return np.digitize(latent, [-0.5, 0.1, 0.6, 1.1, 1.6, 2.1])


def groups(rng: np.random.Generator, test: str, sizes: tuple[int, ...], effect: float) -> Rates:
    """The last group lies ``effect`` above the first."""
    means, count = np.linspace(0, effect, len(sizes)), runs(effect)
    return rates(
        test, *(rated(rng.normal(mean, 1, (n, count))) for mean, n in zip(means, sizes, strict=True))
    )


def blocks(rng: np.random.Generator, test: str, shape: tuple[int, int], effect: float) -> Rates:
    count, treatments = shape
    latent = rng.normal(0, 0.7, (count, runs(effect))) + rng.normal(0, 0.7, (treatments, count, runs(effect)))
    return rates(test, *rated(latent + np.linspace(0, effect, treatments)[:, None, None]))


def variables(rng: np.random.Generator, test: str, count: int, effect: float) -> Rates:
    x, noise = rng.normal(size=(2, count, runs(effect)))
    return rates(test, rated(x), rated((effect * x + noise) / np.hypot(1, effect)))


def spreads(rng: np.random.Generator, test: str, sizes: tuple[int, int], effect: float) -> Rates:
    x, y = (rng.normal(size=(n, runs(effect))) for n in sizes)
    return rates(test, np.round(3 * (1 + effect) * x), np.round(3 * y))


_TWO = "rank_sum score brunner_munzel smirnov median"
_SEVERAL = "kruskal_wallis van_der_waerden anderson_darling jonckheere trend"
# A simulation, its tests, their design in numbers and in words, and an effect that they should find.
_FAMILIES: list[tuple[Callable[..., Rates], str, Any, str, float]] = [
    (groups, _TWO, (12, 30), "12 + 30 ratings", 1.2),
    (groups, _SEVERAL, (8, 15, 25), "8 + 15 + 25 ratings", 1.3),
    (blocks, "signed_rank sign", (25, 2), "25 pairs of ratings", 0.8),
    (blocks, "friedman quade page", (12, 4), "12 blocks of 4 ratings", 1.0),
    (variables, "spearman kendall hoeffding", 30, "30 rows of two ratings", 0.75),
    (spreads, "ansari_bradley siegel_tukey", (20, 40), "20 + 40 rounded values", 1.8),
]
for simulation, tests, design, data, effect in _FAMILIES:
    for name in tests.split():
        test, is_quick = f"{name}_test", name == "rank_sum"
        # These statistics take too few values to use all of the level.
        limits = AT_MOST_LEVEL if name in ("smirnov", "median", "sign") else LEVEL
        scenario(test, data, limits, test, design, 0, quick=is_quick)(simulation)
        scenario(test, f"{data}, with an effect", power(0.6), test, design, effect, quick=is_quick)(
            simulation
        )


@scenario("brunner_munzel_test", "15 + 60, spreads 3 to 1", LEVEL)
def unequal_spreads(rng: np.random.Generator) -> Rates:
    return rates("brunner_munzel_test", rng.normal(0, 3, (15, RUNS)), rng.normal(size=(60, RUNS)))


@scenario("hodges_lehmann", "8 + 20 skewed values", AT_LEAST)
def shift(rng: np.random.Generator) -> Rates:
    return covers(mr.hodges_lehmann(rng.lognormal(size=(8, RUNS)) + 1, rng.lognormal(size=(20, RUNS))), 1)


@scenario("hodges_lehmann", "15 pairs of skewed values", AT_LEAST)
def shift_of_pairs(rng: np.random.Generator) -> Rates:
    x, y = rng.lognormal(size=(2, 15, RUNS))
    return covers(mr.hodges_lehmann(x + 1, y, paired=True), 1)


@scenario("theil_sen", "15 points with skewed errors", AT_LEAST)
def slope(rng: np.random.Generator) -> Rates:
    x = np.arange(15) // 2
    y = 2 * x[:, None] + rng.lognormal(size=(15, RUNS))
    theirs = [stats.theilslopes(column, x) for column in y.T]
    return covers(mr.theil_sen(x, y), 2), float(np.mean([each[2] <= 2 <= each[3] for each in theirs]))


@scenario("association_table", "rho of 40 rows, near 0.6", COVERAGE, "spearman", 6 / np.pi * np.arcsin(0.3))
@scenario("association_table", "tau of 40 rows, near 0.4", COVERAGE, "kendall", 2 / np.pi * np.arcsin(0.6))
def coefficient(rng: np.random.Generator, measure: Any, truth: float) -> Rates:
    hits = []
    for x in rng.normal(size=(RUNS // 5, 40, 1)):
        y = 0.6 * x + 0.8 * rng.normal(size=(40, 5))
        hits.append(covers(mr.association_table(x, y, measure=measure, method="asymptotic"), truth))
    return float(np.mean(hits))
