"""Reading any container, and giving results back in the same one."""

import sys
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..._errors import TooLargeError
from ..._types import Array
from ..values.arrays import apply, from_array, is_masked, missing_objects, unorderable
from ..values.sample import CATEGORY, Sample
from ..values.text import TextFound
from . import _arrow, _pandas, _polars, _xarray
from .dask_frames import fetched
from .foreign import unwrapped, way_out
from .sequences import from_sequence


class Library(Protocol):
    """What a module must offer to support one library's containers."""

    def owns(self, data: object) -> bool: ...
    def read(self, name: str, data: Any) -> Sample: ...
    def wrap(self, source: Any, values: Array) -> Any: ...
    def columns(self, data: Any) -> list[Any]: ...

    def column_names(self, data: Any) -> Any:
        """None unless the data are a frame."""

    def factorize(self, labels: Any) -> tuple[Array, list[Any]] | None:
        """Codes, -1 for missing, and the labels they stand for; None to have them hashed one by one."""

    def is_categorical(self, labels: Any) -> bool:
        """Whether `factorize` gives the labels in an order that the user chose."""


_LIBRARIES: tuple[Library, ...] = (_pandas, _polars, _arrow)
_PLAIN = (np.ndarray, list, tuple)


def library_of(data: object) -> Library | None:
    if type(data) in _PLAIN:
        return None
    return next((library for library in _LIBRARIES if library.owns(data)), None)


def column_names(data: object) -> Any:
    """A frame's column labels, or None."""
    library = library_of(data)
    return library.column_names(data) if library else None


def refusal(data: object) -> str | None:
    """For an object that cannot be read at once: what it is, and what to do instead."""
    way = None if type(data) in _PLAIN or library_of(data) else way_out(data)
    return way and f"an object of type {type(data).__name__}: {way}"


def in_known_container(data: Any) -> Any:
    """The data themselves, or the array behind an object of some other library."""
    if type(data) in _PLAIN or library_of(data) or refusal(data):
        return data
    (data,) = fetched(data)
    return data if library_of(data) else unwrapped(data)


def read(name: str, data: object) -> Sample:
    """The values of the argument ``name``."""
    try:
        return read_unless_text(name, data)
    except TextFound as text:
        raise unorderable(text.name, text.explanation()) from None


def read_unless_text(name: str, data: object) -> Sample:
    """`read`, but text raises `TextFound`, at no cost."""
    try:
        if type(data) is np.ndarray:
            return from_array(name, data)
        if isinstance(data, Sample):
            return data
        library = library_of(data)
        if library is None and type(data) not in _PLAIN:
            if way := refusal(data):
                raise unorderable(name, way)
            library = library_of(data := in_known_container(data))
        return library.read(name, data) if library else from_sequence(name, data, read)
    except MemoryError as error:
        raise TooLargeError(f"{name} does not fit in memory once converted; pass less data") from error


def wrap(source: Any, values: Array) -> Any:
    """One result for each value of ``source``, in the same container, with its labels."""
    if type(source) is np.ndarray:
        return values
    if is_masked(source):
        return np.ma.MaskedArray(values, np.isnan(values))
    library = library_of(source)
    if library is None or values.ndim != (1 if library.column_names(source) is None else 2):
        return values
    return library.wrap(source, values)


def wrap_square(source: Any, values: Array, axis: int) -> Any:
    """One result for each pair of the slices that ``axis`` of a 2-D ``source`` counts, with their labels."""
    if _xarray.owns(source):
        return _xarray.matrix(values, *[_xarray.named_axis(source, axis)] * 2)
    if _pandas.owns(source):
        return sys.modules["pandas"].DataFrame(values, source.axes[axis], source.axes[axis], copy=False)
    return wrap(source, values) if axis == 1 else values


def axis_labels(data: Any, axis: int) -> Any:
    """None where the container has none: only pandas and xarray label rows."""
    if type(data) in _PLAIN:
        return None
    if _xarray.owns(data):
        return _xarray.index_along(data, axis)
    if axis == 1:
        return column_names(data)
    return data.index if _pandas.owns(data) and hasattr(data, "axes") else None


def _same_labels(first: Any, second: Any) -> bool:
    if isinstance(first, list) or isinstance(second, list):
        return list(first) == list(second)
    # `equals` alone tells int64 from Int64.
    return bool(first.equals(second) or first.astype(object).equals(second.astype(object)))


def _only_counts(labels: Any) -> bool:
    """pandas' default index says nothing that coordinates could contradict."""
    return type(labels).__name__ == "RangeIndex"


def check_aligned(arguments: Mapping[str, tuple[object, int]]) -> None:
    """Refuse arguments that must line up, each along the given axis, but differ in labels."""
    has_coordinates = "xarray" in sys.modules and any(_xarray.owns(data) for data, _ in arguments.values())
    if has_coordinates:
        _xarray.check_same_dimension(arguments)
    first_name, first = "", None
    for name, (data, axis) in arguments.items():
        labels = axis_labels(data, axis)
        if has_coordinates and not _xarray.owns(data) and _only_counts(labels):
            continue
        if first is None:
            first_name, first = name, labels
        elif labels is not None and not _same_labels(first, labels):
            what = "coordinates" if has_coordinates else "columns" if axis else "indexes"
            raise ValueError(
                f"{first_name} and {name} must line up, but carry different {what}; align them, "
                "or pass plain arrays to pair them by position"
            )


def read_points(name: str, data: Any, reference: Sample) -> Sample:
    """Points on the scale of ``reference``. For ordered categories they may be bare labels."""
    library = library_of(data := in_known_container(data))
    is_coded = library and (library.column_names(data) is not None or library.is_categorical(data))
    if reference.kind != CATEGORY or is_coded or refusal(data):
        return read(name, data)
    labels = np.array(data, dtype=object)
    if is_masked(data):
        labels[np.ma.getmaskarray(data)] = None
    categories = np.asarray(reference.levels).tolist()
    positions = {label: float(position) for position, label in enumerate(categories)}
    try:
        codes = apply(positions.get, labels).astype(float)
    except TypeError as error:
        raise TypeError(f"{name} must hold categories of {reference.name}; got {error}") from None
    unknown = np.isnan(codes) & ~missing_objects(labels)
    if unknown.any():
        raise ValueError(f"{name} must hold categories of {reference.name}; got {labels[unknown][0]!r}")
    return Sample(name, codes, CATEGORY, reference.levels)
