"""Chi-square forms and the F ratio of up to 100,000 groups, against exact laws and plain permutations."""

import midrank as mr
import numpy as np
import pytest
from scipy import special, stats

from benches.accuracy.report import among
from benches.accuracy.tails import allowed


def ln_tail_of_triples(ones):
    """Groups of three 0s and 1s. The statistic rises with the number of pairs of ones, so this sums
    over how many groups have two ones and how many three, within some six standard deviations."""
    groups, total, seen = len(ones), ones.sum(), np.bincount(ones, minlength=4)
    usual, reach = groups * stats.binom.pmf([2, 3], 3, ones.mean() / 3), 2 * groups**0.5
    ends = np.sort([usual, seen[2:]], axis=0) + np.array([[-reach], [reach]])
    two, three = np.meshgrid(*(np.arange(max(0, int(low)), int(high)) for low, high in ends.T))
    one = total - 2 * two - 3 * three
    counts = np.array([groups - one - two - three, one, two, three])
    counts = counts[:, (counts >= 0).all(axis=0)]
    ways = (counts[1] + counts[2]) * np.log(3) - special.gammaln(np.arange(1, groups + 2))[counts].sum(axis=0)
    return special.logsumexp(ways[counts[2] + 3 * counts[3] >= seen[2] + 3 * seen[3]]) - special.logsumexp(
        ways
    )


@pytest.mark.parametrize("groups", [150, 3000, 100_000])
@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("z", [-1, 2, 5, 11])
def test_two_values_in_groups_of_three(groups, share, z):
    rng = np.random.default_rng([groups, z + 1])
    # A group's members copy its first with a small chance.
    values = (rng.random((groups, 3)) < share) * 1
    values = np.where(rng.random((groups, 3)) < max(z, 0) / groups**0.5 * 0.8, values[:, :1], values)
    truth = ln_tail_of_triples(values.sum(axis=1))
    study = mr.Samples(values.ravel(), np.arange(groups).repeat(3))
    with among(5000):
        results = [mr.kruskal_wallis_test(study), mr.permutation_test(study, "anova")]
    for result in results:
        assert result.log_pvalue == pytest.approx(truth, abs=max(allowed(truth), 3 * result.log_pvalue_error))
        assert result.log_pvalue_error <= allowed(truth)


@pytest.mark.parametrize("seen", [(12, 1, 2), (3, 2, 6), (40, 0, 4), (70, 5, 3)])
def test_rare_events_that_crowd_into_a_few_of_many_groups(seen):
    """``seen`` counts the groups with one, two and three events."""
    ones = np.repeat([0, 1, 2, 3], [4000 - sum(seen), *seen])
    values, truth = (np.arange(3) < ones[:, None]) * 1.0, ln_tail_of_triples(ones)
    result = mr.permutation_test(mr.Samples(values.ravel(), np.arange(4000).repeat(3)), "anova")
    assert result.method != "bound"
    assert result.log_pvalue == pytest.approx(truth, abs=allowed(truth))


def test_three_amounts_that_share_one_of_many_unequal_groups():
    sizes = np.tile([3, 4, 5, 7], 1000)
    values = np.zeros(sizes.sum())
    values[:3] = 10, 11, 12
    # A sum of squares of 33^2 / 3 needs all three in a group of three.
    truth = np.log(1000 / special.comb(sizes.sum(), 3))
    with among(5000):
        result = mr.permutation_test(mr.Samples(values, np.arange(4000).repeat(sizes)), "anova")
    assert result.log_pvalue == pytest.approx(truth, abs=allowed(truth))


def chi_square_forms(scores, groups, strata, count, rng):
    """The observed form, and that of so many permutations within strata, by a pseudo-inverse."""
    members, covariance, dealt = np.eye(groups.max() + 1)[groups], 0, np.empty((count + 1, len(scores)))
    for rows in (np.flatnonzero(strata == stratum) for stratum in np.unique(strata)):
        centred, sizes = scores[rows] - scores[rows].mean(), members[rows].sum(axis=0)
        covariance += centred.var(ddof=1) * (np.diag(sizes) - np.outer(sizes, sizes) / len(rows))
        dealt[:, rows] = np.vstack([centred, rng.permuted(np.tile(centred, (count, 1)), axis=1)])
    sums = dealt @ members
    forms = (sums @ np.linalg.pinv(covariance, hermitian=True, rcond=1e-10) * sums).sum(axis=1)
    return forms[0], forms[1:]


@pytest.mark.parametrize("kind", ["normal", "exponential", "mostly zeros", "three values"])
@pytest.mark.parametrize("strata", [1, 4])
def test_small_unequal_groups_against_plain_permutations(kind, strata):
    rng = np.random.default_rng(strata)
    groups = np.arange(150).repeat(1 + rng.poisson(2.5, 150))
    layers, latent = rng.integers(strata, size=len(groups)), rng.normal(size=len(groups))
    share = stats.norm.cdf(latent + 0.25 * rng.normal(size=150)[groups])
    values = {
        "normal": stats.norm.ppf(share),
        "exponential": -np.log(share),
        "mostly zeros": (share > 0.85) * share,
        "three values": np.floor(3 * share),
    }[kind]
    observed, forms = chi_square_forms(values, groups, layers, 20_000, rng)
    hits = np.count_nonzero(forms >= observed * (1 - 1e-9))
    with among(5000):
        result = mr.permutation_test(
            mr.Samples(values, groups, strata=layers if strata > 1 else None), "anova"
        )
    assert hits > 50
    assert result.log_pvalue == pytest.approx(np.log(hits / len(forms)), abs=0.1 + 2 / hits**0.5)


@pytest.mark.parametrize("strata", [3, 40])
def test_the_statistic_of_groups_that_strata_link_only_in_part(strata):
    rng = np.random.default_rng(strata)
    groups = rng.integers(20, size=200)
    layers = 2 * rng.integers(strata, size=200) + (groups < 8)
    values = rng.normal(size=200)
    shared = np.bincount(layers)[layers] > 1
    values, groups, layers = values[shared], groups[shared], layers[shared]
    scores = mr.rank(values, by=layers) / (np.bincount(layers)[layers] + 1)
    result = mr.kruskal_wallis_test(mr.Samples(values, groups, strata=layers), method="asymptotic")
    assert (result.statistic, result.df) == (
        pytest.approx(chi_square_forms(scores, groups, layers, 1, rng)[0]),
        18,
    )


def test_many_treatments_in_few_blocks():
    rng = np.random.default_rng(3)
    table = np.floor(rng.exponential(size=(3, 400)) + 0.22 * rng.exponential(size=400))
    ranks = stats.rankdata(table, axis=1)
    squares = (rng.permuted(np.tile(ranks, (10_000, 1, 1)), axis=2).sum(axis=1) ** 2).sum(axis=1)
    hits = np.count_nonzero(squares >= (ranks.sum(axis=0) ** 2).sum())
    with among(5000):
        result = mr.friedman_test(*table.T)
    assert hits > 50
    assert result.log_pvalue == pytest.approx(np.log(hits / len(squares)), abs=0.1 + 2 / hits**0.5)


def test_groups_of_one_cannot_differ():
    result = mr.kruskal_wallis_test(mr.Samples(np.arange(3000.0), np.arange(3000)))
    assert (result.pvalue, result.method) == (1, "exact")


@pytest.mark.parametrize("sizes", [[900, 400, 700], [2, 3, 5, 9] * 80])
@pytest.mark.parametrize("seed", range(3))
def test_the_f_ratio_of_values_with_far_outliers(sizes, seed):
    rng = np.random.default_rng(seed)
    groups = np.arange(len(sizes)).repeat(sizes)
    values = rng.lognormal(0, 2, len(groups))
    # Two of the largest go to the smallest groups, which plain permutations still do often enough to judge.
    far, places = np.argsort(values)[[-1, -4]], np.flatnonzero(np.take(sizes, groups) == min(sizes))[[0, -1]]
    values[far], values[places] = values[places], values[far]
    dealt = np.vstack([values, rng.permuted(np.tile(values, (8000, 1)), axis=1)])
    squares = (np.add.reduceat(dealt, np.cumsum(sizes) - sizes, axis=1) ** 2 / sizes).sum(axis=1)
    hits = np.count_nonzero(squares[1:] >= squares[0])
    with among(5000):
        result = mr.permutation_test(mr.Samples(values, groups), "anova")
    assert hits > 30
    assert result.log_pvalue == pytest.approx(np.log(hits / 8000), abs=0.15 + 2 / hits**0.5)


@pytest.mark.parametrize(("sizes", "step"), [((20, 20, 20), 1.3), ((12, 30, 19), 1.6), ((25, 25, 25), 1.0)])
def test_a_strong_effect_in_three_groups_needs_no_resampling(sizes, step):
    rng = np.random.default_rng(sum(sizes))
    samples = [rng.normal(group * step, size=size) for group, size in enumerate(sizes)]
    truth = mr.kruskal_wallis_test(*samples, method="exact").log_pvalue
    with among(5000):
        result = mr.kruskal_wallis_test(*samples)
    assert truth < -12
    assert result.method == "saddlepoint"
    assert result.log_pvalue == pytest.approx(truth, abs=min(allowed(truth), 2 * result.log_pvalue_error))
