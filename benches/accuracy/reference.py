"""A design's p-value from reference runs, which share no code with midrank."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import kernels
from .designs import DEEPEST, MAXIMA, TESTS, Design, exchanges
from .models import Law, law_of
from .second_series import laws_of
from .tails import ROUGHEST, Tail
from .tempering import Walker
from .tilting import dealt, flipped

# Tied quantiles move in leaps, as do those of small strata, and a tilt may miss some. So their tails count
# only where plain draws reach.
PLAIN_DEPTH = math.log(1e-3)


def reference(design: Design, way: str | None = None, seed: int = 0) -> tuple[Tail, str]:
    """The p-value, and the way to it: "flips", "dealing" or "tempering". By default that is the cheapest."""
    rng = np.random.default_rng([design.seed, 2, seed])
    found = [_of_one_law(plain, law, way, rng) for plain, law in laws_of(design)]
    (high, way), *others = sorted(found, reverse=True)
    # The p-value is the largest, which one that is uncertain may truly be.
    doubts = [low.error - min(high.log_pvalue - low.log_pvalue, 1e3) / 2 for low, _ in others]
    return Tail(high.log_pvalue, max([high.error, *doubts])), way


def _of_one_law(design: Design, law: Law | None, way: str | None, rng: Any) -> tuple[Tail, str]:
    if design.layout == "pairs":
        lean = np.median(design.values) if design.test.endswith("median") else np.sign(design.values).sum()
        # The law is symmetric, so both rules for two sides agree.
        return _pvalue(design, "double", lean, lambda sign, *_: flipped(design, sign, rng)), "flips"
    way, law = ("tempering", law) if law else (way, law_of(design))
    model, table, observed = law.model, law.table, law.observed()
    movers, cells = exchanges(*table)
    if not movers.any():
        return Tail(0.0, 0.0), "constant"
    if way is None:
        is_two_sample = TESTS[design.test].most_groups == 2 and design.layout == "groups"
        stirring = min(movers.sum() + (model.statistic != kernels.GUIDE) * len(table.rows) / 8, 4 * cells)
        is_large = stirring > 600 and len(table.rows) < 40 * stirring
        way = "dealing" if is_two_sample and is_large and not design.strata.any() else "tempering"
    walker = Walker(law, rng) if way == "tempering" else None
    is_tied = model.row_sizes.max() > max(1, 0.5 * len(table.rows) / math.sqrt(model.column_sizes.min()))
    has_leaps = model.statistic in (kernels.MEDIAN, kernels.IQR) and (is_tied or design.strata.any())

    def tail(sign: int, is_mirrored: bool, ln_other: float) -> Tail:
        target = abs(observed) if is_mirrored else sign * observed
        if walker is None:
            return dealt(model, table, sign, target, ln_other, rng, is_tilted=not has_leaps)
        return walker.tail(sign, target, ln_other, max(ln_other - 8, DEEPEST - 10))

    rule = design.options.get("two_sided", "distance")
    found = _pvalue(design, rule, observed, tail)
    if (
        rule == "distance"
        and abs(observed) <= model.slack
        and design.options.get("alternative") == "two-sided"
    ):
        # All is as extreme, and only a half of what ties with the data is taken off.
        found = Tail(0.0, math.inf if law.is_mid else 0.0)
    if has_leaps and found.log_pvalue < PLAIN_DEPTH:
        found = Tail(found.log_pvalue, math.inf)
    return found, way


def _pvalue(design: Design, rule: str, lean: float, tail: Callable[[int, bool, float], Tail]) -> Tail:
    """``tail`` takes a sign, whether to mirror the observed value, and ln of the tail that it adds to."""
    alternative, side = design.options.get("alternative", "greater"), 1 if lean >= 0 else -1
    if design.test in MAXIMA:
        alternative = "greater"
    if alternative != "two-sided":
        return tail(1 if alternative == "greater" else -1, False, -math.inf)
    near = tail(side, False, -math.inf)
    if rule == "double":
        if near.log_pvalue > math.log(0.35):
            near = min(near, tail(-side, False, -math.inf))
        return Tail(min(0.0, near.log_pvalue + math.log(2)), near.error)
    if near.log_pvalue == -math.inf:
        return near
    far = tail(-side, True, near.log_pvalue)
    whole = float(np.logaddexp(near.log_pvalue, far.log_pvalue))
    parts = (near.log_pvalue, near.error), (far.log_pvalue, min(far.error, ROUGHEST))
    return Tail(min(0.0, whole), math.hypot(*(math.exp(ln - whole) * error for ln, error in parts)))
