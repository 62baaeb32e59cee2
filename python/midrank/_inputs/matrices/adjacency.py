"""``adjacency``: which features are neighbours."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np

from ..._types import Array
from ..containers.reading import read

Axis: TypeAlias = tuple[int, Array | None]
"""Its length, and the positions that touch, two by two; None for a line."""


def read_adjacency(adjacency: Any, shape: tuple[int, ...]) -> list[Axis]:
    """For features of this shape. One matrix over all of them makes one axis."""
    if adjacency is None:
        return [(length, None) for length in shape]
    if not isinstance(adjacency, tuple):
        way_out = "; for one axis alone, pass a tuple such as (None, adjacency)" if len(shape) > 1 else ""
        return [(math.prod(shape), _links("adjacency", adjacency, math.prod(shape), "features", way_out))]
    if len(adjacency) != len(shape):
        raise ValueError(
            f"adjacency must have a matrix or None for each axis of the features, whose shape is {shape}; "
            f"got a tuple of {len(adjacency)}"
        )
    return [
        (length, None if each is None else _links(f"adjacency[{axis}]", each, length, "places on its axis"))
        for axis, (length, each) in enumerate(zip(shape, adjacency, strict=True))
    ]


def _links(name: str, matrix: Any, length: int, what: str, way_out: str = "") -> Array:
    """The row and the column of each entry that is not zero."""
    scipy_sparse = sys.modules.get("scipy.sparse")
    if not (scipy_sparse and scipy_sparse.issparse(matrix)):
        matrix = read(name, matrix).as_numbers("finding neighbours")
    if matrix.shape != (length, length):
        raise ValueError(
            f"{name} must have a row and a column for each of the {length:,} {what}; "
            f"got shape {matrix.shape}{way_out}"
        )
    return np.stack(matrix.nonzero(), axis=1).ravel()
