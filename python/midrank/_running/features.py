"""Running the tests of many features, and max T's resamples, here or on an executor."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._inputs import allocate
from .._inputs.features import FeatureMatrix, column_blocks
from .._types import Floats
from .driver import Piece, Report, gather
from .executor import MAX_DRAWS_A_TASK, MAX_VALUES_A_TASK, TASKS, resample_shares
from .outcomes import Columns
from .plan import Plan

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .._score_design import ScoreDesign


class Grouping(NamedTuple):
    codes: Floats
    """Each row's group, counted from 0; NaN leaves the row out."""
    n_groups: int
    reference: int | None


class Question(NamedTuple):
    x: FeatureMatrix
    grouping: Grouping
    design: "ScoreDesign"

    @property
    def shape(self) -> tuple[int, int]:
        """That of each result: groups by features."""
        return self.grouping.n_groups - (self.grouping.reference is not None), self.x.shape[1]


def _test(question: Question, plan: Plan) -> Columns:
    numbers, methods = (
        allocate((len(_core.FEATURE_COLUMNS), *question.shape)),
        np.empty(question.shape, np.int8),
    )
    _core.compare_groups(question, plan, numbers, methods)
    return {**dict(zip(_core.FEATURE_COLUMNS, numbers, strict=True)), "method": methods}


def _block_width(question: Question, plan: Plan) -> int:
    """How many features go into one task."""
    groups, features = question.shape
    values = question.x.values.size // max(1, features) + 1
    width = min(features // TASKS, MAX_VALUES_A_TASK // max(values, groups))
    if plan.method == "monte_carlo":
        width = min(width, MAX_DRAWS_A_TASK // (values * groups * plan.n_resamples))
    return max(1, width)


def run_features(question: Question, plan: Plan, executor: "Executor | None", report: Report) -> Columns:
    """Tables of groups by features. ``report`` gets the number of features done."""
    if executor is None or not question.shape[1]:
        return _test(question, plan._replace(progress=report))
    width = _block_width(question, plan)
    pieces = (
        Piece((_test, (question._replace(x=block), plan)), np.s_[:, start : start + width], block.shape[1])
        for start, block in column_blocks(question.x, width)
    )
    return gather(executor, pieces, question.shape, report)


def _count(question: Question, plan: Plan, z: Floats) -> Columns:
    counts = allocate(z.shape)
    _core.count_max_t(question, plan, z, counts)
    return {"counts": counts}


def run_max_t(
    question: Question, z: Floats, plan: Plan, executor: "Executor | None", report: Report
) -> Floats:
    """The adjusted p-values. ``report`` gets the number of resamples done, as a mean over the groups."""
    # Two groups that are each other's rest have the same two-sided statistics.
    is_mirrored = question.grouping.n_groups == len(z) == 2 and plan.tail == "distance"
    distinct = z[:1] if is_mirrored else z
    if executor is None:
        tested = max(1, int(np.count_nonzero(~np.isnan(distinct))))
        found = _count(
            question, plan._replace(progress=report and (lambda done: report(done // tested))), distinct
        )
    else:
        # A maximum needs every feature, so these tasks divide the resamples.
        shares = resample_shares(plan.n_resamples, math.prod(question.x.shape))
        plans = (plan._replace(share=(share, shares)) for share in range(shares))
        pieces = (
            Piece((_count, (question, own, distinct)), ..., plan.n_resamples // shares) for own in plans
        )
        found = gather(executor, pieces, distinct.shape, report, ["counts"])
    counts: Floats = found["counts"]
    _core.adjust_max_t(counts, distinct, plan.tail, plan.n_resamples, plan.workers)
    return np.repeat(counts, 2, axis=0) if is_mirrored else counts
