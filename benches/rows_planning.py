"""Planning with a few treated among many controls: the time must follow the size."""

from collections.abc import Iterator
from functools import partial

import midrank as mr

from .harness import Line, normal, row, slowdown


@row("planning")
def few_among_many() -> Iterator[Line]:
    baseline = normal(10**5)
    small, large = (partial(mr.power, baseline, (4, n), 1, n_simulations=2000, rng=0) for n in (2000, 20_000))
    yield slowdown("`power`, 4 + 20,000", large, "4 + 2,000", small, 15)
    few, many = (partial(mr.null_distribution, "rank_sum", sizes=(2, n)) for n in (10**4, 10**5))
    yield slowdown("`null_distribution`, 2 + 10^5", many, "2 + 10^4", few, 15)
