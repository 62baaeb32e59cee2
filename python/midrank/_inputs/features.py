"""A matrix of observations by features, dense or sparse, and its blocks of columns."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import TooLargeError
from .._types import Array
from .containers import read
from .sample import Sample, as_exact_floats

_MOST_PASSES = 32


class FeatureMatrix(NamedTuple):
    """The caller's own arrays. The core checks the structure of a sparse matrix as it reads it."""

    format: str
    """"dense", "csr", "csc" or "coo"."""
    values: Array
    """The stored values; for a dense matrix, features by observations."""
    indices: tuple[Array, ...]
    """SciPy's (indptr, indices), or (row, col)."""
    shape: tuple[int, int]
    """Observations by features."""


def read_features(name: str, data: Any, arithmetic: str | None) -> FeatureMatrix:
    """``arithmetic`` names what needs the values themselves, where their order is not enough."""
    scipy_sparse = sys.modules.get("scipy.sparse")
    if scipy_sparse and scipy_sparse.issparse(data):
        return _read_sparse(name, data, arithmetic)
    sample = read(name, data)
    shape = _checked_shape(name, sample.values.shape)
    return FeatureMatrix("dense", _values(sample, arithmetic).T, (), shape)


def _values(sample: Sample, arithmetic: str | None) -> Array:
    return sample.as_numbers(arithmetic) if arithmetic else sample.values


def _checked_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, observations by features; got shape {shape}")
    if max(shape) > _core.MAX_VALUES:
        raise TooLargeError(
            f"{name} has shape {shape}, past the limit of {_core.MAX_VALUES:,} rows or columns; split it"
        )
    return int(shape[0]), int(shape[1])


def _read_sparse(name: str, data: Any, arithmetic: str | None) -> FeatureMatrix:
    shape = _checked_shape(name, data.shape)
    if data.format not in ("csr", "csc"):
        data = data.tocoo(copy=False)
    parts = (data.row, data.col) if data.format == "coo" else (data.indptr, data.indices)
    values, *indices = map(np.asarray, (data.data, *parts))
    if values.ndim != 1 or any(each.ndim != 1 or each.dtype.kind not in "iu" for each in indices):
        raise ValueError(f"{name} is a malformed sparse matrix: it needs 1-D values and 1-D integer indices")
    sample = read(name, values)
    # Codes in place of the values would lose where zero lies among them.
    floats = sample.values if sample.levels is None else as_exact_floats(values)
    if floats is None:
        raise TypeError(
            f"{name} is sparse and holds {values.dtype} values that float64 would round; convert it"
        )
    native = tuple(read(name, each).values for each in indices)
    return FeatureMatrix(data.format, _values(Sample(name, floats), arithmetic), native, shape)


def column_blocks(matrix: FeatureMatrix, width: int) -> Iterator[tuple[int, FeatureMatrix]]:
    """Each block's first column, and a matrix that holds only the block's own entries."""
    _core.check_sparse(matrix)
    rows, features = matrix.shape
    if matrix.format in ("csr", "coo"):
        yield from _gathered_blocks(matrix, width)
        return
    for start in range(0, features, width):
        stop = min(start + width, features)
        if matrix.format == "dense":
            yield start, FeatureMatrix("dense", matrix.values[start:stop], (), (rows, stop - start))
        else:
            pointers = matrix.indices[0][start : stop + 1]
            entries = slice(pointers[0], pointers[-1])
            indices = (pointers - pointers[0], matrix.indices[1][entries])
            yield start, FeatureMatrix("csc", matrix.values[entries], indices, (rows, stop - start))


def _gathered_blocks(matrix: FeatureMatrix, width: int) -> Iterator[tuple[int, FeatureMatrix]]:
    """SciPy's conversions would sum duplicates in another order than a local run, and change bits."""
    (rows, features), (by_row, columns) = matrix.shape, matrix.indices
    if features > _MOST_PASSES * width:
        # Each block takes a pass over the entries, so many blocks are cut from a few wide ones.
        for offset, wide in _gathered_blocks(matrix, _MOST_PASSES * width):
            yield from ((offset + start, block) for start, block in _gathered_blocks(wide, width))
        return
    starts = range(0, features, width)
    block_of = np.empty(by_row[-1] if matrix.format == "csr" else len(columns), np.uint8)
    np.floor_divide(columns[: len(block_of)], np.uint32(min(width, features)), out=block_of, casting="unsafe")
    for block, start in enumerate(starts):
        entries = np.flatnonzero(block_of == block)
        own_rows = (
            np.searchsorted(by_row, entries, "right") - 1 if matrix.format == "csr" else by_row[entries]
        )
        indices = (own_rows.astype(np.uint32), columns[entries].astype(np.uint32) - np.uint32(start))
        yield (
            start,
            FeatureMatrix("coo", matrix.values[entries], indices, (rows, min(width, features - start))),
        )
