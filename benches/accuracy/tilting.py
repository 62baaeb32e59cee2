"""Tails by independent draws from one tilted law, whose weights are known: for pairs, and for two samples.

Without a tilt, as near the null, these are plain sign flips and plain permutations.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import rankdata

from . import kernels
from .designs import Design
from .models import Model, Table
from .tails import EMPTY, Tail, is_finished, of_weights


def _sample(batch: Callable[[], Any], size: int, cost: float, ln_other: float = -math.inf) -> Tail:
    """``batch`` makes ``size`` draws, each at ``cost``, and returns ln of the weights of those that hit."""
    batches = []
    while True:
        batches.append(batch())
        tail = of_weights(np.concatenate(batches), size * len(batches))
        if size * len(batches) >= 500 and is_finished(tail, cost * size * len(batches), ln_other):
            return tail


def flipped(design: Design, sign: int, rng: Any) -> Tail:
    """The chance that flips of the differences' signs make ``sign`` times the statistic as large."""
    differences, n = sign * design.values, len(design.values)
    if design.options.get("zeros") == "drop":
        differences = differences[differences != 0]
    if design.function != "permutation":
        sizes = rankdata(np.abs(differences)) if design.test == "signed_rank" else 1
        differences = np.sign(differences) * sizes
    sizes, counts = np.unique(np.abs(differences), return_counts=True)
    is_median = design.test.endswith("median")
    observed = np.median(differences) if is_median else differences.sum()
    # A median is as large where about half of all differences are.
    scores = 1.0 * (sizes >= observed) if is_median else sizes / sizes.max()
    aim = (n - counts @ scores) * (observed > 0) if is_median else observed / sizes.max()
    aim = min(aim, counts @ scores - scores[scores > 0].min() / 2)

    def excess(tilt: float) -> float:
        return (counts * scores) @ np.tanh(tilt * scores) - aim

    tilts = scores * (brentq(excess, 0, 1e12, maxiter=500) if aim > 0 else 0)
    ln_constant, chances = counts @ (np.logaddexp(tilts, -tilts) - math.log(2)), expit(2 * tilts)
    size = int(np.clip(1e6 // len(sizes), 20, 10_000))

    def batch() -> Any:
        shape = size, len(sizes)
        ups = (
            rng.binomial(counts, chances, shape)
            if counts[1:].max(initial=2) > 1
            else rng.random(shape) < chances
        )
        if counts[0] > 1 and ups.dtype == bool:
            ups = np.c_[rng.binomial(counts[0], chances[0], size), ups[:, 1:]]
        leads = 2.0 * ups - counts
        if is_median:
            below = np.cumsum(np.c_[(counts - ups)[:, ::-1], ups], axis=1)
            middles = [(below <= position).sum(1) for position in ((n - 1) // 2, n // 2)]
            reached = np.r_[-sizes[::-1], sizes][middles].mean(0)
        else:
            reached = leads @ sizes
        return (ln_constant - leads @ tilts)[reached >= observed - 1e-12 * sizes.max()]

    return _sample(batch, size, (1 + is_median) * len(sizes) / 4 + 2)


def _tilted_odds(model: Model, sign: int, aim: float) -> Any:
    """Each row's log odds of the first sample, along the guide's gradient, that bring it to ``aim``."""
    a, sizes, wanted = model.row_scores, model.row_sizes, model.column_sizes[0]
    rows, columns = np.repeat(np.arange(len(sizes)), 2), np.tile([0, 1], len(sizes))
    offset, tilt, scores = logit(wanted / sizes.sum()), 0.0, np.zeros(len(sizes))
    for _ in range(15):
        for _ in range(3):
            chances = expit(offset + tilt * scores)
            variances = sizes * chances * (1 - chances) + 1e-300
            offset += np.clip((wanted - sizes @ chances) / variances.sum(), -1, 1)
        sums = kernels.sums_of(model, rows, columns, np.c_[sizes * chances, sizes * (1 - chances)].ravel())
        level, gradient = kernels.guide(model, sums), np.zeros(a.shape[1])
        for term in range(a.shape[1]):
            nudge, size = np.zeros_like(sums), 1e-3 * a[:, term].std() or 1
            np.add.at(nudge[:, term], model.slots, size * model.column_scores[:, term] * [1, -1])
            gradient[term] = sign * (kernels.guide(model, sums + nudge) - level) / size
        turned = a @ gradient
        scores = (scores + turned) / 2 if tilt else turned
        scores = scores - variances @ scores / variances.sum()
        # Newton's step, held to a few standard deviations and to a factor of e in any row's odds.
        spread = math.sqrt(variances @ scores**2) + 1e-300
        step = np.clip((aim - sign * level) / spread, -2, 2) / spread
        tilt = max(0.0, tilt + min(step, max(tilt, 2 / (np.abs(scores).max() + 1e-300))))
    return np.clip(offset + tilt * scores, -25, 25)


def dealt(
    model: Model, table: Table, sign: int, target: float, ln_other: float, rng: Any, is_tilted: bool
) -> Tail:
    """The chance that ``sign`` times a statistic of two samples reaches ``target``."""
    rows, ones = table.rows, np.ones_like(table.rows)
    aim = target
    if model.statistic != kernels.GUIDE:
        observed = sign * kernels.statistic(model, rows, table.columns, ones)
        aim = sign * kernels.guide(model, kernels.sums_of(model, rows, table.columns, ones))
        aim = aim if observed >= target - model.slack else -aim
    ln_odds = _tilted_odds(model, sign, aim)[rows] if is_tilted else np.zeros(len(rows))
    # The most tilted go first, so that those which make up the sample's size at the end matter least.
    order = np.argsort(-np.abs(ln_odds - np.median(ln_odds)), kind="stable")
    later = (np.cumsum(expit(ln_odds[order])[::-1]) / np.arange(1, len(rows) + 1))[::-1]
    odds, size = np.exp(ln_odds[order] - logit(later)), max(100, 2_000_000 // len(rows))

    def batch() -> Any:
        ln_weights, reached = kernels.deal(model, rows, order, odds, size, rng)
        return ln_weights[sign * reached >= target - model.slack]

    if ln_other > -math.inf and not len(batch()):
        return EMPTY
    return _sample(batch, size, len(rows) / 6, ln_other)
