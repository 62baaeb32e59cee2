"""The exact distribution of a sum of scores, from the smallest samples to 10,000 + 10,000."""

import itertools
import math
from fractions import Fraction

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, naive_rank, pvalue_of, score_sum_pvalue, spray, tooth_growth
from scipy import special, stats


def exact(x, y, **options):
    return mr.rank_sum_test(x, y, method="exact", **options)


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def close_log(expected):
    """A relative 1e-9 of the p-value."""
    return pytest.approx(expected, rel=0, abs=1e-9)


def from_counts(*samples):
    return [np.repeat(np.arange(len(counts)), counts) for counts in samples]


def with_u(n, m, u):
    """Untied samples in which x lies above y in u pairs."""
    above = u // n + (np.arange(n) < u % n)
    return above - 0.5 + np.arange(n) / (4 * n), np.arange(m)


def untied_lower_tail(n, m, u):
    """ln P(U <= u) from the coefficients of the Gaussian binomial, in whole numbers."""
    ways = np.zeros(u + 1, object)
    ways[0] = 1
    for part in range(1, min(n, u) + 1):
        ways[m + part :] = ways[m + part :] - ways[: max(0, u + 1 - m - part)]
        for start in range(part):
            ways[start::part] = np.cumsum(ways[start::part])
    return math.log(ways.sum()) - math.log(math.comb(n + m, n))


def log_choose_row(size):
    ways = itertools.accumulate(range(size), lambda ways, k: ways * (size - k) // (k + 1), initial=1)
    return np.array([math.log(count) for count in ways])


def tabled_upper_tail(x_counts, y_counts):
    """ln P(W >= w) as the multivariate hypergeometric sum over every table with these margins."""
    sizes, n = np.add(x_counts, y_counts), sum(x_counts)
    doubled_ranks = 2 * np.cumsum(sizes) - sizes + 1
    taken = list(np.ix_(*(np.arange(min(size, n) + 1) for size in sizes[1:])))
    first = n - sum(taken)
    taken.insert(0, first.clip(0, sizes[0]))
    sums = sum(rank * count for rank, count in zip(doubled_ranks, taken, strict=True))
    log_ways = sum(log_choose_row(int(size))[count] for size, count in zip(sizes, taken, strict=True))
    is_extreme = (first == taken[0]) & (sums >= doubled_ranks @ x_counts)
    return special.logsumexp(log_ways[is_extreme]) - math.log(math.comb(int(sizes.sum()), n))


def law_by_items(scores, size):
    """The number of subsets with each sum of whole scores, adding one item at a time."""
    ways = np.zeros((size + 1, sum(sorted(scores)[-size:]) + 1))
    ways[0, 0] = 1
    for score in scores:
        ways[1:, score:] += ways[:-1, : ways.shape[1] - score].copy()
    return {total: int(count) for total, count in enumerate(ways[size]) if count}


@pytest.mark.parametrize(
    ("tail", "ways"), [({"alternative": "less"}, 13), ({"two_sided": "double"}, 26), ({}, 16)]
)
def test_small_samples_with_ties(tail, ways):
    assert exact([1, 2, 2, 2, 3], [2, 3, 3, 4, 4, 4, 5], **tail).pvalue == close(ways / 792, 1e-12)


@pytest.mark.parametrize(
    ("samples", "alternative", "expected"),
    [
        (tooth_growth(), "two-sided", 0.0636622073046888),
        (tooth_growth(), "less", 0.96870373755623),
        (tooth_growth(), "greater", 0.0318311036523444),
        ((spray("C"), spray("D")), "two-sided", 0.00183865132041199),
        ((spray("C"), spray("D")), "less", 0.000919325660205994),
        ((spray("C"), spray("D")), "greater", 0.999186437468844),
    ],
)
def test_real_data_match_coin(samples, alternative, expected):
    assert exact(*samples, alternative=alternative).pvalue == close(expected)


@pytest.mark.parametrize("tail", TAILS)
def test_small_samples_match_enumeration(tail):
    rng = np.random.default_rng(1)
    for _ in range(60):
        n, m = rng.integers(1, 9, 2)
        values = rng.integers(rng.choice([2, 3, 6, 1000]), size=n + m)
        expected = score_sum_pvalue([int(2 * rank) for rank in naive_rank(values.tolist())], n, **tail)
        assert exact(values[:n], values[n:], **tail).pvalue == close(expected, 1e-12)


@pytest.mark.parametrize("distinct", [3, 5, 12, 1000])
@pytest.mark.parametrize(("n", "m"), [(45, 50), (12, 200)])
def test_mid_sized_samples_match_the_recursion_from_end_to_end(n, m, distinct):
    rng = np.random.default_rng(distinct)
    values = rng.integers(distinct, size=n + m)
    scores = (2 * stats.rankdata(values)).astype(int)
    law = law_by_items(scores.tolist(), n)
    for pull, tail in zip([0, 1, -2, 4, -8, 16, -50, 1000, 2, -4, 8, -1000], itertools.cycle(TAILS)):
        order = np.argsort(pull * scores / scores.max() + rng.logistic(size=n + m))
        # The counts are rounded to float64, and so the mean is a little off.
        expected = pvalue_of(law, int(scores[order[m:]].sum()), tolerance=Fraction(1, 10**6), **tail)
        assert exact(values[order[m:]], values[order[:m]], **tail).pvalue == close(expected)


@pytest.mark.parametrize(
    ("x_counts", "y_counts"),
    [
        ([90, 10], [98, 2]),
        ([5000, 5000], [5100, 4900]),
        ([1, 4], [59_000, 1000]),
        ([1000, 9000], [9000, 1000]),
    ],
)
def test_two_values_give_the_hypergeometric_tail(x_counts, y_counts):
    zeros, ones = np.add(x_counts, y_counts).tolist()
    ways, term = 0, math.comb(ones, x_counts[1]) * math.comb(zeros, x_counts[0])
    for taken in range(x_counts[1], ones + 1):
        left = sum(x_counts) - taken
        ways, term = ways + term, term * (ones - taken) * left // ((taken + 1) * (zeros - left + 1) or 1)
    expected = math.log(ways) - math.log(math.comb(zeros + ones, sum(x_counts)))
    x, y = from_counts(x_counts, y_counts)
    assert exact(x, y, alternative="greater").log_pvalue == close_log(expected)
    assert exact(y, x, alternative="less").log_pvalue == close_log(expected)


@pytest.mark.parametrize(
    ("x_counts", "y_counts"),
    [
        ([9000, 600, 400], [9050, 570, 380]),
        ([9000, 600, 400], [9950, 40, 10]),
        ([300, 350, 350], [340, 330, 330]),
        ([20, 180, 800], [700, 280, 20]),
        ([20, 20, 25, 35], [15_000, 15_500, 14_200, 15_300]),
        ([0, 1, 2, 97], [15_000, 15_500, 14_200, 15_300]),
        ([1, 3, 4, 5, 7], [12_100, 11_800, 12_300, 11_900, 11_900]),
        ([80, 10, 5, 3, 2], [19_800, 20, 11, 6, 3]),
    ],
)
def test_few_values_give_the_sum_over_tables(x_counts, y_counts):
    result = exact(*from_counts(x_counts, y_counts), alternative="greater")
    assert result.log_pvalue == close_log(tabled_upper_tail(x_counts, y_counts))


@pytest.mark.parametrize(
    ("x_counts", "y_counts", "expected"),
    [
        ([2900, 5000, 2100], [3000, 5000, 2000], 0.02257217088697243),
        ([22, 25, 24, 25, 34], [22, 25, 35, 35, 33], 0.5428055430811577),
        (
            [int(digit, 16) for digit in "533122021403415404033225325463364431a395"],
            [int(digit, 16) for digit in "3737425443241543523535478441452336220344"],
            0.0005845828932873974,
        ),
    ],
)
def test_known_tails_with_ties(x_counts, y_counts, expected):
    assert exact(*from_counts(x_counts, y_counts), alternative="greater").pvalue == close(expected)


@pytest.mark.parametrize(
    ("n", "m", "u"),
    [
        (150, 150, 11_200),
        (150, 150, 9000),
        (150, 150, 1000),
        (5, 60_000, 20_000),
        (20, 60_000, 30_000),
        (100, 60_000, 5000),
        (10_000, 10_000, 1),
        (10_000, 10_000, 40),
        (10_000, 10_000, 400),
    ],
)
def test_untied_tails_match_gaussian_binomials(n, m, u):
    result = exact(*with_u(n, m, u), alternative="less")
    assert (result.u, result.log_pvalue) == (u, close_log(untied_lower_tail(n, m, u)))


def test_known_tails_without_ties():
    few = np.array([3000, 9000, 15_000, 21_000, 33_000]) + 0.5
    assert exact(few, np.arange(60_000)).pvalue == close(0.07433656973056665)
    overlapping = exact(np.arange(300), np.arange(300) + 40.5, alternative="less")
    assert overlapping.pvalue == close(3.909059356710789e-08)


def test_the_logarithm_outlives_the_pvalue():
    result = exact(np.arange(2000), np.arange(2000, 4000))
    assert (result.pvalue, result.log_pvalue) == (0, close_log(math.log(2) - math.log(math.comb(4000, 2000))))


@pytest.mark.parametrize("distinct", [5, 50, 600])
def test_tails_of_10_000_against_10_000_add_up_on_any_number_of_workers(distinct):
    # Both tails hold the observed sum, whose probability is about the normal density times a step.
    x, y = np.random.default_rng(distinct).integers(distinct, size=(2, 10_000))
    upper, lower = (exact(x, y, alternative=side, workers=1) for side in ("greater", "less"))
    assert 0 < upper.pvalue + lower.pvalue - 1 < 1e-3
    assert upper.pvalue == close(stats.norm.sf(upper.z), 0.02)
    assert exact(x, y, alternative="greater", workers=3).pvalue == upper.pvalue


def test_one_value_that_is_not_zero():
    result = mr.rank_sum_test([1] + [0] * 9, [0] * 990)
    assert (result.pvalue, result.method) == (close(Fraction(1, 100), 1e-12), "exact")


def test_work_past_the_limit_is_refused():
    x, y = np.random.default_rng(0).normal(size=(2, 100))
    with pytest.raises(mr.TooLargeError, match="monte_carlo"):
        mr.score_test(x, y, "normal", method="exact")


def test_counting_and_the_recursion_give_the_same_bits_on_any_number_of_workers():
    x, y = (
        np.repeat(np.arange(5), [40, 900, 2400, 1000, 45]),
        np.repeat(np.arange(5), [50, 980, 2400, 930, 30]),
    )
    counted = [mr.rank_sum_test(x, y, method="exact", workers=workers) for workers in (1, 2, 5)]
    assert counted[0] == counted[1] == counted[2]
    assert counted[0].pvalue == pytest.approx(mr.rank_sum_test(x, y, method="saddlepoint").pvalue, rel=0.01)
    x, y = np.arange(90) // 2, np.arange(100) // 3
    one, many = (mr.null_distribution("rank_sum", x, y, workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.probabilities, many.probabilities)
    assert one.probabilities @ (one.values - one.mean) ** 2 == pytest.approx(one.variance, rel=1e-12)
