"""Welch's t and standard deviations: within strata, and in large samples."""

import warnings
from collections import Counter
from itertools import combinations, product

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, is_near_by_chance, pvalue_of
from scipy import special, stats

from benches.accuracy.report import among

NAMES = ["welch", "std"]


def within_strata(name, strata):
    """The statistic of pairs (x, y), one for each stratum, along their last axes."""
    weights = gap = variance = 0
    for x, y in strata:
        n, m = x.shape[-1], y.shape[-1]
        if min(n, m) < (2 if name == "std" else 1):
            continue
        weight = n * m / (n + m)
        weights += weight
        if name == "std":
            gap = gap + weight * (x.std(-1, ddof=1) - y.std(-1, ddof=1))
            continue
        gap = gap + weight * (x.mean(-1) - y.mean(-1))
        of_x, of_y = (x, y) if min(n, m) > 1 else [np.concatenate([x, y], -1)] * 2
        variance = variance + weight**2 * (of_x.var(-1, ddof=1) / n + of_y.var(-1, ddof=1) / m)
    return gap / (np.sqrt(variance) if name == "welch" else weights)


def as_samples(strata):
    cell = np.repeat(np.arange(2 * len(strata)), [len(sample) for pair in strata for sample in pair])
    return mr.Samples(np.concatenate([np.r_[pair] for pair in strata]), cell % 2, strata=cell // 2)


def centre_of(name):
    return 0 if name == "welch" else None


def assert_is_allowed(found, truth, noise=0):
    assert abs(found - truth) <= 0.1 * max(1, -truth / 10) + 3 * noise


@pytest.mark.parametrize("levels", [4, 1000])
@pytest.mark.parametrize(
    "sizes", [[(3, 2), (2, 4)], [(2, 2), (1, 3), (4, 2), (0, 2)], [(1, 1), (1, 1), (3, 3), (2, 1)]]
)
@pytest.mark.parametrize("name", ["mean", *NAMES])
def test_strata_match_enumeration(name, sizes, levels):
    rng = np.random.default_rng(levels)
    strata = [
        (rng.integers(levels, size=n) / 10 + 50 * number, rng.integers(levels, size=m) / 10 + 50 * number)
        for number, (n, m) in enumerate(sizes)
    ]

    def splits(x, y):
        both = np.r_[x, y]
        return [(both[list(own)], np.delete(both, own)) for own in combinations(range(len(both)), len(x))]

    law = Counter(
        round(within_strata(name, split), 9) for split in product(*(splits(*pair) for pair in strata))
    )
    observed = within_strata(name, strata)
    for tail in TAILS:
        exact = pvalue_of(law, observed, tolerance=1e-7, centre=centre_of(name), **tail)
        result = mr.permutation_test(as_samples(strata), name, **tail)
        assert (result.statistic, result.pvalue) == pytest.approx((observed, exact))
        drawn = mr.permutation_test(as_samples(strata), name, method="monte_carlo", rng=0, **tail)
        assert is_near_by_chance(drawn, exact)


def test_pairs_as_strata_have_no_standard_deviations():
    pairs = [(np.array([value]), np.array([value / 2])) for value in range(1, 9)]
    assert np.isnan(tuple(mr.permutation_test(as_samples(pairs), "std"))).all()
    assert mr.permutation_test(as_samples(pairs), "welch").pvalue == 2 / 2**8


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(("n", "m"), [(2, 5), (12, 12), (30, 7), (3000, 3000), (900, 5000)])
def test_asymptotic_is_welchs_own_test(n, m, alternative):
    rng = np.random.default_rng(n)
    x, y = 100 + 3 * rng.lognormal(size=n), 103 + rng.lognormal(size=m)
    result = mr.permutation_test(x, y, "welch", method="asymptotic", alternative=alternative)
    expected = stats.ttest_ind(x, y, equal_var=False, alternative=alternative)
    assert tuple(result) == pytest.approx(tuple(expected), rel=1e-9)


def test_asymptotic_within_strata_has_satterthwaites_degrees_of_freedom():
    rng = np.random.default_rng(0)
    strata = [(rng.normal(1, 3, n), rng.normal(size=m)) for n, m in [(4, 9), (6, 3)]]
    parts = [
        ((len(x) * len(y) / (len(x) + len(y))) ** 2 * own.var(ddof=1) / len(own), len(own) - 1)
        for x, y in strata
        for own in (x, y)
    ]
    degrees = sum(part for part, _ in parts) ** 2 / sum(part**2 / own for part, own in parts)
    result = mr.permutation_test(as_samples(strata), "welch", method="asymptotic", alternative="greater")
    assert result.pvalue == pytest.approx(stats.t.sf(within_strata("welch", strata), degrees))


def test_asymptotic_standard_deviations_follow_the_kurtosis():
    rng = np.random.default_rng(0)
    x, y = 1.04 * rng.laplace(size=20_000), rng.laplace(size=50_000)
    both = np.r_[x, y]
    sd = both.std() * np.sqrt((stats.kurtosis(both) + 2) / 4 * (1 / len(x) + 1 / len(y)))
    result = mr.permutation_test(x, y, "std", method="asymptotic", alternative="greater")
    assert result.log_pvalue == pytest.approx(stats.norm.logsf(result.statistic / sd), rel=0.01)


def with_outliers(rng, size):
    return np.r_[rng.normal(size=size - 4), 40, 300, -90, 1e4]


SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "log-normal": lambda rng, size: rng.lognormal(size=size),
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "counts": lambda rng, size: rng.poisson(0.7, size) + 0.0,
    "mostly zeros": lambda rng, size: rng.lognormal(size=size) * (rng.random(size) < 0.15),
    "two clusters": lambda rng, size: rng.normal(0, 0.03, size) + np.arange(size) % 2,
    "outliers": with_outliers,
}
DESIGNS = {
    "unequal": [(60, 240)],
    "all but equal": [(101, 100)],
    "few strata": [(40, 70), (55, 25)],
    "many strata": [(1, 1), (2, 3), (1, 4), (4, 3)] * 12,
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("shape", "design"),
    [
        *product(SHAPES, ["unequal", "all but equal"]),
        *product(["log-normal", "counts"], ["few strata", "many strata"]),
    ],
)
def test_the_saddlepoint_agrees_with_shuffling(shape, design, name):
    rng, draws, sizes = np.random.default_rng(7), 20_000, DESIGNS[design]
    pooled = np.split(SHAPES[shape](rng, np.sum(sizes)), np.cumsum(np.sum(sizes, axis=1))[:-1])
    shuffled = [
        np.split(rng.permuted(np.tile(values, (draws, 1)), axis=1), [n], axis=1)
        for values, (n, _) in zip(pooled, sizes, strict=True)
    ]
    every = within_strata(name, shuffled)
    # x's squares, whose mean is known, take most of the noise out of the mean.
    squares = sum((x**2).mean(axis=1) - np.mean(own**2) for (x, _), own in zip(shuffled, pooled, strict=True))
    distances = np.abs(every - (0 if name == "welch" else np.polyfit(squares, every, 1)[1]))
    for tail, extremity in [
        ({"alternative": "greater"}, every),
        ({"alternative": "less"}, -every),
        ({"two_sided": "distance"}, distances),
    ]:
        for row in np.argsort(-extremity)[[600, 6000]]:
            hits = np.sum(extremity >= extremity[row] - 1e-9)
            strata = [(x[row], y[row]) for x, y in shuffled]
            arguments = strata[0] if len(strata) == 1 else [as_samples(strata)]
            result = mr.permutation_test(*arguments, name, method="saddlepoint", **tail)
            assert_is_allowed(result.log_pvalue, np.log(hits / draws), hits**-0.5)


def law_of_three_values(name, values, sizes, n):
    """The statistic and the log chance of each way for x to take n of them."""
    low, high = np.mgrid[: sizes[0] + 1, : sizes[2] + 1].reshape(2, -1)
    taken = np.c_[low, n - low - high, high]
    taken = taken[(taken[:, 1] >= 0) & (taken[:, 1] <= sizes[1])]
    ln = -(special.gammaln(taken + 1) + special.gammaln(sizes - taken + 1)).sum(axis=1)
    summaries = []
    for counts, size in [(taken, n), (sizes - taken, sizes.sum() - n)]:
        mean = counts @ values / size
        summaries.append((mean, (counts * (values - mean[:, None]) ** 2).sum(axis=1) / (size - 1), size))
    (mean_x, of_x, n), (mean_y, of_y, m) = summaries
    welch = (mean_x - mean_y) / np.sqrt(of_x / n + of_y / m)
    return taken, welch if name == "welch" else np.sqrt(of_x) - np.sqrt(of_y), ln - special.logsumexp(ln)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("values", "sizes", "n"),
    [
        ([0, 1, 2], [500, 900, 300], 400),
        ([-1, 0, 7.3], [600, 2000, 150], 700),
        ([0, 1, 500], [900, 700, 3], 500),
    ],
)
def test_deep_tails_match_the_sum_over_tables(values, sizes, n, sign, name):
    values, sizes = np.array(values, float), np.array(sizes)
    taken, statistics, ln = law_of_three_values(name, values, sizes, n)
    order = np.argsort(-sign * statistics)
    tails = np.logaddexp.accumulate(ln[order])
    for depth in (-8, -25, -80):
        row = order[np.searchsorted(tails, depth)]
        truth = special.logsumexp(ln[sign * statistics >= sign * statistics[row] - 1e-11])
        samples = mr.Samples(
            np.tile(values, 2), np.repeat([0, 1], 3), counts=np.r_[taken[row], sizes - taken[row]]
        )
        options = {"alternative": "greater" if sign > 0 else "less"}
        assert mr.permutation_test(samples, name, method="exact", **options).log_pvalue == pytest.approx(
            truth
        )
        assert_is_allowed(
            mr.permutation_test(samples, name, method="saddlepoint", **options).log_pvalue, truth
        )


def deviation_gap(ones, n, other_ones, m):
    """Of two samples of zeros and ones."""
    return np.sqrt(ones * (n - ones) / n / (n - 1)) - np.sqrt(other_ones * (m - other_ones) / m / (m - 1))


@pytest.mark.parametrize("seed", range(60))
def test_two_equally_common_values_give_a_small_deviation_on_both_sides(seed):
    """The statistic is then flat at the mean, and too few of either value lower it alike."""
    rng = np.random.default_rng(seed)
    n = rng.choice([300, 2000, 8000])
    m = int(n * rng.uniform(1.5, 20))
    ones = (n + m) // 2 + rng.choice([0, 1, 10, 100])
    law, taken = stats.hypergeom(n + m, ones, n), np.arange(n + 1)
    own = int(law.mean() + rng.choice([-1, 1]) * rng.uniform(4, 9) * law.std())
    gaps = deviation_gap(taken, n, ones - taken, m)
    x, y = np.arange(n) < own, np.arange(m) < ones - own
    result = mr.permutation_test(x, y, "std", alternative="less", method="saddlepoint")
    assert_is_allowed(result.log_pvalue, special.logsumexp(law.logpmf(taken[gaps <= gaps[own] + 1e-13])))


@pytest.mark.parametrize(
    "counts",
    [
        [36, 77, 645, 604, 96, 160, 982, 918],
        [25, 3, 133, 155, 92, 43, 423, 472],
        [41, 74, 248, 222, 11, 55, 363, 317],
    ],
)
def test_strata_of_two_equally_common_values_are_not_too_small_among_many_tests(counts):
    """Each stratum has x's zeros and ones, and then y's."""
    gaps = ln = 0
    for axis, (zeros, ones, other_zeros, other_ones) in enumerate(np.reshape(counts, (2, 4))):
        n, m, taken = zeros + ones, other_zeros + other_ones, np.arange(zeros + ones + 1)
        own = n * m / (n + m) * deviation_gap(taken, n, ones + other_ones - taken, m)
        gaps = gaps + np.expand_dims(own - own[ones], axis)
        ln = ln + np.expand_dims(stats.hypergeom.logpmf(taken, n + m, ones + other_ones, n), axis)
    study = mr.Samples([0, 1] * 4, [0, 0, 1, 1] * 2, strata=[0] * 4 + [1] * 4, counts=counts)
    with among(100_000), warnings.catch_warnings(action="ignore", category=mr.BoundWarning):
        result = mr.permutation_test(study, "std", alternative="less")
    assert result.log_pvalue > 1.03 * special.logsumexp(ln[gaps <= 1e-12])


@pytest.mark.parametrize("shrinking", [0.6, 0.3, 0.15])
def test_a_small_standard_deviation_may_lie_at_any_mean(shrinking):
    """Among very many normal values, x's sum of squares has the chi-square law."""
    x, y = (stats.norm.ppf((np.arange(size) + 0.5) / size) for size in (45, 40_000))
    result = mr.permutation_test(shrinking * x, y, "std", alternative="less", method="saddlepoint")
    assert_is_allowed(result.log_pvalue, stats.chi2.logcdf(np.sum((shrinking * x) ** 2), 44))


@pytest.mark.parametrize("name", NAMES)
def test_counts_of_millions_cost_by_their_cells(name):
    counts = np.array([4_003_000, 3_000_000, 1_002_000, 12_000_000, 9_000_000, 3_000_000]) * 10
    counts[[0, 2]] -= [27_000, 16_000]
    samples = mr.Samples(np.tile([0, 1, 5], 2), np.repeat([0, 1], 3), counts=counts)
    limit = mr.permutation_test(samples, name, method="asymptotic")
    assert is_near_by_chance(mr.permutation_test(samples, name, method="monte_carlo", rng=0), limit.pvalue)
    assert_is_allowed(mr.permutation_test(samples, name).log_pvalue, limit.log_pvalue)


@pytest.mark.parametrize("name", NAMES)
def test_large_samples_give_the_same_sorted_or_not(name):
    rng = np.random.default_rng(3)
    x, y = rng.gamma(3, size=(4000, 6)) * np.linspace(1, 1.15, 6) + 1e4, rng.gamma(3, size=(9000, 6)) + 1e4
    plain, with_gap = (mr.permutation_test(own, y, name) for own in (x, np.r_[x, np.full((1, 6), np.nan)]))
    assert plain.statistic == pytest.approx(within_strata(name, [(x.T, y.T)]), rel=1e-7)
    assert plain.log_pvalue == pytest.approx(with_gap.log_pvalue, rel=1e-7)
    assert set(plain.method) <= {"asymptotic", "saddlepoint"}


def test_a_screen_of_noise_finds_nothing():
    rng = np.random.default_rng(0)
    result = mr.permutation_test(rng.normal(size=(250, 4000)), rng.normal(size=(750, 4000)), "welch")
    assert mr.adjust_pvalues(result.pvalue, "holm").min() > 0.05
    assert stats.kstest(result.pvalue, "uniform").pvalue > 0.01
