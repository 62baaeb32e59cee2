"""Ranks as cumulative weights, and with frequencies."""

from collections import Counter
from fractions import Fraction

import midrank as mr
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats


def naive_weighted_rank(values, weights, ties, mid):
    """The table of rules, in exact fractions. For ``"weight"``, tied values differ in weight."""
    weights, ranks = list(map(Fraction, weights)), {}
    below = previous = 0
    for value in sorted(set(values)):
        rows = [row for row, other in enumerate(values) if other == value]
        own = [weights[row] for row in rows]
        total = sum(own)
        if ties in ("ordinal", "weight"):
            reached = below
            for row in sorted(rows, key=weights.__getitem__) if ties == "weight" else rows:
                reached += weights[row]
                ranks[row] = reached - mid * weights[row] / 2
        else:
            average = total and total / 2 + sum(weight**2 for weight in own) / (2 * total)
            rank = below + {"min": min(own), "average": average, "max": total}[ties]
            ranks.update(dict.fromkeys(rows, (rank + previous) / 2 if mid else rank))
            previous = rank
        below += total
    return np.array([float(ranks[row]) for row in range(len(values))])


@pytest.mark.parametrize(
    ("ties", "ranks", "midpoints"),
    [
        ("ordinal", [2, 5, 6, 10], [1, 3.5, 5.5, 8]),
        ("min", [2, 3, 3, 10], [1, 2.5, 2.5, 6.5]),
        ("average", [2, 5.25, 5.25, 10], [1, 3.625, 3.625, 7.625]),
        ("max", [2, 6, 6, 10], [1, 4, 4, 8]),
        ("weight", [2, 6, 3, 10], [1, 4.5, 2.5, 8]),
    ],
)
def test_known_ranks(ties, ranks, midpoints):
    assert mr.rank([1, 2, 2, 3], weights=[2, 3, 1, 4], ties=ties).tolist() == ranks
    assert mr.rank([1, 2, 2, 3], weights=[2, 3, 1, 4], ties=ties, mid=True).tolist() == midpoints


@pytest.mark.parametrize("ties", ["ordinal", "min", "average", "max", "weight"])
@pytest.mark.parametrize("mid", [False, True])
def test_generated_inputs_match_fractions(ties, mid):
    rng = np.random.default_rng(1)
    for size in range(2, 50):
        values, weights = rng.integers(8, size=size), rng.lognormal(0, 3, size)
        weights[0] = 0
        expected = naive_weighted_rank(values.tolist(), weights, ties, mid)
        assert_allclose(mr.rank(values, weights=weights, ties=ties, mid=mid), expected, 1e-14)
        shares = mr.rank(-values, weights=weights, ties=ties, mid=mid, normalize=True, descending=True)
        assert_allclose(shares, expected / weights.sum(), 1e-14)
        if ties != "weight":
            unweighted = naive_weighted_rank(values.tolist(), [1] * size, ties, mid)
            assert_array_equal(mr.rank(values, ties=ties, mid=mid), unweighted)
            assert_array_equal(mr.rank(values, ties=ties, mid=mid, weights=2), 2 * unweighted)


def test_known_frequencies():
    assert mr.rank([1, 2, 2, 3], counts=[2, 3, 1, 4]).tolist() == [1.5, 4.5, 4.5, 8.5]


@pytest.mark.parametrize("ties", ["average", "min", "max", "dense"])
def test_counts_rank_as_repeated_rows(ties):
    rng = np.random.default_rng(2)
    values, counts = rng.integers(30, size=80), rng.integers(1, 5, 80)
    ranks = mr.rank(values, counts=counts, ties=ties)
    assert_array_equal(ranks.repeat(counts), stats.rankdata(values.repeat(counts), ties))


def test_long_sums_stay_accurate_on_any_number_of_threads():
    size = 2_000_000
    values = np.random.default_rng(3).permutation(size)
    ranks = mr.rank(values, weights=np.full(size, 0.1), workers=1)
    assert_allclose(ranks, (values + 1) * 0.1, 3e-16)
    assert_array_equal(ranks, mr.rank(values, weights=0.1, workers=7))


def test_equal_weights_break_at_random_after_lighter_ones():
    ranks = mr.rank(np.zeros((4, 3000)), weights=[2, 2, 1, 2], ties="weight", rng=4)
    orders = Counter(map(tuple, ranks.T))
    assert {order[2] for order in orders} == {1}
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 1e-4


def test_missing_weights():
    assert_array_equal(mr.rank([1, 2, 3], weights=[2, nan, 3]), [2, nan, 5])
    assert np.isnan(mr.rank([1, 2, 3], weights=[2, nan, 3], nan_policy="largest")).all()


def test_weights_follow_their_rows_into_groups():
    assert mr.rank([2, 9, 1, 3], weights=[1, 10, 100, 1000], by=list("abab")).tolist() == [
        101,
        1010,
        100,
        1000,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1]}, "weights must be finite and not negative"),
        ({"weights": [1, inf]}, "weights must be finite"),
        ({"weights": [0, 0]}, "weights must not all be zero"),
        ({"weights": [1e308, 1e308]}, "weights must have a finite sum"),
        ({"weights": [1, 2, 3]}, "weights must be one number, or one for each"),
        ({"weights": [1, nan], "nan_policy": "raise"}, "weights has missing values"),
        ({"weights": [1, 2], "ties": "dense"}, "takes no weights"),
        ({"weights": 1, "counts": 1}, "weights or counts"),
        ({"counts": [1, 0.5]}, "counts must be whole"),
        ({"counts": [1, 2], "ties": "ordinal"}, "ties, with counts"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        mr.rank([1, 2], **options)
