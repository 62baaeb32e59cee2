"""Effect sizes, with confidence intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._design import UNNAMED, Declaration, Given, LinedUp, Samples, Setup, line_up
from .._design.declaration import declaration_of, declaration_of_test
from .._inputs import options
from .._inputs.containers._xarray import FirstAxis
from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._printing import report, shown
from .._results.record import Deferred
from .._results.tables import Sliced, Table
from .._running import Columns, make_plan, per_slice, run_test, shaped, sizes_in
from .._types import Alternative, Array, Axis, Data, NanPolicy, Number

_NUMBERS = ("estimate", "low", "high", "confidence", "standard_error", "pvalue", "intercept")
# Up to so many values, an exact p-value can take ten times as long as the estimate, and a copy is small.
_MOST_COPIED = 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectSize(Sliced):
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
    standard_error : float or None
        Of the estimate, for pooling studies. It does not depend on `confidence` or `alternative`, and is
        infinite where the samples are too small to show it.
    alternative : str
        "greater" means that `low` is a one-sided bound, and `high` the largest value possible. "less" is the
        reverse.
    pvalue : float or None
        For the hypothesis of no effect, against `alternative`. None where there is no such hypothesis.
        For small samples it may be computed only when it is first read.
    n : tuple of int
        The sizes used: one for each sample, or the number of pairs.
    measure : str
        What was estimated, in words.
    intercept : float or None
        For `theil_sen`, the line's height at x = 0.
    q : float, ndarray or None
        For quantiles, their shares. An array of them is the first axis of every number.
    groups, by, by_names, columns, data
        As in `TestResult`.

    Examples
    --------
    >>> print(mr.hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6]))
    Hodges-Lehmann shift of x from y
      n           7, 6
      estimate    3
      interval    0 to 7
      confidence  0.965
      std. error  1.66
      p-value     0.03497
    """

    _LABELS: ClassVar[tuple[str, ...]] = (*Sliced._LABELS, "q")

    estimate: Number
    low: Number
    high: Number
    confidence: Number
    n: tuple[Any, ...]
    measure: str = ""
    groups: tuple[Any, ...] | None = None
    by: Array | None = None
    by_names: tuple[Any, ...] = ()
    # A frame gives a result that equals that of its array.
    columns: tuple[Any, ...] | None = field(default=None, compare=False)
    data: str = ""
    intercept: Number | None = None
    standard_error: Number | None = None
    alternative: str = "two-sided"
    pvalue: Number | None = Deferred()  # type: ignore[assignment]  # noqa: RUF009
    q: Number | None = None

    def __iter__(self) -> Iterator[Number]:
        return iter((self.estimate, self.low, self.high, self.confidence))

    def _table(self) -> Table:
        return self._with_labels({name: getattr(self, name) for name in _NUMBERS})

    def _first_axes(self) -> list[FirstAxis]:
        shares: list[FirstAxis] = [("q", {"q": self.q})] if isinstance(self.q, np.ndarray) else []
        return shares + super()._first_axes()

    def _labels_of(self, model: Any) -> list[tuple[Any, Array]]:
        if self.q is None:
            return super()._labels_of(model)
        shares, one = np.ravel(self.q), model[0] if np.ndim(self.q) else model
        others = [(name, np.tile(each, len(shares))) for name, each in super()._labels_of(one)]
        return [("q", shares.repeat(np.size(one))), *others]

    def _notes(self) -> list[str]:
        return [self.data] if self.data else []

    def __str__(self) -> str:
        sides = "" if self.alternative == "two-sided" else ", one-sided"
        optional = {
            "std. error": (self.standard_error, 4),
            "p-value": (self.pvalue, 4),
            "intercept": (self.intercept, 6),
        }
        return report(
            self.measure,
            {
                **self._label_lines(),
                "q": None if self.q is None else shown(self.q),
                "n": ", ".join(map(shown, self.n)),
                "estimate": shown(self.estimate),
                "interval": f"{shown(self.low)} to {shown(self.high)}",
                "confidence": shown(self.confidence, 4) + sides,
                **{name: shown(*number) for name, number in optional.items() if number[0] is not None},
            },
        )


@per_slice
@Declaration(
    kernel="hodges_lehmann",
    layout="one or two",
    roles=("strata", "blocks", "counts", "by", "clusters", "weights", "sampling_strata"),
    setup=lambda given: Setup((given["paired"],), "hodges_lehmann"),
)
def hodges_lehmann(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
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
        Or one `Samples` in place of them. Within strata, only values of one stratum are subtracted, and each
        difference weighs 1/(n + m + 1), as in van Elteren's test. With `paired`, strata say which rows
        are a pair. With sampling weights, a difference weighs the product of its rows' weights.
    paired : bool
        Whether x and y were observed together. A pair with a missing value is missing.
    confidence : float
        The least level of the interval. Its limits are order statistics of the differences, placed
        by the exact distribution of the rank sum (or signed-rank sum, or van Elteren's statistic)
        without ties. With clusters or weights they are placed by that statistic's standard error under
        the design, and the level is approximate.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, as a plan for non-inferiority needs, and "less" an upper one.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize
        Its `confidence` is the level attained; ties can only raise the coverage. Where the samples
        are too small for any finite interval, the limits are infinite and the level is 1. `pvalue` is that
        of `rank_sum_test` or `signed_rank_test`. `standard_error` is the width of the 95% interval over
        that of a normal one; it says little on few distinct values.

    Notes
    -----
    The attained level is right to about 1e-13. At 95% the limits are infinite for 3 + 4 values, and for up
    to 5 pairs. `pvalue` allows for ties, so it can be small where the interval ends at 0.

    Decimals are subtracted exactly, so that 37.2 less 36.9 is 0.3, where all values fit 12 digits with one
    number of decimal places, or 6 digits in float32. Infinities are ordinary values, but ``inf - inf``, or
    a difference past the range of float64, raises `ValueError`.

    References
    ----------
    Hodges and Lehmann (1963), Ann. Math. Statist. 34, 598-611. Bauer (1972), J. Amer. Statist. Assoc. 67,
    687-690. Lehmann (1963), Ann. Math. Statist. 34, 1507-1512, for the standard error.

    Examples
    --------
    >>> shift = mr.hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    >>> shift.estimate, shift.low, shift.high, round(shift.confidence, 3)
    (3.0, 0.0, 7.0, 0.965)
    """
    paired = options.flag("paired", paired)
    is_one_sample = y is None and not isinstance(x, Samples)
    if paired and is_one_sample:
        raise ValueError("paired=True needs y; for differences that are already taken, pass only x")
    columns, samples = _estimate(hodges_lehmann, locals())
    x_name, y_name = samples.names.sample(0), samples.names.sample(1)
    if paired or is_one_sample:
        test, sizes, measure = "signed_rank", 1, f"centre of {x_name}{f' - {y_name}' if paired else ''}"
    else:
        within = " within strata" if samples.is_stratified else ""
        test, sizes, measure = "rank_sum", 2, f"shift of {x_name} from {y_name}{within}"
    pvalue = partial(_pvalue, test, alternative=alternative, nan_policy=nan_policy, workers=workers)
    if not (copy := copy_for_later(samples)):
        columns["pvalue"] = pvalue(samples)
        _check_clusters(columns, samples)
    effect = _effect(columns, samples, sizes, f"Hodges-Lehmann {measure}", alternative)
    return effect._deferring("pvalue", partial(pvalue, copy)) if copy else effect


@per_slice
@Declaration(
    kernel="superiority",
    roles=("strata", "counts", "by", "clusters", "covariates", "weights", "sampling_strata"),
)
def superiority(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> EffectSize:
    """Estimate P(X > Y) + P(X = Y)/2, which is also the area under the ROC curve.

    Parameters
    ----------
    x, y : array_like
        Independent samples. Only the order of their values matters.
        Or one `Samples` in place of them. Its strata are averaged with the weights
        nm/(n + m + 1), so only values of one stratum are compared. Clusters change only the variance. With
        sampling weights, a pair weighs the product of its rows' weights. With covariates, the estimate is
        adjusted for their chance imbalance in a randomised study, by their mid-ranks or categories.
    confidence : float
        The level of an approximate interval: normal on the logit scale, with DeLong's variance, raised
        where heavy ties or an estimate near 0 or 1 may hide rare values. Where that variance is zero, or
        a sample has one value, it is Wilson's interval on as many trials as the smaller sample has values.
        A stratum with a single value of x or y gets the largest possible variance, which errs on the wide
        side.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, as a plan for non-inferiority needs, and "less" an upper one.
    axis, nan_policy, workers
        As for `rank_sum_test`.

    Returns
    -------
    EffectSize
        `standard_error` is DeLong's, or with clusters a jackknife's. `pvalue` is for a true value of 1/2,
        and is small just where the interval leaves that out; `brunner_munzel_test` is more accurate.

    Notes
    -----
    Near 0 and 1 most of the variance comes from a few stray values, which a small sample can miss. So for
    an estimate above 0.7 or below 0.3, the limit towards 1/2 allows for the variance growing in that
    direction. With 10 cases against 100 and a true value of 0.9, the interval covers 98% of the time, where
    the logit interval alone covers 81%.

    A small sample of heavily tied data is often nearly constant only because it missed the rare values. So
    each limit takes its variance as if each sample also held 3(t^2 - 0.01) values at that end of the pooled
    range, where t is the chance that two of its members tie. Up to t = 0.1 nothing is added. On small
    samples of binary, five-point and mostly zero data, 95% intervals then cover 94% to 100% of the time,
    and are up to 1.7 times as wide.

    With clusters the limits follow Student's law. The adjustment for covariates is Koch and others'.

    References
    ----------
    Vargha and Delaney (2000), J. Educ. Behav. Statist. 25, 101-132. DeLong, DeLong and Clarke-Pearson
    (1988), Biometrics 44, 837-845. Koch, Tangen, Jung and Amara (1998), Statist. Med. 17, 1863-1892.

    Examples
    --------
    >>> effect = mr.superiority([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    >>> round(effect.estimate, 3), round(effect.low, 3), round(effect.high, 3)
    (0.857, 0.528, 0.97)
    """
    columns, samples = _estimate(superiority, locals())
    _check_clusters(columns, samples)
    x_name, y_name = samples.names.sample(0), samples.names.sample(1)
    within = " within strata" if samples.is_stratified else ""
    return _effect(
        columns,
        samples,
        2,
        f"Probability that {x_name} exceeds {y_name}{within}, ties as halves",
        alternative,
    )


def checked_options(given: Given) -> tuple[tuple[float, str], str, int | None]:
    """The last arguments of every estimate's kernel."""
    return (
        options.confidence(given["confidence"], given["alternative"]),
        options.choice("nan_policy", given["nan_policy"], NanPolicy),
        options.workers(given["workers"]),
    )


def _estimate(function: object, given: Given) -> tuple[Columns, LinedUp]:
    checked, declaration = checked_options(given), declaration_of(function)
    setup = declaration.setup(given)
    samples = line_up(declaration, given, setup)
    return getattr(_core, declaration.kernel)(samples.for_core, *setup.arguments, *checked), samples


def copy_for_later(samples: LinedUp) -> LinedUp | None:
    """Of one short, bare slice, whose p-value can then wait until it is read."""
    if samples.labels or samples.shape or sum(map(len, samples.arrays)) > _MOST_COPIED:
        return None
    return LinedUp([each.copy() for each in samples.arrays], [], 0)


def _pvalue(test: str, samples: LinedUp, **chosen: object) -> Any:
    """Of the test that goes with an estimate, with its defaults for the other options."""
    declaration = declaration_of_test(test)
    given = {**declaration.options, **chosen}
    plan, setup = make_plan(declaration, given), declaration.setup(given)
    if not setup.arithmetic:
        # Numbers for arithmetic keep their own dtypes, whose orders a test of ranks cannot compare.
        alike = comparable([Sample("", each) for each in samples.arrays])
        samples = samples._replace(arrays=[each.values for each in alike])
    return run_test(declaration.kernel, samples, plan, setup.arguments, False, None)["pvalue"]


def _check_clusters(columns: Columns, samples: LinedUp) -> None:
    """A slice with too few has no p-value. That is an error only if no other slice has one."""
    if samples.labels is None or samples.labels.clusters is None:
        return
    if np.isnan(columns["pvalue"]).all() and not np.isnan(columns["estimate"]).all():
        raise ValueError("clusters are too few to compare: each group needs rows in at least two")


def _effect(found: Columns, samples: LinedUp, sizes: int, measure: str, alternative: str) -> EffectSize:
    fields = effect_fields(found, samples, sizes, samples.shape)
    fields["measure"], fields["alternative"] = measure, alternative
    return EffectSize._of(**fields) if samples.shape else EffectSize._without_arrays(fields)


def effect_fields(found: Columns, samples: LinedUp, sizes: int, shape: tuple[int, ...]) -> dict[str, Any]:
    """The numbers and the labels of an `EffectSize` with so many sizes."""
    columns = shaped(found, shape)
    fields = {name: columns[name] for name in _NUMBERS if name in columns}
    if samples.names is not UNNAMED:
        fields |= samples.names.fields()
    return fields | {"n": sizes_in(columns)[:sizes]}
