"""How far ``method="auto"`` strays from the true p-value: for sums of scores, and for every test."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import midrank as mr
import numpy as np
from midrank._design.declaration import declaration_of
from midrank._running import PreparedTest

from .accuracy import report
from .harness import Line, row

SIZES = [
    (5, 8),
    (15, 15),
    (8, 200),
    (40, 40),
    (150, 150),
    (30, 1000),
    (600, 600),
    (100, 4000),
    (1000, 10_000),
]
# Roughly the z that the data are drawn to have.
DEPTHS = [0, 1, -2, 3, -4, 6, 10, -15, 40]
TAILS = [
    ("greater", "distance"),
    ("two-sided", "distance"),
    ("less", "distance"),
    ("two-sided", "double"),
]
# The numbers of tests in a call, which set what "auto" may spend on each.
CALLS = [1, 1000, 40_000]
PATTERNS: dict[str, Any] = {
    **{f"{k} values": lambda rng, size, k=k: rng.integers(k, size=size) for k in (2, 3, 5, 10, 50)},
    "no ties": lambda rng, size: rng.permutation(size),
    "counts, 90% zeros": lambda rng, size: (rng.random(size) < 0.1) * rng.geometric(0.5, size),
    "counts, 99% zeros": lambda rng, size: (rng.random(size) < 0.01) * rng.geometric(0.5, size),
    "90% zeros, no other ties": lambda rng, size: (rng.random(size) < 0.1) * rng.random(size),
    "values with an outlier": lambda rng, size: np.append(rng.poisson(5, size - 1), 300),
}


@dataclass(frozen=True)
class Case:
    pattern: str
    x: Any
    y: Any
    tail: tuple[str, str]

    def test(self, method: str, tests: int = 1) -> mr.TestResult:
        """The result that these data get as one of ``tests`` slices, without running the others."""
        scores = "identity" if self.pattern.startswith("values") else "rank"
        given = {**declaration_of(mr.score_test).options, "x": self.x, "y": self.y, "scores": scores}
        given |= {
            "alternative": self.tail[0],
            "two_sided": self.tail[1],
            "method": method,
            "n_resamples": 9999,
        }
        test = PreparedTest(mr.score_test, given | {"workers": 1})
        test.plan = test.plan._replace(tests=tests)
        return test.run().result("", "")


def grid(sizes: Iterable[tuple[int, int]]) -> Iterator[Case]:
    rng, tails = np.random.default_rng(0), itertools.cycle(TAILS)
    for (n, m), (pattern, draw), depth in itertools.product(sizes, PATTERNS.items(), DEPTHS):
        values = draw(rng, n + m)
        ranks = mr.rank(values)
        pull = depth * (ranks - ranks.mean()) / max(ranks.std(), 1) / math.sqrt(n * m / (n + m))
        values = values[np.argsort(pull + rng.logistic(size=n + m))]
        yield Case(pattern, values[m:], values[:m], next(tails))


def ratios(cases: Iterable[Case]) -> dict[int, dict[str, list[float]]]:
    """For each size of call and each method that "auto" took, its p-values over the exact ones."""
    found: dict[int, dict[str, list[float]]] = {tests: {} for tests in CALLS}
    for case in cases:
        exact = case.test("exact").log_pvalue
        for tests in CALLS:
            result = case.test("auto", tests)
            found[tests].setdefault(str(result.method), []).append(math.exp(result.log_pvalue - exact))
    return found


@row("auto")
def accuracy() -> Iterator[Line]:
    yield from worst_ratios()
    yield from report.lines()


def worst_ratios() -> Iterator[Line]:
    """Sums of scores are held to a tenth at any depth."""
    for tests, by_method in ratios(grid(SIZES)).items():
        for method, found in sorted(by_method.items()):
            work = f"`auto` in a call of {tests:,}: {len(found)} cases by {method}"
            span, worst = f"{min(found):.3f} to {max(found):.3f}", max(max(found), 1 / min(found))
            yield Line(
                work, span, "exact", "1", worst, None if method == "monte_carlo" else 1.1, is_ceiling=True
            )
