"""xarray's arrays, lined up by their dimensions' names. Used only once the caller has imported xarray."""

import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import options
from .foreign import is_of

FirstAxis: TypeAlias = tuple[Hashable, Mapping[Hashable, Any]]
"""An axis of a result that comes before those of the slices: its name, and its coordinates by name."""


def owns(data: object) -> bool:
    return is_of(data, "xarray", "DataArray")


def axis_of(name: str, data: Any, axis: object) -> object:
    """``axis`` as a number, if it names a dimension of a ``DataArray``."""
    if not owns(data) or _is_position(axis):
        return axis
    if not isinstance(axis, Hashable) or axis not in data.dims:
        raise ValueError(f"axis must be a dimension of {name}, one of {data.dims}; got {options.shown(axis)}")
    return data.dims.index(axis)


def _is_position(axis: object) -> bool:
    return axis is None or hasattr(axis, "__index__")


def rows_first(data: Any, labels: Any) -> Any:
    """``data`` with the dimension of ``labels`` first, if both have names."""
    if owns(data) and owns(labels) and labels.ndim == 1 and labels.dims[0] in data.dims:
        return data.transpose(labels.dims[0], ...)
    return data


def index_along(data: Any, axis: int) -> Any:
    return data.indexes.get(data.dims[axis]) if axis < data.ndim else None


def check_same_dimension(arguments: Mapping[str, tuple[Any, int]]) -> None:
    """Refuse arrays that must line up along axes of different names. One that xarray made up fits any."""
    dims = {
        name: data.dims[axis] for name, (data, axis) in arguments.items() if owns(data) and axis < data.ndim
    }
    given = {dim: name for name, dim in dims.items() if not re.fullmatch(r"dim_\d+", str(dim))}
    if len(given) > 1:
        (dim, name), (other_dim, other), *_ = given.items()
        raise ValueError(
            f"{name} and {other} must line up, but lie along the dimensions {dim!r} and {other_dim!r}; "
            "rename one, or pass plain arrays to pair them by position"
        )


def labels_of(name: str, label: object, arrays: list[Any]) -> Any:
    """An argument's own labels, or the coordinate that it names, such as "time.month"."""
    if not isinstance(label, str):
        return label
    for array in arrays:
        try:
            return array[label]
        except (KeyError, AttributeError):
            continue
    known = list(dict.fromkeys(each for array in arrays for each in array.coords))
    raise ValueError(f"{name} must be labels or name a coordinate, one of {known}; got {label!r}")


def columns_of(name: str, data: object, array: Any) -> Any:
    """Likewise, where a list may name several coordinates. One that repeats a name holds labels."""
    names = data if isinstance(data, list) and len(data) <= len(array.coords) else []
    are_coordinates = all(isinstance(each, str) and each in array.coords for each in names)
    if names and are_coordinates and len(set(names)) == len(names):
        return [array[each] for each in names]
    return labels_of(name, data, [array])


class Grid(NamedTuple):
    """The dimensions that the arrays of a call share."""

    dims: tuple[Hashable, ...]
    axis: int
    """Where among them the observations lie."""
    coords: Any
    """Those of the other dimensions."""

    def per_slice(self, values: Any, first_axes: Sequence[FirstAxis]) -> Any:
        """Of the axes that may come before the slices', ``values`` has the last so many, or none."""
        dims = self.dims[: self.axis] + self.dims[self.axis + 1 :]
        coords: dict[Hashable, Any] = {}

        def unused(name: Hashable) -> Hashable:
            return unused(f"{name}_") if name in dims or name in self.coords else name

        for name, labels in first_axes[::-1][: values.ndim - len(dims)]:
            dim = unused(name)
            coords |= {unused(each): (dim, own) for each, own in labels.items()}
            dims = (dim, *dims)
        return sys.modules["xarray"].DataArray(values, self.coords, dims).assign_coords(coords)

    def per_observation(self, values: Any, sources: list[Any]) -> Any:
        """The observations are those of ``sources``. Units no longer apply, so no attributes stay."""
        along = next(each.dims[self.axis if each.ndim > 1 else 0] for each in sources)
        dims = (*self.dims[: self.axis], along, *self.dims[self.axis + 1 :])
        labelled = sys.modules["xarray"].DataArray(values, self.coords, dims)
        for source in reversed(sources):
            own = source.coords.to_dataset()
            own = own.drop_vars([name for name, each in own.coords.items() if along not in each.dims])
            labelled = labelled.assign_coords(own.coords) if along in source.dims else labelled
        return labelled.rename(sources[0].name)


def like(source: Any, values: Any) -> Any:
    """One result for each value of a ``DataArray``."""
    return sys.modules["xarray"].DataArray(values, source.coords, source.dims).rename(source.name)


def matrix(values: Any, rows: tuple[Hashable, Any], columns: tuple[Hashable, Any]) -> Any:
    """Each axis comes as a name and its labels, or None. A second use of a name becomes "<name>_other"."""
    axes = dict([rows, (f"{columns[0]}_other", columns[1]) if columns[0] == rows[0] else columns])
    index = sys.modules["pandas"].Index
    coords = {dim: index(list(each), tupleize_cols=False) for dim, each in axes.items() if each is not None}
    return sys.modules["xarray"].DataArray(values, coords, list(axes))


def named_axis(data: Any, axis: int) -> tuple[Hashable, Any]:
    return data.dims[axis], index_along(data, axis)


def flattened_alike(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Those that have the same dimensions, in one order."""
    orders: dict[frozenset[Hashable], tuple[Hashable, ...]] = {}
    return {
        name: each.transpose(*orders.setdefault(frozenset(each.dims), each.dims))
        for name, each in arrays.items()
    }


def line_up(
    arrays: Mapping[str, Any], axis: object, plain_ndim: int
) -> tuple[dict[str, Any], int, Grid | None]:
    """The arrays in one order of dimensions, the observations' place in it, and the labels for results.

    1-D arrays stay so. There is no grid if a plain array has the most dimensions, ``plain_ndim``.
    Whether the observations line up too depends on the function, so that is left to `check_aligned`.
    """
    widest_name, widest = max(arrays.items(), key=lambda item: item[1].ndim)
    if plain_ndim > widest.ndim:
        if not _is_position(axis) or widest.ndim > 1:
            raise ValueError(
                f"{widest_name} is a DataArray beside a plain array of more dimensions, which axis cannot "
                "name or line up; make both DataArrays, or neither"
            )
        return dict(arrays), options.integer("axis", axis), None
    place = _place(arrays, widest_name, axis)
    dim = widest.dims[place]
    # The observations of an independent sample, or points, may have a dimension of their own.
    own = {
        name: _own_dimension(name, each, widest_name, widest, place, _is_position(axis) or name == "at")
        for name, each in arrays.items()
    }
    shared = [dict.fromkeys(d for d in each.dims if d != own[name]) for name, each in arrays.items()]
    dims = tuple(dict.fromkeys([*widest.dims, *(d for each in shared for d in each)]))
    _check_slices(arrays, own)
    lined_up, coords = {}, None
    for name, each in arrays.items():
        others = each.coords.to_dataset().drop_dims(own[name], errors="ignore")
        # Coordinates that differ and index nothing, as those that selected each sample do, are dropped.
        coords = others.coords if coords is None else coords.merge(others.coords).coords
        if each.ndim > 1:
            wanted = [own[name] if d == dim else d for d in dims]
            lacking = [d for d in wanted if d not in each.dims]
            each = each.drop_vars(lacking, errors="ignore").expand_dims(lacking).transpose(*wanted)
        lined_up[name] = each
    return lined_up, place, Grid(dims, place, coords)


def _place(arrays: Mapping[str, Any], widest_name: str, axis: object) -> int:
    """Of the observations, among the dimensions of the widest array."""
    first, widest = next(iter(arrays.values())), arrays[widest_name]
    number = options.integer("axis", axis_of(widest_name, widest, axis))
    if not -widest.ndim <= number < widest.ndim:
        raise np.exceptions.AxisError(
            f"axis must be one of {widest_name}'s dimensions {widest.dims}, its number, or None; got {number}"
        )
    # The default is the first dimension of the first array, as in `kendall_test(grid.time, grid)`.
    if _is_position(axis) and number == 0 and first.dims[0] in widest.dims:
        return int(widest.dims.index(first.dims[0]))
    return int(number % widest.ndim)


def shared_dimension(arrays: Mapping[str, Any], axis: object) -> Any:
    """The name that ``axis`` stands for, where only the observations of the arrays must line up."""
    widest_name = max(arrays, key=lambda name: arrays[name].ndim)
    if not all(each.ndim for each in arrays.values()):
        return axis
    return arrays[widest_name].dims[_place(arrays, widest_name, axis)]


def lacking_for_points(x: Any, at: Any, axis: object) -> Hashable | None:
    """The dimension of x's observations, if ``at`` has just one point for each slice, and so lacks it."""
    if not (owns(x) and owns(at) and at.ndim and axis is not None and set(at.dims) < set(x.dims)):
        return None
    dim: Hashable = x.dims[_place({"x": x}, "x", axis)]
    return None if dim in at.dims else dim


def _own_dimension(name: str, array: Any, widest_name: str, widest: Any, place: int, may_differ: bool) -> Any:
    dim = widest.dims[place]
    if dim in array.dims:
        return dim
    others = [each for each in array.dims if each not in widest.dims]
    if may_differ and len(others) == 1:
        return others[0]
    raise ValueError(
        f"axis is {widest_name}'s dimension {dim!r}, which {name} must have too; it has {array.dims}"
    )


def _check_slices(arrays: Mapping[str, Any], own: Mapping[str, Hashable]) -> None:
    sizes: dict[Hashable, tuple[str, int]] = {}
    indexes: dict[Hashable, tuple[str, Any]] = {}
    for name, each in arrays.items():
        for dim in (dim for dim in each.dims if dim != own[name]):
            first, size = sizes.setdefault(dim, (name, each.sizes[dim]))
            if size != each.sizes[dim]:
                raise ValueError(
                    f"{first} and {name} must line up, but have {size} and {each.sizes[dim]} places "
                    f"along {dim!r}"
                )
            if dim in each.indexes:
                first, index = indexes.setdefault(dim, (name, each.indexes[dim]))
                if not index.equals(each.indexes[dim]):
                    raise ValueError(
                        f"{first} and {name} must line up, but carry different coordinates along {dim!r}; "
                        "use xarray.align, or pass plain arrays to pair them by position"
                    )
