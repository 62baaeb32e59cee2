"""Medians and interquartile ranges of large samples and within strata, against sums over counts."""

from collections import Counter
from itertools import product

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, pvalue_of
from scipy import special, stats

QUANTILES = {"median": {0.5: 1}, "iqr": {0.25: -1, 0.75: 1}}


def measure(name, values, counts):
    """The median or the interquartile range of each row of counts."""
    ends, total = np.cumsum(counts, axis=-1), 0
    for share, sign in QUANTILES[name].items():
        rank, fraction = divmod(share * (np.max(ends) - 1), 1)
        low, high = (values[np.sum(ends <= at, axis=-1)] for at in (rank, rank + np.ceil(fraction)))
        total = total + sign * (low + fraction * (high - low))
    return total


def law_of_tables(name, values, x, y):
    """The law and the observed value, from every table that has the margins of these counts."""
    ties, size = np.add(x, y), sum(x)
    tables = np.array(list(product(*(range(min(tie, size) + 1) for tie in ties[:-1]))))
    tables = np.column_stack([tables, size - tables.sum(axis=1)])
    tables = tables[(tables[:, -1] >= 0) & (tables[:, -1] <= ties[-1])]
    chances = stats.multivariate_hypergeom.pmf(tables, ties, size)
    gaps, law = measure(name, values, tables) - measure(name, values, ties - tables), Counter()
    for gap, chance in zip(gaps, chances, strict=True):
        law[gap] += chance
    return law, measure(name, values, np.array(x)) - measure(name, values, np.array(y))


def assert_within_allowed(result, ln_expected):
    assert result.log_pvalue == pytest.approx(ln_expected, abs=0.1 * max(1, -ln_expected / 10))


def upper_tail_of_odd_sizes(x, y):
    """Sums over the place of x's median, given which the count of y before any place is hypergeometric."""
    pooled, n, m, observed = np.sort(np.r_[x, y]), len(x), len(y), np.median(x) - np.median(y)
    place = np.arange(n // 2, n // 2 + m + 1)
    ln_place = stats.hypergeom.logpmf(n // 2, n + m - 1, place, n - 1) + np.log(n / (n + m))
    place, ln_place = place[ln_place > -300], ln_place[ln_place > -300]
    end = np.searchsorted(pooled, pooled[place] - observed + 1e-12, "right")
    assert observed > 0
    with np.errstate(divide="ignore"):
        given = np.log(stats.hypergeom.sf(m // 2, place, place - n // 2, end))
    return special.logsumexp(ln_place + given)


@pytest.mark.parametrize(("n", "m", "shift"), [(3001, 4001, 0.06), (3001, 4001, 0.4), (7, 3001, 2.5)])
@pytest.mark.parametrize("shape", [np.exp, lambda values: values + 50 * (values > 0.02), np.sinh])
def test_medians_of_large_samples(n, m, shift, shape):
    x, y = np.split(np.random.default_rng(n).normal(size=n + m), [n])
    x, y = shape(x + shift), shape(y)
    expected = upper_tail_of_odd_sizes(x, y)
    for method in ["auto", "asymptotic"]:
        result = mr.permutation_test(x, y, "median", alternative="greater", method=method)
        assert result.statistic == pytest.approx(np.median(x) - np.median(y))
        assert_within_allowed(result, expected)


@pytest.mark.parametrize("name", QUANTILES)
@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([40, 30, 50], [900, 1300, 700]),
        ([10, 9, 101], [1200, 1500, 300]),
        ([20, 85, 15], [1400, 400, 1200]),
        ([60, 0, 60], [20, 90, 10]),
    ],
)
def test_lumpy_laws_in_every_tail(name, x, y):
    values = np.array([0.0, 1.0, 100.0])
    law, observed = law_of_tables(name, values, x, y)
    samples = mr.Samples(np.tile(values, 2), np.repeat([0, 1], 3), counts=x + y)
    for tail in TAILS:
        result = mr.permutation_test(samples, name, method="asymptotic", **{"two_sided": "double", **tail})
        assert_within_allowed(result, np.log(pvalue_of(law, observed, tolerance=1e-9, **tail)))


def test_billions_of_counted_values():
    x, y = [499_960_001, 500_040_000], [1_000_040_001, 999_960_000]
    samples = mr.Samples([0, 1, 0, 1], [0, 0, 1, 1], counts=x + y)
    # The medians differ unless x has so many zeros that its median is 0, since y's is 0 if x's is 1.
    n, m, zeros = sum(x), sum(y), x[0] + y[0]
    most = min(n // 2, zeros - m // 2 - 1)
    deviation = np.sqrt(n * m / (n + m)) / 2
    expected = stats.norm.logcdf((most + 0.5 - n * zeros / (n + m)) / deviation)
    assert_within_allowed(mr.permutation_test(samples, "median", alternative="greater"), expected)


def convolved(first, second):
    law = Counter()
    for (a, p), (b, q) in product(first.items(), second.items()):
        law[a + b] += p * q
    return law


@pytest.mark.parametrize("name", QUANTILES)
@pytest.mark.parametrize(
    "tables",
    [
        [([1, 2, 1], [2, 0, 1]), ([0, 1, 2], [3, 1, 1]), ([1, 0, 0], [0, 1, 3])],
        [([10, 15, 35], [60, 50, 30]), ([5, 3, 22], [9, 15, 6])],
        [([4, 2, 7], [4, 9, 4])] * 12 + [([5, 5, 3], [5, 7, 5])] * 28,
        [([1, 0, 2], [1, 3, 0])] * 90 + [([1, 2, 0], [1, 0, 3])] * 60,
    ],
)
def test_the_weighted_mean_of_differences_within_strata(name, tables):
    values, law, observed = np.array([0.0, 1.0, 3.0]), {0.0: 1.0}, 0
    # Whole weights keep the sums exact.
    unit = np.lcm.reduce([sum(x + y) for x, y in tables])
    weights = np.array([unit * sum(x) * sum(y) // sum(x + y) for x, y in tables])
    for (x, y), weight in zip(tables, weights, strict=True):
        own, gap = law_of_tables(name, values, x, y)
        law, observed = convolved(law, {weight * at: p for at, p in own.items()}), observed + weight * gap
    # Each stratum has a level of its own, and the last lacks y.
    counts = np.array([*tables, ([1, 2, 3], [0, 0, 0])])
    strata, groups, runs = np.indices(counts.shape).reshape(3, -1)
    samples = mr.Samples(values[runs] + 7 * strata, groups, strata=strata, counts=counts.ravel())
    for tail in TAILS:
        result = mr.permutation_test(samples, name, **{"two_sided": "double", **tail})
        assert result.statistic == pytest.approx(observed / weights.sum())
        assert_within_allowed(result, np.log(pvalue_of(law, observed, tolerance=1e-6, **tail)))


@pytest.mark.parametrize("method", ["auto", "asymptotic"])
def test_the_paired_median_is_exact_at_any_size(method):
    differences = np.random.default_rng(0).normal(0.1, size=20_001).round(2)
    reaching = np.sum(np.abs(differences) >= np.median(differences))
    result = mr.permutation_test(differences, 0 * differences, "median", paired=True, method=method)
    assert result.pvalue == pytest.approx(2 * stats.binom.sf(10_000, reaching, 0.5), rel=1e-9, abs=0)


def test_the_paired_median_of_an_even_number():
    # The median is 1 where over half are positive ones, and 1/2 where half are.
    differences = np.repeat([1.0, 0.0, -1.0], [5000, 600, 4400])
    result = mr.permutation_test(differences, 0 * differences, "median", paired=True, alternative="greater")
    assert (result.statistic, result.method) == (0.5, "exact")
    assert result.pvalue == pytest.approx(stats.binom.sf(4999, 9400, 0.5), rel=1e-9, abs=0)


def test_quantiles_have_no_saddlepoint():
    with pytest.raises(ValueError, match="is not for statistic='iqr'"):
        mr.permutation_test([1, 2, 3], [4, 5], "iqr", method="saddlepoint")
