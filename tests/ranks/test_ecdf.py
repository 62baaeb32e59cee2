"""Empirical distributions and p-values."""

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

MARKS = [81, 81, 82, 83, 83, 83, 84, 85, 85, 85]


def share(is_counted, weights):
    return is_counted @ weights / weights.sum()


def test_known_values():
    assert mr.ecdf(MARKS).tolist() == [0.2, 0.2, 0.3, 0.6, 0.6, 0.6, 0.7, 1, 1, 1]
    assert mr.empirical_pvalue(MARKS).tolist() == [1, 1, 0.8, 0.7, 0.7, 0.7, 0.4, 0.3, 0.3, 0.3]
    assert mr.ecdf([1, 2, 2, 3], [0, 2, 2.5], weights=[2, 3, 1, 4], mid=True).tolist() == [0, 0.4, 0.6]


def test_a_tiny_tail_is_summed_directly():
    assert_allclose(mr.empirical_pvalue([1, 2], weights=[1, 1e-30]), [1, 1e-30], 1e-15)
    assert mr.empirical_pvalue([1, 2], 2, weights=[1, 1e-30]) == pytest.approx(1e-30, rel=1e-15, abs=0)


@pytest.mark.parametrize("size", [1, 9, 300, 40_000])
@pytest.mark.parametrize("weighted", [False, True])
def test_generated_inputs_match_the_definitions(size, weighted):
    rng = np.random.default_rng(size)
    x, weights = rng.integers(20, size=size), rng.random(size) if weighted else np.ones(size)
    given = {"weights": weights} if weighted else {}
    for at, t in [(None, x[:50, None]), (np.arange(-1, 21, 0.5), np.arange(-1, 21, 0.5)[:, None])]:
        at_most, at_least = share(x <= t, weights), share(x >= t, weights)
        assert_allclose(mr.ecdf(x, at, **given)[:50], at_most, 1e-12)
        assert_allclose(mr.ecdf(x, at, mid=True, **given)[:50], at_most - share(x == t, weights) / 2, 1e-12)
        assert_allclose(mr.empirical_pvalue(x, at, **given)[:50], at_least, 1e-12)
        assert_allclose(mr.empirical_pvalue(x, at, alternative="less", **given)[:50], at_most, 1e-12)
        assert mr.ecdf(x, at, **given).max() == 1


def test_the_three_column_shapes():
    x, at = np.array([[1, 10], [2, 20], [3, 30], [4, 40]]), np.array([[1, 4], [2, 20], [9, 30]])
    assert mr.ecdf(x, at[:, 1]).tolist() == [[1, 0], [1, 0.5], [1, 0.75]]
    assert mr.ecdf(x[:, 0], at).tolist() == [[0.25, 1], [0.5, 1], [1, 1]]
    assert mr.ecdf(x, at).tolist() == [[0.25, 0], [0.5, 0.5], [1, 0.75]]
    assert_array_equal(mr.ecdf(x.T, at.T, axis=1), mr.ecdf(x, at).T)
    assert type(mr.ecdf(x[:, 0], 2)) is float


def test_missing_values_and_points():
    x, at = [1, 2, nan, 4], [2, 4, inf, nan]
    assert_array_equal(mr.ecdf(x, at), [2 / 3, 1, 1, nan])
    assert mr.ecdf(x, at, nan_policy="largest").tolist() == [0.5, 0.75, 0.75, 1]
    assert mr.ecdf(x, at, nan_policy="smallest").tolist() == [0.75, 1, 1, 0.25]
    assert mr.empirical_pvalue(x, at, nan_policy="largest").tolist() == [0.75, 0.5, 0.25, 0.25]
    assert np.isnan(mr.ecdf(x, at, nan_policy="propagate")).all()


@pytest.mark.parametrize("policy", ["omit", "propagate", "largest", "smallest"])
def test_a_long_sample_at_few_points_is_as_its_distinct_values_with_their_weights(policy):
    values, counts = np.array([-inf, 1, 2, nan, 4, inf]), [100, 9000, 30_000, 500, 2, 40_000]
    x, at = np.random.default_rng(0).permutation(np.repeat(values, counts)), [4, nan, 2, -inf, 2, 3, inf, 0]
    for function, options in [(mr.ecdf, {}), (mr.ecdf, {"mid": True}), (mr.empirical_pvalue, {})]:
        expected = function(values, at, weights=counts, nan_policy=policy, **options)
        assert_array_equal(function(x, at, nan_policy=policy, **options), expected)
    assert np.isnan(mr.ecdf(x, [nan])).all()
    assert np.isnan(mr.ecdf(np.full(5000, nan), [1])).all()
    largest = np.repeat(np.array([0, 2**64 - 1], np.uint64), [3000, 9000])
    assert mr.ecdf(largest, largest[[0, -1]], mid=True).tolist() == [0.125, 0.625]


def test_points_are_compared_in_their_own_type():
    assert mr.ecdf(np.array([2**53, 2**53 + 1]), 2.0**53) == 0.5
    grades = pd.Series(pd.Categorical(["mid", "low", "high", "low"], ["low", "mid", "high"], ordered=True))
    assert mr.ecdf(grades, "mid") == 0.75


def test_groups():
    x, labels = [1, 10, 2, 20], list("abab")
    assert mr.ecdf(x, by=labels).tolist() == [0.5, 0.5, 1, 1]
    assert mr.ecdf(x, [10, 10, 0, 99], by=labels).tolist() == [1, 0.5, 0, 1]


def test_bad_input():
    with pytest.raises(ValueError, match="with by, at must have one point for each"):
        mr.ecdf([1, 2, 3], [1, 2], by=[0, 0, 1])
    with pytest.raises(ValueError, match="x and at must have shapes"):
        mr.ecdf(np.ones((4, 2)), np.ones((4, 3)))
    with pytest.raises(ValueError, match="alternative"):
        mr.empirical_pvalue([1, 2], alternative="two-sided")
    with pytest.raises(TypeError, match="at must hold"):
        mr.ecdf([1, 2], ["1"])
