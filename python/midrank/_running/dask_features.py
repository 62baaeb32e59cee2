"""The tests of a Dask array's features, made where its blocks lie. Only their tables come back."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

from .._inputs.matrices.dask_matrix import DaskMatrix, Wave
from .driver import Report
from .executor import dask_client
from .outcomes import Columns
from .progress import adding_up, dask_callbacks

# The share of the workers' memory that the columns under way may take, and what a worker without a limit has.
_SHARE_OF_MEMORY = 0.2
_WORKER_BYTES = 2**32


def run_on_blocks(
    matrix: DaskMatrix, test: Callable[[Any], Columns], widest: int, executor: Any, report: Report
) -> Iterator[tuple[slice, Columns]]:
    """Each block's columns, and what ``test`` made of it. ``report`` gets the number of columns done."""
    client = dask_client(executor) if executor else _active_client(matrix.array)
    # The labels inside `test` travel once, and not with every task.
    shared, add_progress = sys.modules["dask"].delayed(test, traverse=False), adding_up(report)

    def advance(columns: slice) -> None:
        add_progress(columns.stop - columns.start)

    def run(wave: Wave) -> Iterator[tuple[slice, Columns]]:
        tasks = [(columns, shared(block)) for columns, block in wave]
        return _on_cluster(client, tasks, advance) if client else _here(executor, tasks, advance)

    if client or executor or not matrix.needs_regrouping:
        for wave in matrix.waves(widest, _SHARE_OF_MEMORY * _memory_of(client)):
            yield from run(wave)
        return
    from tempfile import TemporaryDirectory

    # After an error, tasks that have started may still be writing.
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield from run(matrix.through_files(widest, folder))


def _active_client(array: Any) -> Any:
    """The client that ``array.compute()`` would use, if any."""
    client = getattr(sys.modules["dask.base"].get_scheduler(collections=[array]), "__self__", None)
    return client if hasattr(client, "nthreads") else None


def _memory_of(client: Any) -> float:
    # The scheduler describes only some of its workers.
    workers = client.scheduler_info()["workers"].values() if client else ()
    least = min((worker["memory_limit"] or _WORKER_BYTES for worker in workers), default=_WORKER_BYTES)
    return float(least * max(1, len(client.nthreads()) if client else 1))


def _here(executor: Any, tasks: Wave, advance: Callable[[slice], None]) -> Iterator[tuple[slice, Columns]]:
    from dask import compute

    places = {task.key: columns for columns, task in tasks}

    def after_task(key: Any, *_: object) -> None:
        if key in places:
            advance(places[key])

    return zip(
        places.values(),
        compute(*(task for _, task in tasks), scheduler=executor, callbacks=dask_callbacks(after_task)),
        strict=True,
    )


def _on_cluster(
    client: Any, tasks: Wave, advance: Callable[[slice], None]
) -> Iterator[tuple[slice, Columns]]:
    futures = client.compute([task for _, task in tasks])
    places = {future.key: columns for future, (columns, _) in zip(futures, tasks, strict=True)}
    try:
        for future in sys.modules["distributed"].as_completed(futures, loop=client.loop):
            yield places[future.key], future.result()
            advance(places[future.key])
    finally:
        client.cancel(futures)
