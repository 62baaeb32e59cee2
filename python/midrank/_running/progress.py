"""``progress``: a bar, a plain line, or the caller's own function."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._inputs import options
from .._types import Progress


def check_progress(progress: Any) -> Progress:
    if callable(progress):
        return progress  # type: ignore[no-any-return]
    if progress is not None and not isinstance(progress, (int, np.bool_)):
        raise TypeError(
            f"progress must be True, False or a function of (done, total); got {options.shown(progress)}"
        )
    return bool(progress)


@contextmanager
def reporting(progress: Progress, total: int, unit: str) -> Iterator[Callable[[int], None] | None]:
    """Yield a function of the amount done, or None. Reports rise from 0 to ``total``."""
    if progress is False:
        yield None
        return
    show, close = (progress, None) if callable(progress) else _display(total, unit)
    shown = -1

    def report(done: int) -> None:
        nonlocal shown
        if shown < done < total:
            shown = done
            show(done, total)

    try:
        report(0)
        yield report
        show(total, total)
    finally:
        if close:
            close()


def adding_up(report: Callable[[int], object] | None) -> Callable[[int], None]:
    """A function of each further amount done, which reports the sum so far."""
    done = 0

    def add(amount: int) -> None:
        nonlocal done
        done += amount
        if report:
            report(done)

    return add


def dask_callbacks(after_task: Callable[..., None]) -> list[Any]:
    """The caller's own callbacks, which any that are passed would replace, and one for this computation."""
    from dask.callbacks import Callback

    return [*Callback.active, (None, None, None, after_task, None)]


def _display(total: int, unit: str) -> tuple[Callable[[int, int], object], Callable[[], object]]:
    try:
        from tqdm.auto import tqdm
    except ImportError:

        def write_line(done: int, total: int) -> None:
            print(f"\r{done:,} of {total:,} {unit}", end="", file=sys.stderr, flush=True)

        return write_line, lambda: print(file=sys.stderr)
    bar = tqdm(total=total, unit=f" {unit}", unit_scale=total >= 10_000)
    return lambda done, _: bar.update(done - bar.n), bar.close
