"""Joint ranks, the bivariate ECDF and measures of association."""

from fractions import Fraction
from pathlib import Path

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from optional import pl
from scipy import stats

AIR_QUALITY = Path(__file__).parents[2] / "examples" / "data" / "air_quality.csv"
MEASURES = ["spearman", "kendall", "hoeffding"]
X = [10, 10, 10, 11, 11, 11, 12, 12, 12]
Y = [20, 21, 22, 20, 21, 22, 20, 22, 22]


def steps(values):
    return 0.5 + 0.5 * np.sign(np.subtract.outer(values, values))


def naive_ranks(x, y):
    return 0.5 + steps(x).sum(1), 0.5 + steps(y).sum(1), 0.75 + (steps(x) * steps(y)).sum(1)


def naive_hoeffding(x, y):
    n, (r, s, q) = len(x), (np.array([Fraction(v) for v in ranks]) for ranks in naive_ranks(x, y))
    d1, d2, d3 = (
        sum((q - 1) * (q - 2)),
        sum((r - 1) * (r - 2) * (s - 1) * (s - 2)),
        sum((r - 2) * (s - 2) * (q - 1)),
    )
    return float(
        30 * ((n - 2) * (n - 3) * d1 + d2 - 2 * (n - 2) * d3) / (n * (n - 1) * (n - 2) * (n - 3) * (n - 4))
    )


def test_ranks_and_ecdf_with_ties():
    ranks = mr.bivariate_rank(X, Y)
    assert_array_equal(ranks.x, [2, 2, 2, 5, 5, 5, 8, 8, 8])
    assert_array_equal(ranks.y, [2, 4.5, 7.5, 2, 4.5, 7.5, 2, 7.5, 7.5])
    assert_array_equal(ranks.joint, [1, 1.5, 2, 1.5, 3, 4.5, 2, 6.75, 6.75])
    assert_array_equal(mr.bivariate_ecdf(X, Y), np.array([1, 2, 3, 2, 4, 6, 3, 9, 9]) / 9)


@pytest.mark.parametrize("levels", [(2, 2), (3, 40), (10**9, 4), (10**9, 10**9)])
@pytest.mark.parametrize("n", [9, 70, 400])
def test_everything_matches_quadratic_oracles(n, levels):
    x, y = np.random.default_rng(n).integers(levels, size=(n, 2)).T
    assert_array_equal(mr.bivariate_rank(x, y), naive_ranks(x, y))
    assert_array_equal(mr.bivariate_ecdf(x, y), ((steps(x) > 0) & (steps(y) > 0)).mean(1))
    assert mr.association(x, y, measure="hoeffding") == pytest.approx(naive_hoeffding(x, y), rel=1e-15, abs=0)
    assert_allclose(mr.association(x, y), stats.spearmanr(x, y).statistic, atol=1e-15)
    assert_allclose(mr.association(x, y, measure="kendall"), stats.kendalltau(x, y).statistic, atol=1e-15)


@pytest.mark.parametrize("decimals", [0, 4, 15])
def test_long_inputs_match_scipy_on_any_number_of_threads(decimals):
    x, y = np.random.default_rng(1).normal(size=(2, 150_000)).cumsum(0).round(decimals)
    x[::7], y[::11] = np.nan, np.nan
    kept = ~np.isnan(x + y)
    for measure, peer in [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)]:
        results = {mr.association(x, y, measure=measure, workers=workers) for workers in (1, 3)}
        results.add(mr.association(x[kept], y[kept], measure=measure))
        results.add(mr.association(np.c_[x, y], measure=measure)[0, 1])
        assert len(results) == 1
        assert_allclose(results.pop(), peer(x[kept], y[kept]).statistic, rtol=1e-13)
    assert_array_equal(mr.bivariate_rank(x, y).y[kept], stats.rankdata(y[kept]))


@pytest.mark.parametrize("measure", MEASURES)
def test_a_million_pairs_in_order_give_exactly_one(measure):
    assert mr.association(np.arange(10**6), np.arange(10**6), measure=measure) == 1


def test_ozone_and_wind_match_r():
    air = pd.read_csv(AIR_QUALITY)
    assert_allclose(mr.association(air.Ozone, air.Wind, measure="hoeffding"), 0.117218165098046, rtol=1e-12)
    assert_allclose(mr.association(air.Ozone, air.Wind), -0.590155124067011, rtol=1e-12)
    result = mr.kendall_test(air.Ozone, air.Wind, method="asymptotic")
    assert_allclose(tuple(result), [-0.428360291537781, 3.30361963456423e-11], rtol=1e-10)
    assert result.n == (116,)


def test_infinity_is_a_value_and_nan_is_not():
    assert_allclose(mr.association([1, 2, 2, np.inf, 5, np.nan], [2, 3, 4, 1, 6, 7]), -0.0512989176042577)


def test_each_variable_keeps_its_own_order():
    large, dates = 2**60 + np.arange(5), np.arange(5).astype("datetime64[D]")
    assert mr.association(large, dates[::-1], measure="kendall") == -1


@pytest.mark.parametrize("measure", MEASURES)
def test_a_matrix_holds_the_pairwise_coefficients(measure):
    rng = np.random.default_rng(2)
    data = rng.integers([2, 5, 99, 10**9] * 10, size=(60, 40)).astype(float)
    data[:, 20:][rng.random((60, 20)) < 0.2] = np.nan
    matrix = mr.association(data, measure=measure)
    assert_array_equal(matrix, mr.association(data[:, :, None], data[:, None, :], measure=measure))
    assert_array_equal(matrix, mr.association(data.T, measure=measure, axis=1, workers=1))
    assert matrix[3, 37] == mr.association(data[:, 3], data[:, 37], measure=measure)
    matrix[20:], matrix[:, 20:] = np.nan, np.nan
    assert_array_equal(mr.association(data, measure=measure, nan_policy="propagate"), matrix)


def test_a_frame_gives_a_labelled_matrix():
    frame = pd.DataFrame({"a": X, "b": [np.nan, *Y[1:]], "c": np.arange(9.0) % 4})
    pd.testing.assert_frame_equal(mr.association(frame), frame.corr("spearman"))
    pd.testing.assert_frame_equal(mr.association(frame.T, axis=1), frame.corr("spearman"))
    assert mr.association(pl.DataFrame({"a": X, "b": Y})).columns == ["a", "b"]


def test_ranks_keep_containers_and_leave_out_incomplete_pairs():
    x = pd.Series([3, 1, np.nan, 2], index=list("abcd"))
    ranks = mr.bivariate_rank(x, np.array([1, 2, 3, np.nan]))
    pd.testing.assert_series_equal(ranks.x, pd.Series([2, 1, np.nan, np.nan], x.index))
    pd.testing.assert_series_equal(
        mr.bivariate_ecdf([4, 3, 2, 1], x), pd.Series([1, 1 / 3, np.nan, 1 / 3], x.index)
    )
    assert_array_equal(ranks.y, [1, 2, np.nan, np.nan])
    assert np.isnan(mr.bivariate_rank(x, x, nan_policy="propagate")).all()
    assert mr.bivariate_rank([], []).joint.shape == (0,)


def test_slices_broadcast():
    x, y = np.random.default_rng(3).integers(5, size=(2, 3, 12))
    assert_array_equal(mr.bivariate_rank(x, y[0], axis=1).joint, [naive_ranks(row, y[0])[2] for row in x])
    assert_array_equal(
        mr.bivariate_ecdf(x.T, y.T).T, [mr.bivariate_ecdf(*pair) for pair in zip(x, y, strict=True)]
    )
    assert mr.association(x, y, axis=None) == mr.association(x.ravel(), y.ravel())


@pytest.mark.parametrize("measure", MEASURES)
def test_undefined_coefficients_are_nan(measure):
    x, y = [1, 1, 1, 1, 1, np.nan], [1, 2, 3, 4, 5, 6]
    with pytest.warns(RuntimeWarning, match="constant"):
        assert np.isnan(mr.association(x, y, measure=measure))
    with pytest.warns(RuntimeWarning, match="constant"):
        assert_array_equal(mr.association(np.c_[x, y], measure=measure), [[np.nan, np.nan], [np.nan, 1]])
    assert np.isnan(mr.association([np.nan] * 5 + [1], y, measure=measure))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mr.association([1, 2, 3], [1, 2]), "same length"),
        (lambda: mr.bivariate_rank([1, 2, 3], [1, 2]), "same length"),
        (lambda: mr.association([1], [2]), "at least 2"),
        (lambda: mr.association(np.eye(4), measure="hoeffding"), "at least 5"),
        (lambda: mr.association(X), "2-D"),
        (lambda: mr.association(np.eye(4), axis=None), "axis"),
        (lambda: mr.association(X, Y, measure="pearson"), "measure"),
        (lambda: mr.association([1, 2], [1, np.nan], nan_policy="raise"), "y has missing"),
        (lambda: mr.bivariate_ecdf([1, np.nan], [1, 2], nan_policy="raise"), "x has missing"),
        (lambda: mr.association([[1, 2], [1, np.nan]], nan_policy="raise"), "x has missing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_huge_matrix_is_refused():
    with pytest.raises(mr.TooLargeError, match="500000 variables"):
        mr.association(np.broadcast_to(np.arange(1000.0)[:, None], (1000, 500_000)))
