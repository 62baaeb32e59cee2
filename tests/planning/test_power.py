import pickle
import warnings
from itertools import product

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, naive_rank, score_sum_pvalue, splits, tooth_growth
from scipy import stats

BASELINE = [0, 1, 1, 2, 2, 2, 3, 5, 5, 8]
TESTS = ["rank_sum", "score", "siegel_tukey", "ansari_bradley", "smirnov"]


def assert_is_near(result, expected):
    simulations = result.statistics.shape[-1]
    assert abs(result.power - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / simulations)


@pytest.mark.parametrize("tail", TAILS)
def test_rank_sum_agrees_with_enumeration(tail):
    shift = -2 if tail.get("alternative") == "less" else 2
    pvalues = [
        score_sum_pvalue(naive_rank([value + shift for value in x] + y), 4, **tail)
        for x, y in splits(BASELINE, 4)
    ]
    result = mr.power(BASELINE, (4, 6), shift, alpha=0.1, n_simulations=20_000, rng=1, **tail)
    assert_is_near(result, np.mean(np.array(pvalues) <= 0.1))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    ("test", "options"),
    [
        *((test, {}) for test in TESTS[1:]),
        ("score", {"scores": "identity"}),
        ("siegel_tukey", {"start": "high", "two_sided": "double"}),
        ("rank_sum", {"method": "asymptotic", "continuity": True}),
    ],
)
def test_agrees_with_the_test_on_all_assignments(test, options, alternative):
    x, y = map(np.array, zip(*splits(BASELINE, 4), strict=True))
    results = getattr(mr, f"{test}_test")(x + 1, y, axis=1, alternative=alternative, **options)
    found = mr.power(BASELINE, (4, 6), 1, test=test, alpha=0.3, alternative=alternative, rng=1, **options)
    assert_is_near(found, np.mean(results.pvalue <= 0.3 * (1 + 1e-10)))
    assert set(found.statistics) == set(results.statistic)


def test_with_replacement():
    draws = np.array(list(product([0, 1, 3], repeat=7)))
    pvalues = mr.rank_sum_test(draws[:, :3] + 2, draws[:, 3:], axis=1).pvalue
    assert_is_near(mr.power([0, 1, 3], (3, 4), 2, alpha=0.12, replace=True, rng=1), np.mean(pvalues <= 0.12))


def test_untied_draws_are_rejected_beyond_the_critical_value():
    baseline = np.random.default_rng(1).normal(size=5000)
    result = mr.power(baseline, (30, 30), 0.5, alternative="greater", rng=1)
    # Tables of the Mann-Whitney count give 338 at this level.
    assert result.power == np.mean(result.statistics >= 465 + 900 - 338)


def test_a_pvalue_equal_to_alpha_rejects():
    assert mr.power(range(6), (3, 3), 10, alternative="greater", alpha=1 / 20, n_simulations=50).power == 1


@pytest.mark.parametrize("test", TESTS)
def test_without_a_shift_power_is_at_most_alpha(test):
    result = mr.power(np.r_[tooth_growth()].round(), (20, 25), 0, test=test, n_simulations=4000, rng=1)
    assert 0.015 < result.power < 0.05 + 3.5 * result.standard_error


@pytest.mark.parametrize("test", ["rank_sum", "smirnov"])
def test_auto_decides_as_exact_does(test):
    arguments = np.r_[tooth_growth()].round(), (30, 30), 3
    auto, exact = (
        mr.power(*arguments, test=test, n_simulations=800, rng=1, method=m) for m in ("auto", "exact")
    )
    assert auto == exact


def test_large_samples_have_the_power_of_the_normal_approximation():
    baseline = stats.norm.ppf(np.arange(1, 20_000) / 20_000)
    result = mr.power(baseline, (400, 400), 0.2, alternative="greater", n_simulations=2000, rng=1)
    assert_is_near(result, stats.norm.sf(stats.norm.isf(0.05) - 0.2 * np.sqrt(200 * 3 / np.pi)))


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_a_curve_repeats_single_shifts_at_any_workers(method):
    options = {"n_simulations": 1500, "rng": 1, "method": method, "n_resamples": 99}
    curve = mr.power(BASELINE, (5, 5), [0, 2, 4], **options, workers=3)
    single = mr.power(BASELINE, (5, 5), 2, **options, workers=1)
    assert (curve.power[1], curve.standard_error[1]) == (single.power, single.standard_error)
    np.testing.assert_array_equal(curve.statistics[1], single.statistics)
    assert pickle.loads(pickle.dumps(curve)) == curve


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_decimals_restore_ties_after_the_shift(dtype):
    tenths = np.divide(BASELINE, 10).astype(dtype)
    assert (
        mr.power(tenths, (5, 5), 0.2, decimals=1, rng=1).power == mr.power(BASELINE, (5, 5), 2, rng=1).power
    )


def test_missing_values():
    gappy = [*BASELINE, np.nan]
    assert mr.power(gappy, (5, 5), 2, rng=1) == mr.power(BASELINE, (5, 5), 2, rng=1)
    assert np.isnan(mr.power(gappy, (5, 5), 2, nan_policy="propagate").power)


def test_progress_ends_at_the_total():
    calls = []
    mr.power(BASELINE, (5, 5), [1, 2], n_simulations=300, progress=lambda *call: calls.append(call))
    assert calls[-1] == (600, 600)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"sizes": (6, 6)}, ValueError, "replace=True"),
        ({"sizes": 5}, TypeError, "pair"),
        ({"baseline": [], "replace": True}, ValueError, "baseline has 0"),
        ({"baseline": [BASELINE]}, ValueError, "one dimension"),
        ({"baseline": np.array(BASELINE, "M8[D]")}, TypeError, "plain numbers"),
        ({"baseline": [*BASELINE, None], "nan_policy": "raise"}, ValueError, "baseline has missing"),
        ({"shift": [1, np.inf]}, ValueError, "shift must be"),
        ({"alpha": 5}, ValueError, "alpha"),
        ({"test": "signed_rank"}, ValueError, "test must be one of"),
        ({"strata": ([0], [0])}, TypeError, "strata is not an option of power"),
        ({"n_simulations": 0}, ValueError, "n_simulations"),
        ({"n_simulations": 10**12}, mr.TooLargeError, "n_simulations"),
    ],
)
def test_bad_calls(changes, error, words):
    with pytest.raises(error, match=words):
        mr.power(**{"baseline": BASELINE, "sizes": (5, 5), "shift": 1} | changes)


@pytest.mark.parametrize("scores", ["klotz", "savage", "identity"])
def test_shortcuts_for_a_skewed_null_law_decide_as_exact_does(scores):
    baseline = np.random.default_rng(1).lognormal(size=200).round(2)
    options = {"test": "score", "scores": scores, "decimals": 2, "n_simulations": 400, "rng": 1}
    found, expected = (mr.power(baseline, (3, 40), 2, method=each, **options) for each in ("auto", "exact"))
    assert found.power == expected.power


@pytest.mark.parametrize(
    ("baseline", "shift"),
    [([1, 2, 3], 0.001), ([1, 2, 3], [0, -0.5, 1]), (np.r_[np.zeros(60), np.linspace(1e-4, 9, 40)], 0.001)],
)
def test_a_shift_that_only_breaks_ties_warns(baseline, shift):
    with pytest.warns(UserWarning, match="breaking ties.*decimals"):
        mr.power(baseline, (50, 50), shift, replace=True, n_simulations=20, rng=1)


@pytest.mark.parametrize(
    ("baseline", "shift", "options"),
    [
        ([1, 2, 3], [0, 1, 1.5], {}),
        ([1, 2, 3], 0.001, {"decimals": 0}),
        ([1, 2, 3], 0.001, {"test": "score", "scores": "identity"}),
        ([0.1, 0.2, 0.3, 0.4], 0.1, {"decimals": 1}),
        (np.arange(200), 0.001, {}),
    ],
)
def test_other_shifts_do_not_warn(baseline, shift, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mr.power(baseline, (50, 50), shift, replace=True, n_simulations=20, rng=1, **options)
    assert caught == []
