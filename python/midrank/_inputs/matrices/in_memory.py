"""A matrix of observations by features, dense or sparse, and its blocks of columns."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._errors import TooLargeError
from ..._types import Array
from ..containers.reading import read
from ..values.sample import NUMBER, Sample, as_exact_floats, decode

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
    numbers: Array | None = None
    """Where dense values are only codes for an order: what to average instead, or NaN."""


def read_features(name: str, data: Any, arithmetic: str | None) -> FeatureMatrix:
    """``arithmetic`` names what needs the values themselves, where their order is not enough."""
    scipy_sparse = sys.modules.get("scipy.sparse")
    if scipy_sparse and scipy_sparse.issparse(data):
        return _read_sparse(name, data, arithmetic)
    sample = read(name, data)
    shape = checked_shape(name, sample.values.shape)
    is_plain = arithmetic or (sample.kind == NUMBER and sample.levels is None)
    return FeatureMatrix(
        "dense", _values(sample, arithmetic).T, (), shape, None if is_plain else _numbers(sample).T
    )


def _numbers(sample: Sample) -> Array:
    """The nearest floats. Categories and dates have none."""
    if sample.columns:
        return np.stack([_numbers(column) for column in sample.columns], axis=1)
    if sample.kind == NUMBER:
        with suppress(OverflowError), np.errstate(over="ignore"):
            return (
                sample.values if sample.levels is None else decode(sample.values, sample.levels.astype(float))
            )
    return np.broadcast_to(np.nan, sample.values.shape)


def _values(sample: Sample, arithmetic: str | None) -> Array:
    return sample.as_numbers(arithmetic) if arithmetic else sample.values


def checked_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, observations by features; got shape {shape}")
    if max(shape) > _core.MAX_VALUES:
        raise TooLargeError(
            f"{name} has shape {shape}, past the limit of {_core.MAX_VALUES:,} rows or columns; split it"
        )
    return int(shape[0]), int(shape[1])


def _read_sparse(name: str, data: Any, arithmetic: str | None) -> FeatureMatrix:
    shape = checked_shape(name, data.shape)
    if data.format not in ("csr", "csc"):
        data = data.tocoo(copy=False)
    parts = (data.row, data.col) if data.format == "coo" else (data.indptr, data.indices)
    return sparse_features(
        name, data.format, shape, np.asarray(data.data), [*map(np.asarray, parts)], arithmetic
    )


def sparse_features(
    name: str,
    format: str,
    shape: tuple[int, int],
    values: Array,
    indices: Sequence[Array],
    arithmetic: str | None,
) -> FeatureMatrix:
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
    return FeatureMatrix(format, _values(Sample(name, floats), arithmetic), native, shape)


def _dense_columns(matrix: FeatureMatrix, columns: slice | Array) -> FeatureMatrix:
    values, numbers = matrix.values[columns], None if matrix.numbers is None else matrix.numbers[columns]
    return FeatureMatrix("dense", values, (), (matrix.shape[0], len(values)), numbers)


def take_columns(matrix: FeatureMatrix, columns: Array) -> FeatureMatrix:
    """These distinct columns, in this order."""
    if matrix.format == "dense":
        return _dense_columns(matrix, columns)
    _core.check_sparse(matrix)
    major, minor = matrix.indices
    if matrix.format != "coo":
        major, minor = (
            np.repeat(np.arange(len(major) - 1, dtype=np.uint32), np.diff(major)),
            minor[: major[-1]],
        )
    rows, own = (minor, major) if matrix.format == "csc" else (major, minor)
    place_of = np.full(matrix.shape[1], -1, np.min_scalar_type(-matrix.shape[1]))
    place_of[columns] = np.arange(len(columns))
    places = place_of[own]
    kept = places >= 0
    values = matrix.values[: len(kept)][kept]
    return FeatureMatrix("coo", values, (rows[kept], places[kept]), (matrix.shape[0], len(columns)))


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
            yield start, _dense_columns(matrix, slice(start, stop))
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
