"""Tests of treatments that every block receives: repeated measures, judges, matched sets."""

from .._design import Declaration, Samples
from .._design.declaration import adjusting
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Axis, Data, Executor, Method, NanPolicy, Progress, Rng

_HYPOTHESIS = "some treatments tend to be larger than others, within blocks"


@per_slice
@Declaration(kernel="friedman_test", layout="several", roles=("blocks", "counts", "by", "clusters"))
def friedman_test(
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
    """Test whether treatments differ in their mean ranks within blocks (Friedman).

    Under the null hypothesis a block's values fall to the treatments at random. The statistic is the
    chi-square form of the rank sums, corrected for ties. On zeros and ones it is Cochran's Q.

    Parameters
    ----------
    *samples : array_like
        Two or more treatments: each holds its value in every block. A block with a missing value is
        missing. Or one `Samples`, whose strata are the blocks.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" reaches 200 blocks of 3 treatments, 50 of 4 and 15 of 5, with any ties. "asymptotic"
        is the chi-square law, as in SciPy and R. The others are as for `rank_sum_test`.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups`, `mean_ranks`, `df`, and Kendall's W as `concordance`. Its `n` counts the
        complete blocks.

    References
    ----------
    Friedman (1937), J. Amer. Statist. Assoc. 32, 675-701.

    Examples
    --------
    >>> tastes = [3, 4, 2, 3, 4], [5, 4, 4, 5, 3], [6, 7, 4, 8, 6]
    >>> result = mr.friedman_test(*tastes)
    >>> round(result.statistic, 3), round(result.concordance, 3), round(result.pvalue, 4)
    (7.444, 0.744, 0.0216)
    """
    outcomes = PreparedTest(friedman_test, locals()).run()
    df = outcomes.degrees()
    return outcomes.omnibus("Friedman's test", _HYPOTHESIS, df=df, concordance=outcomes["concordance"])


@per_slice
@Declaration(
    kernel="quade_test",
    layout="several",
    roles=("blocks", "counts", "by", "clusters"),
    setup=lambda given: adjusting(given, "the range of a block"),
)
def quade_test(
    *samples: "Data | Samples",
    decimals: int | None = None,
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
    """Test whether treatments differ, with more weight on the blocks that vary most (Quade).

    This is `friedman_test` with each block's ranks times the mid-rank of its range. The statistic is
    the F ratio of those scores. For two treatments it is `signed_rank_test`.

    Parameters
    ----------
    *samples : array_like
        Two or more treatments: each holds its value in every block. A block with a missing value is
        missing. Or one `Samples`, whose strata are the blocks.
    decimals : int, optional
        Round the ranges. Those that are equal on paper tie without it.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "asymptotic" is the F law, as in R; where the ratio is infinite, and in "auto", it is the
        chi-square law of the scores' sums. The others are as for `rank_sum_test`.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups` and `mean_ranks`. Its `n` counts the complete blocks.

    References
    ----------
    Quade (1979), J. Amer. Statist. Assoc. 74, 680-683.

    Examples
    --------
    >>> tastes = [3, 4, 2, 3, 4], [5, 4, 4, 5, 3], [6, 7, 4, 8, 6]
    >>> result = mr.quade_test(*tastes)
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.method
    (7.988, 0.0123, 'exact')
    """
    return PreparedTest(quade_test, locals()).run().omnibus("Quade's test", _HYPOTHESIS)
