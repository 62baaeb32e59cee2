"""Adaptive resampling, the stated errors, and the tolerance."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial
from math import comb

import midrank as mr
import numpy as np
import pytest
from scipy import stats

RNG = np.random.default_rng(0)
X, Y = RNG.normal(1.6, 1, 18).round(1), RNG.normal(0, 1, 22).round(1)
ITEM = RNG.integers(3, size=45)
OTHER = np.clip(ITEM + RNG.integers(-1, 2, 45) * (RNG.random(45) < 0.9), 0, 2)


def difference(x, y, axis):
    return x.mean(axis) - y.mean(axis)


TESTS = {
    "rank sum": partial(mr.rank_sum_test, X, Y),
    "signed rank": partial(mr.signed_rank_test, X, Y[:18], decimals=1),
    "Smirnov": partial(mr.smirnov_test, X, Y),
    "Kruskal-Wallis": partial(mr.kruskal_wallis_test, X[:10], Y[:10], Y[10:20] - 1),
    "Spearman": partial(mr.spearman_test, ITEM, OTHER),
    "Kendall": partial(mr.kendall_test, ITEM, OTHER),
    "Hoeffding": partial(mr.hoeffding_test, ITEM, OTHER),
    "median": partial(mr.permutation_test, X, Y, "median"),
    "function": partial(mr.permutation_test, X, Y, difference),
}


@pytest.mark.parametrize("name", TESTS)
def test_estimates_scatter_about_the_exact_value_by_their_stated_error(name):
    same_law = (
        partial(mr.permutation_test, X, Y, "mean", two_sided="double") if name == "function" else TESTS[name]
    )
    truth = same_law(method="exact").log_pvalue
    results = [TESTS[name](method="adaptive", rng=seed, tolerance=0.3) for seed in range(12)]
    misses = np.array([(result.log_pvalue - truth) / result.log_pvalue_error for result in results])
    assert truth < -6
    assert 0.4 < np.sqrt(np.mean(misses**2)) < 1.8
    assert all(1.96 * result.log_pvalue_error <= 0.3 * max(1, -result.log_pvalue / 10) for result in results)


@pytest.mark.parametrize("name", TESTS)
def test_the_bits_do_not_depend_on_the_workers(name):
    one, two = (TESTS[name](method="adaptive", rng=1, tolerance=0.5, workers=workers) for workers in (1, 2))
    assert (one.log_pvalue, one.log_pvalue_error) == (two.log_pvalue, two.log_pvalue_error)


def test_an_executor_gives_the_same_bits_and_progress_reaches_its_end():
    x, y, reports = np.c_[X, X + 1, X - 1], np.c_[Y, Y, Y], []
    test = partial(mr.smirnov_test, x, y, method="adaptive", rng=2)
    with ThreadPoolExecutor(2) as executor:
        shared = test(executor=executor, progress=lambda done, total: reports.append((done, total)))
    assert np.array_equal(shared.log_pvalue, test().log_pvalue)
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]


def test_a_common_event_stops_early():
    result = mr.rank_sum_test(Y[:11], Y[11:], method="adaptive", rng=0)
    assert result.n_resamples < 9999
    low, high = result.pvalue_interval(0.9999)
    assert low <= mr.rank_sum_test(Y[:11], Y[11:]).pvalue <= high


@pytest.mark.parametrize("tolerance", [0.02, 0.5])
def test_a_given_tolerance_is_met(tolerance):
    samples = np.random.default_rng(1).normal(size=(3, 18)).round(1) + np.array([[0], [0.5], [1]])
    truth = mr.kruskal_wallis_test(*samples, method="exact").log_pvalue
    result = mr.kruskal_wallis_test(*samples, tolerance=tolerance)
    assert 1.96 * result.log_pvalue_error <= tolerance * max(1, -truth / 10)
    assert abs(result.log_pvalue - truth) <= 1.5 * tolerance * max(1, -truth / 10)


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, np.inf, "0.1", True])
def test_a_bad_tolerance_is_named(tolerance):
    with pytest.raises((TypeError, ValueError), match="tolerance"):
        mr.rank_sum_test(X, Y, tolerance=tolerance)
    with pytest.raises((TypeError, ValueError), match="tolerance"):
        mr.compare_groups(np.c_[X], np.arange(18) % 2, tolerance=tolerance)


def test_a_growing_effect_on_mostly_zeros_never_raises_the_p_value():
    values = np.random.default_rng(2).lognormal(size=400)
    few = np.r_[values[:8], np.zeros(392)]
    grown = [np.r_[values[:count], np.zeros(400 - count)] for count in range(20, 120, 9)]
    logarithms = [mr.kruskal_wallis_test(few, few, sample).log_pvalue for sample in grown]
    assert np.all(np.diff(logarithms) < 0)


@pytest.mark.parametrize(("n", "m"), [(3, 3), (2, 3), (1, 99), (4, 6), (5, 5), (1, 19), (6, 9)])
def test_exact_p_values_are_the_nearest_float(n, m):
    nearest = float(Fraction(1, comb(n + m, n)))
    for test in mr.rank_sum_test, mr.permutation_test, mr.smirnov_test:
        assert test(np.ones(n), np.zeros(m), alternative="greater").pvalue == nearest


@pytest.mark.parametrize("method", ["bh", "by"])
def test_adjusted_p_values_are_scipys(method):
    pvalues = np.random.default_rng(3).random(50) ** 4
    assert mr.adjust_pvalues(pvalues, method) == pytest.approx(
        stats.false_discovery_control(pvalues, method=method)
    )


def test_holm_and_bonferroni_leave_out_missing_p_values():
    pvalues = [0.04, np.nan, 0.01, 0.03]
    assert mr.adjust_pvalues(pvalues, "holm") == pytest.approx([0.06, np.nan, 0.03, 0.06], nan_ok=True)
    assert mr.adjust_pvalues(pvalues, "bonferroni") == pytest.approx([0.12, np.nan, 0.03, 0.09], nan_ok=True)
    with pytest.raises(ValueError, match="p must"):
        mr.adjust_pvalues([0.5, 1.5])
