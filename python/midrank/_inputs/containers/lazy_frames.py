"""Lazy frames, reduced by their own engines to the distinct rows and how often each occurs.

An engine need not agree with the eager readers on which rows are equal, as with 0.0 and -0.0 or NaN and null:
what comes back is read as any eager frame is. But summing would hide a count that is missing, negative or
fractional. So such a count is a key too, under the name `_ODD`, and comes back as it was.
"""

import datetime
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from .dask_frames import category_types, decoded, is_arrow_dictionary, with_categories
from .foreign import is_of
from .reading import read

COUNT, _ODD = "count", "odd"
_PARTITIONS_JOINED = 16
_ZONED_TIME = "time with time zone"
# A collation would merge different labels, and Arrow would drop the zone of a time of day.
_DUCKDB_KEYS = {"varchar": "({}) COLLATE C", _ZONED_TIME: "({})::VARCHAR"}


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
    return next((engine for module, kind, engine in _ENGINES if is_of(data, module, kind)), None)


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

    types = dict(zip(data.columns, data.types, strict=True))
    # By position, since DuckDB takes names that differ only in case for the same.
    column = {name: f"#{position + 1}" for position, name in enumerate(data.columns)}
    count = "1::DOUBLE"
    if counts is not None:
        numbers = ("int", "integer", "float", "double", "decimal", "boolean")
        _check_counts(types[counts].id.endswith(numbers), types[counts])
        count = f"({column[counts]})::DOUBLE"
    is_plain = f"{count} BETWEEN 0 AND {_core.MAX_VALUES} AND {count} = floor({count})"
    columns = [
        _DUCKDB_KEYS.get(types[name].id, "{}").format(column[name]) + f" AS {key}"
        for key, name in keys.items()
    ]
    # Outside this projection, no column of the caller's can be mistaken for one of ours.
    rows = data.project(
        ", ".join(
            [*columns, f"{count} AS each_count", f"CASE WHEN {is_plain} THEN 0 ELSE {count} END AS {_ODD}"]
        )
    )
    grouping = ", ".join([*keys, _ODD])
    table = pa.table(rows.aggregate(f'{grouping}, sum(each_count) AS "{COUNT}"', grouping))
    frame = dict(zip(table.column_names, table.columns, strict=True))
    for key, name in keys.items():
        if types[name].id == _ZONED_TIME:
            frame[key] = [each and datetime.time.fromisoformat(each) for each in frame[key].to_pylist()]
        elif types[name].id == "enum" and _has_chosen_order(data, types[name]):
            # An ENUM arrives as a dictionary without an order.
            own = frame[key].type
            frame[key] = frame[key].cast(pa.dictionary(own.index_type, own.value_type, ordered=True))
    return frame


def _has_chosen_order(data: Any, enum: Any) -> bool:
    """DuckDB makes an ENUM of pandas' unordered categories too, which pandas has sorted by spelling."""
    labels = dict(enum.children)["values"]
    if labels != sorted(labels):
        return True
    declared = data.limit(0).aggregate("count(*)").project("(SELECT list(labels) FROM duckdb_types())")
    return labels in declared.fetchall()[0][0]


def _dask(data: Any, keys: dict[str, Any], counts: Any) -> Any:
    rows = data[[]].assign(**{key: data[name] for key, name in keys.items()}, **{COUNT: 1.0, _ODD: 0.0})
    if counts is not None:
        _check_counts(data[counts].dtype.kind in "fiub", data[counts].dtype)
        count = data[counts].astype("float64")
        is_plain = count.between(0, _core.MAX_VALUES) & (count == count.round())
        rows = rows.assign(**{COUNT: count, _ODD: count.mask(is_plain, 0.0)})
    pd, types = sys.modules["pandas"], category_types(rows)
    rows = rows.assign(**{key: decoded(rows[key]) for key in types if is_arrow_dictionary(rows[key].dtype)})
    as_objects = {key: object for key in types if rows[key].dtype == "category"}

    # Dask's own grouping joins the partitions by an index, which mangles categories that differ or are
    # missing. Nested, this function travels by value, and so the workers need no midrank.
    def distinct(part: Any) -> Any:
        groups = np.zeros(len(part), np.int64)
        for key in (*keys, _ODD):
            codes, values = part[key].factorize()
            groups = pd.factorize(groups * (len(values) + 1) + codes)[0] if codes.any() else groups
        sums = np.bincount(groups, part[COUNT])
        examples = np.empty(len(sums), np.intp)
        examples[groups] = np.arange(len(groups))
        return part.take(examples).reset_index(drop=True).assign(**{COUNT: sums}).astype(as_objects)

    meta = rows._meta.reset_index(drop=True).astype(as_objects)
    rows = rows.clear_divisions().map_partitions(distinct, meta=meta)
    while rows.npartitions > 1:
        rows = rows.repartition(npartitions=math.ceil(rows.npartitions / _PARTITIONS_JOINED))
        rows = rows.map_partitions(distinct, meta=meta)
    return with_categories(*sys.modules["dask"].compute(rows, types))


_ENGINES = (
    ("polars", "LazyFrame", Engine(lambda data: data.collect_schema().names(), _polars)),
    ("duckdb", "DuckDBPyRelation", Engine(lambda data: list(data.columns), _duckdb)),
    ("dask.dataframe", "DataFrame", Engine(lambda data: list(data.columns), _dask)),
)
