"""Which order of labels somebody chose, and which follows from their values."""

import math
import numbers
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..._printing import shown_label
from ..._types import Array
from ..containers.reading import axis_labels, in_known_container, library_of, read
from ..values.sample import dense_codes
from ..values.text import spells_a_number
from .codes import find_label


def is_ordered_categories(labels: Any) -> bool:
    library = library_of(labels := in_known_container(labels))
    if library and library.is_categorical(labels):
        with suppress(TypeError, ValueError):
            return read("groups", labels).values.ndim == 1
    return False


def as_number(label: object) -> Any:
    """The number that a label is, or that it spells, as a heading from a file does; else None."""
    if not isinstance(label, str):
        return label if isinstance(label, (numbers.Number, np.bool_)) else None
    text = unicodedata.normalize("NFKC", label).strip().replace("\N{MINUS SIGN}", "-")
    if not spells_a_number(text) or not math.isfinite(float(text)):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def rising_order(labels: list[Any]) -> Array | None:
    """The positions of labels that are numbers or dates, from the least up; None for other labels."""
    is_spelled = isinstance(labels[0], str) and as_number(labels[0]) is not None
    values = list(map(as_number, labels)) if is_spelled else labels
    with suppress(TypeError, ValueError):
        sample = read("groups", values)
        if sample.values.ndim == 1 and (codes := dense_codes(sample.values)).max() == len(labels) - 1:
            return np.argsort(codes)
    return None


def is_in_order_of_spelling(labels: list[Any]) -> bool:
    """As a program sorts text: with capitals first, or regardless of case."""
    if len(labels) < 2 or not all(isinstance(label, str) for label in labels):
        return False
    return labels in (sorted(labels), sorted(labels, key=lambda label: label.strip().casefold()))


def by_label(name: str, data: Any, wanted: list[Any]) -> list[Any] | None:
    """The entry for each wanted label, from a dict or a labelled series; None for data without labels."""
    index: Any = list(data) if isinstance(data, Mapping) else axis_labels(data, 0)
    if index is None:
        return None
    labels, entries = list(index), list(data.values() if isinstance(data, Mapping) else np.asarray(data))
    places = [find_label(labels, label) for label in wanted]
    if None not in places and len(set(labels)) == len(labels):
        return [entries[place or 0] for place in places]
    if type(index).__name__ == "RangeIndex" and labels[:1] == [0] and index.step == 1:
        return None
    fault = f"none for {shown_label(wanted[places.index(None)], True)}" if None in places else "a label twice"
    raise ValueError(f"{name} goes by its labels, but has {fault}; to go by position, pass a list")
