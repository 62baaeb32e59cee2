"""Tests of whether several samples differ in location."""

from .._design import Declaration, Given, Samples
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Axis, Data, Executor, Method, NanPolicy, Progress, Rng
from .score_design import SCORE_ROLES, score_setup


@per_slice
@Declaration(
    kernel="k_sample_test",
    layout="several",
    roles=SCORE_ROLES,
    setup=lambda given: score_setup("rank", given, weighs_strata=True),
)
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
        four of 5, and much larger ones with few distinct values; past its limit it raises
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
    return _result(PreparedTest(kruskal_wallis_test, locals()), "Kruskal-Wallis test")


@per_slice
@Declaration(
    kernel="k_sample_test",
    layout="several",
    roles=SCORE_ROLES,
    setup=lambda given: score_setup("van_der_waerden", given),
)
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
    return _result(PreparedTest(van_der_waerden_test, locals()), "Van der Waerden's test")


def run_on_several(function: object, given: Given, samples: tuple[object, ...], title: str) -> TestResult:
    """The chi-square form of a two-sample test on scores."""
    adjustment = options.adjustment(given["shift"], given["decimals"])
    if (*adjustment, given["alternative"], given["two_sided"]) != (0, None, "two-sided", "distance"):
        raise ValueError("shift, decimals, alternative and two_sided are for two samples only")
    given = {**given, "samples": samples}
    return _result(
        PreparedTest(function, given, kernel="k_sample_test", layout="several", methods=Method), title
    )


def _result(test: PreparedTest, title: str) -> TestResult:
    outcomes = test.run()
    return outcomes.omnibus(title, "some samples tend to be larger than others", df=outcomes.degrees())
