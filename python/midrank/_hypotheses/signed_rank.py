"""The test for one sample, or for pairs."""

from typing import Literal, NamedTuple, TypeAlias

from .._design import LinedUp, Samples, paired, two_samples
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import make_plan, per_slice, run_test
from .._types import Alternative, Axis, Data, Executor, NanPolicy, Progress, Rng, SumMethod, TwoSided
from .location import COMPARISONS

Zeros: TypeAlias = Literal["pratt", "drop"]


class SignedRankDesign(NamedTuple):
    adjustment: tuple[float, int | None]
    """``shift`` and ``decimals``."""
    ranks_zeros: bool
    continuity: bool


def signed_rank_design(
    zeros: object, shift: object, decimals: object, continuity: object
) -> SignedRankDesign:
    ranks_zeros = options.choice("zeros", zeros, Zeros) == "pratt"
    return SignedRankDesign(
        options.adjustment(shift, decimals), ranks_zeros, options.flag("continuity", continuity)
    )


def one_or_paired(x: object, y: object, axis: object, nan_policy: str) -> LinedUp:
    if y is None and not isinstance(x, Samples):
        return paired({"x": x}, axis, "the signed-rank test")
    return two_samples(x, y, axis, nan_policy, "the signed-rank test", is_paired=True)


@per_slice
def signed_rank_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    zeros: Zeros = "pratt",
    shift: float = 0,
    decimals: int | None = None,
    continuity: bool = False,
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
    """Test whether x, or x - y within pairs, tends to be positive or negative (Wilcoxon).

    Under the null hypothesis the differences are symmetric about `shift`. They are ranked by their
    absolute values, and the statistic is the sum of the mid-ranks of the positive ones.

    Parameters
    ----------
    x, y : array_like
        Paired numbers; a pair with a missing value is missing. Without `y`, `x` holds the differences.
        Or one `Samples` in place of them, whose strata say which rows are a pair.
    zeros : {"pratt", "drop"}
        Zero differences are ranked and then dropped, or dropped first, as in R and SciPy.
    shift : float
        Taken off the differences before ranking.
    decimals : int, optional
        Round the differences after the shift. Those that are equal on paper tie without it.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the differences tend to be above `shift`.
    continuity, method, two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`. The null distribution is symmetric, so both two-sided rules agree.

    Returns
    -------
    TestResult
        Its `n` counts the complete pairs, zero differences included.

    References
    ----------
    Wilcoxon (1945), Biometrics Bull. 1, 80-83. Pratt (1959), J. Amer. Statist. Assoc. 54, 655-667.

    Examples
    --------
    >>> result = mr.signed_rank_test([12, 15, 9, 14, 11, 16], [10, 11, 9, 15, 8, 12])
    >>> result.statistic, round(result.pvalue, 4), result.method
    (18.0, 0.125, 'exact')
    """
    plan = make_plan(
        SumMethod, method, n_resamples, nan_policy, rng, workers, alternative, two_sided, tolerance=tolerance
    )
    design = signed_rank_design(zeros, shift, decimals, continuity)
    samples = one_or_paired(x, y, axis, plan.nan_policy)
    outcomes = run_test("signed_rank_test", samples, plan, (design,), progress, executor)
    differences = "x" if y is None and samples.labels is None else f"{outcomes.x} - {outcomes.y}"
    hypothesis = f"{differences} tends to be {COMPARISONS[alternative]} than {design.adjustment[0]:g}"
    return outcomes.result("Wilcoxon signed-rank test", hypothesis)
