"""The one driver for an executor: pieces of the work go out, and their columns are put together."""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .executor import MAX_VALUES_A_TASK, Task, run_tasks, window
from .outcomes import Columns
from .progress import adding_up

if TYPE_CHECKING:
    from concurrent.futures import Executor

Report: TypeAlias = Callable[[int], object] | None


class Piece(NamedTuple):
    task: Task
    """It returns columns."""
    place: Any
    """The index of their part of the whole."""
    amount: int
    """What it adds to the progress."""


def gather(
    executor: "Executor",
    pieces: Iterable[Piece],
    shape: tuple[int, ...],
    report: Report,
    summed: Collection[str] = (),
    values_a_task: int = MAX_VALUES_A_TASK,
) -> Columns:
    """Columns of this shape. The ``summed`` ones are counts, to which several pieces may add."""
    whole: Columns = {}
    add_progress = adding_up(report)

    def collect(key: tuple[Any, int], columns: Columns) -> None:
        place, amount = key
        for name, part in columns.items():
            if name not in whole:
                whole[name] = np.zeros(shape, np.asarray(part).dtype)
            whole[name][place] = whole[name][place] + part if name in summed else part
        add_progress(amount)

    tasks = (((place, amount), task) for task, place, amount in pieces)
    run_tasks(executor, tasks, collect, window(values_a_task))
    return whole
