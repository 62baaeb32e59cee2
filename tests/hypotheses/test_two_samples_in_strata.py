"""Scoring and permuting within strata."""

import functools
import math
from collections import Counter
from fractions import Fraction

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import TAILS, averaged_scores, is_near_by_chance, load, pvalue_of, subset_sums
from scipy import stats


def trial(sizes, distinct, effect=0, seed=0):
    """Responses, whether each belongs to x, and its stratum."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    treated = rng.random(len(labels)) < 0.5
    return np.floor(distinct * rng.random(len(labels)) ** np.where(treated, 1 - effect, 1)), treated, labels


def stratified(values, treated, labels, test=mr.rank_sum_test, **options):
    return test(values[treated], values[~treated], strata=(labels[treated], labels[~treated]), **options)


def convolve(first, second):
    law = Counter()
    for total, ways in first.items():
        law.update({total + more: ways * count for more, count in second.items()})
    return law


def enumerated(values, treated, labels, scores_of):
    """The number of arrangements with each sum, and the observed sum."""
    laws, observed = [], 0
    for label in np.unique(labels):
        scores, taken = scores_of(values[labels == label].tolist()), treated[labels == label]
        laws.append(subset_sums(scores, taken.sum()))
        observed += sum(score for score, is_taken in zip(scores, taken, strict=True) if is_taken)
    return functools.reduce(convolve, laws), observed


def van_elteren_scores(values):
    return averaged_scores(values, [Fraction(i + 1, len(values) + 1) for i in range(len(values))])


@pytest.mark.parametrize(
    ("method", "expected"), [("asymptotic", 0.00275603597705976), ("exact", 0.00242926942958871)]
)
def test_tooth_growth_by_dose_matches_coin(method, expected):
    teeth = load("tooth_growth")
    result = stratified(teeth["len"], teeth["supp"] == "OJ", teeth["dose"], method=method)
    assert_allclose(result.pvalue, expected, rtol=1e-9)
    assert (result.u, result.n) == (None, (30, 30))
    assert "van Elteren" in str(result)


@pytest.mark.parametrize("distinct", [2, 4, 1000])
@pytest.mark.parametrize("sizes", [[4, 6, 10], [1, 2, 3, 4, 5, 6], [2] * 30, [3, 5] * 10])
def test_van_elteren_matches_enumeration(sizes, distinct):
    data = trial(sizes, distinct, effect=0.4)
    law, observed = enumerated(*data, van_elteren_scores)
    for tail in TAILS:
        expected = pvalue_of(law, observed, **tail)
        assert tuple(stratified(*data, method="exact", **tail)) == pytest.approx(
            (observed, expected), rel=1e-11
        )
        assert is_near_by_chance(stratified(*data, method="monte_carlo", rng=1, **tail), expected)
    total = sum(law.values())
    mean = sum(value * ways for value, ways in law.items()) / total
    variance = sum((value - mean) ** 2 * ways for value, ways in law.items()) / total
    assert stratified(*data, method="asymptotic").z == pytest.approx((observed - mean) / math.sqrt(variance))


@pytest.mark.parametrize("kind", ["savage", "normal", "median", "identity"])
def test_scores_within_strata_match_enumeration(kind):
    def scores_of(values):
        return averaged_scores(
            values, sorted(values) if kind == "identity" else mr.score_table(len(values), kind)
        )

    data = trial([5, 7, 6], 9, effect=0.5, seed=1)
    law, observed = enumerated(*data, scores_of)
    expected = observed, pvalue_of(law, observed, tolerance=Fraction(1, 10**12))
    assert tuple(stratified(*data, mr.score_test, scores=kind, method="exact")) == pytest.approx(
        expected, 1e-11
    )


@pytest.mark.parametrize("effect", [0.05, 0.4])
def test_large_binary_strata_match_the_sum_over_their_tables(effect):
    values, treated, labels = trial([1000, 1200, 1700], 2, effect)
    sums, chances = np.zeros(1), np.ones(1)
    for label in range(3):
        ones, taken = values[labels == label] == 1, treated[labels == label]
        size, seen = len(ones), np.sum(ones & taken)
        counts = seen + np.arange(-85, 85)
        sums = np.add.outer(sums, (counts - seen) * size / (size + 1)).ravel()
        chances = np.outer(chances, stats.hypergeom.pmf(counts, size, ones.sum(), taken.sum())).ravel()
    result = stratified(values, treated, labels, method="exact", alternative="greater")
    assert_allclose(result.pvalue, chances[sums > -1e-11].sum(), rtol=1e-9)


def test_many_pairs_give_the_sign_test():
    x, y = np.random.default_rng(2).normal(size=(2, 5000))
    result = mr.rank_sum_test(x + 0.2, y, strata=(np.arange(5000), np.arange(5000)), method="exact")
    assert_allclose(result.pvalue, stats.binomtest(int(np.sum(x + 0.2 > y)), 5000).pvalue, rtol=1e-9)


@pytest.mark.parametrize("effect", [0.1, 0.6])
@pytest.mark.parametrize(
    ("sizes", "distinct"), [([30, 46, 60], 5), ([3, 4, 5, 7] * 40, 1000), ([100] * 8, 1000)]
)
def test_saddlepoint_is_close_to_exact(sizes, distinct, effect):
    data = trial(sizes, distinct, effect)
    exact, approximate = (stratified(*data, method=method).pvalue for method in ("exact", "saddlepoint"))
    assert_allclose(approximate, exact, rtol=0.03)


def test_many_strata_of_unrelated_sizes_are_approximated():
    data = trial(range(20, 50), 1000, effect=0.1)
    with pytest.raises(mr.TooLargeError):
        stratified(*data, method="exact")
    resampled = stratified(*data, method="monte_carlo", n_resamples=10**5, rng=1)
    assert is_near_by_chance(resampled, stratified(*data).pvalue)


def test_one_stratum_changes_only_the_scale():
    values, treated, labels = trial([25], 6)
    plain = mr.rank_sum_test(values[treated], values[~treated])
    assert tuple(stratified(values, treated, labels)) == pytest.approx((plain.statistic / 26, plain.pvalue))


def test_a_missing_label_makes_its_observation_missing():
    result = mr.rank_sum_test([1, 5, 9, 4], [2, 3, 8], strata=(["a", None, "b", "a"], ["a", "b", "b"]))
    expected = mr.rank_sum_test([1, 9, 4], [2, 3, 8], strata=([0, 1, 0], [0, 1, 1]))
    assert (*result, result.n) == (*expected, (3, 3))


@pytest.mark.parametrize(
    ("of_x", "of_y", "words"),
    [
        ([1, 1, 2], ["1", "1", "2"], r"x has \[1, 2\] and y has \['1', '2'\]"),
        (list("aab"), list("AAB"), r"x has \['a', 'b'\] and y has \['A', 'B'\]"),
        ([[0, 1, 1], [0, 1, 1]], [[0, 1, 1], [1, 0, 0]], r"x has \[0, 1\] by \[0, 1\] and y"),
    ],
)
def test_strata_that_never_match_are_refused(of_x, of_y, words):
    with pytest.raises(ValueError, match=f"strata must have a label that x and y share.*{words}"):
        mr.rank_sum_test([1, 2, 3], [7, 8, 9], strata=(of_x, of_y))


def test_the_report_counts_the_strata_that_lack_a_sample():
    x, y, strata = [1, 2, 3, 4], [5, np.nan, 7, 8], (list("abcd"), list("abce"))
    result = mr.rank_sum_test(x, y, strata=strata)
    # y's value in b is missing, and d and e have one sample each. That leaves two pairs.
    assert (result.n_incomplete_strata, result.pvalue) == (3, pytest.approx(0.5))
    assert "3 with only one sample" in str(result)
    assert mr.score_test(x, np.c_[y, x], strata=strata).n_incomplete_strata.tolist() == [3, 2]
    complete = mr.rank_sum_test(x, x, strata=(strata[0], strata[0]))
    assert complete.n_incomplete_strata is None
    assert "only one sample" not in str(complete)


@pytest.mark.parametrize("several", [list, tuple, lambda arrays: pd.DataFrame(dict(enumerate(arrays)))])
def test_several_label_arrays_are_crossed(several):
    factors = several([[0, 0, 1, 1], ["a", "b", "a", "b"]])
    # Each stratum is one pair: 2 of the 16 swaps are as extreme.
    result = mr.rank_sum_test([1, 2, 3, 4], [2, 3, 4, 5], strata=(factors, factors))
    assert result.pvalue == pytest.approx(2 / 16)
    with pytest.raises(ValueError, match="as many label arrays for x as for y; got 2 and 1"):
        mr.rank_sum_test([1, 2, 3, 4], [2, 3, 4, 5], strata=(factors, [0, 0, 1, 1]))


@pytest.mark.parametrize(
    ("test", "arguments", "name"),
    [
        (mr.rank_sum_test, {"strata": ([0], [0, 1])}, "strata"),
        (mr.rank_sum_test, {"strata": [0, 1, 0, 1]}, "strata"),
        (mr.rank_sum_test, {"continuity": True}, "continuity"),
        (mr.score_test, {"scores": [1, 2, 3, 4]}, "scores"),
    ],
)
def test_errors_name_the_argument(test, arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        test([1, 2], [3, 4], **{"strata": ([0, 1], [0, 1]), **arguments})
