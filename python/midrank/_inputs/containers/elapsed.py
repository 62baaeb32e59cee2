"""Dates and durations as numbers of a unit of time, for a slope."""

import datetime
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .. import options
from ..values.sample import CATEGORY, NUMBER, Sample, decode
from ..values.times import TIMES_OF_DAY, days_a_year, is_period, period_starts, ticks_since_first
from . import _xarray
from .reading import read, wrap

Unit: TypeAlias = Literal["second", "minute", "hour", "day", "week", "month", "year", "decade", "century"]
Per: TypeAlias = Unit | datetime.timedelta | np.timedelta64

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_MONTHS = {"month": 1, "year": 12, "decade": 120, "century": 1200}


class Elapsed(NamedTuple):
    values: Any
    """Numbers, with the labels that came in. Times count from the earliest, which keeps their digits."""
    start: float = 0
    """The earliest time, counted from 1970 or from a duration of zero."""
    unit: str | None = None
    """In words; None for plain numbers."""


def elapsed(name: str, data: Any, per: object) -> Elapsed:
    sample = read(name, data)
    if sample.kind in (NUMBER, CATEGORY) or sample.columns:
        if per is not None:
            raise ValueError(f"per is for dates or durations, but {name} holds {sample.kind}")
        return Elapsed(data)
    year = 86400 * days_a_year(sample.kind)
    unit, words = _unit("year" if per is None else per, year)
    times = _as_times(sample)
    (ticks, first), tick = ticks_since_first(times), _seconds_of_tick(times.dtype, year)
    values = np.asarray(ticks * tick / unit)
    labelled = _xarray.like(data, values) if _xarray.owns(data) else wrap(data, values)
    return Elapsed(labelled, float(first) * tick / unit, words)


def _unit(per: Any, year: float) -> tuple[float, str]:
    """In seconds, and in words."""
    if not isinstance(per, (datetime.timedelta, np.timedelta64)):
        name = options.choice("per", per, Unit)
        return _SECONDS.get(name) or _MONTHS[name] * year / 12, name
    length = read("per", [per]).values
    if not length.view(np.int64)[0] > 0 or np.datetime_data(length.dtype)[0] == "generic":
        raise ValueError(f"per must be a positive length of time; got {options.shown(per)}")
    return float(length.view(np.int64)[0]) * _seconds_of_tick(length.dtype, year), str(per)


def _as_times(sample: Sample) -> Any:
    """In one of NumPy's units. Periods of whole months stay so, which keeps them equally long."""
    values = sample.values
    if values.dtype.kind in "Mm":
        return values
    counts = values.astype(float) if sample.levels is None else decode(values, sample.levels.astype(float))
    if is_period(sample.kind):
        starts = period_starts(sample.kind, counts)
        return (
            starts.astype("M8[M]")
            if sample.kind[len("period[") :].lstrip("0123456789")[0] in "YAQM"
            else starts
        )
    return counts.astype("m8[ns]" if sample.kind == TIMES_OF_DAY else "m8[us]")


def _seconds_of_tick(dtype: Any, year: float) -> float:
    unit, count = np.datetime_data(dtype)
    if unit in ("Y", "M", "generic"):
        return count * year / (12 if unit == "M" else 1)
    return count * float(np.array(1, f"m8[{unit}]") / np.timedelta64(1, "ms")) / 1000
