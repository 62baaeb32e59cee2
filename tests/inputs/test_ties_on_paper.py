"""Wherever the library subtracts, results that are equal on paper tie, and no others do."""

import midrank as mr
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import pvalue_of, signed_rank_law
from scipy import stats

DECIMALS = {
    "tenths": lambda whole: whole / 10,
    "products": lambda whole: whole * 0.1,
    "hundredths": lambda whole: whole / 100,
    "float32": lambda whole: np.float32(whole / 10),
    "float32 products": lambda whole: np.float32(whole) * np.float32(0.1),
}
OTHER_UNITS = {"thirds": lambda whole: whole / 3, "tiny": lambda whole: whole * 1e-12}


def of_two(test, **options):
    return lambda x, y, _, shift: test(x, y, shift=shift, **options).pvalue


def permuted(statistic, **options):
    return lambda x, y, *_: mr.permutation_test(x[:7], y[:7], statistic, **options).pvalue


def paired_up(adjust):
    options = {"test": "signed_rank", "adjust": adjust, "method": "exact"}
    return lambda x, y, z, _: mr.pairwise(x[:4], y[:4], z[:4], **options).adjusted_pvalue


RANKING = {
    "signed ranks": lambda x, y, *_: mr.signed_rank_test(x, y).pvalue,
    "signed ranks, shifted": of_two(mr.signed_rank_test, zeros="drop"),
    "signs": of_two(mr.sign_test),
    "rank sum": of_two(mr.rank_sum_test),
    "scores": of_two(mr.score_test, scores="savage"),
    "median": of_two(mr.median_test),
    "Smirnov": of_two(mr.smirnov_test),
    "Siegel-Tukey": of_two(mr.siegel_tukey_test, start="high"),
    "Ansari-Bradley": of_two(mr.ansari_bradley_test),
    "Quade": lambda x, y, z, _: mr.quade_test(x[:6], y[:6], z[:6]).pvalue,
    "Fligner-Killeen": lambda x, y, z, _: mr.fligner_killeen_test(x, y, z, method="asymptotic").pvalue,
    "pairwise": paired_up("holm"),
    "max T": paired_up("max_t"),
    "null law": lambda x, y, _, shift: mr.null_distribution("rank_sum", x, y, shift=shift).variance,
    "power": lambda x, y, _, shift: mr.power(np.r_[x, y], (6, 6), shift, n_simulations=40, rng=1).statistics,
}
SUMMING = {
    "identity": of_two(mr.score_test, scores="identity"),
    **{name: permuted(name) for name in ("mean", "median", "std", "iqr", "welch")},
    **{f"paired {name}": permuted(name, paired=True) for name in ("mean", "median")},
}
BEFOREHAND = {
    "signed ranks": lambda x, y, _, shift: mr.signed_rank_test(x - y, shift=shift).pvalue,
    "signs": lambda x, y, _, shift: mr.sign_test(x - y, shift=shift).pvalue,
    "rank sum": lambda x, y, z, shift: mr.rank_sum_test(x - z, y - z, shift=shift).pvalue,
}


def assert_units_do_not_matter(function, unit, offsets):
    for seed in range(4):
        whole = np.random.default_rng(seed).integers(360, 375, (3, 12))
        for offset in offsets:
            found = function(*(unit(whole) + offset), unit(np.int64(2)))
            assert_allclose(found, function(*whole, 2), rtol=1e-9, err_msg=f"seed {seed}, offset {offset}")


@pytest.mark.parametrize("unit", DECIMALS)
@pytest.mark.parametrize("name", RANKING | SUMMING)
def test_decimals_give_what_whole_numbers_give(name, unit):
    offsets = [0, 1000, -36.5] + [1e9] * ("float32" not in unit)
    assert_units_do_not_matter((RANKING | SUMMING)[name], DECIMALS[unit], offsets)


@pytest.mark.parametrize("unit", OTHER_UNITS)
@pytest.mark.parametrize("name", RANKING | SUMMING)
def test_other_units_do_too(name, unit):
    assert_units_do_not_matter((RANKING | SUMMING)[name], OTHER_UNITS[unit], [0])


@pytest.mark.parametrize("name", RANKING)
def test_minutes_as_hours_in_float32(name):
    assert_units_do_not_matter(RANKING[name], lambda whole: np.float32(whole / 60), [0])


@pytest.mark.parametrize("unit", DECIMALS)
@pytest.mark.parametrize("name", BEFOREHAND)
def test_differences_that_the_caller_took(name, unit):
    assert_units_do_not_matter(BEFOREHAND[name], DECIMALS[unit], [0, 1000])


def test_tenths_against_enumeration_beside_a_value_that_is_no_decimal():
    x, y = np.random.default_rng(180).integers(360, 375, (2, 12)) + np.array([[3], [0]])
    expected = pvalue_of(*signed_rank_law([*(x - y).tolist(), 100]))
    assert mr.signed_rank_test(np.r_[x / 10, 10 * np.pi], np.r_[y / 10, 0]).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("offset", [10**12, 2**52, 2.0**52])
@pytest.mark.parametrize("name", RANKING)
def test_large_integers_that_differ_still_differ(name, offset):
    assert_units_do_not_matter(RANKING[name], lambda whole: whole, [offset])


def test_large_differences_that_differ_still_differ():
    sizes = np.array([1, -2, 3, 4, -5, 6])
    for large in 10**15 * np.sign(sizes) + sizes, 10**9 * np.sign(sizes) + sizes / 100:
        assert mr.signed_rank_test(np.r_[large, 0.1]) == mr.signed_rank_test(np.r_[sizes, 0.1])
    assert mr.rank_sum_test(10**14 + np.arange(5), [10**14 + 2], shift=0.1).u == 2


@pytest.mark.parametrize(("level", "spread"), [(0, 1), (0, 1e-200), (1e7, 1), (1, 1e-11)])
def test_continuous_data_get_no_ties(level, spread):
    x, y = np.random.default_rng(1).normal(level, spread, (2, 50))
    expected = stats.wilcoxon(x - y, alternative="greater").statistic
    assert mr.signed_rank_test(x, y).statistic == expected
    assert mr.rank_sum_test(x, y, shift=spread).u == stats.mannwhitneyu(x - spread, y).statistic


def test_too_few_digits_to_tell_ask_for_decimals():
    readings = np.float32(np.random.default_rng(1).normal(1000.1, 0.002, (2, 30)))
    with pytest.warns(mr.NearTieWarning, match="decimals"):
        found = mr.signed_rank_test(*readings)
    assert found == mr.signed_rank_test(*readings.astype(float))


def test_smirnovs_location_is_the_value_that_was_given():
    assert mr.smirnov_test([0.3, 0.3, 0.3], [0.2, 0.5, 0.6], shift=0.1).location == 0.2


ENTRY = np.array([50.3, 61.4, 47.9, 70.2, 55.1, 66.6, 58.8, 49.7])
SPAN = np.array([1.1, 2.2, 1.1, 3.3, 2.2, 1.1, 3.3, 2.2])


@pytest.mark.parametrize("unit", [1, 1e-12, 1e6 / 7])
def test_times_that_differ_by_rounding_alone_tie(unit):
    times = unit * ((ENTRY + SPAN) - ENTRY).reshape(2, 4)
    result = mr.logrank_test(*times, method="asymptotic")
    assert result.pvalue == pytest.approx(0.751256206479615)  # R's survdiff
    found, expected = (
        mr.pairwise(*each, test="logrank", adjust="max_t") for each in (times, SPAN.reshape(2, 4))
    )
    assert found.adjusted_pvalue == expected.adjusted_pvalue


@pytest.mark.parametrize(
    ("earlier", "gap", "do_tie"),
    [(0.1, 1e-8, True), (0.1, 2e-8, False), (100.5, 1e-6, True), (100.5, 2e-6, False), (1e12, 1, False)],
)
def test_the_tolerance_for_times_is_that_of_survdiff(earlier, gap, do_tie):
    assert (mr.logrank_test([earlier], [earlier + gap]).statistic == 0) == do_tie
