"""Every report says what its p-value assumed."""

import midrank as mr
import numpy as np
import pytest

X, Y, Z = np.random.default_rng(0).normal(size=(3, 8))
SITES = np.arange(16) % 2
ANY_ORDER = "whose values could as well have come in any order"
UNRELATED = "independent rows, in which the variables are unrelated"


def in_sites():
    return mr.Samples(np.r_[X, Y], np.arange(16) // 8, strata=SITES)


@pytest.mark.parametrize(
    ("call", "null"),
    [
        (lambda: mr.rank_sum_test(X, Y), "independent rows, alike in both groups"),
        (lambda: mr.rank_sum_test(X, Y, shift=1), "independent rows, alike in both groups but for the shift"),
        (lambda: mr.rank_sum_test(in_sites()), "independent rows, alike in both groups within each stratum"),
        (lambda: mr.kruskal_wallis_test(X, Y, Z), "independent rows, alike in all groups"),
        (lambda: mr.signed_rank_test(X), "independent values, symmetric about 0"),
        (lambda: mr.sign_test(X, Y, shift=1), "independent differences, as often above the shift as below"),
        (lambda: mr.permutation_test(X, Y, paired=True), f"independent pairs, {ANY_ORDER}"),
        (lambda: mr.friedman_test(X, Y, Z), f"independent blocks, {ANY_ORDER}"),
        (lambda: mr.kendall_test(X, Y), UNRELATED),
        (lambda: mr.spearman_test(X, Y, strata=SITES[:8]), f"{UNRELATED} within each stratum"),
        (lambda: mr.association_table(np.c_[X, Y]), UNRELATED),
        (lambda: mr.pairwise(X, Y, Z), "independent rows, alike in both groups"),
        (lambda: mr.pairwise(X, Y, Z, test="dunn"), "independent rows, alike in all groups"),
        (lambda: mr.pairwise(X, Y, Z, test="signed_rank"), "independent differences, symmetric about 0"),
        (lambda: mr.compare_groups(np.c_[X, Y], np.arange(8) % 3), "independent rows, alike in all groups"),
        (
            lambda: mr.compare_groups(np.c_[X, Y], np.arange(8) // 4, strata=SITES[:8]),
            "independent rows, alike in both groups within each stratum",
        ),
    ],
)
def test_the_null_follows_the_design(call, null):
    result = call()
    assert result.null == null
    assert ["null", null] in [line.split(maxsplit=1) for line in str(result).splitlines()]
