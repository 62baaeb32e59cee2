"""The data arguments of a test, lined up for the core."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import warn
from .._inputs.axes import along, broadcast_slices, check_axis
from .._inputs.containers.reading import check_aligned, column_names, read
from .._inputs.values.arrays import is_ready_vector
from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._types import Array
from .naming import UNNAMED, Names
from .roles import RowLabels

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
    def is_weighted(self) -> bool:
        return self.labels is not None and self.labels.weights is not None

    @property
    def has_other_units(self) -> bool:
        """Whether clusters or residuals are permuted, and not the rows' own scores."""
        return self.labels is not None and (self.labels.clusters is not None or bool(self.labels.covariates))

    @property
    def for_core(self) -> CoreData:
        return self.arrays if self.labels is None else (self.arrays, self.labels)

    @property
    def n_groups(self) -> int:
        """The groups of a `Samples`, or the number of bare samples."""
        return len(self.names.groups or self.samples)

    def along_rows(self, data: Mapping[str, object]) -> dict[str, tuple[object, int]]:
        """What these samples came in, as `check_aligned` takes it. A flattened array has lost its labels."""
        ndims = {sample.name: sample.values.ndim for sample in self.samples}
        return {
            name: (each, 0 if ndims[name] == 1 else self.axis or 0)
            for name, each in data.items()
            if ndims[name] == 1 or self.axis is not None
        }

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result. The labels of ``by`` come first, and any pairs last."""
        shape, labels = self.arrays[0].shape[:-1], self.labels
        if labels and labels.pairs:
            shape = (*shape, len(labels.pairs[0]) // 2)
        return (labels.by[1], *shape) if labels and labels.by else shape


def _as_they_are(
    data: Mapping[str, Any], axis: object, arithmetic: str | None, are_paired: bool
) -> LinedUp | None:
    """None if any sample needs to be converted, moved or refused."""
    arrays: list[Array] = []
    samples = []
    for name, each in data.items():
        if not is_ready_vector(each, axis) or (arithmetic and each.dtype.kind != "f"):
            return None
        if arrays and (each.dtype is not arrays[0].dtype or (are_paired and len(each) != len(arrays[0]))):
            return None
        arrays.append(each)
        samples.append(Sample(name, each))
    return LinedUp(arrays, samples, 0)


def independent(
    data: Mapping[str, object], axis: object, arithmetic: str | None = None, are_compared: bool = True
) -> LinedUp:
    """Samples of any sizes. Each keeps its own type, unless they ``are_compared`` with each other.

    ``arithmetic`` names what needs the values themselves, where their order is not enough. Only samples that
    are not compared may be empty.
    """
    if ready := _as_they_are(data, axis, arithmetic, False):
        return ready
    as_read = [read(name, each) for name, each in data.items()]
    ndim = max([sample.values.ndim for sample in as_read])
    for sample in as_read:
        checked_axis = check_axis(sample, axis, ndim)
    if arithmetic:
        samples = [Sample(sample.name, sample.as_numbers(arithmetic)) for sample in as_read]
    else:
        samples = comparable(as_read) if are_compared else as_read
    arrays = []
    for sample in samples:
        values = sample.values
        if 1 < values.ndim < ndim:
            values = values[(np.newaxis,) * (ndim - values.ndim)]
        arrays.append(along(sample.name, values, checked_axis))
        if arrays[-1].shape[-1] == 0 and are_compared:
            raise ValueError(f"{sample.name} must have at least one value; it is empty")
    if are_compared:
        _warn_of_groups_as_a_sample(as_read, arrays)
    if ndim > 1 and checked_axis is not None:
        if ndim == 2:
            wide = [s.name for s in samples if s.values.ndim == 2 and s.values.shape[1 - checked_axis] > 1]
            check_aligned({name: (data[name], 1 - checked_axis) for name in wide})
        arrays = broadcast_slices(list(data), arrays)
        for names in map(column_names, data.values()) if (ndim, checked_axis) == (2, 0) else ():
            if names is not None and len(names) == len(arrays[0]):
                return LinedUp(arrays, samples, checked_axis, names=Names(columns=tuple(names)))
    return LinedUp(arrays, samples, checked_axis)


def paired(
    data: Mapping[str, object], axis: object, arithmetic: str | None = None, are_compared: bool = False
) -> LinedUp:
    """As `independent`, for variables that were observed together."""
    if ready := _as_they_are(data, axis, arithmetic, True):
        return ready
    lined_up = independent(data, axis, arithmetic, are_compared)
    samples, arrays = lined_up.samples, lined_up.arrays
    sizes = [each.values.shape for each in samples] if axis is None else [each.shape[-1] for each in arrays]
    if len(set(sizes)) > 1:
        raise ValueError(
            f"{' and '.join(data)} are paired, so they must have the same length; "
            f"got {' and '.join(map(str, sizes))}"
        )
    for each_axis in range(samples[0].values.ndim) if lined_up.axis is None else [lined_up.axis]:
        check_aligned({s.name: (data[s.name], each_axis if s.values.ndim > 1 else 0) for s in samples})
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
