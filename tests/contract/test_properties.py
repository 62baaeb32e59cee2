"""Properties of all tests on generated data. ``--hypothesis-profile=long`` tries far more."""

import math
import warnings

import midrank as mr
import numpy as np
import pytest
from functions import FUNCTIONS, assert_same, numbers
from hypothesis import given
from hypothesis import strategies as st
from oracles import splits

TESTS = [function for function in FUNCTIONS if function.is_test]
UNPAIRED = [test for test in TESTS if not test.paired]
METHODS = st.sampled_from(["auto", "exact", "monte_carlo", "asymptotic"])
VALUES = st.one_of(st.integers(0, 2), st.integers(-20, 20))
SAMPLES = st.lists(VALUES, min_size=1, max_size=9).map(np.array)
PAIRS = st.lists(st.tuples(VALUES, VALUES), min_size=5, max_size=8).map(np.transpose)

pytestmark = pytest.mark.filterwarnings("ignore:a variable is constant")


def each(functions):
    return pytest.mark.parametrize("test", functions, ids=lambda function: function.name)


def samples(test, data):
    if test.takes("min_share") or test.takes("time"):
        return data.draw(PAIRS.filter(lambda pairs: np.ptp(pairs[0]) > 0))
    return data.draw(PAIRS if test.paired else st.tuples(SAMPLES, SAMPLES))


@each([test for test in TESTS if not test.arithmetic])
@given(data=st.data(), method=METHODS)
def test_increasing_maps_change_nothing(test, data, method):
    x, y = samples(test, data)
    options = {"method": method, "n_resamples": 99}
    # Times that are all but equal, for the size of the others, tie in the log-rank test.
    rate = 0.25 if test.name == "logrank_test" else 1
    assert_same(test(np.exp(rate * x) - 3, np.exp(rate * y) - 3, **options), test(x, y, **options))


@each(TESTS)
@given(data=st.data(), seed=st.integers(0, 99))
def test_the_order_of_observations_changes_nothing(test, data, seed):
    x, y = samples(test, data)
    reordered = [np.random.default_rng(seed).permutation(sample) for sample in (x, y)]
    assert_same(test(*reordered, rng=None), test(x, y, rng=None))


@each([test for test in TESTS if test.takes("alternative")])
@given(data=st.data())
def test_swapping_the_samples_mirrors_the_alternative(test, data):
    x, y = samples(test, data)
    mirrored = (-x, y) if test.paired and not test.takes_samples else (y, x)
    for alternative, opposite in [("greater", "less"), ("two-sided", "two-sided")]:
        expected = test(x, y, alternative=alternative, method="exact").pvalue
        np.testing.assert_allclose(
            test(*mirrored, alternative=opposite, method="exact").pvalue, expected, 1e-9
        )


@each(TESTS)
@given(data=st.data(), method=METHODS)
def test_a_pvalue_is_a_probability_with_its_logarithm(test, data, method):
    result = test(*samples(test, data), method=method, n_resamples=99)
    if not math.isnan(result.statistic):
        assert 0 < result.pvalue <= 1
        assert math.exp(result.log_pvalue) == pytest.approx(result.pvalue, rel=1e-12, abs=0)


# Fligner's distances from each sample's own median are not exchangeable, so its level is only approximate.
@each([test for test in UNPAIRED if test.name != "fligner_killeen_test"])
@given(values=st.lists(VALUES, min_size=5, max_size=9), size=st.integers(1, 4))
def test_an_exact_tests_size_is_never_above_alpha(test, values, size):
    x, y = (np.array(side).T for side in zip(*splits(values, size), strict=True))
    pvalues = np.sort(test(x, y, method="exact").pvalue)
    assert (np.arange(1, len(pvalues) + 1) / len(pvalues) <= pvalues * (1 + 1e-9)).all()


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
@given(pairs=st.lists(st.tuples(st.floats(), st.floats()), max_size=8))
def test_any_floats_give_a_result_or_a_value_error(function, pairs):
    x, y = np.array(pairs).reshape(-1, 2).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mr.NearTieWarning)
        warnings.filterwarnings("ignore", "the power at shift|x is constant")
        try:
            pvalues = numbers(function(x, y)).get("pvalue", 1)
        except ValueError:
            is_refusable = function.arithmetic or function.adapter or len(pairs) < function.fewest
            assert is_refusable
            return
    assert not np.any((pvalues <= 0) | (pvalues > 1))
