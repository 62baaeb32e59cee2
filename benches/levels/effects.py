"""The intervals of the shift and of the probability of superiority."""

import midrank as mr
import numpy as np
from scipy import stats

from . import COVERAGE, Limits, covers, scenario

RUNS = 1500
CLOSE_COVERAGE = Limits("coverage", 0.93, 0.975)
NO_EFFECT = {"superiority": 0.5, "hodges_lehmann": 0.0}


@scenario("superiority", "10 cases against 100, near 0.9", COVERAGE, 10, 100, 0.9, 3, quick=True)
@scenario("superiority", "30 cases against 300, near 0.99", COVERAGE, 30, 300, 0.99, 3)
@scenario("superiority", "60 + 60, near 0.65", CLOSE_COVERAGE, 60, 60, 0.65, 1)
def areas(rng: np.random.Generator, n: int, m: int, area: float, ratio: float) -> float:
    x = rng.normal(stats.norm.ppf(area) * np.hypot(1, ratio), ratio, (n, RUNS))
    return covers(mr.superiority(x, rng.normal(size=(m, RUNS))), area)


@scenario("superiority", "30 + 30 clusters of unequal sizes", COVERAGE, "superiority", 30)
@scenario("superiority", "5 + 5 clusters of unequal sizes", COVERAGE, "superiority", 5)
@scenario("hodges_lehmann", "30 + 30 clusters of unequal sizes", COVERAGE, "hodges_lehmann", 30)
def whole_clusters(rng: np.random.Generator, effect: str, count: int) -> float:
    cluster = np.repeat(np.arange(2 * count), 1 + rng.geometric(1 / 6, 2 * count))
    values = rng.normal(rng.normal(0, 0.8, (2 * count, RUNS))[cluster])
    study = mr.Samples(np.exp(values), cluster >= count, clusters=cluster)
    return covers(getattr(mr, effect)(study), NO_EFFECT[effect])


@scenario("superiority", "8 donors seen in both conditions", COVERAGE, "superiority")
@scenario("hodges_lehmann", "8 donors seen in both conditions", COVERAGE, "hodges_lehmann")
def donors(rng: np.random.Generator, effect: str) -> float:
    donor = np.repeat(np.arange(8), rng.integers(10, 60, 8))
    condition = rng.integers(2, size=len(donor))
    values = rng.normal(rng.normal(0, 0.5, (16, RUNS))[2 * donor + condition])
    study = mr.Samples(values, condition, strata=donor, clusters=donor)
    return covers(getattr(mr, effect)(study), NO_EFFECT[effect])


@scenario("hodges_lehmann", "pairs in 15 clusters", COVERAGE)
def clustered_pairs(rng: np.random.Generator) -> float:
    cluster = np.repeat(np.arange(15), 2 * rng.geometric(1 / 4, 15))
    row = np.arange(len(cluster))
    values = rng.normal(rng.normal(size=(30, RUNS))[2 * cluster + row % 2])
    return covers(
        mr.hodges_lehmann(mr.Samples(values, row % 2, strata=row // 2, clusters=cluster), paired=True), 0
    )


@scenario("hodges_lehmann", "skewed values in four small strata", CLOSE_COVERAGE, quick=True)
def shift_within_strata(rng: np.random.Generator) -> float:
    cell = np.repeat(np.arange(8), [8, 2, 5, 5, 3, 9, 1, 4])
    values = rng.lognormal(size=(len(cell), RUNS)) * (1 + cell // 2)[:, None] - (cell % 2)[:, None]
    return covers(mr.hodges_lehmann(mr.Samples(values, cell % 2, strata=cell // 2)), 1)


@scenario("superiority", "20 + 20 randomised, with three covariates", COVERAGE)
def adjusted(rng: np.random.Generator) -> float:
    arm, rates = np.arange(40) % 2, []
    for _ in range(RUNS):
        before = rng.normal(size=(3, 40))
        after = rng.normal(0.8 * before[0] - 0.5 * arm, 0.6)
        study = mr.Samples(after, arm, covariates=["a", "b", "c"], data=dict(zip("abc", before, strict=True)))
        rates.append(covers(mr.superiority(study), stats.norm.cdf(0.5 / 2**0.5)))
    return float(np.mean(rates))
