"""Spearman's, Kendall's and Hoeffding's statistics for the reference runs, from their definitions.

The items are the values of x, and the places those of y. Where most of x is one value, that is
left as the background which fills the places that no item holds.
"""

from typing import Any

import numba
import numpy as np
from scipy.stats import rankdata

from .splitting import Model

# Sums of small integers come out the same in any order.
jit = numba.njit(fastmath={"reassoc", "nsz"}, forceinline=True)


@jit
def first(data: Any, work: Any) -> Any:
    return work[0]


@jit
def _put_spearman(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    work[0] += sign * data[0][item] * data[1][place]


@jit
def _put_kendall(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """After the total, ``work`` has each item's y, or NaN while it is away."""
    weights, against_background, y, centred = data
    own, total, held, weights = y[place], 0.0, work[1:], weights[item]
    held[item] = np.nan
    for other in range(len(held)):
        total += (weights[other] if held[other] < own else 0.0) - (
            weights[other] if held[other] > own else 0.0
        )
    work[0] += sign * (total + against_background[item] * centred[place])
    held[item] = own if sign > 0 else np.nan


@jit
def _under(a: Any, b: Any) -> Any:
    return np.float32(1) if a < b else np.float32(0.5) if a == b else np.float32(0)


@jit
def _put_hoeffding(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """``work`` has three entries for each point: its y, its weight, and the weight jointly under it."""
    x, x_background, y, point_of_place, before = data
    size, own_x, own_y, total = len(x), x[item], y[place], np.float32(0)
    held, weights, joint, before = work[:size], work[size : 2 * size], work[2 * size :], before[item]
    held[item], weights[item] = own_y, sign > 0
    if point_of_place[place] >= 0:
        weights[point_of_place[place]] -= sign
    for point in range(size):
        moved = _under(own_x, x[point]) - _under(x_background, x[point])
        joint[point] += np.float32(sign) * moved * _under(own_y, held[point])
    if sign > 0:
        for point in range(len(before)):
            total += weights[point] * before[point] * _under(held[point], own_y)
        joint[item] = total + _under(x_background, own_x) * (own_y - np.float32(0.5))


@jit
def _hoeffding(data: Any, work: Any) -> Any:
    """16 times the numerator of D, as in Hollander and Wolfe's textbook."""
    x, n, size, total = data[0], float(len(data[2])), len(data[0]), 0.0
    weights, joint = work[size : 2 * size], work[2 * size :]
    for point in range(size):
        r, s, q = np.float64(x[point]), np.float64(work[point]), np.float64(joint[point]) - 0.25
        term = (r - 1) * (r - 2) * (s - 1) * (s - 2) - (n - 2) * q * (
            2 * (r - 2) * (s - 2) - (n - 3) * (q - 1)
        )
        total += weights[point] * term
    return 16 * total


def pairing(measure: str, x: Any, y: Any, sign: int = 1) -> tuple[Model, Any]:
    """The model of ``sign`` times a measure's numerator, and which entries of x are its items."""
    n, x, y = len(x), rankdata(sign * np.asarray(x)), rankdata(y)
    ranks, counts = np.unique(x, return_counts=True)
    has_background = 2 * counts.max() > n
    background = ranks[counts.argmax()] if has_background else 2.0 * n
    is_item = x != background
    x, (y_ranks, kinds, y_counts) = x[is_item], np.unique(y, return_inverse=True, return_counts=True)
    shared = kinds, np.tile([0, n], (len(x), 1))
    if measure == "spearman":
        data: Any = 2 * (x - background), 2 * y - n - 1
        return Model(_put_spearman, first, data, np.zeros(1), *shared, 0.25), is_item
    if measure == "kendall":
        side = np.sign(x - background)
        weights = np.sign(x[:, None] - x) - side[:, None] + side
        data = weights, side, y, 2 * y - n - 1
        return Model(_put_kendall, first, data, np.r_[0, x * np.nan], *shared, 0.25), is_item
    # The background has a point for each value of y.
    extra = len(y_ranks) * has_background
    points = np.r_[x, np.full(extra, background)].astype(np.float32)
    before = (np.sign(x[:, None] - x) - np.sign(x - background)[:, None]) / 2
    joint = (np.cumsum(y_counts) - y_counts / 2) / 2
    empty = np.concatenate([np.r_[0 * x, part[:extra]] for part in (y_ranks, y_counts, joint)])
    point_of_place = len(x) + kinds if has_background else np.full(n, -1)
    data = points, np.float32(background), y.astype(np.float32), point_of_place, before.astype(np.float32)
    slack = max(0.25, 1e-13 * n**5)
    return Model(_put_hoeffding, _hoeffding, data, empty.astype(np.float32), *shared, slack), is_item
