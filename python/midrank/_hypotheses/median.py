"""Mood's median test."""

from .._design import Declaration, Samples, has_several_groups
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, NanPolicy, Progress, Rng, SumMethod, TwoSided
from .k_sample import run_on_several
from .location import COMPARISONS, shifted
from .score_design import SCORE_ROLES, score_setup


@per_slice
@Declaration(kernel="score_test", roles=SCORE_ROLES, setup=lambda given: score_setup("median", given))
def median_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *more: "Data",
    shift: float = 0,
    decimals: int | None = None,
    alternative: Alternative = "two-sided",
    method: SumMethod = "auto",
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
    """Test whether samples differ in their share above the pooled median (Mood).

    Under the null hypothesis all come from one distribution. For two samples the statistic is the
    number of x's values in the upper half; values that tie across the middle share the places there.
    Without such ties the exact one-sided p-values are Fisher's. For more samples the statistic is
    the chi-square form of those counts.

    Parameters
    ----------
    x, y, *more : array_like
        Independent samples.
        Or one `Samples` in place of them.
    shift, decimals, alternative, two_sided
        As for `rank_sum_test`; for two samples only.
    method, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`; "saddlepoint" is for two samples only.

    Returns
    -------
    TestResult

    References
    ----------
    Mood (1950), Introduction to the Theory of Statistics.

    Examples
    --------
    >>> result = mr.median_test([5, 7, 8, 9, 12], [1, 2, 3, 4, 6], alternative="greater")
    >>> result.statistic, round(result.pvalue, 4)
    (4.0, 0.1032)
    """
    title = "Mood's median test"
    if more or has_several_groups(x):
        return run_on_several(median_test, locals(), (x,) if y is None and not more else (x, y, *more), title)
    outcomes = PreparedTest(median_test, locals()).run()
    # With ties, the shares can differ where the medians do not.
    share = f"a {COMPARISONS[alternative]} share above the pooled median"
    return outcomes.result(title, f"{shifted(outcomes.x, shift)} has {share} than {outcomes.y}")
