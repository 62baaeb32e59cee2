"""Fligner and Killeen's test, whose p-value allows for the medians being estimated."""

from functools import partial

import midrank as mr
import numpy as np
import pytest
from oracles import assert_all_methods_agree, law_over_deals
from scipy import stats

from benches.accuracy.medians import scores_about_medians

LAWS = {
    "skewed": lambda rng, size: rng.lognormal(size=size),
    "counts": lambda rng, size: 1.0 * rng.poisson(1.5, size),
    "half zeros": lambda rng, size: rng.lognormal(size=size) * (rng.random(size) < 0.5),
    "mostly zeros": lambda rng, size: rng.lognormal(size=size) * (np.arange(size) % 3 == 1),
}


def drawn(law, sizes):
    rng = np.random.default_rng(sum(sizes))
    return [(1 + number) * LAWS[law](rng, size) for number, size in enumerate(sizes)]


@pytest.mark.parametrize("sizes", [(7, 6), (3, 4, 4), (2, 1, 3, 5)])
@pytest.mark.parametrize("law", LAWS)
def test_it_agrees_with_enumeration(law, sizes):
    samples = drawn(law, sizes)
    outcomes, observed = law_over_deals(
        lambda *each: sum(sum(own) ** 2 / len(own) for own in each),
        [own.tolist() for own in scores_about_medians(samples)],
    )
    exact = sum(count for value, count in outcomes.items() if value >= observed - 1e-10) / outcomes.total()
    assert_all_methods_agree(partial(mr.fligner_killeen_test, *samples), exact)


@pytest.mark.parametrize("law", LAWS)
def test_large_samples_agree_with_the_f_law_of_the_scores(law):
    rng = np.random.default_rng(3)
    samples = [LAWS[law](rng, size) for size in (3000, 2001, 4000)]
    result = mr.fligner_killeen_test(*samples)
    assert result.pvalue == pytest.approx(stats.f_oneway(*scores_about_medians(samples)).pvalue, rel=0.02)
    assert result.statistic == mr.fligner_killeen_test(*samples, method="asymptotic").statistic


@pytest.mark.parametrize("law", LAWS)
def test_neither_centres_nor_units_matter(law):
    x, y = (np.round(own, 2) for own in drawn(law, (9, 12)))
    expected = pytest.approx(mr.fligner_killeen_test(x, y).pvalue)
    assert mr.fligner_killeen_test(x + 50, y - 3.5).pvalue == expected
    assert mr.fligner_killeen_test(-100 * y, -100 * x).pvalue == expected


def test_a_sample_of_one_has_no_say():
    assert mr.fligner_killeen_test([3], np.arange(50) ** 2).pvalue == 1


@pytest.mark.parametrize("law", ["skewed", "counts"])
def test_an_infinite_value_is_only_the_furthest(law):
    x, y = drawn(law, (14, 15))
    far, infinite = (mr.fligner_killeen_test(x, np.r_[y, last]).pvalue for last in (1e9, np.inf))
    assert infinite == pytest.approx(far)
