"""The test of whether several samples differ in spread."""

from .._design import Declaration, Samples
from .._design.declaration import adjusting
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Axis, Data, Executor, Method, NanPolicy, Progress, Rng


@per_slice
@Declaration(
    kernel="fligner_killeen_test",
    layout="several",
    roles=("counts", "by", "clusters"),
    claim="alike in all groups but for their medians",
    setup=lambda given: adjusting(given, "a distance from the median"),
)
def fligner_killeen_test(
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
    """Test whether samples differ in spread, wherever their centres lie (Fligner, Killeen).

    The statistic is the chi-square form of normal scores of the distances from each sample's median,
    as in R. The two middle values of a sample always tie, which rounding can spoil in R and SciPy.

    R's p-value takes the medians as known, and rejects far too often on skewed data. Here the p-value
    allows for their being estimated: one middle value of each sample is left out, and each score gets the
    median's influence before it is permuted. Under heavy ties, where a median moves in steps, the
    distances serve as their own scores, with the few largest cut back. So the p-value does not follow
    from the statistic alone, and even "exact" keeps its level only nearly. A sample of one has no say.
    With clusters, every method sums those scores by cluster, and the statistic is the form of the sums.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. Or one `Samples` without strata.
    decimals : int, optional
        Round the distances, though those equal on paper tie anyway. A median may have one decimal more
        than the data.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "asymptotic" is the classical test of R and SciPy. The others are as for `kruskal_wallis_test`.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups`, `df`, and the `mean_ranks` of the distances.

    References
    ----------
    Conover, Johnson and Johnson (1981), Technometrics 23, 351-361. Brown and Forsythe (1974), J. Amer.
    Statist. Assoc. 69, 364-367.

    Examples
    --------
    >>> result = mr.fligner_killeen_test([4, 5, 5, 6, 6], [1, 4, 6, 9, 13], [20, 21, 21, 22, 23])
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 4)
    (5.609, 2, 0.0045)
    """
    outcomes = PreparedTest(fligner_killeen_test, locals()).run()
    df = outcomes.degrees()
    return outcomes.omnibus("Fligner-Killeen test", "some samples are more spread out than others", df=df)
