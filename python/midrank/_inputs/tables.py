"""A table of counts as long data, with a row for each cell."""

from typing import Any

import numpy as np

from .._records import shown_labels
from .._types import Array
from .containers import column_names, read
from .factors import distinct_labels, objects, read_counts
from .frames import Column, own_name
from .sample import NUMBER, dense_codes


def cells(table: Any, values: object, groups: object) -> tuple[dict[str, list[Column]], Array]:
    """The columns of the long data, and the groups that occur, from the top row down."""
    numbers = read("table", table).as_numbers("counting")
    if numbers.ndim not in (2, 3) or not numbers.size:
        raise ValueError(
            "table must have the shape (groups, categories) or (strata, groups, categories); "
            f"got {numbers.shape}"
        )
    counts = read_counts("table", numbers.reshape(-1), numbers.size)
    if not counts.any():
        raise ValueError("table must have a count that is not zero")
    height, width = numbers.shape[-2:]
    headings, rows = column_names(table), np.arange(numbers.size) // width
    strata = [Column("strata", None, rows // height)] if numbers.ndim == 3 else []
    labels, name = objects(range(height)), None
    if hasattr(table, "iloc"):
        *outer, inner = map(table.index.get_level_values, range(table.index.nlevels))
        if table.columns.nlevels > 1:
            raise ValueError("table must have one level of columns, the categories; put strata in its index")
        _refuse_totals(numbers, table)
        strata = [Column("strata", level.name, level[rows]) for level in outer]
        labels, name = objects(inner), inner.name
    if groups is not None:
        labels, given = _renamed(labels, distinct_labels("groups", groups)), own_name(groups)
        name = name if given is None else given
    of_cell = labels[rows % height]
    columns = {
        "values": [Column("values", own_name(headings), _values(values, headings, width, numbers.size))],
        "groups": [Column("groups", name, of_cell)],
        "counts": [Column("table", None, counts)],
    }
    occurring = set(of_cell[counts != 0])
    order = objects(filter(occurring.__contains__, dict.fromkeys(labels)))
    return columns | ({"strata": strata} if strata else {}), order


def _refuse_totals(numbers: Array, table: Any) -> None:
    if table.columns[-1] == "All" and np.array_equal(numbers[:, -1], numbers[:, :-1].sum(1)):
        raise ValueError("table must not have totals, as its column 'All' is; make it without margins=True")


def _renamed(labels: Array, names: Array) -> Array:
    distinct = dict.fromkeys(labels)
    if len(names) != len(distinct):
        raise ValueError(
            f"groups must have a label for each of the table's {len(distinct)} groups; got {len(names)}"
        )
    return objects(map(dict(zip(distinct, names, strict=True)).get, labels))


def _values(values: object, headings: Any, width: int, size: int) -> Any:
    """Each cell's value, as a `Sample`."""
    name = "values"
    if values is None:
        values = np.arange(1, width + 1)
        if headings is not None and all(isinstance(each, (int, float, np.number)) for each in headings):
            name, values = "table's column labels", list(headings)
    sample = read(name, values)
    if sample.values.shape != (width,):
        raise ValueError(
            f"values must have one for each of the {width} categories; got shape {sample.values.shape}"
        )
    if not np.array_equal(dense_codes(sample.values), np.arange(width)):
        got = (
            f"; got {shown_labels(sample.values)}" if sample.kind == NUMBER and sample.levels is None else ""
        )
        raise ValueError(f"{name} must rise from left to right, with none missing{got}")
    sample.name, sample.values = "values", np.tile(sample.values, size // width)
    return sample
