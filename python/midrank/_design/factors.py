"""The readers of single roles: labels as factors, counts, weights and events."""

from collections.abc import Mapping, Sequence, Set
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import TooLargeError
from .._inputs.containers.frames import Column
from .._inputs.containers.reading import read
from .._inputs.labels.codes import check_length, combine, factorize, first_rows, read_labels, shared_codes
from .._inputs.options import shown
from .._inputs.values.sample import Sample, dense_codes
from .._printing import shown_labels
from .._types import Array, Floats

EVENTS_MEANING = "telling events from censored times"


class Factor(NamedTuple):
    codes: Floats
    """Each row's position among the labels, or NaN."""
    labels: Array
    """Objects, in order; tuples for several columns."""
    names: tuple[Any, ...]
    """Those of its columns; None for one that has none."""

    @property
    def for_core(self) -> tuple[Floats, int]:
        return self.codes, len(self.labels)

    def label_of(self, row: int) -> Any:
        return self.labels[int(self.codes[row])]


def objects(items: Any) -> Array:
    return np.fromiter(items, object)


def read_factor(columns: Sequence[Column], length: int, counts: Array | None) -> Factor:
    """A label that has only rows with a count of zero does not occur."""
    parts = []
    for column in columns:
        codes, labels = read_labels(column.argument, column.data)
        check_length(column.argument, codes.shape, length)
        if labels and isinstance(labels[0], float) and 0 in labels:
            labels[labels.index(0)] = 0.0  # It may have come as -0.0.
        parts.append(Factor(codes, objects(labels), ()))
    names, codes = tuple(column.name for column in columns), reduce(combine, (part.codes for part in parts))
    if counts is not None and not counts.all():
        codes = dense_codes(np.where(counts == 0, np.nan, codes))
    elif len(parts) == 1:
        return parts[0]._replace(names=names)
    rows = first_rows(np.fmax(codes, -1).astype(np.intp))[:-1]
    each = [part.labels[part.codes[rows].astype(np.intp)] for part in parts]
    return Factor(codes, each[0] if len(each) == 1 else objects(zip(*each, strict=True)), names)


def distinct_labels(name: str, labels: Any) -> Array:
    """A list of labels, none of them missing or there twice."""
    if isinstance(labels, (str, bytes, Set, Mapping)) or not hasattr(labels, "__len__"):
        raise TypeError(f"{name} must be a list of labels; got {shown(labels)}")
    codes, distinct = factorize(name, labels)
    if (codes < 0).any():
        raise ValueError(f"{name} must not have a missing label; got one at position {np.argmin(codes)}")
    if (times := np.bincount(codes)).max(initial=0) > 1:
        raise ValueError(f"{name} must have each label once; got {shown(distinct[times.argmax()])} again")
    return objects(distinct)[codes]


def in_order(groups: Factor, order: object) -> Factor:
    """The rows of the groups that are not chosen get the code past the last."""
    wanted = distinct_labels("order", order)
    if not len(wanted):
        raise ValueError("order must have at least one label; it is empty")
    known, asked = np.split(shared_codes([*groups.labels, *wanted]), [len(groups.labels)])
    position = np.full(len(known) + len(asked), -1)
    position[known] = np.arange(len(known))
    chosen = position[asked]
    if (chosen < 0).any() or len(np.unique(chosen)) < len(chosen):
        raise ValueError(
            f"order must hold distinct labels that occur in groups; got {shown(wanted[chosen.argmin()])}, "
            f"and there are {shown_labels(groups.labels, True)}"
        )
    renumbered = np.append(np.full(len(known), len(chosen)), np.nan)
    renumbered[chosen] = np.arange(len(chosen))
    codes = renumbered[np.fmin(groups.codes, len(known)).astype(np.intp)]
    return Factor(codes, groups.labels[chosen], groups.names)


def read_column(name: str, data: object, length: int) -> Sample:
    """A value of any kind for each row."""
    sample = read(name, data)
    if sample.values.shape != (length,):
        raise ValueError(
            f"{name} must have one entry for each of the {length} rows; got shape {sample.values.shape}"
        )
    return sample


def _numbers(name: str, data: object, length: int, meaning: str) -> Floats:
    return read_column(name, data, length).as_numbers(meaning).astype(np.float64)


def read_counts(name: str, data: object, length: int) -> Floats:
    """Whole numbers, or NaN."""
    counts = _numbers(name, data, length, "counting")
    if (is_bad := (counts < 0) | (np.floor(counts) < counts) | np.isinf(counts)).any():
        raise ValueError(
            f"{name} must hold whole numbers that are not negative; got {counts[is_bad][0]:.17g}"
            + (". Pass sampling weights as weights" if 0 < counts[is_bad][0] < np.inf else "")
        )
    with np.errstate(over="ignore"):
        total = np.nansum(counts)
    if total > _core.MAX_VALUES:
        raise TooLargeError(
            f"{name} must sum to at most {_core.MAX_VALUES:,}; got {total:,.0f}; split the data"
        )
    return counts


def read_weights(name: str, data: object, length: int) -> Floats:
    """Finite numbers that are not negative, or NaN."""
    weights = _numbers(name, data, length, "weighting")
    if (is_bad := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(f"{name} must be finite and not negative; got {weights[is_bad][0]:g}")
    if not (weights > 0).any():
        raise ValueError(f"{name} must have a positive entry; all are zero or missing")
    return weights


def read_events(name: str, data: object, length: int) -> Floats:
    return checked_events(name, _numbers(name, data, length, EVENTS_MEANING))


def checked_events(name: str, events: Floats) -> Floats:
    """Ones, zeros and NaN."""
    if (is_bad := (events != 0) & (events != 1) & (events == events)).any():
        raise ValueError(f"{name} must hold true or 1, and false or 0; got {events[is_bad][0]:g}")
    return events
