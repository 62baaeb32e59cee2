"""pyarrow containers. Used only once the caller has imported pyarrow."""

import sys
from importlib import import_module
from typing import Any

import numpy as np

from ..._types import Array
from ..values.arrays import common_categories, from_array, from_categories, unorderable
from ..values.sample import Sample, factorize_array
from ..values.text import TextFound
from ..values.times import TIMES_OF_DAY, dates_in
from ..values.unify import stack_columns
from .foreign import is_of

_NANOSECONDS_A_DAY = 86_400 * 10**9
_UNORDERED = (
    "unordered categories; mark the dictionary as ordered, or if it was DuckDB's ENUM in order of spelling, "
    "declare that with CREATE TYPE"
)


def owns(data: object) -> bool:
    return is_of(data, "pyarrow", "Array", "ChunkedArray", "Table", "RecordBatch")


def column_names(data: Any) -> Any:
    return getattr(data, "column_names", None)


def columns(data: Any) -> list[Any]:
    return list(data.columns)


def read(name: str, data: Any) -> Sample:
    if column_names(data) is None:
        return _read_column(name, data)
    named = zip(data.column_names, data.columns, strict=True)
    return stack_columns(name, [read(f"{name}[{label!r}]", column) for label, column in named], len(data))


def _one_chunk(data: Any) -> Any:
    if hasattr(data, "chunks"):
        data = data.chunk(0) if data.num_chunks == 1 else data.combine_chunks()
    if sys.modules["pyarrow"].types.is_run_end_encoded(data.type):
        return import_module("pyarrow.compute").run_end_decode(data)
    return data


def _categories(data: Any) -> tuple[Array, list[Any], bool]:
    """Codes, categories, and whether the chunks agree on their order. If not, they are sorted.

    A dictionary may hold nulls, and one value twice. Arrow's own joining of chunks refuses nulls, overflows
    a narrow index, and appends new categories at the end whatever their order.
    """
    pa, chunks = sys.modules["pyarrow"], getattr(data, "chunks", [data])
    entries, labels = factorize(pa.chunked_array([each.dictionary for each in chunks], data.type.value_type))
    tables = np.split(entries, np.cumsum([len(each.dictionary) for each in chunks], dtype=np.intp))[:-1]
    order = common_categories([list(dict.fromkeys(each[each >= 0].tolist())) for each in tables])
    do_agree = order is not None
    order = sorted(range(len(labels)), key=labels.__getitem__) if order is None else order
    places = np.full(len(labels) + 1, -1)
    places[order] = np.arange(len(order))
    codes = [
        np.append(places[table], -1)[_to_numpy(chunk.indices.cast("int64").fill_null(-1))]
        for table, chunk in zip(tables, chunks, strict=True)
    ]
    return np.concatenate([places[:0], *codes]), list(map(labels.__getitem__, order)), do_agree


def _durations(name: str, intervals: Any) -> Sample:
    """A month has 30 days, as it has when DuckDB compares its intervals or gives them to pandas."""
    missing, layout = _to_numpy(intervals.is_null()), np.dtype("i4,i4,i8")
    parts = np.frombuffer(intervals.buffers()[1], layout, len(intervals), intervals.offset * layout.itemsize)
    months, days, nanoseconds = (
        np.where(missing, 0, parts[each]).astype(np.int64) for each in layout.names or ()
    )
    unit, step = ("ns", 1) if (nanoseconds % 1000).any() else ("us", 1000)
    days, ticks, day = 30 * months + days, nanoseconds // step, _NANOSECONDS_A_DAY // step
    if np.abs(days * float(day) + ticks).max(initial=0) >= 2**63:
        raise ValueError(f"{name} holds durations too long to count in their finest unit; round them")
    return from_array(name, (days * day + ticks).view(f"m8[{unit}]"), missing)


def _to_numpy(data: Any) -> Array:
    return np.asarray(data.to_numpy(zero_copy_only=False))


def _read_column(name: str, data: Any) -> Sample:
    if is_categorical(data):
        if not data.type.ordered:
            raise unorderable(name, _UNORDERED)
        codes, categories, do_agree = _categories(data)
        if not do_agree:
            raise TypeError(f"{name} must have the same categories, in the same order, in all its chunks")
        return from_categories(name, codes, codes < 0, categories)
    data = _one_chunk(data)
    types, dtype = sys.modules["pyarrow"].types, data.type
    if types.is_null(dtype):
        return Sample(name, np.full(len(data), np.nan))
    if (
        types.is_floating(dtype)
        or types.is_timestamp(dtype)
        or types.is_date(dtype)
        or types.is_duration(dtype)
    ):
        return from_array(name, _to_numpy(data), kind=dates_in(getattr(dtype, "tz", None)))
    if types.is_decimal(dtype):
        return from_array(name, np.fromiter(data.to_pylist(), object, len(data)))
    if types.is_interval(dtype):
        return _durations(name, data)
    missing = _to_numpy(data.is_null())
    if types.is_time(dtype):
        nanoseconds = _to_numpy(data.cast("time64[ns]").cast("int64").fill_null(0))
        return from_array(name, nanoseconds, missing, kind=TIMES_OF_DAY)
    if not (types.is_integer(dtype) or types.is_boolean(dtype)):
        is_text = str(dtype) in ("string", "large_string", "string_view")
        raise TextFound(name, data) if is_text else unorderable(name, dtype)
    return from_array(name, _to_numpy(data.fill_null(False if types.is_boolean(dtype) else 0)), missing)


def wrap(source: Any, values: Array) -> Any:
    pa = sys.modules["pyarrow"]
    if values.ndim == 2:
        arrays = [pa.array(column, mask=np.isnan(column)) for column in values.T]
        return type(source).from_arrays(arrays, names=source.column_names)
    array = pa.array(values, mask=np.isnan(values))
    return pa.chunked_array([array]) if isinstance(source, pa.ChunkedArray) else array


def factorize(labels: Any) -> tuple[Array, list[Any]]:
    if is_categorical(labels):
        return _categories(labels)[:2]
    labels = _one_chunk(labels)
    if getattr(labels.type, "extension_name", "").startswith("pandas."):
        # Only pandas can compare its periods, and the intervals of `cut`.
        codes, distinct = labels.to_pandas().factorize()
        return codes, distinct.tolist()
    if sys.modules["pyarrow"].types.is_interval(labels.type):
        return factorize_array(_durations("labels", labels).values)
    if sys.modules["pyarrow"].types.is_floating(labels.type):
        # Arrow tells -0.0 from 0.0, and NaN from null.
        labels = sys.modules["pyarrow"].array(_to_numpy(labels).astype(float) + 0, from_pandas=True)
    try:
        encoded = labels.dictionary_encode()
    except NotImplementedError:
        raise TypeError(labels.type) from None
    return _to_numpy(encoded.indices.fill_null(-1)), encoded.dictionary.to_pylist()


def is_categorical(labels: Any) -> bool:
    return bool(sys.modules["pyarrow"].types.is_dictionary(labels.type))
