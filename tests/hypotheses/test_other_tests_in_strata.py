"""Several samples, any statistic and rank correlations, against every rearrangement within strata."""

from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import permutations, product

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, is_near_by_chance, pvalue_of
from scipy import stats


def design(seed, groups, sizes=(4, 5, 3)):
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(len(sizes)), sizes)
    labels = rng.permutation(np.arange(len(strata)) % groups)
    return rng.integers(2 + seed % 7, size=len(strata)) + labels * (seed % 2) + 0.0, labels, strata


def rearrangements(labels, strata):
    """Each distinct one is as likely."""
    within = [set(permutations(labels[strata == stratum])) for stratum in np.unique(strata)]
    return np.array([np.concatenate(parts) for parts in product(*within)])


def law_of(values):
    return Counter(np.round(values, 9).tolist())


def within(function, values, strata):
    return np.concatenate([function(values[strata == stratum]) for stratum in np.unique(strata)])


@pytest.mark.parametrize("seed", range(12))
def test_kruskal_wallis_is_the_form_under_the_enumerated_covariance(seed):
    values, labels, strata = design(seed, 3 + seed % 2)
    scores = within(lambda own: stats.rankdata(own) / (len(own) + 1), values, strata)
    every = np.vstack([labels, rearrangements(labels, strata)])
    sums = np.stack([(every == group) @ scores for group in np.unique(labels)], axis=1)
    sums -= sums[1:].mean(axis=0)
    covariance = np.cov(sums[1:].T, ddof=0)
    forms = np.einsum("ij,jk,ik->i", sums, np.linalg.pinv(covariance, 1e-10, hermitian=True), sums)
    exact, df = np.mean(forms[1:] >= forms[0] - 1e-9), np.linalg.matrix_rank(covariance, 1e-10)

    samples = mr.Samples(values, labels, strata=strata)
    result = mr.kruskal_wallis_test(samples)
    assert (result.method, result.df) == ("exact", df)
    assert (result.statistic, result.pvalue) == pytest.approx((forms[0], exact))
    limit = mr.kruskal_wallis_test(samples, method="asymptotic")
    assert limit.pvalue == pytest.approx(stats.chi2.sf(forms[0], df))
    assert is_near_by_chance(mr.kruskal_wallis_test(samples, method="monte_carlo", rng=seed), exact)


def test_on_complete_blocks_it_is_friedmans_statistic():
    table = np.random.default_rng(0).integers(5, size=(40, 4))
    blocks, treatments = np.indices(table.shape).reshape(2, -1)
    result = mr.kruskal_wallis_test(mr.Samples(table.ravel(), treatments, strata=blocks))
    assert result.statistic == pytest.approx(stats.friedmanchisquare(*table.T).statistic)


def test_groups_that_no_stratum_links_lose_a_degree_of_freedom():
    samples = mr.Samples([1, 2, 3, 4] * 2, [0, 0, 1, 1, 2, 2, 3, 3], strata=[0] * 4 + [1] * 4)
    result = mr.kruskal_wallis_test(samples)
    assert (result.df, result.pvalue) == (2, 1 / 9)


@pytest.mark.parametrize("method", ["auto", "exact", "adaptive"])
def test_blocks_in_full_agreement(method):
    blocks, treatments = np.indices((25, 3)).reshape(2, -1)
    seed = {"rng": 0} if method == "adaptive" else {}
    result = mr.kruskal_wallis_test(mr.Samples(treatments, treatments, strata=blocks), method=method, **seed)
    assert result.log_pvalue == pytest.approx(-24 * np.log(6), abs=4 * result.log_pvalue_error + 1e-9)


STATISTICS = {
    "mean": lambda x, y: x.mean(axis=-1) - y.mean(axis=-1),
    "median": lambda x, y: np.median(x, axis=-1) - np.median(y, axis=-1),
    "iqr": lambda x, y: stats.iqr(x, axis=-1) - stats.iqr(y, axis=-1),
    "std": lambda x, y: x.std(axis=-1, ddof=1) - y.std(axis=-1, ddof=1),
    "welch": lambda x, y: (
        (x.mean(-1) - y.mean(-1)) / np.sqrt(sum(each.var(-1, ddof=1) / each.shape[-1] for each in (x, y)))
    ),
}


def every_value(statistic, values, labels, strata):
    every = np.vstack([labels, rearrangements(labels, strata)])
    spread = np.broadcast_to(values, every.shape)
    found = statistic(*(spread[every == group].reshape(len(every), -1) for group in np.unique(labels)))
    return found[0], found[1:]


@pytest.mark.parametrize("seed", [2, 3, 5, 6])
@pytest.mark.parametrize("name", STATISTICS)
def test_functions_see_the_whole_samples(name, seed):
    def statistic(x, y, axis):
        return STATISTICS[name](x, y)

    values, labels, strata = design(seed, 2, (5, 6, 2))
    observed, every = every_value(STATISTICS[name], values, labels, strata)
    samples = mr.Samples(values, labels, strata=strata)
    for tail in TAILS:
        exact = pvalue_of(law_of(every), observed, tolerance=1e-7, **tail)
        result = mr.permutation_test(samples, statistic, **tail)
        assert (result.statistic, result.pvalue) == pytest.approx((observed, exact))
        assert is_near_by_chance(
            mr.permutation_test(samples, statistic, method="monte_carlo", rng=0, **tail), exact
        )


@pytest.mark.parametrize("seed", [2, 3, 5, 6])
@pytest.mark.parametrize("name", ["median", "iqr"])
def test_quantiles_are_compared_within_strata(name, seed):
    values, labels, strata = design(seed, 2, (5, 6, 2))
    every, total, weights = np.vstack([labels, rearrangements(labels, strata)]), 0, 0
    for stratum in np.unique(strata):
        own = every[:, strata == stratum]
        spread = np.broadcast_to(values[strata == stratum], own.shape)
        x, y = (spread[own == group].reshape(len(own), -1) for group in np.unique(labels))
        if weight := x.shape[1] * y.shape[1] / own.shape[1]:
            total, weights = total + weight * STATISTICS[name](x, y), weights + weight
    found, samples = total / weights, mr.Samples(values, labels, strata=strata)
    for tail in TAILS:
        exact = pvalue_of(law_of(found[1:]), found[0], tolerance=1e-7, **tail)
        result = mr.permutation_test(samples, name, **tail)
        assert (result.statistic, result.pvalue) == pytest.approx((found[0], exact))
        assert is_near_by_chance(
            mr.permutation_test(samples, name, method="monte_carlo", rng=0, **tail), exact
        )


@pytest.mark.parametrize("seed", [2, 3, 5, 6])
@pytest.mark.parametrize(
    ("groups", "sizes"), [(2, (8,)), (3, (8,)), (2, (4, 5, 1)), (3, (4, 5, 3)), (4, (4, 5))]
)
def test_the_f_ratio(groups, sizes, seed):
    values, labels, strata = design(seed, groups, sizes)
    values += np.arange(len(values)) % 3 / 10

    def ratio(*samples, axis=-1):
        return stats.f_oneway(*samples, axis=axis).statistic

    observed, every = every_value(ratio, values, labels, strata)
    samples, exact = (
        mr.Samples(values, labels, strata=strata if sizes[1:] else None),
        np.mean(every >= observed - 1e-9),
    )
    for statistic in [ratio] if sizes[1:] else ["anova", ratio]:
        result = mr.permutation_test(samples, statistic, alternative="greater")
        assert (result.statistic, result.pvalue) == pytest.approx((observed, exact))
        drawn = mr.permutation_test(samples, statistic, alternative="greater", method="monte_carlo", rng=0)
        assert is_near_by_chance(drawn, exact)


@pytest.mark.parametrize("seed", [2, 3, 5, 6])
@pytest.mark.parametrize(("groups", "sizes"), [(2, (4, 5, 1)), (3, (4, 5, 3)), (4, (4, 5))])
def test_the_f_ratio_within_strata_rises_with_the_chi_square_form(groups, sizes, seed):
    values, labels, strata = design(seed, groups, sizes)
    values += np.arange(len(values)) % 3 / 10
    centred = values - (np.bincount(strata, values) / np.bincount(strata))[strata]
    sums = centred @ np.eye(groups)[np.vstack([labels, rearrangements(labels, strata)])]
    inverse = np.linalg.pinv(np.cov(sums[1:].T), hermitian=True, rcond=1e-10)
    forms = (sums @ inverse * sums).sum(axis=1)
    result = mr.permutation_test(mr.Samples(values, labels, strata=strata), "anova")
    assert result.pvalue == pytest.approx(np.mean(forms[1:] >= forms[0] - 1e-9))


@pytest.mark.parametrize("cells", [[[3, 9], [8, 2], [4, 4]], [[2, 3, 4], [4, 6, 8]]])
def test_the_f_ratio_within_strata_is_that_of_the_additive_model(cells):
    strata, labels = (each.ravel().repeat(np.ravel(cells)) for each in np.indices(np.shape(cells)))
    values = np.random.default_rng(0).normal(5 * strata + labels, 1 + strata)
    of_strata, of_groups = np.eye(len(cells))[strata], np.eye(len(cells[0]))[labels][:, 1:]
    reduced, full = (
        np.linalg.lstsq(model, values, rcond=None)[1][0] for model in (of_strata, np.c_[of_strata, of_groups])
    )
    degrees = of_groups.shape[1], len(values) - len(cells) - of_groups.shape[1]
    result = mr.permutation_test(mr.Samples(values, labels, strata=strata), "anova")
    assert result.statistic == pytest.approx((reduced - full) / degrees[0] / (full / degrees[1]))


@pytest.mark.parametrize(
    "statistic", ["anova", lambda *samples, axis: samples[2].sum(axis) - samples[0].sum(axis)]
)
def test_splitting_reaches_separated_groups_within_strata(statistic):
    labels, strata = np.tile(np.repeat([0, 1, 2], 3), 3), np.repeat([0, 1, 2], 9)
    samples = mr.Samples(np.arange(27) % 9, labels, strata=strata)
    result = mr.permutation_test(samples, statistic, alternative="greater", method="adaptive", rng=0)
    truth = np.log((6 if statistic == "anova" else 1) / 1680**3)
    assert result.log_pvalue == pytest.approx(truth, abs=4 * result.log_pvalue_error)
    assert result.log_pvalue_error < 0.2


def numerator_and_denominator(test, x, y):
    if test is mr.spearman_test:
        a, b = (stats.rankdata(each) - (len(each) + 1) / 2 for each in (x, y))
    else:
        a, b = (np.sign(np.subtract.outer(each, each))[np.triu_indices(len(each))] for each in (x, y))
    return Fraction(a @ b), np.sqrt((a @ a) * (b @ b))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("test", [mr.spearman_test, mr.kendall_test])
def test_rank_correlations(test, seed):
    y, _, strata = design(seed, 2, (5, 6, 3, 2, 1))
    x = np.random.default_rng(seed).permutation(len(y)) // (1 if seed % 3 else 5)
    law, observed, denominator = Counter({0: 1}), 0, 0
    for own in (strata == stratum for stratum in np.unique(strata)):
        totals = Counter(
            numerator_and_denominator(test, x[own], np.array(order))[0] for order in set(permutations(y[own]))
        )
        law, earlier = Counter(), law
        for (a, ways), (b, more) in product(earlier.items(), totals.items()):
            law[a + b] += ways * more
        observed, denominator = np.add(
            (observed, denominator), numerator_and_denominator(test, x[own], y[own])
        )
    spread = np.sqrt(float(sum(total**2 * ways for total, ways in law.items()) / law.total()))
    for tail in TAILS:
        result, exact = test(x, y, strata=strata, **tail), pvalue_of(law, observed, **tail)
        assert (result.statistic, result.pvalue, result.z) == pytest.approx(
            (observed / denominator, exact, observed / spread)
        )
        assert is_near_by_chance(test(x, y, strata=strata, method="monte_carlo", rng=0, **tail), exact)


@pytest.mark.parametrize("test", [mr.spearman_test, mr.kendall_test])
def test_seasonal_trends_at_any_depth(test):
    seasons, years = np.indices((12, 9)).reshape(2, -1)
    noisy = (years + 3 * np.random.default_rng(0).normal(size=108)).round()
    exact, found = (
        test(years, noisy, strata=seasons, **how) for how in [{}, {"method": "adaptive", "rng": 0}]
    )
    assert exact.method == "exact"
    assert found.log_pvalue == pytest.approx(exact.log_pvalue, abs=4 * found.log_pvalue_error)
    seasons, years = np.indices((120, 8)).reshape(2, -1)
    perfect = test(years, years, strata=seasons, alternative="greater", method="exact")
    assert perfect.log_pvalue == pytest.approx(-120 * np.log(40320))


def first_less_last(*samples, axis):
    return samples[0].sum(axis) - samples[-1].sum(axis)


@pytest.mark.parametrize("sizes", [(9, 7, 8), (7, 9, 8), (7, 8, 9)])
def test_a_function_of_tied_groups_reaches_a_far_tail(sizes):
    labels = np.tile(np.repeat([0, 1, 2], sizes), 2)
    values = (np.random.default_rng(0).random(48) < 0.9 - 0.4 * labels) + 0.0
    strata = np.repeat([0, 1], 24)
    law = 1
    for ones in np.bincount(strata, values).astype(int):
        counts = np.array([(a, ones - a - c, c) for a in range(10) for c in range(10) if a + c <= ones])
        chances = stats.multivariate_hypergeom(sizes, ones).pmf(counts)
        law = np.convolve(law, np.bincount(9 + counts[:, 0] - counts[:, 2], chances, 19))
    truth = np.log(law[18 + int(values @ (1 - labels)) :].sum())
    test = partial(mr.permutation_test, mr.Samples(values, labels, strata=strata), first_less_last)
    assert test(method="exact").log_pvalue == pytest.approx(truth)
    walked = test(method="adaptive", rng=0, tolerance=0.3)
    assert truth < -10
    assert walked.log_pvalue == pytest.approx(truth, abs=4 * walked.log_pvalue_error)


def test_many_strata_that_are_wholly_tied_leave_a_functions_exact_law_alone():
    idle = 50_000
    values, labels = np.r_[3, 2, 1, 0, np.zeros(2 * idle)], np.r_[0, 0, 1, 1, np.tile([0, 1], idle)]
    samples = mr.Samples(values, labels, strata=np.r_[[idle] * 4, np.repeat(np.arange(idle), 2)])
    result = mr.permutation_test(samples, first_less_last, alternative="greater", method="exact")
    assert result.pvalue == pytest.approx(1 / 6)
