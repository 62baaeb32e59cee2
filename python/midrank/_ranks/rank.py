"""Ranks under every tie rule."""

from typing import Literal, TypeAlias

from .. import _core
from .._design import Observations
from .._inputs import allocate, options
from .._running import per_observation
from .._types import Axis, Container, Data, Labels, Plain, RankNanPolicy, Rng

Ties: TypeAlias = Literal["average", "min", "max", "dense", "ordinal", "random", "weight"]
CountTies: TypeAlias = Literal["average", "min", "max", "dense"]


@per_observation
def rank(
    x: Container | Plain,
    *,
    ties: Ties = "average",
    descending: bool = False,
    weights: "Data | None" = None,
    counts: "Data | None" = None,
    mid: bool = False,
    normalize: bool = False,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: RankNanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> Container:
    """Rank values, from 1 for the smallest.

    Parameters
    ----------
    x : array_like
        Numbers, dates, durations or ordered categories.
    ties : {"average", "min", "max", "dense", "ordinal", "random", "weight"}
        What equal values get: their mid-rank (1 2.5 2.5 4), the lowest (1 2 2 4) or highest
        (1 3 3 4) of their ranks, ranks without gaps (1 2 2 3), or distinct ranks in order of
        appearance, at random, or lighter first with equal weights at random.
    descending : bool
        Give rank 1 to the largest value.
    weights : float or array_like, optional
        One for each position along `axis`: finite, not negative and not all zero. A rank is then
        a cumulative weight, as in Stata's ``mm_ranks``. Not with ``ties="dense"``.
    counts : int or array_like, optional
        Frequencies: the ranks that repeating each row would give. A value that occurs zero times
        gets NaN. For "average", "min", "max" and "dense".
    mid : bool
        Give the midpoint between each rank and the one before it.
    normalize : bool
        Divide by the total weight; for "dense", by the number of distinct values.
    by : array_like or list of array_like, optional
        One label for each position along `axis`. Each group is ranked by itself.
    axis : int or None
        The axis along which to rank. None flattens.
    nan_policy : {"omit", "propagate", "raise", "largest", "smallest"}
        Missing values stay missing, make their whole slice NaN, raise an error, or count as one
        tied value at either end.
    rng : int or numpy.random.Generator, optional
        Seeds random tie-breaking.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    ndarray
        float64 ranks, in the container of `x`.

    Notes
    -----
    With `weights`, let B be the weight of all smaller values, w the weights within a tie, and T their sum.
    "min" is B plus the smallest w, "max" is B + T, and "average" is B + T/2 + sum(w^2)/(2T), or B where T
    is 0. For these, `mid` goes halfway back to the previous value's rank, or to 0. Rules that break ties
    add the tie's weights up to and including the value's own, of which `mid` takes off half. With ties,
    only "max" makes ``rank(mid=True, normalize=True)`` equal ``ecdf(mid=True)``.

    Sums of weights are compensated, so they are right to the last digit or two. A missing weight drops its
    row under ``nan_policy="omit"``, is an error under "raise", and otherwise makes its slice NaN. "ordinal"
    keeps the order of appearance also with `descending`.

    References
    ----------
    Kendall (1945), Biometrika 33, 239-251, for mid-ranks.

    Examples
    --------
    >>> mr.rank([10, 20, 20, 30])
    array([1. , 2.5, 2.5, 4. ])
    >>> mr.rank([10, 20, 20, 30], ties="min", descending=True)
    array([4., 2., 2., 1.])
    >>> mr.rank([3, 1, 3, 2], by=["a", "b", "a", "b"])
    array([1.5, 1. , 1.5, 2. ])
    """
    options.choice("ties", ties, Ties)
    if counts is not None:
        if weights is not None:
            raise ValueError("give weights or counts, not both")
        options.choice("ties, with counts,", ties, CountTies)
    elif weights is not None and ties == "dense":
        raise ValueError("ties='dense' takes no weights; use counts, or another tie rule")
    are_counts = counts is not None
    data = Observations(x, axis, by, counts, "counts") if are_counts else Observations(x, axis, by, weights)
    ranks = allocate(data.values.shape)
    _core.rank(
        data.values,
        ranks,
        ties,
        options.flag("descending", descending),
        options.flag("mid", mid),
        options.flag("normalize", normalize),
        data.weights,
        are_counts,
        data.by,
        options.choice("nan_policy", nan_policy, RankNanPolicy),
        options.seed(rng) if rng is not None or ties in ("random", "weight") else 0,
        options.workers(workers),
    )
    result: Container = data.give_back(ranks)
    return result
