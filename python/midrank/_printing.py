"""Numbers, labels and reports as text."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from ._types import Array

_LABELS_SHOWN = 8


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


def shown_column(label: object) -> str:
    """In a sentence, where a bare number would not read as a column."""
    return shown_label(label) if isinstance(label, str) else f"column {label}"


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
