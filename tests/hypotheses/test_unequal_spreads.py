"""The tests of Brunner and Munzel, Anderson and Darling, and Fligner and Killeen."""

import math
import warnings
from fractions import Fraction
from functools import partial

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, assert_all_methods_agree, law_over_deals, pvalue_of
from scipy import stats

from benches.accuracy.report import among


def drawn(sizes, values, seed=0):
    """With no ``values``, mostly zeros."""
    rng = np.random.default_rng([values, seed, *sizes])
    draw = (
        (lambda size: rng.integers(values, size=size))
        if values
        else lambda size: (rng.random(size) < 0.3) * rng.integers(1, 9, size)
    )
    return [draw(size).tolist() for size in sizes]


def signed_square(x, y):
    """Of Brunner and Munzel's statistic, from its definition. Infinity is a large number."""
    variance, shares = 0, []
    for own, other in (x, y), (y, x):
        places = [Fraction(sum((b < a) + (b <= a) for b in other), 2 * len(other)) for a in own]
        shares.append(sum(places) / len(own))
        variance += sum((place - shares[-1]) ** 2 for place in places) / max(len(own) - 1, 1) / len(own)
    excess = shares[0] - Fraction(1, 2)
    return excess * abs(excess) / (variance or Fraction(1, 10**30))


def squared_distance(*samples):
    """Anderson and Darling's, but for a factor."""
    pooled, total = [value for sample in samples for value in sample], 0
    for value in set(pooled) - (set(pooled) if len(set(pooled)) == 1 else set()):
        *counts, middle = (
            Fraction(sum((a < value) + (a <= value) for a in own), 2) for own in (*samples, pooled)
        )
        n, tied = len(pooled), pooled.count(value)
        strayed = sum(
            (n * count - len(own) * middle) ** 2 / len(own)
            for count, own in zip(counts, samples, strict=True)
        )
        total += tied * strayed / (middle * (n - middle) - Fraction(n * tied, 4))
    return total


@pytest.mark.parametrize("sizes", [(5, 5), (7, 3), (2, 9), (1, 6), (2, 2), (2, 24)])
@pytest.mark.parametrize("values", [0, 2, 4, 100])
def test_brunner_munzel_agrees_with_enumeration(sizes, values):
    for seed in range(2):
        samples = drawn(sizes, values, seed)
        law, observed = law_over_deals(signed_square, samples)
        for tail in TAILS:
            exact = pvalue_of(law, observed, **tail)
            if tail == {"two_sided": "distance"}:
                exact = (
                    sum(count for value, count in law.items() if abs(value) >= abs(observed)) / law.total()
                )
            assert_all_methods_agree(partial(mr.brunner_munzel_test, *samples, **tail), exact)


@pytest.mark.parametrize(
    ("sizes", "step"), [((18, 18), 1e-9), ((12, 24), 1e-9), ((22, 16), 0.05), ((9, 36), 0.05)]
)
@pytest.mark.parametrize("tail", TAILS)
def test_brunner_munzel_has_a_saddlepoint_for_short_columns(sizes, step, tail):
    rng = np.random.default_rng(sizes)
    x, y = rng.normal([-1.2, -0.7, 0.7, 1.2], size=(sizes[0], 4)), rng.normal(size=(sizes[1], 4))
    x, y = np.round(x / step), np.round(y / step)
    with among(10_000):
        found = mr.brunner_munzel_test(x, y, **tail)
    exact = mr.brunner_munzel_test(x, y, method="exact", **tail)
    assert "saddlepoint" in found.method
    assert (abs(found.log_pvalue - exact.log_pvalue) <= 2.5 * found.log_pvalue_error + 1e-9).all()


def test_brunner_munzel_allows_for_a_few_values_that_cluster_anywhere():
    x, y = [560.5, 600.5, 630.5, 660.5], np.arange(800)
    with among(10_000):
        found = mr.brunner_munzel_test(x, y)
    drawn = mr.brunner_munzel_test(x, y, method="monte_carlo", n_resamples=2_000_000, rng=1)
    assert found.pvalue == pytest.approx(drawn.pvalue, rel=0.1)


@pytest.mark.parametrize("sizes", [(5, 5), (8, 3), (2, 22), (3, 3, 3), (1, 2, 6), (2, 2, 2, 2), (1, 1, 16)])
@pytest.mark.parametrize("values", [0, 2, 4, 100])
def test_anderson_darling_agrees_with_enumeration(sizes, values):
    samples = drawn(sizes, values)
    exact = pvalue_of(*law_over_deals(squared_distance, samples), "greater")
    assert_all_methods_agree(partial(mr.anderson_darling_test, *samples), exact)


@pytest.mark.parametrize("sizes", [(12, 20), (900, 150), (30, 40, 50, 25)])
@pytest.mark.parametrize("values", [0, 6, 10**6])
def test_the_statistics_and_limit_laws_are_scipys(sizes, values):
    samples = drawn(sizes, values)
    assert tuple(mr.fligner_killeen_test(*samples, method="asymptotic")) == pytest.approx(
        tuple(stats.fligner(*samples))
    )
    for alternative in "two-sided", "greater", "less":
        statistic, pvalue = stats.brunnermunzel(*samples[:2], alternative=alternative)
        result = mr.brunner_munzel_test(*samples[:2], alternative=alternative, method="asymptotic")
        assert tuple(result) == pytest.approx((-statistic, pvalue), rel=1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = stats.anderson_ksamp(samples)
    assert mr.anderson_darling_test(*samples).statistic == pytest.approx(theirs.statistic, rel=1e-8)


def test_the_limit_law_has_anderson_and_darlings_points():
    """Their upper 10% and 5% points are 1.933 and 2.492, whose standardised forms these are."""
    x = np.random.default_rng(0).normal(size=(4000, 1))
    result = mr.anderson_darling_test(x[:2000], x[2000:] + np.linspace(0.03, 0.2, 120), method="asymptotic")
    order, spread = np.argsort(result.statistic), math.sqrt(2 * (math.pi**2 / 3 - 3))
    found = np.interp([0.933 / spread, 1.492 / spread], result.statistic[order], result.log_pvalue[order])
    assert np.exp(found) == pytest.approx([0.1, 0.05], rel=0.005)


def test_samples_that_do_not_overlap():
    for method in "auto", "asymptotic":
        result = mr.brunner_munzel_test(range(40), range(40, 100), alternative="less", method=method)
        assert tuple(result) == (-np.inf, pytest.approx(1 / math.comb(100, 40)))
    assert mr.brunner_munzel_test(range(9), range(9, 20), alternative="greater").pvalue == 1


@pytest.mark.parametrize(
    ("test", "sizes", "values"),
    [
        (mr.brunner_munzel_test, (18, 18), 1000),
        (mr.brunner_munzel_test, (5, 70), 1000),
        (mr.brunner_munzel_test, (45, 45), 0),
        (mr.anderson_darling_test, (18, 18), 1000),
        (mr.anderson_darling_test, (2, 3, 36), 1000),
        (mr.anderson_darling_test, (17, 17, 17), 0),
    ],
)
def test_splitting_finds_the_exact_far_tail(test, sizes, values):
    pooled = np.sort(np.concatenate(drawn(sizes, values)))[::-1]
    pooled[[2, sizes[0] + 3]] = pooled[[sizes[0] + 3, 2]]
    samples = np.split(pooled, np.cumsum(sizes)[:-1])
    exact, found = test(*samples, method="exact"), test(*samples, method="adaptive", rng=1)
    assert exact.pvalue < 2e-4
    assert found.log_pvalue == pytest.approx(exact.log_pvalue, abs=3.5 * found.log_pvalue_error)


@pytest.mark.parametrize(("sizes", "spreads"), [((12, 36), (4, 1)), ((30, 15), (3, 1)), ((20, 20), (1, 5))])
def test_brunner_munzel_holds_its_level_under_unequal_spreads(sizes, spreads):
    rng = np.random.default_rng(1)
    x, y = (
        np.round(3 * spread * rng.normal(size=(size, 1500)))
        for size, spread in zip(sizes, spreads, strict=True)
    )
    # Three standard errors are 0.017.
    assert np.mean(mr.brunner_munzel_test(x, y).pvalue <= 0.05) == pytest.approx(0.05, abs=0.02)
    assert sizes[0] > sizes[1] / 2 or np.mean(mr.rank_sum_test(x, y).pvalue <= 0.05) > 0.1


def test_distances_that_are_equal_on_paper():
    samples = np.array([[0.1, 0.4, 0.7, 0.2, 0.9], [1.1, 1.3, 1.6, 1.9, 2.4]])
    assert mr.fligner_killeen_test(*samples) == mr.fligner_killeen_test(*np.rint(10 * samples))
    assert mr.fligner_killeen_test(*samples, decimals=2) == mr.fligner_killeen_test(*np.rint(10 * samples))
    # The two middle values of an even sample tie, however they round.
    x, y = np.random.default_rng(0).normal(size=(2, 8, 50))
    assert mr.fligner_killeen_test(x, y).statistic == pytest.approx(
        mr.fligner_killeen_test(3 * x + 1, 3 * y).statistic
    )


@pytest.mark.parametrize("test", [mr.brunner_munzel_test, mr.anderson_darling_test, mr.fligner_killeen_test])
def test_strata_are_refused(test):
    with pytest.raises(ValueError, match="no stratified form"):
        test(mr.Samples([1, 2, 3, 4], [0, 1, 0, 1], strata=[0, 0, 1, 1]))
