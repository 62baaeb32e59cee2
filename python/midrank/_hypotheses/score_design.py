"""The engine behind every two-sample test on a sum of scores."""

from typing import Literal, NamedTuple

import numpy as np

from .._design import LinedUp, RowLabels, Samples, stratum_codes, two_samples
from .._inputs import options, read
from .._running import Outcomes, Plan, run_test
from .._types import Array, Executor, ScoreKind, TestTies

NamedScores = Literal[ScoreKind, "identity"]


class ScoreDesign(NamedTuple):
    """Which scores to sum. With neither ``kind`` nor ``table`` they are the values themselves."""

    kind: str | None
    table: Array | None
    """The user's score for each pooled position."""
    ties: str
    adjustment: tuple[float, int | None]
    """``shift`` and ``decimals``."""
    descending: bool = False
    continuity: bool = False
    weighs_strata: bool = False
    """Divide each score by its stratum's size plus one."""

    @property
    def arithmetic(self) -> str | None:
        """What needs the values and not just their order, if anything."""
        is_identity = self.kind is None and self.table is None
        return "scores='identity'" if is_identity else options.arithmetic_reason(self.adjustment)


def score_design(
    scores: object,
    ties: object,
    shift: object,
    decimals: object,
    descending: bool = False,
    continuity: bool = False,
    weighs_strata: bool = False,
) -> ScoreDesign:
    """Check the options that choose the scores."""
    ties = options.choice("ties", ties, TestTies)
    kind, table = None, None
    if not isinstance(scores, str):
        table = read("scores", scores).as_numbers("a sum of scores")
        if table.ndim != 1 or not np.isfinite(table).all():
            raise ValueError("scores must be a name, or a 1-D array of finite numbers with none missing")
    elif options.choice("scores", scores, NamedScores) != "identity":
        kind = scores
    adjustment = options.adjustment(shift, decimals)
    return ScoreDesign(kind, table, ties, adjustment, descending, continuity, weighs_strata)


def check_strata(design: ScoreDesign, samples: LinedUp) -> LinedUp:
    if samples.is_stratified and design.table is not None:
        raise ValueError("scores must be a name when strata are given: an array fits only one size")
    if samples.is_stratified and design.continuity:
        raise ValueError("continuity=True has no meaning with strata, whose scores move in unequal steps")
    return samples


def scored_samples(
    x: object, y: object, design: ScoreDesign, strata: object, axis: object, nan_policy: str
) -> LinedUp:
    if strata is not None and isinstance(x, Samples):
        raise TypeError("strata must be given to Samples itself, and not beside it")
    samples = two_samples(x, y, axis, nan_policy, design.arithmetic)
    if strata is not None:
        samples = samples._replace(labels=RowLabels("samples", strata=stratum_codes(strata, x, y, samples)))
    return samples if samples.labels is None else check_strata(design, samples)


def run_score_test(
    x: object,
    y: object,
    design: ScoreDesign,
    strata: object,
    axis: object,
    plan: Plan,
    progress: object,
    executor: "Executor | None",
) -> Outcomes:
    samples = scored_samples(x, y, design, strata, axis, plan.nan_policy)
    return run_test("score_test", samples, plan, (design,), progress, executor)
