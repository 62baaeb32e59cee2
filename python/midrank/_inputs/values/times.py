"""Dates, durations, times of day and periods that come as Python objects."""

import datetime
import re
import sys
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array, Floats

DATES, ZONED_DATES, DURATIONS = "dates", "dates with a time zone", "durations"
TIMES_OF_DAY = "times of day"
_IN_CALENDAR = "dates of the calendar "
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_DATE_TYPES, _DURATION_TYPES = (datetime.date, np.datetime64), (datetime.timedelta, np.timedelta64)
_EPOCH = datetime.datetime(1970, 1, 1)
_DAY, _MICROSECOND = datetime.timedelta(days=1), datetime.timedelta(microseconds=1)


class ZonedDates(str):
    """The kind `ZONED_DATES`, which remembers a zone to show them in. Dates of all zones are of one kind."""

    zone: Any


def dates_in(zone: Any) -> str:
    """The kind of dates in a zone, which is a ``tzinfo`` or its name. Without one it is empty."""
    if not zone:
        return ""
    kind = ZonedDates(ZONED_DATES)
    is_offset = isinstance(zone, str) and re.fullmatch(r"[+-]\d\d:?\d\d", zone)
    kind.zone = datetime.datetime.strptime(zone, "%z").tzinfo if is_offset else zone
    return kind


def are_times(types: set[type]) -> bool:
    """Whether all are dates, or all durations."""
    return any(all(issubclass(each, family) for each in types) for family in (_DATE_TYPES, _DURATION_TYPES))


def time_array(name: str, objects: Array, types: set[type]) -> tuple[Array, str]:
    """The 1-D objects, none of them missing, in one of NumPy's units; and their kind."""
    zoned = {getattr(each, "tzinfo", None) is not None for each in objects}
    if len(zoned) > 1:
        raise TypeError(f"{name} mixes dates with and without a time zone; give all one or none")
    first = objects[0]
    kind = (
        dates_in(first.tzinfo)
        if True in zoned
        else DURATIONS
        if isinstance(first, _DURATION_TYPES)
        else DATES
    )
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
    """Whether all are times of day, pandas' periods or cftime's dates. NumPy has a dtype for none of them."""
    period = getattr(sys.modules.get("pandas"), "Period", ())
    in_calendar = getattr(sys.modules.get("cftime"), "datetime", ())
    return any(
        all(issubclass(each, family) for each in types) for family in (period, datetime.time, in_calendar)
    )


def time_counts(name: str, objects: Array) -> tuple[Array, str]:
    """Nanoseconds since midnight or periods since 1970, as polars and pandas count them; and the kind."""
    if isinstance(objects[0], datetime.time):
        if any(each.tzinfo is not None for each in objects):
            raise TypeError(f"{name} holds times of day with a time zone, which have no order; add the date")
        moments = np.fromiter(map(partial(datetime.datetime.combine, _EPOCH), objects), object, len(objects))
        return ((moments - _EPOCH) // _MICROSECOND).astype(np.int64) * 1000, TIMES_OF_DAY
    if hasattr(objects[0], "calendar"):
        return _calendar_counts(name, objects)
    try:
        periods = sys.modules["pandas"].PeriodIndex(objects)
    except (TypeError, ValueError):
        raise TypeError(f"{name} mixes periods of different lengths; give all one with asfreq") from None
    return periods.asi8, str(periods.dtype)


def _calendar_counts(name: str, objects: Array) -> tuple[Array, str]:
    """Microseconds since 1970 in the calendar of a climate model."""
    epoch = objects[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    try:
        counts = ((objects - epoch) // _MICROSECOND).astype(np.int64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} mixes dates of different calendars; convert them to one") from None
    except OverflowError:
        raise ValueError(
            f"{name} holds dates too far from 1970 to count in microseconds; pass years"
        ) from None
    return counts, _IN_CALENDAR + epoch.calendar


def calendar_years(kind: str, counts: Array) -> Array | None:
    """Counted dates of such a calendar as years with a fraction, for drawing. None for other kinds."""
    if not kind.startswith(_IN_CALENDAR):
        return None
    return 1970 + counts / (days_a_year(kind) * (_DAY / _MICROSECOND))


def ticks_since_first(times: Array) -> tuple[Floats, int]:
    """Times in their own unit from the earliest, with NaN for missing; and the earliest, or 0."""
    ticks, is_known = times.view(np.int64), ~np.isnat(times)
    first = ticks[is_known].min() if is_known.any() else np.int64(0)
    # The difference of two counts may need all 64 bits.
    return np.where(is_known, np.subtract(ticks, first).view(np.uint64), np.nan), int(first)


def days_a_year(kind: str) -> float:
    """On average, in the calendar of times of this kind."""
    return _DAYS_A_YEAR.get(kind.removeprefix(_IN_CALENDAR), 365.2425)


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
