"""The doses of a trend, and the events and entries of bare samples."""

from collections.abc import Mapping

import numpy as np

from .._inputs import options
from .._inputs.axes import along
from .._inputs.containers.reading import check_aligned, read
from .._inputs.labels.order import by_label
from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._printing import shown_labels
from .._types import Array, Floats
from .declaration import Given
from .factors import EVENTS_MEANING, checked_events
from .lined_up import LinedUp
from .roles import RowLabels
from .samples import Samples
from .survival import check_entry


def read_doses(doses: object, given: object, samples: LinedUp) -> Floats | None:
    """One for each of the ordered samples, whose first argument was ``given``."""
    if doses is None:
        return None
    count, groups = samples.n_groups, samples.names.groups
    has_labels = groups is not None or isinstance(doses, Mapping)
    labelled = by_label("doses", doses, list(groups or range(count))) if has_labels else None
    numbers = options.as_written(read("doses", doses if labelled is None else labelled).as_numbers("a trend"))
    if numbers.shape != (count,):
        raise ValueError(
            f"doses must have one number for each of the {count} samples; got shape {numbers.shape}"
        )
    if not np.isfinite(numbers).all() or numbers.min() == numbers.max():
        raise ValueError(f"doses must be finite, and not all equal; got {shown_labels(numbers)}")
    if labelled is not None or not isinstance(given, Samples) or given.groups == groups:
        return numbers
    # The list may follow either order. Where one reading rises with the labels, that is the one meant.
    if not any((np.diff(reading) > 0).all() for reading in (numbers, numbers[given._trend_order])):
        raise ValueError(
            f"doses may follow the groups as they are listed, {shown_labels(given.groups, True)}, or as they "
            "rise; pass a dict from each group to its dose, or give Samples an order"
        )
    return np.sort(numbers)


def with_events(samples: LinedUp, events: object, given: Given) -> LinedUp:
    """The arrays of times, followed by those of the events."""
    arrays = []
    for number, each in enumerate(_for_each_sample("events", events, given)):
        values = checked_events(each.name, each.as_numbers(EVENTS_MEANING))
        arrays.append(_beside(samples, number, "events", values, given))
    return samples._replace(arrays=samples.arrays + arrays, labels=RowLabels("samples", has_events=True))


def with_entry(samples: LinedUp, entry: object, given: Given) -> LinedUp:
    """The arrays of times and of any events, followed by those of the entries."""
    count = len(samples.samples)
    joint = comparable([*samples.samples, *_for_each_sample("entry", entry, given)])
    times, entries = (
        [_beside(samples, number, role, each.values, given) for number, each in enumerate(part)]
        for role, part in (("samples", joint[:count]), ("entry", joint[count:]))
    )
    for number in range(count):
        check_entry(f"entry[{number}]", entries[number], times[number])
    labels = (samples.labels or RowLabels("samples"))._replace(has_entries=True)
    return samples._replace(arrays=times + samples.arrays[count:] + entries, labels=labels)


def _for_each_sample(role: str, arrays: object, given: Given) -> list[Sample]:
    if not isinstance(arrays, (tuple, list)) or len(arrays) != len(given["samples"]):
        raise ValueError(
            f"{role} must be {len(given['samples'])} arrays in a tuple or a list, one for each sample; "
            f"got {options.shown(arrays)}"
        )
    return [read(f"{role}[{number}]", each) for number, each in enumerate(arrays)]


def _beside(samples: LinedUp, number: int, role: str, values: Array, given: Given) -> Array:
    """What a role has for one sample, lined up as that sample is."""
    name, sample, lined_up = f"{role}[{number}]", samples.samples[number], samples.arrays[number]
    shape = sample.values.shape
    if values.shape != shape and (samples.axis is None or values.shape != lined_up.shape[-1:]):
        raise ValueError(
            f"{name} must have the shape of {sample.name}, {shape}, or its length along axis; "
            f"got {values.shape}"
        )
    if given["nan_policy"] == "raise" and (values != values).any():
        raise ValueError(f"{name} has missing values, which nan_policy='raise' forbids")
    # As its sample was, if that has fewer dimensions than the others.
    added = 0 if samples.axis is None or len(shape) == 1 else lined_up.ndim - len(shape)
    for place in range(len(shape)) if values.shape == shape else [(samples.axis or 0) - added]:
        own = (given[role][number], place if values.ndim > 1 else 0)
        check_aligned({sample.name: (given["samples"][number], place), name: own})
    values = values[(np.newaxis,) * added] if values.ndim > 1 else values
    return np.broadcast_to(along(name, values, samples.axis), lined_up.shape)
