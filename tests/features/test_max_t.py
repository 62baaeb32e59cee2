"""Westfall and Young's step-down adjustment."""

from functools import partial
from itertools import combinations, product

import midrank as mr
import numpy as np
import pytest
from scipy import sparse, stats


def naive_max_t(own, others, alternative):
    """The adjusted p-values over all splits, each standardised anew."""
    ranks = stats.rankdata(np.r_[own, others], axis=0, nan_policy="omit")
    total = (~np.isnan(ranks)).sum(0)
    evidence = []
    for chosen in combinations(range(len(ranks)), len(own)):
        sample = ranks[list(chosen)]
        size = (~np.isnan(sample)).sum(0)
        sd = np.sqrt(size * (total - size) / (total - 1) * np.nanvar(ranks, 0))
        z = (np.nansum(sample, 0) - size * (total + 1) / 2) / np.where(sd > 0, sd, np.inf)
        evidence.append({"two-sided": abs(z), "greater": z, "less": -z}[alternative])
    evidence = np.round(evidence, 10)
    observed = evidence[0]
    steps = np.array([np.mean(evidence[:, observed <= value].max(1) >= value) for value in observed])
    return np.array([steps[observed >= value].max() for value in observed])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    ("sizes", "reference", "features", "missing"),
    [([4, 7], None, 70, 0), ([3, 4, 4], None, 5, 0), ([6, 4, 3], 1, 40, 0), ([5, 6], None, 40, 0.1)],
)
def test_agrees_with_a_naive_version(alternative, sizes, reference, features, missing):
    rng, labels = np.random.default_rng(features), np.repeat(range(len(sizes)), sizes)
    x = rng.normal(size=(len(labels), features)) + np.outer(labels == 0, rng.normal(0, 2, features))
    x[:, ::2], x[:, 1] = x[:, ::2].round(), 0
    x[rng.random(x.shape) < missing] = np.nan
    options = {"alternative": alternative, "reference": reference, "n_resamples": 300_000, "rng": 0}
    result = mr.compare_groups(sparse.csr_array(x), labels, adjust="max_t", **options)
    for group, found in zip(result.groups, result.adjusted_pvalue, strict=True):
        others = labels != group if reference is None else labels == reference
        expected = naive_max_t(x[labels == group], x[others], alternative)
        assert (abs(found - expected) <= 5 * np.sqrt(expected * (1 - expected) / 300_000)).all()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("strata", [None, np.arange(41) // 17])
def test_many_features_go_through_the_products_with_the_same_counts(alternative, strata):
    """One missing value sends them through the other kernel. It lies in a constant feature."""
    rng, labels = np.random.default_rng(0), np.arange(41) % 5 < 2
    x = rng.normal(size=(41, 300)) + np.outer(labels, rng.normal(0, 0.7, 300))
    x[:, ::2], x[:, 0] = x[:, ::2].round(), 0
    options = {
        "strata": strata,
        "alternative": alternative,
        "method": "asymptotic",
        "n_resamples": 999,
        "rng": 0,
    }
    whole = mr.compare_groups(x, labels, adjust="max_t", **options)
    x[0, 0] = np.nan
    np.testing.assert_array_equal(
        whole.adjusted_pvalue, mr.compare_groups(x, labels, adjust="max_t", **options).adjusted_pvalue
    )


def test_holds_its_level_on_correlated_features():
    rng, labels, studies = np.random.default_rng(0), np.arange(24) // 12, 1000
    false_alarms = {"max_t": 0, "holm": 0}
    for _ in range(studies):
        x = 2 * rng.normal(size=(24, 1)) + rng.normal(size=(24, 20))
        x[:12, :3] += 20
        for adjust in false_alarms:
            options = {"method": "asymptotic", "n_resamples": 199, "rng": rng, "workers": 1}
            adjusted = mr.compare_groups(x, labels, adjust=adjust, **options).adjusted_pvalue
            false_alarms[adjust] += (adjusted[0, 3:] <= 0.05).any()
    low, high = stats.binom.interval(0.999, studies, 0.05)
    assert false_alarms["holm"] < low <= false_alarms["max_t"] <= high


@pytest.mark.parametrize(("rows", "copies"), [(3000, 800), (70_000, 30)])
def test_copies_of_a_feature_cost_nothing(rows, copies):
    """These sizes take several waves of features, in wide tiles and in narrow ones."""
    rng, labels = np.random.default_rng(1), np.arange(rows) < 50
    x = sparse.csc_array(rng.poisson(0.1, (rows, 3)))
    options = {"adjust": "max_t", "method": "asymptotic", "n_resamples": 999, "rng": 2}
    once = mr.compare_groups(x, labels, **options).adjusted_pvalue
    repeated = mr.compare_groups(sparse.hstack([x] * copies), labels, **options).adjusted_pvalue
    np.testing.assert_array_equal(repeated, np.tile(once, copies))


def test_a_nan_feature_does_not_spoil_the_others():
    x, labels = np.random.default_rng(2).normal(size=(20, 5)), np.arange(20) % 3
    x[0, 0] = np.nan
    options = {"adjust": "max_t", "nan_policy": "propagate", "rng": 0}
    found = mr.compare_groups(x, labels, **options).adjusted_pvalue
    assert np.isnan(found[:, 0]).all()
    np.testing.assert_array_equal(
        found[:, 1:], mr.compare_groups(x[:, 1:], labels, **options).adjusted_pvalue
    )


@pytest.mark.parametrize(("offset", "dtype"), [(1e9, float), (1e12, float), (0, np.float32)])
def test_sums_of_decimals_tie_as_on_paper(offset, dtype):
    whole, groups = np.random.default_rng(1).integers(6, size=(12, 1)), [0] * 5 + [1] * 7
    options = {"scores": "identity", "adjust": "max_t", "alternative": "greater", "rng": 1}
    expected = mr.compare_groups(whole, groups, **options)
    result = mr.compare_groups((offset + whole / 10).astype(dtype), groups, **options)
    assert result.adjusted_pvalue.tolist() == expected.adjusted_pvalue.tolist()
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-12)


def test_a_constant_feature_with_missing_values_gives_one():
    result = mr.compare_groups([[np.nan], [2], [2]], [0, 1, 0], adjust="max_t")
    assert result.adjusted_pvalue.tolist() == [[1], [1]]


@pytest.mark.parametrize("options", [{}, {"reference": 0, "alternative": "less"}, {"scores": "savage"}])
@pytest.mark.parametrize("missing", [0, 0.002])
def test_skipping_the_zeros_changes_no_count(options, missing):
    rng, labels = np.random.default_rng(4), np.arange(200) % 5 % 3
    x = rng.integers(-1, 4, (200, 600)) * (rng.random((200, 600)) < 0.02 + 0.5 * np.eye(3, 600)[labels])
    x = np.where(rng.random(x.shape) < missing, np.nan, x)
    x[:, 7] = rng.normal(size=200)
    options = options | {"method": "asymptotic", "adjust": "max_t", "n_resamples": 300, "rng": 0}
    assert mr.compare_groups(sparse.csr_array(x), labels, **options) == mr.compare_groups(
        x, labels, **options
    )


def stratified_z(x, is_first, strata, scores):
    """Each feature's z, with missing values left out."""
    deviation = variance = 0.0
    for stratum in np.unique(strata):
        values, first = x[strata == stratum], is_first[strata == stratum]
        total, size = (~np.isnan(values)).sum(0), (~np.isnan(values[first])).sum(0)
        if scores == "rank":
            values = stats.rankdata(values, axis=0, nan_policy="omit") / (total + 1)
        centred = values - np.nanmean(values, 0)
        deviation += np.nansum(centred[first], 0)
        variance += size * (total - size) / np.maximum(total * (total - 1), 1) * np.nansum(centred**2, 0)
    return deviation / np.sqrt(np.where(variance > 1e-12, variance, np.inf))


@pytest.mark.parametrize(("scores", "alternative"), [("rank", "two-sided"), ("identity", "less")])
@pytest.mark.parametrize(("share", "missing"), [(1, 0), (1, 0.08), (0.15, 0), (0.15, 0.05)])
def test_strata_agree_with_all_their_splits(scores, alternative, share, missing):
    strata = np.array([0, 1, 0, 0, 1, 1, 0, 0, 1, 1, 1, 2, 2, 3, 3])
    labels = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 1, 0, 0])
    rng = np.random.default_rng(5)
    x = (rng.integers(1, 6, (15, 12)) + 3.0 * np.outer(labels, np.arange(12) < 4)) * (
        rng.random((15, 12)) < share
    )
    x[2:11][rng.random((9, 12)) < missing] = np.nan
    turn = abs if alternative == "two-sided" else np.negative
    choices = [
        combinations(np.flatnonzero(strata == each), sum(labels[strata == each] == 0)) for each in range(4)
    ]
    splits = [np.isin(range(15), np.concatenate(chosen)) for chosen in product(*choices)]
    evidence = np.round([turn(stratified_z(x, split, strata, scores)) for split in splits], 10)
    observed = np.round(turn(stratified_z(x, labels == 0, strata, scores)), 10)
    steps = np.array([np.mean(evidence[:, observed <= value].max(1) >= value) for value in observed])
    expected = np.array([steps[observed >= value].max() for value in observed])
    options = {"scores": scores, "alternative": alternative, "n_resamples": 100_000, "rng": 0}
    result = mr.compare_groups(sparse.csr_array(x), labels, strata=strata, adjust="max_t", **options)
    assert (
        abs(result.adjusted_pvalue[0] - expected) <= 5 * np.sqrt(expected * (1 - expected) / 100_000)
    ).all()


def with_one_marker(copies=1):
    """Independent features without ties, of which the first tells the groups apart."""
    x, labels = np.random.default_rng(6).normal(size=(40, 50)), np.arange(40) // 20
    x[:20, 0] += 3
    return np.tile(x, copies), labels


def test_far_values_of_independent_features_are_the_sum_of_their_tails():
    result = mr.compare_groups(*with_one_marker(), adjust="max_t", rng=0)
    assert result.pvalue[0, 0] < 1e-9
    assert np.log(result.adjusted_pvalue[0, 0]) == pytest.approx(np.log(50 * result.pvalue[0, 0]), abs=0.15)
    assert (result.log_adjusted_pvalue_error < 0.08).all()
    assert "log_adjusted_pvalue_error" in result.to_frame()


def test_far_values_of_correlated_features_are_bounds():
    call = partial(mr.compare_groups, *with_one_marker(copies=8), adjust="max_t", rng=0)
    with pytest.warns(mr.BoundWarning, match="16 of 800 p-values are only upper bounds") as caught:
        result = call()
    assert len(caught) == 1
    assert (result.method[0] == "bound").tolist() == (np.arange(400) % 50 == 0).tolist()
    assert np.isnan(result.log_adjusted_pvalue_error[0, 0])
    assert 50 * result.pvalue[0, 0] <= result.adjusted_pvalue[0, 0] <= 401 * result.pvalue[0, 0]
    with pytest.raises(mr.TooLargeError, match="tolerance"):
        call(tolerance=0.1)


def test_a_tolerance_draws_until_it_is_met():
    x, labels = np.random.default_rng(7).normal(size=(12, 3)), np.arange(12) // 6
    x[:6, 0] += 5
    x = np.tile(x, 2)
    result = mr.compare_groups(x, labels, adjust="max_t", tolerance=0.02, rng=0)
    assert result.n_resamples > 10**6
    assert (1.96 * result.log_adjusted_pvalue_error <= 0.02).all()
    assert result.adjusted_pvalue[0] == pytest.approx(naive_max_t(x[:6], x[6:], "two-sided"), rel=0.03)


def exact_tail(column, size, z):
    """P(|Z| >= z) for the rank sum of `size` of these values, by counting subsets."""
    doubled = (2 * stats.rankdata(column)).astype(int)
    counts = np.zeros((size + 1, doubled.sum() + 1))
    counts[0, 0] = 1
    for score in doubled:
        counts[1:, score:] += counts[:-1, :-score]
    chances, distances = counts[size] / counts[size].sum(), np.arange(counts.shape[1]) - size * doubled.mean()
    return (abs(distances) >= (z[:, None] - 1e-9) * np.sqrt(chances @ distances**2)) @ chances


@pytest.mark.parametrize("step", [0.1, 0.7])
def test_far_values_of_many_tied_features_are_the_sum_of_their_tails(step):
    x, labels = np.random.default_rng(8).normal(size=(40, 150)), np.arange(40) // 20
    x[:20, :4] += [1.8, 2.1, 2.4, 2.7]
    x = np.round(x / step)
    result = mr.compare_groups(x, labels, reference=1, adjust="max_t", rng=0)
    z = abs(result.z[0])
    expected = sum(exact_tail(column, 20, z[:4]) * (own <= z[:4]) for column, own in zip(x.T, z, strict=True))
    misses = abs(np.log(result.adjusted_pvalue[0, :4] / expected))
    assert (misses <= 0.1 * np.maximum(1, -np.log(expected) / 10)).all()
    assert "bound" not in result.method
