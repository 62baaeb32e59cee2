import math
import warnings

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, is_near_by_chance, pvalue_of, signed_rank_law
from scipy import stats


def test_ties():
    result = mr.signed_rank_test([1, 1, 1, 2, 2, 2, 2, -1, 3, 3, -2, 4, 4, -3, 5])
    assert (result.pvalue, result.method, result.n) == (pytest.approx(0.02252197265625), "exact", (15,))


@pytest.mark.parametrize(("zeros", "expected"), [("pratt", 0.125), ("drop", 0.15625)])
def test_zeros(zeros, expected):
    assert mr.signed_rank_test([0, 0, 0, 0, 1, 2, -3, 4, 5, 6], zeros=zeros).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("zeros", ["pratt", "drop"])
def test_agrees_with_enumeration(zeros, tail):
    rng = np.random.default_rng(1)
    for _ in range(40):
        x, y = rng.integers(rng.choice([2, 5, 99]), size=(2, rng.integers(1, 14)))
        law, observed = signed_rank_law((x - y - 1).tolist(), zeros)
        result = mr.signed_rank_test(x, y, shift=1, zeros=zeros, method="exact", **tail)
        assert tuple(result) == pytest.approx((observed, pvalue_of(law, observed, **tail)), rel=1e-11)


def test_exact_with_ties_for_5000_pairs():
    # With two sizes of difference, the statistic is a weighted sum of two binomial counts.
    differences = np.repeat([1, -1, 2, -2], [1700, 1300, 1100, 900])
    small, large = 1500.5, 4000.5
    counts = np.arange(2001)
    needed = np.ceil((1700 * small + (1100 - counts) * large) / small)
    expected = stats.binom.pmf(counts, 2000, 0.5) @ stats.binom.sf(needed - 1, 3000, 0.5)
    result = mr.signed_rank_test(differences, alternative="greater", method="exact")
    assert result.pvalue == pytest.approx(expected, rel=1e-9, abs=0)


def test_exact_meets_the_normal_law_for_5000_pairs_with_light_ties():
    differences = np.random.default_rng(2).normal(0.02, size=5000).round(2)
    exact = mr.signed_rank_test(differences, method="exact")
    assert exact.pvalue == pytest.approx(stats.wilcoxon(differences, zero_method="pratt").pvalue, rel=0.01)


def test_log_pvalue_survives_underflow():
    result = mr.signed_rank_test(np.arange(1, 2001), alternative="greater", method="exact")
    assert (result.pvalue, result.log_pvalue) == (0, pytest.approx(-2000 * math.log(2)))


@pytest.mark.parametrize("continuity", [False, True])
@pytest.mark.parametrize(("zeros", "theirs"), [("pratt", "pratt"), ("drop", "wilcox")])
def test_asymptotic_agrees_with_scipy(zeros, theirs, continuity):
    x, y = np.random.default_rng(3).integers(9, size=(2, 60, 4))
    result = mr.signed_rank_test(
        x, y, zeros=zeros, continuity=continuity, method="asymptotic", alternative="less"
    )
    expected = stats.wilcoxon(x, y, theirs, continuity, "less", "asymptotic")
    np.testing.assert_allclose(tuple(result), tuple(expected), rtol=1e-12)


def test_monte_carlo_and_saddlepoint_are_near_exact():
    differences = np.random.default_rng(4).integers(-8, 12, size=70)
    exact = pvalue_of(*signed_rank_law(differences.tolist()))
    assert is_near_by_chance(mr.signed_rank_test(differences, method="monte_carlo", rng=1), exact)
    assert mr.signed_rank_test(differences, method="saddlepoint").pvalue == pytest.approx(exact, rel=0.02)


def test_differences_that_tie_on_paper():
    x, y = [1.1, 2.2, 3.3, 4.4, 5.5, 6.6, 7.7, 8.8], [1.0, 2.3, 3.2, 4.1, 5.8, 6.3, 7.2, 8.1]
    assert mr.signed_rank_test(x, y, decimals=6).pvalue == pytest.approx(0.1640625)
    assert mr.signed_rank_test(x, y).pvalue == pytest.approx(0.1640625)


@pytest.mark.parametrize("shift", [0, 0.05])
@pytest.mark.parametrize(("level", "pairs"), [(37, 12), (37, 50_000), (2500, 30)])
def test_differences_taken_beforehand_tie_too(level, pairs, shift):
    x, y = np.random.default_rng(4).normal(level, 0.4, (2, pairs)).round(1)
    whole = np.rint(100 * (x - y - shift))
    assert mr.signed_rank_test(x - y, shift=shift).statistic == mr.signed_rank_test(whole).statistic


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(5).normal(size=500_000),
        np.random.default_rng(5).normal(size=50_000).astype("f4"),
        np.random.default_rng(5).normal(1e7, 1, 100),
        np.random.default_rng(5).normal(size=1000).round(2),
        10**12 + np.arange(9),
        [1e-300, 2e-300, 1, np.inf],
    ],
)
def test_values_that_are_merely_close_do_not_warn(values):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mr.signed_rank_test(values)
    assert caught == []


def test_a_difference_that_is_zero_on_paper():
    assert tuple(mr.signed_rank_test([0.3, 5], [0.2, 1], shift=0.1)) == (2, 1)


@pytest.mark.parametrize("method", ["auto", "exact", "asymptotic", "saddlepoint", "monte_carlo"])
@pytest.mark.parametrize("zeros", ["pratt", "drop"])
def test_equal_pairs_give_one(zeros, method):
    result = mr.signed_rank_test([1, 2], [1, 2], zeros=zeros, method=method)
    assert (*result, result.z) == (0, 1, 0)


def test_a_missing_value_drops_its_pair():
    x, y = [4, np.nan, 9, 7], [1, 2, 3, np.nan]
    assert mr.signed_rank_test(x, y) == mr.signed_rank_test([4, 9], [1, 3])
    assert math.isnan(mr.signed_rank_test(x, y, nan_policy="propagate").pvalue)
    assert math.isnan(mr.signed_rank_test([np.nan]).pvalue)


def test_an_infinite_difference_is_the_largest():
    assert mr.signed_rank_test([np.inf, 1, 2], [0, 2, 0]).statistic == 5


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([np.inf], [np.inf]), ValueError, "x - y"),
        (([1e308], [-1e308]), ValueError, "x - y"),
        (([2**60 + 1],), ValueError, "float64"),
        ((np.array([1], "M8[D]"),), TypeError, "plain numbers"),
        (([1, 2], [1]), ValueError, "same length"),
        (([],), ValueError, "empty"),
    ],
)
def test_bad_data(arguments, error, words):
    with pytest.raises(error, match=words):
        mr.signed_rank_test(*arguments)
