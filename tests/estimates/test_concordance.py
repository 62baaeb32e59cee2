"""Concordance, against R's pROC and survival packages and against every pair listed."""

import midrank as mr
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_equal
from optional import pl
from pair_counts import data_set, is_ahead, sandwich
from scipy import stats


def listed(outcome, predictors, events, weights, strata):
    """The estimates, and each row's weight times its influence."""
    is_later = is_ahead(outcome, events) & (strata[:, None] == strata)
    masses = is_later * weights[:, None] * weights
    scores = 0.5 + 0.5 * np.sign(predictors.T[:, :, None] - predictors.T[:, None])
    estimates = (masses * scores).sum((1, 2)) / masses.sum()
    excess = masses * (scores - estimates[:, None, None]) / masses.sum()
    return estimates, (excess.sum(1) + excess.sum(2)).T


def drawn(seed, size=90):
    rng = np.random.default_rng(seed)
    outcome = rng.integers(rng.choice([3, 20, 10**6]), size=size) * 1.0
    predictors = rng.integers([2, 150, 10**6], size=(size, 3)) + (outcome > outcome.mean())[:, None] * 1.0
    return outcome, predictors, rng.random(size) < rng.choice([0.3, 0.8, 1]), rng


def test_areas_and_delongs_test_are_those_of_proc():
    patients = data_set("haemorrhage")
    areas = mr.concordance(patients.poor, patients[["s100b", "wfns"]])
    assert_allclose(areas.estimate, [0.7313685636856, 0.8236788617886], 1e-11)
    assert_allclose(areas.standard_error, [0.05165929206999, 0.03833946672586], 1e-11)
    assert_allclose(np.diag(areas.covariance), areas.standard_error**2, 1e-12)
    assert areas.difference("s100b", "wfns").pvalue == pytest.approx(0.02717578222919, 1e-10)
    assert areas.difference(0, -1) == areas.difference("s100b", "wfns")


def test_harrells_c_is_that_of_survival():
    fit = mr.concordance("time", ["karno", "age"], events="status", data=data_set("lung_veterans"))
    assert_allclose(fit.estimate, [0.7092798727851, 0.4848932303498], 1e-11)
    assert_allclose(fit.standard_error, [0.02255871719173, 0.02935456693692], 1e-11)
    gain = fit.difference("karno", "age")
    assert gain.standard_error == pytest.approx(0.03649636939487, 1e-10)
    assert_allclose([gain.low, gain.high], stats.norm.interval(0.95, gain.estimate, gain.standard_error))


@pytest.mark.parametrize("seed", range(24))
def test_against_every_pair(seed):
    outcome, predictors, events, rng = drawn(seed, [12, 90, 400][seed % 3])
    ones, strata = np.ones(len(outcome)), rng.integers(1 + seed % 4, size=len(outcome))
    found = mr.concordance(outcome, predictors, events=events, strata=strata if seed % 4 else None)
    estimates, influences = listed(outcome, predictors, events, ones, strata)
    assert_allclose(found.estimate, estimates, 1e-13)
    assert_allclose(found.covariance, influences.T @ influences, 1e-10, 1e-18)

    weights, units = rng.lognormal(size=len(outcome)), np.arange(len(outcome)) // (1 + seed % 2)
    found = mr.concordance(outcome, predictors, events=events, weights=weights, clusters=units)
    estimates, influences = listed(outcome, predictors, events, weights, ones)
    assert_allclose(found.estimate, estimates, 1e-12)
    assert_allclose(found.covariance, sandwich(influences, units), 1e-9, 1e-18)


def test_a_long_sample_agrees_with_kendalls_tau():
    rng = np.random.default_rng(1)
    outcome = rng.normal(size=50_000)
    predictor = outcome + rng.normal(size=50_000)
    assert mr.concordance(outcome, predictor).estimate == pytest.approx(
        0.5 + 0.5 * stats.kendalltau(outcome, predictor).statistic, 1e-12
    )


@pytest.mark.parametrize("role", [None, "strata", "clusters", "weights", "counts"])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_binary_outcome_is_superiority(role, alternative):
    _, predictors, _, rng = drawn(2)
    is_case, roles = (
        predictors[:, 1] + 30 * rng.normal(size=90) > 100,
        {role: rng.integers(1, 9, 90)} if role else {},
    )
    found = mr.concordance(is_case, predictors, alternative=alternative, **roles)
    expected = mr.superiority(
        mr.Samples(predictors, is_case, order=[True, False], **roles), alternative=alternative
    )
    for name in "estimate", "low", "high", "standard_error", "pvalue":
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-10)
    if role != "strata":
        assert_allclose(np.diag(found.covariance), expected.standard_error**2, 1e-10)


def test_counts_are_repeated_rows_and_by_is_a_loop():
    outcome, predictors, events, rng = drawn(3)
    counts, by, clusters = rng.integers([[4], [2], [20]], size=(3, 90))
    for roles in {"events": events}, {"events": events, "clusters": clusters, "strata": clusters % 2}:
        whole = mr.concordance(outcome, predictors, counts=counts, by=by, **roles)
        for label in 0, 1:
            rows = np.arange(90).repeat(counts * (by == label))
            part = mr.concordance(outcome[rows], predictors[rows], **{k: v[rows] for k, v in roles.items()})
            assert_allclose(np.array(tuple(whole))[:, label], tuple(part), 1e-10)
            assert_allclose(
                np.array(tuple(whole.difference(2, 1)))[:, label], tuple(part.difference(2, 1)), 1e-10
            )
            assert_equal(whole.n[0][label], len(rows))


def test_columns_are_compared_on_the_same_rows():
    outcome, predictors, events, _ = drawn(4)
    holed, events = np.c_[nan * outcome, predictors], 1.0 * events
    outcome[0] = holed[1, 1] = holed[2, 3] = events[3] = nan
    found, expected = (
        mr.concordance(outcome, holed, events=events),
        mr.concordance(outcome[4:], predictors[4:], events=events[4:]),
    )
    assert_allclose(found.covariance[1:, 1:], expected.covariance, 1e-12)
    assert_equal((found.estimate, found.n[0]), ([nan, *expected.estimate], [0, 86, 86, 86]))
    assert np.isnan(tuple(found.difference(0, 1))).all()
    assert mr.concordance(outcome, holed[:, 1:, None], events=events).n[0].ravel().tolist() == [87, 88, 87]


def test_times_that_differ_by_rounding_tie():
    assert mr.concordance([0.1 + 0.2, 0.3, 0.5], [1, 2, 3], events=[1, 0, 1]).estimate == 1
    assert mr.concordance([0.3, 0.1 + 0.2, 0.5], [2, 1, 3], events=[1, 1, 0]).estimate == 1


@pytest.mark.parametrize(
    ("outcome", "roles"),
    [
        ([1, 1, 1], {}),
        ([1, 2, 3], {"events": [0, 0, 1]}),
        ([0, 1, 1], {"strata": [1, 2, 2]}),
        ([1, 2, 3], {"strata": [1, 2, 3]}),
    ],
)
def test_without_a_comparable_pair_anything_is_possible(outcome, roles):
    assert_equal(tuple(mr.concordance(outcome, [1, 2, 3], **roles)), (nan, 0, 1, 0.95))


def test_perfect_predictors_leave_room_for_doubt():
    rows = np.arange(20.0)
    for weights in None, 0.1 + rows / 7:
        found = mr.concordance(rows, np.c_[rows, rows**2], weights=weights)
        assert found.estimate.tolist() == found.high.tolist() == [1, 1]
        assert 0.6 < found.low[0] < 0.75
        same = found.difference(0, 1)
        assert (same.estimate, same.low, same.pvalue) == (0, found.low[0] - 1, 1)


def test_named_dimensions_and_lazy_frames():
    outcome, predictors, events, _ = drawn(5)
    expected = mr.concordance(outcome, predictors, events=events)
    markers = xr.DataArray(predictors.T, {"marker": list("abc")}, ["marker", "row"]).chunk(marker=1)
    found = mr.concordance(xr.DataArray(outcome, dims="row"), markers, events=events.tolist(), axis="row")
    assert found.estimate.sel(marker="b") == expected.estimate[1]
    assert tuple(found.difference("c", "a")) == tuple(expected.difference(2, 0))
    frame = pd.DataFrame(np.c_[outcome, predictors, events], columns=list("tabce"))
    found = mr.concordance("t", list("abc"), events="e", data=pl.from_pandas(frame).lazy())
    assert_allclose(tuple(found.difference("c", "a")), tuple(expected.difference(2, 0)), 1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mr.concordance([1, 2], [1, 2], events=[1, 2]), "events must hold true or 1"),
        (lambda: mr.concordance([1, 2], [1, 2, 3]), "outcome and predictor are paired"),
        (lambda: mr.concordance([1, 2], [1, nan], nan_policy="raise"), "predictor has missing"),
        (lambda: mr.concordance([1, 2], [1, 2]).difference(0, 1), "predictor must be a matrix"),
        (lambda: mr.concordance([1, 2], np.eye(2)).difference(0, 2), "b must be a column's label"),
        (lambda: mr.concordance([1, 2], np.eye(2)).difference(1, -1), "a and b must differ"),
    ],
)
def test_errors_name_their_argument(call, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        call()
