"""Planning with a second population, and the search for a sample size."""

from itertools import product

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from scipy import stats

USUAL, HOPED = np.repeat([1, 2, 3, 4], [20, 50, 20, 10]), np.repeat([1, 2, 3, 4], [10, 40, 30, 20])
NORMAL = stats.norm.ppf(np.arange(0.5, 20_000) / 20_000)


@pytest.mark.parametrize("test", ["rank_sum", "smirnov"])
def test_a_treated_population_agrees_with_enumeration(test):
    baseline, treated = [0, 0, 1], [0, 2, 1, 2]
    draws = np.array([*product(*4 * [treated], *3 * [baseline])])
    pvalues = getattr(mr, f"{test}_test")(draws[:, :4], draws[:, 4:], axis=1, method="exact").pvalue
    found = mr.power(baseline, (4, 3), treated=treated, test=test, alpha=0.15, n_simulations=20_000, rng=1)
    assert found.power == pytest.approx(np.mean(pvalues <= 0.15), abs=4 * found.standard_error)
    assert found.shift is None
    assert list(found.to_frame()) == ["power", "standard_error"]
    with pytest.raises(ValueError, match="shifts"):
        mr.plot.power(found)


def test_populations_may_be_ordered_categories():
    scale = pd.CategoricalDtype(["none", "mild", "bad", "awful"], ordered=True)
    usual, hoped = (pd.Series(pd.Categorical.from_codes(each - 1, dtype=scale)) for each in (USUAL, HOPED))
    options = {"n_simulations": 300, "rng": 1}
    assert mr.power(usual, (9, 9), treated=hoped, **options) == mr.power(
        USUAL, (9, 9), treated=HOPED, **options
    )
    with pytest.raises(TypeError, match="baseline"):
        mr.power(usual, (9, 9), treated=hoped, test="score", scores="identity")
    with pytest.raises(TypeError, match="treated"):
        mr.power(usual, (9, 9), treated=HOPED)


def test_a_treated_population_is_checked():
    for arguments in {}, {"shift": 1, "treated": HOPED}:
        with pytest.raises(TypeError, match="either shift or treated"):
            mr.power(USUAL, (5, 5), **arguments)
    for treated, policy in ([], "omit"), ([np.nan], "omit"), ([[1, 2]], "omit"), ([1, np.nan], "raise"):
        with pytest.raises(ValueError, match="treated"):
            mr.power(USUAL, (5, 5), treated=treated, nan_policy=policy)
    assert np.isnan(mr.power(USUAL, (5, 5), treated=[1, np.nan], nan_policy="propagate").power)


def test_a_few_treated_among_thousands():
    rng = np.random.default_rng(1)
    # Among so many controls, the treated values' ranks are their quantiles.
    quantiles = stats.norm.cdf(rng.normal(1, size=(4, 200_000))).sum(0)
    expected = np.mean(abs(quantiles - 2) >= 2 - (24 * 0.025) ** 0.25)
    found = mr.power(NORMAL, (4, 5000), 1, n_simulations=2000, rng=1)
    assert found.power == pytest.approx(expected, abs=4 * found.standard_error)


@pytest.mark.parametrize(("ratio", "expected"), [(1, (67, 67)), (3, (44, 132))])
def test_normal_data_need_the_t_tests_size_over_the_efficiency(ratio, expected):
    np.testing.assert_allclose(mr.sample_size(NORMAL, 0.5, ratio=ratio, rng=1).sizes, expected, 0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"shift": 2, "replace": True},
        {"shift": 100, "replace": True, "alpha": 0.01},
        {"treated": HOPED + 1, "test": "smirnov"},
        {"shift": -1, "replace": True, "alternative": "less"},
    ],
)
@pytest.mark.parametrize("ratio", [0.5, 1, 1.1])
def test_no_smaller_size_reaches_the_power(options, ratio):
    options = options | {"n_simulations": 400, "rng": 2}
    found = mr.sample_size(USUAL, power=0.85, ratio=ratio, **options)
    sizes = [(size, -(-size * round(10 * ratio) // 10)) for size in range(1, found.sizes[0] + 1)]
    *smaller, same = (mr.power(USUAL, each, **options) for each in sizes)
    assert found == same
    assert max(each.power for each in smaller) < 0.85 <= found.power


def test_progress_rises_to_its_total():
    seen = []
    mr.sample_size(USUAL, treated=HOPED, n_simulations=500, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(set(seen))
    assert len(seen) > 3
    assert seen[-1][0] == seen[-1][1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shift": 0}, ValueError, "shift"),
        ({"shift": [1, 2]}, ValueError, "shift"),
        ({"shift": 1, "power": 80}, ValueError, "power"),
        ({"shift": 1, "ratio": 0}, ValueError, "ratio"),
        ({"shift": 1, "alpha": 1e-9}, ValueError, "replace=True"),
        (
            {"treated": USUAL - 1, "alternative": "greater", "n_simulations": 20},
            mr.TooLargeError,
            "direction",
        ),
    ],
)
def test_what_cannot_be_reached_is_named(options, error, message):
    with pytest.raises(error, match=message):
        mr.sample_size(USUAL, rng=1, **options)
