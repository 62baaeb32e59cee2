"""The tests of two independent samples."""

import midrank as mr
import numpy as np
from scipy import stats

from . import LEVEL, Rates, power, rejects, scenario


@scenario("rank_sum_test", "12 + 30 on a five-point scale", LEVEL, 0, quick=True)
@scenario("rank_sum_test", "12 + 30 on a five-point scale, one 1.5 points up", power(), 1.5, quick=True)
def rated(rng: np.random.Generator, effect: float) -> Rates:
    x, y = (np.clip(rng.normal(mean, 1.2, (n, 2000)).round(), -2, 2) for mean, n in [(effect, 12), (0, 30)])
    return rejects(mr.rank_sum_test(x, y).pvalue), rejects(stats.mannwhitneyu(x, y).pvalue)
