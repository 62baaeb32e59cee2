"""The tests, where rows come in clusters or have covariates."""

from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from . import LEVEL, ROUGH_LEVEL, Rates, power, rejects, scenario

RUNS = 2000


def nested(rng: np.random.Generator, counts: list[int], mean_sizes: Any, runs: int) -> tuple[Any, Any, Any]:
    """Skewed values, their groups and their clusters, which explain 40% of the variance of the logarithm."""
    sizes = 1 + rng.geometric(1 / np.repeat(np.broadcast_to(mean_sizes, len(counts)), counts))
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    shared, own = rng.normal(size=(len(sizes), runs))[clusters], rng.normal(size=(len(clusters), runs))
    return (
        np.exp(0.4**0.5 * shared + 0.6**0.5 * own),
        np.repeat(np.arange(len(counts)), counts)[clusters],
        clusters,
    )


@scenario("rank_sum_test", "100 + 300 clusters of some 6 rows", ROUGH_LEVEL, [100, 300], 5)
@scenario("rank_sum_test", "10 + 10 clusters of some 11 rows", ROUGH_LEVEL, [10, 10], 10)
@scenario("rank_sum_test", "40 clusters with twice the rows of 360 others", ROUGH_LEVEL, [40, 360], (10, 5))
def whole_clusters(rng: np.random.Generator, counts: list[int], mean_sizes: Any) -> Rates:
    values, groups, clusters = nested(rng, counts, mean_sizes, RUNS)
    ours = mr.rank_sum_test(mr.Samples(values, groups, clusters=clusters))
    return rejects(ours.pvalue), rejects(stats.mannwhitneyu(values[groups == 0], values[groups == 1]).pvalue)


@scenario(
    "kruskal_wallis_test",
    "30 large clusters, 100 + 100 small",
    ROUGH_LEVEL,
    "kruskal_wallis",
    [30, 100, 100],
    (10, 4, 4),
)
@scenario(
    "permutation_test", "40 large clusters, 160 small, skewed", ROUGH_LEVEL, "permutation", [40, 160], (10, 4)
)
@scenario("fligner_killeen_test", "30 + 30 clusters, skewed", ROUGH_LEVEL, "fligner_killeen", [30, 30], 5)
@scenario("smirnov_test", "6 + 6 clusters", LEVEL, "smirnov", [6, 6], 4)
def other_tests(rng: np.random.Generator, test: str, counts: list[int], mean_sizes: Any) -> Rates:
    values, groups, clusters = nested(rng, counts, mean_sizes, RUNS)
    return rejects(getattr(mr, f"{test}_test")(mr.Samples(values, groups, clusters=clusters)).pvalue)


@scenario("signed_rank_test", "60 pairs in 12 clusters that respond unalike", ROUGH_LEVEL, quick=True)
def clustered_pairs(rng: np.random.Generator) -> Rates:
    changes = np.repeat(rng.normal(size=(12, RUNS)), 5, 0) + rng.normal(size=(60, RUNS))
    side, pair = np.divmod(np.arange(120), 60)
    ours = mr.signed_rank_test(mr.Samples(np.r_[changes, 0 * changes], side, strata=pair, clusters=pair // 5))
    return rejects(ours.pvalue), rejects(stats.wilcoxon(changes, method="approx").pvalue)


@scenario("rank_sum_test", "40 + 40 with a baseline as covariate", LEVEL, 0)
@scenario("rank_sum_test", "40 + 40 with a baseline as covariate, 0.4 apart", power(), 0.4)
def baseline(rng: np.random.Generator, effect: float) -> Rates:
    before, ours, scipys = rng.normal(size=80), [], []
    for _ in range(20):
        arm = rng.permutation(80) % 2
        after = np.exp((0.85 * before + effect * arm)[:, None] + 0.53 * rng.normal(size=(80, RUNS // 20)))
        ours.append(mr.rank_sum_test(mr.Samples(after, arm, covariates=np.exp(before))).pvalue)
        scipys.append(stats.mannwhitneyu(after[arm == 0], after[arm == 1]).pvalue)
    return rejects(ours), rejects(scipys)


@scenario("spearman_test", "30 pairs that both follow one of 6 covariates", LEVEL, 30, 6)
@scenario("spearman_test", "100 pairs that both follow a covariate", LEVEL, 100, 1, quick=True)
def partial_correlation(rng: np.random.Generator, size: int, count: int) -> Rates:
    pvalues = []
    for covariates in rng.normal(size=(20, size, count)):
        x, y = 0.7 * covariates[:, :1] + rng.normal(size=(2, size, RUNS // 20))
        pvalues.append(mr.spearman_test(x, y, covariates=covariates).pvalue)
    return rejects(pvalues)
