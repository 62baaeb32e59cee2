"""Several columns of values that each have their own events, or none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs.containers.frames import Column, own_name
from .._inputs.containers.reading import library_of
from .._inputs.labels.codes import is_array, split_labels
from .._types import Floats
from .factors import read_events


def lists_columns(values: Any, groups: Any) -> bool:
    """Whether ``values`` is a list of arrays that are columns. With one for each label, they are rows."""
    if not (isinstance(values, (list, tuple)) and values and is_array(values[0]) and np.ndim(values[0]) == 1):
        return False
    return hasattr(groups, "__len__") and len(values) != len(groups) == len(values[0])


def listed_values(values: Any) -> list[Column]:
    """One without a name of its own goes by its position."""
    names = [number if own_name(each) is None else own_name(each) for number, each in enumerate(values)]
    return [Column(f"values[{number}]", names[number], each) for number, each in enumerate(values)]


def listed_events(events: Any, has_data: bool = False) -> dict[str, Any]:
    """By what errors call each. It is empty unless ``events`` has a column, or None, for each endpoint."""
    if isinstance(events, (list, tuple)):
        first: Any = next((each for each in events if each is not None), [])
        is_listed = has_data if isinstance(first, str) else is_array(first) and not np.isscalar(first)
        return {f"events[{number}]": each for number, each in enumerate(events)} if is_listed else {}
    if getattr(events, "ndim", 1) == 2 and library_of(events) is None:
        return listed_events(list(events.T))
    columns = split_labels("events", events)
    return {} if "events" in columns else columns


def read_listed_events(
    names: list[str], columns: Mapping[str, list[Column]], shape: tuple[int, ...]
) -> Floats:
    """In the values' shape. An endpoint without a column is never censored."""
    endpoints = shape[1] if len(shape) == 2 else 1
    if len(shape) > 2 or len(names) != endpoints:
        raise ValueError(
            f"events must list a column, or None, for each of the {endpoints} columns of values; "
            f"got {len(names)}"
        )
    events = np.ones((endpoints, shape[0]))
    for row, name in zip(events, names, strict=True):
        if name in columns:
            row[:] = read_events(name, columns[name][0].data, shape[0])
    return events.T.reshape(shape)
