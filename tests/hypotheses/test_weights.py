"""The tests of scores under sampling weights."""

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from clustered import indicators
from numpy.testing import assert_allclose
from optional import pl
from oracles import DATA
from scipy import stats
from surveys import survey

SCORES = {
    "rank": lambda share: share,
    "normal": stats.norm.ppf,
    "van_der_waerden": stats.norm.ppf,
    "savage": stats.expon.ppf,
    "median": lambda share: 1.0 * (share > 0.5),
    "ansari_bradley": lambda share: np.minimum(share, 1 - share),
    "siegel_tukey": lambda share: 2 * np.minimum(share, 1 - share),
    "mood": lambda share: (share - 0.5) ** 2,
    "klotz": lambda share: stats.norm.ppf(share) ** 2,
}


def assert_is_the_slopes_test(result, data, scores, doses):
    (slope,), ((variance,),), degrees = data.regression(scores, doses)
    z = slope / variance**0.5
    assert_allclose([result.statistic, result.z, result.pvalue], [slope, z, 2 * stats.t.sf(abs(z), degrees)])
    assert (result.df, result.method) == (degrees, "asymptotic")


@pytest.mark.parametrize(
    ("roles", "z", "pvalue", "df"),
    [
        ({}, -2.08777749004, 0.03809723943976, 198),
        ({"sampling_strata": "type"}, -2.091492950725, 0.03777240423095, 196),
    ],
)
def test_a_survey_of_schools(roles, z, pvalue, df):
    """As svyglm of R's survey gives on the weighted mid-ranks."""
    study = mr.Samples("score", "awards", weights="weight", data=pd.read_csv(DATA / "schools.csv"), **roles)
    result = mr.rank_sum_test(study)
    assert_allclose([result.z, result.pvalue], [z, pvalue], rtol=1e-10)
    assert (result.df, result.u) == (df, None)
    assert "with sampling weights" in result.test
    assert "in the sampled population" in result.null


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("scores", SCORES)
def test_two_samples_match_a_weighted_regression(scores, seed):
    data = survey(seed)
    result = mr.score_test(data.study(), scores)
    assert_is_the_slopes_test(result, data, SCORES[scores](data.midranks()), data.groups == 0)
    assert result.n_clusters == (18 if seed else None)


@pytest.mark.parametrize(
    ("test", "scores", "sign"),
    [
        (mr.rank_sum_test, "rank", 1),
        (mr.median_test, "median", 1),
        (mr.ansari_bradley_test, "ansari_bradley", -1),
        (mr.siegel_tukey_test, "siegel_tukey", -1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*location")
def test_named_tests_point_the_right_way(test, scores, sign):
    study = survey(1).study()
    result, z = test(study, alternative="greater"), mr.score_test(study, scores).z
    assert_allclose(result.pvalue, stats.t.sf(sign * z, result.df))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("n_groups", [2, 3, 5])
def test_several_groups_have_walds_f(n_groups, seed):
    data = survey(seed, n_groups)
    for test, scores in [(mr.kruskal_wallis_test, "rank"), (mr.van_der_waerden_test, "normal")]:
        slopes, covariance, df = data.regression(
            SCORES[scores](data.midranks()), indicators(data.groups)[:, 1:]
        )
        ratio, result = slopes @ np.linalg.solve(covariance, slopes) / (n_groups - 1), test(data.study())
        assert_allclose(
            [result.statistic, result.pvalue, result.df], [ratio, stats.f.sf(ratio, n_groups - 1, df), df]
        )
    members = indicators(data.groups).T * data.weights
    assert_allclose(result.mean_ranks, members @ data.midranks() / members.sum(1) * 90 + 0.5)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_trend_is_the_slope_on_the_doses(seed):
    data, doses = survey(seed, 4), np.array([0, 1, 3, 10])
    result = mr.trend_test(data.study(), doses=doses, scores="rank")
    assert_is_the_slopes_test(result, data, data.midranks(), doses[data.groups])


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e300, 0), (1e-300, 0), (10, 2.0**40)])
def test_the_values_themselves_give_the_t_test_of_a_survey(scale, offset):
    data = survey(1)
    result = mr.score_test(data.study(values=data.values * scale + offset), "identity")
    (gap,), ((variance,),), _ = data.regression(data.values, data.groups == 0)
    assert_allclose([result.statistic / scale, result.z], [gap, gap / variance**0.5])


@pytest.mark.parametrize("scale", [1e-300, 0.1, 1e300])
@pytest.mark.parametrize("test", [mr.rank_sum_test, mr.median_test, mr.kruskal_wallis_test, mr.trend_test])
def test_the_weights_scale_changes_nothing(test, scale):
    """The middle row has just half the weight on each side."""
    weights = np.array([1, 2, 7, 3, 5, 4, 4, 2, 3])
    scaled, given = (
        test(mr.Samples(np.arange(9), np.arange(9) // 2 % 2, weights=weights * each)) for each in (scale, 1)
    )
    assert_allclose(tuple(scaled), tuple(given), rtol=1e-12)


def test_permutation_test_compares_weighted_means():
    study, of_three = survey(1).study(), survey(1, 3).study()
    expected = mr.score_test(study, "identity")
    assert tuple(mr.permutation_test(study, "mean")) == tuple(expected)
    assert tuple(mr.permutation_test(study)) == (expected.z, expected.pvalue)
    assert tuple(mr.permutation_test(of_three, method="asymptotic")) == tuple(
        mr.score_test(of_three, "identity")
    )
    assert mr.permutation_test(study).null.startswith("independent clusters of rows, equal in mean")
    assert mr.permutation_test([1, 2, 4], [3, 5, 6]).null.startswith("independent rows")
    with pytest.raises(ValueError, match=r"^weights need statistic='mean'"):
        mr.permutation_test(study, "median")


def test_missing_values_and_weights_of_zero_leave_their_rows_out():
    data = survey(1, 3)
    values, weights = data.values.copy(), data.weights.copy()
    values[:5], weights[5:9], weights[9:12] = np.nan, 0, np.nan
    result, expected = map(
        mr.kruskal_wallis_test,
        (data.study(values=values, weights=weights), data.rows(slice(12, None)).study()),
    )
    assert_allclose(tuple(result), tuple(expected))
    assert result.n == expected.n


def test_one_analysis_may_have_one_cluster_of_a_sampling_stratum():
    """The stratum's other clusters are then part of the design, with totals of zero."""
    data = survey(1)
    is_outside = (data.sampling_strata == 0) & (data.clusters > 0)
    result = mr.score_test(data.study(values=np.where(is_outside, np.nan, data.values)), "identity")
    domain = data._replace(weights=data.weights * ~is_outside)
    (gap,), ((variance,),), _ = domain.regression(data.values, data.groups == 0)
    assert_allclose(result.z, gap / variance**0.5)


def test_a_lazy_frames_repeated_rows_are_units_of_their_own():
    data = survey(0)
    data = data._replace(values=data.values.round(), weights=np.ceil(data.weights))
    frame, roles = pl.DataFrame(data._asdict()), {"weights": "weights", "sampling_strata": "sampling_strata"}
    for function in (mr.rank_sum_test, mr.kruskal_wallis_test, mr.superiority, mr.hodges_lehmann):
        lazy, eager = (
            function(mr.Samples("values", "groups", data=each, **roles)) for each in (frame.lazy(), frame)
        )
        assert_allclose([*lazy, lazy.pvalue], [*eager, eager.pvalue])


def test_constant_groups_are_no_proof():
    """Their residuals are all zero, so the variance under the null hypothesis stands in."""
    groups, weights = np.repeat([0, 1, 2], 3), [1, 2, 3] * 3
    assert mr.rank_sum_test(mr.Samples(groups, groups, weights=weights, order=[0, 1])).pvalue > 0.05
    assert mr.kruskal_wallis_test(mr.Samples(groups, groups, weights=weights)).pvalue > 0.05
    for test in (mr.rank_sum_test, mr.kruskal_wallis_test):
        assert test(mr.Samples(np.ones(9), groups > 0, weights=weights)).pvalue == 1


def test_pairwise_weighs_its_tests_and_its_estimates():
    data = survey(1, 3)
    result = mr.pairwise(data.study(), adjust=None)
    for number, pair in enumerate([(0, 1), (0, 2), (1, 2)]):
        study = data.study(order=pair)
        assert_allclose(result.pvalue[number], mr.rank_sum_test(study).pvalue)
        assert_allclose(result.superiority[number], mr.superiority(study).estimate)
        assert_allclose(
            [each[number] for each in (result.estimate, result.low, result.high)],
            tuple(mr.hodges_lehmann(study))[:3],
        )
    assert_allclose(result.mean_ranks, mr.kruskal_wallis_test(data.study()).mean_ranks)
    assert mr.pairwise(data.study(), adjust="max_t").adjust == "holm"


def test_a_study_prints_weighted_medians():
    study = mr.Samples([1, 2, 9, 3, 4, 8], list("aaabbb"), weights=[0.1, 0.2, 0.3, 7, 1, 1])
    assert str(study).splitlines()[1:3] == [
        "  a  n = 3, weighted median 5.5",
        "  b  n = 3, weighted median 3",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, "^method must be 'auto' or 'asymptotic' with weights"),
        ({"method": "monte_carlo"}, "^method must be"),
        ({"tolerance": 0.01}, "^tolerance "),
        ({"scores": np.arange(90)}, "^scores must be a name"),
    ],
)
def test_options_that_weights_rule_out(options, message):
    with pytest.raises(ValueError, match=message):
        mr.score_test(survey(0).study(), **options)


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"weights": [1, 1, 1, 1, 1, -1]}, "^weights must be finite and not negative"),
        ({"weights": [1, 1, 1, 1, 1, np.inf]}, "^weights must be finite and not negative"),
        ({"weights": np.zeros(6)}, "^weights must have a positive entry"),
        ({"sampling_strata": list("aaaaab")}, "^sampling_strata must each have at least two rows.*'b'"),
        (
            {"sampling_strata": list("aaaabb"), "clusters": [1, 2, 3, 4, 5, 5]},
            "^sampling_strata .* two clusters.*'b'",
        ),
        ({"clusters": [1, 1, 1, 2, 3, 4]}, "^clusters, or else rows, are too few"),
        ({"clusters": [1, 2, 1, 2, 1, 2]}, "^clusters, or else rows, are too few"),
        ({"strata": [1, 2, 1, 2, 1, 2]}, "^weights cannot be used with strata"),
    ],
)
def test_designs_that_have_no_variance(roles, message):
    with pytest.raises(ValueError, match=message):
        mr.rank_sum_test(mr.Samples([1, 5, 3, 2, 6, 4], list("xxxyyy"), **{"weights": [1, 2, 3] * 2} | roles))
