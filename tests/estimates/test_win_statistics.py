"""Win statistics against every pair listed."""

import pickle

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_equal
from optional import pl
from pair_counts import data_set, is_ahead, sandwich
from scipy import stats


def listed(values, events, margins, is_x):
    """For each endpoint and pair: 1 where x wins there, and -1 where it loses."""
    results, is_open = [], True
    for column, seen, margin in zip(values.T, events.T, margins, strict=True):
        ahead = is_ahead(column, seen, margin)
        results.append(is_open * (1 * ahead - ahead.T)[is_x][:, ~is_x])
        is_open = is_open & (results[-1] == 0)
    return np.array(results)


def drawn(seed, size):
    rng = np.random.default_rng(seed)
    count = 1 + seed % 4
    values = rng.integers(rng.choice([3, 30, 10**4], count), size=(size, count)) * 1.0
    values[:, 1:][rng.random((size, count - 1)) < 0.1] = nan
    events = rng.random((size, count)) < rng.choice([0.3, 0.9, 1], count)
    return values, events, rng.choice([0, 0, 1], count), rng.random(size) < 0.4, rng


def test_the_colon_trial():
    study = mr.Samples(
        ["death", "recurrence"],
        "arm",
        events=["died", "recurred"],
        order=["Lev+5FU", "Obs"],
        data=data_set("colon"),
    )
    result = mr.win_statistics(study)
    assert (result.wins, result.losses, result.ties) == (43718, 29772, 22270)
    assert_allclose(tuple(result.win_ratio)[:3], [1.46842670966, 1.169172399842, 1.844276346186], 1e-10)
    assert result.to_frame().statistic.tolist() == ["win_ratio", "win_odds", "net_benefit"]
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("seed", range(16))
def test_against_every_pair(seed):
    values, events, margins, is_x, _ = drawn(seed, 1500 if seed % 3 == 0 else 70)
    found = mr.win_statistics(mr.Samples(values, ~is_x, events=events), margins=margins)
    results = listed(values, events, margins, is_x)
    assert_equal(found.by_endpoint.wins, (results > 0).sum((1, 2)))
    assert_equal(found.by_endpoint.losses, (results < 0).sum((1, 2)))
    assert_equal(found.by_endpoint.ties, (results.cumsum(0) == 0).sum((1, 2)))
    net = results.sum(0)
    won, lost = net > 0, net < 0
    for effect, value, kernel, scale in [
        (found.net_benefit, net.mean(), net, np.array),
        (found.win_ratio, won.sum() / lost.sum(), won / won.mean() - lost / lost.mean(), np.log),
        (found.win_odds, (1 + net).sum() / (1 - net).sum(), net * 2 / (1 - net.mean() ** 2), np.log),
    ]:
        error = np.hypot(stats.sem(kernel.mean(0)), stats.sem(kernel.mean(1)))
        assert_allclose([effect.estimate, effect.standard_error], [value, error], 1e-10)
        if effect is found.net_benefit and abs(value) + 4 * error > 1:
            continue
        assert_allclose(
            scale([effect.low, effect.high]), stats.norm.interval(0.95, scale(value), error), 1e-9
        )
        assert effect.pvalue == pytest.approx(2 * stats.norm.sf(abs(scale(value)) / error), 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_counts_are_repeated_rows_at_any_size(seed):
    values, events, margins, is_x, rng = drawn(seed, 300)
    counts, strata = rng.integers([[150 if seed > 1 else 3], [2]], size=(2, 300))
    rows = np.arange(300).repeat(counts)
    counted = mr.win_statistics(
        mr.Samples(values, is_x, events=events, strata=strata, counts=counts), margins=margins
    )
    study = mr.Samples(values[rows], is_x[rows], events=events[rows], strata=strata[rows])
    repeated = mr.win_statistics(study, margins=margins)
    assert_equal(counted.by_endpoint, repeated.by_endpoint)
    pd.testing.assert_frame_equal(counted.to_frame(), repeated.to_frame(), rtol=1e-9)


def test_weights_and_clusters():
    values, _, margins, is_x, rng = drawn(2, 200)
    weights, units = rng.lognormal(size=200), np.arange(200) // 4
    found = mr.win_statistics(mr.Samples(values, ~is_x, weights=weights, clusters=units), margins=margins)
    net = listed(values, np.ones_like(values), margins, is_x).sum(0)
    masses = np.outer(*(each / each.sum() for each in (weights[is_x], weights[~is_x])))
    excess = masses * (net - np.sum(masses * net))
    variance = sandwich(np.r_[excess.sum(1), excess.sum(0)], np.r_[units[is_x], units[~is_x]])
    assert_allclose(
        [found.net_benefit.estimate, found.net_benefit.standard_error**2], [np.sum(masses * net), variance]
    )
    assert found.wins == pytest.approx(masses[net > 0].sum() * net.size)


@pytest.mark.parametrize("role", ["strata", "clusters", "weights", "by"])
def test_one_plain_endpoint_is_superiority(role):
    values, groups, labels = np.random.default_rng(1).integers([[0], [0], [1]], [[9], [2], [6]], (3, 120))
    study = mr.Samples(values, groups, **{role: labels})
    benefit, share = mr.win_statistics(study).net_benefit, mr.superiority(study)
    assert_allclose(
        [benefit.estimate, benefit.standard_error], [2 * share.estimate - 1, 2 * share.standard_error]
    )


def test_matched_pairs_vary_as_pairs():
    values = np.random.default_rng(2).integers(5, size=(40, 2))
    found = mr.win_statistics(mr.Samples(values.ravel(), [0, 1] * 40, strata=np.arange(80) // 2)).net_benefit
    signs = np.sign(values[:, 0] - values[:, 1])
    assert_allclose([found.estimate, found.standard_error], [signs.mean(), stats.sem(signs)])


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_margins_hold_as_on_paper_beside_endpoints_of_any_kind(dtype):
    frame = pd.DataFrame(
        {
            "stay": pd.to_timedelta([1, 1, 1], "D"),
            "grade": pd.Categorical(["good", "good", "good"], ["poor", "good"], ordered=True),
            "score": np.array([37.2, 37.3, 36.9], dtype),
            "arm": list("aab"),
        }
    )
    for names in ["score"], ["stay", "grade", "score"]:
        result = mr.win_statistics(mr.Samples(names, "arm", data=frame), margins={"score": 0.3})
        assert (result.wins, result.losses, result.ties) == (1, 0, 1)
    with pytest.raises(TypeError, match="a margin needs plain numbers"):
        mr.win_statistics(mr.Samples(names, "arm", data=frame), margins=0.3)


def test_without_losses_the_ratio_is_infinite_and_has_a_lower_limit():
    result = mr.win_statistics(mr.Samples(-np.arange(30), np.arange(30) >= 10))
    least = stats.binomtest(10, 10).proportion_ci(method="wilson").low
    for effect in result.win_ratio, result.win_odds:
        assert_allclose(tuple(effect)[:3], [inf, least / (1 - least), inf])
        assert effect.pvalue == pytest.approx(2 * stats.norm.sf(np.sqrt(10)), 1e-5)
    assert_allclose(tuple(result.net_benefit)[:3], [1, 2 * least - 1, 1])
    few = mr.win_statistics(mr.Samples(np.arange(510) < 505, np.arange(510) >= 10))
    assert few.win_ratio.low < 1 < few.win_ratio.estimate
    assert few.net_benefit.low < 0 < few.net_benefit.estimate


def test_when_every_pair_ties():
    result = mr.win_statistics(mr.Samples(np.arange(40), np.arange(40) % 2, events=np.zeros(40)))
    most = stats.binomtest(0, 20).proportion_ci(method="wilson").high
    assert_equal(tuple(result.win_ratio)[:3], (nan, 0, inf))
    assert_allclose(tuple(result.net_benefit)[:3], [0, -most, most])
    assert (result.ties, result.win_odds.estimate, result.win_odds.pvalue) == (400, 1, 1)


def test_a_bound_is_a_limit_of_a_lower_level():
    study = mr.Samples(np.random.default_rng(3).normal(size=(60, 2)), np.arange(60) % 2)
    bounds, limits = (
        mr.win_statistics(study, alternative="greater").to_frame(),
        mr.win_statistics(study, confidence=0.9).to_frame(),
    )
    assert_allclose(bounds.low, limits.low)
    assert bounds.high.tolist() == [inf, inf, 1]


def test_a_lazy_frame_with_by():
    colon = data_set("colon").assign(half=lambda frame: frame.index % 2)
    roles = {"events": ["died", None], "order": ["Lev", "Obs"], "by": "half"}
    eager, lazy = (
        mr.win_statistics(mr.Samples(["death", "recurrence"], "arm", data=each, **roles))
        for each in (colon, pl.from_pandas(colon).lazy())
    )
    pd.testing.assert_frame_equal(eager.to_frame(), lazy.to_frame(), rtol=1e-9)
    alone = mr.win_statistics(
        mr.Samples(["death", "recurrence"], "arm", data=colon[1::2], **roles | {"by": None})
    )
    assert_equal(eager.by_endpoint[1], alone.by_endpoint)
    assert eager.to_frame().estimate[3:].tolist() == alone.to_frame().estimate.tolist()
    assert "half: 0, 1" in str(eager)


@pytest.mark.parametrize(
    ("roles", "options", "name"),
    [
        ({}, {"margins": -1}, "margins"),
        ({}, {"margins": [0, 1, 2]}, "margins"),
        ({}, {"margins": [0, nan]}, "margins"),
        ({}, {"margins": {"third": 1}}, "margins"),
        ({"events": [1, 0, 1, 1]}, {}, "events"),
        ({"events": [[1, 0, 1, 1]]}, {}, "events"),
        ({"covariates": [1, 2, 3, 4]}, {}, "covariates"),
    ],
)
def test_errors_name_their_argument(roles, options, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        mr.win_statistics(mr.Samples(np.arange(8).reshape(4, 2), list("aabb"), **roles), **options)
