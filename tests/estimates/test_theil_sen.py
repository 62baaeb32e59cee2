"""The Theil-Sen slope against all slopes listed, in floats and in fractions."""

import functools
import itertools
from collections import Counter
from fractions import Fraction

import cftime
import midrank as mr
import numpy as np
import pandas as pd
import pytest
from scipy import stats

X = [24, 24, 5, 4, 18, 12, 5, 29, 7, 5, 14, 10, 15, 9, 14, 13, 16, 27, 6, 12, 23, 27, 8, 28, 27]
Y = [29, 34, 19, 10, 22, 15, 14, 38, 21, 12, 23, 22, 29, 18, 17, 13, 26, 43, 17, 13, 25, 43, 14, 44, 30]


def all_slopes(x, y):
    first, second = np.nonzero(x[:, None] < x)
    return np.sort((y[second] - y[first]) / (x[second] - x[first]))


def discordant_law(x):
    """Each tie run is merged into those before it, which adds a Mann-Whitney count."""
    law, seen = np.ones(1, object), 0
    for size in Counter(x.tolist()).values():
        for i in range(1, size + 1):
            seen += 1
            law = np.r_[law, [0] * seen] - np.r_[[0] * seen, law]
            for start in range(i):
                law[start::i] = law[start::i].cumsum()
            law = law[:-i]
    return law


def depth_and_level(x, confidence):
    law = discordant_law(x)
    risks = (2 * law.cumsum() / law.sum()).tolist()
    depth = sum(risk <= (1 - confidence) * (1 + 1e-10) for risk in risks)
    return depth, 1 - risks[depth - 1] if depth else 1


def designs(n, seed):
    rng = np.random.default_rng(seed)
    time, noise = np.arange(n, dtype=float), rng.normal(size=n)
    yield rng.normal(size=n), noise
    yield time, noise.cumsum()
    yield time, rng.poisson(2 + 3 * time / n).astype(float)
    yield rng.integers(4, size=n).astype(float), rng.integers(5, size=n).astype(float)
    yield rng.lognormal(size=n) * (time % 5 == 0), rng.lognormal(size=n) * (rng.random(n) < 0.2)
    yield time, np.zeros(n)
    yield 3 * time, time + 1000
    yield time * np.pi, time * np.e + 1e6
    yield 1.7e15 + time, rng.standard_cauchy(n)
    yield time, np.where(time % 9 == 0, 1e300, noise)
    yield 1e-200 * noise, 1e50 * (noise + rng.normal(size=n))
    yield 1.0 * (time == 0), noise


def test_a_tied_example():
    line = mr.theil_sen(X, Y)
    assert (line.estimate, line.n) == (13 / 12, (25,))
    theirs = stats.theilslopes(Y, X, method="joint")
    np.testing.assert_allclose([line.low, line.high], [theirs.low_slope, theirs.high_slope], 0.1)
    assert line.intercept == pytest.approx(theirs.intercept)


def test_the_oracle_of_the_law_agrees_with_enumeration():
    x = np.array([0, 0, 1, 2, 2, 2])
    counts = Counter((all_slopes(x, np.array(y)) < 0).sum() for y in itertools.permutations(range(6)))
    assert [counts[k] for k in range(12)] == (12 * discordant_law(x)).tolist()


@pytest.mark.parametrize("n", [2, 3, 6, 11, 29, 64, 130])
@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_limits_are_order_statistics_at_the_exact_depth(n, confidence):
    for x, y in designs(n, n):
        if len(slopes := all_slopes(x, y)):
            depth, level = depth_and_level(x, confidence)
            limits = slopes[[depth - 1, -depth]] if depth else [-np.inf, np.inf]
            found = mr.theil_sen(x, y, confidence=confidence)
            np.testing.assert_allclose(list(found), [np.median(slopes), *limits, level], 1e-12)


@pytest.mark.parametrize("n", [400, 1201, 2100])
def test_many_points(n):
    for x, y in itertools.islice(designs(n, n), 11):
        slopes, (estimate, low, high, level) = all_slopes(x, y), mr.theil_sen(x, y)
        np.testing.assert_allclose(estimate, np.median(slopes), 2e-15)
        ties = np.unique(x, return_counts=True)[1]
        spread = np.sqrt((n**2 * (2 * n + 3) - (ties**2 * (2 * ties + 3)).sum()) / 72)
        inner, outer = (int(len(slopes) / 2 - z * spread) for z in (1.955, 1.965))
        slack = 2e-15 * max(abs(low), abs(high))
        assert slopes[outer] - slack <= low <= slopes[inner] + slack
        assert slopes[-inner] - slack <= high <= slopes[-outer] + slack
        assert 0.95 <= level < 0.951


@pytest.mark.parametrize("n", [9, 150])
def test_decimals_are_subtracted_as_on_paper(n):
    rng = np.random.default_rng(n)
    x, y = rng.integers(20000, 20040, n), rng.integers(3600, 3700, n)
    pairs = itertools.permutations(zip(x.tolist(), y.tolist(), strict=True), 2)
    slopes = sorted(Fraction(d - b, 10 * (c - a)) for (a, b), (c, d) in pairs if a < c)
    depth, _ = depth_and_level(x, 0.95)
    for dtype in "f8", "f4":
        line = mr.theil_sen((x / 10).astype(dtype), (y / 100).astype(dtype))
        assert (line.low, line.high) == (float(slopes[depth - 1]), float(slopes[-depth]))
    steps = np.arange(n)
    assert list(mr.theil_sen(0.1 * steps, 0.3 * steps + 7))[:3] == [3, 3, 3]


def test_the_order_of_the_points_changes_no_bit():
    for x, y in designs(3000, 0):
        order = np.random.default_rng(1).permutation(len(x))
        assert mr.theil_sen(x[order], y[order]) == mr.theil_sen(x, y)


def test_the_interval_covers_with_ties_in_both_variables():
    dose = np.repeat([0, 1, 2, 4], 5)
    noise = np.random.default_rng(2).standard_cauchy((20, 4000))
    line = mr.theil_sen(dose, dose[:, None] + noise)
    assert np.mean((line.low <= 1) & (line.high >= 1)) == pytest.approx(line.confidence[0], abs=0.012)
    line = mr.theil_sen(dose, dose[:, None] + noise[:, :400].round())
    assert np.mean((line.low <= 1) & (line.high >= 1)) > 0.95


def test_by_is_a_loop_over_the_labels():
    rng = np.random.default_rng(3)
    x, y, site = rng.integers(30, size=200), rng.normal(size=(200, 2)), rng.choice(list("abc"), 200)
    y[::7, 0] = np.nan
    whole = mr.theil_sen(x, y, by=site)
    assert whole.to_frame()["by"].tolist() == list("aabbcc")
    for row, label in enumerate("abc"):
        own = mr.theil_sen(x[site == label], y[site == label])
        np.testing.assert_equal([part[row] for part in (*whole, whole.intercept)], [*own, own.intercept])


def test_what_has_no_slope():
    with pytest.warns(RuntimeWarning, match="x is constant"):
        assert np.isnan(list(mr.theil_sen([2, 2, 2], [1, 2, 3]))).all()
    with pytest.raises(ValueError, match=r"^y must be finite"):
        mr.theil_sen([1, 2, 3], [1, np.inf, 3])
    with pytest.raises(ValueError, match="past the range"):
        mr.theil_sen([0, 1e-300], [0, 1e300])
    wide = np.geomspace(1e-300, 1e300, 200)
    with pytest.raises(ValueError, match="orders of magnitude"):
        mr.theil_sen(wide, wide)


@pytest.mark.parametrize(("n", "count"), [(14, 3), (60, 25), (150, 4), (700, 12), (2400, 2)])
def test_only_slopes_within_a_stratum_count(n, count):
    for x, y in itertools.islice(designs(n, n), 5):
        strata = np.random.default_rng(count).integers(count, size=n)
        each = [strata == label for label in np.unique(strata)]
        slopes = np.sort(np.concatenate([all_slopes(x[own], y[own]) for own in each]))
        line = mr.theil_sen(x, y, strata=strata)
        np.testing.assert_allclose(line.estimate, np.median(slopes), 1e-12)
        if n < 200:
            law = functools.reduce(np.convolve, [discordant_law(x[own]) for own in each])
            depth = np.sum(40 * law.cumsum() <= law.sum())
            limits = slopes[[depth - 1, -depth]] if depth else [-np.inf, np.inf]
            np.testing.assert_allclose([line.low, line.high], limits, 1e-12)


def test_the_pvalue_the_bounds_and_the_standard_error():
    for alternative in "two-sided", "greater", "less":
        line = mr.theil_sen(X, Y, alternative=alternative)
        assert line.pvalue == mr.kendall_test(X, Y, alternative=alternative).pvalue
    assert (line.low, line.high) == (-np.inf, mr.theil_sen(X, Y, confidence=0.9).high)
    lines = mr.theil_sen(range(60), np.random.default_rng(0).normal(size=(60, 1000)))
    assert lines.standard_error.mean() == pytest.approx(lines.estimate.std(), rel=0.07)


DAYS = np.array([0, 3, 40, 41, 400, 800, 801, 5000])
DATES = np.datetime64("1990-05-01") + DAYS


@pytest.mark.parametrize(
    "x",
    [
        DATES,
        DATES.astype("M8[ns]"),
        DATES.tolist(),
        pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        pd.PeriodIndex(DATES, freq="D"),
        DATES - DATES[0],
    ],
)
def test_dates_and_durations_give_a_slope_per_unit_of_time(x):
    y, daily = np.sqrt(DAYS), stats.theilslopes(np.sqrt(DAYS), DAYS).slope
    units = {None: 365.2425, "decade": 3652.425, "week": 7, "hour": 1 / 24, pd.Timedelta(days=2): 2}
    for per, days in units.items():
        assert mr.theil_sen(x, y, per=per).estimate == pytest.approx(daily * days, 1e-12)


def test_the_calendar_sets_the_length_of_a_year_and_lines_start_in_1970():
    months = np.arange("2000-01", "2001-01", dtype="M8[M]")
    in_360_days = [cftime.Datetime360Day(2000, month, 1) for month in range(1, 13)]
    for x in months, pd.PeriodIndex(months.astype("M8[D]"), freq="M"), in_360_days:
        line = mr.theil_sen(x, range(12))
        assert (line.estimate, line.intercept) == pytest.approx((12, -360), 1e-12)
    instants = np.datetime64("2020-01-01", "ns") + np.array([0, 1, 2, 3, "NaT"], "m8[ns]")
    assert mr.theil_sen(instants, range(5), per="second").estimate == pytest.approx(1e9, 1e-12)
