"""Effect sizes, with confidence intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from . import _core, _inputs
from ._inputs import options
from ._records import Record, report, shown
from ._running import Columns, shaped, sizes_in
from ._types import Data, NanPolicy, Number


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectSize(Record):
    """An estimate with its interval. It unpacks as ``estimate, low, high, confidence``.

    Numbers are Python scalars for 1-D samples, and otherwise arrays with one entry for each slice.

    Attributes
    ----------
    estimate : float
        NaN where missing values left nothing to estimate from.
    low, high : float
        The limits of the closed interval.
    confidence : float
        The interval's level.
    n : tuple of int
        The sizes used: one for each sample, or the number of pairs.
    measure : str
        What was estimated, in words.

    Examples
    --------
    >>> print(mr.hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6]))
    Hodges-Lehmann shift of x from y
      n           7, 6
      estimate    3
      interval    0 to 7
      confidence  0.965
    """

    estimate: Number
    low: Number
    high: Number
    confidence: Number
    n: tuple[Any, ...]
    measure: str = ""

    def __iter__(self) -> Iterator[Number]:
        return iter((self.estimate, self.low, self.high, self.confidence))

    def __str__(self) -> str:
        return report(
            self.measure,
            {
                "n": ", ".join(map(shown, self.n)),
                "estimate": shown(self.estimate),
                "interval": f"{shown(self.low)} to {shown(self.high)}",
                "confidence": shown(self.confidence, 4),
            },
        )


def hodges_lehmann(
    x: "Data",
    y: "Data | None" = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    axis: int | None = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate how far x lies above y: the median of all differences ``x[i] - y[j]``.

    For one sample, or for the differences within pairs, it is the median of the Walsh averages
    ``(x[i] + x[j]) / 2`` with i <= j. They are never all formed: memory is linear in the sizes.
    Short decimals are subtracted as on paper. For ratings and other ordinal data, where the estimate
    is often 0 with an interval from 0 to 0, use `superiority`.

    Parameters
    ----------
    x, y : array_like
        Numbers. Without `y`, the estimate is of the centre of `x`.
    paired : bool
        Whether x and y were observed together. A pair with a missing value is missing.
    confidence : float
        The least level of the interval. Its limits are order statistics of the differences, placed
        by the exact distribution of the rank sum (or signed-rank sum) without ties.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize
        Its `confidence` is the level attained; ties can only raise the coverage. Where the samples
        are too small for any finite interval, the limits are infinite and the level is 1.

    Examples
    --------
    >>> shift = mr.hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    >>> shift.estimate, shift.low, shift.high, round(shift.confidence, 3)
    (3.0, 0.0, 7.0, 0.965)
    """
    paired = options.flag("paired", paired)
    if paired and y is None:
        raise ValueError("paired=True needs y; for differences that are already taken, pass only x")
    checked = _checked(confidence, nan_policy, workers)
    line_up = _inputs.paired if paired else _inputs.independent
    samples = line_up({"x": x} if y is None else {"x": x, "y": y}, axis, "hodges_lehmann")
    columns = _core.hodges_lehmann(samples.arrays, paired, *checked)
    if paired or y is None:
        return _effect(columns, samples.shape, 1, f"Hodges-Lehmann centre of {'x - y' if paired else 'x'}")
    return _effect(columns, samples.shape, 2, "Hodges-Lehmann shift of x from y")


def superiority(
    x: "Data",
    y: "Data",
    *,
    confidence: float = 0.95,
    axis: int | None = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate P(X > Y) + P(X = Y)/2, which is also the area under the ROC curve.

    Parameters
    ----------
    x, y : array_like
        Independent samples. Only the order of their values matters.
    confidence : float
        The level of an approximate interval: normal on the logit scale, with Brunner and Munzel's
        variance, raised where heavy ties may hide rare values. Where that variance is zero, or a sample
        has one value, it is Wilson's interval on as many trials as the smaller sample has values.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize

    Examples
    --------
    >>> effect = mr.superiority([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    >>> round(effect.estimate, 3), round(effect.low, 3), round(effect.high, 3)
    (0.857, 0.528, 0.97)
    """
    checked = _checked(confidence, nan_policy, workers)
    samples = _inputs.independent({"x": x, "y": y}, axis)
    columns = _core.superiority(samples.arrays, *checked)
    return _effect(columns, samples.shape, 2, "Probability that x exceeds y, ties as halves")


def _checked(confidence: object, nan_policy: object, workers: object) -> tuple[float, str, int | None]:
    return (
        options.fraction("confidence", confidence),
        options.choice("nan_policy", nan_policy, NanPolicy),
        options.workers(workers),
    )


def _effect(found: Columns, shape: tuple[int, ...], samples: int, measure: str) -> EffectSize:
    columns = shaped(found, shape)
    numbers = {name: columns[name] for name in ("estimate", "low", "high", "confidence")}
    return EffectSize(**numbers, n=sizes_in(columns)[:samples], measure=measure)
