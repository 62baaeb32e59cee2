"""Two paired variables: joint ranks, their distribution function, and measures of association."""

from functools import cache
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from .. import _core
from .._design import Declaration, LinedUp, Setup, line_up, paired
from .._design.declaration import declaration_of
from .._errors import CONSTANT_VARIABLE, warn
from .._inputs import allocate, along, axis_of, check_axis, options, read, restore_axis, wrap, wrap_square
from .._running import per_observation, per_slice
from .._types import Axis, Container, Data, Floats, Labels, NanPolicy, Number, Plain

Measure: TypeAlias = Literal["spearman", "kendall", "hoeffding", "chatterjee"]


class BivariateRanks(NamedTuple, Generic[Container]):
    """The result of `bivariate_rank`.

    Attributes
    ----------
    x, y : ndarray
        The mid-ranks of each variable.
    joint : ndarray
        The joint ranks.

    Examples
    --------
    >>> mr.bivariate_rank([1, 2, 3], [1, 3, 2]).joint
    array([1., 2., 2.])
    """

    x: Container
    y: Container
    joint: Container


# Pickles must name it where users find it.
BivariateRanks.__module__ = "midrank"


@per_observation
def bivariate_rank(
    x: Container | Plain,
    y: "Data",
    *,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> BivariateRanks[Container]:
    """Rank points in x, in y, and in both at once, as SAS's ``BRANKS`` does.

    A point's joint rank is 1 plus the number of other points below it in both variables. A point
    that ties with it in one variable and is below in the other counts 1/2; an equal point, 1/4.

    Parameters
    ----------
    x, y : array_like
        Paired observations. They broadcast over the axes other than `axis`.
    axis : int or None
        The axis that holds the observations. None flattens.
    nan_policy : {"omit", "propagate", "raise"}
        A pair with a missing value is left out and gets no ranks, makes its slice NaN, or raises
        an error.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    BivariateRanks
        The named tuple ``(x, y, joint)`` of float64 ranks, in the containers that came in.

    References
    ----------
    Hoeffding (1948), Ann. Math. Statist. 19, 546-557.

    Examples
    --------
    >>> ranks = mr.bivariate_rank([1, 2, 2, 3], [5, 7, 7, 6])
    >>> ranks.x, ranks.y
    (array([1. , 2.5, 2.5, 4. ]), array([1. , 3.5, 3.5, 2. ]))
    >>> ranks.joint
    array([1.  , 2.25, 2.25, 2.  ])
    """
    samples = paired({"x": x, "y": y}, axis)
    x_ranks, y_ranks, joint = ranks = [allocate(samples.arrays[0].shape) for _ in range(3)]
    _core.bivariate_rank(samples.arrays, ranks, *_settings(nan_policy, workers))
    return BivariateRanks(
        _give_back(x_ranks, samples, [(x, 0)]),
        _give_back(y_ranks, samples, [(y, 1)]),
        _give_back(joint, samples, [(x, 0), (y, 1)]),
    )


@per_observation
def bivariate_ecdf(
    x: Container | Plain,
    y: "Data",
    *,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> Container:
    """The share of the points that are at or below each point in both variables.

    Parameters
    ----------
    x, y, axis, nan_policy, workers
        As for `bivariate_rank`.

    Returns
    -------
    ndarray
        One float64 for each pair, in the container of `x`, or else of `y`.

    References
    ----------
    Nelsen (2006), An Introduction to Copulas, 2nd edition, on empirical copulas.

    Examples
    --------
    >>> mr.bivariate_ecdf([1, 2, 2, 3], [5, 7, 7, 6])
    array([0.25, 0.75, 0.75, 0.5 ])
    """
    samples = paired({"x": x, "y": y}, axis)
    shares = allocate(samples.arrays[0].shape)
    _core.bivariate_ecdf(samples.arrays, shares, *_settings(nan_policy, workers))
    result: Container = _give_back(shares, samples, [(x, 0), (y, 1)])
    return result


class _AssociationOptions(TypedDict, total=False):
    measure: Measure
    by: Labels | None
    counts: Data | None
    axis: Axis
    nan_policy: NanPolicy
    workers: int | None


@overload
def association(
    x: Container | Plain, y: None = None, **options: Unpack[_AssociationOptions]
) -> Container: ...
@overload
def association(x: Data, y: Data, **options: Unpack[_AssociationOptions]) -> Number: ...
@Declaration(layout="variables", roles=("counts", "by"))
def association(
    x: "Data",
    y: "Data | None" = None,
    *,
    measure: Measure = "spearman",
    by: Labels | None = None,
    counts: "Data | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> Any:
    """A rank measure of association, for two variables or for all pairs of columns.

    Parameters
    ----------
    x, y : array_like
        Paired observations, which broadcast over the axes other than `axis`. Without `y`, `x` is
        2-D and each of its slices along `axis` is a variable: by default, each column.
    measure : {"spearman", "kendall", "hoeffding", "chatterjee"}
        Spearman's rho; Kendall's tau-b; 30 times Hoeffding's D, which needs 5 pairs; or Chatterjee's xi,
        which says how nearly y is a function of x.
    by : array_like or list of array_like, optional
        One analysis for each label, in sorted or category order, along a new first axis.
    counts : array_like, optional
        How many times each pair occurs, as for `Samples`.
    axis : int or None
        The axis that holds the observations. None flattens `x` and `y`.
    nan_policy : {"omit", "propagate", "raise"}
        Missing values are dropped pair by pair, make their variable's results NaN, or raise an error.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    float or ndarray
        A float for two vectors, and one for each slice of arrays. Without `y` a matrix, labelled if
        `x` is a frame. It is symmetric but for xi, whose rows are x and whose columns are y. NaN where
        too few complete pairs are left, and with a `RuntimeWarning` where a variable is constant.

    See Also
    --------
    spearman_test, kendall_test, hoeffding_test, chatterjee_test : The same measures, with p-values.
    association_table : The matrix with intervals and p-values.

    References
    ----------
    Spearman (1904), Amer. J. Psychol. 15, 72-101. Kendall (1945), Biometrika 33, 239-251. Hoeffding
    (1948), Ann. Math. Statist. 19, 546-557.

    Examples
    --------
    >>> mr.association([1, 2, 3, 4, 5], [1, 3, 2, 5, 4])
    0.8
    >>> mr.association([[1, 1], [2, 3], [3, 2], [4, 5], [5, 4]], measure="kendall")
    array([[1. , 0.6],
           [0.6, 1. ]])
    """
    options.choice("measure", measure, Measure)
    settings = _settings(nan_policy, workers)
    if y is not None:
        return _association(x, y, measure, by, counts, axis, *settings)
    if by is not None or counts is not None:
        raise TypeError("by and counts need y; for several variables, pass them as the columns of x or y")
    return _matrix(x, measure, axis, settings)


@per_slice
def _association(
    x: object,
    y: object,
    measure: str,
    by: object,
    counts: object,
    axis: object,
    nan_policy: str,
    workers: int | None,
) -> Any:
    samples = line_up(declaration_of(association), locals(), measuring(measure))
    values, met_constant = _core.association(samples.for_core, for_core(measure), nan_policy, workers)
    if met_constant:
        warn(*CONSTANT_VARIABLE)
    return values.reshape(samples.shape) if samples.shape else float(values[0])


@cache
def measuring(measure: str, arithmetic: str | None = None, variant: str = "") -> Setup:
    """For a kernel that takes the measure's name. It refuses variables that are too short."""

    def check(samples: LinedUp) -> None:
        counts = samples.labels.counts if samples.labels else None
        # A pair whose count is missing is there, as one with a missing value is.
        length = samples.arrays[0].shape[-1] if counts is None else int(np.nan_to_num(counts, nan=1).sum())
        check_length("x and y", length, measure)

    return Setup((f"{measure}_{variant}" if variant else measure,), arithmetic, check)


def for_core(measure: str) -> str | None:
    """The core's measures are the symmetric ones, and None stands for Chatterjee's."""
    return None if measure == "chatterjee" else measure


def check_length(name: str, length: int, measure: str) -> None:
    fewest = 5 if measure == "hoeffding" else 2
    if length < fewest:
        raise ValueError(
            f"{name} must have at least {fewest} pairs of observations for {measure!r}; got {length}"
        )


def _matrix(x: object, measure: str, axis: object, settings: tuple[str, int | None]) -> Any:
    sample = read("x", x)
    if sample.values.ndim != 2:
        raise ValueError(
            f"without y, x must be 2-D with a variable in each column; got shape {sample.values.shape}"
        )
    checked_axis = check_axis(sample, axis_of("x", x, axis))
    if checked_axis is None:
        raise ValueError("without y, axis must be 0 or 1; got None")
    variables = along("x", sample.values, checked_axis)
    count, length = variables.shape
    check_length("x", length, measure)
    values, met_constant = _core.association_matrix(variables, for_core(measure), *settings)
    if met_constant:
        warn(*CONSTANT_VARIABLE)
    return wrap_square(x, values.reshape(count, count), 1 - checked_axis)


def _settings(nan_policy: object, workers: object) -> tuple[str, int | None]:
    return options.choice("nan_policy", nan_policy, NanPolicy), options.workers(workers)


def _give_back(values: Floats, samples: LinedUp, sources: list[tuple[object, int]]) -> Any:
    """In the first container that has the result's shape. Each comes with its place among the samples."""
    values = restore_axis(values, samples.axis)
    fitting = (
        wrap(data, values) for data, place in sources if samples.samples[place].values.shape == values.shape
    )
    return next((wrapped for wrapped in fitting if wrapped is not values), values)
