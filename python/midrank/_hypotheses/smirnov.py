"""The two-sample test of any difference."""

from .._design import Declaration, Samples
from .._design.declaration import adjusting
from .._design.lookup import values_at
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Method, NanPolicy, Progress, Rng
from .location import shifted

_HYPOTHESES = {
    "two-sided": "{} and {} differ in distribution",
    "greater": "{} has a larger share above some value than {}",
    "less": "{} has a larger share below some value than {}",
}


@per_slice
@Declaration(kernel="smirnov_test", roles=("counts", "by", "clusters"), setup=adjusting)
def smirnov_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    shift: float = 0,
    decimals: int | None = None,
    alternative: Alternative = "two-sided",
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
    """Test whether x and y differ in distribution (the two-sample Kolmogorov-Smirnov test).

    Under the null hypothesis ``x - shift`` and `y` come from one distribution. The statistic is the
    greatest distance between their empirical distribution functions, sup abs(F_x - F_y).

    Parameters
    ----------
    x, y : array_like
        Independent samples. Only the order of their values matters.
        Or one `Samples` in place of them, without strata.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x tends to be larger, and its statistic is sup (F_y - F_x). SciPy and R
        speak of the distribution function instead, so they call this alternative "less".
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" is the permutation distribution given the ties. "asymptotic" is the limit law of
        D sqrt(nm/(n + m)), which ignores ties and is conservative with them. "auto" is as for
        `rank_sum_test`.
    shift, decimals, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `location`, the smallest of the pooled values where the statistic is reached. It
        has the data's own type; after `shift` or `decimals` it is a float on y's scale. With
        several slices, dates with a time zone are in UTC, and periods and times of day are integer codes.

    References
    ----------
    Smirnov (1939), Bull. Math. Univ. Moscou 2, 3-14. Schröer and Trenkler (1995), Comput. Statist. Data
    Anal. 20, 185-202, for ties.

    Examples
    --------
    >>> result = mr.smirnov_test([1, 1, 1, 2, 2, 3], [2, 2, 3, 3, 3, 4, 4])
    >>> round(result.statistic, 4), result.location, round(result.pvalue, 4)
    (0.5476, 2, 0.1026)
    """
    test = PreparedTest(smirnov_test, locals())
    outcomes = test.run()
    if test.setup.arithmetic:
        location = outcomes["adjusted_location"]
    else:
        sources = {"values": x._source} if isinstance(x, Samples) else {"x": x, "y": y}
        location = values_at(sources, outcomes.samples, outcomes["row"])
    hypothesis = _HYPOTHESES[alternative].format(shifted(outcomes.x, shift), outcomes.y)
    return outcomes.result(
        "Smirnov two-sample test", hypothesis, has_z=False, two_sided=None, location=location
    )
