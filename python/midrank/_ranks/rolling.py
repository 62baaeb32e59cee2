"""Ranks within a moving window."""

from .. import _core
from .._design import Observations
from .._inputs import allocate, options
from .._running import per_observation
from .._types import Axis, Container, Labels, Plain, RankNanPolicy, SharedTies


@per_observation
def rolling_rank(
    x: Container | Plain,
    window: int | None,
    *,
    ties: SharedTies = "average",
    min_periods: int | None = None,
    descending: bool = False,
    normalize: bool = False,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: RankNanPolicy = "omit",
    workers: int | None = None,
) -> Container:
    """Rank each value among the last `window` positions, its own included.

    The rules are those of pandas' ``rolling(window).rank()``. The time for each value grows at most
    with the logarithm of the window. One long series uses all cores, each with memory for a few windows.

    Parameters
    ----------
    x : array_like
        Numbers, dates, durations or ordered categories, in the order of time.
    window : int or None
        How many positions, those with missing values included. None is all so far.
    ties : {"average", "min", "max"}
        What a value gets that equals others in its window.
    min_periods : int, optional
        The result is missing where the window has fewer values. By default `window`, or 1 if that is None.
    descending : bool
        Give rank 1 to the largest value.
    normalize : bool
        Divide by the number of values in the window.
    by : array_like or list of array_like, optional
        One label for each position along `axis`. Each group is a series of its own, so a window holds
        the group's last rows.
    axis, nan_policy, workers
        As for `rank`. A missing value has no rank, and "propagate" makes its whole series NaN.

    Returns
    -------
    ndarray
        float64 ranks, in the container of `x`.

    References
    ----------
    Fenwick (1994), Softw. Pract. Exper. 24, 327-336, for the tree of counts that holds a long window.

    Examples
    --------
    >>> mr.rolling_rank([1, 4, 3, 3, 5], 3)
    array([nan, nan, 2. , 1.5, 3. ])
    >>> mr.rolling_rank([1, 4, 3, 3, 5], None, normalize=True).round(3)
    array([1.   , 1.   , 0.667, 0.625, 1.   ])
    """
    length = None if window is None else options.integer("window", window, 1)
    least = length or 1 if min_periods is None else options.integer("min_periods", min_periods, 0)
    if length is not None and least > length:
        raise ValueError(
            f"min_periods must be at most the window, {options.shown(length)}; got {options.shown(least)}"
        )
    data = Observations(x, axis, by)
    ranks = allocate(data.values.shape)
    past_the_end = data.values.shape[-1] + 1
    _core.rolling_rank(
        data.values,
        ranks,
        min(length or past_the_end, past_the_end),
        min(least, past_the_end),
        options.choice("ties", ties, SharedTies),
        options.flag("descending", descending),
        options.flag("normalize", normalize),
        data.by,
        options.choice("nan_policy", nan_policy, RankNanPolicy),
        options.workers(workers),
    )
    result: Container = data.give_back(ranks)
    return result
