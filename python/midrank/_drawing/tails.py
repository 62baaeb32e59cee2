"""Which values of a null distribution count as extreme."""

import numpy as np

from .._design.declaration import declaration_of_test
from .._planning.null_distribution import NullDistribution
from .._results.hypothesis import TestResult
from .._types import Array


def tail_of(result: TestResult, null: NullDistribution) -> str:
    """The values that the result's p-value counts: "upper", "lower", "both" or "double"."""
    if result.two_sided is not None:
        return "both" if result.two_sided == "distance" else "double"
    # Smirnov's statistic is large under every alternative.
    if result.alternative not in ("greater", "less") or null.test == "smirnov":
        return "upper"
    greater_is_upper = null.test is None or declaration_of_test(null.test).greater_is_upper
    return "upper" if (result.alternative == "greater") == greater_is_upper else "lower"


def extreme_values(null: NullDistribution, observed: float, tail: str | None) -> Array:
    """Without a ``tail``, the one on the side of the mean where ``observed`` lies."""
    upper, lower = null.values >= observed - null.tolerance, null.values <= observed + null.tolerance
    if tail == "both":
        return np.abs(null.values - null.mean) >= abs(observed - null.mean) - 2 * null.tolerance
    if tail == "double":
        # The smaller tail, and as much of the opposite one as is no more likely.
        chances = null.probabilities
        smaller = min(chances[upper].sum(), chances[lower].sum()) * (1 + 1e-9)
        return np.asarray(np.minimum(np.cumsum(chances), np.cumsum(chances[::-1])[::-1]) <= smaller)
    is_upper = tail == "upper" or (tail is None and (observed >= null.mean or null.test == "smirnov"))
    return upper if is_upper else lower
