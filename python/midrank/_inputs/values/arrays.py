"""NumPy arrays of any dtype as samples."""

import datetime
import numbers
import sys
from typing import Any

import numpy as np

from ... import _core
from ..._errors import TooLargeError
from ..._types import Array
from .sample import CATEGORY, NUMBER, Sample, as_exact_floats, encode
from .text import TextFound
from .times import DATES, DURATIONS, are_counted_times, are_times, time_array, time_counts

MAX_ARRAY_VALUES = 2**36
_MAY_BE_NAN = (numbers.Number, np.datetime64, datetime.date)
_ALLOWED = "real numbers, booleans, dates, durations or ordered categories"
# The commonest types, which need no check or conversion.
_READY = (np.dtype(np.float64), np.dtype(np.int64))


def unorderable(name: str, what: object) -> TypeError:
    return TypeError(f"{name} must hold {_ALLOWED}; got {what}")


def is_masked(data: object) -> bool:
    return "numpy.ma" in sys.modules and isinstance(data, np.ma.MaskedArray)


def is_ready_vector(data: Any, axis: object) -> bool:
    """Whether it is one slice that needs no reading, moving or refusing, which small calls then skip."""
    return (
        type(data) is np.ndarray
        and data.ndim == 1
        and data.dtype in _READY
        and 0 < len(data) <= _core.MAX_VALUES
        and type(axis) is int
        and axis == 0
    )


def from_array(name: str, values: Array, missing: Array | None = None, kind: str = "") -> Sample:
    """Read a plain array. ``missing`` marks further missing values."""
    dtype = values.dtype
    if values.size > MAX_ARRAY_VALUES:
        raise TooLargeError(
            f"{name} has {values.size:,} values, past the limit of {MAX_ARRAY_VALUES:,}; split it"
        )
    if dtype in _READY and missing is None and not kind:
        return Sample(name, values)
    if dtype.kind in "UST":
        raise TextFound(name, values if missing is None else np.where(missing, _NONE, values))
    if dtype.kind not in "fiubMmO":
        what = "complex numbers" if dtype.kind == "c" else "records"
        raise unorderable(name, f"{what} (dtype {dtype})")
    if not dtype.isnative:
        values = values.astype(dtype.newbyteorder("="))
    if missing is not None and not missing.any():
        missing = None
    if dtype.kind in "Mm":
        if missing is not None:
            values = np.where(missing, np.array("NaT", values.dtype), values)
        return Sample(name, values, kind or (DATES if dtype.kind == "M" else DURATIONS))
    if dtype.kind == "O":
        return _from_objects(name, values if missing is None else np.where(missing, _NONE, values))
    if dtype.kind == "f" and dtype.itemsize == 2:
        values = values.astype(np.float32)
    if dtype.kind == "f" and (dtype.itemsize > 8 or dtype.char == "g"):
        missing = np.isnan(values) if missing is None else missing | np.isnan(values)
    elif missing is None:
        return Sample(name, values, kind or NUMBER, is_boolean=dtype.kind == "b")
    elif dtype.kind == "f":
        return Sample(name, np.where(missing, values.dtype.type(np.nan), values))
    return _with_missing(name, values, missing, kind or NUMBER)


def _with_missing(name: str, values: Array, missing: Array, kind: str) -> Sample:
    floats = as_exact_floats(np.where(missing, values.dtype.type(0), values))
    if floats is None:
        return encode(name, values, missing, kind)
    floats[missing] = np.nan
    return Sample(name, floats, kind, is_boolean=values.dtype.kind == "b")


def missing_objects(values: Array) -> Array:
    """Where an object array holds None, NaN, NaT, pandas' NA or the masked constant."""
    types = np.fromiter(map(type, values.flat), object, values.size).reshape(values.shape)
    missing = np.zeros(values.shape, bool)
    for kind in set(types.flat):
        is_null = kind.__name__ in ("NoneType", "NAType", "MaskedConstant")
        if is_null or (issubclass(kind, _MAY_BE_NAN) and not issubclass(kind, int)):
            here = types == np.fromiter([kind], object).reshape(())
            missing[here] = is_null or values[here] != values[here]
    return missing


def plain_number(value: Any) -> Any:
    """NumPy's scalars round each other to compare; Python's numbers do not."""
    if isinstance(value, np.longdouble):
        from fractions import Fraction

        return Fraction(*value.as_integer_ratio()) if np.isfinite(value) else float(value)
    return value.item() if isinstance(value, np.generic) else value


def _is_real_type(kind: type) -> bool:
    is_complex = issubclass(kind, numbers.Complex) and not issubclass(kind, numbers.Real)
    is_number = issubclass(kind, (numbers.Number, np.bool_))
    return is_number and not is_complex and not issubclass(kind, np.timedelta64)


def apply(function: Any, values: Array) -> Array:
    """``function`` of each object of an array."""
    with np.errstate(invalid="ignore"):
        return np.frompyfunc(function, 1, 1)(values.ravel()).reshape(values.shape)  # type: ignore[no-any-return]


def _from_objects(name: str, values: Array) -> Sample:
    if (plain := _core.plain_numbers(values.ravel())) is not None:
        return Sample(name, plain.reshape(values.shape))
    missing = missing_objects(values)
    types = set(map(type, values[~missing]))
    if all(map(_is_real_type, types)):
        values = np.where(missing, 0, values)
        if any(issubclass(kind, np.generic) for kind in types):
            values = apply(plain_number, values)
        floats = as_exact_floats(values)
        if floats is None:
            return encode(name, values, missing)
        is_boolean = bool(types) and types <= {bool, np.bool_}
        return Sample(name, np.where(missing, np.nan, floats), is_boolean=is_boolean)
    if are_times(types):
        present, kind = time_array(name, values[~missing], types)
        times = np.full(values.shape, "NaT", present.dtype)
        times[~missing] = present
        return Sample(name, times, kind)
    if are_counted_times(types):
        counts = np.zeros(values.shape, np.int64)
        counts[~missing], kind = time_counts(name, values[~missing])
        return from_array(name, counts, missing, kind)
    if any(issubclass(kind, str) for kind in types):
        raise TextFound(name, values)
    raise unorderable(name, f"objects of type {', '.join(sorted(kind.__name__ for kind in types))}")


def from_categories(name: str, codes: Array, missing: Array, categories: list[Any]) -> Sample:
    """Read ordered categories, given each value's position among them."""
    levels = np.fromiter(categories, object, len(categories))
    return Sample(name, np.where(missing, np.nan, codes.astype(np.float64)), CATEGORY, levels)


def common_categories(lists: list[list[Any]]) -> list[Any] | None:
    """Of the categories of a column's parts, those that hold all the others in their order; or None."""
    longest = max(lists, key=len, default=[])
    fits = (each == longest or each == list(filter(set(each).__contains__, longest)) for each in lists)
    return longest if all(fits) else None


_NONE = np.array(None, dtype=object)
