"""Friedman's, Quade's and Page's tests."""

import math
from fractions import Fraction
from functools import partial

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from oracles import DATA, TAILS, assert_all_methods_agree, block_sums, law_of, naive_rank, pvalue_of
from scipy import stats

SHAPES = [(7, 2, 3), (1, 4, 9), (6, 3, 3), (9, 3, 100), (5, 4, 4), (3, 5, 3), (8, 4, 2), (2, 6, 100)]


def blocks(count, treatments, values, lean=0.3):
    rng = np.random.default_rng([count, treatments, values])
    rising = lean * values * np.arange(treatments) / treatments
    return np.minimum(rng.uniform(0, values, (count, treatments)) + rising, values - 1).astype(int)


def squares(sums):
    return sum(each * each for each in sums)


def by_enumeration(scores, statistic, **tail):
    observed = statistic(tuple(map(sum, zip(*scores, strict=True))))
    return pvalue_of(law_of(statistic, block_sums(scores)), observed, **tail)


def doubled_ranks(table):
    return [[int(2 * rank) for rank in naive_rank(block)] for block in table.tolist()]


@pytest.mark.parametrize("shape", SHAPES)
def test_friedman_agrees_with_enumeration(shape):
    table = blocks(*shape)
    exact = by_enumeration(doubled_ranks(table), squares, alternative="greater")
    assert_all_methods_agree(partial(mr.friedman_test, *table.T), exact)


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape[0] * shape[1] < 28 or shape[2] == 2])
def test_quade_agrees_with_enumeration(shape):
    table = blocks(*shape)
    weights = [int(2 * rank) for rank in naive_rank(np.ptp(table, axis=1).tolist())]
    scores = [
        [weight * rank for rank in own] for weight, own in zip(weights, doubled_ranks(table), strict=True)
    ]
    assert_all_methods_agree(
        partial(mr.quade_test, *table.T), by_enumeration(scores, squares, alternative="greater")
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tail", TAILS)
def test_page_agrees_with_enumeration(shape, tail):
    def weighted(sums):
        return Fraction(sum(place * each for place, each in enumerate(sums, 1)), 2)

    table = blocks(*shape)
    assert mr.page_test(*table.T).statistic == weighted(np.sum(doubled_ranks(table), axis=0).tolist())
    exact = by_enumeration(doubled_ranks(table), weighted, **tail)
    assert_all_methods_agree(partial(mr.page_test, *table.T, **tail), exact)


@pytest.mark.parametrize("shape", [(3000, 3, 4), (700, 7, 1000), (70, 32, 20), (90, 33, 20), (3, 2500, 300)])
def test_the_statistics_are_scipys_on_any_number_of_treatments(shape):
    table = blocks(*shape, lean=0.02).astype(float)
    with_gaps = np.insert(table, [0, 2], [np.r_[np.nan, table[0, 1:]], np.r_[table[0, 1:], np.nan]], axis=0)
    result, ranks = mr.friedman_test(*with_gaps.T, method="asymptotic"), stats.rankdata(table, axis=1)
    assert tuple(result) == pytest.approx(tuple(stats.friedmanchisquare(*table.T)), rel=1e-8)
    assert (result.n, result.df) == ((len(table),), shape[1] - 1)
    assert result.mean_ranks == pytest.approx(ranks.mean(0))
    assert result.concordance == pytest.approx(result.statistic / len(table) / result.df)
    scores = stats.rankdata(np.ptp(table, axis=1))[:, None] * (ranks - ranks.mean())
    between = (scores.sum(0) ** 2).sum() / len(table)
    ratio = (len(table) - 1) * between / ((scores**2).sum() - between)
    expected = ratio, stats.f.sf(ratio, result.df, result.df * (len(table) - 1))
    assert tuple(mr.quade_test(*with_gaps.T, method="asymptotic")) == pytest.approx(expected, rel=1e-8)


def test_full_agreement_has_its_closed_form():
    for count, treatments in (150, 3), (12, 5):
        table = np.arange(treatments) * np.arange(1, count + 1)[:, None]
        expected = -(count - 1) * math.lgamma(treatments + 1)
        assert mr.friedman_test(*table.T, method="exact").log_pvalue == pytest.approx(expected, rel=1e-12)
        found = mr.page_test(*table.T, alternative="greater").log_pvalue
        assert found == pytest.approx(expected - math.lgamma(treatments + 1), rel=1e-12)
    result = mr.quade_test([1, 1, 1], [2, 2, 2], [3, 3, 3], method="asymptotic")
    assert tuple(result) == (np.inf, pytest.approx(stats.chi2.sf(6, 2)))


def test_slices_without_ties_share_a_table_and_get_their_own_answers():
    table = np.random.default_rng(0).normal(size=(3, 6, 40)) + np.reshape([0, 0.5, 1], (3, 1, 1))
    for test in mr.friedman_test, mr.quade_test:
        whole = test(*table)
        assert set(whole.method) == {"exact"}
        for column in (0, 17):
            ranks = doubled_ranks(table[..., column].T)
            weights = (
                stats.rankdata(np.ptp(table[..., column], axis=0)) if test is mr.quade_test else np.ones(6)
            )
            scores = (weights[:, None] * ranks).tolist()
            assert whole.pvalue[column] == pytest.approx(
                by_enumeration(scores, squares, alternative="greater")
            )


def test_they_reduce_to_other_tests():
    table = blocks(14, 4, 5)
    study = mr.Samples(table.ravel(), np.tile(np.arange(4), 14), strata=np.repeat(np.arange(14), 4))
    assert tuple(mr.friedman_test(study, method="exact")) == pytest.approx(
        tuple(mr.kruskal_wallis_test(study, method="exact"))
    )
    x, y = table.T[:2]
    assert mr.quade_test(x, y).pvalue == pytest.approx(mr.signed_rank_test(x, y).pvalue)
    assert mr.friedman_test(x, y).pvalue == pytest.approx(mr.sign_test(x, y).pvalue)


def test_the_stools():
    stools = pd.read_csv(DATA / "stools.csv")
    study = mr.Samples("effort", "Type", strata="Subject", data=stools)
    wide = stools.pivot(index="Subject", columns="Type", values="effort")
    assert mr.friedman_test(study).statistic == pytest.approx(
        stats.friedmanchisquare(*wide.T.values).statistic
    )
    short = mr.friedman_test(mr.Samples("effort", "Type", strata="Subject", data=stools[1:]))
    assert (short.n, short.n_incomplete_strata) == ((8,), 1)
    assert short.pvalue == mr.friedman_test(*wide[1:].T.values).pvalue
    with pytest.raises(ValueError, match=r"^groups must have an order"):
        mr.page_test(study)


@pytest.mark.parametrize("test", [mr.friedman_test, mr.quade_test, mr.page_test])
def test_bad_blocks_are_named(test):
    with pytest.raises(ValueError, match=r"samples\[2\].* same length; got 2 and 2 and 3"):
        test([1, 2], [3, 4], [5, 6, 7])
    with pytest.raises(ValueError, match=r"^samples\[2\] has .*missing"):
        test([1, 2], [3, 4], [5, None], nan_policy="raise")
    with pytest.raises(ValueError, match=r"^strata"):
        test(mr.Samples([1, 2, 3], [0, 1, 2]))
    with pytest.raises(ValueError, match=r"^strata must have at most one row"):
        test(mr.Samples([1, 2, 3, 4], [0, 1, 2, 2], strata=[0, 0, 0, 0]))


def test_ranges_that_are_equal_on_paper():
    samples = [0.1, 1.2, 5.0, 2.5], [0.2, 1.1, 5.1, 2.0], [0.3, 1.3, 5.7, 2.1]
    assert mr.quade_test(*samples) == mr.quade_test(*np.rint(10 * np.array(samples)))
    assert mr.quade_test(*samples, decimals=1) == mr.quade_test(*np.rint(10 * np.array(samples)))
