"""Running one of the core's tests, here or on an executor."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._design import Given, LinedUp, RowLabels, line_up
from .._design.declaration import declaration_of
from .._design.null import null_of
from .._errors import TooLargeError
from .._types import Array
from .chunks import in_whole_call
from .driver import Piece, Report, gather
from .executor import MAX_DRAWS_A_TASK, MAX_VALUES_A_TASK, TASKS, check_executor, resample_shares
from .methods import MONTE_CARLO
from .outcomes import Columns, Outcomes
from .plan import Plan, checked_options
from .progress import check_progress, reporting

if TYPE_CHECKING:
    from concurrent.futures import Executor

_TALLIES = ("upper", "lower", "distant")
_MAX_SLICES = 2**32


class PreparedTest:
    """A call of a test, checked and read as the test declares. ``changes`` alter that declaration."""

    __slots__ = ("executor", "kernel", "null", "plan", "progress", "samples", "setup")

    def __init__(self, function: object, given: Given, **changes: Any) -> None:
        declared = declaration_of(function).changed(**changes) if changes else declaration_of(function)
        declaration, self.plan, self.setup, beside, nulls = checked_options(declared, given)
        self.kernel, self.progress, self.executor = declaration.kernel, given["progress"], given["executor"]
        self.samples = samples = line_up(declaration, given, self.setup, beside)
        if samples.labels is not None:
            self.null = null_of(declaration, given, samples)
        else:
            count = len(samples.arrays)
            self.null = nulls.get(count) or nulls.setdefault(count, null_of(declaration, given, samples))

    def run(self, *more: object) -> Outcomes:
        """``more`` are arguments of the kernel that depend on the samples."""
        arguments = self.setup.arguments + more
        outcomes = run_test(self.kernel, self.samples, self.plan, arguments, self.progress, self.executor)
        outcomes.null = self.null
        return outcomes


def run_test(
    kernel: str,
    samples: LinedUp,
    plan: Plan,
    design: tuple[Any, ...],
    progress: object,
    executor: "Executor | None",
) -> Outcomes:
    """Call ``_core.<kernel>(arrays, plan, *design)``. For an executor, ``design`` must pickle."""
    shape = samples.shape
    if progress is False and executor is None and not shape:
        return Outcomes(getattr(_core, kernel)(samples.for_core, plan, *design), shape, plan, samples)
    check_executor(executor)
    arrays, labels, slices = samples.arrays, samples.labels, math.prod(shape)
    if slices > _MAX_SLICES:
        raise TooLargeError(
            f"the samples broadcast to {slices:,} slices, past the limit of {_MAX_SLICES:,}; split them"
        )
    tests = max(in_whole_call(slices), plan.tests)
    counts_resamples = plan.method == "monte_carlo" or (plan.method in (None, "adaptive") and tests == 1)
    plan = plan._replace(tests=slices, counts_resamples=counts_resamples)
    total, unit = (slices * plan.n_resamples, "resamples") if counts_resamples else (slices, "tests")
    if counts_resamples and plan.method != "monte_carlo":
        unit = "steps"
    with reporting(check_progress(progress), total, unit) as report:
        if executor is None or slices == 0:
            columns = _run_kernel(kernel, arrays, labels, plan._replace(tests=tests, progress=report), design)
        else:
            columns = _distribute(kernel, arrays, labels, plan, design, executor, report)
    return Outcomes(columns, shape, plan, samples)


def _run_kernel(
    kernel: str, arrays: list[Array], labels: RowLabels | None, plan: Plan, design: tuple[Any, ...]
) -> Columns:
    slices = max([math.prod(array.shape[:-1]) for array in arrays])
    if slices > 1:
        # A sample that all slices share travels as one row.
        arrays = [np.broadcast_to(a, (slices, a.shape[0])) if a.ndim == 1 else a for a in arrays]
    columns: Columns = getattr(_core, kernel)(arrays if labels is None else (arrays, labels), plan, *design)
    return columns


def _distribute(
    kernel: str,
    arrays: list[Array],
    labels: RowLabels | None,
    plan: Plan,
    design: tuple[Any, ...],
    executor: "Executor",
    report: Report,
) -> Columns:
    """Many slices go out in blocks. Where there are few, each one's Monte Carlo goes out in shares."""
    slices, lanes = plan.tests, math.prod(arrays[0].shape[:-1])
    values = max(1, sum(array.shape[-1] for array in arrays) * lanes // slices)
    block, shares = max(1, min(slices // TASKS, MAX_VALUES_A_TASK // values)), 1
    if plan.method == "monte_carlo":
        block = max(1, min(block, MAX_DRAWS_A_TASK // (values * plan.n_resamples)))
        # With clusters the verdict is the larger of two tallies', which shares cannot be added up to.
        if block == 1 and (labels is None or labels.clusters is None):
            shares = resample_shares(plan.n_resamples, values, TASKS // slices)

    by = _RowsByLabel.of(*labels.by) if labels and labels.by else None

    def pieces() -> Iterator[Piece]:
        for start, end, own, own_labels in _blocks(arrays, labels, block, by):
            amount = (end - start) * (plan.n_resamples if plan.counts_resamples else 1) // shares
            for share in range(shares):
                task = _run_kernel, (kernel, own, own_labels, plan._replace(share=(share, shares)), design)
                yield Piece(task, slice(start, end), amount)

    columns = gather(executor, pieces(), (slices,), report, _TALLIES, block * values)
    if "row" in columns and by:
        columns["row"] = by.rows_of_whole(columns["row"], max(1, block // lanes))
    for each in np.flatnonzero(columns["method"] == MONTE_CARLO) if shares > 1 else ():
        tally = [int(columns[name][each]) for name in _TALLIES]
        tail = "double" if "doubled" in columns and columns["doubled"][each] == 1 else plan.tail
        for name, number in _core.monte_carlo_verdict(tally, tail, plan.n_resamples).items():
            columns[name][each] = number
    return {name: column.item() for name, column in columns.items()} if slices == 1 else columns


class _RowsByLabel(NamedTuple):
    order: Array
    edges: Array
    """Where each label's rows start in that order, and where the last one's end."""

    @classmethod
    def of(cls, codes: Array, count: int) -> "_RowsByLabel":
        order = np.argsort(codes, kind="stable")
        return cls(order, codes[order].searchsorted(np.arange(count + 1)))

    def rows_of_whole(self, rows: Array, step: int) -> Array:
        """A task that has so many labels numbers only their rows, in the order of the labels."""
        count = len(self.edges) - 1
        starts = self.edges[np.arange(count) // step * step].repeat(len(rows) // count)
        return np.where(np.isnan(rows), np.nan, self.order[np.nan_to_num(starts + rows).astype(np.intp)])


def _blocks(
    arrays: list[Array], labels: RowLabels | None, block: int, by: _RowsByLabel | None = None
) -> Iterator[tuple[int, int, list[Array], RowLabels | None]]:
    """Where each block of slices starts and ends, and its data. Of long data, only its own labels' rows."""
    lanes = math.prod(arrays[0].shape[:-1])
    if labels is not None and labels.pairs is not None:
        yield from _blocks_of_pairs(arrays, labels, *labels.pairs, block, by)
        return
    if labels is None or by is None:
        for start in range(0, lanes, block):
            positions = np.arange(start, min(start + block, lanes))
            own = [_take_slices(array, positions) for array in arrays]
            if all(array.ndim == 1 for array in own):
                own[0] = np.broadcast_to(own[0], (len(positions), len(own[0])))
            yield start, start + len(positions), own, labels
        return
    count, step = len(by.edges) - 1, max(1, block // lanes)
    for first in range(0, count, step):
        taken = min(step, count - first)
        rows = by.order[by.edges[first] : by.edges[first + taken]]
        own_labels = labels.of_labels(rows, first, taken)
        # Either several labels with all their lanes, or one label with a block of them.
        for start, end, own, _ in _blocks([array[..., rows] for array in arrays], None, block):
            yield first * lanes + start, (first + taken - 1) * lanes + end, own, own_labels


def _blocks_of_pairs(
    arrays: list[Array],
    labels: RowLabels,
    pairs: Array,
    are_matched: bool,
    block: int,
    by: _RowsByLabel | None,
) -> Iterator[tuple[int, int, list[Array], RowLabels | None]]:
    """Either several slices with all their pairs, or one slice with a block of them."""
    count = len(pairs) // 2
    for start, end, own, own_labels in _blocks(
        arrays, labels._replace(pairs=None), max(1, block // count), by
    ):
        for first in range(0, count, block):
            last = min(first + block, count)
            chosen = (own_labels or labels)._replace(pairs=(pairs[2 * first : 2 * last], are_matched))
            yield start * count + first, (end - 1) * count + last, own, chosen


def _take_slices(array: Array, positions: Array) -> Array:
    if not any(array.strides[:-1]):
        return np.asarray(array[(0,) * (array.ndim - 1)])
    return np.asarray(array[np.unravel_index(positions, array.shape[:-1])])
