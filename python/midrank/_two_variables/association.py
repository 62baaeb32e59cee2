"""Tests of the independence of two paired variables."""

from typing import Literal, TypeAlias

from .._design import Declaration
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Labels, Method, NanPolicy, Progress, Rng, TwoSided
from .bivariate import measuring

Variant: TypeAlias = Literal["a", "b", "c"]

_HYPOTHESES = {
    "two-sided": "y tends to rise or to fall as x rises",
    "greater": "y tends to rise as x rises",
    "less": "y tends to fall as x rises",
}


@per_slice
@Declaration(
    kernel="association_test",
    layout="variables",
    roles=("strata", "counts", "by", "clusters", "covariates"),
    setup=lambda given: measuring("spearman"),
)
def spearman_test(
    x: "Data",
    y: "Data",
    *,
    strata: Labels | None = None,
    by: Labels | None = None,
    counts: "Data | None" = None,
    clusters: Labels | None = None,
    covariates: "Data | None" = None,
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
    """Test for a monotone association by Spearman's rho, the correlation of the mid-ranks.

    Under the null hypothesis x and y are independent, so all pairings of their values are equally
    likely.

    Parameters
    ----------
    x, y : array_like
        At least 2 pairs. They broadcast over the axes other than `axis`.
    strata : array_like or list of array_like, optional
        Values are ranked and permuted within strata. The test is of the strata's numerators summed,
        and the statistic is that sum over the sum of their denominators.
    by : array_like or list of array_like, optional
        One analysis for each label, in sorted or category order, along a new first axis.
    counts : array_like, optional
        How many times each pair occurs, as for `Samples`.
    clusters : array_like or list of array_like, optional
        The independent units, where each has several pairs. The p-value is then the larger of the usual
        one and that of flipping the signs of the clusters' sums of products.
    covariates : array_like or frame, optional
        The statistic is then the partial correlation: that of the ranks' residuals on the covariates'
        ranks, or on indicators of their categories. The residuals are permuted, and "asymptotic" is
        Student's law. With under 20 pairs for each slope, "auto" gives the larger of those two p-values.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the association is positive.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties; past its limit it raises
        `TooLargeError`. "asymptotic" takes rho sqrt(n - 1) as normal, where SciPy uses a t
        distribution. The others are as for `rank_sum_test`, which is the same test where a variable
        has two values.
    nan_policy : {"omit", "propagate", "raise"}
        A pair with a missing value is left out, makes its slice's result NaN, or raises an error.
    two_sided, tolerance, n_resamples, progress, executor, axis, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        NaN, with a `RuntimeWarning`, if a variable is constant.

    References
    ----------
    Spearman (1904), Amer. J. Psychol. 15, 72-101.

    Examples
    --------
    >>> result = mr.spearman_test([1, 2, 2, 3, 4, 4, 5], [1, 1, 2, 4, 3, 5, 5])
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.method
    (0.8889, 0.019, 'exact')
    """
    outcomes = PreparedTest(spearman_test, locals()).run()
    labels = outcomes.samples.labels
    kind = "partial rank" if labels and labels.covariates else "rank"
    return outcomes.result(f"Spearman's {kind} correlation test", _HYPOTHESES[alternative])


@per_slice
@Declaration(
    kernel="association_test",
    layout="variables",
    roles=("strata", "counts", "by"),
    setup=lambda given: measuring("kendall", variant=options.choice("variant", given["variant"], Variant)),
)
def kendall_test(
    x: "Data",
    y: "Data",
    *,
    variant: Variant = "b",
    strata: Labels | None = None,
    by: Labels | None = None,
    counts: "Data | None" = None,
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
    """Test for a monotone association by Kendall's tau, from concordant less discordant pairs.

    Under the null hypothesis x and y are independent, so all pairings of their values are equally
    likely.

    Parameters
    ----------
    x, y : array_like
        At least 2 pairs. They broadcast over the axes other than `axis`.
    variant : {"a", "b", "c"}
        The scale of tau, which does not affect the p-value. Tau-a divides by all pairs of
        observations, tau-b allows for ties, and Stuart's tau-c for the shape of the table.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties. It reaches some 15,000 pairs if a
        variable has no ties or just two values, and otherwise small samples or tables; past its
        limit it raises `TooLargeError`. "asymptotic" is normal, with the variance given the ties.
    strata, by, counts
        As for `spearman_test`. For a series in time, with or without seasons, use `mann_kendall_test`.
    alternative, two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `spearman_test`.

    Returns
    -------
    TestResult
        NaN, with a `RuntimeWarning`, if a variable is constant.

    References
    ----------
    Kendall (1945), Biometrika 33, 239-251.

    Examples
    --------
    >>> result = mr.kendall_test([1, 2, 2, 3, 4, 4, 5], [1, 1, 2, 4, 3, 5, 5])
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.method
    (0.7895, 0.019, 'exact')
    """
    outcomes = PreparedTest(kendall_test, locals()).run()
    return outcomes.result(f"Kendall's rank correlation test (tau-{variant})", _HYPOTHESES[alternative])


@per_slice
@Declaration(
    kernel="association_test",
    layout="variables",
    roles=("counts", "by"),
    setup=lambda given: measuring("hoeffding"),
)
def hoeffding_test(
    x: "Data",
    y: "Data",
    *,
    by: Labels | None = None,
    counts: "Data | None" = None,
    method: Method = "auto",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> TestResult:
    """Test for dependence of any shape by Hoeffding's D.

    Under the null hypothesis x and y are independent, so all pairings of their values are equally
    likely. The statistic is 30 D, as SAS and R's Hmisc print it, and large values reject. Ties
    lower it, so that even a negative one can be significant.

    Parameters
    ----------
    x, y : array_like
        At least 5 pairs. They broadcast over the axes other than `axis`.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties; past its limit it raises
        `TooLargeError`. "asymptotic" is the limit law given the ties, which without them is that
        of Blum, Kiefer and Rosenblatt; it is too small below some 100 pairs, and in far tails.
    by, counts, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `spearman_test`.

    Returns
    -------
    TestResult
        NaN, with a `RuntimeWarning`, if a variable is constant.

    References
    ----------
    Hoeffding (1948), Ann. Math. Statist. 19, 546-557. Blum, Kiefer and Rosenblatt (1961), Ann. Math.
    Statist. 32, 485-498.

    Examples
    --------
    >>> x = [-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6]
    >>> result = mr.hoeffding_test(x, [value**2 for value in x])
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.method
    (0.1301, 0.0291, 'exact')
    """
    outcomes = PreparedTest(hoeffding_test, locals() | {"alternative": "greater"}).run()
    return outcomes.result(
        "Hoeffding's test of independence", "x and y are dependent", has_z=False, alternative=None
    )


@per_slice
@Declaration(
    kernel="chatterjee_test",
    layout="variables",
    roles=("counts", "by"),
    setup=lambda given: measuring("chatterjee")._replace(arguments=()),
)
def chatterjee_test(
    x: "Data",
    y: "Data",
    *,
    by: Labels | None = None,
    counts: "Data | None" = None,
    method: Method = "auto",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> TestResult:
    """Test whether y depends on x in any way by Chatterjee's xi, which says how nearly y is a function of x.

    Under the null hypothesis x and y are independent, so all pairings of their values are equally likely.
    Xi is then near 0, and for a function it tends to 1. It is not symmetric. It is the mean over all ways to
    break the ties in x, so nothing is random. Its power is high for oscillations, and low for a weak
    monotone trend, which `spearman_test` finds sooner.

    Parameters
    ----------
    x, y : array_like
        At least 2 pairs. They broadcast over the axes other than `axis`.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" lists all tables, which reaches some 12 pairs without ties. "asymptotic" is normal, with the
        exact variance given the ties; long runs of ties in x add chi-square terms.
    by, counts, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `spearman_test`.

    Returns
    -------
    TestResult
        NaN, with a `RuntimeWarning`, if a variable is constant.

    References
    ----------
    Chatterjee (2021), J. Amer. Statist. Assoc. 116, 2009-2022.

    Examples
    --------
    >>> x = np.arange(40)
    >>> result = mr.chatterjee_test(x, np.sin(x / 3))
    >>> round(result.statistic, 3), result.pvalue < 1e-9
    (0.7, True)
    """
    outcomes = PreparedTest(chatterjee_test, locals() | {"alternative": "greater"}).run()
    return outcomes.result("Chatterjee's test of independence", "y depends on x", alternative=None)
