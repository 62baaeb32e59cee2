"""``shift`` and ``decimals`` in the two-sample tests."""

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, is_near_by_chance, score_sum_pvalue

TESTS = [mr.rank_sum_test, mr.score_test]
# In tenths. Less 0.1, some of x miss their equals in y by a rounding error.
X, Y = np.array([3, 4, 8, 12, 13]), np.array([2, 3, 7, 7, 11, 15])


@pytest.mark.parametrize("test", TESTS)
def test_the_shift_comes_off_x(test):
    result = test(X, Y, shift=1, alternative="greater")
    assert tuple(result) == tuple(test(X - 1, Y, alternative="greater"))
    assert "x - 1" in str(result)


CURED = np.repeat([1, 0], [140, 60]), np.repeat([1, 0], [170, 30])


@pytest.mark.parametrize(
    "test",
    [*TESTS, mr.median_test, mr.smirnov_test, mr.siegel_tukey_test, mr.signed_rank_test, mr.sign_test],
)
@pytest.mark.parametrize("shift", [-0.1, 0.5, 1e-6])
def test_a_shift_that_only_breaks_ties_is_questioned_once_a_call(test, shift):
    with pytest.warns(UserWarning, match="shift breaking ties") as caught:
        test(*(np.c_[each, each] for each in CURED), shift=shift, alternative="greater")
    assert [warning.filename for warning in caught] == [__file__]


def test_broken_ties_are_found_in_counts_and_within_strata():
    with pytest.warns(UserWarning, match="shift breaking ties"):
        mr.rank_sum_test(mr.Samples.from_table([[[60, 140], [30, 170]]] * 2), shift=-0.1)


@pytest.mark.parametrize(
    ("x", "y", "options"),
    [
        (*CURED, {"shift": 1}),
        (*CURED, {"shift": 0.1, "decimals": 0}),
        (*CURED, {"shift": 0.1, "scores": "identity"}),
        (CURED[0], CURED[1] + 1, {"shift": 1}),
        (CURED[0], CURED[1] + 5, {"shift": 0.1}),
        (np.arange(200), np.arange(200), {"shift": 0.1}),
    ],
)
def test_other_shifts_are_not_questioned(x, y, options, recwarn):
    mr.score_test(x, y, **options)
    assert not recwarn


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(("unit", "decimals"), [(0.1, 1), (0.001, 3), (100, -2)])
def test_decimals_restore_the_ties(unit, decimals, test):
    result = test(X * unit, Y * unit, shift=unit, decimals=decimals)
    assert tuple(result) == tuple(test(X - 1, Y))


def test_decimals_alone_round_both_samples():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    assert tuple(mr.rank_sum_test(x, y, decimals=1)) == tuple(mr.rank_sum_test(x.round(1), y.round(1)))


@pytest.mark.parametrize(
    ("x", "y", "shift", "u"),
    [
        ([0.1 + 0.2], [0.3], 0, 1),
        ([2.0**52 + 2], [2.0**52], 1, 1),
        ([0.75], [0.25], 0.5, 0.5),
        ([np.inf], [np.inf], 1, 0.5),
    ],
)
def test_no_warning_where_the_subtraction_lost_nothing(x, y, shift, u):
    assert mr.rank_sum_test(x, y, shift=shift).u == u


@pytest.mark.parametrize("tail", TAILS)
def test_sums_stay_equal_after_a_large_shift(tail):
    expected = score_sum_pvalue(np.r_[X, Y].tolist(), len(X), **tail)
    options = {"scores": "identity", "shift": 1e6, **tail}
    assert mr.score_test(X / 10 + 1e6, Y / 10, **options).pvalue == pytest.approx(expected, rel=1e-11)
    resampled = mr.score_test(X / 10 + 1e6, Y / 10, method="monte_carlo", n_resamples=10**5, rng=1, **options)
    assert is_near_by_chance(resampled, expected)


@pytest.mark.parametrize(
    ("arguments", "error", "name"),
    [
        ({"shift": np.nan}, ValueError, "shift"),
        ({"shift": np.inf}, ValueError, "shift"),
        ({"shift": "1"}, TypeError, "shift"),
        ({"decimals": 1.5}, TypeError, "decimals"),
        ({"x": [1e308], "shift": -1e308}, ValueError, "shift"),
        ({"x": [2**53 + 1], "shift": 1}, ValueError, "shift"),
        ({"x": np.array([1], "M8[D]"), "y": np.array([2], "M8[D]"), "shift": 1}, TypeError, "shift"),
    ],
)
def test_errors_name_the_argument(arguments, error, name):
    with pytest.raises(error, match=name):
        mr.rank_sum_test(**{"x": [1, 2], "y": [3, 4], **arguments})
