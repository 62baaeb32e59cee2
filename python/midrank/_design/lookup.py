"""From positions that the core reports back to the caller's own values."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from .._inputs.axes import along
from .._inputs.containers import _pandas
from .._inputs.containers.reading import in_known_container, read
from .._inputs.values.sample import CATEGORY, NUMBER, Sample
from .._inputs.values.times import DATES, DURATIONS
from .._inputs.values.unify import MIXED
from .._types import Array
from .lined_up import LinedUp


def values_at(data: Mapping[str, object], samples: LinedUp, positions: Any) -> Any:
    """For each slice, the value at a position among the samples end to end; missing for NaN."""
    parts, start = [], 0
    for sample, array in zip(samples.samples, samples.arrays, strict=True):
        rows, start = positions - start, start + array.shape[-1]
        is_here = (rows >= 0) & (rows < array.shape[-1])
        if samples.shape:
            rows = np.where(is_here, rows, 0).astype(np.intp)
            parts.append((is_here, _of_slices(data[sample.name], sample, array, samples.axis, rows)))
        elif is_here:
            return _of_one_slice(data[sample.name], sample, int(rows))
    if not samples.shape:
        return _missing(samples.arrays[0].dtype)
    dtypes = {values.dtype for _, values in parts}
    were_recoded = samples.samples[0].levels is not None
    dtype = np.dtype(object) if were_recoded and len(dtypes) > 1 else np.result_type(*dtypes)
    if dtype.kind in "iub" and np.isnan(positions).any():
        dtype = np.dtype(object)
    found = np.full(samples.shape, 0 if dtype.kind in "iub" else _missing(dtype), dtype)
    for is_here, values in parts:
        # `astype` would turn nanoseconds into plain integers.
        found[is_here] = np.fromiter(values[is_here], object) if dtype.kind == "O" else values[is_here]
    return found


def _as_given(source: object, sample: Sample) -> Sample:
    """Making samples comparable may have replaced their values by codes."""
    if isinstance(source, Sample):
        return source
    return sample if sample.levels is None and sample.kind != MIXED else read(sample.name, source)


def _of_one_slice(source: Any, sample: Sample, row: int) -> Any:
    if sample.kind not in (NUMBER, CATEGORY) and sample.values.ndim == 1 and source is not sample:
        if _pandas.owns(source):
            return getattr(source, "array", source)[row]
        # Only the container knows a value's time zone, or that it is a time of day.
        if sample.kind not in (DATES, DURATIONS):
            value = in_known_container(source)[row]
            return value.as_py() if hasattr(value, "as_py") else value
    return element(_as_given(source, sample), row)


def _of_slices(source: object, sample: Sample, array: Array, axis: int | None, rows: Array) -> Array:
    given = _as_given(source, sample)
    if given.columns:
        return np.fromiter(map(element, cycle(given.columns), rows.flat), object).reshape(rows.shape)
    if given is not sample:
        values = given.values
        values = values[(np.newaxis,) * (array.ndim - values.ndim)] if values.ndim > 1 else values
        array = np.broadcast_to(along(given.name, values, axis), array.shape)
    array = np.broadcast_to(array, rows.shape + array.shape[-1:])
    return _decoded(given, np.take_along_axis(array, rows[..., np.newaxis], -1)[..., 0])


def element(sample: Sample, row: int) -> Any:
    value = _decoded(sample, sample.values.flat[row : row + 1])[0]
    # Python's own types would drop nanoseconds.
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "Mm" else value


def _decoded(sample: Sample, values: Array) -> Array:
    if sample.levels is None or not len(sample.levels):
        return values
    return np.asarray(sample.levels[np.nan_to_num(values).astype(np.intp)])


def _missing(dtype: np.dtype[Any]) -> Any:
    return np.array("NaT", dtype)[()] if dtype.kind in "Mm" else math.nan
