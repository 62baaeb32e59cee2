"""Statistics of values dealt out to samples, for the reference runs, from their definitions."""

from typing import Any

import numba
import numpy as np
from scipy.stats import norm, rankdata

from .splitting import Model

jit = numba.njit(forceinline=True)


def scores(kind: str, values: Any) -> Any:
    """Tied values share the mean of their positions' scores."""
    if kind == "identity":
        return np.asarray(values, float)
    n = len(values)
    positions = np.arange(1, n + 1)
    untied = {
        "rank": positions,
        "van_der_waerden": norm.ppf(positions / (n + 1)),
        "savage": np.cumsum(1 / positions[::-1]) - 1,
        "median": positions > (n + 1) / 2,
    }[kind]
    runs = rankdata(values, "dense") - 1
    return (np.bincount(np.sort(runs), untied) / np.bincount(runs))[runs]


@jit
def _put_sums(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """``work`` has each sample's sum and sum of squares. Either items or places carry the values."""
    item_samples, place_samples, item_values, place_values, _, largest, _ = data
    sample, value = item_samples[item] + place_samples[place], item_values[item] * place_values[place]
    for own, change in ((sample, sign * value), (largest, -sign * value)):
        work[2 * own] += change
        work[2 * own + 1] += change * value


@jit
def _mean(data: Any, work: Any) -> Any:
    sizes, sign = data[4], data[6]
    return sign * (work[0] / sizes[0] - work[2] / sizes[1])


@jit
def _variances(sizes: Any, work: Any) -> Any:
    return (
        max(work[1] - work[0] ** 2 / sizes[0], 0.0) / (sizes[0] - 1),
        max(work[3] - work[2] ** 2 / sizes[1], 0.0) / (sizes[1] - 1),
    )


@jit
def _std(data: Any, work: Any) -> Any:
    x, y = _variances(data[4], work)
    return data[6] * (np.sqrt(x) - np.sqrt(y))


@jit
def _share_of_variance(data: Any, work: Any) -> Any:
    x, y = _variances(data[4], work)
    return data[6] * (x - y) / (x + y)


@jit
def _welch(data: Any, work: Any) -> Any:
    x, y = _variances(data[4], work)
    return _mean(data, work) / np.sqrt(x / data[4][0] + y / data[4][1] + 1e-300)


@jit
def _between(data: Any, work: Any) -> Any:
    """The sum of squares between the samples."""
    sizes, squares, total, n = data[4], 0.0, 0.0, 0
    for sample in range(len(sizes)):
        squares += work[2 * sample] ** 2 / sizes[sample]
        total, n = total + work[2 * sample], n + sizes[sample]
    return squares - total**2 / n


MOMENTS = {"mean": _mean, "std": _std, "welch": _welch, "function": _share_of_variance, "between": _between}


def anywhere(items: int, places: int) -> Any:
    return np.tile([0, places], (items, 1))


def of_moments(statistic: str, values: Any, labels: Any, sign: int = 1) -> tuple[Model, float]:
    """The model of ``sign`` times a statistic of the samples' sums and squares, and its observed value.

    Only the shorter list moves: the values off the mode, or the members of all but the largest sample.
    """
    distinct, counts = np.unique(values, return_counts=True)
    values = (values - (distinct[counts.argmax()] if counts.max() > 1 else np.median(values))) / values.std()
    n, sizes = len(values), np.bincount(labels)
    largest, empty = int(sizes.argmax()), np.zeros(2 * len(sizes))
    empty[2 * largest : 2 * largest + 2] = values.sum(), values @ values
    if counts.max() > sizes.max():
        items, kinds = np.flatnonzero(values), labels
        data = 0 * items, labels, values[items], np.ones(n)
    else:
        items, kinds = np.flatnonzero(labels != largest), rankdata(values, "dense")
        data = labels[items], 0 * labels, np.ones(len(items)), values
    design = (*data, sizes, largest, sign)
    model = Model(_put_sums, MOMENTS[statistic], design, empty, kinds, anywhere(len(items), n), 1e-9)
    return model, model.of(items)


@jit
def _put_mark(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    """``work`` marks the sorted values that x holds."""
    work[data[0][place]] += sign


@jit
def _weighted(data: Any, work: Any) -> Any:
    """A linear function of the order statistics of x and of y."""
    _, ordered, x_weights, y_weights = data
    total, taken = 0.0, 0
    for position in range(len(ordered)):
        is_x = work[position] > 0
        total += ordered[position] * (x_weights[taken] if is_x else y_weights[position - taken])
        taken += is_x
    return total


def _quartile_weights(size: int) -> Any:
    """A quantile is linear in sorted values, so steps from 0 to 1 show its weights."""
    lower, upper = -np.diff(np.quantile(np.tri(size, size + 1), [0.25, 0.75], axis=0))
    return upper - lower


def of_quartiles(x: Any, y: Any, sign: int) -> tuple[Model, float]:
    """The interquartile range of x less that of y."""
    values = np.r_[x, y]
    positions = np.argsort(np.argsort(values))
    weights = sign * _quartile_weights(len(x)), -sign * _quartile_weights(len(y))
    data, ranges = (positions, np.sort(values) / values.std(), *weights), anywhere(len(x), len(values))
    model = Model(_put_mark, _weighted, data, np.zeros(len(values)), positions, ranges, 1e-9)
    return model, model.of(range(len(x)))


@jit
def _put_score(data: Any, work: Any, item: int, place: int, sign: int) -> None:
    work[0] += sign * data[0][place]


@jit
def total(data: Any, work: Any) -> Any:
    return work[0]


def of_pairs(differences: Any, sign: int) -> tuple[Model, float]:
    """Their sum. Each pair is an item with two places of its own: its difference with either sign."""
    values = sign * np.outer(np.abs(differences), [-1, 1]).ravel() / np.abs(differences).mean()
    firsts, kinds = 2 * np.arange(len(differences)), rankdata(values, "dense")
    model = Model(_put_score, total, (values,), np.zeros(1), kinds, firsts[:, None] + [0, 2], 1e-9)
    return model, model.of(firsts + (differences > 0))


def of_strata(values: Any, labels: Any, strata: Any, sign: int) -> tuple[Model, float]:
    """Van Elteren's sum less its mean, for rising ``strata``."""
    parts = [rankdata(values[strata == stratum]) for stratum in np.unique(strata)]
    centred = sign * np.concatenate([ranks / (len(ranks) + 1) - 0.5 for ranks in parts])
    items = np.flatnonzero(labels == 0)
    ranges = np.stack([np.searchsorted(strata, strata[items], side) for side in ("left", "right")], 1)
    model = Model(_put_score, total, (centred,), np.zeros(1), rankdata(centred, "dense"), ranges, 1e-9)
    return model, model.of(items)
