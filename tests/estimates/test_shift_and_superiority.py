"""The Hodges-Lehmann estimate and the probability of superiority."""

import dataclasses
import math
import pickle
from fractions import Fraction
from functools import partial

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import DATA, rank_sum_counts
from scipy import special, stats

DRAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "few values": lambda rng, n: rng.integers(3, size=n) / 7,
    "mostly zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n) ** 5,
}


def walsh_averages(x):
    return (np.add.outer(x, x) / 2)[np.triu_indices(len(x))]


def signed_rank_chances(n):
    chances = np.ones(1)
    for rank in range(1, n + 1):
        chances = (np.r_[chances, np.zeros(rank)] + np.r_[np.zeros(rank), chances]) / 2
    return chances


def assert_matches_sorting(result, values, weights, confidence):
    risks = np.r_[0, (2 * np.cumsum(weights) / weights.sum()).astype(float)]
    depth = np.searchsorted(risks, (1 - confidence) * (1 + 1e-12), "right") - 1
    padded = np.r_[-np.inf, np.sort(values, axis=None), np.inf]
    assert (result.estimate, result.low, result.high) == (
        np.median(values),
        padded[depth],
        padded[-1 - depth],
    )
    assert result.confidence >= confidence
    assert_allclose(result.confidence, 1 - risks[depth], rtol=0, atol=1e-13)


def test_shift_of_a_small_tied_sample():
    result = mr.hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    assert (result.estimate, result.low, result.high, result.n) == (3, 0, 7, (7, 6))
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(
    "sizes", [(1, 1), (3, 3), (1, 39), (7, 6), (2, 3000), (51, 52), (54, 53), (5000, 10), (90, 200)]
)
def test_shift_matches_sorting_all_differences(sizes):
    rng, counts = np.random.default_rng(sizes), rank_sum_counts(*sizes)
    for draw in DRAWS.values():
        x, y = (draw(rng, size) for size in sizes)
        for confidence in (0.01, 0.9, 0.95, 0.999999):
            result = mr.hodges_lehmann(x, y, confidence=confidence)
            assert_matches_sorting(result, np.subtract.outer(x, y), counts, confidence)


@pytest.mark.parametrize("size", [1, 2, 5, 6, 30, 100, 101, 400, 1000])
def test_centre_matches_sorting_all_walsh_averages(size):
    rng, chances = np.random.default_rng(size), signed_rank_chances(size)
    for draw, confidence in zip(DRAWS.values(), (0.95, 0.5, 0.9999, 0.9375), strict=True):
        x, y = draw(rng, size), draw(rng, size)
        assert_matches_sorting(
            mr.hodges_lehmann(x, confidence=confidence), walsh_averages(x), chances, confidence
        )
        paired = mr.hodges_lehmann(x, y, paired=True, confidence=confidence)
        assert_matches_sorting(paired, walsh_averages(x - y), chances, confidence)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_tenths_give_the_shift_on_paper(dtype):
    x, y = (np.repeat(each, [50, 100, 50]).astype(dtype) for each in ([37.2, 37.3, 37.4], [36.9, 37.0, 37.1]))
    assert tuple(mr.hodges_lehmann(x, y))[:3] == (0.3, 0.3, 0.3)
    assert tuple(mr.hodges_lehmann(x, y, paired=True))[:3] == (0.3, 0.3, 0.3)


@pytest.mark.parametrize("decimals", [1, 2, 6])
def test_decimals_give_what_whole_numbers_give(decimals):
    x, y = np.random.default_rng(decimals).integers(-40, 40, (2, 25))
    scale = 10**decimals
    # The sums are off in their last bits, as computed data are.
    computed = (x - 33) / scale + 33 / scale
    for result, whole in [
        (mr.hodges_lehmann(computed, y / scale), np.subtract.outer(x, y)),
        (mr.hodges_lehmann(computed), walsh_averages(x)),
        (mr.hodges_lehmann(computed, y / scale, paired=True), walsh_averages(x - y)),
    ]:
        assert result.estimate == np.median(whole) / scale
        assert np.isin([result.low, result.high], whole / scale).all()


@pytest.mark.parametrize("small", [[1e-20, 2e-20, 3e-20], [1 + 2**-40, 1 + 2**-39, 1 + 2**-38]])
def test_small_differences_are_not_rounded_away(small):
    base = round(small[0])
    assert mr.hodges_lehmann([*small, 5, -5], [base]).estimate == small[1] - base


def test_shift_between_long_progressions():
    """The differences of 0..n-1 with itself have a triangular law, and U is all but normal."""
    n = 200_000
    result = mr.hodges_lehmann(np.arange(n) + 0.25, np.arange(n))
    depth = n * n / 2 - stats.norm.isf(0.025) * n * math.sqrt((2 * n + 1) / 12)
    reach = n - math.ceil((math.sqrt(1 + 8 * depth) - 1) / 2)
    assert (result.estimate, result.low, result.high) == (0.25, 0.25 - reach, 0.25 + reach)
    assert 0.95 <= result.confidence < 0.95 + 1e-8


def test_too_few_values_give_infinite_limits():
    assert tuple(mr.hodges_lehmann([4, 5, 9], [1, 2])) == (3.5, -np.inf, np.inf, 1)
    assert mr.hodges_lehmann([4, 5, 9], [1, 2]).standard_error == np.inf


def test_infinities_are_values_unless_they_cancel():
    assert mr.hodges_lehmann([1, 2, np.inf], [0, 1, 1]).estimate == 1
    for samples, paired in [
        (([1, np.inf], [2, np.inf]), False),
        (([1, np.inf], [2, np.inf]), True),
        (([-np.inf, 0, np.inf],), False),
        (([-np.inf, np.inf], [0]), False),
        (([1e308], [-1e308]), False),
    ]:
        with pytest.raises(ValueError, match=r"inf|float64"):
            mr.hodges_lehmann(*samples, paired=paired)


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_superiority_matches_all_pairs(draw):
    rng = np.random.default_rng(1)
    x, y = draw(rng, 23), draw(rng, 41)
    wins = (np.sign(np.subtract.outer(x, y)) + 1) / 2
    estimate = wins.mean()
    error = math.sqrt(wins.mean(1).var(ddof=1) / 23 + wins.mean(0).var(ddof=1) / 41)
    assert_allclose((0.5 - estimate) / error, stats.brunnermunzel(x, y).statistic)
    limits = special.expit(
        special.logit(estimate) + stats.norm.ppf([0.05, 0.95]) * error / (estimate * (1 - estimate))
    )
    result = mr.superiority(x, y, confidence=0.9)
    assert (result.estimate, result.confidence) == (pytest.approx(estimate, rel=1e-12), 0.9)
    if len(np.unique(np.r_[x, y])) == 64:
        assert_allclose((result.low, result.high), limits, rtol=1e-12)
    else:
        assert result.low <= limits[0] + 1e-12
        assert result.high >= limits[1] - 1e-12
        assert result.high - result.low < 1.06 * (limits[1] - limits[0])


def test_a_constant_sample_may_have_missed_the_rare_values():
    """55% of null samples of 30 are all zeros."""
    assert mr.superiority(np.zeros(30), np.repeat([0, 1], [980, 20])).high >= 0.5


@pytest.mark.parametrize(
    ("of_x", "of_y", "sizes"),
    [
        ([0.95, 0.05], [0.95, 0.05], (10, 200)),
        ([0.9, 0.1], [0.9, 0.1], (1000, 30)),
        ([0.8, 0.2], [0.95, 0.05], (10, 200)),
        ([0.02, 0.03, 0.05, 0.1, 0.8], [0.02, 0.03, 0.05, 0.1, 0.8], (5, 100)),
        ([0.01, 0.02, 0.07, 0.2, 0.7], [0.01, 0.01, 0.02, 0.06, 0.9], (5, 100)),
        ([0.2] * 5, [0.2] * 5, (5, 100)),
    ],
)
def test_superiority_covers_where_a_sample_is_often_constant(of_x, of_y, sizes):
    rng, of_y = np.random.default_rng(3), np.array(of_y)
    x, y = (rng.choice(len(p), (size, 2000), p=p) for p, size in zip((of_x, of_y), sizes, strict=True))
    truth, result = np.dot(of_x, of_y.cumsum() - of_y / 2), mr.superiority(x, y)
    assert np.mean((result.low <= truth) & (truth <= result.high)) >= 0.93
    mirrored = mr.superiority(y, x)
    assert_allclose(mirrored.low, 1 - result.high, atol=1e-12)


@pytest.mark.parametrize(
    ("x", "y", "wins", "trials"),
    [
        ([5, 6, 7], [1, 2, 3, 4], 3, 3),
        ([1, 2], [3, 4, 5], 0, 2),
        ([1] * 4, [1] * 9, 2, 4),
        ([9], [1, 2], 1, 1),
    ],
)
def test_superiority_without_variance_has_wilsons_interval(x, y, wins, trials):
    result = mr.superiority(x, y)
    assert result.estimate == Fraction(wins, trials)
    assert_allclose((result.low, result.high), stats.binomtest(wins, trials).proportion_ci(method="wilson"))


@pytest.mark.parametrize(
    ("effect", "options"),
    [(mr.hodges_lehmann, {}), (mr.hodges_lehmann, {"paired": True}), (mr.superiority, {})],
)
def test_slices_and_missing_values(effect, options):
    x, y = np.random.default_rng(2).normal(size=(2, 12, 3))
    x[0, 1] = y[:, 2] = np.nan
    whole = np.array(tuple(effect(x, y, **options)))
    assert_array_equal(whole[:, 0], tuple(effect(x[:, 0], y[:, 0], **options)))
    assert_array_equal(whole[:, 1], tuple(effect(x[1:, 1], y[bool(options) :, 1], **options)))
    assert np.isnan(whole[:, 2]).all()
    assert_array_equal(
        np.isnan(effect(x, y, nan_policy="propagate", **options).estimate), [False, True, True]
    )
    with pytest.raises(ValueError, match="x has missing values"):
        effect(x, y, nan_policy="raise", **options)


def test_bad_options():
    with pytest.raises(ValueError, match="paired=True needs y"):
        mr.hodges_lehmann([1, 2], paired=True)
    with pytest.raises(ValueError, match="confidence must lie strictly between 0 and 1"):
        mr.superiority([1], [2], confidence=95)


def test_a_one_sided_bound_is_that_of_wilcox_test():
    x, y = [7.3, 9.1, 4.4, 12.9, 8.25, 10.6, 6.7], [3.05, 5.9, 8.02, 1.2, 6.11, 4.93]
    result = mr.hodges_lehmann(x, y, alternative="greater")
    assert (result.low, result.high, result.alternative) == (0.8, np.inf, "greater")
    assert_allclose(result.pvalue, stats.mannwhitneyu(x, y, alternative="greater").pvalue)
    assert "one-sided" in str(result)


@pytest.mark.parametrize(
    ("effect", "ends"),
    [
        (mr.hodges_lehmann, (-np.inf, np.inf)),
        (partial(mr.hodges_lehmann, paired=True), (-np.inf, np.inf)),
        (mr.superiority, (0, 1)),
    ],
)
def test_a_bound_is_a_limit_at_twice_the_risk(effect, ends):
    x, y = np.random.default_rng(4).normal([[1.5], [0]], size=(2, 25))
    both = effect(x, y, confidence=0.8)
    lower, upper = (effect(x, y, confidence=0.9, alternative=side) for side in ("greater", "less"))
    assert_allclose([lower.low, upper.high, upper.low, lower.high], [both.low, both.high, *ends])
    assert_allclose([lower.confidence, upper.confidence], (1 + both.confidence) / 2)
    assert lower.standard_error == both.standard_error == effect(x, y).standard_error
    assert_allclose(lower.pvalue, both.pvalue / 2)
    assert upper.pvalue > 0.99
    with pytest.raises(ValueError, match=r"^confidence must be at least 0\.5 for a one-sided"):
        effect(x, y, confidence=0.05, alternative="less")


@pytest.mark.parametrize("dtypes", [(int, float), (np.float32, float), (np.uint8, np.int16)])
def test_the_pvalue_of_a_shift_is_its_tests_in_any_dtypes(dtypes):
    x, y = np.random.default_rng(8).integers(20, size=(2, 9))
    mixed = x.astype(dtypes[0]), y.astype(dtypes[1])
    assert mr.hodges_lehmann(*mixed).pvalue == mr.rank_sum_test(x, y).pvalue
    assert mr.hodges_lehmann(*mixed, paired=True).pvalue == mr.signed_rank_test(x, y).pvalue


def test_the_standard_error_of_a_shift_is_its_spread():
    x, y = np.random.default_rng(5).logistic(size=(2, 40, 1000))
    for result in (mr.hodges_lehmann(x, y), mr.hodges_lehmann(x)):
        assert_allclose(result.standard_error.mean(), result.estimate.std(), rtol=0.07)


def test_the_standard_error_of_superiority_is_that_of_proc():
    study = mr.Samples("s100b", "poor", data=pd.read_csv(DATA / "haemorrhage.csv"))
    assert mr.superiority(study).standard_error == pytest.approx(0.05165929206999, rel=1e-11)


@pytest.mark.parametrize(("n", "m", "area"), [(10, 100, 0.9), (30, 300, 0.99), (5, 50, 0.2), (60, 60, 0.01)])
def test_superiority_covers_near_the_ends_with_few_cases(n, m, area):
    rng = np.random.default_rng(6)
    result = mr.superiority(
        rng.normal(stats.norm.ppf(area) * 10**0.5, 3, (n, 1500)), rng.normal(size=(m, 1500))
    )
    assert np.mean((result.low <= area) & (area <= result.high)) > 0.94


@pytest.mark.parametrize("shift", [0.5, 1.5, -2.5, 9])
@pytest.mark.parametrize("step", [1e-9, 2])
def test_the_interval_of_superiority_ends_at_a_half_at_the_level_of_its_pvalue(shift, step):
    x, y = (np.random.default_rng(7).normal([[shift], [0]], size=(2, 12)) / step).round()
    result = mr.superiority(x, y, confidence=1 - mr.superiority(x, y).pvalue)
    assert (result.low if result.estimate > 0.5 else result.high) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("estimate", "test"), [(mr.hodges_lehmann, mr.rank_sum_test), (mr.theil_sen, mr.kendall_test)]
)
@pytest.mark.parametrize(
    "read",
    [
        lambda result: result.pvalue,
        lambda result: pickle.loads(pickle.dumps(result)).pvalue,
        lambda result: dataclasses.replace(result).pvalue,
        lambda result: result.to_frame()["pvalue"].item(),
    ],
)
def test_a_pvalue_that_is_read_late_is_that_of_the_data_at_the_call(estimate, test, read):
    x, y = np.random.default_rng(0).normal(size=(2, 12))
    expected, result = test(x, y, method="exact").pvalue, estimate(x, y)
    x[:] = y
    assert read(result) == result.pvalue == pytest.approx(expected, rel=1e-12)
