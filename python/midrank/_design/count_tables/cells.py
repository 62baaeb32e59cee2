"""A table of counts as long data, with a row for each cell."""

from typing import Any, NamedTuple

import numpy as np

from ..._inputs.containers import _xarray
from ..._inputs.containers.frames import Column, own_name, resolve
from ..._inputs.containers.reading import column_names, in_known_container, library_of, read
from ..._inputs.labels.codes import factorize
from ..._inputs.labels.order import is_in_order_of_spelling, is_ordered_categories, rising_order
from ..._printing import shown_labels
from ..._types import Array
from ..factors import distinct_labels, objects, read_counts
from .headings import category_values, has_only_numbers
from .totals import refuse_array_totals, refuse_totals


class Cells(NamedTuple):
    columns: dict[str, list[Column]]
    groups: Array
    """Those that occur, in the order in which they are compared."""
    is_ordered: bool
    """Whether a trend can follow them."""
    trend_order: Array | None
    """Their positions in the order for a trend, where that is another."""


class _Table(NamedTuple):
    counts: Array
    """With the strata's rows end to end."""
    headings: Any
    """None for an array."""
    levels: list[Column]
    """Each row's labels: any strata, and then the group."""
    has_labels: bool
    """Whether the groups' labels came with the table."""


def cells(table: Any, values: object, groups: object) -> Cells:
    if _xarray.owns(table) and table.ndim in (2, 3) and table.dims[-1] in table.indexes:
        rows = table if table.ndim == 2 else table.stack({"table's rows": table.dims[:2]}).T
        table = rows.to_pandas()
    table = in_known_container(table)
    names_column = isinstance(groups, str) and column_names(table) is not None
    if column_names(table) is None:
        found = _of_array(table)
    else:
        found = _of_frame(table, groups if names_column else None, groups is not None)
    *strata, (_, name, given_labels) = found.levels
    counts, width = found.counts.ravel(), found.counts.shape[1]
    labels, chosen = _labels(given_labels), None
    if groups is not None and not names_column:
        chosen, name = distinct_labels("groups", groups), own_name(groups) or name
        if not (found.has_labels and set(chosen) == set(labels)):
            labels = _renamed(labels, chosen)
    rows = np.arange(counts.size) // width
    sample = category_values(values, found.headings, width)
    sample.name, sample.values = "values", np.tile(sample.values, len(labels))
    columns = {
        "values": [Column("values", own_name(found.headings), sample)],
        "groups": [Column("groups", name, labels[rows])],
        "counts": [Column("table", None, counts)],
    } | ({"strata": [level._replace(data=level.data[rows]) for level in strata]} if strata else {})
    listed = list(dict.fromkeys(labels) if chosen is None else chosen)
    order = objects(filter(set(labels[rows][counts != 0]).__contains__, listed))
    if chosen is not None:
        return Cells(columns, order, True, None)
    if is_ordered_categories(given_labels):
        codes = dict(zip(labels, factorize("groups", given_labels)[0], strict=True))
        return Cells(columns, order, True, np.argsort(list(map(codes.__getitem__, order))))
    by_value = rising_order(order.tolist())
    return Cells(columns, order, by_value is not None or not is_in_order_of_spelling(listed), by_value)


def _checked(numbers: Array) -> Array:
    if numbers.ndim not in (2, 3) or not numbers.size:
        raise ValueError(
            "table must have the shape (groups, categories) or (strata, groups, categories); "
            f"got {numbers.shape}"
        )
    counts = read_counts("table", numbers.reshape(-1), numbers.size)
    if not (counts > 0).any():
        raise ValueError("table must have a count that is not zero")
    return counts.reshape(-1, numbers.shape[-1])


def _of_array(table: object) -> _Table:
    numbers = read("table", table).as_numbers("counting")
    counts = _checked(numbers)
    refuse_array_totals(counts.reshape(numbers.shape))
    strata, groups = np.divmod(np.arange(len(counts)), numbers.shape[-2])
    levels = [Column("strata", None, strata)] * (numbers.ndim == 3) + [Column("groups", None, groups)]
    return _Table(counts, None, levels, False)


def _index_levels(frame: Any) -> list[Column]:
    """Nothing for an index that only numbers the rows, as it does also after they are sorted or thinned."""
    if not hasattr(frame, "iloc"):
        return []
    if frame.columns.nlevels > 1:
        raise ValueError("table must have one level of columns, the categories; put strata in its index")
    index = frame.index
    is_bare = index.nlevels == 1 and index.name is None and index.dtype.kind == "i"
    if is_bare and len(index) and index.min() == 0 and index.max() < 2 * len(index):
        return []
    return [Column("strata", each.name, each) for each in map(index.get_level_values, range(index.nlevels))]


def _of_frame(frame: Any, label_column: object, has_groups: bool) -> _Table:
    library, headings, levels = library_of(frame), column_names(frame), _index_levels(frame)
    assert library
    columns = list(zip(headings, library.columns(frame), strict=True))
    if label_column is not None and (not levels or label_column != levels[-1].name):
        levels += resolve({"groups": label_column}, frame, "table")["groups"]
    # Spreadsheets leave empty rows and columns around a table.
    used = [
        place
        for place, (heading, column) in enumerate(columns)
        if (label_column is None or heading != label_column) and not _is_stray(heading, column)
    ]
    headings = (objects(headings) if isinstance(headings, list) else headings)[used]
    if not (levels or has_groups or has_only_numbers(headings)) and any(map(str.__instancecheck__, headings)):
        raise ValueError(
            f"table has the headings {shown_labels(headings, True)} and no row labels, so a column may hold "
            "the groups and not counts; name that column in groups, or give groups a label for each row"
        )
    samples = [read(f"table[{columns[place][0]!r}]", columns[place][1]) for place in used]
    numbers = np.array([sample.as_numbers("counting") for sample in samples], np.float64).T
    counts = _checked(numbers)
    filled = np.flatnonzero(~np.isnan(counts).all(1))
    if len(filled) < len(counts):
        counts, levels = counts[filled], [level._replace(data=_taken(level.data, filled)) for level in levels]
    refuse_totals("column", headings, counts.T)
    for level in levels:
        refuse_totals("row", level.data, counts)
    if not levels:
        refuse_array_totals(counts)
        index = getattr(frame, "index", np.arange(len(frame)))
        return _Table(counts, headings, [Column("groups", None, index[filled])], False)
    return _Table(counts, headings, levels, True)


def _is_stray(heading: object, column: Any) -> bool:
    """pandas calls a column without a heading "Unnamed: 3"."""
    is_nameless = isinstance(heading, str) and (not heading.strip() or heading.startswith("Unnamed: "))
    return is_nameless and bool((factorize("table", column)[0] < 0).all())


def _taken(labels: Any, rows: Array) -> Any:
    return labels.take(rows) if hasattr(labels, "take") else labels[rows]


def _labels(given: Any) -> Array:
    codes, distinct = factorize("groups", given)
    if (codes < 0).any():
        raise ValueError(
            f"table must have a label for each row; row {np.argmin(codes)} (counted from 0) has none"
        )
    return objects(distinct)[codes]


def _renamed(labels: Array, names: Array) -> Array:
    distinct = dict.fromkeys(labels)
    if len(names) != len(distinct):
        raise ValueError(
            f"groups must have a label for each of the table's {len(distinct)} groups; got {len(names)}"
        )
    return objects(map(dict(zip(distinct, names, strict=True)).get, labels))
