"""Trends in series, cut-points and Chatterjee's xi."""

from typing import Any

import midrank as mr
import numpy as np
from scipy import signal, stats

from . import AT_MOST_LEVEL, COVERAGE, LEVEL, ROUGH_LEVEL, Rates, covers, power, rejects, scenario

MANN_KENDALL = "mann_kendall_test"


def remembering(rng: np.random.Generator, n: int, memory: float, runs: int = 2000) -> Any:
    """AR(1) series with a variance of 1, one in each column."""
    noise = rng.normal(size=(n + 100, runs)) * np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=0)[100:]


@scenario(MANN_KENDALL, "100 independent values", LEVEL, 100, 0)
@scenario(MANN_KENDALL, "10 independent values", AT_MOST_LEVEL, 10, 0)
@scenario(MANN_KENDALL, "60 values, autocorrelation 0.6", ROUGH_LEVEL, 60, 0.6, quick=True)
@scenario(MANN_KENDALL, "60 values, autocorrelation -0.5", ROUGH_LEVEL, 60, -0.5)
@scenario(MANN_KENDALL, "100 independent values with a slope", power(0.65), 100, 0, 0.0097)
def serial(rng: np.random.Generator, n: int, memory: float, slope: float = 0) -> Rates:
    y = remembering(rng, n, memory) + slope * np.arange(n)[:, None]
    scipys = stats.kendalltau(np.arange(n)[:, None], y[:, :500], axis=0)
    return rejects(mr.mann_kendall_test(y).pvalue), rejects(scipys.pvalue)


@scenario(MANN_KENDALL, "100 values, autocorrelation 0.6, a gentle slope", COVERAGE, 0.016)
@scenario(MANN_KENDALL, "100 values, autocorrelation 0.6, a steep slope", COVERAGE, 1, quick=True)
def sloping(rng: np.random.Generator, slope: float) -> Rates:
    y = remembering(rng, 100, 0.6, 1000) + slope * np.arange(100)[:, None]
    return covers(mr.mann_kendall_test(y).slope, slope)


@scenario(MANN_KENDALL, "20 years of months, autocorrelation 0.6", ROUGH_LEVEL)
def seasonal(rng: np.random.Generator) -> Rates:
    month = np.arange(240) % 12
    return rejects(
        mr.mann_kendall_test(remembering(rng, 240, 0.6) + 3 * month[:, None], seasons=month).pvalue
    )


@scenario(MANN_KENDALL, "100 independent values, 84% zeros", LEVEL, 0)
@scenario(MANN_KENDALL, "100 values, 84% zeros, autocorrelation 0.6", ROUGH_LEVEL, 0.6)
def rainfall(rng: np.random.Generator, memory: float) -> Rates:
    return rejects(mr.mann_kendall_test(np.maximum(remembering(rng, 100, memory) - 1, 0)).pvalue)


@scenario(MANN_KENDALL, "60 values far apart, then 60 close together", ROUGH_LEVEL)
def uneven(rng: np.random.Generator) -> Rates:
    time = np.r_[0:600:10, 600:660]
    return rejects(mr.mann_kendall_test(remembering(rng, 660, 0.8)[time], time).pvalue)


@scenario("cutpoint_test", "60 rows, both variables tied", LEVEL, 0)
@scenario("cutpoint_test", "60 rows, y steps up by 1.3 deviations", power(), 1.3)
def stepping(rng: np.random.Generator, step: float) -> Rates:
    x = rng.integers(20, size=(60, 50 if step else 1000))
    return rejects(mr.cutpoint_test(x, (2 * (rng.normal(size=x.shape) + step * (x > 11))).round()).pvalue)


@scenario("cutpoint_test", "100 times, half of them censored", LEVEL)
def censored(rng: np.random.Generator) -> Rates:
    life, end = rng.exponential(size=(2, 100))
    markers = rng.normal(size=(100, 1000))
    return rejects(mr.cutpoint_test(markers, np.minimum(life, end), events=life < end).pvalue)


@scenario("chatterjee_test", "100 rows without ties", LEVEL, 10**9, 0)
@scenario("chatterjee_test", "100 rows, x on a five-point scale", LEVEL, 5, 0)
@scenario("chatterjee_test", "100 rows, y oscillates with x", power(), 10**9, 1.2)
def oscillating(rng: np.random.Generator, levels: int, amplitude: float) -> Rates:
    x = rng.integers(levels, size=(100, 50 if amplitude else 1000))
    return rejects(
        mr.chatterjee_test(x, rng.normal(size=x.shape) + amplitude * np.sin(25 * x / levels)).pvalue
    )
