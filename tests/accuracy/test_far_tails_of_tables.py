"""Trends, associations and Anderson-Darling get the right far tail, also among thousands of tests."""

import itertools
import math
from collections import Counter

import midrank as mr
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

from benches.accuracy.report import among


def assert_approximates(call, ln_truth, tests=5000):
    with among(tests):
        found = call()
    assert found.method in ("saddlepoint", "asymptotic")
    assert abs(found.log_pvalue - ln_truth) <= 0.1 * max(1, -ln_truth / 10)


def ln_upper_tail(laws, observed):
    """Of a sum of independent whole numbers, each given by its chances from 0 on."""
    total = np.ones(1)
    for law in laws:
        total = np.convolve(total, law)
    return math.log(total[observed:].sum())


def uniform(count):
    return np.full(count, 1 / count)


@pytest.mark.parametrize("effect", [0.1, 0.25, 0.45])
def test_page_with_tied_blocks(effect):
    rng = np.random.default_rng(1)
    blocks = np.round(rng.normal(size=(60, 6)) + effect * np.arange(6))
    doubled = (2 * stats.rankdata(blocks, axis=1)).astype(int)
    orders = np.array(list(itertools.permutations(range(6))))
    laws = [np.bincount(orders @ ranks) / len(orders) for ranks in doubled]
    truth = ln_upper_tail(laws, (doubled @ np.arange(6)).sum())
    assert_approximates(lambda: mr.page_test(*blocks.T, alternative="greater"), truth)


@pytest.mark.parametrize("sizes", [[150, 90, 60], [5, 8, 13, 21] * 8], ids=["few large", "many small"])
@pytest.mark.parametrize("effect", [0.25, 0.6, 1.1])
def test_kendall_within_strata(sizes, effect):
    rng = np.random.default_rng(2)
    strata = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=len(strata))
    y = effect * x + rng.normal(size=len(x))
    agreeing = ((x[:, None] > x) & (y[:, None] > y) & (strata[:, None] == strata)).sum()
    truth = ln_upper_tail([uniform(count) for size in sizes for count in range(1, size + 1)], agreeing)
    assert_approximates(lambda: mr.kendall_test(x, y, strata=strata, alternative="greater"), truth)


@pytest.mark.parametrize("effect", [0.4, 1.0, 2.0])
def test_spearman_within_many_small_strata(effect):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(40, 7))
    y = effect * x + rng.normal(size=x.shape)
    law = np.bincount(np.array(list(itertools.permutations(range(7)))) @ np.arange(7)) / math.factorial(7)
    truth = ln_upper_tail([law] * 40, (x.argsort().argsort() * y.argsort().argsort()).sum())
    strata = np.repeat(np.arange(40), 7)
    assert_approximates(
        lambda: mr.spearman_test(x.ravel(), y.ravel(), strata=strata, alternative="greater"), truth
    )


@pytest.mark.parametrize(
    "others",
    [
        [[1, 1, 2, 1, 3, 1], [1, 2, 1, 40, 1, 2], [1, 1, 2, 5, 9, 100_000]],
        [[1, 1, 2], [1, 1, 3, 1, 100_000], [1, 2, 1, 2, 1, 1, 2, 5, 9, 40]],
        [[1], [1, 1], [1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 5, 9, 40, 100_000]],
    ],
)
def test_a_trend_in_values_with_zeros_and_outliers(others):
    sizes, values = [900, 500, 100], list(itertools.chain(*others))
    # By the counts of the first two groups, and the sum of doses times values.
    chances = Counter({(0, 0, 0): 1.0})
    for placed, value in enumerate(values):
        grown = Counter()
        for (first, second, total), chance in chances.items():
            for dose, taken in enumerate([first, second, placed - first - second]):
                key = first + (dose == 0), second + (dose == 1), total + dose * value
                grown[key] += chance * (sizes[dose] - taken) / (sum(sizes) - placed)
        chances = grown
    observed = sum(dose * sum(own) for dose, own in enumerate(others))
    truth = math.log(sum(chance for key, chance in chances.items() if key[2] >= observed))
    samples = [np.r_[own, np.zeros(size - len(own))] for size, own in zip(sizes, others, strict=True)]
    assert_approximates(lambda: mr.trend_test(*samples, scores="identity", alternative="greater"), truth)


def anderson_darling_terms(counts, totals):
    """Scholz and Stephens' term for each group, from its ``counts`` of the distinct values."""
    n, size = totals.sum(), counts.sum(axis=-1, keepdims=True)
    middle = np.cumsum(totals) - totals / 2
    strayed = n * (np.cumsum(counts, axis=-1) - counts / 2) - size * middle
    return (
        (totals * strayed**2 / (middle * (n - middle) - n * totals / 4) / size).sum(axis=-1) * (n - 1) / n**2
    )


@pytest.mark.parametrize("mixed", [(50, 30, 24), (40, 22, 20), (22, 10, 12)])
def test_anderson_darling_of_many_pairs(mixed):
    totals = np.array([160, 130, 90])
    kinds = np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [1, 1, 0], [1, 0, 1], [0, 1, 1]])
    terms = anderson_darling_terms(kinds, totals)
    # The numbers of mixed pairs of each kind settle the rest.
    every = np.indices((131, 91, 91)).reshape(3, -1).T
    left = totals - every @ kinds[3:]
    tables = np.c_[left // 2, every][((left >= 0) & (left % 2 == 0)).all(axis=1)]
    ln_ways = tables[:, 3:].sum(axis=1) * math.log(2) - gammaln(tables + 1).sum(axis=1)
    observed = np.r_[(totals - mixed @ kinds[3:]) // 2, mixed]
    truth = logsumexp(ln_ways[tables @ terms >= observed @ terms - 1e-9]) - logsumexp(ln_ways)
    samples = [np.repeat([0, 1, 2], kind) for kind in np.repeat(kinds, observed, axis=0)]
    assert_approximates(lambda: mr.anderson_darling_test(*samples), truth)
    walked = mr.anderson_darling_test(*samples, method="adaptive", tolerance=0.3, rng=1)
    assert abs(walked.log_pvalue - truth) < 4 * walked.log_pvalue_error


@pytest.mark.parametrize("zeros", [0, 0.5, 0.8])
def test_anderson_darling_of_uneven_groups_against_plain_resampling(zeros):
    rng = np.random.default_rng(4)
    groups = np.repeat(np.arange(16), [2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 30])
    values = np.ceil(12 * rng.random(len(groups))) * (rng.random(len(groups)) >= zeros)
    distinct, codes, totals = np.unique(values, return_inverse=True, return_counts=True)

    def draw(count):
        drawn = rng.permuted(np.tile(codes, (count, 1)), axis=1)
        cells = (np.arange(count)[:, None] * 16 + groups) * len(totals) + drawn
        counts = np.bincount(cells.ravel(), minlength=count * 16 * len(totals)).reshape(count, 16, -1)
        return drawn, anderson_darling_terms(counts, totals).sum(axis=1)

    drawn, statistics = draw(1000)
    chosen = statistics.argsort()[-50]
    # Some 4,000 draws reach it, so its p-value is known to 2%.
    truth = np.mean([draw(10_000)[1] >= statistics[chosen] for _ in range(8)])
    samples = mr.Samples(distinct[drawn[chosen]], groups)
    assert_approximates(lambda: mr.anderson_darling_test(samples), math.log(truth))
    resampled = mr.anderson_darling_test(samples, method="monte_carlo", n_resamples=20_000, rng=1)
    assert resampled.pvalue == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("places", [(20, 250, 400), (3, 30, 41), (2, 9, 14), (480, 471, 440)])
@pytest.mark.parametrize("zeros", [0, 350])
def test_anderson_darling_of_three_values_beside_many(places, zeros):
    n = 500
    values = np.maximum(np.arange(n)[::-1], zeros - 1)
    _, codes, totals = np.unique(values, return_inverse=True, return_counts=True)
    # Both groups stray alike, so the statistic rises with the sum over the small one's pairs of this kernel.
    middle = np.cumsum(totals) - totals / 2
    strayed = (np.sign(np.arange(len(totals)) - codes[:, None]) + 1) / 2 - middle / n
    kernel = (strayed * totals / (middle * (n - middle) - n * totals / 4)) @ strayed.T
    pairs = np.diag(kernel)[:, None] + np.diag(kernel) + 2 * kernel
    pairs[np.tril_indices(n)] = -np.inf
    observed = kernel[np.ix_(places, places)].sum() - 1e-9
    count = sum(
        (pairs[:last, :last] + 2 * np.add.outer(own[:last], own[:last]) + own[last] >= observed).sum()
        for last, own in enumerate(kernel)
    )
    samples = values[list(places)], np.delete(values, places)
    # Among 5,000 tests, this one's approximation is rough enough to be pooled with resampling.
    tests = 100_000 if (places, zeros) == ((2, 9, 14), 350) else 5000
    truth = math.log(count / math.comb(n, 3))
    assert_approximates(lambda: mr.anderson_darling_test(*samples), truth, tests)
