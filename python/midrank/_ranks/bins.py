"""Bins of about equal size."""

from .. import _core
from .._design import Observations
from .._inputs import allocate, options
from .._running import per_observation
from .._types import Axis, Container, Labels, Plain, RankNanPolicy, SharedTies


@per_observation
def quantile_bins(
    x: Container | Plain,
    bins: int,
    *,
    ties: SharedTies = "average",
    descending: bool = False,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: RankNanPolicy = "omit",
    workers: int | None = None,
) -> Container:
    """Number each value's quantile bin, from 0 to ``bins - 1``: floor(rank * bins / (n + 1)).

    Equal values share a bin, so with many ties the bins differ in size, and some may be empty.

    Parameters
    ----------
    x : array_like
        Numbers, dates, durations or ordered categories.
    bins : int
        4 for quartiles, 10 for deciles.
    ties : {"average", "min", "max"}
        Which of their ranks decides the bin of equal values.
    descending : bool
        Put the largest values in bin 0.
    by, axis, nan_policy, workers
        As for `rank`.

    Returns
    -------
    ndarray
        Whole numbers as float64, which can hold a missing value, in the container of `x`.

    References
    ----------
    The ``GROUPS=`` option of ``PROC RANK``, in the Base SAS Procedures Guide.

    Examples
    --------
    >>> mr.quantile_bins([12, 3, 7, 7, None, 20, 1, 9, 15], 4)
    array([ 2.,  0.,  1.,  1., nan,  3.,  0.,  2.,  3.])
    """
    count = options.count("bins", bins, _core.MAX_VALUES, "use rank, which tells all values apart")
    data = Observations(x, axis, by)
    numbers = allocate(data.values.shape)
    _core.quantile_bins(
        data.values,
        numbers,
        count,
        options.choice("ties", ties, SharedTies),
        options.flag("descending", descending),
        data.by,
        options.choice("nan_policy", nan_policy, RankNanPolicy),
        options.workers(workers),
    )
    result: Container = data.give_back(numbers)
    return result
