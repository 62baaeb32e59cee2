"""The Kruskal-Wallis and van der Waerden tests."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import midrank as mr
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import averaged_scores, is_near_by_chance, spray
from scipy import stats

TABLES = {
    mr.kruskal_wallis_test: lambda n: range(1, n + 1),
    mr.van_der_waerden_test: lambda n: stats.norm.ppf(np.arange(1, n + 1) / (n + 1)),
}


def deals(items, sizes):
    """Every way to order the items into samples of these sizes."""
    if not sizes:
        yield ()
        return
    for chosen in combinations(items, sizes[0]):
        for rest in deals([item for item in items if item not in chosen], sizes[1:]):
            yield chosen + rest


def by_enumeration(test, values, sizes):
    scores = np.array(averaged_scores(list(values), list(TABLES[test](len(values)))), float)
    dealt = (scores - scores.mean())[np.array(list(deals(range(len(values)), sizes)))]
    sums = np.add.reduceat(dealt, np.cumsum([0, *sizes[:-1]]), axis=1)
    null = (sums**2 / sizes).sum(1) / scores.var(ddof=1)
    return null[0], np.mean(null >= null[0] - 1e-11)


def split(values, sizes):
    return np.split(values, np.cumsum(sizes)[:-1])


def from_table(counts):
    return [np.repeat(np.arange(len(row)), row) for row in counts]


def test_insect_sprays_as_in_r():
    sprays = [spray(letter) for letter in "ABCDEF"]
    result = mr.kruskal_wallis_test(*sprays, method="asymptotic")
    assert_allclose(tuple(result), [54.6913446223714, 1.51084443941851e-10], rtol=1e-11)
    assert (result.df, result.n, result.alternative, result.z) == (5, (12,) * 6, None, None)
    assert_allclose(mr.van_der_waerden_test(*sprays).statistic, 50.2469000083172, rtol=1e-11)


@pytest.mark.parametrize("sizes", [(4, 5), (3, 3, 3), (2, 5, 3), (1, 1, 9), (2, 2, 3, 2), (1, 2, 1, 2, 1)])
@pytest.mark.parametrize("test", TABLES)
def test_exact_matches_enumeration(test, sizes):
    rng = np.random.default_rng(sizes)
    for levels in (2, 3, 6, 10**9):
        values = np.r_[0, 1, rng.integers(levels, size=sum(sizes) - 2)]
        for ordered in (rng.permutation(values), np.sort(values)):
            statistic, pvalue = by_enumeration(test, ordered, sizes)
            samples = split(ordered, sizes)
            assert_allclose(
                tuple(test(*samples, method="exact")), [statistic, pvalue], rtol=1e-11, atol=1e-20
            )
            assert is_near_by_chance(test(*samples, method="monte_carlo", rng=1), pvalue)


def test_published_level_of_three_samples_of_five():
    """Kruskal and Wallis (1952) give P(H >= 5.78) = 0.049."""
    result = mr.kruskal_wallis_test([1, 2, 3, 4, 13], [5, 6, 7, 10, 12], [8, 9, 11, 14, 15])
    assert (round(result.statistic, 2), round(result.pvalue, 3), result.method) == (5.78, 0.049, "exact")


def test_samples_of_one_say_nothing():
    assert tuple(mr.kruskal_wallis_test([1], [2], [3])) == (2, 1)


def test_exact_tail_below_the_smallest_float():
    result = mr.kruskal_wallis_test(np.ones(500), np.zeros(600), np.zeros(700), method="exact")
    assert_allclose(result.log_pvalue, -math.log(math.comb(1800, 500)), rtol=1e-12)


@pytest.mark.parametrize(
    "counts", [[[410, 390], [520, 480], [280, 320]], [[300, 2, 0], [200, 1, 3], [40, 1, 1], [90, 0, 0]]]
)
def test_monte_carlo_on_tables(counts):
    samples = from_table(counts)
    exact = mr.kruskal_wallis_test(*samples, method="exact").pvalue
    assert is_near_by_chance(
        mr.kruskal_wallis_test(*samples, method="monte_carlo", n_resamples=10**5, rng=1), exact
    )


@pytest.mark.parametrize(("count", "size"), [(2, 10), (3, 5), (4, 300), (3, 2000), (40, 50), (301, 20)])
def test_chi_square_log_tail(count, size):
    result = mr.kruskal_wallis_test(*np.arange(count * size).reshape(count, size), method="asymptotic")
    expected = mpmath.log(mpmath.gammainc((count - 1) / 2, result.statistic / 2, regularized=True))
    assert_allclose(result.log_pvalue, float(expected), rtol=1e-12)


@pytest.mark.parametrize("test", TABLES)
def test_auto_does_not_trust_the_limit_with_a_rare_value(test):
    result = test(np.r_[1, np.zeros(9)], np.zeros(490), np.zeros(500))
    assert_allclose(result.pvalue, 0.01)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_approximations_are_within_a_tenth_where_auto_takes_them(share):
    sizes = np.array([900, 1500, 2100])
    counts = np.random.default_rng(3).binomial(sizes, share * np.array([1.05, 1, 0.98]), (12, 3))
    columns = [np.arange(size)[:, None] < np.tile(counts[:, i], 100) for i, size in enumerate(sizes)]
    auto = mr.kruskal_wallis_test(*columns)
    exact = mr.kruskal_wallis_test(*(each[:, :12] for each in columns), method="exact")
    is_approximate = np.isin(auto.method[:12], ["asymptotic", "saddlepoint"])
    assert is_approximate.sum() >= 3
    assert_allclose(auto.pvalue[:12][is_approximate], exact.pvalue[is_approximate], rtol=0.1)


@pytest.mark.parametrize("method", ["auto", "exact", "asymptotic", "monte_carlo"])
@pytest.mark.parametrize("count", [2, 3])
def test_equal_values_give_one(method, count):
    assert tuple(mr.van_der_waerden_test(*[[7, 7, 7]] * count, method=method)) == (0, 1)


@pytest.mark.parametrize("count", [2, 4])
def test_same_bits_on_threads_and_executors(count):
    samples = np.random.default_rng(5).normal(size=(count, 40)).round(1)
    options = {"method": "monte_carlo", "n_resamples": 30_000, "rng": 2}
    with ThreadPoolExecutor(2) as executor:
        remote = mr.kruskal_wallis_test(*samples, executor=executor, **options)
    assert remote == mr.kruskal_wallis_test(*samples, workers=1, **options)


def test_slices_stand_alone():
    samples = np.random.default_rng(6).normal(size=(3, 4, 5))
    samples[0, 0, 1] = samples[2, :, 4] = np.nan
    result = mr.kruskal_wallis_test(*samples)
    assert_array_equal(result.pvalue, [mr.kruskal_wallis_test(*samples[..., i]).pvalue for i in range(5)])
    assert_array_equal(np.isnan(result.pvalue), [0, 0, 0, 0, 1])


def test_refusals():
    with pytest.raises(ValueError, match="samples must be at least two"):
        mr.kruskal_wallis_test([[1, 2], [3, 4]])
    with pytest.raises(ValueError, match=r"samples\[2\] must have at least one value"):
        mr.kruskal_wallis_test([1], [2], [])
    with pytest.raises(mr.TooLargeError, match="monte_carlo"):
        mr.kruskal_wallis_test(*np.arange(300).reshape(3, 100), method="exact")


def test_auto_near_the_centre_of_three_binary_samples():
    """Many tables share each small value of the statistic, which the chi-square law cannot show."""
    samples = np.random.default_rng(1).integers(2, size=(3, 400, 1000))
    auto = mr.kruskal_wallis_test(*samples)
    inexact = np.flatnonzero(auto.method != "exact")[:60]
    assert len(inexact) == 60
    exact = mr.kruskal_wallis_test(*samples[..., inexact], method="exact").pvalue
    assert_allclose(auto.pvalue[inexact], exact, rtol=0.1)
