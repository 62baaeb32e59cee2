"""Fligner and Killeen's test. Each sample has a centre of its own."""

from collections.abc import Callable
from typing import Any

import midrank as mr
import numpy as np
from scipy import stats

from . import AT_MOST_LEVEL, ROUGH_LEVEL, Rates, power, rejects, scenario

TEST = "fligner_killeen_test"
LAWS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Any]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy-tailed": lambda rng, shape: rng.standard_t(2, shape),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "rated": lambda rng, shape: rng.choice(5, shape, p=[0.05, 0.1, 0.15, 0.2, 0.5]),
    "counted": lambda rng, shape: rng.poisson(0.7, shape),
    "half zero": lambda rng, shape: rng.lognormal(size=shape) * (rng.random(shape) < 0.5),
    "mostly zero": lambda rng, shape: rng.lognormal(size=shape) * (rng.random(shape) < 0.15),
}


@scenario(TEST, "3 groups of 50 skewed values", ROUGH_LEVEL, "skewed", [50] * 3, quick=True)
@scenario(TEST, "3 groups of 10 skewed values", ROUGH_LEVEL, "skewed", [10] * 3)
@scenario(TEST, "30 groups of 6 skewed values", ROUGH_LEVEL, "skewed", [6] * 30)
@scenario(TEST, "8 + 100 skewed values", ROUGH_LEVEL, "skewed", [8, 100])
@scenario(TEST, "3 groups of 50 normal values", ROUGH_LEVEL, "normal", [50] * 3)
@scenario(TEST, "3 groups of 50 ratings", ROUGH_LEVEL, "rated", [50] * 3)
@scenario(TEST, "2 groups of 400 counts, whose median is in doubt", AT_MOST_LEVEL, "counted", [400] * 2)
@scenario(TEST, "2 groups of 400, half zeros", ROUGH_LEVEL, "half zero", [400] * 2, quick=True)
@scenario(TEST, "3 groups of 50, mostly zeros", ROUGH_LEVEL, "mostly zero", [50] * 3)
@scenario(TEST, "3 groups of 50 normal values, one 1.6 times as wide", power(), "normal", [50] * 3, 1.6)
@scenario(TEST, "3 groups of 50 with heavy tails, one twice as wide", power(), "heavy-tailed", [50] * 3, 2)
@scenario(TEST, "3 groups of 50 skewed values, one 2.5 times as wide", power(), "skewed", [50] * 3, 2.5)
def spreads(rng: np.random.Generator, law: str, sizes: list[int], ratio: float = 1) -> Rates:
    samples = [LAWS[law](rng, (n, 1000)) * (1 if k else ratio) + 2.0 * k for k, n in enumerate(sizes)]
    return rejects(mr.fligner_killeen_test(*samples).pvalue), rejects(stats.fligner(*samples).pvalue)
