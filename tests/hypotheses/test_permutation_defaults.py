"""Which statistic and which two-sided rule `permutation_test` takes when it is not told."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

import midrank as mr
import numpy as np
import pytest
from scipy import stats


def skew_of(x, y):
    n, m = len(x), len(y)
    return stats.skew(np.r_[x, y]) * (n - m) / np.sqrt(n * m * (n + m))


def skewed_columns(n, m, count=40):
    rng = np.random.default_rng(n)
    return 2 * rng.lognormal(size=(n, count)), rng.lognormal(size=(m, count))


def test_the_default_agrees_with_enumeration():
    rules = set()
    for x, y in zip(*(each.T for each in skewed_columns(3, 9, 12)), strict=True):
        pooled, chosen = np.r_[x, y], np.array(list(combinations(range(12), 3)))
        others = np.array([np.delete(np.arange(12), own) for own in chosen])
        t = stats.ttest_ind(pooled[chosen], pooled[others], axis=1, equal_var=False).statistic
        rule = "double" if abs(skew_of(x, y)) > 0.3 else "distance"
        doubled = min(1, 2 * np.mean(t >= t[0]), 2 * np.mean(t <= t[0]))
        result = mr.permutation_test(x, y)
        assert tuple(result) == pytest.approx(
            (t[0], doubled if rule == "double" else np.mean(abs(t) >= abs(t[0])))
        )
        assert result.two_sided == rule
        assert result == mr.permutation_test(x, y, "welch")
        rules.add(rule)
    assert len(rules) == 2


@pytest.mark.parametrize("sizes", [(20, 60), (200, 2000)])
def test_each_slice_has_its_own_rule(sizes):
    x, y = skewed_columns(*sizes)
    options = {"method": "monte_carlo", "n_resamples": 99, "rng": 1}
    result = mr.permutation_test(x, y, **options)
    is_doubled = abs(skew_of(x, y)) > 0.3
    assert 0 < is_doubled.sum() < len(is_doubled)
    np.testing.assert_array_equal(result.two_sided, np.where(is_doubled, "double", "distance"))
    double, distance = (
        mr.permutation_test(x, y, two_sided=rule, **options) for rule in ("double", "distance")
    )
    for read in lambda each: each.pvalue, lambda each: each.n_extreme, mr.TestResult.pvalue_interval:
        np.testing.assert_array_equal(read(result), np.where(is_doubled, read(double), read(distance)))


def test_shares_of_the_resamples_keep_the_rule():
    x, y = [1, 2, 3, 90], np.arange(40) % 7
    options = {"method": "monte_carlo", "n_resamples": 500_000, "rng": 1}
    with ThreadPoolExecutor(2) as executor:
        result = mr.permutation_test(x, y, executor=executor, **options)
    assert result == mr.permutation_test(x, y, two_sided="double", **options)


def test_the_rule_goes_by_the_skew_within_strata():
    x, y = np.random.default_rng(0).normal(size=(2, 60))
    # The far stratum skews the pooled values, but no difference within a stratum.
    strata = np.arange(60) >= 54
    study = mr.Samples(x + 100 * strata, np.arange(60) % 6 > 0, strata=strata)
    assert mr.permutation_test(study).two_sided == "distance"
    assert mr.permutation_test(mr.Samples(y**4, np.arange(60) % 6 > 0, strata=strata)).two_sided == "double"


def test_other_designs_take_the_mean_or_the_f_ratio():
    x, y = [3, 8, 1, 9], [2, 4, 0, 5]
    assert mr.permutation_test(x, y, paired=True) == mr.permutation_test(x, y, "mean", paired=True)
    for lone in [9], [9, np.nan]:
        assert mr.permutation_test(lone, y) == mr.permutation_test([9], y, "mean")
    study = mr.Samples(x + y, list("aabbbccc"))
    assert mr.permutation_test(study) == mr.permutation_test(study, "anova")


def test_a_slice_with_one_value_takes_the_mean():
    x, y = np.array([[9, np.nan], [9, 7]]).T, [2, 4, 0, 5]
    result = mr.permutation_test(x, y)
    assert result.statistic == pytest.approx([6.25, stats.ttest_ind([9, 7], y, equal_var=False).statistic])
    assert "or of the mean" in result.test
    assert np.isnan(mr.permutation_test(x, y, "welch").pvalue[0])


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
@pytest.mark.parametrize(("statistic", "of"), [(None, np.mean), ("median", np.median), (np.max, np.max)])
def test_one_sample_of_differences_has_its_signs_flipped(statistic, of, dtype):
    x = np.array([3, -1, 4, 0, 5, 9, -2, 4], dtype)
    flipped = of(np.array(list(product([1, -1], repeat=len(x)))) * x, axis=1)
    options = {"statistic": statistic, "paired": True, "alternative": "greater"}
    result = mr.permutation_test(x, **options)
    assert tuple(result) == pytest.approx((of(x), np.mean(flipped >= of(x))))
    assert (result.n, result.null) == ((8,), "independent values, symmetric about 0")
    columns = mr.permutation_test(np.c_[np.r_[x, np.nan], np.r_[np.nan, x]], **options)
    assert list(columns.pvalue) == [result.pvalue] * 2
