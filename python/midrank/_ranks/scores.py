"""Scores: what each position of a sorted sample stands for."""

from typing import Literal, TypeAlias

from .. import _core
from .._design import Observations
from .._inputs import allocate, options
from .._running import per_observation
from .._types import Axis, Container, Floats, Labels, NanPolicy, Plain, Rng, ScoreKind

ScoreTies: TypeAlias = Literal["average", "min", "max", "ordinal", "random", "midrank"]


def score_table(n: int, kind: ScoreKind = "normal", *, workers: int | None = None) -> Floats:
    """The scores of the positions i = 1..n.

    Parameters
    ----------
    n : int
        The size of the sample.
    kind : str
        With Q the normal quantile function:

        - "rank": i.
        - "normal": the expected i-th standard normal order statistic, to a relative 1e-12.
        - "blom", "tukey", "van_der_waerden", "rankit": Q((i - 3/8)/(n + 1/4)),
          Q((i - 1/3)/(n + 1/3)), Q(i/(n + 1)) and Q((i - 1/2)/n), to 1e-14.
        - "savage": 1/n + 1/(n - 1) + ... + 1/(n - i + 1), to 4 units in the last place.
        - "median": 1 where i > (n + 1)/2, else 0.
        - "ansari_bradley": min(i, n + 1 - i).
        - "mood", "klotz": (i - (n + 1)/2)^2 and Q(i/(n + 1))^2, the latter to 1e-14.
        - "siegel_tukey", "siegel_tukey_alternating", "siegel_tukey_symmetric": for n = 8,
          1 4 5 8 7 6 3 2, then 1 3 5 7 8 6 4 2, then the mean of that and its mirror image.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    ndarray
        The n scores.

    References
    ----------
    Hájek, Šidák and Sen (1999), Theory of Rank Tests, 2nd edition.

    Examples
    --------
    >>> mr.score_table(4).round(4)
    array([-1.0294, -0.297 ,  0.297 ,  1.0294])
    >>> mr.score_table(8, "siegel_tukey")
    array([1., 4., 5., 8., 7., 6., 3., 2.])
    """
    options.choice("kind", kind, ScoreKind)
    size = options.count("n", n, _core.MAX_VALUES, "ask for a shorter table", low=0)
    table = allocate((size,), "the table of n scores")
    _core.score_table(table, kind, options.workers(workers))
    return table


@per_observation
def scores(
    x: Container | Plain,
    kind: ScoreKind = "normal",
    *,
    ties: ScoreTies = "average",
    descending: bool = False,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> Container:
    """Replace each value by the score of its position.

    Parameters
    ----------
    x : array_like
        Numbers, dates, durations or ordered categories.
    kind : str
        A kind of `score_table`.
    ties : {"average", "min", "max", "ordinal", "random", "midrank"}
        What equal values get: the mean of their positions' scores, that of the first or last
        position, distinct scores in order of appearance or at random, or the score formula at the
        mid-rank, which is the usual inverse normal transform. "normal", "savage" and the
        Siegel-Tukey kinds have no such formula.
    descending, by, axis, rng, workers
        As for `rank`.
    nan_policy : {"omit", "propagate", "raise"}
        As for `rank`.

    Returns
    -------
    ndarray
        float64 scores, in the container of `x`.

    References
    ----------
    Hájek, Šidák and Sen (1999), Theory of Rank Tests, 2nd edition.

    Examples
    --------
    >>> mr.scores([2, 0, 2, 2, 0], "savage")
    array([1.45 , 0.325, 1.45 , 1.45 , 0.325])
    >>> mr.scores([3.1, 0.2, 9.5], "blom", ties="midrank").round(3)
    array([ 0.   , -0.869,  0.869])
    """
    options.choice("kind", kind, ScoreKind)
    options.choice("ties", ties, ScoreTies)
    data = Observations(x, axis, by)
    values = allocate(data.values.shape)
    _core.scores(
        data.values,
        values,
        kind,
        ties,
        options.flag("descending", descending),
        data.by,
        options.choice("nan_policy", nan_policy, NanPolicy),
        options.seed(rng) if rng is not None or ties == "random" else 0,
        options.workers(workers),
    )
    result: Container = data.give_back(values)
    return result
