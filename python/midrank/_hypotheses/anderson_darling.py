"""The test of whether several samples differ in any way."""

from .._design import Declaration, Samples
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Axis, Data, Executor, Method, NanPolicy, Progress, Rng


@per_slice
@Declaration(kernel="anderson_darling_test", layout="several", roles=("counts", "by", "clusters"))
def anderson_darling_test(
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
    """Test whether samples differ in any way, with most weight on their tails (Anderson, Darling).

    Under the null hypothesis all come from one distribution. The statistic is Scholz and Stephens'
    standardised mid-rank form, as in SciPy. The p-value is not capped.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. Or one `Samples` without strata.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "asymptotic" is the limit law given the ties, of which SciPy interpolates the untied case. The
        others are as for `rank_sum_test`.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups` and `mean_ranks`.

    References
    ----------
    Scholz and Stephens (1987), J. Amer. Statist. Assoc. 82, 918-924.

    Examples
    --------
    >>> result = mr.anderson_darling_test([4, 5, 5, 5, 6, 6], [0, 1, 2, 8, 9, 9, 10])
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.method
    (1.113, 0.1434, 'exact')
    """
    outcomes = PreparedTest(anderson_darling_test, locals()).run()
    return outcomes.omnibus("Anderson-Darling test", "the samples' distributions differ")
