"""The tests of a Dask array's features, made where its blocks lie. Only their tables come back."""

import sys
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._inputs.features import checked_shape
from .driver import Report
from .outcomes import Columns

# The cells of one block of columns. A sparse one is taken to store a quarter of them at most.
_DENSE_CELLS, _SPARSE_CELLS = 2**22, 2**24


class DaskMatrix(NamedTuple):
    array: Any
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


def open_dask(name: str, data: Any) -> DaskMatrix | None:
    """None for anything but a Dask array, bare or inside a DataArray."""
    if isinstance(data, getattr(sys.modules.get("xarray"), "DataArray", ())) and data.chunks:
        data = data.data
    if not isinstance(data, getattr(sys.modules.get("dask.array"), "Array", ())):
        return None
    if np.isnan(data.shape).any():
        raise ValueError(
            f"{name} is a Dask array of unknown chunk sizes; call its compute_chunk_sizes() first"
        )
    return DaskMatrix(data, checked_shape(name, data.shape))


def as_scipy(block: Any) -> Any:
    """A sparse block, SciPy's or PyData's, as CSC, whose columns are cheap to cut. Others stay as they are."""
    block = block.to_scipy_sparse() if hasattr(block, "to_scipy_sparse") else block
    return block.tocsc() if hasattr(block, "tocsc") else block


def _by_columns(array: Any, widest: int) -> Any:
    """Ranks need whole columns. Blocks that already hold them are cut if they are large, and stay put."""
    is_sparse = not isinstance(array._meta, np.ndarray)
    width = max(1, min(widest, (_SPARSE_CELLS if is_sparse else _DENSE_CELLS) // max(1, array.shape[0])))
    widths = [min(width, own - start) for own in array.chunks[1] for start in range(0, own, width)]
    if is_sparse:
        array = array.map_blocks(as_scipy, meta=as_scipy(array._meta))
    # Plain tasks take any kind of block, and need no buffers beyond what a worker can spill.
    return array.rechunk(((array.shape[0],), tuple(widths)), method="tasks")


def run_on_blocks(
    matrix: DaskMatrix, test: Callable[[Any], Columns], widest: int, executor: Any, report: Report
) -> Iterator[tuple[slice, Columns]]:
    """Each block's columns, and what ``test`` made of it. ``report`` gets the number of columns done."""
    import dask

    array = _by_columns(matrix.array, widest)
    # The labels inside `test` travel once, and not with every task.
    shared = dask.delayed(test, traverse=False, pure=False)  # type: ignore[attr-defined]
    tasks = [dask.delayed(_apply, pure=False)(shared, block) for block in array.to_delayed().ravel()]  # type: ignore[attr-defined]
    stops = accumulate(array.chunks[1])
    places = {
        task.key: slice(stop - own, stop)
        for task, own, stop in zip(tasks, array.chunks[1], stops, strict=True)
    }
    done = 0

    def advance(key: Any, *_: object) -> None:
        nonlocal done
        if report and key in places:
            done += places[key].stop - places[key].start
            report(done)

    client = getattr(executor, "_client", None) if executor else _active_client(tasks)
    if client is None:
        found = dask.compute(*tasks, scheduler=executor, callbacks=_callbacks(advance))  # type: ignore[attr-defined,no-untyped-call]
        yield from zip(places.values(), found, strict=True)
        return
    futures = client.compute(tasks)
    try:
        for future in sys.modules["distributed"].as_completed(futures, loop=client.loop):
            yield places[future.key], future.result()
            advance(future.key)
    finally:
        client.cancel(futures)


def _apply(test: Callable[[Any], Columns], block: Any) -> Columns:
    return test(block)


def _active_client(tasks: list[Any]) -> Any:
    """The client that `dask.compute` would use, if any."""
    client = getattr(sys.modules["dask.base"].get_scheduler(collections=tasks), "__self__", None)
    return client if hasattr(client, "nthreads") else None


def _callbacks(after_task: Callable[..., None]) -> list[Any]:
    """The caller's own, and one for this computation alone."""
    from dask.callbacks import Callback

    return [*Callback.active, (None, None, None, after_task, None)]
