"""polars containers. Used only once the caller has imported polars."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ..._types import Array
from ..values.arrays import from_array, from_categories, missing_objects, unorderable
from ..values.sample import Sample, factorize_array
from ..values.text import TextFound
from ..values.times import TIMES_OF_DAY, dates_in
from ..values.unify import stack_columns
from .foreign import is_of


def owns(data: object) -> bool:
    return is_of(data, "polars", "Series", "DataFrame")


def column_names(data: Any) -> Any:
    return data.columns if len(data.shape) == 2 else None


def columns(data: Any) -> list[Any]:
    return list(data.get_columns())


def read(name: str, data: Any) -> Sample:
    if column_names(data) is None:
        return _read_column(name, data)
    # Column by column, a wide frame is slow to read.
    if len(set(data.dtypes)) == 1 and (
        data.dtypes[0].is_float() or all(map(_is_plain_integer, columns(data)))
    ):
        return from_array(name, data.to_numpy())
    read_columns = [_read_column(f"{name}[{column.name!r}]", column) for column in columns(data)]
    return stack_columns(name, read_columns, data.height)


def _is_128_bit(dtype: Any) -> bool:
    return str(dtype).endswith("128")


def _is_plain_integer(column: Any) -> bool:
    """Whether NumPy holds it as it is."""
    return bool(column.dtype.is_integer()) and not (column.null_count() or _is_128_bit(column.dtype))


def _read_column(name: str, data: Any) -> Sample:
    pl, dtype = sys.modules["polars"], data.dtype
    if dtype == pl.Null:
        return Sample(name, np.full(len(data), np.nan))
    if dtype.is_float() or dtype in (pl.Date, pl.Datetime, pl.Duration):
        return from_array(name, data.to_numpy(), kind=dates_in(getattr(dtype, "time_zone", None)))
    if dtype.is_decimal() or dtype == pl.Object or _is_128_bit(dtype):
        return from_array(name, np.fromiter(data.to_list(), object, len(data)))
    if dtype == pl.String:
        raise TextFound(name, data)
    if not (dtype.is_integer() or dtype in (pl.Boolean, pl.Enum, pl.Time)):
        raise unorderable(name, "unordered categories" if dtype == pl.Categorical else dtype)
    missing = data.is_null().to_numpy()
    values = data.to_physical().fill_null(False if dtype == pl.Boolean else 0).to_numpy()
    if dtype == pl.Enum:
        return from_categories(name, values, missing, dtype.categories.to_list())
    return from_array(name, values, missing, kind=TIMES_OF_DAY if dtype == pl.Time else "")


def column(name: str, values: Array) -> Any:
    """A column of a result's table: numbers, text, or labels of any type."""
    pl = sys.modules["polars"]
    if values.dtype.kind == "O" and set(map(type, values)) in ({np.datetime64}, {np.timedelta64}):
        values = np.array(values.tolist())
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        are_days = values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YMWD"
        values = values.astype(f"{values.dtype.char}8[{'D' if are_days else 'ms'}]")
    if values.dtype.kind != "O":
        return pl.Series(name, values, nan_to_null=True)
    labels = np.where(missing_objects(values), np.array(None), values).tolist()
    with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        if (typed := pl.Series(name, labels)).dtype != pl.Object:
            return typed
    return pl.Series(name, [None if label is None else str(label) for label in labels])


def wrap(source: Any, values: Array) -> Any:
    pl = sys.modules["polars"]
    if values.ndim == 1:
        return pl.Series(source.name, values, nan_to_null=True)
    named = zip(source.columns, values.T, strict=True)
    return pl.DataFrame(dict(named), nan_to_null=True)


def factorize(labels: Any) -> tuple[Array, list[Any]] | None:
    pl = sys.modules["polars"]
    if labels.dtype in (pl.String, pl.Categorical):
        text = labels.cast(pl.String)
        labels = text.cast(pl.Enum(text.drop_nulls().unique().sort()))
    # Python's own dates would drop the nanoseconds.
    has_nanoseconds = (
        getattr(labels.dtype, "time_unit", None) == "ns" and (labels.to_physical() % 1000 != 0).any()
    )
    if has_nanoseconds or _is_plain_integer(labels):
        return factorize_array(labels.to_numpy())
    if labels.dtype != pl.Enum:
        return None
    codes = labels.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
    return codes, labels.dtype.categories.to_list()


def is_categorical(labels: Any) -> bool:
    return bool(labels.dtype == sys.modules["polars"].Enum)
