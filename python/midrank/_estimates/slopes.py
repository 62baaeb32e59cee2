"""Sen's slope, and Mann and Kendall's test of a series."""

from typing import Any, Literal, TypeAlias

import numpy as np

from .._design import Declaration, Given, LinedUp, Setup
from .._design.null import null_in_words
from .._errors import warn
from .._inputs import check_axis, options, read
from .._inputs.containers import _pandas, _xarray
from .._inputs.containers.elapsed import Elapsed, Per, elapsed
from .._inputs.labels.codes import by_appearance, read_labels
from .._inputs.labels.order import is_ordered_categories
from .._results.hypothesis import TestResult
from .._running import Outcomes, PreparedTest, method_names, per_slice, run_test
from .._running.call import shape_of
from .._two_variables.bivariate import check_length
from .._types import Alternative, Axis, Data, Executor, Labels, Method, NanPolicy, Progress, Rng, TwoSided
from .effects import EffectSize, _effect, copy_for_later

Serial: TypeAlias = Literal["ar1"]

_HYPOTHESES = {
    "two-sided": "y tends to rise or to fall with time",
    "greater": "y tends to rise with time",
    "less": "y tends to fall with time",
}
# By the core's codes. They are errors for a lone series, and give NaN among many.
_CONSTANT_X = 1
_FAULTS = {
    2: "time must not repeat within a season if serial correlation is allowed for; take the median at each "
    "time, tell the series apart with by or seasons, or pass serial=None",
    3: "y is too short to estimate its autocorrelation, which takes 7 values and one more for each further "
    "season; if the values are independent, pass serial=None",
}
# Past so many points an exact p-value takes far longer than the slope. It then gets the time of one of
# so many tests.
_FEW_POINTS, _MANY_TESTS = 300, 100
_AUTO = {"method": "auto", "tolerance": None, "n_resamples": None, "rng": None}


def _slope_setup(given: Given) -> Setup:
    is_series = "time" in given
    name = "mann_kendall_test" if is_series else "theil_sen"
    is_serial = given.get("serial") is not None and bool(options.choice("serial", given["serial"], Serial))

    def check(samples: LinedUp) -> None:
        check_length("y" if is_series else "x and y", samples.arrays[0].shape[-1], name)

    confidence = options.confidence(given["confidence"], given["alternative"])
    return Setup((confidence, is_series, is_serial), name, check)


@per_slice
@Declaration(kernel="slope_test", layout="variables", roles=("strata", "by"), setup=_slope_setup)
def theil_sen(
    x: "Data",
    y: "Data",
    *,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    per: Per | None = None,
    strata: Labels | None = None,
    by: Labels | None = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate the slope of y on x: the median of the slopes between all points with unequal x.

    The slopes are never all formed: time is O(n log n), and memory is linear. The median is right to a
    relative 1e-15, and short decimals are subtracted as on paper. The interval assumes independent errors;
    for a series in time, use `mann_kendall_test`, whose slope allows for serial correlation.

    Parameters
    ----------
    x, y : array_like
        At least 2 pairs of finite numbers; x may be dates or durations. They broadcast over the axes other
        than `axis`, so one x serves a whole grid of y. SciPy's ``theilslopes`` takes y first.
    confidence : float
        The least level of Sen's interval. Its limits are order statistics of the slopes, placed by the
        exact distribution of Kendall's statistic given the ties in x.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, and "less" an upper one.
    per : str or timedelta, optional
        Where x is dates or durations, the slope's unit of time: "second", "minute", "hour", "day", "week",
        "month", "year" (the default), "decade" or "century". A year is the mean one of the calendar.
    strata : array_like or list of array_like, optional
        Only the slopes within a stratum count, so each stratum may have a level of its own.
    by : array_like or list of array_like, optional
        One analysis for each label, in sorted or category order, along a new first axis.
    axis, nan_policy, workers
        As for `kendall_test`.

    Returns
    -------
    EffectSize
        Its `confidence` is the level attained; ties in y can only raise the coverage. Where the points
        are too few for any finite interval, the limits are infinite and the level is 1. `standard_error`
        comes from the width of the 95% interval, and `pvalue` is that of `kendall_test`. `intercept` is
        the median of ``y - estimate * x``, where dates count from 1970. All are NaN, with a
        `RuntimeWarning`, if x is constant.

    References
    ----------
    Theil (1950), Proc. Kon. Ned. Akad. Wetensch. 53, 386-392. Sen (1968), J. Amer. Statist. Assoc. 63,
    1379-1389. Matousek (1991), Inform. Process. Lett. 39, 183-187.

    Examples
    --------
    >>> line = mr.theil_sen([1, 2, 3, 4, 5, 6, 7, 8], [2.1, 3.9, 6.1, 8.1, 9.9, 40.0, 14.1, 16.3])
    >>> round(line.estimate, 3), line.low, line.high
    (2.034, 1.95, 2.2)
    """
    given, times = locals() | _AUTO, elapsed("x", x, per)
    test = PreparedTest(
        theil_sen, given | {"x": times.values, "progress": False, "executor": None}, methods=Method
    )
    plan = test.plan._replace(tests=_MANY_TESTS if test.samples.arrays[0].shape[-1] > _FEW_POINTS else 1)
    kernel, arguments, copy = test.kernel, test.setup.arguments, copy_for_later(test.samples)

    def run(samples: LinedUp, method: str | None = None) -> Outcomes:
        outcomes = run_test(kernel, samples, plan._replace(method=method), arguments, False, None)
        method_names(outcomes["method"])
        return outcomes

    # The kernel gives a p-value with each slope, and the limit law's takes no time.
    outcomes = run(test.samples, "asymptotic" if copy else None)
    effect = _slope(outcomes, times, "Theil-Sen slope of y on x", " within strata")
    return effect._deferring("pvalue", lambda: run(copy)["pvalue"]) if copy else effect


@Declaration(
    kernel="slope_test",
    layout="variables",
    roles=("strata", "by"),
    setup=_slope_setup,
    spellings={"x": "time", "strata": "seasons"},
)
def mann_kendall_test(
    y: "Data",
    time: "Data | str | None" = None,
    *,
    seasons: Labels | None = None,
    serial: Serial | None = "ar1",
    per: Per | None = None,
    confidence: float = 0.95,
    by: Labels | None = None,
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    two_sided: TwoSided = "distance",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> TestResult:
    """Test a series for a monotone trend, allowing for serial correlation, and estimate its slope.

    The statistic is Kendall's tau-b of y with time. Its variance is raised by the correlation of
    neighbouring ranks about their trend, which is taken to fall geometrically with time, and the p-value
    allows for that being estimated. No test can tell a trend from memory that lasts as long as the series:
    with a correlation of 0.8, this one rejects 11% of trendless series of 20 values, and 6% of 100.

    Parameters
    ----------
    y : array_like
        Finite numbers. In a grid, each series may lack values of its own.
    time : array_like or str, optional
        Numbers, dates or durations, in any order and with any gaps. By default it is 0, 1, 2 and so on, or
        in xarray the coordinate along `axis`, where it may also name a coordinate.
    seasons : array_like or list of array_like, optional
        Labels such as the month, or in xarray ``"time.month"``. Only like seasons are compared. Seasons that
        share a time, such as a year, follow their labels' order, or for text that of the rows.
    serial : {"ar1", None}
        "ar1" needs 7 values and one more for each further season, and no time twice in a season. Otherwise
        a lone series is an error, and one of many gives NaN. None is the classical test.
    per, confidence
        As for `theil_sen`.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `kendall_test`. With "ar1" it judges the statistic that would be as rare without correlation,
        so even "exact" rests on the estimate of that.
    axis : int or str
        The axis of time. In xarray the default is the dimension that has dates or is called "time", if any.
    by, alternative, two_sided, tolerance, n_resamples, progress, executor, nan_policy, rng, workers
        As for `kendall_test`.

    Returns
    -------
    TestResult
        Also with `slope`, which is Sen's as an `EffectSize`, and `autocorrelation`. `statistic` and the
        slope's estimate come from the series as it is; `z`, the p-value and the interval allow for the
        correlation. A constant series has a slope of 0, and a p-value of NaN with a `RuntimeWarning`.

    Notes
    -----
    At 5% it rejects 5% to 8% of trendless series with gaps, ties or mostly zeros. Memory that outlasts a
    geometric decay is taken for a trend. Of series of 100 values, it rejects 16% with a Hurst exponent of
    0.7, 26% of random walks, and 30% where noise hides a correlation of 0.9.

    References
    ----------
    Mann (1945), Econometrica 13, 245-259. Hirsch, Slack and Smith (1982), Water Resour. Res. 18, 107-121.
    Hamed and Rao (1998), J. Hydrol. 204, 182-196. Hamed (2009), J. Hydrol. 368, 143-155.

    Examples
    --------
    >>> level = [3.1, 3.0, 3.6, 3.3, 3.2, 3.9, 3.7, 4.2, 3.8, 4.0, 4.6, 4.3, 4.4, 5.0, 4.7]
    >>> result = mr.mann_kendall_test(level, range(2001, 2016))
    >>> round(result.statistic, 3), result.pvalue < 0.001, round(result.slope.estimate, 3)
    (0.79, True, 0.13)
    """
    given = locals().copy()
    if _xarray.owns(y):
        given |= _from_coordinates(y, time, seasons, axis)
    result: TestResult = _of_series(**given)
    return result


def _from_coordinates(y: Any, time: object, seasons: object, axis: object) -> dict[str, Any]:
    if time is None and axis is not None and y.ndim:
        place = options.integer("axis", _xarray.axis_of("y", y, axis), -y.ndim, y.ndim - 1)
        dated = [dim for dim in y.dims if dim == "time" or y[dim].dtype.kind == "M"]
        time = y[dated[0] if axis == 0 and dated else y.dims[place]]
    return {name: _xarray.labels_of(name, each, [y]) for name, each in [("time", time), ("seasons", seasons)]}


@per_slice
def _of_series(time: Any, y: Any, **given: Any) -> TestResult:
    times = elapsed("time", _positions(y, given["axis"]) if time is None else time, given["per"])
    test = PreparedTest(mann_kendall_test, given | {"time": times.values, "y": y})
    has_seasons, labels = test.samples.is_stratified, test.samples.labels
    if labels and has_seasons and given["serial"] and _has_no_order(given["seasons"]):
        codes = by_appearance(np.fmax(labels.strata, -1).astype(np.intp))  # type: ignore[arg-type]
        test.samples = test.samples._replace(labels=labels._replace(strata=codes))
    outcomes = test.run()
    if outcomes.is_scalar and outcomes["fault"] in _FAULTS:
        raise ValueError(_FAULTS[outcomes["fault"]])
    no_trend = "without a trend" + " within any season" * has_seasons
    return outcomes.result(
        f"{'Seasonal ' * has_seasons}Mann-Kendall test",
        _HYPOTHESES[given["alternative"]],
        within="like seasons",
        null=f"a series {no_trend}, whose memory fades geometrically"
        if given["serial"]
        else null_in_words(no_trend, units="values"),
        autocorrelation=outcomes["autocorrelation"] if given["serial"] else None,
        slope=_slope(outcomes, times, "Sen's slope", " within seasons"),
    )


def _positions(y: Any, axis: Any) -> Any:
    shape = shape_of("y", y)
    if axis is None:
        return np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if not -len(shape) <= options.integer("axis", axis) < len(shape):
        check_axis(read("y", y), axis)
    index = y.axes[axis] if _pandas.owns(y) and hasattr(y, "axes") else None
    if (
        index is not None
        and index.inferred_type.startswith(("date", "period"))
        and not index.is_monotonic_increasing
    ):
        raise ValueError("y has an index of dates that do not rise; sort it, or pass the index as time")
    return np.arange(shape[axis])


def _has_no_order(seasons: Any) -> bool:
    """Whether the labels are text that was sorted by its spelling."""
    if len(shape_of("at", seasons)) != 1 or is_ordered_categories(seasons):
        return False
    return any(isinstance(label, str) for label in read_labels("seasons", seasons)[1][:1])


def _slope(outcomes: Outcomes, times: Elapsed, measure: str, within: str) -> EffectSize:
    columns, samples = outcomes.columns, outcomes.samples
    if np.any(columns["fault"] == _CONSTANT_X):
        name = samples.samples[0].name
        warn(f"{name} is constant, so the slope is undefined and the result is NaN", RuntimeWarning)
    if times.start:
        columns = columns | {"intercept": columns["intercept"] - times.start * columns["estimate"]}
    measure += within * samples.is_stratified + (f", per {times.unit}" if times.unit else "")
    return _effect(columns, samples, 1, measure, outcomes.plan.alternative)
