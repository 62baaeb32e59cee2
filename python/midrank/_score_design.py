"""The engine behind every two-sample test on a sum of scores."""

from typing import Literal, NamedTuple

import numpy as np

from ._inputs import LinedUp, RowLabels, independent, options, read, stratum_codes
from ._running import Outcomes, Plan, run_test
from ._types import Array, Executor, ScoreKind, TestTies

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


def with_strata(design: ScoreDesign, strata: object, x: object, y: object, samples: LinedUp) -> LinedUp:
    if strata is None:
        return samples
    if design.table is not None:
        raise ValueError("scores must be a name when strata are given: an array fits only one size")
    return samples._replace(labels=RowLabels("samples", strata=stratum_codes(strata, x, y, samples)))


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
    samples = independent({"x": x, "y": y}, axis, design.arithmetic)
    samples = with_strata(design, strata, x, y, samples)
    return run_test("score_test", samples, plan, (design,), progress, executor)
