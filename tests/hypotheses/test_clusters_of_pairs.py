"""Clusters of pairs, of blocks and of two variables' rows; and the partial correlation."""

from functools import partial, reduce

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from clustered import indicators, pvalue_of_flips, relabellings, residuals, share_as_extreme, within
from oracles import DATA, TAILS, assert_all_methods_agree
from scipy import stats

CLUSTERS = np.array([0, 0, 0, 1, 1, 2, 3, 3, 3, 4, 5, 5])


def blocks_of(seed, treatments):
    """A row for each block. Clusters differ in how they respond."""
    rng = np.random.default_rng(seed)
    return rng.integers(4, size=(12, treatments)) + rng.integers(-1, 3, (6, 1))[CLUSTERS] * np.arange(
        treatments
    )


def study_of(blocks, clusters=CLUSTERS):
    """With one more block, which is not complete."""
    values = np.r_[np.nan, blocks[0, 1:], blocks.ravel()]
    block, treatment = np.divmod(np.arange(len(values)), blocks.shape[1])
    return mr.Samples(values, treatment, strata=block, clusters=np.r_[2, clusters][block])


def assert_is_the_larger(test, blocks, terms, **tail):
    exact = max(test(*blocks.T, method="exact", **tail).pvalue, pvalue_of_flips(terms, CLUSTERS, **tail))
    assert_all_methods_agree(partial(test, study_of(blocks), **tail), exact)
    result, plain = test(study_of(blocks), **tail), test(*blocks.T, **tail)
    assert (result.statistic, result.z, result.n, result.n_clusters) == (plain.statistic, plain.z, plain.n, 6)


def centred_ranks(values, axis=None):
    ranks = stats.rankdata(values, axis=axis)
    return ranks - ranks.mean()


@pytest.mark.parametrize(("seed", "tail"), list(enumerate(TAILS)))
def test_pairs(seed, tail):
    blocks = blocks_of(seed, 2)
    change = blocks[:, 0] - blocks[:, 1]
    assert_is_the_larger(mr.signed_rank_test, blocks, np.sign(change) * stats.rankdata(abs(change)), **tail)
    assert_is_the_larger(mr.sign_test, blocks, np.sign(change), **tail)
    assert_is_the_larger(partial(mr.sign_test, shift=-1), blocks, np.sign(change + 1), **tail)
    assert_is_the_larger(partial(mr.permutation_test, paired=True), blocks / 10, change, **tail)


@pytest.mark.parametrize("treatments", [2, 3])
@pytest.mark.parametrize(("seed", "tail"), list(enumerate(TAILS)))
def test_blocks(seed, tail, treatments):
    blocks = blocks_of(seed, treatments)
    ranks = centred_ranks(blocks, 1)
    assert_is_the_larger(mr.friedman_test, blocks, ranks)
    assert_is_the_larger(mr.quade_test, blocks, ranks * stats.rankdata(np.ptp(blocks, 1))[:, None])
    assert_is_the_larger(mr.page_test, blocks, ranks @ np.arange(treatments), **tail)


@pytest.mark.parametrize(
    ("rising", "tolerance", "method"),
    [(45, None, "asymptotic"), (55, None, "adaptive"), (60, 0.3, "saddlepoint"), (75, 0.3, "saddlepoint")],
)
def test_the_flipped_form_of_many_clusters_is_within_its_error(rising, tolerance, method):
    # Each cluster repeats one of three patterns, or its reverse, so the flips are three binomial counts.
    patterns, sizes, repeats = (
        np.array([[-1, 0, 1], [0, -1, 1], [-1, 1, 0]]),
        np.array([80, 70, 60]),
        [2, 3, 5],
    )
    kept = np.array([rising, rising - 8, 30])
    signs = np.concatenate(
        [np.where(np.arange(size) < own, 1, -1) for size, own in zip(sizes, kept, strict=True)]
    )
    clusters = np.repeat(np.arange(210), np.repeat(repeats, sizes))
    blocks = (signs[:, None] * np.repeat(patterns, sizes, 0))[clusters]
    result = mr.friedman_test(study_of(blocks, clusters), tolerance=tolerance)
    assert result.method == method

    vectors = patterns[:, :2] * np.c_[repeats]
    counts = np.indices(sizes + 1).reshape(3, -1).T
    sums = (2 * np.r_[[kept], counts] - sizes) @ vectors
    forms = (sums @ np.linalg.inv(vectors.T * sizes @ vectors) * sums).sum(1)
    chances = reduce(np.multiply.outer, (stats.binom.pmf(np.arange(size + 1), size, 0.5) for size in sizes))
    exact = np.log(chances.ravel()[forms[1:] >= forms[0] - 1e-9].sum())
    assert result.log_pvalue == pytest.approx(exact, abs=3 * result.log_pvalue_error)
    assert result.log_pvalue == pytest.approx(exact, abs=0.15 * max(1, -exact / 10))


def test_the_rows_of_a_pair_must_share_their_cluster():
    pair, side = np.divmod(np.arange(12), 2)
    study = partial(mr.Samples, np.arange(12) ** 2 % 7, side, strata=pair)
    with pytest.raises(ValueError, match=r"^clusters must each hold whole pairs .* stratum 1 lie in several"):
        mr.signed_rank_test(study(clusters=np.arange(12) // 3))
    assert mr.signed_rank_test(study(clusters=pair)) == mr.signed_rank_test(study())
    with pytest.raises(ValueError, match=r"^clusters of pairs take only statistic='mean'"):
        mr.permutation_test(study(clusters=pair // 2), "median", paired=True)


@pytest.mark.parametrize("strata", [np.zeros(12), np.arange(12) % 3 == 0])
@pytest.mark.parametrize(("seed", "tail"), list(enumerate(TAILS)))
def test_spearman_flips_the_sums_of_products(seed, tail, strata):
    _, x, y = blocks_of(seed, 3).T
    test = partial(mr.spearman_test, x, y, strata=strata if strata.any() else None, method="exact", **tail)
    products = within(strata, centred_ranks, x) * within(strata, centred_ranks, y)
    exact = max(test().pvalue, pvalue_of_flips(products, CLUSTERS, **tail))
    assert test(clusters=CLUSTERS).pvalue == pytest.approx(exact, rel=1e-9)
    assert test(clusters=CLUSTERS).statistic == test().statistic


@pytest.mark.parametrize("strata", [np.zeros(7), np.arange(7) % 2])
@pytest.mark.parametrize(("seed", "tail"), list(enumerate(TAILS)))
def test_partial_correlation_permutes_the_residuals(seed, tail, strata):
    z, x, y = np.random.default_rng(seed).integers(6, size=(3, 7))
    of_x, of_y = (
        residuals(within(strata, stats.rankdata, v), strata, within(strata, stats.rankdata, z))
        for v in (x, y)
    )
    test = partial(mr.spearman_test, x, y, covariates=z, strata=strata, **tail)
    exact = share_as_extreme(of_x[relabellings(np.arange(7), strata)] @ of_y, of_x @ of_y, **tail)
    assert test(method="exact").pvalue == pytest.approx(exact, rel=1e-9)
    assert test().statistic == pytest.approx(np.corrcoef(of_x, of_y)[0, 1])
    assert test().pvalue == pytest.approx(max(exact, test(method="asymptotic").pvalue), rel=1e-9)
    flipped = pvalue_of_flips(of_x * of_y, CLUSTERS[:7], **tail)
    assert test(clusters=CLUSTERS[:7], method="exact").pvalue == pytest.approx(max(exact, flipped), rel=1e-9)


def test_partial_correlation_of_survival_and_performance():
    # From R's lm, on mid-ranks.
    veterans = pd.read_csv(DATA / "lung_veterans.csv")
    result = mr.spearman_test(veterans.karno, veterans.time, covariates=veterans.age, method="asymptotic")
    assert tuple(result) == pytest.approx((0.5677780839243, 5.666908214356e-13), rel=1e-9, abs=0)


def test_students_law_counts_the_slopes_that_are_not_redundant():
    rng = np.random.default_rng(0)
    (x, y, age), site, counts = (
        rng.normal(size=(3, 30)),
        rng.choice(list("abc"), 30),
        rng.integers(3, size=30),
    )
    x[0] = np.nan
    covariates = pd.DataFrame({"age": age, "site": site, "months": 12 * age})
    result = mr.spearman_test(x, y, covariates=covariates, counts=counts, method="asymptotic")
    rows = np.repeat(np.arange(30), counts * ~np.isnan(x))
    regressors = stats.rankdata(age[rows]), indicators(site[rows])
    rho = np.corrcoef([residuals(stats.rankdata(v[rows]), 0 * rows, *regressors) for v in (x, y)])[0, 1]
    degrees = len(rows) - 5
    expected = rho, 2 * stats.t.sf(abs(rho) * np.sqrt(degrees / (1 - rho**2)), degrees)
    assert tuple(result) == pytest.approx(expected)


def test_covariates_must_not_determine_a_variable():
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    with pytest.raises(ValueError, match=r"^covariates determine"):
        mr.spearman_test(x, y, covariates=np.exp(x))
