"""Running the tests of all pairs of variables, here or on an executor."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._inputs import allocate
from .._inputs.matrices.in_memory import FeatureMatrix, column_blocks
from .driver import Piece, Report, gather
from .executor import MAX_VALUES_A_TASK, TASKS
from .outcomes import Columns
from .plan import Plan

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Pairing(NamedTuple):
    x: FeatureMatrix
    y: FeatureMatrix | None
    """None pairs x's variables with each other."""
    measure: str | None
    """None is Chatterjee's, which always has y."""
    confidence: float | None
    diagonal: int | None = None
    """Where y has some of x's variables: by how much their columns exceed their rows. They are not tested."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape[1], (self.y or self.x).shape[1]

    @property
    def tests(self) -> int:
        if not self.y:
            return math.comb(self.x.shape[1], 2)
        (rows, columns), offset = self.shape, self.diagonal
        return rows * columns - (
            0 if offset is None else max(0, min(rows, columns - offset) - max(0, -offset))
        )


def _test(pairing: Pairing, plan: Plan) -> Columns:
    numbers = allocate((len(_core.PAIR_COLUMNS), *pairing.shape), "the table of x's pairs")
    x, y, measure, confidence, diagonal = pairing
    met_constant = _core.association_table(x, y, plan, measure, confidence, diagonal, numbers)
    return {**dict(zip(_core.PAIR_COLUMNS, numbers, strict=True)), "met_constant": met_constant}


def _blocks(matrix: FeatureMatrix, count: int) -> list[tuple[slice, FeatureMatrix]]:
    """About so many blocks of columns, unless they would be too large."""
    features = matrix.shape[1]
    width = max(1, min(features // count, MAX_VALUES_A_TASK // (matrix.values.size // features + 1)))
    return [(slice(start, start + width), block) for start, block in column_blocks(matrix, width)]


def run_pairs(pairing: Pairing, plan: Plan, executor: "Executor | None", report: Report) -> Columns:
    """A matrix for each column, and ``met_constant``. ``report`` gets the number of pairs done."""
    plan = plan._replace(tests=pairing.tests)
    if executor is None or not pairing.tests:
        return _test(pairing, plan._replace(progress=report))

    def pieces() -> Iterator[Piece]:
        x_blocks = _blocks(pairing.x, math.isqrt(TASKS))
        y_blocks = _blocks(pairing.y, max(1, TASKS // len(x_blocks))) if pairing.y else None
        for number, (rows, x) in enumerate(x_blocks):
            later: list[tuple[slice, FeatureMatrix | None]] = [(rows, None), *x_blocks[number + 1 :]]
            for columns, y in y_blocks or later:
                own = pairing._replace(x=x, y=y)
                if own.diagonal is not None:
                    own = own._replace(diagonal=rows.start - columns.start)
                yield Piece((_test, (own, plan)), (rows, columns), own.tests)

    matrices = gather(executor, pieces(), pairing.shape, report)
    if pairing.y is None:
        is_below = np.tri(*pairing.shape, -1, bool)
        return {name: np.where(is_below, matrix.T, matrix) for name, matrix in matrices.items()}
    return matrices
