"""Lazy frames, reduced by their own engines to the distinct rows and how often each occurs.

An engine need not agree with the eager readers on which rows are equal, as with 0.0 and -0.0 or NaN and null:
what comes back is read as any eager frame is. But summing would hide a count that is missing, negative or
fractional. So such a count is a key too, under the name `_ODD`, and comes back as it was.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .containers import read

COUNT, _ODD = "count", "odd"


class Engine(NamedTuple):
    names: Callable[[Any], list[Any]]
    count_rows: Callable[[Any, dict[str, Any], Any], Any]
    """Takes the frame, its key columns under new names, and any column of counts. Gives an eager frame."""

    def reduce(self, data: Any, keys: list[Any], counts: Any) -> dict[str, Any]:
        """The columns "key0", "key1", ... and `COUNT`."""
        renamed = {f"key{number}": name for number, name in enumerate(keys)}
        frame = self.count_rows(data, renamed, counts)
        odd, sums = (read("counts", frame[name]).values for name in (_ODD, COUNT))
        return {key: frame[key] for key in renamed} | {COUNT: np.where(odd == 0, sums, odd)}


def engine_of(data: object) -> Engine | None:
    for module, kind, engine in _ENGINES:
        if isinstance(data, getattr(sys.modules.get(module), kind, ())):
            return engine
    return None


def _check_counts(are_numbers: bool, dtype: object) -> None:
    if not are_numbers:
        raise TypeError(f"counts must hold whole numbers; got {dtype}")


def _polars(data: Any, keys: dict[str, Any], counts: Any) -> Any:
    pl, schema = sys.modules["polars"], data.collect_schema()
    # By position, since polars would take a name like "^a$" for a pattern.
    column = {name: pl.nth(position) for position, name in enumerate(schema)}
    # In float64, since polars' own count of rows would wrap round at 2^32.
    count = pl.lit(1.0)
    if counts is not None:
        _check_counts(schema[counts].is_numeric() or schema[counts] == pl.Boolean, schema[counts])
        count = column[counts].cast(pl.Float64)
    is_plain = count.is_between(0, _core.MAX_VALUES) & (count == count.floor())
    columns = {key: column[name] for key, name in keys.items()}
    rows = data.select(**columns, **{COUNT: count, _ODD: pl.when(is_plain).then(0.0).otherwise(count)})
    return rows.group_by(*keys, _ODD).agg(pl.col(COUNT).sum()).collect(engine="streaming")


def _duckdb(data: Any, keys: dict[str, Any], counts: Any) -> Any:
    try:
        import pyarrow as pa
    except ImportError as error:
        raise ImportError("data as a DuckDB relation needs pyarrow; install it") from error

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    count = "1::DOUBLE"
    if counts is not None:
        dtype = data.types[data.columns.index(counts)]
        _check_counts(dtype.id.endswith(("int", "integer", "float", "double", "decimal", "boolean")), dtype)
        count = f"{quoted(counts)}::DOUBLE"
    is_plain = f"{count} BETWEEN 0 AND {_core.MAX_VALUES} AND {count} = floor({count})"
    columns = [f"{quoted(name)} AS {key}" for key, name in keys.items()]
    # Outside this projection, no column of the caller's can be mistaken for one of ours.
    rows = data.project(
        ", ".join(
            [*columns, f"{count} AS each_count", f"CASE WHEN {is_plain} THEN 0 ELSE {count} END AS {_ODD}"]
        )
    )
    grouping = ", ".join([*keys, _ODD])
    table = pa.table(rows.aggregate(f'{grouping}, sum(each_count) AS "{COUNT}"', grouping))
    # An ENUM has an order, but arrives as a dictionary without one.
    ordered = [
        field.with_type(pa.dictionary(field.type.index_type, field.type.value_type, ordered=True))
        if pa.types.is_dictionary(field.type)
        else field
        for field in table.schema
    ]
    return table.cast(pa.schema(ordered))


def _dask(data: Any, keys: dict[str, Any], counts: Any) -> Any:
    rows = data[[]].assign(**{key: data[name] for key, name in keys.items()}, **{COUNT: 1.0, _ODD: 0.0})
    if counts is not None:
        _check_counts(data[counts].dtype.kind in "fiub", data[counts].dtype)
        count = data[counts].astype("float64")
        is_plain = count.between(0, _core.MAX_VALUES) & (count == count.round())
        rows = rows.assign(**{COUNT: count, _ODD: count.mask(is_plain, 0.0)})
    grouped = rows.groupby([*keys, _ODD], dropna=False, observed=True, sort=False)
    reduced = grouped[COUNT].sum().compute().reset_index()
    # With pandas 2, joining the partitions' groups loses the order of categories.
    for key in (key for key, name in keys.items() if data[name].dtype.name == "category"):
        known, column = data[keys[key]].head(0).dtype, reduced[key].astype("category")
        if column.cat.categories.isin(known.categories).all():
            reduced[key] = column.cat.set_categories(known.categories, ordered=known.ordered)
    return reduced


_ENGINES = (
    ("polars", "LazyFrame", Engine(lambda data: data.collect_schema().names(), _polars)),
    ("duckdb", "DuckDBPyRelation", Engine(lambda data: list(data.columns), _duckdb)),
    ("dask.dataframe", "DataFrame", Engine(lambda data: list(data.columns), _dask)),
)
