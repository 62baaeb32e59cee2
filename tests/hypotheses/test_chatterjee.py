"""Chatterjee's xi, against its definition over all ways to break ties, and against permutations."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats


def xi_in_order(y):
    """For each row of y, which is in the order of x."""
    n, ranks = y.shape[-1], stats.rankdata(y, "max", axis=-1)
    above = stats.rankdata(-y, "max", axis=-1)
    return 1 - n * np.abs(np.diff(ranks)).sum(-1) / (2 * (above * (n - above)).sum(-1))


def mean_xi(x, y):
    """Over all orders of the rows in which x does not fall."""
    each = [itertools.permutations(np.flatnonzero(x == value)) for value in np.unique(x)]
    return np.mean([xi_in_order(y[..., np.concatenate(parts)]) for parts in itertools.product(*each)], 0)


def test_the_coefficient():
    x, y = np.array([0, 0, 0, 1, 2, 2, 3, 3]), np.array([2, 3, 4, 3, 6, 5, 7, 9])
    assert mr.association(x, y, measure="chatterjee") == pytest.approx(0.4177215189873418, 1e-12)
    assert mr.association(y, x, measure="chatterjee") == pytest.approx(mean_xi(y, x), 1e-12)
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    y = (x * x + y).round()
    assert mr.chatterjee_test(x, y).statistic == pytest.approx(xi_in_order(y[x.argsort()]), 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_small_samples_against_all_permutations(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers([4, 100][seed % 2], size=7), rng.integers([3, 100][seed // 4], size=7)
    all_xi = mean_xi(x, np.array(list(itertools.permutations(y))))
    result, expected = mr.chatterjee_test(x, y), np.mean(all_xi >= all_xi[0] - 1e-12)
    np.testing.assert_allclose(
        [*result, result.z], [all_xi[0], expected, all_xi[0] / all_xi.std()], 1e-9, 1e-12
    )
    assert mr.chatterjee_test(x, y, method="monte_carlo", rng=1).pvalue == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("levels", [3, 30, 200, 10**9])
@pytest.mark.parametrize("shape", [np.positive, np.round])
def test_the_default_against_plain_resampling(levels, shape):
    rng = np.random.default_rng(levels)
    x = rng.integers(levels, size=400)
    y = shape(rng.normal(size=400) + 0.5 * min(levels / 200, 1) ** 0.25 * np.cos(9 * x / levels))
    drawn = mr.chatterjee_test(x, y, method="monte_carlo", n_resamples=20_000, rng=1)
    assert mr.chatterjee_test(x, y).pvalue == pytest.approx(
        drawn.pvalue, rel=0.1 + 3 / np.sqrt(drawn.n_extreme + 1)
    )


@pytest.mark.parametrize(("half", "runs"), [(15, 4), (2000, 1800), (2000, 500)])
def test_far_tails_of_a_binary_y_are_those_of_the_runs_test(half, runs):
    lengths = np.diff(np.linspace(0, half, runs // 2 + 1).round()).astype(int).repeat(2)
    result = mr.chatterjee_test(range(2 * half), np.repeat(np.arange(runs) % 2, lengths))

    def ln_choose(n, k):
        return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

    fewer = np.arange(2, runs + 1)
    ways = np.log(2) + ln_choose(half - 1, fewer // 2 - 1) + ln_choose(half - 1, (fewer - 1) // 2)
    assert result.log_pvalue == pytest.approx(special.logsumexp(ways) - ln_choose(2 * half, half), rel=0.02)


@pytest.mark.parametrize("decimals", [1, 3, 15])
def test_a_strong_dependence_in_many_rows_is_no_bound(decimals):
    x, noise = np.random.default_rng(1).normal(size=(2, 20_000))
    result = mr.chatterjee_test(x.round(decimals), np.sin(3 * x) + 0.3 * noise)
    assert (result.method, result.log_pvalue < -1000) == ("saddlepoint", True)


def test_matrices_have_x_in_their_rows_and_test_both_orders():
    data = np.random.default_rng(2).normal(size=(9, 4))
    data[:, 1], data[:, 2], data[0, 3] = data[:, 0] ** 2, np.maximum(data[:, 2], 0), np.nan
    each = mr.chatterjee_test(data[:, :, None], data[:, None, :], method="asymptotic")
    np.testing.assert_allclose(
        mr.association(pd.DataFrame(data), measure="chatterjee"), each.statistic, 1e-12
    )
    options = {"measure": "chatterjee", "method": "asymptotic"}
    table, others = mr.association_table(data, **options), ~np.eye(4, dtype=bool)
    np.testing.assert_allclose(table.estimate, each.statistic, 1e-12)
    np.testing.assert_allclose(table.pvalue, np.where(others, each.pvalue, np.nan), 1e-12)
    np.testing.assert_allclose(
        table.to_frame().adjusted_pvalue, stats.false_discovery_control(each.pvalue[others])
    )
    np.testing.assert_allclose(
        mr.association_table(data[:, :2], data, **options).pvalue, each.pvalue[:2], 1e-12
    )
    assert mr.association_table(sparse.csc_array(data), **options) == table
    with ThreadPoolExecutor(2) as executor:
        assert mr.association_table(data, **options, executor=executor) == table
    with pytest.raises(ValueError, match=r"^alternative"):
        mr.association_table(data, **options, alternative="less")
