"""The best cut, against a loop over the cuts and over permutations."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from scipy import stats

NILE = pd.read_csv(Path(__file__).parents[2] / "examples" / "data" / "nile.csv")
ALTERNATIVES = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


def z_at_cuts(x, scores, min_share=0.1):
    """The cuts, and z above each for each row of scores."""
    n = len(x)
    cuts = np.array(
        [cut for cut in np.unique(x) if max(min_share * n - 1e-9, 1) <= min(sum(x > cut), sum(x <= cut))]
    )
    above, centred = x[:, None] > cuts, scores - scores.mean()
    return cuts, centred @ above / np.sqrt(centred.var() * above.sum(0) * (n - above.sum(0)) / (n - 1))


def logrank_scores(time, events):
    return (
        np.array([sum(events[time <= t] / [sum(time >= u) for u in time[time <= t]]) for t in time]) - events
    )


def test_the_nile_changed_in_1898():
    result = mr.cutpoint_test(NILE.year, NILE.flow)
    assert (result.location, result.z) == (1898, -result.statistic)
    alone = mr.rank_sum_test(NILE.flow[:28], NILE.flow[28:]).pvalue
    assert alone < result.pvalue < 81 * stats.norm.sf(result.statistic)
    dates = pd.to_datetime(NILE.year, format="%Y")
    assert mr.cutpoint_test(dates, NILE.flow).location == pd.Timestamp("1898")


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("seed", range(6))
def test_small_samples_against_all_permutations(seed, alternative):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(3 + 2 * seed, size=(2, 7))
    events, min_share = (rng.random(7) < 0.7) * 1 if seed % 2 else None, 0.1 * (seed % 3)
    scores = stats.rankdata(y) if events is None else logrank_scores(y, events)
    cuts, z = z_at_cuts(x, np.array(list(itertools.permutations(scores))), min_share)
    heights = ALTERNATIVES[alternative](z)
    options = {"events": events, "min_share": min_share, "alternative": alternative}
    result, expected = mr.cutpoint_test(x, y, **options), np.mean(heights.max(1) >= heights[0].max() - 1e-9)
    np.testing.assert_allclose(list(result), [heights[0].max(), expected], 1e-8, 1e-9)
    assert (result.location, result.method) == (cuts[heights[0].round(8).argmax()], "exact")
    drawn = mr.cutpoint_test(x, y, **options, method="monte_carlo", rng=1)
    assert drawn.pvalue == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("shape", [np.positive, np.round, lambda y: np.maximum(y, 1)])
@pytest.mark.parametrize("n", [64, 400])
def test_the_default_against_plain_permutations(n, shape):
    rng = np.random.default_rng(n)
    x = rng.integers(40, size=n)
    y = shape(rng.normal(size=n) + 5 / np.sqrt(n) * (x > 22))
    _, z = z_at_cuts(x, rng.permuted(np.tile(stats.rankdata(y), (20_000, 1)), axis=1))
    result = mr.cutpoint_test(x, y)
    hits = np.sum(np.abs(z).max(1) >= result.statistic - 1e-9)
    assert result.pvalue == pytest.approx(hits / len(z), rel=0.1 + 3 / np.sqrt(hits))


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_limit_law_is_that_of_jointly_normal_sums(alternative):
    x = np.repeat(range(6), [30, 5, 40, 10, 10, 25])
    result = mr.cutpoint_test(x, np.sin(np.arange(120)) - x / 8, method="asymptotic", alternative=alternative)
    odds = np.array([np.mean(x <= cut) / np.mean(x > cut) for cut in range(5)])
    law = stats.multivariate_normal(
        cov=np.sqrt(np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)), seed=1
    )
    top = np.full(5, result.statistic)
    assert result.pvalue == pytest.approx(
        1 - law.cdf(top, lower_limit=None if alternative == "less" else -top), rel=0.02
    )


def test_large_samples_need_no_resampling():
    x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    result = mr.cutpoint_test(x, noise + 0.04 * (x > 0))
    b = result.statistic
    miller_siegmund = stats.norm.pdf(b) * ((b - 1 / b) * np.log(81) + 4 / b)
    assert (result.method, result.pvalue) == ("saddlepoint", pytest.approx(miller_siegmund, rel=0.1))
    # Only the two perfect splits in the middle reach the largest z.
    perfect = mr.cutpoint_test(x, x)
    assert perfect.log_pvalue == pytest.approx(-len(x) * np.log(2), rel=0.01)


def test_a_far_tail_of_a_small_sample():
    assert mr.cutpoint_test(range(30), range(30)).log_pvalue == pytest.approx(
        np.log(2 / 155_117_520), abs=0.4
    )


def test_rows_that_lack_an_event_or_repeat():
    x, time, events, counts = np.random.default_rng(2).integers([20, 9, 2, 3], size=(60, 4)).T
    expected = mr.cutpoint_test(
        *(each[1:].repeat(counts[1:]) for each in (x, time)), events=events[1:].repeat(counts[1:])
    )
    result = mr.cutpoint_test(x, time, events=np.r_[np.nan, events[1:]], counts=np.r_[2, counts[1:]])
    assert result == expected


def test_locations_by_label_are_the_same_on_an_executor():
    x, y, site = np.random.default_rng(3).integers([50, 50, 3], size=(90, 3)).T
    expected = [mr.cutpoint_test(x[site == label], y[site == label]).location for label in range(3)]
    study = mr.Samples(x, y % 2, by=site)
    with ThreadPoolExecutor(2) as executor:
        assert mr.cutpoint_test(x, y, by=site, executor=executor).location.tolist() == expected
        assert mr.smirnov_test(study, executor=executor) == mr.smirnov_test(study)


def test_without_a_cut():
    x = np.r_[np.zeros(19), 1]
    with pytest.raises(ValueError, match=r"^x has no cut that leaves min_share=0.1"):
        mr.cutpoint_test(x, range(20))
    assert mr.cutpoint_test(x, range(20), min_share=0.05).pvalue == pytest.approx(0.1)
    both = mr.cutpoint_test(np.c_[x, range(20)], range(20))
    np.testing.assert_equal(both.location, [np.nan, 9])
    assert np.isnan(both.pvalue).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"^min_share"):
        mr.cutpoint_test(x, x, min_share=10)
