"""Many features of cells from a few donors."""

import midrank as mr
import numpy as np
from scipy import stats

from . import AT_MOST_LEVEL, ROUGH_LEVEL, Rates, power, rejects, scenario


@scenario("compare_groups", "6 + 6 donors as clusters", ROUGH_LEVEL, 12, False, quick=True)
@scenario(
    "compare_groups",
    "10 donors in both conditions, as strata and clusters",
    ROUGH_LEVEL,
    10,
    True,
    quick=True,
)
@scenario(
    "compare_groups", "10 donors in both conditions, the mean 1.8 times as high", power(), 10, True, 0.6
)
def donors(rng: np.random.Generator, count: int, is_crossed: bool, effect: float = 0) -> Rates:
    """Donors differ. One who has both conditions also has a response of its own."""
    donor = np.repeat(np.arange(count), rng.integers(40, 200, count))
    condition = rng.integers(2, size=len(donor)) if is_crossed else donor % 2
    baseline, response = rng.normal(size=(2, count, 2000))[:, donor]
    x = rng.poisson(np.exp(0.5 * baseline + (effect + 0.4 * response) * (condition[:, None] - 0.5)))
    result = mr.compare_groups(
        x, condition, reference=0, clusters=donor, strata=donor if is_crossed else None
    )
    return rejects(result.pvalue), rejects(
        stats.mannwhitneyu(x[condition == 1, :200], x[condition == 0, :200]).pvalue
    )


@scenario("compare_groups", "rare genes in 10 of each of 12 donors' 500 cells", AT_MOST_LEVEL)
def rare_genes(rng: np.random.Generator) -> Rates:
    donor, cell = np.divmod(np.arange(12 * 500), 500)
    x = rng.poisson(0.01, (len(donor), 2000))
    return rejects(mr.compare_groups(x, cell < 10, reference=False, strata=donor, clusters=donor).pvalue)
