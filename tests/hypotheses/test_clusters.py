"""The tests of scores, where rows come in clusters or have covariates."""

from functools import partial

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from clustered import indicators, linear_pvalue, relative_ranks, residuals, small_design, within
from oracles import DATA, TAILS, is_near_by_chance
from scipy import stats

KINDS = ["whole", "of one size", "mixed"]
FIRST = np.array([[1.0], [0.0]])
ARMS = ["progabide", "placebo"]


def study_of(values, groups, strata, clusters, **roles):
    return mr.Samples(values, groups, strata=strata if strata.any() else None, clusters=clusters, **roles)


def epilepsy():
    return pd.read_csv(DATA / "epilepsy.csv")


def assert_agrees(test, exact):
    assert test(method="exact").pvalue == pytest.approx(exact, rel=1e-9)
    assert test().pvalue == pytest.approx(exact, rel=1e-9)
    assert is_near_by_chance(test(method="monte_carlo", n_resamples=2000, rng=1), exact)


@pytest.mark.parametrize("has_covariates", [False, True])
@pytest.mark.parametrize("is_stratified", [False, True])
@pytest.mark.parametrize("kind", KINDS)
class TestAgainstEnumeration:
    def designs(self, n_groups, kind, is_stratified, has_covariates):
        for seed in range(4):
            values, groups, strata, clusters = small_design(seed, n_groups, kind, is_stratified)
            baseline = np.random.default_rng(seed).integers(5, size=len(values)) + values // 3
            regressors = [within(strata, relative_ranks, baseline)] * has_covariates
            scores = residuals(within(strata, relative_ranks, values), strata, *regressors)
            study = study_of(
                values, groups, strata, clusters, covariates=baseline if has_covariates else None
            )
            yield study, partial(linear_pvalue, scores, groups, strata, clusters), TAILS[seed]

    def test_rank_sum(self, kind, is_stratified, has_covariates):
        for study, oracle, tail in self.designs(2, kind, is_stratified, has_covariates):
            assert_agrees(partial(mr.rank_sum_test, study, **tail), oracle(FIRST, **tail))
            assert_agrees(partial(mr.kruskal_wallis_test, study), oracle(FIRST))

    def test_kruskal_wallis(self, kind, is_stratified, has_covariates):
        for study, oracle, _ in self.designs(3, kind, is_stratified, has_covariates):
            assert_agrees(partial(mr.kruskal_wallis_test, study), oracle(np.eye(3)))

    def test_trend(self, kind, is_stratified, has_covariates):
        doses = np.array([0.1, 0.2, 0.5])
        for study, oracle, tail in self.designs(3, kind, is_stratified, has_covariates):
            assert_agrees(partial(mr.trend_test, study, doses=doses, **tail), oracle(doses[:, None], **tail))


@pytest.mark.parametrize("kind", KINDS)
def test_values_are_regressed_on_values_and_categories(kind):
    values, groups, strata, clusters = small_design(5, 2, kind, True)
    rng = np.random.default_rng(0)
    age, sex = 1e6 + rng.integers(50, size=len(values)) / 10, rng.choice(["f", "m", "x"], len(values))
    covariates = pd.DataFrame({"age": age, "sex": sex, "months": 12 * (age - 1e6)})
    scores = residuals(values / 10, strata, age - 1e6, indicators(sex))
    study = study_of(values / 10, groups, strata, clusters, covariates=covariates)
    exact = linear_pvalue(scores, groups, strata, clusters, FIRST)
    assert_agrees(partial(mr.score_test, study, "identity"), exact)


def test_whole_clusters_of_a_trial():
    # From R's coin, on the patients' sums of centred mid-ranks.
    study = mr.Samples("seizures", "arm", clusters="subject", order=ARMS, data=epilepsy())
    result = mr.rank_sum_test(study, method="exact")
    assert (result.z, result.pvalue) == pytest.approx((-1.01958845406, 0.3108166863172), rel=1e-9)
    plain = mr.rank_sum_test(mr.Samples("seizures", "arm", order=ARMS, data=epilepsy()))
    assert (result.statistic, result.u, result.n, result.n_clusters) == (
        plain.statistic,
        plain.u,
        plain.n,
        59,
    )


def test_rank_analysis_of_covariance():
    # From R's coin, on the residuals of lm.
    last = epilepsy().query("period == 4").eval("old = age >= 30")
    study = partial(mr.Samples, "seizures", "arm", covariates="base", order=ARMS, data=last)
    result = mr.rank_sum_test(study(), method="asymptotic")
    assert (result.z, result.pvalue) == pytest.approx((-2.470109164628, 0.01350718262711), rel=1e-9)
    stratified = mr.rank_sum_test(study(strata="old"), method="asymptotic")
    assert stratified.pvalue == pytest.approx(0.01507596239153, rel=1e-9)


def test_donors_seen_in_both_conditions():
    values = """2.3 3.2 0.1 4.2 2.1 4 2 2.9 2 1.6 -0.7 -0.7 0 1 -1.1 0.8 -1.9 -0.6 -3.4 -1.1 0 -1.4 -2
        -0.1 -1.5 -0.6 -2.5 -2.3 -1.2 -1.9 0.6 1.8 -0.5 1.4 1.2 1.1 0.6 0.5 -0.3 -1.1 1.1 -2 0.3 -0.7 0.2 1 0
        0.2 0.4 1.2 0.1 -1 -1.1 0.8 -1.3 -0.2 0.3 -0.1 -0.7 1.5 -1.5 1.8 -1.5 0.5 -1.6 0.7 0.4"""
    donor = np.repeat(np.arange(9), [9, 6, 8, 8, 6, 7, 8, 6, 9])
    study = mr.Samples(np.array(values.split(), float), 1 - np.arange(67) % 2, strata=donor, clusters=donor)
    result = mr.rank_sum_test(study, method="exact")
    assert (result.pvalue, result.least_pvalue) == pytest.approx((24 / 512, 2 / 512), rel=1e-12)


def test_a_law_that_is_clearly_the_smaller_need_not_be_in_reach():
    rng = np.random.default_rng(0)
    donor, is_treated = rng.integers(10, size=20_000), rng.random(20_000) < 0.5
    study = mr.Samples(rng.normal(size=20_000) + is_treated, is_treated, strata=donor, clusters=donor)
    result = mr.rank_sum_test(study, method="exact")
    assert (result.pvalue, result.method) == (2 / 2**10, "exact")
    assert result.z == mr.rank_sum_test(mr.Samples(study._values.values, is_treated, strata=donor)).z


def test_the_limit_laws_are_those_of_the_sums_and_of_the_flips():
    rng = np.random.default_rng(3)
    clusters = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    groups = clusters % 3
    values = rng.normal(size=60)[clusters] * (1 + groups) + rng.normal(size=(20, len(groups)))
    result = mr.kruskal_wallis_test(mr.Samples(values.T, groups, clusters=clusters), method="asymptotic")
    sums = (stats.rankdata(values, axis=1) - (len(groups) + 1) / 2) @ indicators(clusters)
    permuted = 59 * ((sums @ indicators(np.arange(60) % 3)) ** 2).sum(1) / 20 / (sums**2).sum(1)
    centred = (indicators(np.arange(60) % 3) - indicators(groups).mean(0))[:, :2]
    flipped = [60 - np.linalg.lstsq(own[:, None] * centred, np.ones(60))[1][0] for own in sums]
    assert result.statistic == pytest.approx(permuted)
    assert result.pvalue == pytest.approx(stats.chi2.sf(np.minimum(permuted, flipped), 2))
