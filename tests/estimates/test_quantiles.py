"""Quantiles and their differences, against NumPy, the binomial law and R's survey package."""

import midrank as mr
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import inf
from numpy.testing import assert_allclose, assert_equal
from optional import pl
from pair_counts import data_set, sandwich
from scipy import stats

SHARES = [0, 0.01, 0.1, 0.25, 1 / 3, 0.5, 0.75, 0.9, 1]


def test_weighted_quartiles_are_those_of_svyquantile():
    schools = data_set("schools")
    quartiles = mr.quantile(schools.enrolled, [0.25, 0.5, 0.75], weights=schools.weight)
    assert quartiles.estimate.tolist() == [334, 446, 660]


@pytest.mark.parametrize("size", [1, 2, 12, 17, 60, 40_000])
@pytest.mark.parametrize("levels", [4, 10**6])
def test_the_estimate_is_numpys_and_the_limits_are_binomial(size, levels):
    x = np.random.default_rng(size).integers(levels, size=size)
    found, padded = mr.quantile(x, SHARES), np.r_[-inf, np.sort(x), inf]
    assert_equal(found.estimate, np.quantile(x, SHARES, method="averaged_inverted_cdf"))
    for q, low, high, level in zip(SHARES, found.low, found.high, found.confidence, strict=True):
        below = np.r_[0, stats.binom.cdf(np.arange(size + 1), size, q)]
        first, last = np.flatnonzero(below <= 0.025)[-1], np.flatnonzero(below >= 0.975)[0]
        assert (low, high) == (padded[first], padded[last])
        assert level == pytest.approx(below[last] - below[first], 1e-9)


def test_a_medians_interval_and_its_bounds():
    squares = np.arange(1, 18) ** 2
    assert tuple(mr.quantile(squares, 0.5))[:3] == (81, 25, 169)
    for side in "greater", "less":
        bound = mr.quantile(squares, 0.5, alternative=side, confidence=0.9)
        expected = stats.quantile_test(squares, alternative=side).confidence_interval(0.9)
        assert (bound.low, bound.high) == expected
        assert bound.confidence == pytest.approx(stats.binom.sf(5, 17, 0.5))
        assert (bound.standard_error, bound.pvalue) == (mr.quantile(squares, 0.5).standard_error, None)
    assert tuple(mr.quantile(range(5), 0.5, confidence=1 - 1 / 16)) == (2, 0, 4, pytest.approx(1 - 1 / 16))


def test_standard_errors_are_near_the_true_ones():
    x, y = np.random.default_rng(1).normal(size=(2, 400, 300))
    true = np.sqrt(np.pi / 2 / 400)
    assert mr.quantile(x, 0.5).standard_error.mean() == pytest.approx(true, 0.05)
    assert mr.quantile_difference(x, y).standard_error.mean() == pytest.approx(true * np.sqrt(2), 0.1)


def test_counts_are_repeated_rows_and_cost_nothing():
    x, counts = np.random.default_rng(2).integers([[9], [5]], size=(2, 30))
    assert mr.quantile(x, SHARES, counts=counts) == mr.quantile(x.repeat(counts), SHARES)
    assert_equal(
        mr.quantile(x, SHARES, weights=0.1 * counts).estimate, mr.quantile(x.repeat(counts), SHARES).estimate
    )
    assert tuple(mr.quantile([1, 2, 3], 0.5, counts=[2 * 10**9, 10**4, 2 * 10**9]))[:3] == (2, 1, 3)


@pytest.mark.parametrize("has_clusters", [False, True])
def test_woodruffs_interval(has_clusters):
    rng = np.random.default_rng(3)
    x, weights, units = (
        rng.normal(size=300),
        rng.lognormal(size=300),
        np.arange(300) // (1 + 4 * has_clusters),
    )
    found = mr.quantile(x, 0.3, weights=weights, clusters=units if has_clusters else None)
    share = np.average(x <= found.estimate, weights=weights)
    variance = sandwich(weights * ((x <= found.estimate) - share) / weights.sum(), units)
    reach = stats.t.isf(0.025, units.max()) * np.sqrt(variance * 0.21 / (share * (1 - share)))
    reached = np.cumsum(weights[np.argsort(x)]) / weights.sum()
    expected = np.sort(x)[reached.searchsorted([0.3, 0.3 - reach, 0.3 + reach])]
    assert tuple(found)[:3] == tuple(expected)


def test_what_the_data_cannot_bound_is_infinite():
    x = np.arange(20.0)
    assert mr.quantile(x, 0.99).high == mr.quantile(x, 0.99, weights=x + 1).high == inf
    assert tuple(mr.quantile(x, 0.5, clusters=0 * x))[:3] == (9.5, -inf, inf)
    assert tuple(mr.quantile_difference(x, np.arange(1000), 0.95))[2] == inf
    assert tuple(mr.quantile_difference(x, x, 1))[:3] == (0, -inf, inf)
    assert tuple(mr.quantile(0 * x, 0.5, weights=x + 1))[:3] == (0, 0, 0)


def test_a_difference_is_near_the_normal_interval_for_smooth_laws():
    shares = (np.arange(20_000) + 0.5) / 20_000
    found = mr.quantile_difference(0.1 + 3 * stats.norm.ppf(shares), stats.norm.ppf(shares))
    error = np.sqrt(np.pi / 2 * 10 / 20_000)
    assert_allclose([found.low, found.high], 0.1 + 1.96 * error * np.r_[-1, 1], atol=0.03 * error)
    assert found.pvalue == pytest.approx(2 * stats.norm.sf(0.1 / error), 0.1)


def test_both_samples_may_be_a_step_off_at_once():
    x, y = np.repeat([3, 4], [52, 48]), np.repeat([3, 4], [48, 52])
    assert tuple(mr.quantile_difference(x, y))[:3] == (-1, -1, 1)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_pvalue_is_small_where_the_interval_leaves_out_zero(alternative):
    x, y = np.random.default_rng(4).normal(size=(2, 50, 200)).round(1)
    found = mr.quantile_difference(x + np.linspace(-1, 1, 200), y, [0.3, 0.5], alternative=alternative)
    assert_equal(found.pvalue < 0.05, (found.low > 0) | (found.high < 0))
    assert 0.1 < np.mean(found.pvalue < 0.05) < 0.9


def test_clusters_that_hold_both_groups_narrow_a_difference():
    rng = np.random.default_rng(5)
    units, groups = np.divmod(np.arange(400), 2)
    values = rng.normal(size=200)[units] + 0.1 * rng.normal(size=400)
    apart, paired = (
        mr.quantile_difference(mr.Samples(values, groups, clusters=each), 0.4) for each in (None, units)
    )
    assert paired.estimate == apart.estimate
    assert paired.standard_error < 0.6 * apart.standard_error


def test_decimals_are_subtracted_as_on_paper():
    assert mr.quantile_difference([37.2] * 9, np.float32([36.9] * 9)).estimate == 0.3


def test_shares_come_before_labels_and_slices():
    grid = xr.DataArray(np.random.default_rng(6).random((2, 20)), {"site": ["a", "b"]}, ["site", "time"])
    by = np.arange(20) % 3
    found = mr.quantile(grid, [0.2, 0.7], by=by, axis="time")
    assert found.estimate.dims == ("q", "by", "site")
    assert found == mr.quantile(grid.chunk(site=1), [0.2, 0.7], by=by, axis="time")
    for row in found.to_frame().itertuples():
        assert row.estimate == mr.quantile(grid.sel(site=row.site).values[by == row.by], row.q).estimate
    assert len(found.to_frame()) == 12


def test_a_lazy_frame_gives_the_same():
    frame = pd.DataFrame(
        np.random.default_rng(7).integers(1, [30, 3, 4], (200, 3)), columns=["x", "arm", "w"]
    )
    for roles in {}, {"weights": "w"}:
        expected = mr.quantile("x", SHARES, by="arm", data=frame, **roles)
        found = mr.quantile("x", SHARES, by="arm", data=pl.from_pandas(frame).lazy(), **roles)
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


@pytest.mark.parametrize("q", [-0.1, 50, np.nan, [0.5, 1.5], [], [[0.5]], "median", None, True])
def test_a_bad_share_is_named(q):
    for call in lambda: mr.quantile([1, 2], q), lambda: mr.quantile_difference([1, 2], [3], q):
        with pytest.raises((TypeError, ValueError), match=r"^q "):
            call()
