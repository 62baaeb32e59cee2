"""Among thousands of tests, groups that are mostly one value get a quick p-value, and a right one."""

import itertools
import math

import midrank as mr
import numpy as np
import pytest
from scipy import stats

from benches.accuracy.report import among


def every_placing(samples):
    """Each way to share out the values that are not zero: its chance, and the groups' rank sums."""
    values, sizes = np.concatenate(samples), np.array([len(each) for each in samples])
    ranks = stats.rankdata(values)
    others, of_zero = ranks[values != 0], ranks[values == 0][0]
    has = np.array(list(itertools.product(range(len(sizes)), repeat=len(others))))[..., None] == range(
        len(sizes)
    )
    counts = has.sum(axis=1)
    ways = np.array([[float(math.perm(size, count)) for count in range(len(others) + 1)] for size in sizes])
    chances = ways[range(len(sizes)), counts].prod(axis=1) / math.perm(len(values), len(others))
    observed = [part.sum() for part in np.split(ranks, np.cumsum(sizes)[:-1])]
    centre = sizes * ranks.mean()
    return chances, of_zero * (sizes - counts) + others @ has - centre, observed - centre, sizes


def with_zeros(sizes, others):
    return [np.r_[own, np.zeros(size - len(own))] for size, own in zip(sizes, others, strict=True)]


def assert_close(found, truth):
    assert found.method in ("saddlepoint", "exact")
    assert abs(found.log_pvalue - np.log(truth)) <= min(0.1, 3 * found.log_pvalue_error + 1e-9)


@pytest.mark.parametrize("sizes", [(300, 300, 300), (90, 400, 250)])
@pytest.mark.parametrize(
    "others", [([1, 4, 5, 7, 8, 9, 11], [2, 10], [3, 6]), ([2, 3, 4, 6, 7, 8, 9, 10, 11], [5], [1])]
)
def test_three_groups_against_every_placing(sizes, others):
    samples = with_zeros(sizes, others)
    chances, sums, observed, sizes = every_placing(samples)
    with among(5000):
        form, trend = mr.kruskal_wallis_test(*samples), mr.trend_test(*samples, alternative="less")
    assert_close(form, chances[(sums**2 / sizes).sum(axis=1) >= (observed**2 / sizes).sum() - 1e-6].sum())
    assert_close(trend, chances[sums @ [0, 1, 2] <= observed @ [0, 1, 2] + 1e-6].sum())


@pytest.mark.parametrize("counts", [(45, 25, 20), (60, 20, 10), (30, 30, 31)])
def test_two_values_give_the_sum_over_tables(counts):
    sizes, total = np.array([1000, 1000, 1000]), sum(counts)
    tables = np.array([(a, b, total - a - b) for a in range(total + 1) for b in range(total + 1 - a)])
    extreme = tables[(tables**2).sum(axis=1) >= np.square(counts).sum()]
    with among(10**6):
        found = mr.kruskal_wallis_test(*with_zeros(sizes, [np.ones(count) for count in counts]))
    assert_close(found, stats.multivariate_hypergeom(sizes, total).pmf(extreme).sum())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    ("sizes", "counts"), [((400, 400), (19, 5)), ((150, 700), (12, 14)), ((500, 200), (4, 20))]
)
def test_brunner_munzel_against_its_exact_law(sizes, counts, alternative, sign):
    values = sign * (1.0 + np.random.default_rng(0).permutation(sum(counts)) // 2)
    samples = with_zeros(sizes, np.split(values, counts[:1]))
    with among(5000):
        found = mr.brunner_munzel_test(*samples, alternative=alternative)
    exact = mr.brunner_munzel_test(*samples, alternative=alternative, method="exact")
    assert found.method != "adaptive"
    assert abs(found.log_pvalue - exact.log_pvalue) < 0.1


def test_hundreds_of_strong_effects_need_no_resampling():
    rng = np.random.default_rng(0)
    samples = [
        rng.lognormal(size=(1000, 200)) * (rng.random((1000, 200)) < share) for share in (0.05, 0.02, 0.02)
    ]
    assert "adaptive" not in mr.kruskal_wallis_test(*samples).method
    assert "adaptive" not in mr.trend_test(*samples).method
    assert "adaptive" not in mr.brunner_munzel_test(*samples[:2]).method
