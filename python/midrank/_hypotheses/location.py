"""Two-sample tests of location, and of any sum of scores."""

from .._design import Declaration, Samples, has_several_groups, third_argument
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import (
    Alternative,
    Axis,
    Data,
    Executor,
    Labels,
    NanPolicy,
    Progress,
    Rng,
    Scores,
    SumMethod,
    TestTies,
    TwoSided,
)
from .k_sample import run_on_several
from .score_design import SCORE_ROLES, score_setup

COMPARISONS = {"two-sided": "larger or smaller", "greater": "larger", "less": "smaller"}


def shifted(name: str, shift: float) -> str:
    """A sample's name, less the shift, for reports."""
    return f"{name} {'-' if shift > 0 else '+'} {abs(options.shift(shift)):g}" if shift else name


@per_slice
@Declaration(
    kernel="score_test",
    roles=SCORE_ROLES,
    setup=lambda given: score_setup("rank", given, weighs_strata=True),
    pairwise_title="rank-sum tests",
)
def rank_sum_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    shift: float = 0,
    decimals: int | None = None,
    continuity: bool = False,
    strata: tuple[Labels, Labels] | None = None,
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
    """Test whether x tends to be larger or smaller than y (Wilcoxon, Mann-Whitney).

    Under the null hypothesis ``x - shift`` and `y` come from one distribution. The statistic is W,
    the sum of x's mid-ranks.

    Parameters
    ----------
    x, y : array_like
        Independent samples. They broadcast over the axes other than `axis`.
        Or one `Samples` in place of them.
    shift : float
        Taken off `x` before ranking.
    decimals : int, optional
        Round all values after the shift. Those that are equal on paper tie without it.
    continuity : bool
        Move W half a step towards its mean in the "asymptotic" method, as SciPy does.
    strata : (array_like, array_like), optional
        The labels of x and of y. Values are ranked and permuted within strata, and each scores its
        mid-rank over its stratum's size plus one (van Elteren's test). Each side may be several arrays,
        or a frame, whose labels are crossed. A stratum with only one sample adds nothing, and if all are
        such, the call raises `ValueError`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x tends to be larger.
    method : {"auto", "exact", "saddlepoint", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties; past its limit it raises
        `TooLargeError`. "adaptive" resamples until it is within `tolerance`, however small the
        p-value. "auto" is exact where that is cheap, else an approximation expected to be within
        `tolerance`, else "adaptive", for about 2 s at most. Where that is not enough, the p-value
        is an upper bound, the result's method is "bound", and a `BoundWarning` says so.
    two_sided : {"distance", "double"}
        ``P(|T - E T| >= |t - E T|)``, as in SAS and R's coin, or twice the smaller tail, as in SciPy.
    tolerance : float, optional
        For "auto" and "adaptive", the error allowed in ln p is ``tolerance * max(1, |ln p| / 10)``,
        19 times in 20. The default is 0.1. One that is given is met, or raises `TooLargeError`.
    n_resamples : int, optional
        B for "monte_carlo", 9,999 by default: the p-value is (b + 1)/(B + 1), where b resamples were
        as extreme. For "auto" and "adaptive", the least number drawn wherever they resample.
    progress : bool or callable
        Show a progress bar, or call ``progress(done, total)``.
    executor : concurrent.futures.Executor, optional
        Run blocks of resamples or of slices there. The result is the same to the bit.
    axis : int or None
        The axis that holds the observations. Each slice is tested by itself. None flattens.
    nan_policy : {"omit", "propagate", "raise"}
        Missing values are left out, make their slice's result NaN, or raise an error.
    rng : int or numpy.random.Generator, optional
        Seeds the resamples. Without it, "auto" takes a seed from the data, so that calls repeat.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    TestResult
        Also with `u`, the number of pairs with x above y, ties as halves.

    References
    ----------
    Wilcoxon (1945), Biometrics Bull. 1, 80-83. Mann and Whitney (1947), Ann. Math. Statist. 18, 50-60.
    Van Elteren (1960), Bull. Int. Statist. Inst. 37, 351-361, for strata.

    Examples
    --------
    >>> result = mr.rank_sum_test([1, 2, 2, 2, 3], [2, 3, 3, 4, 4, 4, 5])
    >>> result.statistic, result.u, round(result.pvalue, 4), result.method
    (18.5, 3.5, 0.0202, 'exact')
    """
    outcomes = PreparedTest(rank_sum_test, locals()).run()
    hypothesis = f"{shifted(outcomes.x, shift)} tends to be {COMPARISONS[alternative]} than {outcomes.y}"
    if outcomes.samples.is_stratified:
        return outcomes.result("van Elteren's stratified rank-sum test", hypothesis)
    return outcomes.result("Wilcoxon-Mann-Whitney rank-sum test", hypothesis, u=outcomes["u"])


@per_slice
@Declaration(
    kernel="score_test",
    roles=SCORE_ROLES,
    setup=lambda given: score_setup(given["scores"], given),
    options={"scores": "van_der_waerden"},
)
def score_test(
    x: "Data | Samples",
    y: "Data | Scores | None" = None,
    scores: "Scores" = "van_der_waerden",
    *,
    ties: TestTies = "average",
    shift: float = 0,
    decimals: int | None = None,
    strata: tuple[Labels, Labels] | None = None,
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
    """Test two samples by the sum of x's scores.

    Under the null hypothesis ``x - shift`` and `y` come from one distribution. For a `Samples` of
    three or more groups the statistic is the chi-square form of their score sums, as in
    `kruskal_wallis_test`.

    Parameters
    ----------
    x, y : array_like
        Independent samples.
        Or one `Samples` in place of them.
    scores : str or array_like
        A kind of `score_table`, an array with one score for each sorted position of the pooled
        values, smallest first, or "identity" for the values themselves.
    ties : {"average", "midrank"}
        Equal values get the mean of their positions' scores, or the formula at their mid-rank.
    strata : (array_like, array_like), optional
        The labels of x and of y. Values are scored and permuted within strata.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the sum is large.
    shift, decimals, method, two_sided, tolerance, n_resamples
        As for `rank_sum_test`.
    progress, executor, axis, nan_policy, rng, workers
        As for every test.

    Returns
    -------
    TestResult

    References
    ----------
    Hájek, Šidák and Sen (1999), Theory of Rank Tests, 2nd edition.

    Examples
    --------
    >>> result = mr.score_test([1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8], "normal")
    >>> round(result.pvalue, 4), result.method
    (0.7879, 'exact')
    """
    y, scores = third_argument(x, y, "scores", scores, "van_der_waerden")
    name = scores if isinstance(scores, str) else "given"
    if has_several_groups(x):
        return run_on_several(score_test, locals(), (x,), f"Test of several samples on {name} scores")
    outcomes = PreparedTest(score_test, locals()).run()
    x_name = shifted(outcomes.x, shift)
    hypothesis = f"the scores of {x_name} tend to be {COMPARISONS[alternative]} than {outcomes.y}'s"
    return outcomes.result(f"Two-sample test on {name} scores", hypothesis)
