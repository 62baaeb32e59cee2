"""The base of all result types."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, Self, cast

import numpy as np

from .._types import Number

_MAY_HOLD_ARRAYS = frozenset({tuple, np.ndarray})


class Record:
    """For frozen dataclasses: read-only arrays, equality by value, and lasting pickles.

    A pickle holds the public class name and a dict of plain fields. A field added later needs a
    default, which older pickles then get.
    """

    # Beside the fields, so that none of their lists has it.
    __slots__ = ("_find_deferred",)

    def __init_subclass__(cls) -> None:
        cls.__module__ = "midrank"

    @classmethod
    def _of(cls, **given: Any) -> Self:
        """As the constructor, which is slow to set the fields of a frozen class one by one."""
        record = cls._without_arrays(given)
        record.__post_init__()
        return record

    @classmethod
    def _without_arrays(cls, given: dict[str, Any]) -> Self:
        """`_of`, for fields that hold no array to make read-only."""
        record = object.__new__(cls)
        object.__setattr__(record, "__dict__", _defaults(cls) | given)  # type: ignore[arg-type]
        return record

    def _deferring(self, name: str, find: Callable[[], Any]) -> Self:
        """Leave a `Deferred` field until it is read, as printing, comparing and pickling all do."""
        del self.__dict__[name]
        object.__setattr__(self, "_find_deferred", find)
        return self

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if type(value) in _MAY_HOLD_ARRAYS:
                for part in value if type(value) is tuple else (value,):
                    if type(part) is np.ndarray:
                        part.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        names = [field.name for field in fields(self) if field.compare]  # type: ignore[arg-type]
        return all(_same(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash(type(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Deferred:
    """Declares a field that is None by default, and that `Record._deferring` can put off."""

    def __set_name__(self, kind: type, name: str) -> None:
        self.name = name

    def __get__(self, record: Record | None, kind: object = None) -> Any:
        if record is None:
            return None
        if find := getattr(record, "_find_deferred", None):
            record.__dict__[self.name] = find()
            # This lets go of the data.
            object.__setattr__(record, "_find_deferred", None)
        return record.__dict__.get(self.name)


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    return {field.name: field.default for field in fields(kind) if field.default is not MISSING}


def _same(first: Any, second: Any) -> bool:
    if type(first) is type(second) is tuple:
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, Record):
        return bool(first == second)
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.names and first.dtype == second.dtype:
        return all(_same(first[name], second[name]) for name in first.dtype.names)
    can_be_nan = first.dtype.kind in "fMm" and second.dtype.kind == first.dtype.kind
    return bool(np.array_equal(first, second, equal_nan=can_be_nan))


def as_number(values: Any) -> Number:
    """An array as it is, but a float if it has no axes."""
    return cast(Number, values if np.ndim(values) else float(values))
