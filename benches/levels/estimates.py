"""The intervals of quantiles, of concordance and of wins."""

from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from . import COVERAGE, LEVEL, covers, rejects, scenario

RUNS = 1500


def normal(rng: np.random.Generator, rows: int, per_cluster: int = 1) -> Any:
    """Standard normal values, of whose variance a cluster of neighbouring rows shares 40%."""
    shared = rng.normal(size=(rows // per_cluster, RUNS)).repeat(per_cluster, 0)
    return np.sqrt(0.4) * shared + np.sqrt(0.6) * rng.normal(size=(rows, RUNS))


@scenario("quantile", "the median of 17", COVERAGE, 17, 0.5, quick=True)
@scenario("quantile", "the 90th percentile of 100, with log-normal weights", COVERAGE, 100, 0.9, spread=0.7)
@scenario("quantile", "the median of 30 clusters of 5", COVERAGE, 150, 0.5, per_cluster=5, quick=True)
def one_quantile(
    rng: np.random.Generator, n: int, q: float, spread: float = 0, per_cluster: int = 1
) -> float:
    weights, clusters = rng.lognormal(0, spread, n) if spread else None, np.arange(n) // per_cluster
    found = mr.quantile(normal(rng, n, per_cluster), q, weights=weights, clusters=clusters)
    return covers(found, stats.norm.ppf(q))


@scenario(
    "quantile_difference",
    "medians of 40 + 160 log-normals of unequal spread",
    COVERAGE,
    40,
    160,
    0.5,
    2,
    quick=True,
)
@scenario(
    "quantile_difference", "95th percentiles of 2,000 + 2,000 log-normals", COVERAGE, 2000, 2000, 0.95, 1
)
@scenario("quantile_difference", "medians of 8 + 8", COVERAGE, 8, 8, 0.5, 1)
@scenario(
    "quantile_difference", "95th percentiles of 500 + 500, 90% zeros", COVERAGE, 500, 500, 0.95, 2, zeros=0.9
)
def two_quantiles(
    rng: np.random.Generator, n: int, m: int, q: float, spread: float, zeros: float = 0
) -> float:
    x, y = (
        rng.lognormal(0, each, (size, RUNS)) * (rng.random((size, RUNS)) >= zeros)
        for size, each in [(n, spread), (m, 1)]
    )
    z = stats.norm.ppf((q - zeros) / (1 - zeros))
    return covers(mr.quantile_difference(x, y, q), np.exp(spread * z) - np.exp(z))


@scenario(
    "quantile_difference", "medians of 200 + 200 zeros and ones, both at the step", COVERAGE, quick=True
)
def at_a_step(rng: np.random.Generator) -> float:
    return covers(mr.quantile_difference(rng.random((200, RUNS)) < 0.505, rng.random((200, RUNS)) < 0.495), 1)


@scenario("quantile_difference", "medians of 30 + 30 clusters of 5", COVERAGE, 150)
@scenario("quantile_difference", "medians of 60 clusters of 5 that hold both groups", COVERAGE, 1)
def clustered_quantiles(rng: np.random.Generator, in_a_row: int) -> float:
    rows = np.arange(300)
    return covers(
        mr.quantile_difference(mr.Samples(normal(rng, 300, 5), rows // in_a_row % 2, clusters=rows // 5)), 0
    )


@scenario("concordance", "15 rows that are unrelated", COVERAGE, 15, 0, quick=True)
@scenario("concordance", "30 rows, C = 0.92", COVERAGE, 30, 4)
@scenario("concordance", "40 rows, half of them censored", COVERAGE, 40, 0.5, 2, quick=True)
@scenario("concordance", "200 rows with some 4 events", COVERAGE, 200, 1, 0.05)
@scenario("concordance", "30 clusters of 5, censored", COVERAGE, 150, 1, 2, per_cluster=5)
@scenario("concordance", "100 rows, with log-normal weights", COVERAGE, 100, 1, spread=0.7)
def harrells_c(
    rng: np.random.Generator,
    n: int,
    slope: float,
    stay: float = 1e12,
    per_cluster: int = 1,
    spread: float = 0,
) -> float:
    """The truth is the estimate from the rows of all runs together."""
    predictor = normal(rng, n, per_cluster)
    ends, leavings = np.exp(slope * predictor + normal(rng, n, per_cluster)), rng.exponential(stay, (n, RUNS))
    data, events = (np.minimum(ends, leavings), predictor), ends < leavings
    weights, clusters = rng.lognormal(0, spread, n) if spread else None, np.arange(n) // per_cluster
    found = mr.concordance(*data, events=events, weights=weights, clusters=clusters)
    return covers(found, mr.concordance(*data, events=events, axis=None).estimate)


@scenario("concordance", "the difference of two equal areas, 30 cases in 100", LEVEL, False, quick=True)
@scenario("concordance", "the difference of two equal C, 100 rows, censored", LEVEL, True)
def two_markers(rng: np.random.Generator, is_censored: bool) -> float:
    is_case, runs = np.arange(100 * RUNS) % 100 < 30, np.arange(100 * RUNS) // 100
    outcome = rng.normal(size=len(runs)) if is_censored else is_case
    markers = outcome[:, None] + rng.normal(size=(len(runs), 1)) + rng.normal(size=(len(runs), 2))
    events = ~is_case if is_censored else None
    return rejects(mr.concordance(outcome, markers, events=events, by=runs).difference(0, 1).pvalue)


def _arms(n: int, m: int) -> tuple[Any, Any]:
    """Whether each row is of y, and its run."""
    runs, rows = np.divmod(np.arange((n + m) * RUNS), n + m)
    return rows >= n, runs


@scenario("win_statistics", "the ratio of 80 + 240 with equal fates, x censored sooner", COVERAGE, 80, 240)
@scenario(
    "win_statistics", "the ratio of 15 + 15 with equal fates, x censored sooner", COVERAGE, 15, 15, quick=True
)
def equal_fates(rng: np.random.Generator, n: int, m: int) -> float:
    is_y, runs = _arms(n, m)
    deaths, relapses = rng.exponential([[3], [1]], (2, len(runs)))
    last = np.minimum(deaths, rng.exponential(np.where(is_y, 5, 1)))
    values, events = np.c_[last, np.minimum(relapses, last)], np.c_[deaths == last, relapses < last]
    return covers(mr.win_statistics(mr.Samples(values, is_y, events=events, by=runs)).win_ratio, 1)


@scenario(
    "win_statistics", "the odds of 10 + 10 that hardly overlap", COVERAGE, "win_odds", 10, 1.5, quick=True
)
@scenario(
    "win_statistics", "the net benefit of 30 + 30 that hardly overlap", COVERAGE, "net_benefit", 30, 1.5
)
@scenario("win_statistics", "the net benefit of 20 matched pairs", COVERAGE, "net_benefit", 20, 0.5, "strata")
@scenario(
    "win_statistics", "the odds of 50 + 50, with log-normal weights", COVERAGE, "win_odds", 50, 0.5, "weights"
)
@scenario("win_statistics", "the odds of 15 + 15 clusters of 5", COVERAGE, "win_odds", 75, 0.5, "clusters")
def shifted(rng: np.random.Generator, name: str, n: int, shift: float, role: str = "") -> float:
    (is_y, runs), share = _arms(n, n), stats.norm.cdf(shift / np.sqrt(2))
    rows = np.arange(len(runs)) % (2 * n)
    roles = {"strata": rows % n, "weights": rng.lognormal(0, 0.7, len(rows)), "clusters": rows // 5}
    values = normal(rng, 2 * n, 5 if role == "clusters" else 1).T.ravel() + shift * ~is_y
    result = mr.win_statistics(mr.Samples(values, is_y, by=runs, **{role: roles[role]} if role else {}))
    return covers(getattr(result, name), share / (1 - share) if name == "win_odds" else 2 * share - 1)


@scenario("win_statistics", "the ratio of 50 + 50 with 1 and 3 events on average", COVERAGE, quick=True)
def rare_events(rng: np.random.Generator) -> float:
    is_y, runs = _arms(50, 50)
    study = mr.Samples(rng.random(len(runs)) > np.where(is_y, 0.06, 0.02), is_y, by=runs)
    return covers(mr.win_statistics(study).win_ratio, 0.98 * 0.06 / (0.02 * 0.94))
