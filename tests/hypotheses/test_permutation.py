"""Permutation tests of the built-in statistics and of functions."""

import math
import statistics
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import product

import midrank as mr
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TAILS, is_near_by_chance, pvalue_of, splits
from scipy import stats

X, Y = [1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8]
# Far below any real difference between two statistics, and far above the error of `root`.
ON_PAPER = Fraction(1, 10**40)


def root(number):
    with localcontext(prec=70):
        return Fraction((Decimal(number.numerator) / number.denominator).sqrt())


def iqr(values):
    low, _, high = statistics.quantiles(values, method="inclusive") if len(values) > 1 else (0, 0, 0)
    return high - low


def welch(x, y):
    squared_error = statistics.variance(x) / len(x) + statistics.variance(y) / len(y)
    return (statistics.mean(x) - statistics.mean(y)) / root(squared_error)


IN_FRACTIONS = {
    "mean": lambda x, y: statistics.mean(x) - statistics.mean(y),
    "median": lambda x, y: statistics.median(x) - statistics.median(y),
    "std": lambda x, y: root(statistics.variance(x)) - root(statistics.variance(y)),
    "iqr": lambda x, y: iqr(x) - iqr(y),
    "welch": welch,
}
IN_NUMPY = {
    "mean": lambda x, y, axis: x.mean(axis) - y.mean(axis),
    "median": lambda x, y, axis: np.median(x, axis) - np.median(y, axis),
    "std": lambda x, y, axis: x.std(axis, ddof=1) - y.std(axis, ddof=1),
    "iqr": lambda x, y, axis: stats.iqr(x, axis) - stats.iqr(y, axis),
    "welch": lambda x, y, axis: (
        (x.mean(axis) - y.mean(axis))
        / np.sqrt(x.var(axis, ddof=1) / x.shape[axis] + y.var(axis, ddof=1) / y.shape[axis])
    ),
}


def tenths(rng, size, levels):
    return [Fraction(int(value), 10) for value in rng.integers(levels, size=size)]


def floats(values, offset=0):
    return [float(value + offset) for value in values]


def assert_matches(law, observed, x, y, statistic, **options):
    for tail in TAILS:
        expected = pvalue_of(
            law, observed, tolerance=ON_PAPER, centre=0 if statistic == "welch" else None, **tail
        )
        options_here = {"two_sided": "double", **options, **tail}
        exact = mr.permutation_test(x, y, statistic, method="exact", **options_here)
        assert_allclose(exact.pvalue, expected, rtol=1e-11, err_msg=f"{x} {y} {tail}")
        assert_allclose(exact.statistic, float(observed), rtol=1e-5, atol=1e-5)
        resampled = mr.permutation_test(x, y, statistic, method="monte_carlo", rng=1, **options_here)
        assert is_near_by_chance(resampled, expected), f"{x} {y} {tail}"


@pytest.mark.parametrize(
    ("x", "y", "statistic", "expected"),
    [
        ([0.1, 0.2, 0.3], [0, 0.3, 0.3], "mean", 13 / 20),
        (X, Y, "median", 710 / 792),
        (X, Y, "std", 11 / 792),
        (X, Y, "iqr", 22 / 792),
    ],
)
def test_known_values(x, y, statistic, expected):
    result = mr.permutation_test(x, y, statistic, alternative="greater")
    assert result.method == "exact"
    assert_allclose(result.pvalue, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("n", "m", "levels"), [(4, 4, 5), (5, 6, 4), (2, 9, 12), (7, 3, 7), (5, 5, 1000), (3, 4, 30)]
)
@pytest.mark.parametrize("name", IN_FRACTIONS)
def test_two_samples_match_enumeration(name, n, m, levels):
    pooled = [Fraction(1, 10), Fraction(2, 10), 0, *tenths(np.random.default_rng([n, m]), n + m - 3, levels)][
        ::-1
    ]
    pooled = list(map(Fraction, pooled))
    law = Counter(IN_FRACTIONS[name](*split) for split in splits(pooled, n))
    observed = IN_FRACTIONS[name](pooled[:n], pooled[n:])
    for offset in (0, -(10**8)):
        for statistic in (name, IN_NUMPY[name]):
            assert_matches(law, observed, floats(pooled[:n], offset), floats(pooled[n:], offset), statistic)


@pytest.mark.parametrize(("size", "levels"), [(1, 9), (2, 9), (7, 4), (8, 6), (9, 1000), (10, 12)])
@pytest.mark.parametrize("name", ["mean", "median"])
def test_pairs_match_enumeration(name, size, levels):
    rng, centre = np.random.default_rng(size), getattr(statistics, name)
    x, y = tenths(rng, size, levels), tenths(rng, size, levels)
    differences = np.subtract(x, y)
    law = Counter(centre(differences * signs) for signs in product([1, -1], repeat=size))
    for offset in (0, 10**8):
        for statistic in (name, lambda x, y, axis: getattr(np, name)(x - y, axis)):
            assert_matches(
                law, centre(differences), floats(x, offset), floats(y, offset), statistic, paired=True
            )


@pytest.mark.parametrize("name", IN_FRACTIONS)
def test_whole_numbers_stay_apart_under_any_offset(name):
    shifted = mr.permutation_test(np.add(X, 2**52), np.add(Y, 2**52), name)
    assert_allclose(tuple(shifted), tuple(mr.permutation_test(X, Y, name)), rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-250, 1e250])
@pytest.mark.parametrize("name", IN_FRACTIONS)
def test_scale_does_not_matter(name, scale):
    scaled = mr.permutation_test(np.multiply(X, scale), np.multiply(Y, scale), name)
    assert_allclose(scaled.pvalue, mr.permutation_test(X, Y, name).pvalue, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "outlier"), [("median", 10**30), ("iqr", 10**30), ("std", 10**9), ("welch", 10**5)]
)
def test_an_outlier_does_not_blur_the_rest(name, outlier):
    pooled = [*tenths(np.random.default_rng(1), 10, 50), Fraction(outlier)]
    law = Counter(IN_FRACTIONS[name](*split) for split in splits(pooled, 5))
    expected = pvalue_of(law, IN_FRACTIONS[name](pooled[:5], pooled[5:]), "less", tolerance=ON_PAPER)
    result = mr.permutation_test(floats(pooled[:5]), floats(pooled[5:]), name, alternative="less")
    assert_allclose(result.pvalue, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "n", "m", "paired"),
    [
        ("median", 100, 100, False),
        ("median", 301, 90, False),
        ("iqr", 21, 17, False),
        ("median", 500, 500, True),
    ],
)
def test_exact_quantiles_of_large_samples_agree_with_resampling(name, n, m, paired):
    x, y = np.split(np.random.default_rng(n).normal(size=n + m), [n])
    options = {"paired": paired, "two_sided": "distance"}
    exact = mr.permutation_test(x, y, name, method="exact", **options).pvalue
    resampled = mr.permutation_test(x, y, name, method="monte_carlo", n_resamples=200_000, rng=1, **options)
    assert is_near_by_chance(resampled, exact)


def test_exact_tail_below_the_smallest_float():
    result = mr.permutation_test(np.ones(700), np.zeros(900), "welch", alternative="greater")
    assert (result.statistic, result.method) == (np.inf, "exact")
    assert_allclose(result.log_pvalue, -math.log(math.comb(1600, 700)), rtol=1e-12)


@pytest.mark.parametrize("name", ["median", "std", "iqr", "welch"])
def test_long_samples_resample_as_numpy_does(name):
    x, y = np.split(np.random.default_rng(2).exponential(size=333).round(2), [131])
    ours, by_numpy = (
        mr.permutation_test(x, y, statistic, method="monte_carlo", n_resamples=3000, rng=1)
        for statistic in (name, IN_NUMPY[name])
    )
    assert_allclose(ours.statistic, by_numpy.statistic)
    assert is_near_by_chance(by_numpy, ours.pvalue)


def test_distance_from_an_estimated_mean():
    x, y = np.split(np.random.default_rng(3).lognormal(size=24), [4])
    exact = mr.permutation_test(x, y, "std", two_sided="distance", method="exact").pvalue
    resampled = mr.permutation_test(x, y, "std", two_sided="distance", method="monte_carlo", rng=1)
    assert_allclose(resampled.pvalue, exact, atol=0.03)


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("name", IN_FRACTIONS)
def test_equal_values_give_one(name, method):
    assert tuple(mr.permutation_test([0.3] * 4, [0.3] * 5, name, method=method)) == (0, 1)


@pytest.mark.parametrize("statistic", ["mean", "median", "std", IN_NUMPY["mean"]])
def test_same_bits_on_threads_and_executors(statistic):
    x, y = np.split(np.random.default_rng(4).normal(size=70), [30])
    options = {"method": "monte_carlo", "two_sided": "distance", "n_resamples": 12_000, "rng": 5}
    steps = []
    alone = mr.permutation_test(
        x, y, statistic, workers=1, progress=lambda *step: steps.append(step), **options
    )
    assert steps[-1] == (12_000, 12_000)
    assert alone == mr.permutation_test(x, y, statistic, workers=3, **options)
    with ThreadPoolExecutor(2) as executor:
        assert alone == mr.permutation_test(x, y, statistic, executor=executor, **options)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("statistic", ["mean", "median", IN_NUMPY["median"]])
def test_slices_and_missing_values(statistic, paired):
    x, y = np.random.default_rng(5).normal(size=(2, 6, 3))
    x[0, 1] = y[:, 2] = np.nan
    alone = [(x[:, 0], y[:, 0]), (x[1:, 1], y[paired:, 1])]
    expected = [mr.permutation_test(*samples, statistic, paired=paired).pvalue for samples in alone]
    assert_array_equal(mr.permutation_test(x, y, statistic, paired=paired).pvalue, [*expected, np.nan])


@pytest.mark.parametrize(
    "function", [lambda a, b, along: a.sum(along), lambda *samples, axis: samples[0].sum(axis)]
)
def test_axis_goes_by_position_or_by_name(function):
    assert_allclose(
        mr.permutation_test(X, Y, function).pvalue, mr.permutation_test(X, Y, two_sided="double").pvalue
    )


def test_batches_are_bounded():
    sizes = []

    def recording(x, y, axis):
        sizes.append(x.size + y.size)
        return x.mean(axis)

    mr.permutation_test(np.arange(50), np.arange(60), recording, method="monte_carlo", n_resamples=50_000)
    assert max(sizes) <= 2**16
    assert len(sizes) < 100


def test_a_functions_exception_comes_through_unchanged():
    error = KeyError("mine")

    def failing(x, y, axis):
        if len(x) > 64:
            raise error
        return x.mean(axis)

    with pytest.raises(KeyError) as caught:
        mr.permutation_test(np.arange(50), np.arange(60), failing)
    assert caught.value is error


@pytest.mark.parametrize(
    ("statistic", "options", "error", "message"),
    [
        (lambda x, y, axis: x.mean(), {}, ValueError, "one number for each row"),
        (lambda x, y, axis: np.where(x.min(axis) > 3, np.nan, 0), {}, ValueError, "returned NaN"),
        (lambda x, y, axis: None, {}, TypeError, "must return real numbers"),
        (lambda x, y, axis: x[:, 0], {}, ValueError, "must not depend on the order"),
        ("variance", {}, ValueError, "statistic must be one of"),
        ("std", {"paired": True}, ValueError, "when paired"),
        (IN_NUMPY["mean"], {"method": "asymptotic"}, ValueError, "is not for a function"),
    ],
)
def test_bad_statistics(statistic, options, error, message):
    with pytest.raises(error, match=message):
        mr.permutation_test(X[::-1], Y, statistic, **options)


def test_bad_data():
    with pytest.raises(ValueError, match="y must have at least 2 values"):
        mr.permutation_test(X, [1], "std")
    for name in ("mean", "std", "welch"):
        with pytest.raises(ValueError, match="must be finite"):
            mr.permutation_test([1, np.inf], Y, name)
    with pytest.raises(ValueError, match="more than float64 holds"):
        mr.permutation_test([1e308, 0], [-1e308, 0], "median")
    with pytest.raises(ValueError, match="inf - inf"):
        mr.permutation_test([1, np.inf], [2, np.inf], "median")
    assert mr.permutation_test([*X[:-1], np.inf], Y, "median") == mr.permutation_test(X, Y, "median")


@pytest.mark.parametrize("statistic", ["median", "std", "iqr", IN_NUMPY["mean"]])
def test_exact_is_refused_past_its_limit(statistic):
    with pytest.raises(mr.TooLargeError, match="monte_carlo"):
        mr.permutation_test(np.arange(1000), np.arange(1000) + 0.5, statistic, method="exact")


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize(
    ("name", "paired"), [(name, False) for name in IN_FRACTIONS] + [("mean", True), ("median", True)]
)
def test_float32_decimals_are_the_numbers_on_paper(name, paired, offset):
    x, y = np.array([4, 3, 4, 0, 4, 3, 3]), np.array([1, 1, 2, 4, 3, 1, 5])
    stored = [np.float32(offset + whole / 10) for whole in (x, y)]
    for tail in TAILS:
        expected = mr.permutation_test(x, y, name, paired=paired, **tail).pvalue
        assert_allclose(
            mr.permutation_test(*stored, name, paired=paired, **tail).pvalue, expected, rtol=1e-12
        )


def test_other_float32_values_are_taken_as_they_are():
    x, y = np.random.default_rng(1).normal(size=(2, 8)).astype(np.float32)
    assert mr.permutation_test(x, y) == mr.permutation_test(x.astype(float), y.astype(float))


def test_an_outlier_does_not_hide_the_rounding_in_a_robust_function():
    x, y = [0.001001004, 1.002e-6, 1.001e-6, 1.004e-6, 1.004e-6], [1.003e-6, 1.001e-6, 1e-6, 1.003e-6]
    assert_allclose(mr.permutation_test(x, y, IN_NUMPY["median"], alternative="greater").pvalue, 15 / 126)


@pytest.mark.parametrize("high", [0.01, 1, 7.3])
@pytest.mark.parametrize("size", [5, 10, 30])
def test_a_function_that_is_constant_on_paper_gives_one(size, high):
    """Half of all values are high, so both samples have the same variance however they are dealt."""
    x, y = np.repeat([0, high], [1, size - 1]), np.repeat([0, high], [size - 1, 1])
    assert [mr.permutation_test(x, y, IN_NUMPY["std"], **tail).pvalue for tail in TAILS] == [1] * 4


@pytest.mark.parametrize("name", ["std", "welch"])
def test_tie_runs_that_span_many_words(name):
    x, y = np.repeat([0, 0.1, 0.7], [70, 3, 2]), np.repeat([0, 0.1, 0.7], [190, 130, 1])
    result, expected = (mr.permutation_test(x, y, each, method="exact") for each in (name, IN_NUMPY[name]))
    assert_allclose(tuple(result), tuple(expected), rtol=1e-10)


def test_a_function_of_several_groups_rejects_when_large():
    study = mr.Samples([1, 5, 9, 13, 2, 6, 8, 12.2, 3, 4, 10, 11.1], list("aaaabbbbcccc"))

    def spread_of_means(*samples, axis):
        return np.var([sample.mean(axis) for sample in samples], axis=0)

    result = mr.permutation_test(study, spread_of_means, method="exact")
    assert result.pvalue == pytest.approx(mr.permutation_test(study, "anova").pvalue)
    assert (result.alternative, result.pvalue > 0.9) == ("greater", True)
    assert mr.permutation_test(study, spread_of_means, alternative="two-sided", method="exact").pvalue < 0.1
