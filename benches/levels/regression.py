"""The chance of any false discovery in `regression_test`."""

from typing import Any

import midrank as mr
import numpy as np

from . import ROUGH_LEVEL, Limits, power, rejects, scenario

TEST = "regression_test"
# The limits allow for the noise of so few.
RUNS = 600


@scenario(TEST, "200 features of 40 rows, ten covariates", ROUGH_LEVEL, "covariates")
@scenario(TEST, "200 log-normal features of 10 + 30", ROUGH_LEVEL, "skewed")
@scenario(TEST, "200 features of 10 + 30, spreads 2 to 1", Limits("level", 0, 0.12), "unequal spreads")
@scenario(TEST, "200 features of 10 + 30, one real effect", power(0.3), "effect")
@scenario(TEST, "200 features of 10 + 30, by TFCE", Limits("level", 0.01, 0.09), "plain", adjust="tfce")
@scenario(
    TEST, "200 features of 10 + 30, by mass", Limits("level", 0.01, 0.09), "plain", adjust="cluster_mass"
)
def family_wise(rng: np.random.Generator, kind: str, **options: Any) -> float:
    def least_pvalue() -> Any:
        x, covariates = 1.0 * (np.arange(40) < 10), None
        y = rng.lognormal(size=(40, 200)) if kind == "skewed" else rng.normal(size=(40, 200))
        if kind == "covariates":
            covariates = rng.normal(size=(40, 10))
            x, y = covariates[:, 0] + rng.normal(size=40), y + covariates @ rng.normal(size=(10, 200))
        y *= 1 + x[:, None] * (kind == "unequal spreads")
        y[:, 0] += 1.3 * x * (kind == "effect")
        result = mr.regression_test(y, x, covariates=covariates, n_resamples=199, rng=rng, **options)
        return result.adjusted_pvalue.min()

    return rejects([least_pvalue() for _ in range(RUNS)])


@scenario(TEST, "50 features of 24 clusters, x constant in each", Limits("level", 0.01, 0.09), False)
@scenario(TEST, "50 features of 24 clusters, each with its own slope", Limits("level", 0.01, 0.09), True)
def clustered(rng: np.random.Generator, x_varies: bool) -> float:
    def least_pvalue() -> Any:
        cluster = np.repeat(np.arange(24), rng.integers(2, 8, 24))
        x = rng.normal(size=len(cluster)) if x_varies else 1.0 * (cluster % 2)
        covariate = x + rng.normal(size=len(cluster))
        level, slope = rng.normal(size=(2, 24, 50))[:, cluster]
        y = level + x_varies * slope * x[:, None] + covariate[:, None] + rng.normal(size=level.shape)
        result = mr.regression_test(y, x, covariates=covariate, clusters=cluster, n_resamples=199, rng=rng)
        return result.adjusted_pvalue.min()

    return rejects([least_pvalue() for _ in range(RUNS)])
