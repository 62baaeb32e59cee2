"""Where the budget ends, a default p-value is an upper bound, and says so."""

import pickle

import midrank as mr
import numpy as np
import pytest
from scipy import stats

from benches.accuracy.report import among

X, Y = np.random.default_rng(0).normal(size=(2, 40_000, 3))
# Two columns have an effect that no few resamples can measure.
X = X + np.array([0.06, 0, 0.06])
TRUTH = np.log(stats.ttest_ind(X, Y).pvalue)


def difference(x, y, axis):
    return x.mean(axis) - y.mean(axis)


def test_a_bound_is_above_the_truth_and_prints_as_one():
    with pytest.warns(mr.BoundWarning, match="1 of 1 p-value is only an upper bound.*tolerance"):
        result = mr.permutation_test(X[:, 0], Y[:, 0], difference)
    assert result.method == pickle.loads(pickle.dumps(result)).method == "bound"
    assert TRUTH[0] < result.log_pvalue < np.log(0.05)
    assert np.isnan(result.log_pvalue_error)
    assert f"p-value      < {result.pvalue:.4g}\n" in str(result)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_one_warning_counts_the_bounds_of_a_call(is_lazy):
    x, y = (
        pytest.importorskip("dask.array").from_array(each, (-1, 1)) if is_lazy else each for each in (X, Y)
    )
    with pytest.warns(mr.BoundWarning, match="2 of 3 p-values are") as caught:
        result = mr.permutation_test(x, y, difference)
    assert len(caught) == 1
    assert (result.method == "bound").tolist() == [True, False, True]
    assert "< in 2 of them" in str(result)


@pytest.mark.filterwarnings("ignore::midrank.BoundWarning")
@pytest.mark.parametrize("strata", [1, 2])
def test_no_p_value_is_far_too_small_however_short_the_time(strata):
    """A few large values in a small group. Within strata no approximation knows its error to be small."""
    methods, layers = set(), np.arange(67) % strata if strata > 1 else None
    for seed in range(40):
        rng = np.random.default_rng(seed)
        values = np.sort(np.r_[np.zeros(60), rng.lognormal(0, 2, 7)])
        order = np.argsort(-np.arange(67) - rng.normal(size=67) * rng.uniform(1, 8))
        study = mr.Samples(values[order], np.repeat(np.arange(4), [5, 12, 20, 30]), strata=layers)
        truth = mr.permutation_test(study, "anova", method="exact").log_pvalue
        with among(10 ** (4 + seed % 5)):
            result = mr.permutation_test(study, "anova")
        methods.add(result.method)
        assert result.log_pvalue - truth > (0 if result.method == "bound" else -0.3 * max(1, -truth / 10))
    assert ("bound" in methods) == (strata > 1)


def test_a_tolerance_is_the_way_out():
    values = np.r_[np.geomspace(1, 100, 8)[::-1], np.zeros(199)]
    study = mr.Samples(values, np.repeat(np.arange(4), [5, 12, 70, 120]), strata=np.arange(207) % 2)
    truth = mr.permutation_test(study, "anova", method="exact").log_pvalue
    with among(10**9):
        with pytest.warns(mr.BoundWarning):
            assert mr.permutation_test(study, "anova").log_pvalue > truth
        assert mr.permutation_test(study, "anova", tolerance=0.1).log_pvalue == pytest.approx(truth, rel=0.02)
