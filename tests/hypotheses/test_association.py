"""Spearman's, Kendall's and Hoeffding's tests."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

TESTS = [mr.spearman_test, mr.kendall_test, mr.hoeffding_test]


def related(n, strength, seed=0):
    x, noise = np.random.default_rng(seed).normal(size=(2, n))
    return x, strength * x + noise


def from_table(counts):
    rows, columns = np.indices(np.shape(counts))
    return np.repeat(rows, np.ravel(counts)), np.repeat(columns, np.ravel(counts))


def test_smallest_and_largest_pvalues():
    assert mr.kendall_test([1, 2, 3, 4], [2, 4, 1, 3]).pvalue == 1
    assert_allclose(mr.spearman_test(np.arange(5), np.arange(5)).pvalue, 2 / 120, rtol=1e-13)
    assert_allclose(mr.hoeffding_test(np.arange(6), np.arange(6)).pvalue, 8 / 720, rtol=1e-13)


@pytest.mark.parametrize("levels", [(2, 3), (4, 4), (3, 10**9), (10**9, 10**9)])
@pytest.mark.parametrize("measure", ["spearman", "kendall", "hoeffding"])
def test_exact_matches_enumeration(measure, levels):
    x, y = np.random.default_rng(4).integers(levels, size=(7, 2)).T
    observed, *_ = null = mr.association(x, list(itertools.permutations(y)), measure=measure, axis=1)
    upper, lower = np.mean(null >= observed), np.mean(null <= observed)
    expected = [({}, upper)]
    if measure != "hoeffding":
        expected = [
            ({"alternative": "greater"}, upper),
            ({"alternative": "less"}, lower),
            ({}, np.mean(abs(null) >= abs(observed))),
            ({"two_sided": "double"}, min(1, 2 * upper, 2 * lower)),
        ]
    for options, pvalue in expected:
        result = getattr(mr, f"{measure}_test")(x, y, **options)
        assert (result.statistic, result.method, result.n) == (observed, "exact", (7,))
        assert_allclose(result.pvalue, pvalue, rtol=1e-12)


@pytest.mark.parametrize("strength", [0, 0.5, -3, 50])
def test_untied_kendall_matches_integer_counts(strength):
    n, counts = 180, np.ones(1, object)
    for size in range(2, n + 1):
        sums = np.cumsum(np.r_[counts, [0] * (size - 1)])
        counts = sums - np.r_[np.zeros(size, object), sums[:-size]]
    x, y = related(n, strength)
    discordant = int((np.less.outer(x, x) & np.greater.outer(y, y)).sum())
    expected = mpmath.log(mpmath.mpf(sum(counts[: discordant + 1])) / math.factorial(n))
    result = mr.kendall_test(x, y, alternative="greater", method="exact")
    assert_allclose(result.log_pvalue, float(expected), rtol=0, atol=1e-11)


def test_untied_kendall_is_exact_for_a_thousand_pairs():
    y = np.arange(1000)
    y[:2] = 1, 0
    result = mr.kendall_test(np.arange(1000), y)
    assert (result.method, result.pvalue) == ("exact", 0)
    assert_allclose(result.log_pvalue, math.log(2 * 1000) - math.lgamma(1001), rtol=1e-13)


@pytest.mark.parametrize("test", TESTS[:2])
def test_a_two_by_two_table_gives_fishers_test(test):
    table = [[5300, 4700], [4500, 5500]]
    result = test(*from_table(table), alternative="greater", method="exact")
    assert_allclose(result.pvalue, stats.fisher_exact(table, alternative="greater").pvalue, rtol=1e-9)


def test_asymptotic_uses_the_variance_given_the_ties():
    x, y = np.round(related(300, 0.2))
    for variant in "bc":
        result = mr.kendall_test(x, y, variant=variant, method="asymptotic")
        assert_allclose(tuple(result), tuple(stats.kendalltau(x, y, variant=variant)), rtol=1e-12)
    signs = np.sign(np.subtract.outer(x, x) * np.subtract.outer(y, y))
    assert_allclose(mr.kendall_test(x, y, variant="a").statistic, signs.sum() / (300 * 299))
    result = mr.spearman_test(x, y, method="asymptotic")
    assert_allclose(result.z, stats.spearmanr(x, y).statistic * math.sqrt(299))
    assert_allclose(result.pvalue, 2 * stats.norm.sf(result.z))


@pytest.mark.parametrize("strength", [0, 0.15, 0.3])
def test_untied_hoeffding_limit_matches_imhofs_integral(strength):
    result = mr.hoeffding_test(*related(200, strength), method="asymptotic")
    squares = np.arange(1.0, 61) ** 2
    weights, excess = 0.5 / np.outer(squares, squares).ravel(), 199 * np.pi**4 * result.statistic / 60
    t = np.arange(0.025, 300, 0.05)
    scaled = 2 * np.outer(t, weights)
    angle = 0.5 * (np.arctan(scaled) - scaled).sum(1) - t * excess
    size = np.exp(-0.25 * np.log1p(scaled**2).sum(1))
    assert_allclose(result.pvalue, 0.5 + 0.05 / np.pi * np.sum(size * np.sin(angle) / t), rtol=1e-4)


def test_hoeffding_limit_has_no_floor():
    x = np.arange(10_000)
    # Either pair at the ends may be exchanged, and the whole reversed.
    assert_allclose(mr.hoeffding_test(x, x).log_pvalue, math.log(8) - math.lgamma(10_001), rtol=1e-4)
    result = mr.hoeffding_test(x, x, method="asymptotic")
    assert (result.method, result.pvalue, result.z, result.alternative) == ("asymptotic", 0, None, None)
    # The largest weight rules the far tail.
    assert_allclose(result.log_pvalue, -9999 * np.pi**4 / 60, rtol=1e-3)


def test_hoeffding_sees_equal_binary_vectors():
    x = np.repeat([1, 0], [10, 90])
    assert_allclose(mr.hoeffding_test(x, x).pvalue, 1 / math.comb(100, 10), rtol=1e-11)
    assert mr.hoeffding_test(x, x, method="asymptotic").pvalue < 1e-12


@pytest.mark.parametrize("levels", [2, 4, 10**9])
def test_hoeffding_limit_holds_its_level(levels):
    x, y = np.random.default_rng(5).integers(levels, size=(2, 400, 3000))
    assert 0.035 < np.mean(mr.hoeffding_test(x, y, method="asymptotic").pvalue <= 0.05) < 0.06


def test_default_hoeffding_holds_its_level_at_twelve_pairs():
    # The p-value depends on the statistic alone, so one test serves all draws that share it.
    x, y = np.arange(12), np.random.default_rng(6).random((12, 5000))
    _, first, counts = np.unique(
        mr.association(x, y, measure="hoeffding"), return_index=True, return_counts=True
    )
    rejected = mr.hoeffding_test(x, y[:, first]).pvalue <= 0.05
    assert 0.035 < counts[rejected].sum() / 5000 < 0.06


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("table", [[[9, 5, 2], [4, 8, 6], [5, 5, 7]], [[2900, 60, 9], [40, 2, 1], [8, 0, 0]]])
def test_monte_carlo_estimates_the_exact_pvalue(test, table):
    x, y = from_table(table)
    result = test(x, y, method="monte_carlo", n_resamples=30_000, rng=7)
    low, high = result.pvalue_interval(0.9999)
    assert low < test(x, y, method="exact").pvalue < high
    with ThreadPoolExecutor(2) as executor:
        again = test(y, x, method="monte_carlo", n_resamples=30_000, rng=7, workers=1, executor=executor)
    assert again.pvalue == result.pvalue


@pytest.mark.parametrize("test", TESTS)
def test_auto_does_not_trust_the_limit_on_rare_values(test):
    x, y = np.zeros((2, 20_000))
    x[:40], y[39:79] = np.arange(40, 0, -1), np.arange(1, 41)
    result = test(x, y)
    assert result.method != "asymptotic"
    if test is not mr.hoeffding_test:
        # Any overlap at all has probability 0.077, and this one is the weakest.
        assert test(x, y, method="asymptotic").pvalue < 0.002
        assert 0.06 < result.pvalue < 0.09
    assert test(x[::-1], y[::-1]).pvalue == result.pvalue


@pytest.mark.parametrize("test", TESTS)
def test_auto_reaches_a_far_tail_without_resampling(test):
    result = test(*np.round(related(80, 2), 1))
    assert result.method == "saddlepoint"
    assert result.pvalue < 1e-10


@pytest.mark.parametrize("test", TESTS)
def test_slices_and_missing_values(test):
    x, y = np.random.default_rng(8).integers(6, size=(2, 9, 4)).astype(float)
    x[0, 0], y[1, 0], x[:, 1] = np.nan, np.nan, np.nan
    result = test(x, y)
    assert_array_equal(result.n, [[7, 0, 9, 9]])
    expected = [test(x[2:, 0], y[2:, 0]).pvalue, np.nan, *(test(x[:, k], y[:, k]).pvalue for k in (2, 3))]
    assert_array_equal(result.pvalue, expected)
    assert_array_equal(np.isnan(test(x, y, nan_policy="propagate").pvalue), [True, True, False, False])
    assert len(test(x[:, :0], y[:, :0]).n) == 1


@pytest.mark.parametrize("test", TESTS)
def test_undefined_and_refused(test):
    with pytest.warns(RuntimeWarning, match="constant"):
        assert np.isnan(tuple(test(np.ones(6), np.arange(6)))).all()
    with pytest.raises(ValueError, match="at least"):
        test([1], [1])
    with pytest.raises(ValueError, match="same length"):
        test(np.arange(6), np.arange(7))
    with pytest.raises(ValueError, match="method"):
        test(np.arange(6), np.arange(6), method="saddlepoint")
    with pytest.raises(mr.TooLargeError, match="monte_carlo"):
        test(*np.round(related(500, 0), 1), method="exact")


@pytest.mark.parametrize("test", [mr.spearman_test, mr.kendall_test])
def test_a_variable_with_two_values_is_exact_at_any_size(test):
    ranks, u = np.arange(600), 900
    # The ones hold the top 300 places, but for 30 of them that each lie below 30 zeros.
    ones = np.r_[np.zeros(270), np.ones(30), np.zeros(30), np.ones(270)]
    expected = mr.rank_sum_test(ranks[ones == 0], ranks[ones == 1], alternative="less", method="exact")
    assert expected.u == u
    for result in (test(ones, ranks, alternative="greater"), test(-ranks, ones, alternative="less")):
        assert (result.method, result.log_pvalue) == ("exact", pytest.approx(expected.log_pvalue, abs=1e-9))
