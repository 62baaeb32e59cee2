"""Dask's series and frames, and AnnData's lazy frames, as the pandas ones that they stand for.

They are fetched once, as a call starts, so that its values, labels and indexes are those of the same rows.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..values.arrays import common_categories
from .foreign import is_of, package_of

# A longer list holds values or rows, and not the several arrays of one argument.
_MOST_ARRAYS = 64
AT_HAND = frozenset({np.ndarray, str, int, float, bool, type(None)})


def _is_of_dask(data: object) -> bool:
    return is_of(data, "dask.dataframe", "Series", "DataFrame")


def is_lazy_annotation(data: object) -> bool:
    """The ``obs`` or ``var`` of an AnnData that was read lazily."""
    return type(data).__name__ == "Dataset2D" and package_of(type(data)) == "anndata"


def _may_hold_arrays(data: Any) -> bool:
    return type(data) in (list, tuple) and 0 < len(data) <= _MOST_ARRAYS


def _deferred_in(arguments: Any, depth: int = 2) -> Iterator[Any]:
    """``strata`` may be a pair of lists of arrays."""
    for each in arguments:
        if type(each) in AT_HAND:
            continue
        if _may_hold_arrays(each):
            if depth and not AT_HAND.issuperset(map(type, each)):
                yield from _deferred_in(each, depth - 1)
        elif _is_of_dask(each) or is_lazy_annotation(each):
            yield each


def fetched(*arguments: Any) -> tuple[Any, ...]:
    """The same arguments, with all such series and frames in memory."""
    if "dask.dataframe" not in sys.modules and "anndata" not in sys.modules:
        return arguments
    if not (found := {id(each): each for each in _deferred_in(arguments)}):
        return arguments
    ready = {key: each.to_memory() for key, each in found.items() if is_lazy_annotation(each)}
    if waiting := {key: (each, category_types(each)) for key, each in found.items() if key not in ready}:
        # In one graph they share their work, and the order of rows that a shuffle leaves open.
        (computed,) = sys.modules["dask"].compute(waiting)
        ready |= {key: with_categories(*each) for key, each in computed.items()}

    def replaced(data: Any) -> Any:
        if _may_hold_arrays(data) and any(True for _ in _deferred_in(data)):
            return type(data)(map(replaced, data))
        return ready.get(id(data), data)

    return tuple(map(replaced, arguments))


def is_arrow_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def category_types(data: Any) -> dict[Any, Any]:
    """For each column of categories, a lazy series of its partitions' own dtypes, which may differ.

    The key of a series is None.
    """
    pd = sys.modules["pandas"]

    # Nested, it travels by value, and so the workers need no midrank.
    def own_types(part: Any) -> Any:
        if isinstance(part.dtype, pd.CategoricalDtype):
            types = [part.dtype] if len(part) else []
        else:
            chunks = filter(len, part.array.__arrow_array__().chunks)
            lists = (chunk.dictionary.drop_null().unique().to_pandas() for chunk in chunks)
            types = [pd.CategoricalDtype(each, part.dtype.pyarrow_dtype.ordered) for each in lists]
        return pd.Series(types, dtype=object)

    if isinstance(data, sys.modules["dask.dataframe"].Index):
        return {}
    dtypes = {None: data.dtype} if data.ndim == 1 else data.dtypes[~data.columns.duplicated(False)]
    return {
        name: (data if name is None else data[name]).map_partitions(own_types, meta=(None, object))
        for name, dtype in dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) or is_arrow_dictionary(dtype)
    }


def with_categories(data: Any, types: dict[Any, Any]) -> Any:
    """A computed series or frame, whose categories have an order that does not depend on its partitions."""
    data = data.copy(deep=False)
    for name, own in types.items():
        column = _categorical(data if name is None else data[name], own.tolist())
        if name is None:
            return column
        data[name] = column
    return data


def _categorical(column: Any, types: list[Any]) -> Any:
    pd = sys.modules["pandas"]
    lists = [each.categories.tolist() for each in types]
    categories = common_categories(lists)
    is_ordered = categories is not None and all(each.ordered for each in types)
    if categories is None:
        categories = pd.Categorical(list({label: None for each in lists for label in each})).categories
    if is_arrow_dictionary(column.dtype):
        column = decoded(column)
    # Both sides come from lists, since pandas does not match Arrow's zoned dates with its own.
    values = column.astype("category").array
    values = values.rename_categories(values.categories.tolist()).set_categories(categories, is_ordered)
    return pd.Series(values, column.index, name=column.name)


def decoded(column: Any) -> Any:
    """A lazy or eager series of Arrow's categories as their values."""
    return column.astype(sys.modules["pandas"].ArrowDtype(column.dtype.pyarrow_dtype.value_type))
