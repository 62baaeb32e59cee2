"""Statistics that are no sums of scores, under which whole clusters are permuted."""

from functools import partial

import midrank as mr
import numpy as np
import pytest
from clustered import indicators, linear_pvalue, relabellings, residuals, share_as_extreme, small_design
from oracles import TAILS, assert_all_methods_agree, smirnov_statistic
from scipy import stats


def over_clusters(statistic, values, groups, strata, clusters):
    """``statistic(values, groups)`` under every permutation of whole clusters, and as observed."""
    first = indicators(clusters).argmax(0)
    draws = [statistic(values, each[clusters]) for each in relabellings(groups[first], strata[first])]
    return np.array(draws, float), float(statistic(values, groups))


def of_samples(function):
    return lambda values, groups: function(*(values[groups == label] for label in np.unique(groups)))


def range_ratio(x, y, axis=-1):
    return (1 + np.ptp(x, axis)) / (1 + np.ptp(y, axis))


def study_of(values, groups, strata, clusters):
    return mr.Samples(values, groups, strata=strata if strata.any() else None, clusters=clusters)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_smirnov(alternative):
    design = small_design(1, 2, "whole")
    draws, observed = over_clusters(of_samples(partial(smirnov_statistic, alternative=alternative)), *design)
    test = partial(mr.smirnov_test, study_of(*design), alternative=alternative)
    assert_all_methods_agree(test, share_as_extreme(draws, observed, "greater"))
    assert test().statistic == pytest.approx(observed)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_anderson_darling(n_groups):
    design = small_design(2, n_groups, "whole")
    of_rows = of_samples(lambda *samples: mr.anderson_darling_test(*samples, method="asymptotic").statistic)
    exact = share_as_extreme(*over_clusters(of_rows, *design), "greater")
    assert_all_methods_agree(partial(mr.anderson_darling_test, study_of(*design)), exact)


@pytest.mark.parametrize("tail", TAILS)
class TestEachTail:
    def test_brunner_munzel(self, tail):
        design = small_design(3, 2, "whole")
        draws, observed = over_clusters(of_samples(lambda x, y: stats.brunnermunzel(y, x)[0]), *design)
        exact = share_as_extreme(draws, observed, centre=0, **tail)
        assert_all_methods_agree(partial(mr.brunner_munzel_test, study_of(*design), **tail), exact)

    @pytest.mark.parametrize("is_stratified", [False, True])
    def test_jonckheere(self, tail, is_stratified):
        design = small_design(4, 3, "whole", is_stratified)

        def concordance(values, groups):
            signs = np.sign(values[:, None] - values) * np.sign(groups[:, None] - groups)
            return signs[design[2][:, None] == design[2]].sum()

        exact = share_as_extreme(*over_clusters(concordance, *design), **tail)
        assert_all_methods_agree(partial(mr.jonckheere_test, study_of(*design), **tail), exact)

    @pytest.mark.parametrize(
        ("statistic", "function"),
        [
            ("median", lambda x, y: np.median(x) - np.median(y)),
            ("std", lambda x, y: np.std(x, ddof=1) - np.std(y, ddof=1)),
            ("iqr", lambda x, y: stats.iqr(x) - stats.iqr(y)),
            ("welch", lambda x, y: (x.mean() - y.mean()) / np.hypot(stats.sem(x), stats.sem(y))),
            (range_ratio, range_ratio),
        ],
    )
    def test_any_statistic_of_the_values(self, tail, statistic, function):
        values, *labels = small_design(5, 2, "whole")
        draws, observed = over_clusters(of_samples(function), values / 10, *labels)
        exact = share_as_extreme(draws, observed, centre=0 if statistic == "welch" else None, **tail)
        test = partial(mr.permutation_test, study_of(1000 + values / 10, *labels), statistic, **tail)
        assert test().pvalue == test(method="exact").pvalue == pytest.approx(exact)
        assert test().statistic == pytest.approx(observed)


@pytest.mark.parametrize("kind", ["whole", "mixed"])
@pytest.mark.parametrize("n_groups", [2, 3])
def test_means_are_sums_of_scores_and_the_default(kind, n_groups):
    values, groups, strata, clusters = small_design(6, n_groups, kind)
    baseline = np.random.default_rng(0).normal(size=len(values)) + values
    scores, doses = residuals(values, strata, baseline), np.eye(3) if n_groups == 3 else np.eye(2)[:, :1]
    result = mr.permutation_test(mr.Samples(values, groups, clusters=clusters, covariates=baseline))
    assert result.pvalue == pytest.approx(linear_pvalue(scores, groups, strata, clusters, doses))
    function = (
        (lambda *samples: stats.f_oneway(*samples)[0]) if n_groups == 3 else lambda x, y: x.mean() - y.mean()
    )
    assert result.statistic == pytest.approx(of_samples(function)(scores, groups))
    assert result.test.endswith("the F ratio" if n_groups == 3 else "the mean")


@pytest.mark.parametrize("test", [mr.anderson_darling_test, mr.jonckheere_test, mr.smirnov_test])
def test_counts_give_the_resamples_of_repeated_rows(test):
    rng, clusters = np.random.default_rng(0), np.arange(120) % 40
    values, counts = rng.integers(4, size=120), rng.integers(1, 4, 120)
    rows = rng.permutation(np.repeat(np.arange(120), counts))
    repeated = test(mr.Samples(values[rows], clusters[rows] % 2, clusters=clusters[rows]))
    assert test(mr.Samples(values, clusters % 2, clusters=clusters, counts=counts)) == repeated
    assert test(mr.Samples(0 * values, clusters % 2, clusters=clusters, counts=counts)).pvalue == 1


@pytest.mark.parametrize("n_groups", [2, 3])
@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e12)])
def test_means_do_not_depend_on_the_unit(n_groups, scale, offset):
    values, groups, _, clusters = small_design(7, n_groups, "whole")
    study = partial(mr.Samples, groups=groups, clusters=clusters, covariates=np.arange(len(values)) % 5)
    moved, plain = mr.permutation_test(study(scale * values + offset)), mr.permutation_test(study(values))
    expected = plain.statistic * (scale if n_groups == 2 else 1), plain.pvalue
    assert tuple(moved) == pytest.approx(expected, rel=1e-9, abs=0)


def test_fligner_killeen_sums_its_scores_by_cluster():
    # Both groups are mostly their median, so the scores are the classical ones.
    values, groups, strata, clusters = small_design(1, 2, "whole")
    distances = np.where(np.arange(len(values)) % 3 == 0, values * (1 + groups), 0)
    scores = stats.norm.ppf(0.5 + stats.rankdata(distances) / (2 * len(values) + 2))
    exact = linear_pvalue(residuals(scores, strata), groups, strata, clusters, np.eye(2))
    study = mr.Samples(distances + 10 * groups, groups, clusters=clusters)
    assert_all_methods_agree(partial(mr.fligner_killeen_test, study), exact)


def test_fligner_killeen_finds_no_more_in_copies_of_rows_whatever_their_order():
    rng, clusters = np.random.default_rng(0), np.repeat(np.arange(80), 6)
    values, groups = rng.lognormal(size=80) * (1 + np.arange(80) % 2), np.arange(80) % 2
    rows = rng.permutation(clusters)
    tests = [mr.Samples(values[each], groups[each], clusters=each) for each in (clusters, rows)]
    in_order, shuffled = (mr.fligner_killeen_test(study, method="asymptotic") for study in tests)
    assert in_order.pvalue == pytest.approx(shuffled.pvalue, rel=1e-9)
    assert in_order.pvalue == pytest.approx(
        mr.fligner_killeen_test(mr.Samples(values, groups)).pvalue, rel=0.3
    )


def named(statistic):
    return partial(mr.permutation_test, statistic=statistic, two_sided="double")


@pytest.mark.parametrize(
    ("test", "n", "shift", "n_strata"),
    [
        (mr.smirnov_test, 60, 1.5, 1),
        (mr.jonckheere_test, 60, 1.5, 3),
        (mr.brunner_munzel_test, 200, 1.2, 1),
        (named("welch"), 200, 1.2, 1),
        (named("median"), 122, 1.2, 1),
    ],
)
def test_clusters_of_two_copies_have_the_far_tail_of_their_values(test, n, shift, n_strata):
    """Copies leave the order of all arrangements as it is. The median's are of an odd number of values."""
    groups, twice = np.arange(n) % 2, np.repeat(np.arange(n), 2)
    values, strata = np.random.default_rng(0).normal(size=n) + shift * groups, np.arange(n) % n_strata
    truth, result = (
        test(study_of(values, groups, strata, None)),
        test(study_of(values[twice], groups[twice], strata[twice], twice)),
    )
    assert (truth.log_pvalue < -9, result.method) == (True, "saddlepoint")
    assert result.log_pvalue == pytest.approx(
        truth.log_pvalue, abs=3 * np.hypot(result.log_pvalue_error, truth.log_pvalue_error)
    )


def test_tilted_draws_do_not_depend_on_the_workers():
    clusters = np.repeat(np.arange(60), 1 + np.arange(60) % 4)
    values = np.random.default_rng(0).normal(size=len(clusters)) + 0.5 * (clusters % 3)
    study = mr.Samples(values, clusters % 3, clusters=clusters)
    one, two = (mr.anderson_darling_test(study, tolerance=0.3, workers=workers) for workers in (1, 2))
    assert (one.method, one.pvalue) == ("saddlepoint", two.pvalue)


def test_a_far_tail_is_reached_by_resampling():
    clusters = np.repeat(np.arange(16), 1 + np.arange(16) % 3)
    result = mr.smirnov_test(
        mr.Samples(np.arange(len(clusters)), clusters >= 8, clusters=clusters),
        method="adaptive",
        tolerance=0.3,
        rng=0,
    )
    assert result.log_pvalue == pytest.approx(np.log(2 / 12870), abs=3 * result.log_pvalue_error)


@pytest.mark.parametrize(
    "test",
    [
        mr.smirnov_test,
        mr.anderson_darling_test,
        mr.brunner_munzel_test,
        mr.jonckheere_test,
        partial(mr.permutation_test, statistic=range_ratio),
    ],
)
def test_refusals(test):
    with pytest.raises(ValueError, match=r"^clusters must each have one group"):
        test(study_of(*small_design(0, 2, "mixed")))


@pytest.mark.parametrize("statistic", ["median", range_ratio])
def test_statistics_of_the_values_have_no_limit_law(statistic):
    with pytest.raises(ValueError, match=r"^method"):
        mr.permutation_test(study_of(*small_design(0, 2, "whole")), statistic=statistic, method="asymptotic")
