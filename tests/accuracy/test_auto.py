"""The saddlepoint approximation, and the choice that ``method="auto"`` makes."""

import itertools

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS

from benches.rows_auto import TAILS as GRID_TAILS
from benches.rows_auto import Case, grid, ratios


def saddlepoint_over_exact(x, y, test=mr.rank_sum_test, **options):
    approximate, exact = (test(x, y, method=method, **options) for method in ("saddlepoint", "exact"))
    assert approximate.method == "saddlepoint"
    return np.exp(approximate.log_pvalue - exact.log_pvalue)


def test_auto_is_within_a_tenth_over_the_grid():
    cases = list(grid([(5, 8), (8, 200), (40, 40), (30, 400), (150, 150)]))
    found = ratios(cases)
    assert len(found[1]["exact"]) > 0.98 * len(cases)
    assert len(found[40_000]["asymptotic"]) > 20 < len(found[40_000]["saddlepoint"])
    for by_method in found.values():
        for method, tolerance in [("exact", 2e-9), ("asymptotic", 0.1), ("saddlepoint", 0.1)]:
            assert np.abs(np.subtract(by_method.get(method, 1), 1)).max() < tolerance


def test_auto_chooses_for_each_of_thousands_of_slices():
    rng = np.random.default_rng(1)
    values = rng.poisson(np.geomspace(0.003, 3, 3000), (400, 3000))
    values[:60, ::7] *= 2
    result = mr.rank_sum_test(values[:60], values[60:])
    assert set(result.method) == {"exact", "asymptotic", "saddlepoint"}
    exact = mr.rank_sum_test(values[:60, ::20], values[60:, ::20], method="exact")
    np.testing.assert_allclose(result.pvalue[::20], exact.pvalue, rtol=0.1)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(("distinct", "size"), [(40, 100), (10**6, 100), (10**6, 1500)])
@pytest.mark.parametrize("shift", [0, 0.1, 0.5])
def test_saddlepoint_holds_at_any_depth(distinct, size, shift, tail):
    x, y = np.random.default_rng(2).integers(distinct, size=(2, size))
    assert saddlepoint_over_exact(x + int(shift * distinct), y, **tail) == pytest.approx(1, abs=0.01)


def test_saddlepoint_falls_smoothly_through_the_mean():
    # The last of x passes the values of y one by one. The zeros make the sum skewed.
    y = np.r_[np.zeros(60), np.arange(1, 61)][:, None]
    x = np.tile(np.r_[np.zeros(15), np.arange(2, 58, 4) + 0.25, 0][:, None], 60)
    x[-1] = np.arange(60) + 0.5
    approximate, exact = (
        mr.rank_sum_test(x, y, alternative="greater", method=method) for method in ("saddlepoint", "exact")
    )
    assert approximate.z.min() < 0 < approximate.z.max()
    np.testing.assert_allclose(np.diff(approximate.pvalue), np.diff(exact.pvalue), rtol=0.1)


@pytest.mark.parametrize(
    ("x_counts", "y_counts"),
    [
        # The tilt leaves x no zeros.
        ([0, 5, 1, 3, 0, 0, 1, 0, 1, 1], [4596, 17, 9, 6, 1, 3, 2, 1, 0, 0]),
        # Nearly equal ties put the sums near a coarse lattice.
        ([20, 35, 60, 90, 141], [1190, 1180, 1140, 1120, 1070]),
        # A handful of rare values decide.
        ([98, 1, 1], [19_891, 6, 3]),
    ],
)
def test_saddlepoint_on_lumpy_ranks(x_counts, y_counts):
    x, y = (np.repeat(np.arange(len(counts)), counts) for counts in (x_counts, y_counts))
    assert saddlepoint_over_exact(x, y, alternative="greater") == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("tail", TAILS)
def test_saddlepoint_with_an_outlier(tail):
    x, y = np.repeat([0, 1, 2, 3, 4, 120], [4, 4, 7, 5, 4, 1]), np.repeat(np.arange(5), [11, 12, 8, 4, 5])
    assert saddlepoint_over_exact(x, y, mr.score_test, scores="identity", **tail) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize("shift", [0.05, 0.3, 1])
def test_saddlepoint_for_signed_ranks(shift):
    x, y = np.random.default_rng(3).normal(size=(2, 800)).round(1)
    assert saddlepoint_over_exact(x + shift, y, mr.signed_rank_test, decimals=1) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("kind", ["clusters", "outliers"])
def test_auto_on_lumpy_values(kind):
    rng = np.random.default_rng(5)
    for pull, tail in itertools.product([0, 0.5, -0.5, 1, -1, 2, -2, 4], GRID_TAILS):
        clusters = 100 * rng.integers(3, size=300) + rng.integers(4, size=300)
        values = clusters if kind == "clusters" else np.r_[rng.poisson(3, 297), 100, 110, 205]
        y, x = np.split(values[np.argsort(pull * mr.rank(values) / 300 + rng.logistic(size=300))], [270])
        case = Case("values", x, y, tail)
        assert case.test("auto", 40_000).pvalue == pytest.approx(case.test("exact").pvalue, rel=0.1)


def test_auto_is_not_held_to_the_floor_of_monte_carlo():
    x, y = np.random.default_rng(4).normal(size=(2, 200))
    result = mr.score_test(x + 1, y, "normal")
    assert (result.method, result.pvalue < 1e-12) == ("saddlepoint", True)
