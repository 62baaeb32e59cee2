"""Tests of whether several samples differ in location."""

from .._design import Samples, several_samples
from .._results.hypothesis import TestResult
from .._running import Plan, make_plan, per_slice, run_test
from .._types import Axis, Data, Executor, Method, NanPolicy, Progress, Rng
from .score_design import ScoreDesign, check_strata

_UNADJUSTED = (0.0, None)


@per_slice
def kruskal_wallis_test(
    *samples: "Data | Samples",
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
    """Test whether several samples differ in their mean ranks (Kruskal-Wallis).

    Under the null hypothesis all samples come from one distribution. The statistic is H, corrected
    for ties, and large values reject.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. They broadcast over the axes other than `axis`. Or one
        `Samples`. With its strata, the statistic is the chi-square form of the groups' score sums
        under their covariance given the ties and the strata. Mid-ranks then weigh
        1/(stratum size + 1), and on complete blocks this is Friedman's test.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties. It reaches three samples of 20 or
        four of 6, and much larger ones with few distinct values; past its limit it raises
        `TooLargeError`. "asymptotic" is the chi-square law, as in SciPy and R. The others are as for
        `rank_sum_test`.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups`, `mean_ranks` and `df`, the number of samples less one.
        NaN where a bare sample has only missing values; a `Samples` leaves such a group out.

    References
    ----------
    Kruskal and Wallis (1952), J. Amer. Statist. Assoc. 47, 583-621.

    Examples
    --------
    >>> result = mr.kruskal_wallis_test([1, 2, 2, 4], [3, 4, 6, 6], [5, 6, 8])
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 4), result.method
    (6.46, 2, 0.0227, 'exact')
    """
    plan = make_plan(Method, method, n_resamples, nan_policy, rng, workers, "two-sided", tolerance=tolerance)
    design = ScoreDesign("rank", None, "average", _UNADJUSTED, weighs_strata=True)
    return run_k_sample_test("Kruskal-Wallis test", design, samples, axis, plan, progress, executor)


@per_slice
def van_der_waerden_test(
    *samples: "Data | Samples",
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
    """Test whether several samples differ in their mean van der Waerden scores.

    This is `kruskal_wallis_test` with the normal quantile of i/(N + 1) in place of the rank i, and
    the mean of their scores for tied values. On large normal samples it has the power of the F test.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. They broadcast over the axes other than `axis`. Or one
        `Samples`. With its strata, the statistic is the chi-square form of the groups' score sums
        under their covariance given the ties and the strata.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `kruskal_wallis_test`. Without ties, "exact" reaches about three samples of 6.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups`, `mean_ranks` and `df`, the number of samples less one.

    References
    ----------
    Van der Waerden (1952), Indag. Math. 14, 453-458.

    Examples
    --------
    >>> result = mr.van_der_waerden_test([1, 2, 2, 4], [3, 4, 6, 6], [5, 6, 8])
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 4), result.method
    (6.369, 2, 0.022, 'exact')
    """
    plan = make_plan(Method, method, n_resamples, nan_policy, rng, workers, "two-sided", tolerance=tolerance)
    design = ScoreDesign("van_der_waerden", None, "average", _UNADJUSTED)
    return run_k_sample_test("Van der Waerden's test", design, samples, axis, plan, progress, executor)


def refuse_two_sample_options(design: ScoreDesign, alternative: object, two_sided: object) -> None:
    if (*design.adjustment, alternative, two_sided) != (*_UNADJUSTED, "two-sided", "distance"):
        raise ValueError("shift, decimals, alternative and two_sided are for two samples only")


def run_k_sample_test(
    test: str,
    design: ScoreDesign,
    data: tuple[object, ...],
    axis: object,
    plan: Plan,
    progress: object,
    executor: "Executor | None",
) -> TestResult:
    samples = check_strata(design, several_samples(data, axis, plan.nan_policy, design.arithmetic))
    outcomes = run_test("k_sample_test", samples, plan, (design,), progress, executor)
    hypothesis = "some samples tend to be larger than others"
    return outcomes.omnibus(test, hypothesis, df=outcomes.degrees())
