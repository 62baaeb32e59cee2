"""The sign test."""

import midrank as mr
import numpy as np
import pytest
from scipy import stats


@pytest.mark.filterwarnings("ignore:the p-value comes from shift")
@pytest.mark.parametrize("count", [9, 300, 20_000])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_sign_test_is_binomial(count, alternative):
    pairs = np.random.default_rng([count, 2, 6]).uniform(0, 6, (count, 2))
    x, y = np.minimum(pairs + np.array([0, 0.15]), 5).astype(int).T
    for shift in 0, 1, -0.5:
        above, below = int((x - y > shift).sum()), int((x - y < shift).sum())
        expected = above, stats.binomtest(above, above + below, alternative=alternative).pvalue
        for samples in (x, y), (x - y,):
            result = mr.sign_test(*samples, shift=shift, alternative=alternative, method="exact")
            assert tuple(result) == pytest.approx(expected, rel=1e-8, abs=1e-300)


def test_a_difference_that_is_the_shift_on_paper():
    assert tuple(mr.sign_test([1.3, 2, 3], [1.2, 1, 1], shift=0.1)) == (2, 0.5)
    assert tuple(mr.sign_test([1.3, 2, 3], [1.2, 1, 1], shift=0.1, decimals=1)) == (2, 0.5)
