"""Lists, and whatever else NumPy can read, without the values that its conversion would change."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from ... import _core
from ..._errors import TooLargeError
from ..._types import Array
from ..values.arrays import MAX_ARRAY_VALUES, from_array, is_masked
from ..values.sample import EXACT_INTEGERS, Sample
from ..values.unify import stack
from .foreign import MOST_AXES, offers_array

_LISTS = (list, tuple, deque)


def from_sequence(name: str, data: Any, read_row: Callable[[str, object], Sample]) -> Sample:
    if isinstance(data, _LISTS):
        return _from_list(name, data, read_row)
    if is_masked(data):
        return from_array(name, np.ma.getdata(data, subok=False), np.ma.getmaskarray(data))
    if isinstance(data, range) and data[MAX_ARRAY_VALUES // 16 :]:
        raise TooLargeError(f"{name} is a range too long to hold in memory; pass less data")
    if isinstance(data, (Mapping, Set, Iterator)):
        raise TypeError(
            f"{name} must be a sequence or an array; got a {type(data).__name__}: pass its values as a list"
        )
    return from_array(name, _unrounded(name, data))


def _from_list(name: str, items: Any, read_row: Callable[[str, object], Sample]) -> Sample:
    if (numbers := _core.plain_numbers(items)) is not None:
        return Sample(name, numbers)
    types = set(map(type, items))
    if not any(map(_is_row_type, types - {str})):
        # NumPy changes no value where all are its own numbers of one type.
        is_uniform = len(types) == 1 and isinstance(items[0], (bool, np.bool_, np.number))
        if is_uniform and np.timedelta64 not in types:
            return from_array(name, np.asarray(items))
        return from_array(name, np.fromiter(items, object, len(items)))
    if not _holds_containers(items):
        values = _unrounded(name, items)
        if values.dtype.kind not in "Mm" or values.ndim == 1:
            return from_array(name, values)
    rows = [read_row(name, row) for row in items]
    if len({row.values.shape for row in rows}) > 1:
        raise _not_rectangular(name)
    return stack(name, rows)


def _is_row_type(kind: type) -> bool:
    return offers_array(kind) or (hasattr(kind, "__len__") and kind.__name__ != "MaskedConstant")


def _holds_containers(items: Any, depth: int = 1) -> bool:
    """Whether any row has a mask, nulls or categories, which NumPy would drop, or needs a closer look."""
    types = set(map(type, items)) - {np.ndarray}
    if any(_is_row_type(each) and not issubclass(each, (*_LISTS, range, str, bytes)) for each in types):
        return True
    first = items[0] if items else None
    if depth < MOST_AXES and isinstance(first, _LISTS) and first and _is_row_type(type(first[0])):
        return any(_holds_containers(row, depth + 1) for row in items if isinstance(row, _LISTS))
    return False


def _unrounded(name: str, data: Any) -> Array:
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise _not_rectangular(name) from error
    # NumPy rounds large integers that stand beside floats or beside negative numbers.
    if values.dtype == np.float64 and not hasattr(data, "__array__"):
        sizes = np.abs(values)
        if ((sizes >= EXACT_INTEGERS) & (sizes != np.inf)).any():
            return np.array(data, dtype=object)
    return values


def _not_rectangular(name: str) -> ValueError:
    return ValueError(f"{name} must be rectangular: its rows differ in length")
