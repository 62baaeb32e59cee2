"""Sending tasks to a ``concurrent.futures.Executor``, a few at a time."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from threading import Event
from typing import TYPE_CHECKING, Any, TypeVar

from .._inputs import options

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Key = TypeVar("Key")
Task = tuple[Callable[..., Any], tuple[Any, ...]]
# Enough tasks to balance a cluster and move a progress bar, few enough to keep overhead small.
TASKS = 64
# A few megabytes: Dask warns of a task over ten.
MAX_VALUES_A_TASK = 2**19
# Resamples times values, for a second or so. A task that has started cannot be cancelled.
MAX_DRAWS_A_TASK = 2**33
_LARGE_TASKS_IN_FLIGHT = 16
_MIN_RESAMPLES_A_TASK = 2500
_WAKE_SECONDS = 0.05


def check_executor(executor: object) -> None:
    if executor is None:
        return
    if hasattr(executor, "get_executor"):
        raise TypeError("executor must be a concurrent.futures.Executor; pass client.get_executor()")
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or None; got {options.shown(executor)}"
        )


def resample_shares(resamples: int, values: int, wanted: int = TASKS) -> int:
    """Into how many tasks to cut the resamples of ``values`` values: ``wanted``, if their size is fair."""
    shares = max(min(wanted, resamples // _MIN_RESAMPLES_A_TASK), resamples * values // MAX_DRAWS_A_TASK)
    # Every task sorts the values anew, which costs as much as a few hundred resamples.
    return max(1, min(shares, resamples // 500))


def window(values_a_task: int) -> int:
    """How many tasks may be in flight. A cluster holds the data of each, so large ones get less room."""
    return TASKS if values_a_task <= MAX_VALUES_A_TASK else _LARGE_TASKS_IN_FLIGHT


def dask_client(executor: object) -> Any:
    """The client behind an executor that Dask made, or None."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _submitter(executor: Any) -> Any:
    """Dask's tasks go to its client: its executor fails a task whose worker is lost as the result arrives.

    They are not pure, or cancelling one call's tasks would cancel the same tasks of another.
    """
    client = dask_client(executor)
    return partial(client.submit, **executor._kwargs | {"pure": False}) if client else executor.submit


def _caught(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A `StopIteration` travels as a value, since executors built on coroutines would change its type."""
    try:
        return function(*arguments)
    except StopIteration as error:
        return error


def run_tasks(
    executor: "Executor", tasks: Iterable[tuple[Key, Task]], collect: Callable[[Key, Any], None], most: int
) -> None:
    """Pass each task's key and result to ``collect`` as it ends, with up to ``most`` in flight.

    Tasks are made only as room comes free. An error or Ctrl-C cancels those that have not started.
    """
    submit, waiting, ended = _submitter(executor), iter(tasks), Event()
    in_flight: dict[Future[Any], Key] = {}
    try:
        while True:
            for key, (function, arguments) in islice(waiting, most - len(in_flight)):
                # Older Dask would run any tuple among the arguments that starts with a function.
                future = submit(partial(_caught, function, arguments))
                in_flight[future] = key
                future.add_done_callback(lambda _: ended.set())
            if not in_flight:
                return
            # Waking now and then lets Ctrl-C in.
            ended.wait(_WAKE_SECONDS)
            ended.clear()
            for future in [future for future in in_flight if future.done()]:
                key, result = in_flight.pop(future), future.result()
                if isinstance(result, StopIteration):
                    raise result
                collect(key, result)
    finally:
        for future in in_flight:
            future.cancel()
