"""Dates, durations, times of day and periods that come as Python objects."""

import datetime
import sys
from functools import partial
from typing import Any

import numpy as np

from .._types import Array

DATES, ZONED_DATES, DURATIONS = "dates", "dates with a time zone", "durations"
TIMES_OF_DAY = "times of day"
_DATE_TYPES, _DURATION_TYPES = (datetime.date, np.datetime64), (datetime.timedelta, np.timedelta64)
_EPOCH = datetime.datetime(1970, 1, 1)
_DAY, _MICROSECOND = datetime.timedelta(days=1), datetime.timedelta(microseconds=1)


def are_times(types: set[type]) -> bool:
    """Whether all are dates, or all durations."""
    return any(all(issubclass(each, family) for each in types) for family in (_DATE_TYPES, _DURATION_TYPES))


def time_array(name: str, objects: Array, types: set[type]) -> tuple[Array, str]:
    """The 1-D objects, none of them missing, in one of NumPy's units; and their kind."""
    zoned = {getattr(each, "tzinfo", None) is not None for each in objects}
    if len(zoned) > 1:
        raise TypeError(f"{name} mixes dates with and without a time zone; give all one or none")
    kind = ZONED_DATES if True in zoned else DURATIONS if isinstance(objects[0], _DURATION_TYPES) else DATES
    try:
        # Subtraction is many times quicker than NumPy's own conversion.
        if types == {datetime.date}:
            return ((objects - _EPOCH.date()) // _DAY).astype(np.int64).view("M8[D]"), kind
        if types == {datetime.datetime}:
            epoch = _EPOCH.replace(tzinfo=datetime.UTC) if True in zoned else _EPOCH
            return ((objects - epoch) // _MICROSECOND).astype(np.int64).view("M8[us]"), kind
        return _in_one_unit(list(map(_numpy_time, objects)), "m8" if kind == DURATIONS else "M8"), kind
    except OverflowError as error:
        raise ValueError(
            f"{name} holds {kind} too far apart to count in their finest unit; round them to a coarser one"
        ) from error


def are_counted_times(types: set[type]) -> bool:
    """Whether all are times of day, or all pandas' periods. NumPy has no dtype for either."""
    period = getattr(sys.modules.get("pandas"), "Period", None)
    return types == {period} or all(issubclass(each, datetime.time) for each in types)


def time_counts(name: str, objects: Array) -> tuple[Array, str]:
    """Nanoseconds since midnight or periods since 1970, as polars and pandas count them; and the kind."""
    if isinstance(objects[0], datetime.time):
        if any(each.tzinfo is not None for each in objects):
            raise TypeError(f"{name} holds times of day with a time zone, which have no order; add the date")
        moments = np.fromiter(map(partial(datetime.datetime.combine, _EPOCH), objects), object, len(objects))
        return ((moments - _EPOCH) // _MICROSECOND).astype(np.int64) * 1000, TIMES_OF_DAY
    try:
        periods = sys.modules["pandas"].PeriodIndex(objects)
    except (TypeError, ValueError):
        raise TypeError(f"{name} mixes periods of different lengths; give all one with asfreq") from None
    return periods.asi8, str(periods.dtype)


def is_period(kind: str) -> bool:
    return kind.startswith("period[")


def period_starts(kind: str, counts: Array) -> Array:
    """The dates on which counted periods start. NaN counts give NaT."""
    pd, missing = sys.modules["pandas"], np.isnan(counts).ravel()
    ordinals = np.where(missing, np.iinfo(np.int64).min, np.nan_to_num(counts).ravel().astype(np.int64))
    periods = pd.arrays.PeriodArray(ordinals, dtype=pd.api.types.pandas_dtype(kind))
    return np.asarray(periods.to_timestamp()).reshape(counts.shape)


def _numpy_time(value: Any) -> Any:
    if hasattr(value, "to_numpy"):  # pandas' scalars keep their nanoseconds this way
        return value.to_numpy()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value // _MICROSECOND, "us")
    if getattr(value, "tzinfo", None) is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return value if isinstance(value, np.generic) else np.datetime64(value)


def _in_one_unit(times: list[Any], family: str) -> Array:
    """NumPy takes the finest unit, and silently wraps what overflows it: the year 9999 in nanoseconds."""
    if len({each.dtype for each in times}) == 1:
        return np.array(times)
    for unit in family, f"{family}[us]":
        common = np.array(times, unit)
        if all(new.astype(old.dtype) == old for new, old in zip(common, times, strict=True)):
            return common
    raise OverflowError
