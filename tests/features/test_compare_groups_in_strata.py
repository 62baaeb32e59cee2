"""compare_groups within strata, its averages and families, and its quick tails in large calls."""

import datetime
from decimal import Decimal
from itertools import combinations, product

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

ALTERNATIVES = ["two-sided", "greater", "less"]


def study(rows=90, features=8, missing=0.0, seed=0):
    """Groups and donors of unequal sizes. Group 3 is absent from a donor, and donor 3 has only group 0."""
    rng = np.random.default_rng(seed)
    groups, donors = rng.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1]), rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    donors[(groups == 3) & (donors == 1)] = 0
    donors[np.flatnonzero(groups == 0)[:2]] = 3
    x = rng.poisson(np.geomspace(0.05, 3, features) * (1 + groups[:, None] % 2)).astype(float)
    x[:, ::2] *= rng.normal(1, 0.7, (rows, 1))
    x[rng.random(x.shape) < missing] = np.nan
    return x, groups, donors


def sides(groups, reference):
    for group in np.unique(groups):
        if group != reference:
            yield groups == group, groups != group if reference is None else groups == reference


@pytest.mark.parametrize("reference", [None, 0, 3])
@pytest.mark.parametrize("scores", ["rank", "savage", "identity"])
@pytest.mark.parametrize("method", ["asymptotic", "saddlepoint", "monte_carlo"])
def test_each_test_is_the_stratified_two_sample_test(reference, scores, method):
    x, groups, donors = study(missing=0.03)
    options = {"method": method, "rng": 1, "n_resamples": 200}
    result = mr.compare_groups(
        x, groups, strata=donors, reference=reference, scores=scores, adjust=None, **options
    )
    test, own_options = (mr.rank_sum_test, {}) if scores == "rank" else (mr.score_test, {"scores": scores})
    for row, (own, others) in enumerate(sides(groups, reference)):
        single = test(x[own], x[others], strata=(donors[own], donors[others]), **own_options, **options)
        for field in ["statistic", "z", "pvalue"]:
            np.testing.assert_allclose(getattr(result, field)[row], getattr(single, field), 1e-7, 1e-12)
        both = own | others
        effect = mr.superiority(mr.Samples(x[both], others[both], strata=donors[both]))
        np.testing.assert_allclose(result.superiority[row], effect.estimate, 1e-12)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_small_strata_agree_with_enumeration(alternative, method):
    x, groups, donors = study(16, 6)
    result = mr.compare_groups(x, groups == 0, strata=donors, alternative=alternative, method=method)
    for feature, values in enumerate(x.T):
        observed, sums = 0, []
        for donor in np.unique(donors):
            ranks = stats.rankdata(values[donors == donor])
            scores, taken = ranks / (len(ranks) + 1) - 0.5, groups[donors == donor] == 0
            observed += scores[taken].sum()
            sums.append([sum(each) for each in combinations(scores, taken.sum())])
        law = np.array([sum(each) for each in product(*sums)])
        excess = {"greater": law - observed, "less": observed - law, "two-sided": abs(law) - abs(observed)}
        assert result.pvalue[1, feature] == pytest.approx(np.mean(excess[alternative] > -1e-9))


def test_strata_remove_a_donors_effect():
    rng = np.random.default_rng(0)
    donors = np.arange(2000) % 2
    groups = rng.random(2000) < 0.2 + 0.6 * donors
    x = rng.poisson(1 + 2 * donors[:, None], (2000, 20))
    assert mr.compare_groups(x, groups).pvalue.max() < 1e-20
    assert mr.compare_groups(x, groups, strata=donors).adjusted_pvalue.min() > 0.05


def test_strata_may_be_several_arrays_with_missing_labels():
    x, groups, donors = study()
    sites, options = np.arange(90) % 2, {"method": "asymptotic"}
    expected = mr.compare_groups(x[5:], groups[5:], strata=(2 * donors + sites)[5:], **options)
    partial = [None] * 5 + donors[5:].tolist()
    for strata in [[partial, sites], pd.DataFrame({"donor": partial, "site": sites})]:
        assert mr.compare_groups(sparse.coo_array(x), groups, strata=strata, **options) == expected
    assert f"strata        {expected.n_strata}" in str(expected)
    with pytest.raises(ValueError, match="strata has missing values"):
        mr.compare_groups(x, groups, strata=partial, nan_policy="raise")


def genes(rows, features, is_normalised):
    """Rare and common genes, a quarter of them moved, in groups that the donors share unequally."""
    rng = np.random.default_rng(3)
    groups = np.repeat(np.arange(5), (rows * np.array([0.55, 0.3, 0.1, 0.04, 0.01])).round().astype(int))
    donors = (rng.random(rows) ** (1 + groups % 2) * 3).astype(int)
    lift = np.where(rng.random((5, features)) < 0.25, rng.lognormal(0.7, 1.2, (5, features)), 1)
    means = (lift * np.geomspace(0.004, 1.5, features))[groups] * rng.lognormal(0, 0.3, (3, features))[donors]
    return rng.poisson(means) / (rng.integers(100, 400, (rows, 1)) if is_normalised else 1), groups, donors


def in_a_large_call(x, groups, **options):
    """Empty features leave auto little to spend on each test."""
    wide = sparse.hstack([sparse.csc_array(x), sparse.csc_array((len(x), 10_000))])
    result = mr.compare_groups(wide, groups, adjust=None, **options)
    return result.log_pvalue[:, : x.shape[1]], result.method[:, : x.shape[1]]


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("is_normalised", [False, True])
def test_a_large_call_against_a_reference_stays_near_exact(alternative, is_normalised):
    x, groups, _ = genes(500, 20, is_normalised)
    options = {"reference": 0, "alternative": alternative}
    found, methods = in_a_large_call(x, groups, **options)
    exact = mr.compare_groups(x, groups, method="exact", **options).log_pvalue
    np.testing.assert_allclose(found, exact, rtol=0, atol=np.log(1.1))
    assert (methods == "saddlepoint").mean() > 0.2


def exact_in_equal_strata(values, own, donors, alternative):
    """Strata of one size weigh alike, so twice the rank sum is whole, and its law a convolution."""
    law, observed, mean = np.ones(1), 0, 0
    for donor in np.unique(donors):
        doubled, taken = (2 * stats.rankdata(values[donors == donor])).astype(int), own[donors == donor]
        ways = np.zeros((taken.sum() + 1, np.sort(doubled)[len(doubled) - taken.sum() :].sum() + 1))
        ways[0, 0] = 1
        for rank in doubled if taken.any() else ():
            ways[1:, rank:] += ways[:-1, :-rank].copy()
        law = np.convolve(law, ways[-1] / ways[-1].sum())
        observed, mean = observed + doubled[taken].sum(), mean + taken.sum() * (len(doubled) + 1)
    sums, distance = np.arange(len(law)) - mean, observed - mean
    extreme = {"greater": sums >= distance, "less": sums <= distance, "two-sided": abs(sums) >= abs(distance)}
    return np.log(law[extreme[alternative]].sum())


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("is_normalised", [False, True])
def test_a_large_call_within_strata_stays_near_exact(alternative, is_normalised):
    x, groups, _ = genes(300, 20, is_normalised)
    donors = np.random.default_rng(0).permutation(300) % 4
    found, methods = in_a_large_call(x, groups, strata=donors, alternative=alternative)
    exact = [
        [exact_in_equal_strata(gene, groups == group, donors, alternative) for gene in x.T]
        for group in range(5)
    ]
    errors = abs(found - exact)
    assert errors[methods != "adaptive"].max() < np.log(1.1)
    assert (errors < 0.1 * np.maximum(1, abs(found) / 10)).mean() >= 0.95
    assert (methods == "saddlepoint").mean() > 0.2


@pytest.mark.parametrize("reference", [None, 1])
@pytest.mark.parametrize("is_stratified", [False, True])
def test_means_and_shares_are_numpys(reference, is_stratified):
    x, groups, donors = study(missing=0.05)
    result = mr.compare_groups(
        sparse.csr_array(x),
        groups,
        reference=reference,
        strata=donors if is_stratified else None,
        method="asymptotic",
    )
    nonzero = np.where(np.isnan(x), np.nan, x != 0)
    for row, (own, others) in enumerate(sides(groups, reference)):
        np.testing.assert_allclose(result.mean[row], np.nanmean(x[own], 0), atol=1e-14)
        np.testing.assert_allclose(result.other_mean[row], np.nanmean(x[others], 0), atol=1e-14)
        np.testing.assert_array_equal(result.nonzero[row], np.nanmean(nonzero[own], 0))
        np.testing.assert_array_equal(result.other_nonzero[row], np.nanmean(nonzero[others], 0))


def test_one_groups_vast_or_missing_value_leaves_the_others_mean_alone():
    x = [[1e300, np.inf, np.nan], [1, 1, 1], [2, 2, 2], [4, 4, 4]]
    result = mr.compare_groups(x, list("aabc"), nan_policy="propagate")
    np.testing.assert_array_equal(result.mean[0], [5e299, np.inf, np.nan])
    np.testing.assert_array_equal(result.other_mean[0], [3, 3, 3])


def test_only_numbers_have_means():
    frame = pd.DataFrame(
        {
            "exact": [Decimal("0.1"), Decimal(0), Decimal("0.3"), Decimal("0.5")],
            "day": [datetime.datetime(2020, 1, day) for day in (1, 2, 3, 4)],
            "grade": pd.Categorical(list("abbc"), ordered=True),
            "vast": [2**62 + 1, 2**62 + 2, 0, 0],
        }
    )
    result = mr.compare_groups(frame, [0, 0, 1, 1])
    np.testing.assert_allclose(result.mean, [[0.05, np.nan, np.nan, 2**62], [0.4, np.nan, np.nan, 0]])
    np.testing.assert_array_equal(result.nonzero, [[0.5, np.nan, np.nan, 1], [1, np.nan, np.nan, 0]])


@pytest.mark.parametrize(("family", "axis"), [("group", 1), ("feature", 0), ("all", None)])
def test_a_family_is_a_row_a_column_or_all(family, axis):
    result = mr.compare_groups(*study()[:2], family=family, method="asymptotic")
    expected = stats.false_discovery_control(result.pvalue, axis=axis).reshape(result.pvalue.shape)
    np.testing.assert_allclose(result.adjusted_pvalue, expected)
    assert result.family == family


def test_one_feature_warns_only_where_nothing_is_adjusted():
    x, groups = np.arange(6)[:, None], list("aabbcc")
    with pytest.warns(UserWarning, match="pairwise"):
        mr.compare_groups(x, groups)
    result = mr.compare_groups(x, groups, family="feature", adjust="bonferroni")
    assert result.adjusted_pvalue[0, 0] == pytest.approx(3 * 2 / 15)


@pytest.mark.parametrize("container", [list, np.array, pd.Index])
def test_features_name_the_columns(container):
    x = pd.DataFrame(np.eye(4, 3), columns=["e1", "e2", "e3"])
    result = mr.compare_groups(x, [0, 0, 1, 1], features=container(["b", "a", "b"]))
    assert result.to_frame().feature.tolist() == ["b", "a", "b"] * 2


def test_methods_read_as_text_and_take_no_more_room_than_numbers():
    result = mr.compare_groups(*study()[:2], method="asymptotic")
    assert (result.method == "asymptotic").all()
    assert isinstance(result.method[0, 0], str)
    assert result.method.nbytes <= result.pvalue.nbytes
    assert len(set(map(id, result.method.flat))) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"strata": [0, 1]}, ValueError, "strata must have one label for each of the 3 observations"),
        ({"strata": "donor"}, TypeError, "strata must be a sequence"),
        ({"strata": pd.Series([0, 0, 1], [5, 6, 7])}, ValueError, "x and strata must line up"),
        ({"strata": [0, 0, 1], "scores": [1, 2, 3]}, ValueError, "scores must be a name"),
        ({"family": "row"}, ValueError, "family must be one of"),
        ({"family": "all", "adjust": "max_t"}, ValueError, "family='all' needs another"),
        ({"features": ["a"]}, ValueError, "features must have a name for each of the 2 columns"),
        ({"features": ["b", "a"]}, ValueError, "x's own names in another"),
        ({"features": "ab"}, TypeError, "features must be a sequence"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        mr.compare_groups(pd.DataFrame({"a": [1, 2, 3], "b": [0, 0, 1]}), [0, 1, 1], **arguments)
