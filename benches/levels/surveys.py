"""Tests and intervals under sampling weights."""

import midrank as mr
import numpy as np

from . import COVERAGE, LEVEL, covers, power, rejects, scenario
from .effects import NO_EFFECT

HIDDEN = "a survey that favours a hidden trait"


def survey(rng: np.random.Generator, groups: int, effect: float = 0) -> mr.Samples:
    """But for the effect the groups are alike in the population, and a hidden trait sets who was sampled."""
    cell = np.repeat(np.arange(2 * groups), np.resize([50, 150, 150, 50], 2 * groups))
    values = rng.normal((cell % 2 + effect * (cell < 2))[:, None], size=(len(cell), 2000))
    return mr.Samples(values, cell // 2, weights=1 / np.bincount(cell)[cell], sampling_strata=cell)


@scenario("rank_sum_test", HIDDEN, LEVEL, "rank_sum_test", 2, quick=True)
@scenario("rank_sum_test", f"{HIDDEN}, with a shift of 0.4", power(), "rank_sum_test", 2, 0.4)
@scenario("median_test", HIDDEN, LEVEL, "median_test", 2)
@scenario("kruskal_wallis_test", f"{HIDDEN}, four groups", LEVEL, "kruskal_wallis_test", 4)
@scenario("trend_test", f"{HIDDEN}, four groups", LEVEL, "trend_test", 4)
def rejected(rng: np.random.Generator, test: str, groups: int, effect: float = 0) -> float:
    return rejects(getattr(mr, test)(survey(rng, groups, effect)).pvalue)


@scenario("superiority", HIDDEN, COVERAGE, "superiority")
@scenario("hodges_lehmann", HIDDEN, COVERAGE, "hodges_lehmann")
def estimated(rng: np.random.Generator, effect: str) -> float:
    return covers(getattr(mr, effect)(survey(rng, 2)), NO_EFFECT[effect])
