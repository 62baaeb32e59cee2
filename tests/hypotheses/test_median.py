"""Mood's median test."""

from collections import Counter
from itertools import permutations

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, averaged_scores, score_sum_pvalue
from scipy import stats


@pytest.mark.parametrize("sizes", [(5, 6), (40, 25), (3000, 2001)])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_untied_samples_give_fishers_test(sizes, alternative):
    rng = np.random.default_rng(1)
    x, y = rng.normal(0.1, size=sizes[0]), rng.normal(size=sizes[1])
    table = stats.median_test(x, y).table
    result = mr.median_test(x, y, alternative=alternative)
    assert (result.statistic, result.method) == (table[0, 0], "exact")
    assert result.pvalue == pytest.approx(stats.fisher_exact(table, alternative).pvalue, rel=1e-9)


@pytest.mark.parametrize("tail", TAILS)
def test_ties_share_the_places_in_the_upper_half(tail):
    rng = np.random.default_rng(2)
    for size in range(8, 20):
        values = rng.integers(4, size=size).tolist()
        scores = averaged_scores(values, [int(2 * i > size + 1) for i in range(1, size + 1)])
        result = mr.median_test(np.add(values[:5], 10), values[5:], shift=10, **tail)
        assert result.pvalue == pytest.approx(score_sum_pvalue(scores, 5, **tail), rel=1e-9)


def test_more_samples_give_pearsons_statistic_with_the_permutation_variance():
    samples = np.random.default_rng(3).normal(size=(4, 30))
    result = mr.median_test(*samples, method="asymptotic")
    assert (result.statistic, result.df) == (
        pytest.approx(stats.median_test(*samples).statistic * 119 / 120),
        3,
    )


def test_more_samples_match_enumeration():
    spreads = Counter(
        np.square(np.reshape(high, (3, 3)).sum(1)).sum() for high in set(permutations([0] * 5 + [1] * 4))
    )
    expected = sum(ways for spread, ways in spreads.items() if spread >= 10) / spreads.total()
    assert mr.median_test([1, 2, 3], [4, 5, 6], [7, 8, 9]).pvalue == pytest.approx(expected)


def test_more_samples_have_no_direction():
    with pytest.raises(ValueError, match="for two samples only"):
        mr.median_test([1], [2], [3], alternative="less")


def test_many_distinct_values_are_only_two_scores():
    samples = np.split(np.random.default_rng(4).normal(size=156), [32, 105])
    sizes, upper = np.array([32, 73, 51]), np.mgrid[:33, :74].reshape(2, -1).T
    tables = np.c_[upper, 78 - upper.sum(1)]
    observed = (stats.median_test(*samples).table[0] ** 2 / sizes).sum()
    extreme = tables[(tables**2 / sizes).sum(1) >= observed - 1e-9]
    expected = stats.multivariate_hypergeom(sizes, 78).pmf(extreme).sum()
    assert mr.median_test(*samples, method="exact").pvalue == pytest.approx(expected, rel=1e-10)
