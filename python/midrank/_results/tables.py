"""Results as tables: frames, datasets, and HTML for notebooks."""

import math
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from .._inputs.containers import _polars, _xarray
from .._printing import shown, shown_label, shown_labels
from .._types import Array
from .record import Record

Table: TypeAlias = dict[Any, Array]
"""Columns of one length."""

_MOST_ROWS, _MOST_COLUMNS = 20, 30


class Tabular(Record):
    """A result that is a table. The first line of its report is the table's title."""

    def _table(self) -> Table:
        raise NotImplementedError

    def _with_matrices(self, rows: tuple[Any, Any], columns: tuple[Any, Any]) -> Self:
        """With each 2-D field as xarray's array. Each axis is a name and its labels."""
        state = self.__getstate__()
        matrices = {name: each for name, each in state.items() if getattr(each, "ndim", 0) == 2}
        return self._of(
            **state | {name: _xarray.matrix(each, rows, columns) for name, each in matrices.items()}
        )

    def _notes(self) -> list[str]:
        """What a notebook shows under the title."""
        return []

    def to_frame(self) -> Any:
        """The result as a pandas frame, with a row for each of its entries and their labels first.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> study = mr.Samples([1, 2, 3, 4, 8, 5, 6, 7], list("aabbaabb"), by=4 * ["east"] + 4 * ["west"])
        >>> mr.rank_sum_test(study).to_frame()[["by", "n_a", "n_b", "u"]]
             by  n_a  n_b    u
        0  east    2    2  0.0
        1  west    2    2  2.0
        """
        return _library("pandas", "to_frame").DataFrame(self._table()).infer_objects()

    def to_polars(self) -> Any:
        """The table of `to_frame` as a polars frame, with nulls for NaN. It does not need pandas.

        Returns
        -------
        polars.DataFrame
            Labels that no type of polars holds, such as a mix of numbers and text, become text.

        Examples
        --------
        >>> mr.rank_sum_test([1, 2, 3], [4, 5, 6]).to_polars().select("u", "pvalue").row(0)
        (0.0, 0.1)
        """
        pl = _library("polars", "to_polars")
        return pl.DataFrame([_polars.column(str(name), each) for name, each in self._table().items()])

    def to_xarray(self) -> Any:
        """The result for xarray data as a dataset, with a variable for each of its arrays.

        Returns
        -------
        xarray.Dataset
            Its attributes have the result's texts, such as the test's name.

        Examples
        --------
        >>> import xarray as xr
        >>> grid = xr.DataArray(np.arange(12).reshape(4, 3) ** 2, dims=["year", "site"])
        >>> mr.theil_sen(grid.year, grid).to_xarray().estimate.to_numpy()
        array([27., 33., 39.])
        """
        xr, state = _library("xarray", "to_xarray"), self._arrays()
        arrays = {name: each for name, each in state.items() if _xarray.owns(each)}
        if not arrays:
            table = self._table()
            if len(next(iter(table.values()))) != 1:
                raise ValueError(
                    "to_xarray is for results of xarray data, which have named dimensions; use to_frame"
                )
            arrays = {name: ((), column[0, ...]) for name, column in table.items()}
        texts = {
            name: each for name, each in state.items() if type(each) is str and each and name not in arrays
        }
        taken = {
            name for each in arrays.values() if _xarray.owns(each) for name in (*each.dims, *each.coords)
        }
        return xr.Dataset(
            {f"{name}_" if name in taken else name: each for name, each in arrays.items()}, attrs=texts
        )

    def _arrays(self) -> dict[str, Any]:
        """The fields, with a name for each array that is part of one."""
        found: dict[str, Any] = {}
        for name, value in self.__getstate__().items():
            if isinstance(value, Tabular):
                parts = {part: each for part, each in value._arrays().items() if type(each) is not str}
                found |= {
                    name if part == "estimate" else f"{name}_{part}": each for part, each in parts.items()
                }
            elif type(value) is not tuple:
                found[name] = value
            elif value and all(map(_xarray.owns, value)):
                found |= self._for_each_sample(name.removesuffix("s"), value)
        return found

    def _for_each_sample(self, name: str, numbers: tuple[Any, ...]) -> dict[str, Any]:
        return (
            {name: numbers[0]}
            if len(numbers) == 1
            else {f"{name}_{place}": each for place, each in enumerate(numbers)}
        )

    def _shown_table(self) -> Table:
        return self._table()

    def _repr_html_(self) -> str:
        from html import escape

        table = self._shown_table()
        length = len(next(iter(table.values())))
        names = _ends(list(table), _MOST_COLUMNS)

        def line(tag: str, cells: Any) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        def cells(row: Any) -> list[str]:
            return ["..." if ... in (row, name) else _cell(table[name][row]) for name in names]

        notes = self._notes() + ([f"{length:,} rows"] if length > _MOST_ROWS else [])
        title = "<br/>".join([f"<strong>{escape(str(self).splitlines()[0])}</strong>", *map(escape, notes)])
        head = line("th", ("..." if name is ... else str(name) for name in names))
        body = "".join(line("td", cells(row)) for row in _ends(range(length), _MOST_ROWS))
        rows = f"<thead>{head}</thead><tbody>{body}</tbody>"
        return f'<div><p>{title}</p><table style="white-space: nowrap">{rows}</table></div>'


def _library(name: str, method: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"{method} needs {name}; install it, or use the result's arrays") from error


def _ends(items: Any, most: int) -> list[Any]:
    return list(items) if len(items) <= most else [*items[: most // 2], ..., *items[-most // 2 :]]


def _cell(value: Any) -> str:
    return str(value) if isinstance(value, str) else shown(value, 4)


def axis_of_labels(names: tuple[Any, ...], labels: Array) -> _xarray.FirstAxis:
    """What xarray gets for the labels of ``by``."""
    name = names[0] if len(names) == 1 and names[0] is not None else "by"
    return name, {name: sys.modules["pandas"].Index(labels.tolist(), tupleize_cols=False)}


def _changed(value: Any, change: Callable[[Array], Any]) -> Any:
    if type(value) is tuple:
        return tuple(_changed(each, change) for each in value)
    if isinstance(value, Sliced):
        return value._with_arrays(change)
    return change(value) if isinstance(value, np.ndarray) else value


def _joined(values: Sequence[Any], join: Callable[[list[Any]], Array]) -> Any:
    given = [each for each in values if each is not None]
    if given and type(given[0]) is tuple:
        return tuple(_joined(each, join) for each in zip(*given, strict=True))
    if given and isinstance(given[0], Sliced):
        return type(given[0])._joined(given, join)
    if given and isinstance(given[0], np.ndarray):
        return join(list(values))
    # Of plain numbers, only the most resamples can differ.
    return max(given) if given and type(given[0]) is int else next(iter(given), None)


class Sliced(Tabular):
    """A result with an entry for each slice, and for each label of ``by``."""

    # The fields that do not have the slices as their last axes, though they may hold arrays.
    _LABELS: ClassVar[tuple[str, ...]] = ("groups", "by", "by_names", "columns")

    n: tuple[Any, ...]
    groups: tuple[Any, ...] | None
    by: Array | None
    by_names: tuple[Any, ...]
    columns: tuple[Any, ...] | None
    data: str

    def _first_axes(self) -> list[_xarray.FirstAxis]:
        return [] if self.by is None else [axis_of_labels(self.by_names, self.by)]

    def _with_arrays(self, change: Callable[[Array], Any]) -> Self:
        """With each array of numbers changed."""
        state = self.__getstate__()
        return self._of(
            **state | {name: _changed(state[name], change) for name in state if name not in self._LABELS}
        )

    @classmethod
    def _joined(cls, blocks: Sequence[Self], join: Callable[[list[Any]], Array]) -> Self:
        """One result from those of several blocks of slices. ``join`` gets None where one lacks a field."""
        state = blocks[0].__getstate__()
        numbers = [name for name in state if name not in cls._LABELS]
        return cls._of(
            **state | {name: _joined([getattr(each, name) for each in blocks], join) for name in numbers}
        )

    def _label_lines(self) -> dict[str, str | None]:
        """For the report."""
        is_numbered = self.groups is None or self.groups == tuple(range(len(self.groups)))
        names = " and ".join(map(str, self.by_names))
        by = None if self.by is None else ("" if names == "by" else f"{names}: ") + shown_labels(self.by)
        return {
            "data": self.data or None,
            "groups": None if is_numbered and not self.data else shown_labels(self.groups),
            "by": by,
            "columns": None if self.columns is None or self.data else shown_labels(self.columns),
        }

    def _for_each_sample(self, name: str, numbers: tuple[Any, ...]) -> dict[str, Any]:
        if len(numbers) == 1:
            return {name: numbers[0]}
        labels = self.groups or ("x", "y") if len(numbers) == 2 else self.groups or range(len(numbers))
        # Only quotes tell the labels 1 and "1" apart.
        spell = str if len(set(map(str, labels))) == len(labels) else shown_label
        return {f"{name}_{spell(label)}": each for label, each in zip(labels, numbers, strict=True)}

    def _with_labels(self, numbers: dict[str, Any]) -> Table:
        """The labels, the sizes, and those of the numbers that are not None."""
        numbers, shape = self._for_each_sample("n", self.n) | numbers, np.shape(self.n[0])
        flat = {
            name: np.broadcast_to(each, shape).flatten() for name, each in numbers.items() if each is not None
        }
        return self._after_labels(self._labels_of(self.n[0]), flat)

    def _labels_of(self, model: Any) -> list[tuple[Any, Array]]:
        """For each entry of an array over the labels of ``by`` and the slices."""
        shape = np.shape(model)
        places = list(np.indices(shape).reshape(len(shape), math.prod(shape)))
        labels: list[tuple[Any, Array]] = []
        if self.by is not None:
            rows, several = places.pop(0), range(len(self.by_names))
            parts = (
                [self.by]
                if len(several) == 1
                else [np.frompyfunc(tuple.__getitem__, 2, 1)(self.by, i) for i in several]
            )
            labels += zip(self.by_names, (part[rows] for part in parts), strict=True)
        if hasattr(model, "coords"):
            for dim in model.dims[len(shape) - len(places) :]:
                labels.append((dim, np.asarray(model[dim])[places.pop(0)]))
        if self.columns is not None and len(places) == 1:
            labels.append(("column", np.fromiter(self.columns, object)[places.pop()]))
        labels += [
            ("slice" if len(places) == 1 else f"slice_{axis}", each) for axis, each in enumerate(places)
        ]
        return labels

    @staticmethod
    def _after_labels(labels: list[tuple[Any, Array]], numbers: Table) -> Table:
        table: Table = {}
        for name, column in labels:
            while name in numbers or name in table:
                name = f"{name}_"
            table[name] = column
        return table | numbers
