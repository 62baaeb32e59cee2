"""Running the tests of many features, and max T's resamples: whole or in blocks, here or elsewhere."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._design.grouping import Grouping
from .._errors import warn
from .._inputs import allocate
from .._inputs.matrices.dask_matrix import DaskMatrix
from .._inputs.matrices.in_memory import FeatureMatrix, column_blocks, read_features, take_columns
from .._inputs.matrices.stored import StoredMatrix
from .._types import Array, Floats
from .dask_features import run_on_blocks
from .driver import Piece, Report, gather
from .executor import MAX_DRAWS_A_TASK, MAX_VALUES_A_TASK, TASKS, resample_shares
from .outcomes import Columns
from .plan import Plan

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .._hypotheses.score_design import ScoreDesign

# The tests in one block of a larger matrix, whose results take 82 bytes each.
_TESTS_A_BLOCK = 2**18
# Max T reads every feature again and again, and so holds the matrix whole: with a warning, beyond this size.
_MOST_VALUES_HELD = 2**24
_AVERAGES = ("mean", "nonzero", "other_mean", "other_nonzero")


class Question(NamedTuple):
    x: FeatureMatrix
    grouping: Grouping
    design: "ScoreDesign"

    @property
    def shape(self) -> tuple[int, int]:
        """That of each result: groups by features."""
        return self.grouping.comparisons, self.x.shape[1]


class Source(NamedTuple):
    """A matrix wherever it lies."""

    x: FeatureMatrix | StoredMatrix | DaskMatrix
    columns: Array | None = None
    """For a stored matrix: the only columns to test, in the order of the results."""

    @classmethod
    def of(cls, x: FeatureMatrix | StoredMatrix | DaskMatrix, columns: Array | None) -> "Source":
        """With only these columns, if any are given."""
        if columns is None or isinstance(x, StoredMatrix):
            return cls(x, columns)
        if isinstance(x, DaskMatrix):
            return cls(DaskMatrix(x.array[:, columns], (x.shape[0], len(columns))))
        return cls(take_columns(x, columns))

    @property
    def features(self) -> int:
        return self.x.shape[1] if self.columns is None else len(self.columns)


def held_whole(source: Source, design: "ScoreDesign") -> FeatureMatrix:
    """For max T."""
    x = source.x
    if isinstance(x, FeatureMatrix):
        return x
    if x.size > _MOST_VALUES_HELD:
        warn(
            "adjust='max_t' permutes all features together, so it cannot read x a block at a time, and "
            "loads it whole; if it does not fit in memory, use adjust='holm'",
            UserWarning,
        )
    if isinstance(x, DaskMatrix):
        return read_features("x", x.array.compute(), design.arithmetic)
    blocks = [block for _, block in x.blocks(max(1, x.shape[1]), max(x.size, _MOST_VALUES_HELD))]
    whole = blocks[0] if blocks else read_features("x", np.empty(x.shape), None)
    return whole if source.columns is None else take_columns(whole, source.columns)


def _allocate(grouping: Grouping, features: int) -> tuple[Floats, Columns]:
    """The tables of numbers in one array, and all tables by name."""
    names = [*_core.FEATURE_COLUMNS, *(_core.UNIT_COLUMNS if grouping.has_other_units else ())]
    shape = grouping.comparisons, features
    numbers = allocate((len(names), *shape))
    return numbers, {
        **dict(zip(names, numbers, strict=True)),
        "method": np.empty(shape, np.int8),
        "are_counts": np.empty(shape, bool),
    }


def _test(question: Question, plan: Plan) -> Columns:
    numbers, tables = _allocate(question.grouping, question.x.shape[1])
    _core.compare_groups(question, plan, numbers, tables["method"], tables["are_counts"])
    if question.x.numbers is not None:
        x, design = question.x, question.design._replace(kind="rank", table=None)
        policy = "omit" if plan.nan_policy == "raise" else plan.nan_policy
        averages = _test(
            Question(x._replace(values=x.numbers, numbers=None), question.grouping, design),  # type: ignore[arg-type]
            plan._replace(method="asymptotic", nan_policy=policy, progress=None),
        )
        for name in (*_AVERAGES, "are_counts"):
            tables[name][:] = averages[name]
    return tables


def _test_block(grouping: Grouping, design: "ScoreDesign", plan: Plan, block: Any) -> Columns:
    return _test(Question(read_features("x", block, design.arithmetic), grouping, design), plan)


def _block_width(question: Question, plan: Plan) -> int:
    """How many features go into one task."""
    groups, features = question.shape
    values = question.x.values.size // max(1, features) + 1
    width = min(features // TASKS, MAX_VALUES_A_TASK // max(values, groups))
    if plan.method == "monte_carlo":
        width = min(width, MAX_DRAWS_A_TASK // (values * groups * plan.n_resamples))
    return max(1, width)


def _blocks(source: Source, widest: int) -> Iterator[tuple[Array, FeatureMatrix]]:
    """Matrices in memory, each with its columns' places in the results."""
    x, columns = source
    if not isinstance(x, StoredMatrix):
        yield np.arange(x.shape[1]), x  # type: ignore[misc]
        return
    for start, block in x.blocks(widest):
        stop = start + block.shape[1]
        if columns is None:
            yield np.arange(start, stop), block
        elif len(places := np.flatnonzero((start <= columns) & (columns < stop))):
            yield places, take_columns(block, columns[places] - start)
        # Else it would be held while the next is read.
        del block


def _pieces(
    blocks: Iterable[tuple[Array, FeatureMatrix]], grouping: Grouping, design: "ScoreDesign", plan: Plan
) -> Iterator[Piece]:
    for places, block in blocks:
        width = _block_width(Question(block, grouping, design), plan)
        for start, part in column_blocks(block, width):
            place = np.s_[:, places[start : start + width]]
            yield Piece((_test, (Question(part, grouping, design), plan)), place, part.shape[1])


def _in_turn(
    blocks: Iterable[tuple[Array, FeatureMatrix]],
    grouping: Grouping,
    design: "ScoreDesign",
    plan: Plan,
    report: Report,
) -> Iterator[tuple[Array, Columns]]:
    done = 0
    for places, block in blocks:
        progress = report and partial(lambda before, own: report(before + own), done)
        yield places, _test(Question(block, grouping, design), plan._replace(progress=progress))
        done += len(places)
        if report:
            report(done)
        del block


def run_features(
    source: Source,
    grouping: Grouping,
    design: "ScoreDesign",
    plan: Plan,
    executor: "Executor | None",
    report: Report,
) -> Columns:
    """Tables of groups by features. ``report`` gets the number of features done.

    Every block has the whole call's plan, and with it the number of tests, so blocks change no bit.
    """
    x, shape = source.x, (grouping.comparisons, source.features)
    widest = max(1, _TESTS_A_BLOCK // shape[0])
    if not source.features:
        return _allocate(grouping, 0)[1]
    if isinstance(x, FeatureMatrix) and executor is None:
        return _test(Question(x, grouping, design), plan._replace(progress=report))
    found: Any
    if isinstance(x, DaskMatrix):
        found = run_on_blocks(x, partial(_test_block, grouping, design, plan), widest, executor, report)
    elif executor is None:
        found = _in_turn(_blocks(source, widest), grouping, design, plan, report)
    else:
        return gather(executor, _pieces(_blocks(source, widest), grouping, design, plan), shape, report)
    whole = _allocate(grouping, source.features)[1]
    with closing(found):
        for places, tables in found:
            for name, table in tables.items():
                whole[name][:, places] = table
    return whole


def _count(question: Question, plan: Plan, z: Floats) -> Columns:
    counts = allocate((len(z), z.shape[1] + _core.MAX_T_RUNGS))
    _core.count_max_t(question, plan, z, counts)
    return {"counts": counts}


def _draw(question: Question, z: Floats, plan: Plan, executor: "Executor | None", report: Report) -> Floats:
    """Max T's counts. ``report`` gets the number of resamples done, as a mean over the groups."""
    if executor is None:
        tested = max(1, int(np.count_nonzero(~np.isnan(z))))
        found = _count(question, plan._replace(progress=report and (lambda done: report(done // tested))), z)
    else:
        # A maximum needs every feature, so these tasks divide the resamples.
        shares = resample_shares(plan.n_resamples, math.prod(question.x.shape))
        plans = (plan._replace(share=(share, shares)) for share in range(shares))
        pieces = (Piece((_count, (question, own, z)), ..., plan.n_resamples // shares) for own in plans)
        shape = len(z), z.shape[1] + _core.MAX_T_RUNGS
        found = gather(executor, pieces, shape, report, ["counts"], question.x.values.size)
    return np.ascontiguousarray(found["counts"])


def run_max_t(
    question: Question, z: Floats, plan: Plan, executor: "Executor | None", report: Report
) -> tuple[Floats, int]:
    """The adjusted p-values, their logarithms' errors and their methods' codes; and the resamples drawn."""
    # Two groups that are each other's rest have the same two-sided statistics.
    is_mirrored = question.grouping.n_groups == len(z) == 2 and plan.tail == "distance"
    distinct = z[:1] if is_mirrored else z
    is_fixed = plan.method == "monte_carlo" or (plan.least_resamples > 0 and plan.tolerance is None)
    plan, found = plan._replace(method="monte_carlo" if is_fixed else None), allocate((3, *distinct.shape))
    while True:
        counts = _draw(question, distinct, plan, executor, report)
        wanted = _core.adjust_max_t(question, plan, distinct, counts, found)
        if wanted <= plan.n_resamples:
            return np.repeat(found, 2, axis=1) if is_mirrored else found, plan.n_resamples
        plan, report = plan._replace(n_resamples=wanted), None
