"""``adjacency``: which features are neighbours."""

import math
from typing import Any, TypeAlias

import numpy as np

from ..._types import Array
from ..containers.foreign import is_of
from ..containers.reading import read

Axis: TypeAlias = tuple[int, Array | None]
"""Its length, and the positions that touch, two by two; None for a line."""


def read_adjacency(adjacency: Any, shape: tuple[int, ...]) -> list[Axis]:
    """For features of this shape. One matrix over all of them makes one axis."""
    if adjacency is None:
        return [(length, None) for length in shape]
    is_list_of_axes = isinstance(adjacency, list) and any(
        each is None or _is_sparse(each) for each in adjacency
    )
    if not isinstance(adjacency, tuple) and not is_list_of_axes:
        way_out = "; for one axis alone, pass a tuple such as (None, adjacency)" if len(shape) > 1 else ""
        return [(math.prod(shape), _links("adjacency", adjacency, math.prod(shape), "features", way_out))]
    if len(adjacency) != len(shape):
        raise ValueError(
            f"adjacency must have a matrix or None for each axis of the features, whose shape is {shape}; "
            f"got {len(adjacency)}"
        )
    return [
        (length, None if each is None else _links(f"adjacency[{axis}]", each, length, "places on its axis"))
        for axis, (length, each) in enumerate(zip(shape, adjacency, strict=True))
    ]


def _is_sparse(matrix: object) -> bool:
    return is_of(matrix, "scipy.sparse", "sparray", "spmatrix")


def _links(name: str, matrix: Any, length: int, what: str, way_out: str = "") -> Array:
    """The row and the column of each entry that is not zero."""
    if not _is_sparse(matrix):
        matrix = read(name, matrix).as_numbers("finding neighbours")
    if matrix.shape != (length, length):
        raise ValueError(
            f"{name} must have a row and a column for each of the {length:,} {what}; "
            f"got shape {matrix.shape}{way_out}"
        )
    return np.stack(matrix.nonzero(), axis=1).ravel()
