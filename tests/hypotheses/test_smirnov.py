import datetime
import math
from collections import Counter
from fractions import Fraction

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from optional import pl
from oracles import is_near_by_chance, smirnov_statistic, splits, spray, tooth_growth
from scipy import special, stats

ALTERNATIVES = ["two-sided", "greater", "less"]


def log_pvalue_by_counting(x, y, alternative):
    """Counts, in Python's integers, the paths that never reach the observed distance."""
    n, m = len(x), len(y)
    edge = int(smirnov_statistic(x, y, alternative) * n * m)
    ends = set(np.cumsum(np.unique(np.r_[x, y], return_counts=True)[1]).tolist())
    taken = np.arange(n + 1)
    ways = np.array([1] + [0] * n, object)
    for seen in range(1, n + m + 1):
        ways[1:] = ways[1:] + ways[:-1]
        if seen in ends:
            lead = taken * m - (seen - taken) * n
            ways[{"two-sided": abs(lead), "greater": -lead, "less": lead}[alternative] >= edge] = 0
    return math.log(math.comb(n + m, n) - ways[n]) - math.log(math.comb(n + m, n))


@pytest.mark.parametrize(
    ("x", "y", "expected", "tolerance"),
    [
        ([1, 1, 1, 2, 2, 3], [2, 2, 3, 3, 3, 4, 4], 0.10256410256410256, 1e-13),
        ([1, 2], [3, 4, 5], 0.2, 1e-13),
        (np.arange(40), np.arange(40, 81), 2 / math.comb(81, 40), 1e-13),
        # R's ks.test, exact with ties.
        (*tooth_growth(), 0.0617077069661645, 1e-7),
        (spray("C"), spray("D"), 0.0194914790418884, 1e-7),
    ],
)
def test_known_values(x, y, expected, tolerance):
    result = mr.smirnov_test(x, y)
    assert result.pvalue == pytest.approx(expected, rel=tolerance, abs=0)
    assert (result.method, result.z, result.two_sided) == ("exact", None, None)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_agrees_with_enumeration(alternative):
    rng = np.random.default_rng(1)
    for _ in range(60):
        x, y = (rng.integers(rng.choice([2, 5, 99]), size=rng.integers(1, 6)).tolist() for _ in range(2))
        law = Counter(smirnov_statistic(*split, alternative) for split in splits(x + y, len(x)))
        observed = smirnov_statistic(x, y, alternative)
        expected = sum(count for value, count in law.items() if value >= observed) / law.total()
        result = mr.smirnov_test(x, y, alternative=alternative, method="exact")
        assert tuple(result) == pytest.approx((float(observed), expected), rel=1e-13, abs=0)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(
    ("n", "m", "shift", "step"),
    [
        (300, 401, 0, 1e-9),
        (300, 401, 0.5, 0.1),
        (400, 400, -1.5, 0.01),
        (12, 2000, 0.8, 1e-9),
        (600, 40, -0.7, 0.5),
        (700, 750, 5, 0.25),
        (600, 3000, 0.1, 2),
        (600, 3000, -2, 2),
    ],
)
def test_agrees_with_a_count_of_paths(n, m, shift, step, alternative):
    rng = np.random.default_rng(n)
    x, y = np.floor(rng.normal(shift, size=n) / step), np.floor(rng.normal(size=m) / step)
    result = mr.smirnov_test(x, y, alternative=alternative, method="exact")
    assert result.log_pvalue == pytest.approx(log_pvalue_by_counting(x, y, alternative), rel=0, abs=1e-11)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("x_counts", [(9000, 12_000, 9000), (8700, 12_100, 9200), (9400, 11_000, 9600)])
def test_three_large_tie_groups_agree_with_hypergeometric_sums(x_counts, alternative):
    y_counts = 6000, 8000, 6001
    x, y = np.repeat(range(3), x_counts), np.repeat(range(3), y_counts)
    (low, middle, high), n, m = np.add(x_counts, y_counts), len(x), len(y)
    edge = int(smirnov_statistic(x, y, alternative) * n * m)
    # At the end of each of the first two groups, x's count is inside strictly between these.
    inside = [
        (
            -1 if alternative == "less" else (seen * n - edge) // (n + m),
            n + 1 if alternative == "greater" else -((-seen * n - edge) // (n + m)),
        )
        for seen in (low, low + middle)
    ]
    first = stats.hypergeom(n + m, n, low)
    counts = np.arange(max(inside[0][0] + 1, 8000), min(inside[0][1], 10_000))
    second = stats.hypergeom(middle + high, n - counts, middle)
    leaves_later = second.cdf(inside[1][0] - counts) + second.sf(inside[1][1] - 1 - counts)
    expected = first.cdf(inside[0][0]) + first.sf(inside[0][1] - 1) + first.pmf(counts) @ leaves_later
    result = mr.smirnov_test(x, y, alternative=alternative, method="exact")
    assert result.pvalue == pytest.approx(1 if edge == 0 else expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("n", "a"), [(7, 1), (7, 3), (500, 9), (10_000, 150), (10_000, 700), (10_000, 6000)])
def test_untied_equal_samples_have_the_closed_form(n, a):
    ways = 2 * sum((-1) ** (k + 1) * math.comb(2 * n, n - k * a) for k in range(1, min(n // a, 40) + 1))
    x = np.arange(n, dtype=float)
    y = x + a - 0.5
    # No path can reach the edge within the two largest values, so tying them changes only the route.
    tied = np.r_[y[:-1], y[-2]] if a > 2 else y
    for other in y, tied:
        result = mr.smirnov_test(x, other, method="exact")
        assert result.statistic == a / n
        assert result.log_pvalue == pytest.approx(math.log(ways) - math.log(math.comb(2 * n, n)), abs=1e-10)


def test_two_levels_give_fishers_test_at_any_size():
    x, y = np.repeat([0, 1], [490_000, 510_000]), np.repeat([0, 1], [600_000, 600_001])
    result = mr.smirnov_test(x, y, alternative="greater")
    expected = stats.hypergeom.sf(509_999, 2_200_001, 1_110_001, 1_000_000)
    assert (result.method, result.pvalue) == ("exact", pytest.approx(expected, rel=1e-8, abs=0))


@pytest.mark.parametrize(("ours", "theirs"), [("two-sided",) * 2, ("greater", "less"), ("less", "greater")])
def test_agrees_with_scipy_without_ties(ours, theirs):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=150), rng.normal(0, 1.4, size=230)
    result, expected = mr.smirnov_test(x, y, alternative=ours), stats.ks_2samp(x, y, theirs, "exact")
    assert tuple(result) == pytest.approx(tuple(expected), rel=1e-10)
    assert result.location == expected.statistic_location


@pytest.mark.parametrize("lead", [1, 5, 14, 15, 40, 100])
def test_asymptotic_is_the_limit_law(lead):
    x = np.arange(100)
    height = lead / 100 * math.sqrt(50)
    two_sided = mr.smirnov_test(x + lead, x, method="asymptotic")
    assert two_sided.pvalue == pytest.approx(special.kolmogorov(height), rel=1e-13, abs=0)
    one_sided = mr.smirnov_test(x + lead, x, method="asymptotic", alternative="greater")
    assert one_sided.log_pvalue == pytest.approx(-2 * height**2)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("n", "m", "levels"), [(40, 30, 10**9), (30, 40, 50), (900, 800, 3), (4, 5000, 900)])
def test_monte_carlo_is_near_exact(n, m, levels, alternative):
    rng = np.random.default_rng(3)
    x, y = rng.integers(levels, size=n), rng.integers(levels, size=m)
    options = {"alternative": alternative, "method": "monte_carlo", "n_resamples": 30_000, "rng": 1}
    result = mr.smirnov_test(x, y, **options, workers=1)
    assert is_near_by_chance(result, mr.smirnov_test(x, y, alternative=alternative, method="exact").pvalue)
    assert result == mr.smirnov_test(x, y, **options, workers=3)


@pytest.mark.parametrize(("n", "m", "step"), [(9000, 12001, 1e-9), (9000, 12001, 1e-3)])
def test_auto_stays_near_exact_among_many_tests(n, m, step):
    rng = np.random.default_rng(4)
    shifts = np.linspace(0, 3.5 * math.sqrt(1 / n + 1 / m), 20)
    x, y = np.floor((rng.normal(size=(n, 20)) + shifts) / step), np.floor(rng.normal(size=m) / step)
    chosen = mr.smirnov_test(np.tile(x, 30), y)
    exact = np.tile(mr.smirnov_test(x, y, method="exact").pvalue, 30)
    is_approximate = chosen.method == "asymptotic"
    assert is_approximate.sum() >= 100
    np.testing.assert_allclose(chosen.pvalue[is_approximate], exact[is_approximate], rtol=0.1)


@pytest.mark.parametrize(("n", "m", "step"), [(3000, 4001, 0.3), (6, 9000, 1e-9)])
def test_auto_does_not_take_the_limit_law_where_it_is_far_off(n, m, step):
    rng = np.random.default_rng(4)
    x, y = (
        np.floor((rng.normal(size=(n, 1)) + 2 * math.sqrt(1 / n + 1 / m)) / step),
        np.floor(rng.normal(size=m) / step),
    )
    exact, limit = (mr.smirnov_test(x, y, method=method).pvalue[0] for method in ("exact", "asymptotic"))
    assert abs(limit / exact - 1) > 0.15
    chosen = mr.smirnov_test(np.tile(x, 600), y)
    assert "asymptotic" not in chosen.method
    np.testing.assert_allclose(chosen.pvalue, exact, rtol=0.1)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("shift", "decimals"), [(0.0, 9), (1.5, 9), (-0.8, 3)])
def test_a_very_small_sample_beside_a_large_one(shift, decimals, alternative):
    x, y = np.split(np.random.default_rng(5).normal(size=4008), [8])
    x, y = (x + shift).round(decimals), y.round(decimals)
    result = mr.smirnov_test(x, y, alternative=alternative, method="exact")
    assert result.log_pvalue == pytest.approx(log_pvalue_by_counting(x, y, alternative), abs=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize(
    "tie", [np.round, lambda values: values.round(2), lambda values: np.maximum(values, 1.8).round(3)]
)
def test_large_tied_samples_among_many_tests(tie, alternative):
    rng = np.random.default_rng(6)
    x, y = tie(rng.normal(size=(40_000, 8)) + np.linspace(0, 0.1, 8)), tie(rng.normal(size=(55_000, 8)))
    exact = mr.smirnov_test(x, y, alternative=alternative, method="exact").log_pvalue
    result = mr.smirnov_test(x, y, alternative=alternative)
    assert set(result.method) <= {"asymptotic", "exact"}
    assert np.all(np.abs(result.log_pvalue - exact) <= 2 * result.log_pvalue_error)


def test_auto_takes_the_limit_law_for_large_untied_samples():
    values = np.random.default_rng(5).normal(size=3_000_001)
    assert mr.smirnov_test(values[:1_500_000], values[1_500_000:]).method == "asymptotic"


@pytest.mark.parametrize(
    "convert",
    [
        lambda v: np.array(v) + 2**60,
        lambda v: [each + 10**30 for each in v],
        lambda v: np.array(v, "M8[ns]"),
        lambda v: np.array(v, "m8[D]"),
        lambda v: pl.Series([datetime.time(hour) for hour in v]),
        lambda v: [Fraction(each, 3) for each in v],
        lambda v: pd.Series(pd.to_datetime(v, utc=True).tz_convert("Asia/Tokyo")),
        lambda v: pd.Categorical.from_codes(v, list("edcba"), ordered=True),
    ],
)
def test_location_has_the_type_of_the_data(convert):
    assert mr.smirnov_test(convert([1, 1, 2, 4]), convert([1, 3, 3, 4])).location == convert([2])[0]


def test_location_by_slice():
    x = pd.DataFrame({"day": np.array([1, 2, 9], "M8[D]"), "count": [2**60 + 1] * 3, "gone": [np.nan] * 3})
    y = pd.DataFrame({"day": np.array([5, 6, 7], "M8[D]"), "count": [2**60 + 2] * 3, "gone": [1.0] * 3})
    day, count, gone = mr.smirnov_test(x, y).location
    assert (day, count, math.isnan(gone)) == (np.datetime64(2, "D"), 2**60 + 1, True)
    dates = np.array([[1, "NaT"], [2, "NaT"]], "M8[D]")
    location = mr.smirnov_test(dates, np.array([5, 6], "M8[D]")).location
    np.testing.assert_array_equal(location, dates[1])


def test_location_where_the_samples_share_no_type():
    days, nanoseconds = np.array([["1000-01-01"]], "M8[D]"), np.array([[5]], "M8[ns]")
    assert mr.smirnov_test(days, nanoseconds).location[0] == days[0, 0]
    assert mr.smirnov_test(days[0], nanoseconds[0]).location == days[0, 0]
    assert repr(mr.smirnov_test([2**60 + 1], [2.0**61]).location) == str(2**60 + 1)


def test_shift_moves_x_to_the_scale_of_y():
    result = mr.smirnov_test([1.3, 1.4, 1.5], [0.4, 0.5, 0.6], shift=1, decimals=1)
    assert (result.statistic, result.location, result.pvalue) == (1 / 3, 0.3, 1)


@pytest.mark.parametrize("method", ["auto", "exact", "asymptotic", "monte_carlo"])
def test_equal_data_give_one(method):
    assert tuple(mr.smirnov_test([2, 2, 2], [2, 2], method=method)) == (0, 1)


def test_missing_values():
    x, y = [1, np.nan, 2], [3, 4, 5]
    assert mr.smirnov_test(x, y) == mr.smirnov_test([1.0, 2.0], y)
    spoilt = mr.smirnov_test(x, y, nan_policy="propagate")
    assert np.isnan([*spoilt, spoilt.location]).all()
    with pytest.raises(ValueError, match="x has missing"):
        mr.smirnov_test(x, y, nan_policy="raise")
