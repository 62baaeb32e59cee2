"""``data``: arguments that name its columns become those columns."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ..labels.codes import is_array, split_labels
from ..options import shown
from .dask_frames import fetched
from .lazy_frames import COUNT, engine_of
from .reading import column_names, library_of

_COLUMNS_SHOWN = 10


class Column(NamedTuple):
    argument: str
    """What errors call it."""
    name: Any
    """What reports call it, or None."""
    data: Any


def own_name(data: object) -> Any:
    """A series' name, or None."""
    name = getattr(data, "name", None)
    return None if isinstance(name, str) and not name else name


def label_columns(argument: str, labels: object) -> list[Column]:
    """One array of labels, a list of them, or a frame."""
    arrays, names = split_labels(argument, labels), column_names(labels)
    names = map(own_name, arrays.values()) if names is None else names
    return list(map(Column, arrays, names, arrays.values()))


def resolve(
    arguments: Mapping[str, object], data: Any, called: str = "data", several: Collection[str] = ()
) -> dict[str, list[Column]]:
    """The columns of each argument that is given. A lazy frame is reduced first, and always has counts.

    The labels in ``several`` may be several columns, as "values" may.
    """
    given = {argument: value for argument, value in arguments.items() if value is not None}
    given = dict(zip(given, fetched(*given.values()), strict=True))
    if data is None:
        return {argument: _as_given(argument, value, several) for argument, value in given.items()}
    if engine := engine_of(data):
        return _reduced(given, data, engine, several)
    is_mapping = isinstance(data, Mapping)
    known = data if is_mapping else column_names(data)
    if known is None:
        raise TypeError(
            "data must be a pandas, polars, Arrow or Dask frame, a DuckDB relation or a dict; "
            f"got {type(data).__name__}"
        )
    known, columns = list(known), {}
    first = next(iter(data.values()), ()) if is_mapping else data
    rows = len(first) if hasattr(first, "__len__") else None
    for argument, value in given.items():
        names = _names_in(argument, value, known, rows, several, called)
        if names is None:
            columns[argument] = _as_given(argument, value, several)
            continue
        found = [data[name] if is_mapping else _column(data, known.index(name)) for name in names]
        columns[argument] = _named(argument, value, names, found)
    ready = iter(fetched(*(column.data for each in columns.values() for column in each)))
    return {name: [column._replace(data=next(ready)) for column in each] for name, each in columns.items()}


def _column(frame: Any, position: int) -> Any:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, position]
    library = library_of(frame)
    return library and library.columns(frame)[position]


def _named(argument: str, value: object, names: list[Any], found: list[Any]) -> list[Column]:
    arguments = [f"{argument}[{name!r}]" for name in names] if isinstance(value, list) else [argument]
    return list(map(Column, arguments, names, found))


def _as_given(argument: str, value: object, several: Collection[str]) -> list[Column]:
    if isinstance(value, str):
        raise TypeError(f"{argument}={value!r} names a column, so data must be given too")
    if argument in several:
        return label_columns(argument, value)
    return [Column(argument, own_name(value), value)]


def _names_in(
    argument: str, value: Any, known: list[Any], rows: int | None, several: Collection[str], called: str
) -> list[Any] | None:
    """The columns that an argument names, or None if it holds data of its own."""
    if isinstance(value, list):
        takes_one = argument != "values" and argument not in several
        is_like_names = value and len(value) != rows and isinstance(value[0], str) and value[0] in known
        if takes_one and is_like_names:
            raise TypeError(f"{argument} must name one column, and not in a list; got {shown(value)}")
        if takes_one or any(map(is_array, value[:1])):
            return None
        # As long as the frame, it is a column itself unless it can only be names.
        if len(value) == rows and not all(
            _is_among(name, known) and value.count(name) == 1 for name in value
        ):
            return None
        if not value:
            raise ValueError(f"{argument} must name at least one column; got []")
    elif is_array(value) or (isinstance(value, tuple) and len(value) == rows and value not in known):
        return None
    names = value if isinstance(value, list) else [value]
    for name in names:
        if not _is_among(name, known):
            raise ValueError(
                f"{argument} must name a column of {called}; got {shown(name)}. {_listed(name, known)}"
            )
        if known.count(name) > 1:
            raise ValueError(
                f"{argument}={shown(name)} is ambiguous: {called} has several columns of that name"
            )
    return names


def _is_among(name: object, known: list[Any]) -> bool:
    return name is not None and not is_array(name) and type(name).__name__ != "NAType" and name in known


def _listed(wanted: object, known: list[Any]) -> str:
    from difflib import SequenceMatcher

    def distance(name: object) -> float:
        return -SequenceMatcher(None, str(wanted)[:100].lower(), str(name)[:100].lower()).ratio()

    nearest = ", ".join(map(shown, sorted(known, key=distance)[:_COLUMNS_SHOWN])) or "none"
    more = len(known) - _COLUMNS_SHOWN
    return f"Its columns, the nearest first: {nearest}" + (f" and {more:,} more" if more > 0 else "")


def _reduced(
    given: Mapping[str, object], data: Any, engine: Any, several: Collection[str]
) -> dict[str, list[Column]]:
    known, names = engine.names(data), {}
    for argument, value in given.items():
        found = _names_in(argument, value, known, None, several, "data")
        if found is None:
            raise TypeError(f"{argument} must name a column where data is lazy; got a {type(value).__name__}")
        names[argument] = found
    counts = names.pop("counts", [None])[0]
    keys = list(dict.fromkeys(name for each in names.values() for name in each))
    reduced = engine.reduce(data, keys, counts)
    columns = {
        argument: _named(
            argument, given[argument], each, [reduced[f"key{keys.index(name)}"] for name in each]
        )
        for argument, each in names.items()
    }
    return columns | {"counts": [Column("counts", counts, reduced[COUNT])]}
