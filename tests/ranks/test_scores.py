"""Score tables against mpmath, and scores under each tie rule."""

from collections import Counter
from fractions import Fraction
from typing import get_args, get_type_hints

import midrank as mr
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import averaged_scores, naive_rank
from scipy import special, stats

KINDS = get_args(get_type_hints(mr.score_table)["kind"])
OFFSETS = {"blom": Fraction(3, 8), "tukey": Fraction(1, 3), "van_der_waerden": 0, "rankit": Fraction(1, 2)}


def quantile(probability):
    return mpmath.sqrt(2) * mpmath.erfinv(mpmath.mpf(2 * probability.numerator) / probability.denominator - 1)


def expected_order_statistic(i, n):
    def density(z):
        return mpmath.exp(
            (i - 1) * mpmath.log(mpmath.ncdf(z)) + (n - i) * mpmath.log(mpmath.ncdf(-z)) - z * z / 2
        )

    centre = quantile(Fraction(i, n + 1))
    spread = mpmath.sqrt(mpmath.mpf(i) * (n + 1 - i) / (n + 1) ** 3) / mpmath.npdf(centre)
    points = [centre + step * spread / 5 for step in range(-200, 201)]
    heights = list(map(density, points))
    return mpmath.fdot(points, heights) / mpmath.fsum(heights)


def exact_score(kind, i, n):
    with mpmath.workdps(35):
        if kind == "normal":
            return float(expected_order_statistic(i, n))
        if kind == "savage":
            return float(mpmath.harmonic(n) - mpmath.harmonic(n - i))
        return float(quantile(Fraction(i - OFFSETS[kind]) / (n + 1 - 2 * OFFSETS[kind])))


@pytest.mark.parametrize(
    ("kind", "rtol"), [("normal", 1e-12), ("savage", 9e-16), *((k, 1e-14) for k in OFFSETS)]
)
@pytest.mark.parametrize("n", [20, 1000, 10**6, 10**7])
def test_tables_match_mpmath_from_the_ends_to_the_middle(kind, rtol, n):
    table = mr.score_table(n, kind)
    positions = sorted({1, 2, 6, 7, min(n, 21), n // 50 + 1, n // 3, n // 2, n // 2 + 1, n})
    assert_allclose(table[np.subtract(positions, 1)], [exact_score(kind, i, n) for i in positions], rtol)
    assert (np.diff(table) > 0).all()
    if kind != "savage":
        assert_array_equal(table, -table[::-1])


def test_known_normal_scores():
    assert_allclose(mr.score_table(2), np.array([-1, 1]) / np.sqrt(np.pi), 1e-14)
    assert_allclose(mr.score_table(3), np.array([-1.5, 0, 1.5]) / np.sqrt(np.pi), 1e-14)
    assert mr.score_table(1000)[0] == pytest.approx(-3.241435769133441, rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("rank", [1, 2, 3, 4]),
        ("median", [0, 0, 0, 1, 1]),
        ("ansari_bradley", [1, 2, 3, 2, 1]),
        ("mood", [2.25, 0.25, 0.25, 2.25]),
        ("klotz", special.ndtri([0.25, 0.5, 0.75]) ** 2),
        ("siegel_tukey", [1, 4, 5, 8, 7, 6, 3, 2]),
        ("siegel_tukey_alternating", [1, 3, 5, 7, 8, 6, 4, 2]),
        ("siegel_tukey_symmetric", [1.5, 3.5, 5.5, 7.5, 7.5, 5.5, 3.5, 1.5]),
    ],
)
def test_known_tables(kind, table):
    assert_allclose(mr.score_table(len(table), kind), table, 1e-15)


def test_nags_example():
    assert_allclose(mr.scores([2, 0, 2, 2, 0], "savage"), [1.45, 0.325, 1.45, 1.45, 0.325], 1e-15)


@pytest.mark.parametrize("kind", KINDS)
def test_tie_rules_look_the_table_up(kind):
    rng = np.random.default_rng(1)
    for values in [[2, 0, 2, 2, 0, 7], [4], *(rng.integers(9, size=size).tolist() for size in (7, 30))]:
        table = mr.score_table(len(values), kind)
        for ties in ["min", "max", "ordinal"]:
            assert_array_equal(
                mr.scores(values, kind, ties=ties), table[np.subtract(naive_rank(values, ties), 1)]
            )
        expected = np.array(averaged_scores(values, table), float)
        assert_allclose(mr.scores(values, kind), expected, 1e-15)
        assert_allclose(mr.scores(np.negative(values), kind, descending=True), expected, 1e-15)


@pytest.mark.parametrize("decimals", [0, 3, 12])
def test_long_inputs(decimals):
    values = np.random.default_rng(2).normal(size=150_000).round(decimals)
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    means = np.add.reduceat(mr.score_table(len(values)), sizes.cumsum() - sizes) / sizes
    assert_allclose(mr.scores(values), means[group], 1e-12, 1e-15)
    transformed = special.ndtri((stats.rankdata(values) - 0.375) / (len(values) + 0.25))
    assert_allclose(mr.scores(values, "blom", ties="midrank"), transformed, 1e-10)


def test_each_group_gets_the_table_of_its_own_size():
    scores = mr.scores([5, 1, np.nan, 3, 2, 9], by=list("aabbbb"))
    assert_allclose(scores * np.sqrt(np.pi), [1, -1, np.nan, 0, -1.5, 1.5], 1e-14)


def test_random_ties_are_uniform_and_repeat():
    scores = mr.scores(np.zeros((3, 6000)), ties="random", rng=3)
    orders = Counter(map(tuple, scores.T))
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 1e-4
    assert_array_equal(scores, mr.scores(np.zeros((3, 6000)), ties="random", rng=3))


@pytest.mark.parametrize("kind", ["normal", "savage", "siegel_tukey", "siegel_tukey_symmetric"])
def test_midrank_needs_a_formula(kind):
    with pytest.raises(ValueError, match="ties='midrank'"):
        mr.scores([1, 1, 2], kind, ties="midrank")


def test_bad_tables():
    with pytest.raises(mr.TooLargeError, match="n is limited"):
        mr.score_table(10**15)
    with pytest.raises(ValueError, match="n must be at least 0"):
        mr.score_table(-1)
    with pytest.raises(TypeError, match="n must be an integer"):
        mr.score_table(2.5)
    with pytest.raises(ValueError, match="kind must be one of"):
        mr.score_table(5, "gauss")
