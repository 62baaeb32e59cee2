"""The data arguments of a test, lined up for the core."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import warn
from .._inputs.axes import along, broadcast_slices, check_axis
from .._inputs.containers.reading import check_aligned, column_names, read
from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._types import Array
from .naming import UNNAMED, Names


class RowLabels(NamedTuple):
    """What the core knows of each row besides its values."""

    layout: str
    """"samples" has an array for each sample, and strata through them end to end. "long" has one array and
    groups, as has "blocks", whose samples are paired by their strata. "variables" has paired arrays."""
    groups: tuple[Array, int] | None = None
    """Codes from 0, NaN for missing, and their number. A row with a code past the last is left out."""
    by: tuple[Array, int] | None = None
    """Likewise."""
    strata: Array | None = None
    counts: Array | None = None
    has_events: bool = False
    """Whether the arrays of values are followed by as many of events."""
    pairs: tuple[Array, bool] | None = None
    """The samples' numbers two by two, for a slice of each pair; and whether strata match their rows."""

    def check_missing(self, nan_policy: object, events: Array | None = None) -> None:
        """Rows that are left out, or that occur no times, do not matter."""
        if nan_policy != "raise":
            return
        matters = np.True_ if self.counts is None else self.counts != 0
        if self.groups:
            matters = matters & (self.groups[0] != self.groups[1])
        columns = {"groups": self.groups and self.groups[0], "by": self.by and self.by[0]}
        for name, column in (
            columns | {"strata": self.strata, "counts": self.counts, "events": events}
        ).items():
            if column is not None and (np.isnan(column) & matters).any():
                raise ValueError(
                    f"{name} has missing values, which nan_policy='raise' forbids; "
                    "use nan_policy='omit' to leave their rows out"
                )

    def of_labels(self, rows: Array, first: int, count: int) -> "RowLabels":
        """For the rows that have so many labels of ``by``, from the first on."""
        groups = self.groups and (self.groups[0][rows], self.groups[1])
        strata, counts = (None if each is None else each[rows] for each in (self.strata, self.counts))
        by = self.by and (self.by[0][rows] - first, count)
        return self._replace(groups=groups, by=by, strata=strata, counts=counts)


CoreData: TypeAlias = list[Array] | tuple[list[Array], RowLabels]


class LinedUp(NamedTuple):
    arrays: list[Array]
    """Observations last, and the other axes alike."""
    samples: list[Sample]
    """What the arrays were made from."""
    axis: int | None
    """Counted from 0."""
    labels: RowLabels | None = None
    names: Names = UNNAMED

    @property
    def is_stratified(self) -> bool:
        """Pairs do not count."""
        return self.labels is not None and self.labels.strata is not None and self.labels.layout != "blocks"

    @property
    def for_core(self) -> CoreData:
        return self.arrays if self.labels is None else (self.arrays, self.labels)

    @property
    def n_groups(self) -> int:
        """The groups of a `Samples`, or the number of bare samples."""
        return len(self.names.groups or self.samples)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result. The labels of ``by`` come first, and any pairs last."""
        shape = tuple(self.arrays[0].shape[:-1])
        if self.labels and self.labels.pairs:
            shape = (*shape, len(self.labels.pairs[0]) // 2)
        return (self.labels.by[1], *shape) if self.labels and self.labels.by else shape


def independent(data: Mapping[str, object], axis: object, arithmetic: str | None = None) -> LinedUp:
    """Samples of any sizes whose values are compared with each other.

    ``arithmetic`` names what needs the values themselves, where their order is not enough.
    """
    samples = [read(name, each) for name, each in data.items()]
    checked_axis = _common_axis(samples, axis)
    converted = _as_numbers(samples, arithmetic) if arithmetic else comparable(samples)
    lined_up = _line_up(data, converted, checked_axis, allow_empty=False)
    _warn_of_groups_as_a_sample(samples, lined_up.arrays)
    return lined_up


def paired(
    data: Mapping[str, object],
    axis: object,
    arithmetic: str | None = None,
    allow_empty: bool = False,
    are_compared: bool = False,
) -> LinedUp:
    """Variables observed together. Each keeps its own type, unless they ``are_compared`` with each other."""
    samples = [read(name, each) for name, each in data.items()]
    checked_axis = _common_axis(samples, axis)
    converted = (
        _as_numbers(samples, arithmetic) if arithmetic else comparable(samples) if are_compared else samples
    )
    lined_up = _line_up(data, converted, checked_axis, allow_empty)
    sizes = (
        [sample.values.shape for sample in samples]
        if axis is None
        else [a.shape[-1] for a in lined_up.arrays]
    )
    if len(set(sizes)) > 1:
        raise ValueError(
            f"{' and '.join(data)} are paired, so they must have the same length; "
            f"got {' and '.join(map(str, sizes))}"
        )
    for each_axis in range(samples[0].values.ndim) if checked_axis is None else [checked_axis]:
        check_aligned({s.name: (data[s.name], each_axis if s.values.ndim > 1 else 0) for s in samples})
    if arithmetic or are_compared:
        _warn_of_groups_as_a_sample(samples, lined_up.arrays)
    return lined_up


def per_position(name: str, data: object, length: int) -> Array:
    """Weights or counts: a number for each position along the axis, or one for all."""
    sample = read(name, data)
    values = sample.as_numbers("a weighted rank")
    if values.ndim == 0:
        return np.broadcast_to(values, length)
    if values.shape != (length,):
        raise ValueError(
            f"{name} must be one number, or one for each of the {length} positions along axis; "
            f"got shape {values.shape}"
        )
    return values


def _warn_of_groups_as_a_sample(samples: Sequence[Sample], arrays: Sequence[Array]) -> None:
    """As in ``rank_sum_test(age, smoker)``, which compares the ages with 0 and 1."""
    if len(samples) != 2 or samples[0].is_boolean == samples[1].is_boolean:
        return
    if arrays[0].shape[-1] != arrays[1].shape[-1]:
        return
    flags, numbers = samples if samples[0].is_boolean else samples[::-1]
    values = numbers.values
    is_binary = numbers.levels is None and ((values == 0) | (values == 1) | (values != values)).all()
    if not is_binary:
        warn(
            f"{flags.name} holds booleans, one for each number in {numbers.name}, and was taken as a sample "
            f"of zeros and ones. If it marks two groups, pass {numbers.name}[{flags.name}] and "
            f"{numbers.name}[~{flags.name}]; if it is a sample, convert it to integers",
            UserWarning,
        )


def _as_numbers(samples: Sequence[Sample], reason: str) -> list[Sample]:
    return [Sample(sample.name, sample.as_numbers(reason)) for sample in samples]


def _common_axis(samples: Sequence[Sample], axis: object) -> int | None:
    ndim = max([sample.values.ndim for sample in samples])
    for sample in samples:
        checked = check_axis(sample, axis, ndim)
    return checked


def _line_up(
    data: Mapping[str, object], samples: list[Sample], axis: int | None, allow_empty: bool
) -> LinedUp:
    ndim = max([sample.values.ndim for sample in samples])
    arrays = []
    for sample in samples:
        values = sample.values
        if 1 < values.ndim < ndim:
            values = values[(np.newaxis,) * (ndim - values.ndim)]
        arrays.append(along(sample.name, values, axis))
        if arrays[-1].shape[-1] == 0 and not allow_empty:
            raise ValueError(f"{sample.name} must have at least one value; it is empty")
    if ndim > 1 and axis is not None:
        if ndim == 2:
            wide = [s.name for s in samples if s.values.ndim == 2 and s.values.shape[1 - axis] > 1]
            check_aligned({name: (data[name], 1 - axis) for name in wide})
        arrays = broadcast_slices(list(data), arrays)
        for names in map(column_names, data.values()) if (ndim, axis) == (2, 0) else ():
            if names is not None and len(names) == len(arrays[0]):
                return LinedUp(arrays, samples, axis, names=Names(columns=tuple(names)))
    return LinedUp(arrays, samples, axis)
