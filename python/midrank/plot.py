"""Pictures of samples and results. They need Matplotlib, which is the extra ``plot``.

Each function draws on ``ax``, or else on a new figure, and returns the axes.
"""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ._design import Declaration, Samples, paired
from ._design.survival import kaplan_meier
from ._drawing import Coordinates, bars, coordinates, corners, extreme_values, steps, tail_of, visible_points
from ._drawing.differences import critical_distance
from ._hypotheses.pairwise_comparison import PairwiseComparison
from ._inputs import column_names, comparable, fetched, options, read
from ._inputs.containers import _xarray
from ._inputs.values.sample import NUMBER
from ._inputs.values.times import DURATIONS
from ._planning.null_distribution import NullDistribution
from ._planning.power import PowerResult
from ._results.hypothesis import TestResult
from ._two_variables import bivariate
from ._types import Array, Data, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # for `typing.get_type_hints`

__all__ = ["bivariate_rank", "critical_difference", "ecdf", "null_distribution", "pairwise", "power"]

# The corners and the name of each curve, their scale, and what it measures.
_Curves: TypeAlias = tuple[list[tuple[Array, Floats]], list[str], Coordinates, str]
_Tail: TypeAlias = Literal["upper", "lower", "both"]

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_GREY = "#BBBBBB"
# Dollars around mathematics hug it, and no digit follows them. Those of "$0-$10" are money.
_MATHEMATICS = re.compile(r"\$\S([^$]*\S)?\$(?!\d)")
# The curves named here, and whether Matplotlib may read each name as mathematics.
_NAMED_CURVES: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()


def ecdf(*samples: "Data | Samples", labels: Sequence[str] | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the empirical distribution function of each sample, as steps.

    Parameters
    ----------
    *samples : array_like
        Values of one kind. Each column of a 2-D sample gets a curve. Missing values are left out.
        Or one `Samples` without strata: each group gets a curve, for each label of its ``by``. Rows count
        by any sampling weights. With ``events`` or ``entry`` the curves are Kaplan-Meier's, and fall from 1.
    labels : sequence of str, optional
        A name for each curve; by default those of the series or columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Notes
    -----
    Dates, durations and ordered categories keep their scale. Dates with a time zone are shown in that of
    the first sample, and cftime dates as years. Only `labels` may hold Matplotlib's mathematics. Infinite
    values count but are not drawn. Of more than 10,000 steps, enough are drawn to keep the curve within
    0.0001 of its true height.

    Examples
    --------
    >>> ax = mr.plot.ecdf([1, 2, 2, 3], [2, 4, 5], labels=["control", "treated"])
    >>> ax.lines[0].get_ydata()
    array([0.  , 0.25, 0.75, 1.  ])
    """
    if not samples:
        raise TypeError("ecdf needs at least one sample")
    falls = False
    if isinstance(samples[0], Samples) and len(samples) == 1:
        (curves, names, scale, quantity), falls = _curves_of_groups(samples[0]), samples[0]._rows.is_censored
    else:
        curves, names, scale, quantity = _curves_of_samples(samples)
    if labels is not None and (isinstance(labels, str) or len(labels) != len(curves)):
        raise ValueError(
            f"labels must be {len(curves)} names, one for each curve; got {options.shown(labels)}"
        )
    ax = _axes(ax)
    for (points, heights), name in zip(curves, names if labels is None else labels, strict=True):
        (curve,) = ax.step(points, heights, where="post", **_next_style(ax))
        _name_curve(curve, name, is_from_data=labels is None)
    _label(ax.xaxis, scale, quantity)
    ax.set(ylabel="share without the event" if falls else "share at or below", ylim=(-0.03, 1.03))
    if len(ax.lines) > 1 or labels is not None:
        _legend(ax, "upper right" if falls else "lower right")
    return ax


def _curves_of_samples(samples: Sequence[object]) -> _Curves:
    curves, names, samples = [], [], fetched(*samples)
    checked = comparable([read(f"samples[{index}]", data) for index, data in enumerate(samples)])
    for index, (data, sample) in enumerate(zip(samples, checked, strict=True)):
        scale = coordinates(sample)
        if scale.values.ndim not in (1, 2) or np.isnan(scale.values).all():
            raise ValueError(f"{sample.name} must be a 1-D or 2-D array with a value that is not missing")
        columns = scale.values.reshape(len(scale.values), -1).T
        curves += [steps(column) for column in columns]
        names += _curve_names(data, f"sample {index + 1}", len(columns))
    # Of several zones, the first sample's is shown.
    scale = scale._replace(zone=getattr(checked[0].kind, "zone", None))
    return curves, names, scale, "value" if len(curves) > 1 else _name(samples[0], "value")


# Clusters and sampling strata bear only on the uncertainty, which is not drawn.
_ECDF = Declaration(
    name="plot.ecdf",
    layout="several",
    roles=("counts", "events", "entry", "by", "weights", "clusters", "sampling_strata"),
)


def _curves_of_groups(study: Samples) -> _Curves:
    samples = study._line_up(_ECDF, 0, "omit", None, False)
    scale, known = coordinates(samples.samples[0]), samples.names
    if scale.values.ndim > 2:
        raise ValueError(f"values must be 1-D or 2-D to be drawn; got shape {scale.values.shape}")
    columns = scale.values.reshape(len(scale.values), -1).T
    headings = known.columns or [f"column {index}" for index in range(len(columns))]
    curves, names = [], []
    for name, rows, masses in study._each_sample():
        if study._rows.is_censored:
            curves += [_survival_curve(study, number, column, rows) for number, column in enumerate(columns)]
        else:
            curves += [steps(column[rows], masses) for column in columns]
        names += [f"{heading}, {name}" for heading in headings] if len(columns) > 1 else [name]
    return curves, names, scale, "value" if known.values_name is None else str(known.values_name)


def _survival_curve(study: Samples, number: int, positions: Array, rows: Array) -> tuple[Array, Floats]:
    """It runs to the last time. Where all are followed from time 0, it starts there."""
    sample = study._columns(number + 1)[number]
    rows, surviving = kaplan_meier(sample, number, study._rows, rows)
    points, heights = corners(positions[rows], 1 - surviving)
    if len(points) and sample.kind in (NUMBER, DURATIONS) and not study._rows.entry:
        points[0] = min(points[0], 0)
    return points, 1 - heights


def bivariate_rank(x: "Data", y: "Data", *, ax: "Axes | None" = None) -> "Axes":
    """Draw pairs as points coloured by their joint rank, with a colour bar.

    Parameters
    ----------
    x, y : array_like
        Paired observations, in one dimension. A pair with a missing value is left out. Of more than
        10,000 pairs all are ranked, but points that others would hide are not drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> ax = mr.plot.bivariate_rank([1, 2, 3], [1, 3, 2])
    >>> ax.collections[0].get_array().tolist()
    [1.0, 2.0, 2.0]
    """
    x, y = fetched(x, y)
    samples = paired({"x": x, "y": y}, 0)
    if samples.shape:
        raise ValueError(f"x and y must have one dimension; together they have {len(samples.shape) + 1}")
    if not samples.arrays[0].size:
        raise ValueError("x must have at least one value; it is empty")
    joint = bivariate.bivariate_rank(*samples.arrays).joint
    across, up = map(coordinates, samples.samples)
    rows = visible_points(across.values, up.values)
    ax = _axes(ax)
    points = ax.scatter(
        across.values[rows],
        up.values[rows],
        c=joint[rows],
        cmap="viridis",
        s=min(30, max(6, 600 / math.sqrt(len(joint)))),
        linewidths=0,
        rasterized=len(rows) > 5000,
    )
    ax.figure.colorbar(points, ax=ax, label="bivariate rank")
    _label(ax.xaxis, across, _name(x, "x"))
    _label(ax.yaxis, up, _name(y, "y"))
    return ax


def null_distribution(
    null: NullDistribution,
    observed: float | TestResult | None = None,
    *,
    tail: _Tail | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a null distribution as bars, under the normal curve with the same mean and variance.

    Parameters
    ----------
    null : NullDistribution
        Where it has many values, neighbours share a bar.
    observed : float or TestResult, optional
        A statistic to mark. Its tail is shaded, and the legend gives that tail's probability.
    tail : {"upper", "lower", "both"}, optional
        "both" shades all values at least as far from the mean. By default a result's own
        alternative decides. For a number it is the tail on its side of the mean; for Smirnov's
        statistic, the upper.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Notes
    -----
    For a result with ``two_sided="double"``, the far side gets as many values as are together no more
    likely than the near one. Of more than 70 values, a probability of 0.0001 at each end is not drawn.

    Examples
    --------
    >>> ax = mr.plot.null_distribution(mr.null_distribution("rank_sum", sizes=(4, 6)), 31)
    >>> ax.get_legend_handles_labels()[1]
    ['tail, probability 0.0333', 'normal curve', 'observed, 31']
    """
    _check_type("null", null, NullDistribution)
    counted = None if tail is None else options.choice("tail", tail, _Tail)
    if isinstance(observed, TestResult):
        counted, observed = counted or tail_of(observed, null), observed.statistic
    is_extreme = np.zeros(len(null.values), bool)
    if observed is not None:
        observed = options.real("observed", observed)
        is_extreme = extreme_values(null, observed, counted)
    edges, heights, shaded = bars(null.values, null.probabilities, is_extreme)
    centres, width = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    ax = _axes(ax)
    # Gaps between thin bars would fall unevenly on the pixels.
    ax.bar(centres, heights, width * (0.88 if len(heights) < 30 else 1), color=_GREY, linewidth=0)
    if observed is not None:
        label = f"tail, probability {null.probabilities[is_extreme].sum():.3g}"
        ax.stairs(shaded, edges, fill=True, color=_COLOURS[1], linewidth=0, zorder=1.5, label=label)
    if 0 < null.variance < math.inf:
        grid = np.linspace(edges[0], edges[-1], 300)
        density = np.exp(-0.5 * (grid - null.mean) ** 2 / null.variance) / math.sqrt(math.tau * null.variance)
        ax.plot(grid, width * density, color=_COLOURS[0], label="normal curve")
    if observed is not None:
        ax.axvline(observed, color="black", linestyle="--", linewidth=1, label=f"observed, {observed:.7g}")
    ax.set(xlabel=f"{null.test} statistic" if null.test else "statistic", ylabel="probability")
    if ax.lines:
        ax.set_ylim(0, 1.4 * ax.dataLim.ymax)
        _legend(ax, "upper right" if observed is None or observed < null.mean else "upper left")
    return ax


def pairwise(result: PairwiseComparison, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """Draw the groups' mean ranks, with bars that join the groups that were not told apart.

    Parameters
    ----------
    result : PairwiseComparison
        Of one slice. With a reference, each bar joins it to one other group.
    alpha : float
        The level for the adjusted p-values.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> ax = mr.plot.pairwise(mr.pairwise([1, 2, 3, 4, 5], [3, 4, 6, 7, 8], [6, 8, 9, 10, 11]))
    >>> ax.get_xlabel()
    'mean rank'
    """
    _check_type("result", result, PairwiseComparison)
    sets, order = result._sets_not_told_apart(alpha), np.argsort(result.mean_ranks, kind="stable")
    ranks, rows = np.array(result.mean_ranks)[order], np.arange(len(order))
    ax = _axes(ax)
    ax.plot(ranks, rows, "o", color=_COLOURS[0])
    ax.set_yticks(rows, [str(result.groups[group]) for group in order], parse_math=False)
    ax.grid(axis="y", color=_GREY, linewidth=0.5, linestyle=":")
    # The bars stand in a margin to the right. A dot marks each member, since a bar may pass other groups.
    joined = sorted((np.flatnonzero(own[order]) for own in sets if own.sum() > 1), key=tuple)
    ranks = ranks[np.isfinite(ranks)]
    low, high = (ranks.min(), ranks.max()) if len(ranks) else (0, 1)
    step = 0.05 * (high - low or 1)
    for number, members in enumerate(joined):
        across = np.full(len(members), high + (number + 2) * step)
        label = f"not told apart at {alpha:g}" if number == 0 else None
        ax.plot(across, members, color=_COLOURS[1], linewidth=2.5, marker="s", markersize=5, label=label)
    ax.set(xlabel="mean rank", ylim=(-0.6, len(rows) - 0.4))
    ax.set_xticks([tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= high + step])
    if joined:
        _legend(ax, "upper left")
    return ax


def critical_difference(
    result: PairwiseComparison,
    higher_is_better: bool = True,
    *,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw Demšar's (2006) diagram: mean ranks on a line, and bars that join the groups not told apart.

    Parameters
    ----------
    result : PairwiseComparison
        Of one slice, by a test on blocks: "signed_rank", "sign" or "nemenyi". The bars follow its adjusted
        p-values. A dot marks each member, since a bar may pass a group that it does not join. Only "nemenyi"
        with ``adjust="max_t"`` has one critical difference for all pairs, which is then drawn too.
    higher_is_better : bool
        Whether the largest value in a block gets rank 1, as an accuracy should. Pass False for a loss.
    alpha : float
        The level for the adjusted p-values.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> scores = {"tree": [71, 80, 64, 90], "forest": [78, 83, 70, 91], "linear": [69, 81, 60, 85]}
    >>> ax = mr.plot.critical_difference(mr.pairwise(mr.Samples.from_wide(scores), test="signed_rank"))
    >>> [text.get_text() for text in ax.texts]
    ['forest (1.00)', 'tree (2.25)', 'linear (2.75)']
    """
    _check_type("result", result, PairwiseComparison)
    if len(result.n) != 1:
        raise ValueError(
            f"result must compare groups within blocks, as test='signed_rank' does; got {result.test}"
        )
    sets, ranks = result._sets_not_told_apart(alpha), np.array(result.mean_ranks, float)
    count = int(np.isfinite(ranks).sum())
    if not count:
        raise ValueError("result must have mean ranks to draw; no block is complete")
    ranks = count + 1 - ranks if options.flag("higher_is_better", higher_is_better) else ranks
    order = np.argsort(ranks, kind="stable")[:count]
    joined = sorted((np.sort(ranks[own]) for own in sets if own.sum() > 1), key=tuple)
    ax, half, margin = _axes(ax), (count + 1) // 2, 0.04 * count
    # Heights count lines of text down from the axis. The bars take half a line each.
    top = 0.5 * len(joined) + 1
    for place, group in enumerate(order):
        side, end, depth = (-1, 1, top + place) if place < half else (1, count, top + count - 1 - place)
        across = end + side * margin
        ax.plot(
            [ranks[group], ranks[group], across],
            [0, depth, depth],
            color="black",
            linewidth=0.8,
            clip_on=False,
        )
        ax.annotate(
            f"{result.groups[group]} ({ranks[group]:.2f})",
            (across, depth),
            (4 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            parse_math=False,
            annotation_clip=False,
        )
    for number, members in enumerate(joined, 1):
        ax.plot(
            members, np.full(len(members), number / 2), "o-", color=_COLOURS[1], linewidth=3, clip_on=False
        )
    bottom = top + half - 0.5
    if (distance := critical_distance(result, alpha)) is not None:
        bottom += 1.5
        ax.plot([1, 1 + distance], [bottom - 0.2] * 2, "|-", color=_COLOURS[0], markersize=8)
        ax.text(1, bottom - 0.5, f"critical difference, {distance:.2f}", color=_COLOURS[0])
    ax.set(xlim=(1 - margin, max(count, 1 + (distance or 0)) + margin), ylim=(bottom, 0), yticks=[])
    ax.set_xticks(range(1, count + 1, 1 + count // 16))
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.spines["top"].set_bounds(1, count)
    ax.xaxis.set(ticks_position="top", label_position="top", label_text="mean rank, where 1 is best")
    return ax


def power(result: PowerResult, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a power curve, in a band of two standard errors to either side, over a line at its level.

    Parameters
    ----------
    result : PowerResult
        From `midrank.power`. A single shift is drawn as a point with an error bar.
    label : str, optional
        The curve's name; by default the test and the sizes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Further curves on the same axes get other colours and dashes.

    Examples
    --------
    >>> curve = mr.power(range(40), (10, 10), [0, 10, 20], n_simulations=500, rng=1)
    >>> mr.plot.power(curve).get_ylabel()
    'power'
    """
    _check_type("result", result, PowerResult)
    if result.shift is None:
        raise ValueError("result must have shifts to draw the power against; this one is for treated")
    order = np.argsort(result.shift, axis=None)
    shift, share, error = (
        np.ravel(each)[order] for each in (result.shift, result.power, result.standard_error)
    )
    low, high = np.clip([share - 2 * error, share + 2 * error], 0, 1)
    ax = _axes(ax)
    style = _next_style(ax)
    name = f"{result.test}, {' + '.join(map(str, result.sizes))}" if label is None else label
    (curve,) = ax.plot(shift, share, marker="o" if len(shift) < 8 else "", **style)
    _name_curve(curve, name, is_from_data=label is None)
    if len(shift) > 1:
        ax.fill_between(shift, low, high, color=style["color"], alpha=0.25, linewidth=0)
    else:
        ax.vlines(shift, low, high, color=style["color"])
    ax.axhline(result.alpha, color=_GREY, linewidth=1, zorder=0)
    ax.set(xlabel="shift", ylabel="power", ylim=(0, 1.03))
    _legend(ax, "best")
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "midrank.plot needs Matplotlib; install it, or midrank with the extra 'plot' (midrank[plot])"
        ) from error
    if ax is not None:
        _check_type("ax", ax, Axes)
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}; got {options.shown(value)}")


def _next_style(ax: "Axes") -> dict[str, Any]:
    """Curves differ in their dashes too, so that they need no colour at all."""
    drawn = sum(str(line.get_color()) != _GREY for line in ax.lines)
    return {"color": _COLOURS[drawn % len(_COLOURS)], "linestyle": _DASHES[drawn % len(_DASHES)]}


def _name(data: object, default: str) -> str:
    name = getattr(data, "name", None)
    return default if name is None or name == "" else str(name)


def _curve_names(data: object, default: str, count: int) -> list[str]:
    names = _xarray.index_along(data, 1) if _xarray.owns(data) else column_names(data)
    if names is not None:
        return list(map(str, names))
    return [_name(data, default)] if count == 1 else [f"{default}, column {index}" for index in range(count)]


def _name_curve(curve: Any, name: object, is_from_data: bool) -> None:
    curve.set_label(str(name))
    _NAMED_CURVES[curve] = not is_from_data and _MATHEMATICS.search(str(name)) is not None


def _legend(ax: "Axes", place: Any) -> None:
    """Matplotlib by itself leaves out names that start with "_", and reads dollars as mathematics."""
    listed = ax.get_legend_handles_labels()[0]
    curves = [line for line in ax.lines if line in _NAMED_CURVES and line.get_label()]
    handles = curves + [each for each in listed if each not in curves]
    legend = ax.legend(handles, ["name"] * len(handles), loc=place)
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        text.set(text=handle.get_label(), parse_math=handle not in curves or _NAMED_CURVES[handle])


def _label(axis: Any, scale: Coordinates, name: str) -> None:
    axis.set_label_text(name + scale.unit, parse_math=False)
    if scale.categories is not None:
        axis.set_ticks(range(len(scale.categories)), list(map(str, scale.categories)), parse_math=False)
    elif scale.values.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        if scale.zone is not None:
            axis.set_major_locator(AutoDateLocator(scale.zone))  # type: ignore[no-untyped-call]
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator(), scale.zone))  # type: ignore[no-untyped-call]
