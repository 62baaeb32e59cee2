"""Default p-values against the true ones, on the first designs of the audit in ``benches/accuracy``.

After a change to the designs, delete ``tests/truths`` and make it again:
``python -m benches.accuracy 0-149 100000-100059 --prepare --truths tests/truths``.
"""

import math
from pathlib import Path

import midrank as mr
import numpy as np
import pytest

from benches.accuracy.designs import SECOND_SERIES, TESTS, VALUES, draw, name_of
from benches.accuracy.report import TARGETS, Finding, among, audit, shortfalls, summary, text
from benches.accuracy.tails import allowed
from benches.accuracy.truth import Truth, cases
from benches.rows_limits import table

SLICE, SECOND_SLICE = range(150), range(SECOND_SERIES, SECOND_SERIES + 60)
TRUTHS = Path(__file__).parents[1] / "truths"


@pytest.fixture(scope="module")
def known():
    return list(cases(SLICE, folder=TRUTHS, computes=False))


def test_the_stored_truths_are_those_of_the_designs(known):
    assert [design.seed for design, _ in known] == list(SLICE)
    assert sum(truth.is_sure for _, truth in known) >= 0.9 * len(SLICE)


@pytest.mark.parametrize("tests", TARGETS)
def test_default_pvalues_meet_the_targets(known, tests):
    findings = audit(known, [tests])
    assert not shortfalls(findings), "\n".join(text(findings))


def test_the_second_series_is_never_far_too_small_among_many_tests():
    findings = audit(cases(SECOND_SLICE, folder=TRUTHS, computes=False), [5000])
    total, report = summary(findings), "\n".join(text(findings))
    assert (total.designs, total.far_too_small, total.low_bounds) == (len(SECOND_SLICE), 0, 0), report
    assert total.within >= 0.85, report


# The truths are from the audit's reference runs.
@pytest.mark.parametrize(
    ("seed", "tests", "ln", "error"),
    [
        pytest.param(10168, 1, -15.698, 0.071, id="a spread that a few rare counts decide"),
        pytest.param(10381, 5000, -12.884, 0.056, id="a small sample's spread near the end of its range"),
        pytest.param(11031, 5000, -44.862, 0.76, id="a far tail of mostly zeros in many groups"),
        pytest.param(10940, 5000, -90.0, 3.4, id="two tiny groups that hold the outliers"),
        pytest.param(30807, 5000, -0.478, 0, id="three values beside zeros"),
        pytest.param(30625, 5000, -6.772, 0.057, id="more outliers than are dealt, and a small group"),
        pytest.param(21225, 5000, -4.488, 0.026, id="few runs of dealing the non-zeros to many groups"),
    ],
)
def test_hard_designs_are_not_far_too_small(seed, tests, ln, error):
    (found,) = audit([(draw(seed), Truth(ln, error, "tempering"))], [tests])
    assert found.log_pvalue > ln - 3 * math.hypot(allowed(ln), error), found


@pytest.mark.parametrize(
    ("seed", "tests", "ln", "error"),
    [
        pytest.param(30662, 1, -8.362, 0.032, id="one outlier, and tiny groups beside huge ones"),
        pytest.param(31678, 1, -9.966, 0.044, id="skewed values, and a group of two beside large ones"),
        pytest.param(31049, 1, -0.257, 0.021, id="an F ratio below the whole of the limit law"),
        pytest.param(41702, 1, -0.53, 0.039, id="rare counts in many groups, below the mean"),
        pytest.param(41923, 5000, 0, 0, id="rare events that never meet in two long blocks"),
        pytest.param(41886, 5000, -1.187, 0.015, id="coin flips in three long blocks"),
        pytest.param(11677, 1, -8.597, 0.024, id="nine scores whose skewness and kurtosis look normal"),
        pytest.param(
            21454, 1, -6.713, 0.04, id="heavy tails in many tiny groups, where splitting mixes poorly"
        ),
        pytest.param(
            21048, 5000, -10.399, 0.034, id="an approximation and a short run, each too rough alone"
        ),
    ],
)
def test_hard_designs_get_an_estimate_that_fits_its_error(seed, tests, ln, error):
    (found,) = audit([(draw(seed), Truth(ln, error, "tempering"))], [tests])
    assert not found.is_bound, found
    assert found.is_as_stated, found


def test_xi_of_an_x_with_three_rare_events_does_not_trust_its_saddlepoint():
    (found,) = audit([(draw(101127), Truth(-7.281, 0.047, "tempering"))], [5000])
    assert found.is_as_stated, found


def test_the_audit_draws_every_test():
    assert {name_of(seed) for seed in [*range(1000), *range(SECOND_SERIES, SECOND_SERIES + 200)]} == set(
        TESTS
    )


def finding(log_pvalue, method="adaptive", truth_error=0):
    return Finding("", "rank_sum", 1, Truth(-5, truth_error, ""), log_pvalue, 0.04, method, 0)


def test_the_audit_tells_misses_from_hits():
    right = 99 * [finding(-5.09)]
    assert not shortfalls([*right, finding(-5.2)])
    assert "within the allowed" in shortfalls([*right, finding(-5.2), finding(math.nan)])[0]
    assert "too small" in shortfalls([*right, finding(-5.31)])[0]
    assert "too small" in shortfalls([*right, finding(-9, truth_error=0.5)])[0]
    assert "bounds" in shortfalls([*right, finding(-4, "bound")])[0]
    assert not finding(-5, "bound").is_within_allowed
    assert finding(-4, "bound").is_as_stated
    assert not finding(-5.01, "bound").is_as_stated


def test_a_case_among_others_gets_what_it_would_in_their_call():
    x, y = np.random.default_rng(0).integers(30, size=(2, 150, 5000))
    whole, alone = mr.rank_sum_test(x, y), mr.rank_sum_test(x[:, 0], y[:, 0])
    with among(5000):
        result = mr.rank_sum_test(x[:, 0], y[:, 0])
    assert result.pvalue == whole.pvalue[0] != alone.pvalue


# ln p for Spearman, Kendall and Hoeffding, from long reference runs.
@pytest.mark.parametrize(
    ("kinds", "n", "strength", "truths"),
    [
        (("lopsided", "five-point"), 150, 1.5, [-10.56, -10.72, -10.62]),
        (("lopsided", "five-point"), 150, 7, [-77.3, -78.8, -75.6]),
        (("80% zeros", "80% zeros"), 500, 1.5, [-11.41, -11.47, -11.29]),
    ],
)
def test_association_needs_no_resampling_among_many_slices(kinds, n, strength, truths):
    rng = np.random.default_rng(0)
    x, y = (VALUES[kind](rng, n).astype(float) for kind in kinds)
    y = np.sort(y)[np.argsort(np.argsort(strength * mr.rank(x) / n + rng.normal(size=n)))]
    for test, truth in zip([mr.spearman_test, mr.kendall_test, mr.hoeffding_test], truths, strict=True):
        with among(5000):
            result = test(x, y)
        assert result.method in ("asymptotic", "saddlepoint")
        assert result.log_pvalue == pytest.approx(truth, abs=allowed(truth))


def test_the_manual_has_the_limits_that_the_benchmark_tries():
    assert table() in (Path(__file__).parents[2] / "docs" / "limits.md").read_text()
