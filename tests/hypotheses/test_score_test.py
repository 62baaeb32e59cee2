"""Two-sample tests on any scores."""

import math
from fractions import Fraction
from typing import get_args

import midrank as mr
import numpy as np
import pytest
from midrank._types import ScoreKind
from numpy.testing import assert_allclose
from oracles import TAILS, averaged_scores, is_near_by_chance, score_sum_pvalue, spray, tooth_growth
from scipy import stats

SPRAYS = spray("C"), spray("D")
# Sums of scores this close are equal on paper.
ROUNDING = Fraction(1, 10**12)


def upper_tail_by_halves(scores, size):
    """P(a subset's sum >= that of the first ``size``), from all subsets of each half."""
    halves = []
    for half in (scores[::2], scores[1::2]):
        sums, counts = np.zeros(1), np.zeros(1, int)
        for score in half:
            sums, counts = np.r_[sums, sums + score], np.r_[counts, counts + 1]
        halves.append([np.sort(sums[counts == count]) for count in range(size + 1)])
    need = scores[:size].sum() - 1e-12
    pairs = zip(halves[0], halves[1][::-1], strict=True)
    ways = sum((len(right) - np.searchsorted(right, need - left)).sum() for left, right in pairs)
    return ways / math.comb(len(scores), size)


@pytest.mark.parametrize(
    ("samples", "kind", "method", "expected"),
    [
        (tooth_growth(), "van_der_waerden", "asymptotic", 0.0872587025909393),
        (tooth_growth(), "savage", "asymptotic", 0.417127454940197),
        (SPRAYS, "van_der_waerden", "asymptotic", 0.00365922273245781),
        (SPRAYS, "savage", "asymptotic", 0.0205868491371218),
        (SPRAYS, "van_der_waerden", "exact", 0.00179797319385421),
    ],
)
def test_real_data_match_coin(samples, kind, method, expected):
    assert_allclose(mr.score_test(*samples, kind, method=method).pvalue, expected, rtol=1e-9)


def test_normal_scores_with_ties():
    result = mr.score_test([1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8], "normal", method="exact")
    assert_allclose(result.pvalue, 624 / 792, rtol=1e-12)


@pytest.mark.parametrize("distinct", [4, 1000])
@pytest.mark.parametrize("kind", get_args(ScoreKind))
def test_every_kind_matches_enumeration(kind, distinct):
    rng = np.random.default_rng(len(kind))
    for tail in TAILS:
        values, n = rng.integers(distinct, size=11), rng.integers(2, 9)
        scores = averaged_scores(values.tolist(), mr.score_table(11, kind))
        expected = score_sum_pvalue(scores, n, tolerance=ROUNDING, **tail)
        result = mr.score_test(values[:n], values[n:], kind, method="exact", **tail)
        assert tuple(result) == pytest.approx((float(sum(scores[:n])), expected), rel=1e-11)
        resampled = mr.score_test(values[:n], values[n:], kind, method="monte_carlo", rng=1, **tail)
        assert is_near_by_chance(resampled, expected)


@pytest.mark.parametrize(("kind", "shift"), [("normal", 0.3), ("savage", 2)])
def test_20_against_20_without_ties(kind, shift):
    x, y = np.random.default_rng(5).normal(size=(2, 20))
    expected = upper_tail_by_halves(mr.scores(np.r_[x + shift, y], kind), 20)
    for method, tolerance in [("exact", 1e-9), ("saddlepoint", 0.1)]:
        result = mr.score_test(x + shift, y, kind, method=method, alternative="greater")
        assert_allclose(result.pvalue, expected, rtol=tolerance)


def test_normal_scores_of_large_samples_with_few_values():
    x, y = np.random.default_rng(6).integers(4, size=(2, 1000))
    exact = mr.score_test(x, y, "normal", method="exact").pvalue
    assert is_near_by_chance(
        mr.score_test(x, y, "normal", method="monte_carlo", n_resamples=10**6, rng=1), exact
    )


def test_the_formula_at_the_mid_rank():
    x, y = [1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8]
    scores = [Fraction(score) for score in stats.norm.ppf(stats.rankdata(x + y) / 13)]
    expected = float(sum(scores[:5])), score_sum_pvalue(scores, 5, tolerance=ROUNDING)
    assert tuple(mr.score_test(x, y, ties="midrank")) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("denominator", [1, 10, 7])
def test_an_array_of_scores(denominator, tail):
    rng = np.random.default_rng(7)
    values, table = rng.integers(7, size=12), [Fraction(int(k), denominator) for k in rng.integers(-9, 9, 12)]
    result = mr.score_test(values[:5], values[5:], np.array(table, float), method="exact", **tail)
    assert_allclose(
        result.pvalue, score_sum_pvalue(averaged_scores(values.tolist(), table), 5, **tail), 1e-11
    )


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(("unit", "offset"), [(0.1, 0), (0.01, 1e9), (1, 2.0**52), (1e-200, 0), (1e200, 0)])
@pytest.mark.parametrize("outlier", [0, 100_000])
def test_values_whose_sums_are_equal_on_paper(outlier, unit, offset, tail):
    steps = np.random.default_rng(8).integers(-6, 7, 24)
    steps[3] += outlier
    x, y = np.split(steps * unit + offset, [10])
    expected = score_sum_pvalue(steps.tolist(), 10, **tail)
    assert_allclose(mr.score_test(x, y, "identity", method="exact", **tail).pvalue, expected, rtol=1e-11)


def test_rank_scores_are_the_rank_sum_test():
    assert tuple(mr.score_test(*tooth_growth(), "rank")) == tuple(mr.rank_sum_test(*tooth_growth()))


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"scores": "gauss"}, "scores"),
        ({"scores": [1, 2, 3]}, "scores"),
        ({"scores": [1, 2, 3, np.nan]}, "scores"),
        ({"scores": "savage", "ties": "midrank"}, "ties"),
        ({"ties": "min"}, "ties"),
        ({"scores": "identity", "y": [3, np.inf]}, "y must be finite"),
        ({"scores": "identity", "x": [1e308, 1.5e308]}, "float64"),
    ],
)
def test_errors_name_the_argument(arguments, name):
    with pytest.raises(ValueError, match=name):
        mr.score_test(**{"x": [1, 2], "y": [3, 4], **arguments})
