"""pandas containers. Used only once the caller has imported pandas."""

import sys
from typing import Any

import numpy as np

from ..._types import Array
from ..values.arrays import from_array, from_categories, unorderable
from ..values.sample import EXACT_INTEGERS, Sample, factorize_array
from ..values.text import TextFound
from ..values.times import dates_in
from ..values.unify import stack_columns
from . import _arrow
from .dask_frames import is_arrow_dictionary
from .foreign import is_of


def owns(data: object) -> bool:
    return is_of(data, "pandas", "Series", "DataFrame", "Index") or is_of(
        data, "pandas.api.extensions", "ExtensionArray"
    )


def column_names(data: Any) -> Any:
    return data.columns if data.ndim == 2 else None


def columns(data: Any) -> list[Any]:
    return [column for _, column in data.items()]


def read(name: str, data: Any) -> Sample:
    if data.ndim == 1:
        return _read_column(name, data)
    dtypes = set(data.dtypes)
    kinds = {dtype.kind if isinstance(dtype, np.dtype) else "O" for dtype in dtypes}
    if len(dtypes) == 1 and "O" not in kinds:
        return from_array(name, data.to_numpy())
    # Column by column, a wide frame is slow to read.
    if "f" in kinds and kinds <= set("fiub") and all(dtype.itemsize <= 8 for dtype in dtypes):
        floats = data.to_numpy(np.float64)
        integers = floats[:, [dtype.kind != "f" for dtype in data.dtypes]]
        if np.abs(integers).max(initial=0) < EXACT_INTEGERS:
            return from_array(name, floats)
    read_columns = [_read_column(f"{name}[{label!r}]", column) for label, column in data.items()]
    return stack_columns(name, read_columns, len(data))


def _read_column(name: str, data: Any) -> Sample:
    pd, dtype = sys.modules["pandas"], data.dtype
    if isinstance(dtype, np.dtype):
        # Asked to convert a series, NumPy first looks for attributes that pandas is slow to deny.
        return from_array(name, np.asarray(getattr(data, "values", data)))
    values = getattr(data, "array", data)
    if isinstance(dtype, pd.ArrowDtype):
        return _arrow.read(name, values.__arrow_array__())
    if isinstance(dtype, pd.StringDtype):
        raise TextFound(name, values)
    missing = np.asarray(values.isna())
    if isinstance(dtype, pd.CategoricalDtype):
        if not dtype.ordered:
            raise unorderable(name, "unordered categories")
        return from_categories(name, values.codes, missing, dtype.categories.tolist())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return from_array(name, np.asarray(values.tz_convert(None)), kind=dates_in(dtype.tz))
    if isinstance(dtype, pd.PeriodDtype):
        return from_array(name, values.asi8, missing, kind=str(dtype))
    if isinstance(dtype, pd.SparseDtype) and dtype.kind in "iu" and missing.any():
        # Beside NaN, pandas would round the integers to floats.
        dense = np.zeros(len(values), dtype.subtype)
        dense[~missing] = values.sp_values
        return from_array(name, dense, missing)
    if dtype.kind in "fiub" and hasattr(dtype, "numpy_dtype"):
        plain = dtype.numpy_dtype
        return from_array(name, values.to_numpy(plain, na_value=plain.type(0)), missing)
    return from_array(name, np.asarray(values), missing)


def wrap(source: Any, values: Array) -> Any:
    pd = sys.modules["pandas"]
    if isinstance(source, pd.Series):
        return pd.Series(values, source.index, name=source.name, copy=False)
    if isinstance(source, pd.DataFrame):
        return pd.DataFrame(values, source.index, source.columns, copy=False)
    return pd.Index(values, name=source.name) if isinstance(source, pd.Index) else values


def factorize(labels: Any) -> tuple[Array, list[Any]] | None:
    pd, dtype = sys.modules["pandas"], labels.dtype
    # pandas would end Python's strings at their first NUL.
    if dtype == np.dtype(object) or getattr(dtype, "storage", None) == "python":
        return None
    values = getattr(labels, "array", labels)
    if isinstance(dtype, pd.CategoricalDtype):
        return values.codes, values.categories.tolist()
    if isinstance(dtype, pd.ArrowDtype):
        return _arrow.factorize(values.__arrow_array__())
    if isinstance(dtype, np.dtype) and dtype.kind in "iu":
        return factorize_array(read("labels", labels).values)
    codes, distinct = labels.factorize()
    return codes, distinct.tolist()


def is_categorical(labels: Any) -> bool:
    return isinstance(labels.dtype, sys.modules["pandas"].CategoricalDtype) or is_arrow_dictionary(
        labels.dtype
    )
