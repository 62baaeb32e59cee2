"""Quantiles and their differences, with intervals."""

from typing import Any

import numpy as np

from .. import _core
from .._design import Declaration, LinedUp, Samples, Setup, line_up, third_argument
from .._design.declaration import declaration_of
from .._design.named_variables import named_variables
from .._inputs import options, read
from .._printing import shown
from .._running import per_slice
from .._types import Alternative, Axis, Data, Floats, Labels, NanPolicy
from .effects import EffectSize, checked_options, effect_fields


@per_slice
@Declaration(
    kernel="quantiles", layout="variables", roles=("counts", "weights", "clusters", "sampling_strata", "by")
)
def quantile(
    x: "Data | str",
    q: "float | Data",
    *,
    weights: "Data | str | None" = None,
    counts: "Data | str | None" = None,
    clusters: "Labels | str | None" = None,
    sampling_strata: "Labels | str | None" = None,
    by: "Labels | str | None" = None,
    data: Any = None,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate a quantile, with an interval that assumes nothing of the distribution.

    It is the least value at which the share q of the rows, or of their weight, is reached. Where the share
    reached is within 1e-12 of q, it is the mean of that value and the next. Without weights that is NumPy's
    ``method="averaged_inverted_cdf"``.

    Parameters
    ----------
    x : array_like or column name
        Numbers.
    q : float or list of float
        From 0 to 1. A list gives the result a new first axis.
    weights, counts, clusters, sampling_strata, by : array_like or column name, optional
        As for `Samples`.
    data : frame or dict, optional
        Its columns may be named by the other arguments. It may be lazy, as for `Samples`.
    confidence : float
        The least level of the interval. Its limits are order statistics, placed by the binomial law. With
        weights or clusters the interval is Woodruff's, and approximate: the quantiles at the limits of the
        share that lies below the estimate.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, and "less" an upper one.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize
        A limit is infinite where it lies past the data. The binomial `confidence` is the level attained,
        which ties can only raise. `standard_error` is read off the width of the 95% interval.

    References
    ----------
    Thompson (1936), Ann. Math. Statist. 7, 122-128. Woodruff (1952), J. Amer. Statist. Assoc. 47, 635-646.

    Examples
    --------
    >>> waits = mr.quantile([1, 1, 2, 3, 3, 4, 6, 7, 9, 12, 15, 40], [0.5, 0.9])
    >>> waits.estimate, waits.low, waits.high
    (array([ 5., 15.]), array([2., 7.]), array([12., inf]))
    """
    given = locals()
    shares, checked = _shares(q), checked_options(given)
    samples = named_variables(declaration_of(quantile), given, ("x",), "a quantile")
    name = x if isinstance(x, str) else "x"
    return _quantiles(samples, shares, checked, 1, f"Quantile of {name}", alternative)


@per_slice
@Declaration(
    kernel="quantiles",
    roles=("counts", "weights", "clusters", "sampling_strata", "by"),
    setup=lambda given: Setup((), "a quantile"),
)
def quantile_difference(
    x: "Data | Samples",
    y: "Data | float | None" = None,
    q: "float | Data" = 0.5,
    *,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate a quantile of x less the same quantile of y.

    Unlike `hodges_lehmann` it assumes no shift, so it suits unequal spreads, tails such as the slowest
    5% of requests, and revenue that is mostly zeros. Short decimals are subtracted as on paper.

    Parameters
    ----------
    x, y : array_like
        Independent samples of numbers. Or one `Samples` in place of them, which `q` may follow. It may have
        counts, clusters, weights and sampling strata.
    q : float or list of float
        From 0 to 1, as for `quantile`. A list gives the result a new first axis.
    confidence : float
        The level of an approximate interval. It holds each difference of two quantiles whose shares are
        together within the normal limit of q, and so needs no density and bears ties.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, as a plan for non-inferiority needs, and "less" an upper one.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize
        A limit is infinite where a sample is too small to bound its own quantile. `pvalue` is the risk at
        which the interval first leaves out 0. `standard_error` is read off the width of the 95% interval.

    References
    ----------
    Su and Wei (1993), Biometrics 49, 603-607.

    Examples
    --------
    >>> old = np.arange(100.0)
    >>> gain = mr.quantile_difference(1.5 * old, old, 0.9)
    >>> gain.estimate, gain.low, gain.high
    (44.75, 33.5, 56.0)
    """
    y, q = third_argument(x, y, "q", q, 0.5)
    given, declaration = locals(), declaration_of(quantile_difference)
    shares, checked = _shares(q), checked_options(given)
    samples = line_up(declaration, given, declaration.setup(given))
    measure = f"Quantile of {samples.names.sample(0)} less that of {samples.names.sample(1)}"
    return _quantiles(samples, shares, checked, 2, measure, alternative)


def _shares(q: object) -> Floats:
    sample = read("q", q)
    shares = options.as_written(sample.as_numbers("a quantile"))
    if sample.is_boolean or shares.ndim > 1 or not shares.size:
        raise ValueError(f"q must be a number from 0 to 1, or a list of them; got {options.shown(q)}")
    if not (is_share := (shares >= 0) & (shares <= 1)).all():
        raise ValueError(
            f"q must lie from 0 to 1, as 0.9 for the 90th percentile; got {shown(shares[~is_share][0])}"
        )
    return shares


def _quantiles(
    samples: LinedUp, shares: Floats, checked: tuple[Any, ...], sizes: int, measure: str, alternative: str
) -> EffectSize:
    found = _core.quantiles(samples.for_core, shares.ravel().tolist(), *checked)
    if sizes == 1:
        del found["pvalue"]
    if shares.ndim:
        found = {name: np.reshape(each, (-1, len(shares))).T for name, each in found.items()}
    fields = effect_fields(found, samples, sizes, (*shares.shape, *samples.shape))
    q = shares if shares.ndim else float(shares)
    return EffectSize._of(**fields, measure=measure, alternative=alternative, q=q)
