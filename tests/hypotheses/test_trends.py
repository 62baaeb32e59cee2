"""Jonckheere's test, and the test of a trend in scores."""

from fractions import Fraction
from functools import partial
from itertools import combinations, product

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from optional import pl
from oracles import (
    TAILS,
    assert_all_methods_agree,
    averaged_scores,
    convolved,
    law_over_deals,
    naive_rank,
    pvalue_of,
)
from scipy import stats

DESIGNS = [((4, 5), 4), ((3, 3, 3), 100), ((2, 4, 3), 3), ((3, 2, 4), 2), ((2, 1, 2, 3), 5), ((1, 1, 1), 1)]


def drawn(sizes, values, seed=0):
    rng = np.random.default_rng([values, seed, *sizes])
    return [rng.integers(values, size=size).tolist() for size in sizes]


def in_strata(strata):
    rows = [
        (value, group, place)
        for place, own in enumerate(strata)
        for group, each in enumerate(own)
        for value in each
    ]
    values, groups, places = zip(*rows, strict=True)
    return mr.Samples(values, groups, strata=places)


def rising_pairs(*samples):
    pairs = (pair for earlier, later in combinations(samples, 2) for pair in product(earlier, later))
    return sum(Fraction((a < b) + (a <= b), 2) for a, b in pairs)


def products_law(samples, doses, scores, weight=1):
    pooled = [value for sample in samples for value in sample]
    own = {"rank": naive_rank(pooled), "identity": pooled}.get(scores) or averaged_scores(
        pooled, mr.score_table(len(pooled), scores).tolist()
    )
    score = dict(zip(pooled, own, strict=True))

    def statistic(*samples):
        terms = (
            Fraction(dose) * score[value] for dose, own in zip(doses, samples, strict=True) for value in own
        )
        return weight * sum(terms)

    return law_over_deals(statistic, samples)


@pytest.mark.parametrize("design", DESIGNS)
def test_jonckheere_agrees_with_enumeration(design):
    samples = drawn(*design)
    law, observed = law_over_deals(rising_pairs, samples)
    assert mr.jonckheere_test(*samples).statistic == observed
    for tail in TAILS:
        assert_all_methods_agree(
            partial(mr.jonckheere_test, *samples, **tail), pvalue_of(law, observed, **tail)
        )


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("scores", ["rank", "identity", "van_der_waerden", "median"])
@pytest.mark.parametrize("doses", [[1, 2, 3, 4], [0.3, 0.1, 0.2, 0.7], [0, 5, 0, 5], np.log([1, 2, 4, 7])])
def test_the_trend_test_agrees_with_enumeration(design, scores, doses):
    samples, doses = drawn(*design), doses[: len(design[0])]
    law, observed = products_law(samples, doses, scores)
    assert mr.trend_test(*samples, doses=doses, scores=scores).statistic == pytest.approx(observed, abs=1e-12)
    for tail in TAILS:
        exact = pvalue_of(law, observed, **tail, tolerance=1e-11)
        assert_all_methods_agree(partial(mr.trend_test, *samples, doses=doses, scores=scores, **tail), exact)


@pytest.mark.parametrize("values", [2, 4, 50])
@pytest.mark.parametrize("sizes", [[(2, 2, 2), (1, 3, 1), (2, 0, 2), (0, 2, 0)], [(2, 3), (4, 2), (1, 1)]])
def test_within_strata(values, sizes):
    strata, doses = [drawn(own, values) for own in sizes], [0, 1, 3][: len(sizes[0])]
    tests = {mr.jonckheere_test: [law_over_deals(rising_pairs, own) for own in strata]}
    for scores in "rank", "savage":
        weights = [Fraction(1, sum(own) + 1) if scores == "rank" else 1 for own in sizes]
        laws = [products_law(own, doses, scores, weight) for own, weight in zip(strata, weights, strict=True)]
        tests[partial(mr.trend_test, doses=doses, scores=scores)] = laws
    for test, parts in tests.items():
        laws, observed = zip(*parts, strict=True)
        assert test(in_strata(strata)).statistic == pytest.approx(sum(observed), abs=1e-12)
        law = convolved(laws)
        for tail in TAILS:
            exact = pvalue_of(law, sum(observed), **tail, tolerance=1e-11)
            assert_all_methods_agree(partial(test, in_strata(strata), **tail), exact)


def test_the_normal_laws_are_those_of_correlations():
    samples = drawn((40, 70, 25, 60), 9)
    values, places = np.concatenate(samples), np.repeat([0, 1, 2, 3], list(map(len, samples)))
    assert mr.jonckheere_test(*samples, method="asymptotic").pvalue == pytest.approx(
        stats.kendalltau(places, values).pvalue
    )
    z = np.corrcoef(places**2, stats.rankdata(values))[0, 1] * np.sqrt(len(values) - 1)
    assert mr.trend_test(*samples, doses=[0, 1, 4, 9]).z == pytest.approx(z)


def test_millions_of_counted_rows():
    table = np.array([[5, 3, 2], [5, 3, 2], [5, 3, 2]]) * 10**7 + np.outer([0, 9000, 30_000], [0, 0, 1])
    study = mr.Samples.from_table(table)
    for test in mr.jonckheere_test, mr.trend_test:
        result = test(study)
        assert result.pvalue == pytest.approx(2 * stats.norm.sf(result.z), rel=0.01)
        assert 3 < result.z < 4


@pytest.mark.parametrize("test", [mr.jonckheere_test, mr.trend_test])
def test_text_needs_an_order(test):
    values, labels, order = (
        [1, 2, 2, 3, 5, 4],
        2 * ["low"] + 2 * ["mid"] + 2 * ["high"],
        ["low", "mid", "high"],
    )
    expected = test([1, 2], [2, 3], [5, 4], alternative="greater").pvalue
    for groups in pd.Categorical(labels, order, ordered=True), pl.Series(labels, dtype=pl.Enum(order)):
        assert test(mr.Samples(values, groups), alternative="greater").pvalue == expected
    result = test(mr.Samples(values, labels, order=order), alternative="greater")
    assert (result.pvalue, result.hypothesis) == (expected, "values tend to rise from low to high")
    for groups in labels, pd.Categorical(labels, order), pl.Series(labels, dtype=pl.Categorical):
        with pytest.raises(ValueError, match=r"^groups must have an order"):
            test(mr.Samples(values, groups))


@pytest.mark.parametrize(
    "doses", [[1, 2], [1, 2, 3, 4], [1, None, 3], [1, 1, 1], [1, 2, np.inf], list("abc"), 3]
)
def test_bad_doses_are_named(doses):
    with pytest.raises((TypeError, ValueError), match=r"^doses"):
        mr.trend_test([1, 2], [3, 4], [5, 6], doses=doses)
