"""The limit laws of rank statistics under which whole clusters are permuted."""

import midrank as mr
import numpy as np
import pytest

TESTS = [
    (mr.smirnov_test, 2, {}),
    (mr.smirnov_test, 2, {"alternative": "less"}),
    (mr.brunner_munzel_test, 2, {}),
    (mr.brunner_munzel_test, 2, {"alternative": "less"}),
    (mr.anderson_darling_test, 2, {}),
    (mr.anderson_darling_test, 4, {}),
    (mr.jonckheere_test, 4, {"alternative": "greater"}),
]
TIES = {"untied": np.asarray, "rounded": np.round, "half zeros": lambda values: np.maximum(values, 0)}


def study_of(n_clusters, n_groups, shift, ties, seed=0, n_strata=1):
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(n_clusters), 1 + rng.poisson(1.5, n_clusters))
    groups = rng.integers(n_groups, size=n_clusters)
    effects = rng.normal(size=n_clusters) + shift * (groups == n_groups - 1)
    values = TIES[ties](effects[clusters] + rng.normal(size=len(clusters)))
    strata = clusters % n_strata if n_strata > 1 else None
    return mr.Samples(values, groups[clusters], clusters=clusters, strata=strata)


def assert_agrees_with_resampling(test, study, **options):
    limit = test(study, method="asymptotic", **options)
    drawn = test(study, method="monte_carlo", n_resamples=10_000, rng=0, **options)
    noise = np.sqrt((1 - drawn.pvalue) / drawn.n_extreme)
    assert limit.log_pvalue == pytest.approx(drawn.log_pvalue, abs=0.05 + 3 * noise)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("test", "n_groups", "options"), TESTS)
def test_the_limit_agrees_with_resampling(test, n_groups, options, ties):
    assert_agrees_with_resampling(test, study_of(600, n_groups, 0.12, ties, seed=len(ties)), **options)


def test_a_trend_within_strata():
    assert_agrees_with_resampling(mr.jonckheere_test, study_of(600, 3, 0.12, "rounded", n_strata=5))


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("test", "n_groups", "options"), TESTS)
def test_copies_of_rows_have_the_far_tail_of_the_rows(test, n_groups, options, ties):
    """Copies leave the order of all arrangements as it is, and the rows have laws of their own."""
    groups, thrice = np.arange(40_000) % n_groups, np.repeat(np.arange(40_000), 3)
    values = TIES[ties](np.random.default_rng(1).normal(size=40_000) + 0.08 * (groups == n_groups - 1))
    truth = test(mr.Samples(values, groups), **options)
    result = test(mr.Samples(values[thrice], groups[thrice], clusters=thrice), **options)
    assert (truth.pvalue < 1e-5, result.method) == (True, "asymptotic")
    assert result.log_pvalue == pytest.approx(
        truth.log_pvalue, abs=2 * (result.log_pvalue_error + truth.log_pvalue_error)
    )


@pytest.mark.parametrize(("test", "n_groups", "options"), TESTS)
def test_a_few_huge_clusters_keep_auto_from_the_limit(test, n_groups, options):
    clusters = np.repeat(np.arange(240), np.where(np.arange(240) < 3, 300, 2))
    rng = np.random.default_rng(2)
    values = rng.normal(size=240)[clusters] + rng.normal(size=len(clusters))
    study = mr.Samples(values, clusters % n_groups, clusters=clusters)
    assert test(study, **options).method != "asymptotic"


@pytest.mark.parametrize("method", ["auto", "asymptotic"])
@pytest.mark.parametrize("values", [np.zeros(800), np.arange(800) % 2], ids=["constant", "clusters alike"])
@pytest.mark.parametrize(("test", "n_groups", "options"), TESTS)
def test_clusters_that_do_not_differ_give_no_evidence(test, n_groups, options, values, method):
    clusters = np.arange(800) // 2
    assert (
        test(mr.Samples(values, clusters % n_groups, clusters=clusters), method=method, **options).pvalue == 1
    )
