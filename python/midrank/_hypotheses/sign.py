"""The sign test."""

from .._design import Declaration, Samples
from .._design.declaration import adjusting
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, NanPolicy, Progress, Rng, SumMethod, TwoSided
from .location import COMPARISONS
from .signed_rank import differences


@per_slice
@Declaration(
    kernel="sign_test",
    layout="one or two",
    roles=("blocks", "counts", "by", "clusters"),
    setup=adjusting,
    claim="as often above {} as below",
    pairwise_title="sign tests",
)
def sign_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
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
    """Test whether x, or x - y within pairs, is more often positive than negative.

    Under the null hypothesis a difference is as likely to lie above `shift` as below it. The statistic
    is the number above, and those equal to it are dropped.

    Parameters
    ----------
    x, y : array_like
        Paired values; a pair with a missing value is missing. Without `shift` and `decimals` they need
        only an order. Without `y`, `x` holds the differences. Or one `Samples` in place of them,
        whose strata say which rows are a pair.
    shift, decimals, alternative, method
        As for `signed_rank_test`.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Its `n` counts the complete pairs, zero differences included.

    References
    ----------
    Dixon and Mood (1946), J. Amer. Statist. Assoc. 41, 557-566.

    Examples
    --------
    >>> result = mr.sign_test([12, 15, 9, 14, 11, 16], [10, 11, 9, 15, 8, 12])
    >>> result.statistic, result.pvalue, result.method
    (4.0, 0.375, 'exact')
    """
    outcomes = PreparedTest(sign_test, locals()).run()
    hypothesis = (
        f"{differences(outcomes)} is more often {COMPARISONS[alternative]} than {options.shift(shift):g}"
    )
    return outcomes.result("Sign test", hypothesis)
