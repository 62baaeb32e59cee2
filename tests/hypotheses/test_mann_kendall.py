"""Mann and Kendall's test of a series, against all pairs listed and a dense matrix of correlations."""

import datetime
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import midrank as mr
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import assert_same
from scipy import optimize, signal, stats

DATA = Path(__file__).parents[2] / "examples" / "data"
Y = np.array([-4, 13, 16, 6, 7, -1, -4, -3, -3, 17, 8, 10, 4, 0, 0, 4, 19, 14, 10, 13, 2, 30, 6, 20]) / 10
MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")


def remembering(n, memory, *shape, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(n, *shape)), axis=0)


def test_without_serial_correlation_it_is_kendalls_test_and_sens_slope():
    result = mr.mann_kendall_test(Y, serial=None, method="asymptotic")
    np.testing.assert_allclose(list(result), stats.kendalltau(range(24), Y, method="asymptotic"), 1e-9)
    assert result.slope.estimate == pytest.approx(stats.theilslopes(Y).slope, 1e-12)
    assert result.autocorrelation is None
    for seasons in None, np.arange(24) % 4:
        result = mr.mann_kendall_test(Y, seasons=seasons, serial=None)
        assert tuple(result) == tuple(mr.kendall_test(range(24), Y, strata=seasons))
        assert list(result.slope) == list(mr.theil_sen(range(24), Y, strata=seasons))
    assert result.slope.estimate == 0.05


@pytest.mark.parametrize("seed", range(6))
def test_z_allows_for_the_correlation_of_the_ranks(seed):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.choice(400, 300, replace=False)) if seed % 2 else np.arange(300)
    y, n = (remembering(400, 0.7, seed=seed)[time] + (time > 200)).round(1), len(time)
    places, ranks = np.arange(n) - (n - 1) / 2, stats.rankdata(y)
    left = ranks - np.polyval(np.polyfit(places, ranks, 1), places)
    r = 2 * left[1:] @ left[:-1] / (left[1:] @ left[1:] + left[:-1] @ left[:-1])
    r = (n * r + 2) / (n - 4)
    per_step = optimize.brentq(lambda rho: np.mean(rho ** np.diff(time)) - r, 0, 1)
    matrix = per_step ** np.abs(time[:, None] - time)
    inflation = places @ matrix @ places / (places @ places) / (1 - matrix[np.triu_indices(n, 1)].mean())
    classical = stats.norm.isf(stats.kendalltau(time, y, alternative="greater").pvalue)
    expected = stats.norm.isf(stats.t.sf(classical / np.sqrt(inflation), 1 + n * (1 - r * r) / 2))
    assert mr.mann_kendall_test(y, time).z == pytest.approx(expected, abs=0.005)


def test_lake_huron_has_a_long_memory_and_no_sure_trend():
    lake = pd.read_csv(DATA / "lake_huron.csv")
    result, classical = (mr.mann_kendall_test(lake.level, lake.year, serial=each) for each in ("ar1", None))
    assert classical.pvalue < 1e-6 < 0.05 < result.pvalue
    assert 0.75 < result.autocorrelation < 0.85
    assert (result.statistic, result.slope.estimate) == (classical.statistic, classical.slope.estimate)
    assert result.slope.low < classical.slope.low < classical.slope.high < 0 < result.slope.high


def test_a_smooth_rise_is_found():
    result = mr.mann_kendall_test(np.exp(np.arange(20) / 9))
    assert (result.statistic, result.pvalue < 0.001, result.slope.low > 0) == (1, True, True)


def test_only_the_order_of_y_sets_the_pvalue_and_no_line_changes_the_autocorrelation():
    y = remembering(2000, 0.6)
    result = mr.mann_kendall_test(y)
    assert mr.mann_kendall_test(np.exp(3 * y)).pvalue == result.pvalue
    assert result.autocorrelation == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.04)
    assert mr.mann_kendall_test(y + np.arange(2000)).autocorrelation == pytest.approx(result.autocorrelation)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_interval_leaves_out_zero_just_where_the_test_rejects(alternative):
    y = remembering(25, 0.6, 600) + np.arange(25)[:, None] ** 2 * np.linspace(-0.02, 0.02, 600)
    result = mr.mann_kendall_test(y, alternative=alternative)
    estimate, low, high, _ = result.slope
    np.testing.assert_array_equal((low > 0) | (high < 0), result.pvalue <= 0.05)
    assert ((low <= estimate) & (estimate <= high) & (result.z * result.statistic >= 0)).all()
    assert 0.1 < np.mean(result.pvalue <= 0.05) < 0.9


def test_rows_may_come_in_any_order():
    order = np.random.default_rng(0).permutation(24)
    shuffled = mr.mann_kendall_test(Y[order], MONTHS[order], seasons=MONTHS.month[order])
    assert shuffled == mr.mann_kendall_test(Y, MONTHS, seasons=MONTHS.month)
    with pytest.raises(ValueError, match=r"^y has an index of dates that do not rise"):
        mr.mann_kendall_test(pd.Series(Y, MONTHS)[::-1])


def test_seasons_that_share_a_year_follow_each_other():
    dates = pd.date_range("2001-01-01", periods=120, freq="MS")
    y = remembering(120, 0.7)
    expected = mr.mann_kendall_test(y, seasons=dates.month)
    for seasons in dates.month, dates.month_name(), list(dates.month_name()):
        result = mr.mann_kendall_test(y, dates.year, seasons=seasons)
        assert (result.pvalue, result.slope.estimate) == pytest.approx(
            (expected.pvalue, 12 * expected.slope.estimate)
        )


def test_each_series_of_a_grid_has_its_own_gaps():
    values = remembering(24, 0.5, 3, 4)
    values[np.random.default_rng(1).random(values.shape) < 0.15] = np.nan
    values[:, 0, 0], values[4:, 0, 1] = np.nan, np.nan
    grid = xr.DataArray(values, {"time": MONTHS, "lat": [1, 2, 3], "lon": range(4)}).transpose(
        "lat", "time", "lon"
    )
    whole = mr.mann_kendall_test(grid, per="decade")
    assert np.isnan(whole.pvalue[0, :2]).all()
    for lat, lon in list(np.ndindex(3, 4))[2:]:
        own = values[:, lat, lon]
        alone = mr.mann_kendall_test(own[own == own], MONTHS[own == own], per="decade")
        found = [
            each[lat, lon] for each in (*whole, *whole.slope, whole.autocorrelation, whole.slope.intercept)
        ]
        np.testing.assert_allclose(
            found, [*alone, *alone.slope, alone.autocorrelation, alone.slope.intercept]
        )
    with ThreadPoolExecutor(2) as executor:
        assert mr.mann_kendall_test(grid, "time", axis="time", per="decade", executor=executor) == whole
    assert mr.mann_kendall_test(grid.chunk(lon=1, time=7), per="decade") == whole
    assert pickle.loads(pickle.dumps(whole)) == whole
    assert whole.slope.low.dims == ("lat", "lon")
    seasonal = mr.mann_kendall_test(grid.chunk(lat=2), seasons="time.season")
    assert_same(seasonal, mr.mann_kendall_test(values, MONTHS, seasons=grid["time.season"].to_numpy()))


def test_by_is_a_loop_over_the_labels():
    site, year, y = np.tile(list("ab"), 24), np.arange(48) // 2, remembering(48, 0.8)
    table = mr.mann_kendall_test(y, year, by=site).to_frame().set_index("by")
    for label in "ab":
        own = mr.mann_kendall_test(y[site == label])
        assert table.loc[label, ["pvalue", "slope", "slope_low"]].tolist() == [
            own.pvalue,
            *list(own.slope)[:2],
        ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[:6]}, "^y is too short"),
        ({"y": Y, "seasons": np.arange(24) % 20}, "^y is too short"),
        ({"y": Y, "time": np.arange(24) // 2}, "^time must not repeat"),
        ({"y": Y, "time": MONTHS.year, "seasons": MONTHS.quarter}, "^time must not repeat"),
    ],
)
def test_what_leaves_no_autocorrelation_is_an_error_alone_and_nan_among_many(arguments, message):
    with pytest.raises(ValueError, match=message):
        mr.mann_kendall_test(**arguments)
    assert 0 < mr.mann_kendall_test(**arguments, serial=None).pvalue <= 1
    result = mr.mann_kendall_test(**arguments | {"y": np.c_[arguments["y"], arguments["y"]]})
    assert np.isnan([result.pvalue, result.slope.estimate]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"serial": "ar2"}, "^serial"),
        ({"serial": False}, "^serial"),
        ({"per": "year"}, "^per is for dates"),
        ({"time": MONTHS, "per": "fortnight"}, "^per"),
        ({"time": MONTHS, "per": datetime.timedelta(0)}, "^per"),
        ({"time": range(5)}, "^time and y"),
        ({"time": list(MONTHS.astype(str))}, "^time must hold"),
        ({"seasons": [1, 2]}, "^seasons"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mr.mann_kendall_test(Y, **arguments)


def test_a_constant_series_is_flat():
    with pytest.warns(RuntimeWarning, match="constant"):
        result = mr.mann_kendall_test(np.zeros(12))
    assert np.isnan(result.pvalue)
    assert list(result.slope)[:3] == [0, 0, 0]
