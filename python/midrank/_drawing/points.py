"""Samples as positions on an axis, and no more of them than a picture can show."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import Sample
from .._inputs.values.sample import CATEGORY, decode
from .._inputs.values.times import TIMES_OF_DAY, calendar_years, is_period, period_starts
from .._inputs.values.unify import MIXED
from .._types import Array, Floats

MOST_STEPS = 10_000
MOST_POINTS = 10_000
_CELLS_A_SIDE = 160
_NANOSECONDS_AN_HOUR = 3.6e12


class Coordinates(NamedTuple):
    values: Array
    """Floats or dates, with NaN or NaT for missing."""
    categories: list[Any] | None = None
    """The names of the positions 0, 1, ..."""
    unit: str = ""
    """Of durations and times of day, for the axis label."""
    zone: Any = None
    """Where dates that have one are shown. The values themselves are in UTC."""


def coordinates(sample: Sample) -> Coordinates:
    values, levels = sample.values, sample.levels
    if sample.kind == MIXED:
        raise TypeError(f"{sample.name} has columns that cannot be compared, so they cannot share an axis")
    if levels is not None:
        if sample.kind == CATEGORY:
            return Coordinates(values, levels.tolist())
        values = decode(values, levels.astype(np.float64))
    if is_period(sample.kind):
        return Coordinates(period_starts(sample.kind, values))
    if (years := calendar_years(sample.kind, values)) is not None:
        return Coordinates(years, unit=" (year)")
    if sample.kind == TIMES_OF_DAY:
        return Coordinates(values / _NANOSECONDS_AN_HOUR, unit=" (hour of the day)")
    if values.dtype.kind == "m":
        unit = np.datetime_data(values.dtype)[0]
        return Coordinates(values / np.timedelta64(1, unit), unit=f" ({unit})")  # type: ignore[call-overload]
    if values.dtype.kind == "M":
        return Coordinates(values, zone=getattr(sample.kind, "zone", None))
    return Coordinates(values.astype(np.float64, copy=False))


def steps(values: Array, counts: Array | None = None) -> tuple[Array, Floats]:
    """The corners of the distribution function, from the foot of its first finite step."""
    is_present = ~np.isnan(values)
    if counts is None:
        points, counts = np.unique(values[is_present], return_counts=True)
    else:
        points, positions = np.unique(values[is_present], return_inverse=True)
        counts = np.bincount(positions, counts[is_present])
    return corners(points, np.cumsum(counts) / counts.sum())


def corners(points: Array, heights: Floats) -> tuple[Array, Floats]:
    """Those of a curve that rises from 0 to these heights at these distinct points."""
    is_finite = np.isfinite(points)
    foot = heights[:1] if len(points) and points.dtype.kind == "f" and points[0] == -np.inf else [0.0]
    points, heights = points[is_finite], heights[is_finite]
    if len(points) > MOST_STEPS:
        # Keep each step that passes a multiple of 1 / MOST_STEPS, and both ends.
        passes = np.diff(np.floor(heights * MOST_STEPS), prepend=-1) > 0
        passes[-1] = True
        points, heights = points[passes], heights[passes]
    return np.concatenate([points[:1], points]), np.concatenate([foot[: len(points)], heights])


def visible_points(x: Array, y: Array) -> Array:
    """The rows to draw: all finite ones, or of many, an even sample and one from each cell of a grid.

    The grid keeps the outline and the outliers, which a sample alone would lose.
    """
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(rows) <= MOST_POINTS:
        return rows
    cells = np.full(_CELLS_A_SIDE**2, rows[0])
    cells[_cell(x[rows]) * _CELLS_A_SIDE + _cell(y[rows])] = rows
    return np.union1d(cells, rows[:: len(rows) // MOST_POINTS + 1])


def _cell(values: Array) -> Array:
    # The difference of two halves cannot overflow.
    halves = 0.5 * values.astype(np.float64)
    share = (halves - halves.min()) / (np.ptp(halves) or 1)
    return np.asarray(share * (_CELLS_A_SIDE - 1) + 0.5, np.intp)
