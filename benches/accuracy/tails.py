"""What the reference runs share: their result, and when it is sure enough."""

import math
from typing import Any, NamedTuple

import numpy as np

# A run stops at the first error, as a share of the allowed one, that its work has reached. Work is counted
# in exchanges, of about 80 ns each, so that a run does not depend on the clock.
GOALS = [(0, 1 / 6), (1e6, 1 / 3.5), (5e6, 1 / 2.2), (4e7, math.inf)]
# Weights that amount to fewer equal ones do not show their own spread.
FEWEST_HITS = 40
# The error of a far tail that is seen too seldom to have one of its own: a factor of 20.
ROUGHEST = 3


class Tail(NamedTuple):
    log_pvalue: float
    error: float
    """The standard error of the logarithm; infinite where the run cannot tell."""


EMPTY, UNKNOWN = Tail(-math.inf, 0.0), Tail(-math.inf, math.inf)


def allowed(log_pvalue: float) -> float:
    return 0.1 * max(1, -log_pvalue / 10)


def is_finished(tail: Tail, work: float, ln_other: float = -math.inf) -> bool:
    """A tail that is to be added to another, of ``ln_other``, need only be as sure as it matters."""
    whole = np.logaddexp(tail.log_pvalue, ln_other)
    share = math.exp(tail.log_pvalue - whole) if whole > -math.inf else 1
    error = (min(tail.error, ROUGHEST) if ln_other > -math.inf else tail.error) * math.sqrt(share)
    return work >= GOALS[-1][0] or any(
        work >= least and error <= goal * allowed(whole) for least, goal in GOALS
    )


def of_weights(ln_weights: Any, draws: int) -> Tail:
    """Importance sampling's estimate, from the weights of the draws that hit the tail."""
    if not len(ln_weights):
        return UNKNOWN
    weights = np.exp(ln_weights - ln_weights.max())
    hits = weights.sum() ** 2 / (weights @ weights)
    error = math.sqrt(max(1 / hits - 1 / draws, draws**-2)) if hits >= FEWEST_HITS else math.inf
    return Tail(float(ln_weights.max() + math.log(weights.sum() / draws)), error)
