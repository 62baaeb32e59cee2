"""`regression_test`: cluster mass and TFCE."""

import itertools

import midrank as mr
import numpy as np
import pytest
import regression_oracle as oracle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

BUMP = np.random.RandomState(5).normal(size=(9, 14)) + 1.1 * (np.arange(14) // 4 == 1)
QUICK = {"n_resamples": 50, "rng": 0}


def smooth(*shape):
    y = np.random.default_rng(0).normal(size=shape)
    return y + np.roll(y, 1, -1)


def test_a_bump_on_a_line():
    assert mr.regression_test(BUMP, adjust="cluster_mass", threshold=2).adjusted_pvalue.min() == 2 / 512
    result = mr.regression_test(BUMP, adjust="tfce")
    assert result.adjusted_pvalue.min() == 8 / 512
    assert_allclose(result.enhanced[[0, 4, 7, 12]], [-0.005374764, 6.0779745, 40.147479, -1.6104146], 1e-5)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("scores", ["identity", "rank"])
@pytest.mark.parametrize("adjust", ["cluster_mass", "tfce"])
def test_against_enumeration(adjust, scores, alternative):
    y, ones, adjacency = smooth(5, 3, 6) + np.linspace(-1.5, 1.5, 6), np.ones((5, 1)), oracle.grid((3, 6))
    threshold = 1.2 if adjust == "cluster_mass" else None
    result = mr.regression_test(y, scores=scores, adjust=adjust, threshold=threshold, alternative=alternative)
    y = (y if scores == "identity" else np.sign(y) * stats.rankdata(np.abs(y), axis=0)).reshape(5, -1)
    maps = [oracle.statistic(y, x, ones[:, :0]).round(11) for x in oracle.all_flips(ones, np.arange(5))]
    enhanced = [
        oracle.masses(t, adjacency, threshold) if threshold else oracle.tfce(t, adjacency) for t in maps
    ]
    evidence = oracle.evidence(np.array(enhanced), alternative)
    largest = evidence.max(1).clip(0)
    assert_allclose(np.sort(result.null_max[0]), np.sort(largest), atol=1e-9)
    assert_array_equal(result.adjusted_pvalue.ravel(), oracle.reaches(largest[:, None], evidence[0]).mean(0))
    assert_array_equal(result.pvalue.ravel(), mr.regression_test(y, alternative=alternative).pvalue)
    if threshold:
        assert_allclose(np.r_[0, result.masses][result.regions].ravel(), enhanced[0] * (evidence[0] > 0))
        assert np.all(np.diff(np.abs(result.masses)) <= 0)
    else:
        assert_allclose(result.enhanced.ravel(), enhanced[0], atol=1e-12)


@pytest.mark.parametrize("kind", ["smooth", "tied", "offset", "groups"])
@pytest.mark.parametrize(
    ("adjust", "threshold"), [("cluster_mass", None), ("cluster_mass", 0), ("tfce", None)]
)
def test_a_resample_has_the_largest_value_of_its_whole_map(kind, adjust, threshold):
    """Resamples work out only the parts that can hold it, and an observed map all."""
    y, options = smooth(5, 14, 15, 17), {"adjust": adjust, "threshold": threshold}
    y = {"tied": np.sign(y) * np.arange(1, 6).reshape(5, 1, 1, 1), "offset": y + 3}.get(kind, y)
    y[0, 3:5] = np.nan
    if kind == "groups":
        labels = np.array(list("aabbc"))
        options["errors"] = "exchangeable"
        result = mr.regression_test(y, labels, **options)
        maps = [(y, list(each)) for each in set(itertools.permutations(labels))]
    else:
        result = mr.regression_test(y, **options)
        maps = [(y * np.reshape(signs, (5, 1, 1, 1)),) for signs in itertools.product([1, -1], repeat=5)]
    alone = [mr.regression_test(*each, n_resamples=1, **options) for each in maps]
    largest = [
        np.nanmax(np.abs(each.enhanced if adjust == "tfce" else each.masses), initial=0) for each in alone
    ]
    assert_allclose(np.sort(result.null_max[0]), np.sort(largest), 1e-9)


@pytest.mark.parametrize("shape", [(60,), (9, 8), (5, 4, 4), (3, 3, 3, 3)])
def test_faces_of_any_grid_with_holes(shape):
    y = smooth(12, *shape)
    y.reshape(12, -1)[0, ::11] = np.nan
    result = mr.regression_test(y, adjust="tfce", **QUICK)
    t = result.statistic.ravel()
    assert_allclose(result.enhanced.ravel(), oracle.tfce(t, oracle.grid(shape)) + 0 * t, atol=1e-12)
    result = mr.regression_test(y, adjust="cluster_mass", threshold=0.5, **QUICK)
    assert_allclose(
        np.r_[0, result.masses][result.regions].ravel(), oracle.masses(t, oracle.grid(shape), 0.5)
    )
    assert_array_equal(np.isnan(result.adjusted_pvalue.ravel()), np.isnan(t))


def test_every_form_of_adjacency():
    y, links = smooth(12, 4, 15), np.triu(np.random.default_rng(1).random((15, 15)) < 0.3)
    links[0] = True
    whole = sparse.kronsum(sparse.csr_array(1.0 * (links | links.T)), 1.0 * oracle.grid((4,)), "csr")
    expected = mr.regression_test(y, adjust="tfce", adjacency=whole, **QUICK)
    assert_allclose(expected.enhanced.ravel(), oracle.tfce(expected.statistic.ravel(), whole), atol=1e-12)
    with_stored_zeros = sparse.coo_matrix((links.ravel(), np.indices((15, 15)).reshape(2, -1)))
    for adjacency in [(None, links), [None, with_stored_zeros], sparse.tril(whole), whole.toarray()]:
        assert mr.regression_test(y, adjust="tfce", adjacency=adjacency, **QUICK) == expected


@pytest.mark.parametrize("adjacency", [sparse.eye(15), (None,), (sparse.eye(15), None), np.ones(60)])
def test_an_adjacency_of_the_wrong_size_is_refused(adjacency):
    with pytest.raises(ValueError, match=r"^adjacency(\[0\])? must have a"):
        mr.regression_test(smooth(12, 4, 15), adjust="tfce", adjacency=adjacency)


def test_the_default_threshold_is_the_critical_value():
    y, options = smooth(15, 40), {"adjust": "cluster_mass", **QUICK}
    assert_allclose(mr.regression_test(y, **options).threshold, stats.t.ppf(0.975, 14))
    assert_allclose(mr.regression_test(y, alternative="less", **options).threshold, stats.t.ppf(0.95, 14))
    y[::3, 10:20] += 4
    result = mr.regression_test(y, list("abc" * 5), **options)
    assert_allclose(result.threshold, stats.f.ppf(0.95, 2, 12))
    expected = oracle.masses(result.statistic, oracle.grid((40,)), result.threshold)
    assert_allclose(np.r_[0, result.masses][result.regions], expected)
    assert_array_equal(result.adjusted_pvalue[expected == 0], 1)


@pytest.mark.parametrize("adjust", ["max_t", "cluster_mass", "tfce"])
def test_a_perfect_fit_is_the_strongest_evidence(adjust):
    y, x = smooth(10, 20), np.arange(10) % 2
    y[:, 3] = 0.3 * x
    result = mr.regression_test(y, x, errors="exchangeable", adjust=adjust)
    assert (result.statistic[3], result.pvalue[3], result.adjusted_pvalue[3]) == (np.inf, 2 / 252, 2 / 252)
