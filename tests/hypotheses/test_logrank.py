"""The log-rank tests that permute scores, and what all log-rank tests share."""

from fractions import Fraction
from functools import partial

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from functions import assert_same
from oracles import DATA, TAILS, assert_all_methods_agree, convolved, law_over_deals, pvalue_of
from scipy import stats

WEIGHTINGS = ["logrank", "gehan", "peto"]
TURNED = {"greater": "less", "less": "greater"}


def drawn(sizes, values, seed=0):
    rng = np.random.default_rng([values, seed, *sizes])
    return [rng.integers(values, size=size) for size in sizes], [rng.random(size) < 0.7 for size in sizes]


def scores(times, events, weighting):
    """Each sample's, from the definition."""
    subjects = list(zip(np.concatenate(times).tolist(), np.concatenate(events).tolist(), strict=True))
    score, surviving, expected = {}, Fraction(1), 0
    for time in sorted({time for time, _ in subjects}):
        at_risk, seen = sum(other >= time for other, _ in subjects), subjects.count((time, True))
        weight = {"logrank": 1, "gehan": at_risk, "peto": surviving}[weighting]
        surviving *= 1 - Fraction(seen, at_risk)
        expected += weight * Fraction(seen, at_risk)
        score[time, True], score[time, False] = weight - expected, -expected
    return [[score[subject] for subject in zip(*own, strict=True)] for own in zip(times, events, strict=True)]


def turned(tail):
    return {name: TURNED.get(value, value) for name, value in tail.items()}


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize(
    "design", [((5, 7), 4), ((8, 4), 100), ((2, 25), 12), ((3, 3, 4), 5), ((2, 2, 2, 3), 50)]
)
def test_it_agrees_with_enumeration(weighting, design):
    times, events = drawn(*design)
    test, own = (
        partial(mr.logrank_test, *times, events=events, weighting=weighting, variance="permutation"),
        scores(times, events, weighting),
    )
    if len(times) > 2:
        law, observed = law_over_deals(lambda *each: sum(sum(one) ** 2 / len(one) for one in each), own)
        assert test().statistic == pytest.approx(
            observed * (sum(design[0]) - 1) / sum(a * a for one in own for a in one)
        )
        return assert_all_methods_agree(test, pvalue_of(law, observed, "greater"))
    law, observed = law_over_deals(lambda x, y: sum(x), own)
    assert test().statistic == pytest.approx(observed)
    for tail in TAILS:
        assert_all_methods_agree(partial(test, **tail), pvalue_of(law, observed, **turned(tail)))
    return None


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_strata_and_counts(weighting):
    strata = [drawn(sizes, 4) for sizes in [(3, 4), (4, 2), (2, 2)]]
    laws, sums = zip(
        *(law_over_deals(lambda x, y: sum(x), scores(*own, weighting)) for own in strata), strict=True
    )
    frame = pd.concat(
        pd.DataFrame({"time": times[arm], "seen": events[arm], "arm": arm, "site": site})
        for site, (times, events) in enumerate(strata)
        for arm in (0, 1)
    )
    counted = frame.value_counts().reset_index()
    assert len(counted) < len(frame)
    for data, counts in (frame, None), (counted, "count"):
        study = mr.Samples("time", "arm", strata="site", events="seen", counts=counts, data=data)
        for tail in TAILS:
            exact = pvalue_of(convolved(laws), sum(sums), **turned(tail))
            test = partial(mr.logrank_test, study, weighting=weighting, variance="permutation", **tail)
            assert_all_methods_agree(test, exact)


def test_a_trend_of_permuted_scores():
    (times, events), doses = drawn((3, 3, 4), 6), [0, 1, 3]
    law, observed = law_over_deals(
        lambda *each: sum(dose * sum(own) for dose, own in zip(doses, each, strict=True)),
        scores(times, events, "logrank"),
    )
    test = partial(mr.logrank_test, *times, events=events, doses=doses, variance="permutation")
    assert test().statistic == pytest.approx(observed)
    assert_all_methods_agree(partial(test, alternative="less"), pvalue_of(law, observed, "greater"))


@pytest.mark.parametrize("values", [8, 10**6])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_hypergeometric_variance_is_scipys(values, alternative):
    times, events = drawn((60, 200), values)
    samples = [stats.CensoredData.right_censored(own, ~seen) for own, seen in zip(times, events, strict=True)]
    theirs = stats.logrank(*samples, alternative=TURNED.get(alternative, alternative))
    result = mr.logrank_test(*times, events=events, method="asymptotic", alternative=alternative)
    assert (result.z, result.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_it_gives_what_survdiff_does():
    """The expected values are from R's survival package."""
    usual = partial(mr.logrank_test, method="asymptotic")
    remission = pd.read_csv(DATA / "leukaemia_remission.csv")
    study = partial(mr.Samples, "time", events="cens", data=remission)
    assert usual(study("treat")).z ** 2 == pytest.approx(16.7929409892)
    assert usual(study("treat"), weighting="peto").z ** 2 == pytest.approx(14.4571508187)
    assert usual(study("treat", strata="pair")).z ** 2 == pytest.approx(10.7142857143)
    result = usual(study(remission.pair % 4, strata="treat"))
    assert (result.statistic, result.df) == (pytest.approx(5.26420936941), 3)


def test_a_few_patients_against_thousands():
    rng = np.random.default_rng(0)
    times, events = (
        [np.array([0.002, 0.011, 0.05]), rng.exponential(size=3000)],
        [np.ones(3), rng.random(3000) < 0.8],
    )
    exact = mr.logrank_test(*times, events=events, alternative="less", method="exact")
    assert mr.logrank_test(
        *times, events=events, alternative="less", variance="permutation"
    ).pvalue == pytest.approx(exact.pvalue, rel=0.1)
    usual = mr.logrank_test(*times, events=events, alternative="less", method="asymptotic")
    assert usual.pvalue < 1e-20 * exact.pvalue


def test_events_follow_the_slices():
    rng = np.random.default_rng(1)
    (x, y), seen, shared = rng.integers(9, size=(2, 3, 7)), rng.random((3, 7)) < 0.7, rng.random(7) < 0.7
    whole = mr.logrank_test(x, y, events=(seen, shared), axis=1)
    each = [mr.logrank_test(x[row], y[row], events=(seen[row], shared)).pvalue for row in range(3)]
    assert whole.pvalue.tolist() == each
    assert_same(mr.logrank_test(x.T, y.T, events=[seen.T, shared]), whole)
    xr = pytest.importorskip("xarray")
    x, y, seen = (xr.DataArray(own, dims=("gene", "patient")).chunk(gene=2) for own in (x, y, seen))
    assert_same(mr.logrank_test(x, y, events=(seen.T, shared), axis="patient"), whole)


def test_a_missing_event_makes_its_row_missing():
    expected = mr.logrank_test([1, 4], [2, 5, 6], events=([1, 0], [1, 1, 0]))
    times, events = ([1, 3, 4], [2, 5, 6]), ([1, None, 0], [1, 1, 0])
    study = mr.Samples(np.ravel(times), [0, 0, 0, 1, 1, 1], events=events[0] + events[1])
    for test in partial(mr.logrank_test, *times, events=events), partial(mr.logrank_test, study):
        assert_same(test(), expected)
        assert np.isnan(test(nan_policy="propagate").pvalue)
        with pytest.raises(ValueError, match=r"^events.* missing"):
            test(nan_policy="raise")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("events", {"events": ([1, 2], [0, 1])}),
        ("events", {"events": (["yes", "no"], [0, 1])}),
        ("events", {"events": ([1, 0, 1], [0, 1])}),
        ("events", {"events": [1, 0]}),
        ("events", {"events": ([1, 0],)}),
        ("events", {"events": np.ones(4)}),
        ("weighting", {"weighting": "wilcoxon"}),
        ("variance", {"variance": "greenwood"}),
    ],
)
def test_bad_arguments_are_named(name, options):
    with pytest.raises((TypeError, ValueError), match=f"^{name}"):
        mr.logrank_test([1, 2], [3, 4], **options)


def test_several_samples_have_no_sides():
    with pytest.raises(ValueError, match=r"^alternative"):
        mr.logrank_test([1, 2], [3, 4], [5, 6], alternative="less")
