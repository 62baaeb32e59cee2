"""Small tables of large counts, whose tests never visit each observation."""

import itertools

import midrank as mr
import numpy as np
import pytest
from scipy import special, stats


@pytest.mark.parametrize(
    "kind", ["normal", "van_der_waerden", "savage", "klotz", "mood", "ansari_bradley", "siegel_tukey"]
)
def test_long_ties_get_the_mean_of_their_scores(kind):
    counts = np.array([[1, 0, 2, 1], [70_000, 3, 300_001, 130_000]])
    runs = np.split(mr.score_table(counts.sum(), kind), counts.sum(0).cumsum()[:-1])
    result = mr.score_test(mr.Samples.from_table(counts), kind, method="asymptotic")
    assert result.statistic == pytest.approx(counts[0] @ [run.mean() for run in runs], rel=1e-13)


def test_a_small_group_among_millions_as_enumerated():
    sizes, own = np.array([19_393, 3_041_900, 152_778, 57_664_019]), (1, 2, 0, 3)

    def result(counts, method):
        return mr.anderson_darling_test(mr.Samples.from_table([sizes - counts, counts]), method=method)

    observed = result(own, "exact")
    tables = [each for each in itertools.product(range(7), repeat=4) if sum(each) == 6]
    extreme = [each for each in tables if result(each, "asymptotic").statistic >= observed.statistic]
    expected = sum(special.comb(sizes, each).prod() for each in extreme) / special.comb(sizes.sum(), 6)
    assert observed.pvalue == pytest.approx(expected, rel=1e-6)
    adaptive = mr.anderson_darling_test(mr.Samples.from_table([sizes - own, own]), method="adaptive", rng=1)
    assert abs(adaptive.log_pvalue - observed.log_pvalue) < 4 * adaptive.log_pvalue_error


def test_smirnov_on_two_categories_of_millions_is_fishers_test():
    counts = [[5_000_000, 4_000_000], [5_030_000, 3_970_000]]
    result = mr.smirnov_test(mr.Samples.from_table(counts), alternative="greater")
    expected = stats.hypergeom.logcdf(5_000_000, 18_000_000, 10_030_000, 9_000_000)
    assert abs(result.log_pvalue - expected) <= 2 * result.log_pvalue_error + 1e-6


def test_a_far_tail_of_counts_that_are_too_large_to_count_out():
    counts = np.array([[5000, 9000, 7000, 4000], [6300, 9000, 7000, 2400]])
    small = mr.rank_sum_test(mr.Samples.from_table(100 * counts), method="exact")
    large = mr.rank_sum_test(mr.Samples.from_table(16_000 * counts))
    # So far out, the logarithm is in proportion to the counts.
    assert large.log_pvalue == pytest.approx(160 * small.log_pvalue, rel=1e-3)


def test_a_few_values_are_dealt_among_a_thousand_million():
    study = mr.Samples.from_table([[480_000_000, 320_000_000, 144_000_000, 1_440_000], [2, 3, 3, 0]])
    exact = mr.anderson_darling_test(study, method="exact")
    drawn = mr.anderson_darling_test(study, method="monte_carlo", n_resamples=100_000, rng=1)
    assert drawn.pvalue == pytest.approx(exact.pvalue, rel=0.06)
