"""`permutation_test`, beside SciPy's tests of means."""

import midrank as mr
import numpy as np
from scipy import stats

from . import LEVEL, ROUGH_LEVEL, Rates, power, rejects, scenario

TEST = "permutation_test"


@scenario(TEST, "15 + 60, equal means, spreads 3 to 1", ROUGH_LEVEL, "normal", 15, 60, 3, 2000)
@scenario(TEST, "30 + 10, equal means, spreads 3 to 1", ROUGH_LEVEL, "normal", 30, 10, 3, 2000)
@scenario(TEST, "6 + 9, equal means, spreads 3 to 1", ROUGH_LEVEL, "normal", 6, 9, 3, 600, quick=True)
@scenario(TEST, "8 + 40 skewed values", LEVEL, "lognormal", 8, 40, 1, 2000)
@scenario(TEST, "20 + 200 skewed values, one mean twice the other", power(0.65), "lognormal", 20, 200, 2, 200)
def two_means(rng: np.random.Generator, law: str, n: int, m: int, factor: float, runs: int) -> Rates:
    x, y = factor * getattr(rng, law)(size=(n, runs)), getattr(rng, law)(size=(m, runs))
    return rejects(mr.permutation_test(x, y).pvalue), rejects(stats.ttest_ind(x, y, equal_var=False).pvalue)


@scenario(TEST, "4 + 10 + 30 skewed values", LEVEL)
def several_means(rng: np.random.Generator) -> Rates:
    values = rng.lognormal(size=(44, 2000))
    ours = mr.permutation_test(mr.Samples(values, np.repeat([0, 1, 2], [4, 10, 30])))
    return rejects(ours.pvalue), rejects(stats.f_oneway(*np.split(values, [4, 14])).pvalue)


@scenario(TEST, "12 pairs of skewed values", LEVEL)
def paired_means(rng: np.random.Generator) -> Rates:
    x, y = rng.lognormal(size=(2, 12, 2000))
    return rejects(mr.permutation_test(x, y, paired=True).pvalue), rejects(stats.ttest_rel(x, y).pvalue)


def confounded_strata(rng: np.random.Generator, statistic: str, shift: float, ratio: float) -> Rates:
    """x is mostly found in the low strata. A finding counts only if its statistic has the right sign."""
    cell = np.repeat(np.arange(6), [16, 4, 10, 10, 4, 16])[:, None]
    noise = rng.normal(size=(len(cell), 60))
    values = 5 * (cell // 2) + np.where(cell % 2, noise, shift + ratio * noise)
    study = mr.Samples(values, cell[:, 0] % 2, strata=cell[:, 0] // 2)
    result = mr.permutation_test(study, statistic, tolerance=1)
    return rejects(np.where(result.statistic > 0, result.pvalue, 1))


for name in "mean", "welch", "median", "anova", "std", "iqr":
    effect = (0, 4) if name in ("std", "iqr") else (1.3, 1)
    scenario(TEST, f'"{name}" within strata that confound an effect', power(), name, *effect)(
        confounded_strata
    )
