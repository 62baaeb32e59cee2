"""Dask arrays: the public function runs on each block of whole slices, wherever Dask puts it.

A call on no slices comes first. It checks the options, the lengths and the labels at once, and shows what
type of result to expect.
"""

import copy
import math
import operator
import os
import pickle
import sys
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._errors import BoundWarning, holding_warnings, warn
from .._inputs import check_aligned, column_names, options, read
from .._inputs.containers import _dask, _pandas, _xarray
from .._inputs.values.sample import NUMBER
from .._results.tables import Sliced
from .call import Call, shape_of
from .methods import warn_of_bounds
from .progress import adding_up, check_progress, dask_callbacks, reporting

# The slices of the block that this thread works on, and those of the whole call.
_SLICES: ContextVar[tuple[int, int]] = ContextVar("slices", default=(1, 1))


def in_whole_call(tests: int) -> int:
    """How many tests there are in all, if this block has so many. It sets each one's budget."""
    own, whole = _SLICES.get()
    return tests * whole // own


class _Blocks(NamedTuple):
    call: Call
    """Without the arrays, and with all else loaded."""
    arrays: dict[str, Any]
    """Dask arrays with as many dimensions."""
    axis: int
    trial: Any
    """The result for no slices."""

    @property
    def chunks(self) -> list[tuple[int, ...]]:
        """Those of all the arrays broadcast; only the other axes' have a meaning."""
        each_axis = zip(*(array.chunks for array in self.arrays.values()), strict=True)
        return [next((each for each in chunks if each != (1,)), (1,)) for chunks in each_axis]


class _Task:
    """What runs on each block."""

    def __init__(self, blocks: _Blocks) -> None:
        self.call, self.names, self.axis = blocks.call, list(blocks.arrays), blocks.axis
        self.token = os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        """Stands for all but the arrays. A task that is computed at once shares its keys with no other."""
        return self.token

    def on(self, arrays: tuple[Any, ...]) -> Call:
        return self.call.changed(dict(zip(self.names, arrays, strict=True)))

    def mapped(self, blocks: _Blocks, chunks: list[tuple[int, ...]], meta: Any) -> Any:
        arrays = list(blocks.arrays.values())
        # Dask takes a name for the whole key, and arrays of one key for the same array.
        token = sys.modules["dask.base"].tokenize(self.token, [each.name for each in arrays])
        name = f"{self.call.function.__name__.lstrip('_')}-{token}"
        return sys.modules["dask.array"].map_blocks(self, *arrays, name=name, chunks=chunks, meta=meta)


class _ObservationsTask(_Task):
    def __init__(self, blocks: _Blocks) -> None:
        from hashlib import sha256

        super().__init__(blocks)
        given = self.call.options
        is_random = given.get("rng") is not None or given.get("ties") in ("random", "weight")
        # Drawn now, so that computing twice gives the same.
        self.seed = options.seed(given["rng"]) if is_random and "rng" in given else None
        # Dask's own tokens confuse some arrays of text. What cannot be pickled keeps its random token.
        with suppress(pickle.PicklingError, TypeError, AttributeError, NotImplementedError):
            frozen = pickle.dumps((self.call, self.names, self.axis, self.seed))
            # The copy keeps the key true if the caller changes an argument before computing.
            self.call, self.token = pickle.loads(frozen)[0], sha256(frozen).hexdigest()

    def __call__(self, *arrays: Any, block_id: tuple[int, ...] = ()) -> Any:
        call = self.on(arrays)
        with holding_warnings():
            result = (call if self.seed is None else call.changed(rng=[self.seed, *block_id])).run()
        return tuple(map(_as_array, result)) if isinstance(result, tuple) else _as_array(result)


def _as_array(values: Any) -> Any:
    return np.asanyarray(_dask.bare(values))


class _Part(NamedTuple):
    result: Any
    warnings: list[tuple[str, type[Warning]]]
    slices: int


class _SlicesTask(_Task):
    def __init__(self, blocks: _Blocks, slices: int) -> None:
        super().__init__(blocks)
        self.slices = slices

    def __call__(self, *arrays: Any) -> Any:
        call = self.on(arrays)
        own = math.prod(np.broadcast_shapes(*(_without(array.shape, self.axis) for array in arrays)))
        token = _SLICES.set((own or 1, self.slices))
        try:
            with holding_warnings() as warnings:
                result = _with_own_generator(call).run()
        finally:
            _SLICES.reset(token)
        cell = np.empty((1,) * arrays[0].ndim, object)
        cell[(0,) * cell.ndim] = _Part(result, warnings, own)
        return cell


def _without(items: Any, axis: int) -> tuple[Any, ...]:
    return (*items[:axis], *items[axis + 1 :])


def _with_own_generator(call: Call) -> Call:
    """Every block must draw the seed that the whole call would."""
    return call.changed(rng=copy.deepcopy(call.options["rng"])) if "rng" in call.options else call


def _loaded(call: Call, but: Any = ()) -> Call:
    data = {name: None if name in but else _dask.loaded(each) for name, each in call.data.items()}
    return call.changed(data, **{name: _dask.loaded(each) for name, each in call.options.items()})


def _cut(call: Call) -> _Blocks | None:
    """None if there is nothing to cut, or the call is one that must be refused; it then runs as it is."""
    data = {name: _known(each) for name, each in call.data.items()}
    if not any(map(_dask.owns, data.values())):
        return None
    shapes = {name: shape_of(name, each) for name, each in data.items()}
    ndim, axis = max(map(len, shapes.values())), call.axis
    if not hasattr(axis, "__index__") or not -ndim <= options.integer("axis", axis) < ndim:
        # Its message needs no data.
        empty = {name: np.empty((0,) * len(shapes[name])) for name, each in data.items() if _dask.owns(each)}
        call.changed(empty).run()
        return None
    axis = int(axis) % ndim
    # Beside wider arrays, a 1-D one serves all the slices.
    wide = {
        name: each for name, each in data.items() if len(shapes[name]) > 1 or (ndim == 1 and _dask.owns(each))
    }
    arrays = {name: _as_cuttable(name, each) for name, each in wide.items()}
    if any(each is None for each in arrays.values()):
        return None
    arrays = {name: each[(np.newaxis,) * (ndim - each.ndim)] for name, each in arrays.items()}
    try:
        np.broadcast_shapes(*(_without(each.shape, axis) for each in arrays.values()))
    except ValueError:
        raise ValueError(
            f"{' and '.join(arrays)} must have shapes that broadcast apart from axis; "
            f"they are {' and '.join(str(shapes[name]) for name in arrays)}"
        ) from None
    if ndim == 2:
        check_aligned({name: (wide[name], 1 - axis) for name in wide if shapes[name][1 - axis] > 1})
    rest = _loaded(call, but=arrays).changed(axis=axis)
    empty = {}
    for name, each in arrays.items():
        shape = tuple(each.shape[axis] if place == axis else 0 for place in range(max(ndim, 2)))
        has_index = _xarray.owns(wide[name]) or (ndim == 2 and _pandas.owns(wide[name]))
        empty[name] = _dask.without_slices(wide[name] if has_index else each, shape, axis)
    if "progress" in rest.options:
        rest = rest.changed(progress=False)
    trial = _with_own_generator(rest).changed(empty).run()
    cut = _dask.in_whole_slices(list(arrays.values()), axis)
    return _Blocks(rest, dict(zip(arrays, cut, strict=True)), axis, trial)


def _known(data: Any) -> Any:
    return _dask.with_known_shape(data) if _dask.owns(data) and not _xarray.owns(data) else data


def _as_cuttable(name: str, data: Any) -> Any:
    """None for a frame whose values no one array holds."""
    values = _dask.bare(data)
    if _dask.owns(values) or isinstance(values, np.ndarray):
        return values
    sample = read(name, values)
    return sample.values if sample.kind == NUMBER and sample.levels is None else None


def per_observation(call: Call) -> Any:
    """A lazy result, if any of the data are lazy."""
    if call.axis is None and any(map(_dask.owns, call.data.values())):
        return _flattened(call)
    blocks = _cut(call)
    if blocks is None:
        return call.run()
    name = "at" if "at" in call.data else next(iter(blocks.arrays))
    shape = blocks.arrays[name].shape if name in blocks.arrays else shape_of(name, blocks.call.data[name])
    chunks = blocks.chunks
    chunks[blocks.axis] = (shape[blocks.axis if len(shape) > 1 else 0],)
    return _lazy(blocks, chunks)


def _lazy(blocks: _Blocks, chunks: list[tuple[int, ...]]) -> Any:
    def meta(trial: Any) -> Any:
        return np.empty_like(_as_array(trial), shape=(0,) * len(chunks))

    task, trial = _ObservationsTask(blocks), blocks.trial
    if not isinstance(trial, tuple):
        return task.mapped(blocks, chunks, meta(trial))
    together = task.mapped(blocks, chunks, meta(trial[0]))
    parts = (
        together.map_blocks(operator.getitem, place, meta=meta(each)) for place, each in enumerate(trial)
    )
    return type(trial)(*parts)


def _flattened(call: Call) -> Any:
    """All is one slice, and so one block."""
    data = {name: _known(each) for name, each in call.data.items()}
    shapes = {shape_of(name, each) for name, each in data.items()}
    arrays = {name: _as_cuttable(name, each) for name, each in data.items()}
    if len(shapes) > 1 or any(each is None for each in arrays.values()):
        return call.run()
    (shape,) = shapes
    for axis in range(len(shape)):
        check_aligned({name: (each, axis) for name, each in data.items()})
    flat = {
        name: (each.rechunk(-1) if _dask.owns(each) else each).reshape(-1) for name, each in arrays.items()
    }
    result = per_observation(call.changed(data if len(shape) == 1 else flat, axis=0))
    # P-values that are all one family keep their places.
    return result.reshape(shape) if "p" in data else result


def at_points(call: Call) -> Any:
    """One sample at points of any shape, whose chunks can stay as they are."""
    points = _known(call.data["at"])
    if not _dask.owns(points):
        return call.run()
    rest, points = _loaded(call, but=["at"]), _dask.bare(points)
    trial = rest.changed({"at": _dask.without_slices(points, (0,), 0)}).run()
    return _lazy(_Blocks(rest, {"at": points}, 0, trial), list(points.chunks))


def per_slice(call: Call) -> Any:
    """The whole result, which is small beside the data."""
    has_slices = any(len(shape_of(name, each)) > 1 for name, each in call.data.items() if _dask.owns(each))
    if call.is_one_analysis or not has_slices or call.options.get("executor") is not None:
        return call.run()
    with holding_warnings() as warnings:
        blocks = _cut(call)
    if blocks is None:
        return call.run()
    chunks = _without(blocks.chunks, blocks.axis)
    slices = math.prod(map(sum, chunks))
    cells = [(1,) * len(each) for each in blocks.chunks]
    lazy = _SlicesTask(blocks, slices).mapped(blocks, cells, np.empty((0,) * len(cells), object))
    with reporting(check_progress(call.options.get("progress", False)), slices, "slices") as report:
        parts = lazy.compute(**({"callbacks": _counting(report)} if report else {})).ravel().tolist()
    if call.options.get("rng") is not None:
        options.seed(call.options["rng"])  # The caller's generator moves on, as in any call.
    for message, category in dict.fromkeys(warnings + [each for part in parts for each in part.warnings]):
        if category is not BoundWarning:
            warn(message, category)
    results = [part.result for part in parts]
    if isinstance(results[0], Sliced):
        result = type(results[0])._joined(results, lambda arrays: _tiled(arrays, chunks))
        methods = np.asarray(getattr(result, "method", ""))
        warn_of_bounds(int(np.count_nonzero(methods == "bound")), methods.size)
        return _with_columns(result, call, slices) if (len(chunks), blocks.axis) == (1, 0) else result
    return _tiled(results, chunks)


def _with_columns(result: Any, call: Call, slices: int) -> Any:
    """A frame beside a Dask array names the slices, though its blocks are bare."""
    for names in map(column_names, call.data.values()):
        if names is not None and len(names) == slices:
            return result._of(**result.__getstate__() | {"columns": tuple(names)})
    return result


def _counting(report: Any) -> list[Any]:
    """Callbacks for Dask's local schedulers. A cluster shows its progress on its own dashboard."""
    add_progress = adding_up(report)

    def after_task(key: object, result: Any, *_: object) -> None:
        if isinstance(result, np.ndarray) and result.size == 1 and isinstance(part := result.flat[0], _Part):
            add_progress(part.slices)

    return dask_callbacks(after_task)


def _tiled(arrays: list[Any], chunks: tuple[tuple[int, ...], ...]) -> Any:
    """The blocks' arrays as one. Where a block had nothing to say, counts are 0 and other numbers NaN."""
    given = [each for each in arrays if each is not None]
    dtype = np.result_type(*{each.dtype for each in given})
    whole = np.zeros((*given[0].shape[: -len(chunks)], *map(sum, chunks)), dtype)
    edges = [np.cumsum((0, *each)) for each in chunks]
    for position, values in zip(np.ndindex(*map(len, chunks)), arrays, strict=True):
        place: Any = (
            ...,
            *(slice(each[index], each[index + 1]) for each, index in zip(edges, position, strict=True)),
        )
        whole[place] = values if values is not None else np.nan if dtype.kind == "f" else 0
    return whole
