"""The options of every test on sums of scores."""

from typing import Literal, NamedTuple

import numpy as np

from .._design import Given, Setup
from .._inputs import options, read
from .._types import Array, ScoreKind, TestTies

NamedScores = Literal[ScoreKind, "identity"]
SCORE_ROLES = ("strata", "counts", "by", "clusters", "covariates", "weights", "sampling_strata")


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

    def check_strata(self, is_stratified: bool) -> None:
        if is_stratified and self.table is not None:
            raise ValueError("scores must be a name when strata are given: an array fits only one size")
        if is_stratified and self.continuity:
            raise ValueError("continuity=True has no meaning with strata, whose scores move in unequal steps")


def score_setup(scores: object, given: Given, descending: bool = False, weighs_strata: bool = False) -> Setup:
    """Check the scores, and those of ``ties``, ``shift``, ``decimals`` and ``continuity`` that a test has."""
    continuity = "continuity" in given and options.flag("continuity", given["continuity"])
    ties = options.choice("ties", given["ties"], TestTies) if "ties" in given else "average"
    kind, table = None, None
    if not isinstance(scores, str):
        table = read("scores", scores).as_numbers("a sum of scores")
        if table.ndim != 1 or not np.isfinite(table).all():
            raise ValueError("scores must be a name, or a 1-D array of finite numbers with none missing")
    elif options.choice("scores", scores, NamedScores) != "identity":
        kind = scores
    adjustment = options.adjustment(given.get("shift", 0), given.get("decimals"))
    design = ScoreDesign(kind, table, ties, adjustment, descending, continuity, weighs_strata)
    check = (lambda samples: design.check_strata(samples.is_stratified)) if continuity or not kind else None
    return Setup((design,), design.arithmetic, check)
