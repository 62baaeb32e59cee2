"""Sending tasks to a ``concurrent.futures.Executor``, a few at a time."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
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
_MIN_RESAMPLES_A_TASK = 2500
_WAKE_SECONDS = 0.05
_ASK_SECONDS = 0.25
_FIRST_GUESS = 4
# An executor that has marked no task as running by then never will, and is taken to be large.
_SILENT_SECONDS = 1.0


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


class _Capacity:
    """How many tasks an executor can run at once, which the interface does not say."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.tasks = executor, _FIRST_GUESS
        self.started, self.asked = time.monotonic(), -math.inf
        self.marks_running = False

    def now(self, in_flight: "Iterable[Future[Any]]") -> int:
        if known := getattr(self.executor, "_max_workers", None):
            return int(known)
        if _is_dask(self.executor):
            # Workers come and go, but each look is a round trip to the scheduler.
            if time.monotonic() - self.asked >= _ASK_SECONDS:
                self.tasks = max(2, sum(self.executor._client.nthreads().values()))
                self.asked = time.monotonic()
            return self.tasks
        # Twice as many are in flight, so this doubles for as long as all of them run.
        running = sum(future.running() for future in in_flight)
        self.tasks, self.marks_running = max(self.tasks, running), self.marks_running or running > 0
        is_silent = not self.marks_running and time.monotonic() - self.started > _SILENT_SECONDS
        return TASKS if is_silent else self.tasks


def _is_dask(executor: object) -> bool:
    return hasattr(getattr(executor, "_client", None), "nthreads")


def _caught(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A `StopIteration` travels as a value, since executors built on coroutines would change its type."""
    try:
        return function(*arguments)
    except StopIteration as error:
        return error


def run_tasks(
    executor: "Executor", tasks: Iterable[tuple[Key, Task]], collect: Callable[[Key, Any], None]
) -> None:
    """Pass each task's key and result to ``collect`` as it ends. Tasks are made only as room comes free.

    An error or Ctrl-C cancels those that have not started.
    """
    from concurrent.futures import FIRST_COMPLETED, wait

    # Dask would name a task by a hash of its data, so that cancelling one call's tasks would cancel
    # the same tasks of another.
    submit: Callable[..., Future[Any]] = partial(
        executor.submit, **({"pure": False} if _is_dask(executor) else {})
    )
    waiting, capacity = iter(tasks), _Capacity(executor)
    in_flight: dict[Future[Any], Key] = {}
    try:
        while True:
            room = max(0, 2 * capacity.now(in_flight) - len(in_flight))
            for key, (function, arguments) in islice(waiting, room):
                # Older Dask would run any tuple among the arguments that starts with a function.
                in_flight[submit(partial(_caught, function, arguments))] = key
            if not in_flight:
                return
            wait(in_flight, _WAKE_SECONDS, FIRST_COMPLETED)
            # `wait` misses a future that was cancelled before its executor saw it.
            for future in [future for future in in_flight if future.done()]:
                key, result = in_flight.pop(future), future.result()
                if isinstance(result, StopIteration):
                    raise result
                collect(key, result)
    finally:
        for future in in_flight:
            future.cancel()
