"""``axis``: the core wants the observations last, and takes any strides, so these are all views."""

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._errors import TooLargeError
from .._types import Array, Floats
from . import options
from .values.sample import Sample


def check_axis(sample: Sample, axis: object, ndim: int | None = None) -> int | None:
    """``axis`` counted from 0, for a sample that is to be seen with ``ndim`` dimensions."""
    if type(axis) is int and axis == 0 and sample.values.ndim:
        return 0
    if axis is not None:
        ndim = sample.values.ndim if ndim is None else ndim
        if sample.values.ndim == 0:
            raise ValueError(f"{sample.name} must be a sequence or an array; got a single value")
        if isinstance(axis, str):
            raise TypeError(
                f"axis must be an integer, unless {sample.name} is an xarray DataArray; got {axis!r}"
            )
        if type(axis) is not int:
            axis = options.integer("axis", axis)
        if not -ndim <= axis < ndim:
            raise np.exceptions.AxisError(
                f"axis must be from {-ndim} to {ndim - 1}, or None, for {ndim}-dimensional "
                f"{sample.name}; got {options.shown(axis)}"
            )
        axis %= ndim
    if sample.columns and axis != 0:
        raise TypeError(f"{sample.name} has columns that cannot be compared with each other; use axis=0")
    return axis


def along(name: str, values: Array, axis: int | None) -> Array:
    """Move ``axis`` last. None flattens, and a 1-D array lies along any axis."""
    length = values.size if axis is None or values.ndim == 1 else values.shape[axis]
    if length > _core.MAX_VALUES:
        raise TooLargeError(
            f"{name} has {length:,} values in one slice, past the limit of {_core.MAX_VALUES:,}; "
            "split it, or use axis"
        )
    if values.ndim == 1:
        return values
    if axis is not None:
        return np.moveaxis(values, axis, -1)
    try:
        return values.reshape(-1)
    except MemoryError as error:
        raise TooLargeError(f"{name} does not fit in memory once flattened; use axis") from error


def restore_axis(values: Floats, axis: int | None) -> Floats:
    return values if values.ndim == 1 or axis is None else np.moveaxis(values, -1, axis)


def broadcast_slices(names: Sequence[str], arrays: Sequence[Array]) -> list[Array]:
    """Give arrays whose observations are last the same other axes."""
    shapes = [array.shape[:-1] for array in arrays]
    if len(set(shapes)) == 1:
        return list(arrays)
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"{' and '.join(names)} must have shapes that broadcast apart from axis; "
            f"without it they are {' and '.join(map(str, shapes))}"
        ) from None
    return [np.broadcast_to(array, shape + array.shape[-1:]) for array in arrays]


def allocate(shape: tuple[int, ...], what: str = "the result for x") -> Floats:
    try:
        return np.empty(shape)
    except (MemoryError, ValueError) as error:
        raise TooLargeError(f"{what}, of shape {shape}, does not fit in memory; ask for less") from error
