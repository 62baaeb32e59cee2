"""Ranks without weights: tie rules, direction, missing values, slices and groups."""

from collections import Counter

import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal
from optional import pl
from oracles import naive_rank
from scipy import stats

RULES = ["average", "min", "max", "dense", "ordinal"]
MARKS = [81, 81, 82, 83, 83, 83, 84, 85, 85, 85]
# Each takes its own way through the sort.
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "sorted": lambda rng, n: np.arange(n) / 3,
    "reversed": lambda rng, n: -np.arange(n),
    "all equal": lambda rng, n: np.full(n, 2.5),
    "few values": lambda rng, n: rng.integers(-3, 4, n),
    "rounded": lambda rng, n: rng.normal(size=n).round(3).astype("f4"),
    "few values and rare ones": lambda rng, n: np.where(rng.random(n) < 0.97, 1, rng.random(n)),
    "clustered": lambda rng, n: rng.integers(3, size=n) + 1e-9 * rng.random(n),
    "heavy tails": lambda rng, n: rng.choice([-1, 1], n) * np.exp(rng.uniform(-700, 700, n)),
    "one outlier": lambda rng, n: np.r_[1e300, 1 + rng.integers(999, size=n - 1) * 2.0**-52],
    "all of int64": lambda rng, n: rng.integers(-(2**63), 2**63, n),
    "all of uint64": lambda rng, n: rng.integers(2**64, size=n, dtype="u8") | np.uint64(2**61 - 1),
}


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([1, 2, 3, 3, 3, 4, 4, 5], {}, [1, 2, 4, 4, 4, 6.5, 6.5, 8]),
        (MARKS, {"ties": "min"}, [1, 1, 3, 4, 4, 4, 7, 8, 8, 8]),
        (MARKS, {"ties": "min", "descending": True}, [9, 9, 8, 5, 5, 5, 4, 1, 1, 1]),
        (MARKS, {"ties": "max"}, [2, 2, 3, 6, 6, 6, 7, 10, 10, 10]),
        (MARKS, {"ties": "max", "descending": True}, [10, 10, 8, 7, 7, 7, 4, 3, 3, 3]),
        ([2, 1, 2, 1], {"ties": "ordinal", "descending": True}, [1, 3, 2, 4]),
        ([inf, nan, -inf, 0.0, -0.0, inf, nan], {}, [4.5, nan, 1, 2.5, 2.5, 4.5, nan]),
        ([3, nan, inf, nan], {"nan_policy": "largest"}, [1, 3.5, 2, 3.5]),
        ([3, nan, -inf, nan], {"nan_policy": "smallest"}, [4, 1.5, 3, 1.5]),
        ([3, nan, inf, nan], {"nan_policy": "largest", "descending": True}, [4, 1.5, 3, 1.5]),
        ([3, nan, 1], {"nan_policy": "propagate"}, [nan, nan, nan]),
        (2**60 + np.array([1, 0, 2]), {}, [2, 1, 3]),
        (np.array([0, 1, 2], "uint8"), {"descending": True}, [3, 2, 1]),
        ([5, 7, 7, 9], {"ties": "dense", "normalize": True}, [1 / 3, 2 / 3, 2 / 3, 1]),
        ([3, 1, 3, 2, 9, 3], {"by": ["a", "b", "a", "b", None, "b"]}, [1.5, 1, 1.5, 2, nan, 3]),
    ],
)
def test_known_ranks(values, options, expected):
    assert_array_equal(mr.rank(values, **options), expected)


@pytest.mark.parametrize("ties", RULES)
def test_short_inputs_match_counting(ties):
    rng = np.random.default_rng(1)
    for size in range(1, 60):
        values = rng.integers(rng.integers(1, 40), size=size).tolist()
        assert mr.rank(values, ties=ties).tolist() == naive_rank(values, ties)
        assert mr.rank(values, ties=ties, descending=True).tolist() == naive_rank([-v for v in values], ties)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_matches_scipy_on_both_sides_of_each_threshold(shape):
    rng = np.random.default_rng(2)
    for size in [16, 17, 128, 129, 1000, 8192, 8193, 32767, 32768, 120_000]:
        values = SHAPES[shape](rng, size)
        for ties in RULES:
            assert_array_equal(mr.rank(values, ties=ties), stats.rankdata(values, ties))


@pytest.mark.parametrize("size", [50, 70_000])
@pytest.mark.parametrize("decimals", [1, 9])
@pytest.mark.parametrize("sign", [1, -1])
def test_missing_values_under_each_policy(size, decimals, sign):
    rng = np.random.default_rng(3)
    values = np.where(rng.random(size) < 0.2, nan, rng.normal(size=size).round(decimals))
    for policy, stand_in in [("omit", nan), ("largest", inf), ("smallest", -inf)]:
        filled = sign * np.where(np.isnan(values), stand_in, values)
        for ties in RULES:
            ranks = mr.rank(values, ties=ties, descending=sign < 0, nan_policy=policy)
            assert_array_equal(ranks, stats.rankdata(filled, ties, nan_policy="omit"))


@pytest.mark.parametrize("axis", [0, 1, 2, -1, None])
def test_any_axis(axis):
    values = np.random.default_rng(4).integers(9, size=(5, 40, 3))
    assert_array_equal(mr.rank(values, axis=axis), stats.rankdata(values, axis=axis))


def test_more_dimensions_than_most_bindings_take():
    values = np.array([[3, 1], [2, 5]]).reshape((2, *[1] * 30, 2))
    assert mr.rank(values).ravel().tolist() == [2, 1, 1, 2]


def test_random_ties_are_uniform_and_independent_between_slices():
    ranks = mr.rank(np.tile([7, 1, 7, 7, 9], (6000, 1)), ties="random", axis=1, rng=5)
    orders = Counter(map(tuple, ranks))
    assert {(order[1], order[4]) for order in orders} == {(1, 5)}
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 1e-4


@pytest.mark.parametrize("levels", [1, 3, 30_000])
def test_long_random_ties_are_a_fair_order_that_repeats(levels):
    values = np.random.default_rng(6).integers(levels, size=100_000)
    ranks = mr.rank(values, ties="random", rng=7, workers=1)
    assert_array_equal(np.sort(ranks), np.arange(1, len(values) + 1))
    assert_array_equal(values[np.argsort(ranks)], np.sort(values))
    assert abs(np.corrcoef(ranks - stats.rankdata(values), np.arange(len(values)))[0, 1]) < 0.015
    assert_array_equal(ranks, mr.rank(values, ties="random", rng=7, workers=7))
    assert (ranks != mr.rank(values, ties="random", rng=8)).any()


@pytest.mark.parametrize(("size", "groups"), [(60, 4), (80_000, 2), (80_000, 100), (80_000, 30_000)])
def test_groups_match_pandas(size, groups):
    rng = np.random.default_rng(9)
    values = pd.Series(rng.normal(size=size).round(2)).mask(rng.random(size) < 0.1)
    labels = pd.Series(rng.integers(groups, size=size)).mask(rng.random(size) < 0.1)
    for ties, method in [("average", "average"), ("dense", "dense"), ("ordinal", "first")]:
        assert_array_equal(mr.rank(values, ties=ties, by=labels), values.groupby(labels).rank(method))


@pytest.mark.parametrize(
    "labels",
    [
        np.array(list("abab")),
        [(1, 2), "b", (1, 2), "b"],
        np.array([2**63, 2**63 + 1] * 2, "u8"),
        np.array(["2020-01-01", "2021-01-01"] * 2, "M8[ns]"),
        pd.Categorical(list("abab"), list("zba")),
        pd.Series(list("abab"), dtype="string"),
        pl.Series(list("abab")),
        pa.array(list("abab")),
        [[1, 1, 1, 1], np.array(list("abab"))],
        pd.DataFrame({"site": [0.5] * 4, "arm": list("abab")}),
    ],
)
def test_any_labels(labels):
    assert mr.rank([4, 3, 1, 9], by=labels).tolist() == [2, 1, 1, 2]


def test_several_labels_cross():
    ranks = mr.rank([1, 2, 3, 4, 0, 5], by=[[0, 0, 1, 1, 0, 1], ["a", "b", "a", "b", "a", None]])
    assert_array_equal(ranks, [2, 1, 1, 1, 1, nan])


def test_propagation_stays_within_a_group():
    assert_array_equal(mr.rank([1, nan, 4, 3], by=[0, 0, 1, 1], nan_policy="propagate"), [nan, nan, 2, 1])


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        ([1, 2], {"ties": "avg"}, ValueError, "ties must be one of"),
        ([1, 2], {"descending": "no"}, TypeError, "descending"),
        ([1, 2], {"axis": 1}, ValueError, "axis"),
        ([1, 2], {"by": [1]}, ValueError, "by must have one label"),
        ([1, 2], {"by": "ab"}, TypeError, "by must be a sequence"),
        ([1, 2], {"rng": -1}, ValueError, "rng"),
        ([1, nan], {"nan_policy": "raise"}, ValueError, "x has missing values"),
        ([[1, 2], [3]], {}, ValueError, "x must be rectangular"),
        (3, {}, ValueError, "x must be a sequence"),
    ],
)
def test_bad_input(values, options, error, message):
    with pytest.raises(error, match=message):
        mr.rank(values, **options)
