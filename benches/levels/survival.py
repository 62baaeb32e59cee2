"""The tests of censored times, and the comparisons of pairs."""

from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from . import COVERAGE, LEVEL, ROUGH_LEVEL, Rates, power, rejects, scenario

RUNS = 2000
COMBO = [(0, 0), (0, 1), (1, 0), (1, 1)]


def _censored(
    rng: np.random.Generator, sizes: tuple[int, ...], rates: tuple[float, ...], hazard: float = 1
) -> tuple[list[Any], list[Any]]:
    """Each group is censored at its own rate. ``hazard`` multiplies the first group's."""
    lives = [rng.exponential(size=(n, RUNS)) / (hazard if k == 0 else 1) for k, n in enumerate(sizes)]
    ends = [rng.exponential(size=(n, RUNS)) / rate for n, rate in zip(sizes, rates, strict=True)]
    return list(map(np.minimum, lives, ends)), list(map(np.less, lives, ends))


@scenario("logrank_test", "20 + 400, the many censored early", LEVEL, (20, 400), (0.05, 3))
@scenario("logrank_test", "20 + 400, the few censored early", LEVEL, (20, 400), (3, 0.05))
@scenario("logrank_test", "6 + 600", LEVEL, (6, 600), (0.3, 0.3))
@scenario("logrank_test", "50 + 500, the few censored early, hazard 2.5", power(), (50, 500), (7, 0.3), 2.5)
def two_groups(rng: np.random.Generator, *design: Any) -> Rates:
    times, events = _censored(rng, *design)
    columns = (
        [stats.CensoredData.right_censored(t[:, i], ~e[:, i]) for t, e in zip(times, events, strict=True)]
        for i in range(RUNS)
    )
    return rejects(mr.logrank_test(*times, events=events).pvalue), rejects(
        [stats.logrank(*each).pvalue for each in columns]
    )


@scenario("logrank_test", "10 + 30, unequally censored", LEVEL, (10, 30), (0.1, 2), quick=True)
@scenario("logrank_test", "6 + 20 + 100, unequally censored", LEVEL, (6, 20, 100), (0.1, 3, 1))
@scenario("logrank_test", "three groups of 5", LEVEL, (5,) * 3, (0.1,) * 3, quick=True)
@scenario("logrank_test", "four groups of 10, unequally censored", LEVEL, (10,) * 4, (0.1, 1) * 2)
@scenario(
    "logrank_test",
    "a trend in 6 + 20 + 100, unequally censored",
    LEVEL,
    (6, 20, 100),
    (0.1, 3, 1),
    doses=[0, 1, 2],
)
@scenario(
    "logrank_test", "max-combo, 20 + 100, unequally censored", LEVEL, (20, 100), (0.1, 2), weighting=COMBO
)
@scenario(
    "logrank_test", "10 + 30 + 60, the few censored early, hazard 6", power(), (10, 30, 60), (3, 0.1, 0.1), 6
)
@scenario("logrank_test", "20 groups of 8, unequally censored", ROUGH_LEVEL, (8,) * 20, (0.1, 1) * 10)
def censoring(rng: np.random.Generator, *design: Any, **options: Any) -> Rates:
    times, events = _censored(rng, *design)
    return rejects(mr.logrank_test(*times, events=events, **options).pvalue)


@scenario("logrank_test", "max-combo, 100 + 100, an effect that starts late", power())
def late_effect(rng: np.random.Generator) -> Rates:
    x, y = rng.exponential(size=(2, 100, RUNS // 4))
    return rejects(mr.logrank_test(np.maximum(x, 2 * x - 0.7), y, weighting=COMBO).pvalue)


@scenario("logrank_test", "20 + 80, one group enters late", LEVEL)
def delayed_entry(rng: np.random.Generator) -> Rates:
    entry = [rng.uniform(0, latest, (n, RUNS)) for n, latest in [(20, 2), (80, 0.2)]]
    return rejects(
        mr.logrank_test(*(each + rng.exponential(size=each.shape) for each in entry), entry=entry).pvalue
    )


@scenario("logrank_test", "15 + 15 clusters that share a frailty", ROUGH_LEVEL, 2)
@scenario("logrank_test", "10 + 10 + 10 clusters that share a frailty", ROUGH_LEVEL, 3)
def frailty(rng: np.random.Generator, groups: int) -> Rates:
    cluster = np.repeat(np.arange(30), rng.integers(2, 9, 30))
    times = rng.exponential(size=(len(cluster), RUNS // 2)) * rng.lognormal(size=(30, RUNS // 2))[cluster]
    end = rng.exponential(3, len(cluster))[:, None]
    study = mr.Samples(np.minimum(times, end), cluster % groups, events=times < end, clusters=cluster)
    return rejects(mr.logrank_test(study).pvalue)


@scenario("pairwise", "log-rank max T, four groups unequally censored", LEVEL, None)
@scenario("pairwise", "log-rank max T against a small control, unequally censored", LEVEL, 0)
def censored_pairs(rng: np.random.Generator, reference: int | None) -> Rates:
    times, events = _censored(rng, (15, 60, 60, 60), (0.1, 0.1, 1, 4))
    result = mr.pairwise(*times, events=events, test="logrank", adjust="max_t", reference=reference)
    return rejects(result.adjusted_pvalue.min(0))


@scenario("pairwise", "all intervals together, six groups of 15", COVERAGE, quick=True)
def all_pairs(rng: np.random.Generator) -> Rates:
    result = mr.pairwise(*rng.normal(size=(6, 15, 600)))
    assert result.low is not None
    assert result.high is not None
    return float(np.mean(np.all((result.low <= 0) & (result.high >= 0), 0)))
