"""The two-sample test that bears unequal spreads."""

from .._design import Declaration, Samples
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Method, NanPolicy, Progress, Rng, TwoSided
from .location import COMPARISONS


@per_slice
@Declaration(
    claim_if_many="with a superiority of 1/2",
    kernel="brunner_munzel_test",
    roles=("counts", "by", "clusters"),
    pairwise_title="Brunner-Munzel tests",
)
def brunner_munzel_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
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
    """Test whether x tends to be larger or smaller than y, whatever their spreads (Brunner, Munzel).

    The null hypothesis is that `superiority` is 1/2. The statistic is its estimate less 1/2, over a
    standard error that is found anew in each permutation. So the test is exact where the samples come
    from one distribution, and otherwise nears its level as they grow. Where they do not overlap the
    statistic is infinite.

    Parameters
    ----------
    x, y : array_like
        Independent samples. Or one `Samples` without strata in place of them.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x tends to be larger. Two-sided is ``P(|T| >= |t|)`` by default.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "asymptotic" is the t law, as in SciPy, whose statistic has the other sign; an infinite
        statistic gets its exact p-value. The others are as for `rank_sum_test`.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult

    References
    ----------
    Brunner and Munzel (2000), Biom. J. 42, 17-25. Neubert and Brunner (2007), Comput. Statist. Data
    Anal. 51, 5192-5204.

    Examples
    --------
    >>> result = mr.brunner_munzel_test([4, 5, 5, 6, 6, 7], [0, 1, 1, 2, 3, 5, 9])
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.method
    (2.137, 0.0717, 'exact')
    """
    outcomes = PreparedTest(brunner_munzel_test, locals()).run()
    hypothesis = f"{outcomes.x} tends to be {COMPARISONS[alternative]} than {outcomes.y}"
    return outcomes.result("Brunner-Munzel test", hypothesis, has_z=False)
