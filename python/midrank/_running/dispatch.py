"""The one way in for xarray's and Dask's arrays: a decorator on each public function that has ``axis``.

Named dimensions are put in one order before the call, and label its result. Dask arrays go to `chunks`.
"""

import sys
from collections.abc import Callable
from functools import wraps
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np

from .._design import Samples
from .._design.factors import read_factor
from .._design.roles import ROLES
from .._inputs.containers import _dask, _xarray
from .._inputs.containers.dask_frames import AT_HAND, fetched
from .._inputs.containers.frames import label_columns
from .._results.tables import Sliced, axis_of_labels
from . import chunks
from .call import BESIDE_SAMPLES, Call, shape_of

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMBERS = (float, int)


def per_observation(function: Function) -> Function:
    """For a function that gives a value for each observation or point: an array, or a named tuple."""
    return _dispatching(function, True)


def per_slice(function: Function) -> Function:
    """For a function that gives a `Sliced` result or an array, whose last axes are those of the slices."""
    return _dispatching(function, False)


def _dispatching(function: Function, is_per_observation: bool) -> Function:
    modules = sys.modules

    def with_containers(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if kwargs.get("data") is not None:
            # The arguments name columns, and a lazy frame must stay lazy.
            return function(*args, **kwargs)
        given = fetched(*args, *kwargs.values())
        args, kwargs = given[: len(args)], dict(zip(kwargs, given[len(args) :], strict=True))
        beside = [each for each in map(kwargs.get, BESIDE_SAMPLES) if isinstance(each, (tuple, list))]
        for each in chain(given, *beside):
            if _xarray.owns(each._source if isinstance(each, Samples) else each) or _dask.owns(each):
                return _run(Call.of(dispatch, args, kwargs), is_per_observation)
        return function(*args, **kwargs)

    @wraps(function)
    def dispatch(*args: Any, **kwargs: Any) -> Any:
        if "xarray" in modules or "dask.array" in modules:
            for each in (*args, *kwargs.values()):
                if not (type(each) in AT_HAND or (type(each) is list and each and type(each[0]) in _NUMBERS)):
                    return with_containers(args, kwargs)
        return function(*args, **kwargs)

    return cast(Function, dispatch)


def _run(call: Call, is_per_observation: bool) -> Any:
    for each in call.data.values():
        if isinstance(each, Samples):
            return _of_study(call, each._source)
    if (dim := _xarray.lacking_for_points(call.data.get("x"), call.data.get("at"), call.axis)) is not None:
        return _run(call.changed({"at": call.data["at"].expand_dims([dim])}), True).isel({dim: 0})
    shapes = {name: shape_of(name, each) for name, each in call.data.items()}
    is_per_observation = is_per_observation and shapes.get("at") != ()
    # One sample serves points of any shape, which then need no lining up.
    is_one_sample = call.axis is None or (len(shapes.get("x", ())) == 1 and call.options.get("by") is None)
    free_points = call.data["at"] if is_per_observation and "at" in shapes and is_one_sample else None
    named = {name: each for name, each in call.data.items() if _xarray.owns(each) and shapes[name]}
    if free_points is not None:
        named.pop("at", None)
        del shapes["at"]
    grid = None
    if named:
        plain_ndim = max((len(shape) for name, shape in shapes.items() if name not in named), default=0)
        call, grid = _by_names(call, named, plain_ndim)
    if free_points is not None:
        result = chunks.at_points(call)
        return _xarray.like(free_points, result) if _xarray.owns(free_points) else result
    if not is_per_observation:
        result = chunks.per_slice(call)
        return result if grid is None else _label_slices(result, grid, call)
    result = chunks.per_observation(call)
    if not named:
        return result
    if isinstance(result, tuple):
        return type(result)(*(_label_observations(each, grid, call) for each in result))
    return _label_observations(result, grid, call)


def _of_study(call: Call, values: Any) -> Any:
    """A `Samples` has read its values already, with the observations first."""
    if not _xarray.owns(values):
        return call.run()
    grid = _xarray.line_up({"values": values}, 0, 0)[2]
    result = call.changed(axis=_xarray.axis_of("values", values, call.axis)).run()
    return result if grid is None else _label_slices(result, grid, call)


def _by_names(call: Call, named: dict[str, Any], plain_ndim: int) -> tuple[Call, _xarray.Grid | None]:
    for name in sorted(name for name, role in ROLES.items() if role.are_labels and name in call.options):
        call = call.changed(**{name: _xarray.labels_of(name, call.options[name], list(named.values()))})
    if call.axis is None:
        return call.changed(_xarray.flattened_alike(named)), None
    lined_up, axis, grid = _xarray.line_up(named, call.axis, plain_ndim)
    return call.changed(lined_up, axis=axis), grid


def _label_observations(values: Any, grid: _xarray.Grid | None, call: Call) -> Any:
    values = _dask.bare(values)
    if type(values) is not np.ndarray and not _dask.owns(values):
        return values
    given = [call.data["at"]] if "at" in call.data else call.data.values()
    sources = [each for each in given if _xarray.owns(each)]
    if grid is None:
        return next((_xarray.like(each, values) for each in sources if each.shape == values.shape), values)
    if not sources:
        if values.ndim == 1:
            return values
        # Plain points get a dimension of their own.
        points = call.data["at"]
        labels = (
            {"at": np.asarray(points)} if len(shape_of("at", points)) == 1 and not _dask.owns(points) else {}
        )
        sources = [sys.modules["xarray"].DataArray(np.empty(values.shape[grid.axis]), labels, "at")]
    return grid.per_observation(values, sources)


def _label_slices(result: Any, grid: _xarray.Grid, call: Call) -> Any:
    if isinstance(result, Sliced):
        first_axes = result._first_axes()
        return result._with_arrays(lambda values: grid.per_slice(values, first_axes))
    if not isinstance(result, np.ndarray):
        return result
    if (by := call.options.get("by")) is None:
        return grid.per_slice(result, [])
    columns = label_columns("by", _dask.loaded(by))
    counts = call.options.get("counts")
    factor = read_factor(columns, len(columns[0].data), None if counts is None else np.asarray(counts, float))
    return grid.per_slice(result, [axis_of_labels(factor.names, factor.labels)])
