"""Dask arrays, cut into blocks of whole slices. Used only once the caller has imported dask.array."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _xarray
from .foreign import is_of


def owns(data: Any) -> bool:
    """Also inside a ``DataArray``. Sparse blocks are not for this reader."""
    return "dask.array" in sys.modules and isinstance(getattr(array_in(data), "_meta", None), np.ndarray)


def array_in(data: Any) -> Any:
    """The Dask array that the data are, or that a ``DataArray`` holds; else None."""
    if _xarray.owns(data):
        # Asking for the array itself would load one that is still in its file.
        data = data.data if getattr(data, "chunks", None) is not None else None
    return data if is_of(data, "dask.array", "Array") else None


def bare(data: Any) -> Any:
    return data.data if _xarray.owns(data) else data


def loaded(data: Any) -> Any:
    """An argument that every block needs, computed once."""
    if isinstance(data, (list, tuple)) and data and not np.isscalar(data[0]):
        return [loaded(each) for each in data] if any(map(owns, data)) else data
    return data.compute() if owns(data) else data


def with_known_shape(data: Any) -> Any:
    """Filtering leaves the sizes of the chunks unknown."""
    return data.copy().compute_chunk_sizes() if math.isnan(data.size) else data


def without_slices(data: Any, shape: tuple[int, ...], axis: int) -> Any:
    """An empty array of the same type, whose observations along ``axis`` keep their labels."""
    if hasattr(data, "iloc"):
        return data.iloc[:, :0] if axis == 0 else data.iloc[:0]
    values = bare(data)
    empty = np.empty_like(getattr(values, "_meta", values), shape=shape)
    if not _xarray.owns(data):
        return empty
    index = _xarray.index_along(data, axis)
    dims = data.dims if data.ndim > 1 else (data.dims[0], f"{data.dims[0]}_")
    coords = {} if index is None else {dims[axis]: (dims[axis], index.to_flat_index().rename(dims[axis]))}
    return sys.modules["xarray"].DataArray(empty, coords, dims)


def in_whole_slices(arrays: Sequence[Any], axis: int) -> list[Any]:
    """Arrays of as many dimensions, with one chunk along ``axis`` and the same chunks along the others."""
    da = sys.modules["dask.array"]
    pairs = []
    for number, array in enumerate(arrays):
        if not owns(array):
            array = da.from_array(array, -1, name=False, asarray=False)
        indices = [-1 - number if each == axis else each for each in range(array.ndim)]
        pairs += [_joined(array, axis), indices]
    return list(da.unify_chunks(*pairs, warn=False)[1])


def _joined(array: Any, axis: int) -> Any:
    """The other axes keep their chunks, unless the blocks would then be larger than Dask likes."""
    from dask import config, utils

    if array.numblocks[axis] == 1:
        return array
    joined = array.rechunk({axis: -1})
    fits = math.prod(joined.chunksize) * array.itemsize <= utils.parse_bytes(config.get("array.chunk-size"))
    if fits or array.dtype.hasobject:
        return joined
    return array.rechunk({each: -1 if each == axis else "auto" for each in range(array.ndim)})
