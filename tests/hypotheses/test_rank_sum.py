"""The rank-sum test: its normal approximation, its resampling, its result and its errors."""

import math
import pickle

import midrank as mr
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TAILS, is_near_by_chance, naive_rank, score_sum_pvalue, spray, tooth_growth
from scipy import stats

BINARY = np.repeat([0, 1], [90, 10]), np.repeat([0, 1], [98, 2])
FLOAT32 = np.arange(200, dtype="f4"), np.arange(200, 400, dtype="f4")


def resampled(x, y, **options):
    return mr.rank_sum_test(x, y, method="monte_carlo", **{"rng": 1, **options})


@pytest.mark.parametrize(
    ("samples", "continuity", "expected"),
    [
        (BINARY, False, 0.017501322366230646),
        (FLOAT32, True, 4.830856390397608e-67),
        (tooth_growth(), False, 0.063429676396888),
        (tooth_growth(), True, 0.0644906721338357),
        ((spray("C"), spray("D")), False, 0.00240757640928702),
        ((spray("C"), spray("D")), True, 0.00265108155998616),
    ],
)
def test_known_normal_tails(samples, continuity, expected):
    result = mr.rank_sum_test(*samples, method="asymptotic", continuity=continuity)
    assert_allclose(result.pvalue, expected, rtol=1e-11)


@pytest.mark.parametrize("continuity", [False, True])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("distinct", [2, 7, 10**9])
def test_asymptotic_matches_scipy(distinct, alternative, continuity):
    values = np.random.default_rng(0).integers(distinct, size=(75, 20))
    x, y = values[:30], values[30:]
    result = mr.rank_sum_test(x, y, method="asymptotic", alternative=alternative, continuity=continuity)
    expected = stats.mannwhitneyu(x, y, continuity, alternative, method="asymptotic")
    assert_array_equal(result.u, expected.statistic)
    assert_array_equal(result.statistic, stats.rankdata(values, axis=0)[:30].sum(0))
    assert_allclose(result.pvalue, expected.pvalue, rtol=1e-11)


def test_the_logarithm_outlives_the_pvalue():
    result = mr.rank_sum_test(np.arange(1500), np.arange(1500, 3000), method="asymptotic", continuity=True)
    assert (result.pvalue, result.log_pvalue) == (0, pytest.approx(-1128.709536408607, rel=1e-11))
    assert "e-491" in str(result)


def test_u_counts_the_pairs_with_x_above_y():
    assert mr.rank_sum_test(np.arange(5000), np.arange(5000) + 100.5, method="asymptotic").u == 12_002_550


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("method", ["auto", "exact", "saddlepoint", "asymptotic", "monte_carlo"])
def test_equal_values_give_one(method, tail):
    result = mr.rank_sum_test([4] * 5, [4] * 7, method=method, **tail)
    assert (result.pvalue, result.log_pvalue, result.z) == (1, 0, 0)


@pytest.mark.parametrize("distinct", [3, 1000])
@pytest.mark.parametrize(
    ("n", "m"), [(1, 1), (4, 6), (2, 61), (3, 61), (3, 62), (60, 4), (12, 51), (12, 53), (2, 127), (5, 123)]
)
def test_monte_carlo_matches_enumeration(n, m, distinct):
    values = np.random.default_rng(n + m).integers(distinct, size=n + m)
    doubled_ranks = [int(2 * rank) for rank in naive_rank(values.tolist())]
    for tail in TAILS:
        # The sum of the smaller sample decides as well, and is quicker to enumerate.
        scores, size = (doubled_ranks, n) if n <= m else ([-rank for rank in doubled_ranks[::-1]], m)
        result = resampled(values[:n], values[n:], n_resamples=100_000, **tail)
        assert is_near_by_chance(result, score_sum_pvalue(scores, size, **tail))


@pytest.mark.parametrize(("n", "m"), [(31, 32), (32, 32), (32, 33), (64, 65), (500, 500), (40, 3000)])
def test_monte_carlo_matches_exact(n, m):
    values = np.random.default_rng(m).normal(size=n + m).round(1)
    exact = mr.rank_sum_test(values[:n], values[n:], method="exact")
    assert is_near_by_chance(resampled(values[:n], values[n:], n_resamples=200_000), exact.pvalue)


def test_a_monte_carlo_pvalue_is_never_zero():
    result = resampled(np.arange(50), np.arange(50, 100), n_resamples=999)
    assert (result.pvalue, result.n_extreme, result.n_resamples) == (0.001, 0, 999)


@pytest.mark.parametrize("shape", [(2, 300), (2, 40, 9)])
def test_one_seed_gives_the_same_bits_on_any_number_of_workers(shape):
    x, y = np.random.default_rng(2).normal(size=shape)
    first, *others = (resampled(x, y, n_resamples=100_000, workers=count).pvalue for count in (1, 2, 7))
    assert_array_equal(others, [first, first])
    assert np.any(resampled(x, y, n_resamples=100_000, rng=2).pvalue != first)


@pytest.mark.parametrize("confidence", [0.9, 0.999])
def test_pvalue_interval_is_clopper_and_pearsons(confidence):
    result = resampled(*tooth_growth())
    expected = stats.binomtest(result.n_extreme, 9999).proportion_ci(confidence)
    assert_allclose(result.pvalue_interval(confidence), expected, rtol=1e-8)
    assert result.pvalue == (result.n_extreme + 1) / 10_000
    with pytest.raises(ValueError, match="monte_carlo"):
        mr.rank_sum_test(*tooth_growth()).pvalue_interval()


def test_the_result_unpacks_prints_and_pickles():
    result = mr.rank_sum_test([1, 2, 2, 2, 3], [2, 3, 3, 4, 4, 4, 5], alternative="less")
    assert tuple(result) == (18.5, pytest.approx(13 / 792))
    assert (result.n, result.alternative, result.log_pvalue) == ((5, 7), "less", math.log(result.pvalue))
    assert all(words in str(result) for words in ["x tends to be smaller than y", "0.01641", "exact"])
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(AttributeError):
        result.pvalue = 0


def test_missing_values():
    x, y = [1, np.nan, 2, 5], [3, 4, 6, np.nan, 7]
    assert tuple(mr.rank_sum_test(x, y)) == tuple(mr.rank_sum_test([1, 2, 5], [3, 4, 6, 7]))
    assert math.isnan(mr.rank_sum_test(x, y, nan_policy="propagate").pvalue)
    assert math.isnan(mr.rank_sum_test([np.nan], y).pvalue)


@pytest.mark.parametrize(
    ("arguments", "error", "name"),
    [
        ({"alternative": "bigger"}, ValueError, "alternative"),
        ({"method": "fast"}, ValueError, "method"),
        ({"two_sided": "both"}, ValueError, "two_sided"),
        ({"n_resamples": 0}, ValueError, "n_resamples"),
        ({"n_resamples": "many"}, TypeError, "n_resamples"),
        ({"continuity": "yes"}, TypeError, "continuity"),
        ({"workers": 0}, ValueError, "workers"),
        ({"axis": 1}, ValueError, "axis"),
        ({"x": []}, ValueError, r"\bx\b"),
        ({"y": ["a", "b"]}, TypeError, r"\by\b"),
        ({"y": [1, np.nan], "nan_policy": "raise"}, ValueError, r"\by\b"),
        ({"x": np.ones((3, 2)), "y": np.ones((3, 4))}, ValueError, r"\bx\b.*\by\b"),
    ],
)
def test_errors_name_the_argument(arguments, error, name):
    with pytest.raises(error, match=name):
        mr.rank_sum_test(**{"x": [1, 2], "y": [3, 4], **arguments})


@pytest.mark.parametrize("sizes", [(3, 400), (25, 600), (200, 200)])
@pytest.mark.parametrize("levels", [12, 60, 10**9])
def test_auto_stays_close_on_many_lightly_tied_columns(sizes, levels):
    rng = np.random.default_rng(levels)
    x = (rng.random((sizes[0], 3000)) ** np.linspace(1, 3, 3000) * levels).astype(int)
    y = (rng.random((sizes[1], 3000)) * levels).astype(int)
    result = mr.rank_sum_test(x, y, alternative="less")
    normal = np.flatnonzero(result.method == "asymptotic")
    deepest = normal[np.argsort(result.pvalue[normal])[:20]]
    exact = mr.rank_sum_test(x[:, deepest], y[:, deepest], alternative="less", method="exact")
    np.testing.assert_allclose(result.pvalue[deepest], exact.pvalue, 0.1)
