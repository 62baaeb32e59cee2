"""The statistics of blocks, trends, spreads and censored times, from their definitions."""

from typing import Any

import numpy as np
from scipy.stats import norm, rankdata

from .partitions import anywhere, jit, scores, total
from .splitting import Model


@jit
def _put_product(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """The item's score times the place's goes to the place's sum."""
    item_scores, place_scores, sums = data
    work[sums[place]] += sign * item_scores[item] * place_scores[place]


@jit
def _squares(data: Any, work: Any) -> Any:
    return (work * work).sum()


def of_blocks(test: str, samples: list[Any], sign: int) -> tuple[Model, float]:
    """Each value is an item, which has the places of its block."""
    table = np.transpose(samples)
    (count, width), ranks = table.shape, rankdata(table, axis=1)
    weights = rankdata(np.ptp(table, axis=1))[:, None] / count if test == "quade" else 1
    items, treatments = np.arange(table.size), np.tile(np.arange(width), count)
    centred, ranges = (weights * (ranks - ranks.mean())).ravel(), (items - treatments)[:, None] + [0, width]
    if test == "page":
        model = Model(
            _put_product,
            total,
            (sign * centred, 1.0 * treatments, 0 * items),
            np.zeros(1),
            treatments,
            ranges,
            1e-9,
        )
    else:
        model = Model(
            _put_product,
            _squares,
            (centred, np.ones(table.size), treatments),
            np.zeros(width),
            treatments,
            ranges,
            1e-8,
        )
    return model, model.of(items)


def of_trend(kind: str, values: Any, labels: Any, sign: int) -> tuple[Model, float]:
    """The sum of score times centred dose. Only the values off the mode move."""
    own = scores(kind, values)
    distinct, counts = np.unique(own, return_counts=True)
    own = sign * (own - distinct[counts.argmax()]) / own.std()
    items = np.flatnonzero(own)
    data = own[items], labels - labels.mean(), 0 * labels
    model = Model(_put_product, total, data, np.zeros(1), labels, anywhere(len(items), len(values)), 1e-9)
    return model, model.of(items)


def logrank_scores(times: Any, events: Any) -> Any:
    _, runs, sizes = np.unique(times, return_inverse=True, return_counts=True)
    return events - np.cumsum(np.bincount(runs, events) / np.cumsum(sizes[::-1])[::-1])[runs]


def fligner_scores(samples: list[Any]) -> Any:
    ranks = rankdata(np.concatenate([np.abs(own - np.median(own)) for own in samples]))
    return norm.ppf((1 + ranks / (len(ranks) + 1)) / 2)


@jit
def _put_count(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """``work`` is the table of samples by tie runs, without its last row."""
    labels, runs, ties = data[:3]
    work[labels[item] * len(ties) + runs[place]] += sign


@jit
def _studentised(data: Any, work: Any) -> Any:
    _, _, ties, (n, m), sign = data
    x_below = y_below = x_sum = y_sum = x_squares = y_squares = 0.0
    for run in range(len(ties)):
        x, y = work[run], ties[run] - work[run]
        of_x, of_y = (y_below + y / 2) / m, (x_below + x / 2) / n
        x_sum, x_squares, y_sum, y_squares = (
            x_sum + x * of_x,
            x_squares + x * of_x**2,
            y_sum + y * of_y,
            y_squares + y * of_y**2,
        )
        x_below, y_below = x_below + x, y_below + y
    variance = (x_squares - x_sum**2 / n) / (n * (n - 1)) + (y_squares - y_sum**2 / m) / (m * (m - 1))
    return sign * (x_sum / n - 0.5) / np.sqrt(max(variance, 1e-14))


@jit
def _squared_distance(data: Any, work: Any) -> Any:
    _, _, ties, sizes, _ = data
    n, last, value, below = sizes.sum(), len(sizes) - 1, 0.0, 0.0
    counts = np.zeros(last)
    for run in range(len(ties)):
        middle, squares, others = below + ties[run] / 2, 0.0, 0.0
        for sample in range(last):
            own = work[sample * len(ties) + run]
            strayed = counts[sample] + own / 2 - sizes[sample] * middle / n
            squares, others, counts[sample] = (
                squares + strayed**2 / sizes[sample],
                others + strayed,
                counts[sample] + own,
            )
        value += ties[run] * (squares + others**2 / sizes[last]) / (middle * (n - middle) - n * ties[run] / 4)
        below += ties[run]
    return n * value


def of_cumulative_counts(test: str, values: Any, labels: Any, sign: int) -> tuple[Model, float]:
    """The members of all samples but the last are the items."""
    runs, items = rankdata(values, "dense").astype(int) - 1, np.flatnonzero(labels < labels.max())
    ties, statistic = np.bincount(runs), _studentised if test == "brunner_munzel" else _squared_distance
    data, empty = (labels[items], runs, ties, np.bincount(labels), sign), np.zeros(labels.max() * len(ties))
    model = Model(_put_count, statistic, data, empty, runs, anywhere(len(items), len(values)), 1e-8)
    return model, model.of(items)
