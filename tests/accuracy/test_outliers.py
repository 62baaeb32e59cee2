"""Far outliers and subnormal values, against enumeration in fractions."""

from collections import Counter
from fractions import Fraction
from itertools import product
from statistics import mean, median

import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, pvalue_of, splits

CENTRES = {"mean": mean, "median": median}


def samples(seed, kind):
    small = [Fraction(int(each)) for each in np.random.default_rng(seed).integers(30, size=8)]
    return {
        "far": [*small[:-1], Fraction(10**15)],
        "tenths and far": [*(each / 10 for each in small[:-1]), Fraction(-(10**15))],
        "two alike": [*small[:-2], Fraction(10**15), Fraction(10**15 + 3)],
        "two apart": [*small[:-2], Fraction(10**100), Fraction(3 * 10**200)],
        "subnormal": [each * Fraction(5e-324) for each in small],
        "subnormal and 1": [*(each * Fraction(5e-324) for each in small[:-1]), Fraction(1)],
    }[kind]


KINDS = ["far", "tenths and far", "two alike", "two apart", "subnormal", "subnormal and 1"]


@pytest.mark.parametrize(("kind", "name", "seed"), list(product(KINDS, CENTRES, range(4))))
def test_independent_and_paired(kind, name, seed):
    values, centre, size = samples(seed, kind), CENTRES[name], 6 - seed
    floats, observed = np.array(values, float), centre(values[:size]) - centre(values[size:])
    law = Counter(centre(x) - centre(y) for x, y in splits(values, size))
    signed = Counter(centre(np.multiply(values, signs)) for signs in product([1, -1], repeat=8))
    for tail in TAILS:
        result = mr.permutation_test(floats[:size], floats[size:], name, **tail)
        assert result.pvalue == pytest.approx(pvalue_of(law, observed, **tail))
        assert result.statistic == pytest.approx(float(observed), rel=1e-12, abs=1e-322)
        paired = mr.permutation_test(floats, np.zeros(8), name, paired=True, **tail)
        assert paired.pvalue == pytest.approx(pvalue_of(signed, centre(values), **tail))


@pytest.mark.parametrize("name", ["std", "iqr", "welch"])
def test_the_size_of_a_far_outlier_does_not_matter(name):
    x, y = np.array([173, 241, 0, 259, 32.0]), np.array([1, 87, 98.0])
    near = mr.permutation_test(x, [*y, 1e6], name).pvalue
    assert mr.permutation_test(x, [*y, 1e15], name).pvalue == near
    assert mr.permutation_test(x * 5e-324, np.r_[y, 1e6] * 5e-324, name).pvalue == near
