"""Empirical distributions, at the observations or at other points."""

from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

from .. import _core
from .._design import Observations
from .._inputs import (
    Sample,
    allocate,
    along,
    broadcast_slices,
    check_aligned,
    check_axis,
    comparable,
    options,
    read_points,
    restore_axis,
    wrap,
)
from .._running import per_observation
from .._types import Array, Axis, Container, Data, Labels, Number, Plain, RankNanPolicy, Scalar
from .rank import rank

Side: TypeAlias = Literal["greater", "less"]
# Not any sequence: text is one point, the label of a category.
_Points: TypeAlias = Array | list[Any] | tuple[Any, ...] | range


class _Options(TypedDict, total=False):
    weights: Data | None
    axis: Axis
    nan_policy: RankNanPolicy
    workers: int | None


class _EcdfOptions(_Options, total=False):
    mid: bool
    by: Labels | None


class _TailOptions(_Options, total=False):
    alternative: Side


@overload
def ecdf(x: Container | Plain, at: None = None, **options: Unpack[_EcdfOptions]) -> Container: ...
@overload
def ecdf(x: Data, at: Container | _Points, **options: Unpack[_EcdfOptions]) -> Container: ...
@overload
def ecdf(x: Data, at: Scalar, **options: Unpack[_EcdfOptions]) -> Number: ...
@per_observation
def ecdf(
    x: "Data",
    at: "Data | None" = None,
    *,
    weights: "Data | None" = None,
    mid: bool = False,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: RankNanPolicy = "omit",
    workers: int | None = None,
) -> Any:
    """The empirical distribution function, P(X <= t).

    Parameters
    ----------
    x : array_like
        The sample.
    at : scalar or array_like, optional
        The points t; by default the observations themselves. `x` (n, k) with `at` (r,), `x` (n,)
        with `at` (r, k), and (n, k) with (r, k) all give (r, k). A missing point gives NaN. In xarray
        the points may have a dimension of their own, or none: then each slice has one point.
    weights : float or array_like, optional
        One for each position of `x` along `axis`.
    mid : bool
        Take off half the weight that lies exactly at t.
    by : array_like or list of array_like, optional
        Group labels. `at` must then have one point for each row, which is placed in its group.
    axis, nan_policy, workers
        As for `rank`.

    Returns
    -------
    ndarray or float
        In the container of `x`, or of `at` if that is given. A float for one point and 1-D `x`.

    References
    ----------
    Parzen (2004), Statist. Sci. 19, 652-662, for the mid-distribution function.

    Examples
    --------
    >>> mr.ecdf([1, 2, 2, 3])
    array([0.25, 0.75, 0.75, 1.  ])
    >>> mr.ecdf([1, 2, 2, 3], at=2, mid=True)
    0.5
    """
    return _share_reached(x, at, False, weights, mid, by, axis, nan_policy, workers)


@overload
def empirical_pvalue(x: Container | Plain, at: None = None, **options: Unpack[_TailOptions]) -> Container: ...
@overload
def empirical_pvalue(x: Data, at: Container | _Points, **options: Unpack[_TailOptions]) -> Container: ...
@overload
def empirical_pvalue(x: Data, at: Scalar, **options: Unpack[_TailOptions]) -> Number: ...
@per_observation
def empirical_pvalue(
    x: "Data",
    at: "Data | None" = None,
    *,
    alternative: Side = "greater",
    weights: "Data | None" = None,
    axis: Axis = 0,
    nan_policy: RankNanPolicy = "omit",
    workers: int | None = None,
) -> Any:
    """The share of a sample that is at least as extreme as each point.

    Ties count in the tail, so this is not one minus `ecdf`. The tail is summed directly, and keeps
    its accuracy however small it is.

    Parameters
    ----------
    x : array_like
        The reference sample.
    at : scalar or array_like, optional
        The points t, as for `ecdf`.
    alternative : {"greater", "less"}
        P(X >= t) or P(X <= t).
    weights, axis, nan_policy, workers
        As for `ecdf`.

    Returns
    -------
    ndarray or float
        As for `ecdf`.

    References
    ----------
    Phipson and Smyth (2010), Stat. Appl. Genet. Mol. Biol. 9, article 39.

    Examples
    --------
    >>> mr.empirical_pvalue([1, 2, 2, 3])
    array([1.  , 0.75, 0.75, 0.25])
    """
    descending = options.choice("alternative", alternative, Side) == "greater"
    return _share_reached(x, at, descending, weights, False, None, axis, nan_policy, workers)


def _share_reached(
    x: Any,
    at: object,
    descending: bool,
    weights: "Data | None",
    mid: bool,
    by: Labels | None,
    axis: Axis,
    nan_policy: RankNanPolicy,
    workers: int | None,
) -> Any:
    if at is None:
        return rank(
            x,
            ties="max",
            descending=descending,
            weights=weights,
            mid=mid,
            normalize=True,
            by=by,
            axis=axis,
            nan_policy=nan_policy,
            workers=workers,
        )
    data = Observations(x, axis, by, weights)
    sample, points = comparable([data.sample, read_points("at", at, data.sample)])
    values, point_values = along("x", sample.values, data.axis), points.values
    # One sample serves all the points, and is sorted once.
    shares_sample = values.ndim == 1 and by is None
    if shares_sample or point_values.ndim == 0:
        point_values = along("at", point_values, None)
    else:
        point_values = _points_along_axis(points, data, at)
    values, point_values = broadcast_slices(["x", "at"], [values, point_values])
    if by is not None and point_values.shape != values.shape:
        raise ValueError(
            f"with by, at must have one point for each of the {values.shape[-1]} positions of x; "
            f"got {point_values.shape[-1]}"
        )
    shares = allocate(point_values.shape, "the result for at")
    _core.relative_rank(
        values,
        point_values,
        shares,
        descending,
        options.flag("mid", mid),
        data.weights,
        data.by,
        options.choice("nan_policy", nan_policy, RankNanPolicy),
        options.workers(workers),
    )
    if points.values.ndim == 0:
        return shares.item() if values.ndim == 1 else shares[..., 0]
    shares = shares.reshape(points.values.shape) if shares_sample else restore_axis(shares, data.axis)
    return wrap(at, shares) if shares.shape == points.values.shape else shares


def _points_along_axis(points: Sample, data: Observations, at: object) -> Any:
    ndim = data.sample.values.ndim
    if points.values.ndim not in (1, ndim) and data.values.ndim > 1:
        raise ValueError(f"at must have 1 dimension or {ndim}, as x has; got {points.values.ndim}")
    axis = check_axis(points, data.axis, max(ndim, points.values.ndim))
    if axis is not None:
        if data.by is not None:
            check_aligned(data.aligned | {"at": (at, axis if points.values.ndim > 1 else 0)})
        if ndim == points.values.ndim == 2 and points.values.shape[1 - axis] > 1 < len(data.values):
            check_aligned({"x": (data.source, 1 - axis), "at": (at, 1 - axis)})
    return along("at", points.values, axis)
