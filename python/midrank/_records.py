"""The base of all result types."""

import unicodedata
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, Self, cast

import numpy as np

from ._types import Array, Number

_MAY_HOLD_ARRAYS = frozenset({tuple, np.ndarray})
_LABELS_SHOWN = 8


class Record:
    """For frozen dataclasses: read-only arrays, equality by value, and lasting pickles.

    A pickle holds the public class name and a dict of plain fields. A field added later needs a
    default, which older pickles then get.
    """

    def __init_subclass__(cls) -> None:
        cls.__module__ = "midrank"

    @classmethod
    def _of(cls, **given: Any) -> Self:
        """As the constructor, which is slow to set the fields of a frozen class one by one."""
        record = cls.__new__(cls)
        record.__setstate__(_defaults(cast(Any, cls)) | given)
        return record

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


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    return {field.name: field.default for field in fields(kind) if field.default is not MISSING}


def _same(first: Any, second: Any) -> bool:
    if type(first) is type(second) is tuple:
        return len(first) == len(second) and all(map(_same, first, second))
    first, second = np.asarray(first), np.asarray(second)
    can_be_nan = first.dtype.kind in "fMm" and second.dtype.kind == first.dtype.kind
    return bool(np.array_equal(first, second, equal_nan=can_be_nan))


def as_number(values: Any) -> Number:
    """An array as it is, but a float if it has no axes."""
    return cast(Number, values if np.ndim(values) else float(values))


def shown(value: Any, digits: int = 6) -> str:
    """A number or an array, short enough for one line of a report."""
    if isinstance(value, np.ndarray) or hasattr(value, "coords"):
        return _shown_array(np.asarray(value), lambda each: shown(each, digits))
    if not isinstance(value, (float, np.floating)):
        return shown_label(value)
    # Rank sums are whole or half numbers, and all their digits matter.
    is_count = abs(float(value)) < 1e15 and float(2 * value).is_integer()
    return f"{value:.{17 if is_count else digits}g}"


def shown_label(label: Any, always_quoted: bool = False) -> str:
    """A label or an array of them. Text that is not one plain word gets quotes, so that 1 is not '1'."""
    if isinstance(label, np.ndarray):
        return _shown_array(label, shown_label)
    if not isinstance(label, str):
        return str(label)
    text = str.__str__(label)
    # An accent that follows its letter looks just like one that is part of it.
    if not unicodedata.is_normalized("NFC", text):
        return ascii(text)
    is_word = text.isidentifier() and text not in ("True", "False", "inf")
    return text if is_word and not always_quoted else repr(text)


def shown_labels(labels: Any, always_quoted: bool = False) -> str:
    """The first few of some labels."""
    first = [shown_label(label, always_quoted) for label in labels[:_LABELS_SHOWN]]
    return ", ".join(first + ["..."] * (len(labels) > _LABELS_SHOWN))


def _shown_array(values: Array, show: Callable[[Any], str]) -> str:
    formatter: Any = {"all": show}
    text = np.array2string(values, max_line_width=10**6, threshold=6, edgeitems=2, formatter=formatter)
    return " ".join(filter(None, map(str.strip, text.splitlines())))


def report(title: str, lines: dict[str, str | None]) -> str:
    """A title over aligned lines; those that are None are left out."""
    width = max(len(name) for name, text in lines.items() if text is not None)
    return "\n".join(
        [title, *(f"  {name:<{width}}  {text}" for name, text in lines.items() if text is not None)]
    )
