"""Permutation tests on the values themselves, with any statistic."""

import inspect
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._design import Declaration, Samples, Setup, has_several_groups, third_argument
from .._design.declaration import declaration_of
from .._design.null import null_of
from .._inputs import options
from .._inputs.values.arrays import is_masked
from .._results.hypothesis import TestResult
from .._running import Outcomes, PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Floats, NanPolicy, Progress, Rng, SumMethod, TwoSided
from .location import COMPARISONS
from .signed_rank import differences

NamedStatistic: TypeAlias = Literal["mean", "median", "std", "iqr", "welch", "anova"]
StatisticFunction: TypeAlias = Callable[..., Any]

_MEASURES = {
    "mean": "mean",
    "median": "median",
    "std": "standard deviation",
    "iqr": "interquartile range",
    "welch": "mean",
    "anova": "mean",
}
_SIGNS = {"two-sided": "positive or negative", "greater": "positive", "less": "negative"}


@per_slice
@Declaration(
    kernel="permutation_test",
    roles=("strata", "blocks", "counts", "by", "clusters", "covariates", "weights", "sampling_strata"),
    setup=lambda given: Setup(arithmetic="permutation_test"),
)
def permutation_test(
    x: "Data | Samples",
    y: "Data | StatisticFunction | None" = None,
    statistic: NamedStatistic | StatisticFunction | None = None,
    *,
    paired: bool = False,
    alternative: Alternative | None = None,
    method: SumMethod = "auto",
    two_sided: TwoSided | None = None,
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> TestResult:
    """Test samples by any statistic, against its values when the observations are exchanged.

    Under the null hypothesis x and y come from one distribution or, if `paired`, the two members of
    each pair are exchangeable. Only "welch" also keeps near its level where the means are equal and the
    spreads are not. Values of the statistic that are equal on paper count as equal.

    Parameters
    ----------
    x, y : array_like
        Numbers. They broadcast over the axes other than `axis`. With `paired`, `x` alone holds differences.
        Or one `Samples` in place of them, which `statistic` may follow at once. Values are
        permuted within its strata; with `paired`, these say which rows are a pair. With sampling
        weights nothing is permuted: "mean", "welch" and "anova" compare weighted means by Wald's test.
    statistic : {"mean", "median", "std", "iqr", "welch", "anova"} or callable, optional
        x's mean, median, standard deviation (``ddof=1``) or interquartile range (NumPy's linear
        quantiles) less y's, or Welch's t ratio. With `paired`, the mean or the median of ``x - y``.
        "anova" is the F ratio of two or more groups, of which large values reject. The default is
        "welch"; for pairs, clusters, covariates or a sample of one value, "mean"; and for three or more
        groups "anova".

        Only "mean" and "anova" of independent samples take covariates, and are then those of the
        residuals. Only they, and "mean" of pairs, take clusters that have several groups.

        "std" and "iqr" mislead where the locations differ: use `fligner_killeen_test` there.

        Within strata, "mean", "median", "iqr" and "std" average the strata's differences with the
        weights ``n m / (n + m)``, and "welch" is that difference of means over its standard error. Where
        a stratum has one value of a sample, "std" leaves it out, and "welch" gives both its samples the
        variance of the whole stratum.

        A function ``f(x, y, axis)`` gets two float64 arrays with one rearrangement in each row, and
        returns the statistic of each row. It must not depend on the order within a sample. It runs
        on the calling thread, on some 65,000 values at a time. For a `Samples` of several groups it is
        ``f(*samples, axis)``, and for differences ``f(x, axis)``.
    paired : bool
        Swap the members of each pair, instead of dealing out the pooled values.
    alternative : {"two-sided", "greater", "less"}, optional
        "greater" means that the statistic is large. That is the default for three or more groups, and
        "two-sided" is otherwise.
    method : {"auto", "exact", "adaptive", "monte_carlo", "asymptotic", "saddlepoint"}
        The last two are not for "anova" or a function. "asymptotic" is the normal law, and for "welch"
        Student's, with Welch's degrees of freedom. For "median" and "iqr", which have no "saddlepoint",
        it is a sample of the order statistics with a fixed seed, and bears ties and gaps in the values.
        "auto" trusts the saddlepoint of "welch" and "std" only with 10 values in the smaller sample and
        outside the largest tie, and with 40 in the deepest tails. Past its limit "exact" raises
        `TooLargeError`.
    two_sided : {"distance", "double"}, optional
        ``P(|T - E T| >= |t - E T|)``, the default for "mean", or twice the smaller tail, the default
        for most. Where E T is not known, it is estimated. For "welch", "distance" is ``P(|T| >= |t|)``.
        That is its default, unless the pooled skewness times ``(n - m) / sqrt(n m (n + m))`` is over 0.3 in
        size: there it has little power, and the smaller tail is doubled.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`. To go to other processes, a function must pickle.

    Returns
    -------
    TestResult
        With `z` for "mean" only.

    Notes
    -----
    "mean", "std" and "welch" refuse infinite values. The quantiles take them, unless they lead to ``inf -
    inf``. Where neither sample varies, Welch's ratio is infinite, or 0 if the means are equal too. The
    paired median is exact at any size. Within strata, "anova" is the F ratio of the groups after the
    strata. For two groups, or groups in the same proportions everywhere, that is the additive two-way
    model's; otherwise each stratum's own variance enters its weight.

    No permutation changes which two-sided rule "welch" takes, so the test stays exact. Resampling knows E T
    for the mean and the quantiles, for any named statistic with equal sizes, and where there are at most
    10,000 different splits. Otherwise it estimates E T from further resamples, which does not affect the
    level. Infinite values of a function are left out of E T.

    A named statistic carries a bound on its rounding error, which takes each value to be right to its last
    float64 digit. Float32 data count as the decimals that they show, if all of a slice fit in six digits.
    An outlier that is many millions of times the other values is brought nearer, which keeps the order of
    the rearrangements.

    A function sees the values as they are. Its tolerance for rounding covers ordinary care, but not a
    formula that loses digits, such as a variance from raw sums of squares under a large offset. Its
    exceptions come through unchanged. It may return infinities, but NaN or a wrong shape raises
    `ValueError`. Samples arrive sorted, and a function that is seen to depend on their order, or on chance,
    is refused.

    References
    ----------
    Pitman (1937), Suppl. J. Roy. Statist. Soc. 4, 119-130. Phipson and Smyth (2010), Stat. Appl. Genet.
    Mol. Biol. 9, article 39.

    Examples
    --------
    >>> x, y = [1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8]
    >>> result = mr.permutation_test(x, y, "std", alternative="greater")
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.method
    (2.149, 0.0139, 'exact')
    >>> def range_ratio(x, y, axis):
    ...     return np.ptp(x, axis) / np.ptp(y, axis)
    >>> round(mr.permutation_test(x, y, range_ratio, alternative="greater").pvalue, 4)
    0.0631
    """
    paired = options.flag("paired", paired)
    y, statistic = third_argument(x, y, "statistic", statistic, None)
    is_several, is_default = has_several_groups(x) and not paired, statistic is None
    if statistic is None:
        statistic = "mean" if paired else "anova" if is_several else "welch"
    name = _check_statistic(statistic, paired)
    if is_several and name not in (None, "anova"):
        raise ValueError(
            f"statistic={name!r} compares two groups; for more, use 'anova' or a function of "
            "(*samples, axis), or choose two with order"
        )
    if alternative is None:
        alternative = "greater" if is_several and two_sided is None else "two-sided"
    if name == "anova":
        if alternative not in ("two-sided", "greater") or two_sided is not None:
            raise ValueError("alternative and two_sided do not apply to statistic='anova': a large F rejects")
        alternative = "greater"
    minds_skew = name == "welch" and two_sided is None and alternative == "two-sided"
    if two_sided is None:
        two_sided = "distance" if name in ("mean", "welch") else "double"
    is_weighted = isinstance(x, Samples) and "weights" in x._roles
    if name in (None, "anova") and method in ("asymptotic", "saddlepoint") and not is_weighted:
        raise ValueError(
            f"method={method!r} is not for {'a function' if name is None else 'the F ratio'}; "
            "use 'auto', 'exact' or 'monte_carlo'"
        )
    if name in ("median", "iqr") and method == "saddlepoint":
        raise ValueError(f"method='saddlepoint' is not for statistic={name!r}; use 'auto' or 'asymptotic'")
    are_differences = paired and y is None and not isinstance(x, Samples)
    if is_several:
        test = PreparedTest(permutation_test, locals() | {"samples": (x,)}, layout="several")
    elif are_differences:
        test = PreparedTest(permutation_test, locals(), layout="one or two", claim="symmetric about {}")
        # To swap a difference with zero is to flip its sign.
        (values,) = test.samples.arrays
        zeros = np.broadcast_to(values.dtype.type(0), values.shape)
        test.samples = test.samples._replace(arrays=[values, zeros])
    else:
        test = PreparedTest(permutation_test, locals())
    samples = test.samples
    takes_covariates = not paired and (is_default or name in ("mean", "anova"))
    if samples.labels and samples.labels.covariates and not takes_covariates:
        raise ValueError("covariates need statistic='mean' or 'anova', and samples that are not paired")
    for sample, values in zip("xy", samples.arrays, strict=True) if samples.labels is None else ():
        if name in ("std", "welch") and values.shape[-1] < 2 and not is_default:
            raise ValueError(f"{sample} must have at least 2 values for statistic={name!r}; it has 1")
    design: object = name
    if callable(statistic):
        names_axis = _names_axis(statistic, samples.n_groups)
        design = _CheckedFunction(statistic, names_axis, are_differences)
        test.plan = test.plan._replace(workers=1)
    outcomes = test.run(design, paired, minds_skew, is_default)
    title = f"{'Paired permutation' if paired else 'Permutation'} test"
    if is_weighted:
        return _of_weighted_means(outcomes, name == "anova")
    if name is None:
        return outcomes.result(
            title, f"the statistic is {COMPARISONS[alternative]} than by chance", has_z=False
        )
    if name == "anova":
        hypothesis = "some samples have larger means than others"
        return outcomes.result(f"{title} of the F ratio", hypothesis, has_z=False, alternative=None)
    took_mean = np.asarray(outcomes["took_mean"]) == 1
    name = "mean" if took_mean.size and took_mean.all() else name
    measure, fields = _MEASURES[name], {"two_sided": outcomes.rule_of_each_slice()} if minds_skew else {}
    if paired:
        hypothesis = f"the {measure} of {differences(outcomes)} is {_SIGNS[alternative]}"
    else:
        hypothesis = f"{outcomes.x} has a {COMPARISONS[alternative]} {measure} than {outcomes.y}"
    subject = f"the {measure}"
    if name == "welch":
        subject = "Welch's t" + ", or of the mean where a sample has one value" * bool(took_mean.any())
        fields["null"] = _null(outcomes, claim_if_many="equal in mean")
    return outcomes.result(f"{title} of {subject}", hypothesis, has_z=name == "mean", **fields)


def _null(outcomes: Outcomes, **claims: str) -> str:
    """For independent samples, where the statistic changes the claim."""
    return null_of(declaration_of(permutation_test).changed(**claims), {"paired": False}, outcomes.samples)


def _of_weighted_means(outcomes: Outcomes, is_f_ratio: bool) -> TestResult:
    title, comparison = "Wald's test of the means", COMPARISONS[outcomes.plan.alternative]
    null = _null(outcomes, claim="equal in mean")
    if is_f_ratio:
        return outcomes.omnibus(title, "some samples have larger means than others", null=null)
    return outcomes.result(title, f"{outcomes.x} has a {comparison} mean than {outcomes.y}", null=null)


def _check_statistic(statistic: object, paired: bool) -> str | None:
    """The statistic's name, or None for a function."""
    if callable(statistic):
        return None
    allowed = ("mean", "median") if paired else tuple(_MEASURES)
    if isinstance(statistic, str) and statistic in allowed:
        return statistic
    raise (ValueError if isinstance(statistic, str) else TypeError)(
        f"statistic must be one of {', '.join(map(repr, allowed))} or a function of (x, y, axis)"
        f"{' when paired' if paired else ''}; got {options.shown(statistic)}"
    )


def _names_axis(function: StatisticFunction, samples: int) -> bool:
    """Whether ``axis`` can be passed by name, as functions written for SciPy may need."""
    try:
        inspect.signature(function).bind(*[None] * samples, axis=-1)
    except (TypeError, ValueError):
        return False
    return True


class _CheckedFunction(NamedTuple):
    """The caller's statistic, as the core calls it."""

    function: StatisticFunction
    names_axis: bool
    takes_differences: bool

    def __call__(self, samples: list[Floats]) -> Floats:
        rows, samples = len(samples[0]), [samples[0] - samples[1]] if self.takes_differences else samples
        result = self.function(*samples, axis=-1) if self.names_axis else self.function(*samples, -1)
        values = np.asarray(result)
        if values.dtype.kind not in "fiub":
            raise TypeError(f"statistic must return real numbers; got {options.shown(result)}")
        if values.shape != (rows,):
            raise ValueError(
                f"statistic must return one number for each row, reducing along axis: shape {(rows,)}; "
                f"got shape {values.shape}"
            )
        if np.isnan(values).any() or (is_masked(result) and np.ma.is_masked(result)):
            raise ValueError("statistic returned NaN; it must be defined for every rearrangement of x and y")
        return values.astype(np.float64)
