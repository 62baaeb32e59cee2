"""Tables of associations, and the matrix kernels, against SciPy and the tests of one pair."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

SIGNED = ["spearman", "kendall"]
MEASURES = [*SIGNED, "hoeffding"]


def cut(*shares):
    return lambda values: np.searchsorted(stats.norm.ppf(shares), values).astype(float)


def zeros(share):
    return lambda values: np.maximum(values - stats.norm.ppf(share), 0)


SCALES = {
    "untied": lambda values: values,
    "five points": cut(0.2, 0.4, 0.6, 0.8),
    "skewed": cut(0.55, 0.8, 0.93),
    "binary": cut(0.5),
    "half zeros": zeros(0.5),
    "zero in the middle": lambda values: values * (abs(values) > 0.6),
    "rounded": lambda values: values.round(1),
}


def mixed(rows, columns, seed=0, missing=0.0):
    """Correlated columns on every scale. Every third may have missing values."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(columns, rows)) + rng.normal(size=rows) * rng.uniform(-1, 1, (columns, 1))
    x = np.transpose([scale(own) for scale, own in zip(itertools.cycle(SCALES.values()), latent)])
    x[:, ::3][rng.random(x[:, ::3].shape) < missing] = np.nan
    return x


def by_signs(x):
    first, second = np.triu_indices(len(x), 1)
    signs = np.sign(x[first] - x[second])
    return signs.T @ signs / np.sqrt(np.outer(*2 * [(signs**2).sum(0)]))


@pytest.mark.parametrize(
    ("rows", "columns"), [(33, 110), (700, 29), (2049, 14), (16383, 9), (16384, 9), (70001, 8)]
)
def test_the_spearman_matrix(rows, columns):
    x = mixed(rows, columns)
    # The largest products, one after another.
    x[:, 1], x[:, 2] = np.arange(rows), -np.arange(rows)
    assert_allclose(mr.association(x), np.corrcoef(stats.rankdata(x, axis=0).T), 0, 1e-13)


@pytest.mark.parametrize(("rows", "columns"), [(20, 110), (64, 50), (65, 15), (129, 15), (400, 15)])
def test_the_kendall_matrix(rows, columns):
    x = mixed(rows, columns)
    assert_allclose(mr.association(x, measure="kendall"), by_signs(x), 0, 1e-14)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("rows", [40, 5000])
def test_every_entry_has_the_bits_of_its_own_pair(measure, rows):
    x = mixed(rows, 15, missing=0.2)
    expected = mr.association(x[:, :, None], x[:, None, :], measure=measure)
    assert_array_equal(mr.association(x, measure=measure), expected)
    for confidence in None, 0.9:
        table = mr.association_table(x, measure=measure, confidence=confidence, method="asymptotic")
        assert_array_equal(table.estimate, expected)
        assert_array_equal(table.n, (1.0 * ~np.isnan(x)).T @ ~np.isnan(x))


def of_each_pair(x, measure, **options):
    first, second = np.triu_indices(x.shape[1], 1)
    return (first, second), getattr(mr, f"{measure}_test")(x[:, first], x[:, second], **options)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("method", ["auto", "exact", "asymptotic", "monte_carlo", "adaptive"])
def test_pvalues_are_those_of_the_tests(measure, method):
    x = mixed(11, 8, seed=3, missing=0.1)
    sides = [{"alternative": "less"}, {"two_sided": "double"}] if measure in SIGNED else []
    for options in {}, *sides:
        options |= {"method": method, "rng": 1}
        places, expected = of_each_pair(x, measure, **options)
        table = mr.association_table(x, measure=measure, **options)
        assert_allclose(table.log_pvalue[places], expected.log_pvalue, 1e-9, 1e-12)
        assert table.method[places].tolist() == expected.method.tolist()


@pytest.mark.parametrize("measure", SIGNED)
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize(("rows", "decimals"), [(90, 9), (300, 1), (2000, 1)])
def test_many_pairs_share_a_curve_within_their_stated_error(measure, alternative, rows, decimals):
    rng = np.random.default_rng(rows)
    x = (rng.normal(size=(rows, 48)) + rng.normal(size=(rows, 1)) * np.linspace(-2, 2, 48) ** 3).round(
        decimals
    )
    table = mr.association_table(x, measure=measure, alternative=alternative, confidence=None)
    first, second = (each[::5] for each in np.triu_indices(48, 1))
    own = getattr(mr, f"{measure}_test")(x[:, first], x[:, second], alternative=alternative)
    apart = abs(table.log_pvalue[first, second] - own.log_pvalue)
    assert np.mean(apart <= 2 * (table.log_pvalue_error[first, second] + own.log_pvalue_error) + 1e-9) > 0.98
    allowed = 0.1 * np.maximum(1, -own.log_pvalue / 10)
    assert np.mean((apart <= allowed)[own.log_pvalue > -115]) > 0.95


def test_the_curve_allows_for_the_steps_that_a_few_ties_leave():
    rng = np.random.default_rng(7)
    x = rng.normal(size=(30, 160)) + rng.normal(size=(30, 1)) * np.linspace(-1, 1, 160)
    x[:, ::2] = x[:, ::2].round(2)
    frame = mr.association_table(x, measure="kendall", confidence=None).to_frame()
    frame = frame[(frame.method == "saddlepoint") & (frame.y % 2 == 1)][::3]
    exact = mr.kendall_test(x[:, frame.x], x[:, frame.y], method="exact").log_pvalue
    assert len(frame) > 100
    assert (abs(frame.log_pvalue - exact) <= 2 * frame.log_pvalue_error).all()


@pytest.mark.parametrize("measure", SIGNED)
def test_many_short_untied_columns_are_exact(measure):
    x = np.random.default_rng(4).normal(size=(9, 300))
    table = mr.association_table(x, measure=measure)
    assert set(table.to_frame()["method"]) == {"exact"}
    places, expected = of_each_pair(x[:, :12], measure, method="exact")
    assert_allclose(table.pvalue[places], expected.pvalue, 1e-9)


@pytest.mark.parametrize("measure", SIGNED)
@pytest.mark.parametrize("scale", [*SCALES.values(), zeros(0.75)], ids=[*SCALES, "mostly zeros"])
def test_intervals_cover_at_sixty_pairs(measure, scale):
    rng = np.random.default_rng(5)

    def draw(strength, *shape):
        common, own = rng.normal(size=(2, *shape))
        return scale(common), scale(strength * common + np.sqrt(1 - strength**2) * own)

    for strength in 0, 0.6:
        truth = (stats.spearmanr if measure == "spearman" else stats.kendalltau)(*draw(strength, 10**5))[0]
        # An x meets only its own y in the blocks' diagonals.
        tables = [
            mr.association_table(x, y, measure=measure, method="asymptotic", adjust=None)
            for x, y in zip(*draw(strength, 400, 60, 10), strict=True)
        ]
        covered = np.mean([((each.low <= truth) & (truth <= each.high)).diagonal() for each in tables])
        assert 0.93 <= covered <= 0.97


@pytest.mark.parametrize("measure", SIGNED)
def test_the_variance_is_the_jackknifes_also_without_a_trend(measure):
    rng = np.random.default_rng(6)
    x = rng.normal(size=1500).round(1)
    for y in (
        (x**2 + rng.normal(size=1500)).round(),
        x * rng.normal(size=1500),
        np.maximum(x + rng.normal(size=1500), 0),
    ):
        left_out = np.where(np.eye(1500, dtype=bool), np.nan, y)
        spread = np.sqrt(1499 * np.arctanh(mr.association(x, left_out, axis=1, measure=measure)).var())
        table = mr.association_table(x, y, measure=measure)
        assert_allclose(np.arctanh(table.high) - np.arctanh(table.low), 2 * 1.96 * spread, 0.01)


@pytest.mark.parametrize(("rows", "columns"), [(257, 30), (3000, 19), (70_000, 9)])
def test_long_columns_have_the_intervals_of_each_pair_by_itself(rows, columns):
    x = mixed(rows, columns)
    x[:, 1] = x[:, 0] + 1e-3 * x[:, 7]
    x[:, 2] = zeros(0.99)(x[:, 0])
    table = mr.association_table(x, method="asymptotic")
    # Variables with a missing value are crossed, pair by pair.
    crossed = mr.association_table(np.r_[x, np.full((1, columns), np.nan)], method="asymptotic")
    assert_allclose(table.high - table.low, crossed.high - crossed.low, 5e-3)
    part = mr.association_table(sparse.csc_array(x[:, :3]), x[:, 3:], method="asymptotic", workers=1)
    assert_array_equal([part.low, part.high], [table.low[:3, 3:], table.high[:3, 3:]])


def test_intervals_at_the_ends():
    x = np.arange(60)
    table = mr.association_table(np.c_[x, x**2, -x])
    assert_allclose([table.low[0], table.high[0]], [[1, 0.8797, -1], [1, 1, -0.8797]], 1e-4)
    few = mr.association_table([1, 2, 3], [1, 3, 2])
    assert (few.low.item(), few.high.item()) == (-1, 1)
    for options in {"confidence": None}, {"measure": "hoeffding"}:
        assert np.isnan(mr.association_table(mixed(20, 3), **options).low).all()


def test_each_pair_counts_once():
    x = mixed(40, 7)
    x[:, 6] = 1
    with pytest.warns(RuntimeWarning, match="constant"):
        table = mr.association_table(x)
    frame = table.to_frame()
    assert len(frame) == 21
    assert_allclose(frame.dropna().adjusted_pvalue, stats.false_discovery_control(frame.pvalue.dropna()))
    assert_array_equal(table.adjusted_pvalue, table.adjusted_pvalue.T)
    assert np.isnan(table.pvalue.diagonal()).all()
    crossed = mr.association_table(x[:, :2], x[:, 2:6], adjust="bonferroni")
    assert_allclose(crossed.adjusted_pvalue, np.minimum(1, 8 * crossed.pvalue))
    assert_array_equal([crossed.estimate, crossed.low], [table.estimate[:2, 2:6], table.low[:2, 2:6]])


@pytest.mark.parametrize("measure", MEASURES)
def test_sparse_matrices_and_executors_change_no_bit(measure):
    x = mixed(50, 14, missing=0.1)
    options = {"measure": measure, "method": "asymptotic" if measure == "hoeffding" else "auto"}
    whole, crossed = mr.association_table(x, **options), mr.association_table(x[:, :5], x, **options)
    with ThreadPoolExecutor(2) as executor:
        for form in np.asarray, sparse.csr_matrix, sparse.csc_array, sparse.coo_array:
            assert mr.association_table(form(x.T), axis=1, **options) == whole
            assert mr.association_table(form(x), executor=executor, **options) == whole
            assert mr.association_table(x[:, :5], form(x), executor=executor, **options) == crossed


def test_labels_progress_and_missing_values():
    frame = pd.DataFrame(mixed(30, 4, missing=0.2), columns=list("abcd"))
    seen = []
    table = mr.association_table(frame, progress=lambda *counts: seen.append(counts))
    assert (seen[0], seen[-1]) == ((0, 6), (6, 6))
    assert (table.to_frame().x + table.to_frame().y).tolist() == ["ab", "ac", "ad", "bc", "bd", "cd"]
    assert mr.association_table(frame.T, axis=1) == table
    assert mr.association_table(frame, frame.b).columns.tolist() == ["b"]
    spoilt = mr.association_table(frame, nan_policy="propagate").to_frame()
    assert spoilt.pvalue.notna().tolist() == [False, False, False, True, False, False]
    assert mr.association_table(np.empty((5, 0))).to_frame().empty


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.arange(9), {}, "same number of observations"),
        (np.ones((10, 2, 2)), {}, "^y must be a vector or a matrix"),
        (pd.Series(range(10), range(1, 11)), {}, "different indexes"),
        (np.r_[np.nan, :9], {"nan_policy": "raise"}, "^y has"),
        (None, {"adjust": "max_t"}, "adjust"),
        (None, {"axis": None}, "axis"),
        (None, {"measure": "hoeffding", "alternative": "less"}, "alternative"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        mr.association_table(pd.DataFrame(mixed(10, 2)), y, **options)
