"""The doses of a trend, and the events of bare samples."""

from collections.abc import Mapping

import numpy as np

from .._inputs import options
from .._inputs.axes import along
from .._inputs.containers.reading import check_aligned, read
from .._inputs.labels.order import by_label
from .._printing import shown_labels
from .._types import Array, Floats
from .declaration import Given
from .factors import EVENTS_MEANING, checked_events
from .lined_up import LinedUp
from .roles import RowLabels
from .samples import Samples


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
    times, nan_policy = given["samples"], given["nan_policy"]
    if not isinstance(events, (tuple, list)) or len(events) != len(times):
        raise ValueError(
            f"events must be {len(times)} arrays in a tuple or a list, one for each sample; "
            f"got {options.shown(events)}"
        )
    arrays = [
        _events_of(samples, number, times[number], each, nan_policy) for number, each in enumerate(events)
    ]
    return samples._replace(arrays=samples.arrays + arrays, labels=RowLabels("samples", has_events=True))


def _events_of(samples: LinedUp, number: int, times: object, given: object, nan_policy: object) -> Array:
    name, sample, lined_up = f"events[{number}]", samples.samples[number], samples.arrays[number]
    events, shape = checked_events(name, read(name, given).as_numbers(EVENTS_MEANING)), sample.values.shape
    if events.shape != shape and (samples.axis is None or events.shape != lined_up.shape[-1:]):
        raise ValueError(
            f"{name} must have the shape of {sample.name}, {shape}, or its length along axis; "
            f"got {events.shape}"
        )
    if nan_policy == "raise" and (events != events).any():
        raise ValueError(f"{name} has missing values, which nan_policy='raise' forbids")
    # As its sample was, if that has fewer dimensions than the others.
    added = 0 if samples.axis is None or len(shape) == 1 else lined_up.ndim - len(shape)
    for place in range(len(shape)) if events.shape == shape else [(samples.axis or 0) - added]:
        check_aligned({sample.name: (times, place), name: (given, place if events.ndim > 1 else 0)})
    events = events[(np.newaxis,) * added] if events.ndim > 1 else events
    return np.broadcast_to(along(name, events, samples.axis), lined_up.shape)
