"""The test for censored times."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from .._design import Declaration, Given, Samples, Setup
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Method, NanPolicy, Progress, Rng, TwoSided

Weighting: TypeAlias = Literal["logrank", "gehan", "peto"]
Variance: TypeAlias = Literal["permutation", "hypergeometric"]

_SPANS = {"two-sided": "longer or shorter", "greater": "longer", "less": "shorter"}
_TITLES = {
    "logrank": "Log-rank test",
    "gehan": "Gehan's weighted log-rank test",
    "peto": "Peto's weighted log-rank test",
}


def _setup(given: Given) -> Setup:
    weighting, method = options.choice("weighting", given["weighting"], Weighting), given["method"]
    is_hypergeometric = options.choice("variance", given["variance"], Variance) == "hypergeometric"
    if is_hypergeometric and method != "asymptotic":
        raise ValueError(f"variance='hypergeometric' needs method='asymptotic'; got method={method!r}")
    return Setup((weighting, is_hypergeometric))


@per_slice
@Declaration(
    kernel="logrank_test",
    layout="several",
    roles=("strata", "counts", "events", "by"),
    setup=_setup,
    greater_is_upper=False,
    pairwise_title="log-rank tests",
)
def logrank_test(
    *samples: "Data | Samples",
    events: "Sequence[Data] | None" = None,
    weighting: Weighting = "logrank",
    variance: Variance = "permutation",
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
    """Test whether samples differ in their times to an event, some of which are censored.

    At each time, d of the r subjects at risk have the event. A subject scores the weight w if it has
    the event, less the sum of w d/r up to and at its time. The statistic is the sum of the first
    sample's scores, which is its observed less expected events; for more samples, their chi-square
    form. Permuting the scores holds for a few subjects against thousands, where the chi-square law
    fails, but assumes that all samples are censored alike. Times that differ only by rounding tie, as in
    R's ``survdiff``.

    Parameters
    ----------
    *samples : array_like
        The times of two or more independent samples. Or one `Samples`, with its own events and strata.
    events : sequence of array_like, optional
        One array for each sample: true where the event was seen, and false where the time is censored.
        By default none is censored.
    weighting : {"logrank", "gehan", "peto"}
        w is 1, r, or the pooled Kaplan-Meier estimate just before. The last two stress early times.
    variance : {"permutation", "hypergeometric"}
        The second does not assume equal censoring. It needs ``method="asymptotic"``, and then gives
        what R's ``survdiff`` and SciPy do.
    alternative : {"two-sided", "greater", "less"}
        For two samples: "greater" means that the first lives longer, so that the statistic is low.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        With `df` for more than two samples.

    References
    ----------
    Gehan (1965), Biometrika 52, 203-223. Mantel (1966), Cancer Chemother. Rep. 50, 163-170. Peto and
    Peto (1972), J. R. Statist. Soc. A 135, 185-207.

    Examples
    --------
    >>> weeks, relapsed = ([6, 9, 13, 22, 30], [1, 3, 4, 8, 11]), ([1, 0, 1, 1, 0], [1, 1, 1, 1, 1])
    >>> result = mr.logrank_test(*weeks, events=relapsed)
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.method
    (-2.812, 0.0238, 'exact')
    """
    test = PreparedTest(logrank_test, locals())
    is_several = test.samples.n_groups > 2
    if is_several and (alternative, two_sided) != ("two-sided", "distance"):
        raise ValueError("alternative and two_sided are for two samples only")
    outcomes, title = test.run(), _TITLES[weighting]
    if is_several:
        return outcomes.omnibus(title, "some samples tend to live longer than others", df=outcomes.degrees())
    return outcomes.result(title, f"{outcomes.x} tends to live {_SPANS[alternative]} than {outcomes.y}")
