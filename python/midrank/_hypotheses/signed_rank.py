"""The test for one sample, or for pairs."""

from typing import Literal, NamedTuple, TypeAlias

from .._design import Declaration, Given, Samples, Setup
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import Outcomes, PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, NanPolicy, Progress, Rng, SumMethod, TwoSided
from .location import COMPARISONS

Zeros: TypeAlias = Literal["pratt", "drop"]


class SignedRankDesign(NamedTuple):
    adjustment: tuple[float, int | None]
    """``shift`` and ``decimals``."""
    ranks_zeros: bool
    continuity: bool


def _setup(given: Given) -> Setup:
    ranks_zeros = options.choice("zeros", given["zeros"], Zeros) == "pratt"
    adjustment = options.adjustment(given["shift"], given["decimals"])
    design = SignedRankDesign(adjustment, ranks_zeros, options.flag("continuity", given["continuity"]))
    return Setup((design,), "the signed-rank test")


def differences(outcomes: Outcomes) -> str:
    """What reports call the one sample, or the differences within pairs."""
    return "x" if outcomes.samples.n_groups == 1 else f"{outcomes.x} - {outcomes.y}"


@per_slice
@Declaration(
    kernel="signed_rank_test",
    layout="one or two",
    roles=("blocks", "counts", "by", "clusters"),
    setup=_setup,
    claim="symmetric about {}",
    pairwise_title="signed-rank tests",
)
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
    outcomes = PreparedTest(signed_rank_test, locals()).run()
    hypothesis = (
        f"{differences(outcomes)} tends to be {COMPARISONS[alternative]} than {options.shift(shift):g}"
    )
    return outcomes.result("Wilcoxon signed-rank test", hypothesis)
