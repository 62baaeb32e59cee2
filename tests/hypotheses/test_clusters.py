"""The tests of scores, where rows come in clusters or have covariates."""

from concurrent.futures import ThreadPoolExecutor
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
    study = partial(mr.Samples, rng.normal(size=20_000) + is_treated, is_treated, strata=donor)
    result = mr.rank_sum_test(study(clusters=donor), method="exact")
    assert (result.pvalue, result.method) == (2 / 2**10, "exact")
    assert result.z == mr.rank_sum_test(study()).z


def test_the_limit_laws_are_those_of_the_sums_and_of_the_flips():
    rng = np.random.default_rng(3)
    clusters = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    groups = clusters % 3
    values = rng.normal(size=60)[clusters] * (1 + groups) + rng.normal(size=(20, len(groups)))
    result = mr.kruskal_wallis_test(mr.Samples(values.T, groups, clusters=clusters), method="asymptotic")
    sums = (stats.rankdata(values, axis=1) - (len(groups) + 1) / 2) @ indicators(clusters)
    permuted = 59 * ((sums @ indicators(np.arange(60) % 3)) ** 2).sum(1) / 20 / (sums**2).sum(1)
    centred = (indicators(np.arange(60) % 3) - indicators(groups).mean(0))[:, :2]
    flipped = [60 - np.linalg.lstsq(own[:, None] * centred, np.ones(60), rcond=None)[1][0] for own in sums]
    assert result.statistic == pytest.approx(permuted)
    assert result.pvalue == pytest.approx(stats.chi2.sf(np.minimum(permuted, flipped), 2))


class TestReports:
    @pytest.mark.parametrize(
        ("test", "sizes", "least"),
        [
            (mr.rank_sum_test, [3, 3], 2 / 20),
            (mr.rank_sum_test, [2, 4], 1 / 15),
            (partial(mr.rank_sum_test, alternative="less"), [3, 3], 1 / 20),
            (partial(mr.rank_sum_test, two_sided="double"), [2, 4], 2 / 15),
            (mr.kruskal_wallis_test, [2, 2, 2], 6 / 90),
            (mr.trend_test, [2, 2, 2], 2 / 90),
            (mr.smirnov_test, [3, 3], 2 / 20),
        ],
    )
    def test_the_least_pvalue_is_that_of_separated_groups(self, test, sizes, least):
        clusters = np.arange(12) // 2
        groups = np.repeat(np.arange(len(sizes)), sizes)[clusters]
        result = test(mr.Samples(groups, groups, clusters=clusters))
        assert (result.pvalue, result.least_pvalue) == pytest.approx((least, least))
        assert f"6, which can give no p-value below {least:.3g}\n" in str(result)

    def test_many_clusters_are_only_counted(self):
        study = mr.Samples("seizures", "arm", clusters="subject", covariates="base", data=epilepsy())
        report = str(mr.rank_sum_test(study, method="asymptotic"))
        assert "independent clusters of rows, alike in both groups, given the covariates\n" in report
        assert "seizures by arm, in clusters by subject, given base\n" in report
        assert "  clusters     59\n" in report
        assert repr(study).splitlines()[-2:] == [
            "  (clusters)    59: 1, 2, 3, 4, 5, 6, 7, 8, ...",
            "  (covariates)  1: base",
        ]


class TestRefusals:
    ROW = np.arange(24)
    VALUES, GROUPS = ROW**2 % 13, ROW // 3 % 2

    @pytest.mark.parametrize("test", [mr.rank_sum_test, mr.kruskal_wallis_test, mr.smirnov_test, mr.pairwise])
    @pytest.mark.parametrize("clusters", [GROUPS, 0 * ROW])
    def test_too_few_clusters(self, test, clusters):
        with pytest.raises(ValueError, match=r"^clusters are too few"):
            test(mr.Samples(self.VALUES, self.GROUPS, clusters=clusters))

    def test_one_analysis_with_too_few_does_not_end_the_others(self):
        study = mr.Samples(self.VALUES, self.GROUPS, clusters=self.ROW // 3, by=self.ROW >= 6)
        with pytest.warns(UserWarning, match="NaN, because their clusters are too few"):
            assert np.isnan(mr.rank_sum_test(study).pvalue).tolist() == [True, False]

    def test_a_whole_cluster_in_several_strata(self):
        with pytest.raises(ValueError, match=r"^clusters .* must lie within one of the strata"):
            mr.rank_sum_test(
                mr.Samples(self.VALUES, self.GROUPS, clusters=self.ROW // 3, strata=self.ROW % 3)
            )

    @pytest.mark.parametrize("covariates", [GROUPS, np.array(list("abcd"))[ROW // 3 % 4]])
    @pytest.mark.parametrize("strata", [None, ROW < 9])
    def test_covariates_that_determine_the_groups(self, covariates, strata):
        with pytest.raises(ValueError, match=r"^covariates determine the groups"):
            mr.rank_sum_test(mr.Samples(self.VALUES, self.GROUPS, covariates=covariates, strata=strata))

    def test_options_without_a_meaning(self):
        study = mr.Samples(self.VALUES, self.GROUPS, covariates=self.ROW)
        with pytest.raises(ValueError, match=r"^continuity"):
            mr.rank_sum_test(study, continuity=True)
        with pytest.raises(ValueError, match=r"^covariates need statistic='mean'"):
            mr.permutation_test(study, "median")

    @pytest.mark.parametrize("other", ["strata", "covariates", "counts", "events"])
    def test_roles_that_weights_do_not_go_with(self, other):
        with pytest.raises(ValueError, match=f"^weights cannot be used with {other}"):
            mr.Samples(self.VALUES, self.GROUPS, weights=1 + self.ROW, **{other: self.ROW % 2})


def test_a_covariate_that_explains_everything_leaves_no_evidence():
    values = np.random.default_rng(0).normal(size=30)
    result = mr.rank_sum_test(mr.Samples(values, np.arange(30) % 2, covariates=np.exp(values)))
    assert (result.statistic, result.z, result.pvalue) == (0, 0, 1)


def test_an_executor_gives_the_same_resamples():
    values, groups, strata, clusters = small_design(0, 2, "mixed")
    test = partial(mr.rank_sum_test, study_of(values, groups, strata, clusters), method="monte_carlo", rng=0)
    with ThreadPoolExecutor(2) as executor:
        assert test(executor=executor) == test()


def test_pairwise_tests_each_pair_under_its_roles():
    values, groups, _, clusters = small_design(1, 3, "whole")
    study = partial(mr.Samples, values, groups, clusters=clusters, covariates=np.arange(len(values)) % 5)
    result = mr.pairwise(study(), adjust="max_t")
    own = [mr.rank_sum_test(study(order=pair)) for pair in ([0, 1], [0, 2], [1, 2])]
    assert result.pvalue.tolist() == [each.pvalue for each in own]
    assert result.n_clusters.tolist() == [6, 5, 5]
    assert "5 to 6, which can give no p-value below 0.1\n" in str(result)
    assert result.superiority[0] == pytest.approx(mr.superiority(study(order=[0, 1])).estimate)
    assert result.adjust == "holm"
    assert result.adjusted_pvalue.tolist() == mr.adjust_pvalues(result.pvalue, "holm").tolist()
