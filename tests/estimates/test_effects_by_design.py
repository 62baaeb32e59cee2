"""The shift and the superiority within strata, and under clusters, weights and covariates."""

from collections import Counter
from fractions import Fraction

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from clustered import indicators
from numpy.testing import assert_allclose
from oracles import DATA, rank_sum_counts
from scipy import special, stats
from surveys import survey, wins


def in_strata(sizes, seed=0):
    """Untied values, their groups and their strata."""
    cells = np.repeat(np.arange(np.size(sizes)), np.ravel(sizes))
    return np.random.default_rng(seed).normal(cells // 2), cells % 2, cells // 2


def in_clusters(seed, count=16):
    """Untied values, their groups and their clusters, each of which has one group."""
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(count), rng.integers(1, 7, count))
    return rng.normal(rng.normal(size=count)[clusters]), clusters % 2, clusters


def numbers(effect):
    return [*effect, effect.standard_error, effect.pvalue]


def weighted_quantile(values, weights, share):
    order = np.argsort(values, axis=None)
    return values.flat[order[np.searchsorted(np.cumsum(weights.flat[order]), share * weights.sum())]]


def van_elteren_law(sizes):
    """The values of the untied statistic, and the chance of at most each."""
    law = Counter({0: 1})
    for n, m in sizes:
        before, law = law, Counter()
        for count, ways in enumerate(rank_sum_counts(n, m)):
            for value, earlier in before.items():
                law[value + Fraction(count, n + m + 1)] += ways * earlier
    values = sorted(law)
    return values, (np.cumsum(np.array([law[value] for value in values], object)) / law.total()).astype(float)


def test_a_shift_within_doses():
    study = mr.Samples("len", "supp", strata="dose", data=pd.read_csv(DATA / "tooth_growth.csv"))
    assert mr.hodges_lehmann(study).estimate == 3.9


@pytest.mark.parametrize(
    "sizes",
    [
        [(3, 3), (3, 3)],
        [(2, 5), (4, 3), (1, 1), (3, 0)],
        [(1, 9), (1, 11), (15, 1)],
        [(1, 1)] * 110 + [(1, 2)],
        [(1, 1)] * 3,
        [(9, 13), (12, 6)],
    ],
)
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_a_shift_within_strata_inverts_the_exact_law(sizes, confidence):
    values, groups, strata = in_strata(sizes)
    differences = sorted(
        (x - y, Fraction(1, n + m + 1))
        for label, (n, m) in enumerate(sizes)
        for x in values[(strata == label) & (groups == 0)]
        for y in values[(strata == label) & (groups == 1)]
    )

    def first_past(weight, rising):
        return next(
            value
            for (value, _), so_far in zip(rising, np.cumsum([each for _, each in rising]), strict=True)
            if so_far > weight
        )

    support, chances = van_elteren_law(sizes)
    depth = np.searchsorted(chances, (1 - confidence) / 2 + 1e-12, "right")
    middles = [first_past(support[-1] / 2 - less, differences) for less in (Fraction(1, 10**9), 0)]
    limits = [
        first_past(support[depth - 1], differences[::way]) if depth else -way * np.inf for way in (1, -1)
    ]
    result = mr.hodges_lehmann(mr.Samples(values, groups, strata=strata), confidence=confidence)
    assert_allclose(tuple(result), [np.mean(middles), *limits, 1 - 2 * np.r_[0, chances][depth]], rtol=1e-10)


@pytest.mark.parametrize(
    ("sizes", "method"),
    [([(10, 12), (9, 11), (14, 13), (7, 9)], "saddlepoint"), ([(n, 30) for n in range(1, 60)], "asymptotic")],
)
def test_the_limits_within_larger_strata_are_where_the_test_turns(sizes, method):
    values, groups, strata = in_strata(sizes)
    study = mr.Samples(values, groups, strata=strata)
    result = mr.hodges_lehmann(study)
    for limit, outwards in [(result.low, -1e-9), (result.high, 1e-9)]:
        outside, inside = (
            mr.rank_sum_test(study, shift=limit + step, method=method).pvalue
            for step in (outwards, -outwards)
        )
        assert inside > 0.0498
        assert outside < 0.0502
    assert result.pvalue == mr.rank_sum_test(study).pvalue


def test_pairwise_keeps_its_estimates_within_strata():
    data = pd.read_csv(DATA / "tooth_growth.csv")
    result = mr.pairwise(mr.Samples("len", "dose", strata="supp", data=data), adjust=None)
    first = mr.hodges_lehmann(mr.Samples("len", "dose", strata="supp", order=[0.5, 1], data=data))
    assert (result.estimate[0], result.low[0], result.high[0]) == tuple(first)[:3]


@pytest.mark.parametrize("effect", [mr.superiority, mr.hodges_lehmann])
@pytest.mark.parametrize("roles", [("strata",), ("clusters",), ("strata", "clusters")])
def test_counts_are_repeated_rows_and_missing_values_are_left_out(effect, roles):
    values, groups, clusters = in_clusters(1, 24)
    labels = {role: {"strata": clusters // 8, "clusters": clusters}[role] for role in roles}
    counts = np.arange(len(values)) % 3
    repeated = mr.Samples(
        values.repeat(counts),
        groups.repeat(counts),
        **{role: each.repeat(counts) for role, each in labels.items()},
    )
    counted = mr.Samples(np.where(counts, values, np.nan), groups, counts=np.maximum(counts, 1), **labels)
    assert_allclose(numbers(effect(counted)), numbers(effect(repeated)), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_clusters_give_the_jackknifes_variance(seed):
    values, groups, clusters = in_clusters(seed)

    def share(is_kept):
        return wins(values[is_kept & (groups == 0)], values[is_kept & (groups == 1)]).mean()

    moves = np.array([share(clusters != label) for label in range(16)]) - share(True)
    result = mr.superiority(mr.Samples(values, groups, clusters=clusters))
    assert_allclose([result.estimate, result.standard_error**2], [share(True), 7 / 8 * moves @ moves])


def test_equal_clusters_have_welchs_degrees_of_freedom():
    clusters = np.arange(13).repeat(4)
    values, is_x = np.random.default_rng(0).normal(size=52), clusters < 5
    won = wins(values[is_x], values[~is_x])
    welch = stats.ttest_ind(
        won.mean(1).reshape(-1, 4).mean(1), won.mean(0).reshape(-1, 4).mean(1), equal_var=False
    )
    result = mr.superiority(mr.Samples(values, ~is_x, clusters=clusters))
    reach = stats.t.ppf([0.025, 0.975], welch.df) * result.standard_error / (won.mean() * (1 - won.mean()))
    assert_allclose([result.low, result.high], special.expit(special.logit(won.mean()) + reach))


@pytest.mark.parametrize("units", [lambda donors, groups: donors, lambda donors, groups: 2 * donors + groups])
def test_donors_seen_in_both_conditions_vary_as_wholes(units):
    """So do matched pairs of clusters."""
    values, groups, donors = in_strata([(6, 9)] * 8)
    shares = [wins(own[:6], own[6:]).mean() for own in values.reshape(8, -1)]
    result = mr.superiority(mr.Samples(values, groups, strata=donors, clusters=units(donors, groups)))
    assert_allclose([result.estimate, result.standard_error], [np.mean(shares), stats.sem(shares)])


@pytest.mark.parametrize("paired", [False, True])
def test_copies_of_a_row_in_its_cluster_add_nothing(paired):
    values, groups, pairs = in_strata([(1, 1)] * 200)
    values -= pairs
    once = mr.hodges_lehmann(values[::2], values[1::2], paired=paired)
    rows = np.tile(np.arange(400), 4)
    roles = {"strata": np.arange(1600) // 2, "clusters": pairs[rows]} if paired else {"clusters": rows}
    copied = mr.hodges_lehmann(mr.Samples(values[rows], groups[rows], **roles), paired=paired)
    assert_allclose(numbers(copied)[:5], numbers(once)[:5], atol=0.05 * once.standard_error + 0.002)


@pytest.mark.parametrize("effect", [mr.superiority, mr.hodges_lehmann])
def test_clusters_change_only_the_uncertainty(effect):
    values, groups, clusters = in_clusters(2)
    plain = effect(mr.Samples(values, groups))
    assert effect(mr.Samples(values, groups, clusters=clusters)).estimate == pytest.approx(
        plain.estimate, rel=1e-12
    )
    assert numbers(effect(mr.Samples(values, groups, clusters=np.arange(len(values))))) == numbers(plain)
    with pytest.raises(ValueError, match=r"^clusters are too few"):
        effect(mr.Samples(values, groups, clusters=groups))


def test_weighted_superiority_of_schools():
    study = mr.Samples("score", "awards", weights="weight", data=pd.read_csv(DATA / "schools.csv"))
    assert mr.superiority(study).estimate == pytest.approx(0.4039017334973, rel=1e-11)


def weighted_share(data, shift=0):
    """The superiority of x less the shift, its standard error and its degrees of freedom."""
    is_x, influences = data.groups == 0, np.zeros((len(data.values), 1))
    of_x, of_y = data.weights[is_x], data.weights[~is_x]
    won = wins((data.values[is_x] - shift).round(9), data.values[~is_x])
    share = of_x @ won @ of_y / of_x.sum() / of_y.sum()
    influences[is_x, 0] = (won @ of_y / of_y.sum() - share) / of_x.sum()
    influences[~is_x, 0] = (of_x @ won / of_x.sum() - share) / of_y.sum()
    ((variance,),), degrees = data.covariance(influences)
    return share, variance**0.5, degrees


@pytest.mark.parametrize("seed", range(4))
def test_estimates_from_a_survey_match_all_pairs(seed):
    data = survey(seed)
    result = mr.superiority(data.study())
    assert_allclose([result.estimate, result.standard_error], weighted_share(data)[:2])
    x, y = data.rows(data.groups == 0), data.rows(data.groups == 1)
    pairs = np.subtract.outer(x.values, y.values), np.outer(x.weights, y.weights)
    shift = weighted_quantile(*pairs, 0.5)
    _, error, degrees = weighted_share(data, shift)
    limits = weighted_quantile(*pairs, 0.5 + error * stats.t.ppf([0.05, 0.95], degrees))
    result = mr.hodges_lehmann(data.study(), confidence=0.9)
    assert_allclose(tuple(result), [shift, *limits, 0.9], atol=1e-12)
    assert result.pvalue == mr.rank_sum_test(data.study()).pvalue


@pytest.mark.parametrize("scale", [1e-300, 0.1, 1e300])
def test_a_weighted_median_on_a_step_is_its_middle(scale):
    study = mr.Samples([1, 2, 10, 0, 0], list("xxxyy"), weights=scale * np.array([1, 2, 3, 3, 7]))
    assert mr.hodges_lehmann(study).estimate == 6


def test_covariates_give_kochs_estimate():
    rng, is_x = np.random.default_rng(4), np.arange(70) < 30
    before, site = rng.normal(size=70), rng.integers(3, size=70)
    after = (before + site + rng.normal(size=70)).round()
    won = np.array([wins(each[is_x], each[~is_x]) for each in (after, before, *indicators(site).T[:2])])
    shares, covariance = won.mean((1, 2)), np.cov(won.mean(2)) / 30 + np.cov(won.mean(1)) / 40
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    expected = [
        shares[0] - slopes @ (shares[1:] - 0.5),
        (covariance[0, 0] - slopes @ covariance[0, 1:]) ** 0.5,
    ]
    data = {
        "before": before,
        "again": np.exp(before),
        "site": np.array(list("abc"))[site],
        "one": np.ones(70),
    }
    for covariates in (["before", "site"], list(data)):
        result = mr.superiority(mr.Samples(after, ~is_x, covariates=covariates, data=data))
        assert_allclose([result.estimate, result.standard_error], expected)
    assert numbers(mr.superiority(mr.Samples(after, ~is_x, covariates=data["one"]))) == numbers(
        mr.superiority(after[is_x], after[~is_x])
    )
    with pytest.raises(ValueError, match=r"^covariates must not determine the group"):
        mr.superiority(mr.Samples(after, ~is_x, covariates=is_x))
