"""What cannot be tested gives no p-value, and a group without values does not spoil the others' test."""

from functools import partial

import midrank as mr
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

VALUES = np.array([[3, 5, 4, 8], [9, 7, 12, 4], [6, 2, 1, 5], [11, 10, 13, 7]], float)
GROUPS, BLOCKS = np.divmod(np.arange(16), 4)
OF_BLOCKS = [mr.friedman_test, mr.quade_test, mr.page_test]
OF_SEVERAL = [
    mr.kruskal_wallis_test,
    mr.van_der_waerden_test,
    mr.median_test,
    mr.anderson_darling_test,
    mr.fligner_killeen_test,
    mr.jonckheere_test,
    mr.trend_test,
    mr.logrank_test,
    partial(mr.permutation_test, statistic="anova"),
    *OF_BLOCKS,
]


@pytest.mark.parametrize("test", OF_SEVERAL)
@pytest.mark.parametrize("empty", [[1], [0, 3]])
def test_a_group_with_no_values_is_left_out(test, empty):
    def study(rows, values=VALUES, **options):
        strata = BLOCKS[rows] if test in OF_BLOCKS else None
        return mr.Samples(values.ravel()[rows], GROUPS[rows], strata=strata, **options)

    is_kept, everything = ~np.isin(GROUPS, empty), np.arange(16)
    holed, expected = np.where(is_kept, VALUES.ravel(), np.nan), test(study(is_kept))
    result = test(study(everything, holed))
    assert_allclose(result.pvalue, expected.pvalue, rtol=1e-9)
    assert result.df in (None, 3 - len(empty))
    if test not in OF_BLOCKS:
        assert result.n == tuple(0 if group in empty else 4 for group in range(4))
    if result.mean_ranks:
        assert_equal(np.flatnonzero(np.isnan(result.mean_ranks)), empty)
    rows = np.r_[everything[is_kept], everything]
    by = study(rows, by=np.arange(len(rows)) >= is_kept.sum())
    own = {"variance": "hypergeometric"} if test is mr.logrank_test else {}
    assert_allclose(test(by, method="exact", **own).pvalue[0], test(study(is_kept), **own).pvalue, rtol=1e-9)
    assert np.isnan(test(study(everything, holed), nan_policy="propagate").pvalue)


def test_the_groups_that_are_left_as_in_r():
    study = mr.Samples([3, 5, 4, 8, 9, 7, 12, 11, np.nan, np.nan], np.repeat([1, 2, 3], [4, 4, 2]))
    assert mr.kruskal_wallis_test(study, method="asymptotic").pvalue == pytest.approx(0.0433081428107919)


def test_doses_counts_and_events_stay_with_their_groups():
    holed, counts, events = np.where(GROUPS == 1, np.nan, VALUES.ravel()), 1 + BLOCKS, BLOCKS != 2
    others = np.repeat(VALUES[[0, 2, 3]], [1, 2, 3, 4], axis=1)
    study = mr.Samples(holed, GROUPS, counts=counts)
    assert mr.trend_test(study, doses=[0, 1, 5, 6]).z == pytest.approx(
        mr.trend_test(*others, doses=[0, 5, 6]).z
    )
    assert np.isnan(mr.trend_test(study, doses=[0, 1, 0, 0]).pvalue)
    options = {"variance": "hypergeometric", "method": "asymptotic"}
    result = mr.logrank_test(mr.Samples(holed, GROUPS, events=events, order=[0, 1, 3]), **options)
    expected = mr.logrank_test(*VALUES[[0, 3]], events=[events[:4]] * 2, **options)
    assert (result.statistic, result.df) == (pytest.approx(expected.z**2), 1)


def test_one_group_with_values_gives_nan():
    assert np.isnan(mr.kruskal_wallis_test(mr.Samples(np.where(GROUPS, np.nan, BLOCKS), GROUPS)).pvalue)


@pytest.mark.parametrize("test", [*OF_BLOCKS, partial(mr.pairwise, test="nemenyi")])
def test_no_complete_block_is_an_error(test):
    study = mr.Samples(
        np.arange(30) % 3, list("abc" * 9 + "abd"), strata=np.arange(30) // 3, order=list("abcd")
    )
    with pytest.raises(ValueError, match=r"^strata must have a complete block.* 'd', in 1 of 10"):
        test(study)
    assert_equal(np.isnan(mr.pairwise(study, test="sign").pvalue), [False] * 5 + [True])


def test_strata_that_each_hold_one_group():
    x, strata = np.arange(120.0).reshape(60, 2), np.arange(60) // 10
    with pytest.raises(ValueError, match=r"^strata must have a label that two groups share"):
        mr.compare_groups(x, np.repeat(["ill", "well"], 30), strata=strata)
    groups = np.array(list("ab" * 20 + "c" * 20))
    with pytest.raises(ValueError, match=r"^strata must have a label that the reference shares"):
        mr.compare_groups(x, groups, strata=strata, reference="c")
    for scores in "rank", "savage":
        result = mr.compare_groups(x, groups, strata=strata, scores=scores)
        assert_equal(np.isnan(result.adjusted_pvalue[:, 0]), [False, False, True])
        assert result.method[2, 0] == "none"
    study = mr.Samples(x[:, 0], groups, strata=strata)
    assert_equal(np.isnan(mr.pairwise(study).pvalue), [False, True, True])
    arms = np.r_[np.arange(40) % 2, np.repeat([0, 1], 10)]
    study = mr.Samples(x[:, 0], arms, strata=strata, by=groups == "c")
    for test in mr.rank_sum_test, mr.kruskal_wallis_test, mr.logrank_test, mr.trend_test, mr.permutation_test:
        assert_equal(np.isnan(test(study).pvalue), [False, True])


def test_an_untested_pair_gets_no_shared_letter():
    gap = [np.nan] * 8
    result = mr.pairwise(np.r_[1:9, gap], np.r_[gap, 51:59], np.arange(101, 117), test="signed_rank")
    with pytest.raises(ValueError, match="0 and 1 have no p-value"):
        result.letters()


@pytest.mark.parametrize("blank", ["", " ", "\t\N{NO-BREAK SPACE}"])
def test_a_blank_label_is_missing(blank):
    pd = pytest.importorskip("pandas")
    labels = ["a", "a", blank, "b", "b"]
    for each in labels, np.array(labels), pd.Series(labels), pd.Categorical(labels, ordered=True):
        assert mr.Samples(range(5), each).groups == ("a", "b")
        assert_equal(mr.rank(range(5), by=each), [1, 2, np.nan, 1, 2])
        assert mr.compare_groups(np.eye(5), each).groups.tolist() == ["a", "b"]


def test_a_padded_label_is_noticed_among_any_number():
    subjects = [f"s{number}" for number in range(20_000)]
    with pytest.warns(UserWarning, match="'s7', 's7 '"):
        mr.rank(np.arange(20_001), by=[*subjects, "s7 "])
