"""The test of the best cut of one variable, for a difference in another."""

from .._design import Declaration, Given, Setup
from .._design.lookup import values_at
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Labels, Method, NanPolicy, Progress, Rng
from .bivariate import measuring

_SIDES = {"two-sided": "larger or smaller", "greater": "larger", "less": "smaller"}


def _setup(given: Given) -> Setup:
    share = options.real("min_share", given["min_share"])
    if not 0 <= share <= 0.5:
        raise ValueError(f"min_share must lie from 0 to 0.5; got {options.shown(given['min_share'])}")
    return measuring("cutpoint_test")._replace(arguments=(share,))


@per_slice
@Declaration(kernel="cutpoint_test", layout="variables", roles=("events", "counts", "by"), setup=_setup)
def cutpoint_test(
    x: "Data",
    y: "Data",
    *,
    events: "Data | None" = None,
    min_share: float = 0.1,
    by: Labels | None = None,
    counts: "Data | None" = None,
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
    """Find the cut of x that best parts low values of y from high ones, and test it allowing for the search.

    Under the null hypothesis x and y are independent, so all pairings of their values are equally likely.
    The statistic is the largest size of z for y's rank sum above a cut. With time as x, it finds a change in
    independent values. A steady trend also rejects, and any difference at the chosen cut is overstated.

    Parameters
    ----------
    x, y : array_like
        Paired observations. Only their order matters. They broadcast over the axes other than `axis`.
    events : array_like, optional
        One for each row: true where the time y ended in an event, and false where it is censored. Log-rank
        scores then replace the ranks. The censoring must not depend on x.
    min_share : float
        The least share of the rows that a cut must leave on each side. Where the ties in x allow no such
        cut, a lone test is an error, and one of many gives NaN.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that y is larger, or lasts longer, above the cut. The statistic is then the largest z.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        "exact" lists all tables, which reaches some 12 pairs without ties. "asymptotic" takes the sums at
        the cuts to be jointly normal. The others are as for `rank_sum_test`.
    by, counts, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `spearman_test`.

    Returns
    -------
    TestResult
        Also with `location`, the largest x below the best cut, in x's own type. `z` is that of the rows
        above it, with its sign. NaN, with a `RuntimeWarning`, if y is constant.

    References
    ----------
    Lausen and Schumacher (1992), Biometrics 48, 73-85. Hothorn and Lausen (2003), Comput. Statist. Data
    Anal. 43, 121-137.

    Examples
    --------
    >>> result = mr.cutpoint_test([10, 20, 30, 40, 50, 60, 70, 80], [2, 1, 3, 1, 6, 8, 5, 7])
    >>> result.location, round(result.statistic, 3), round(result.pvalue, 4)
    (40, 2.323, 0.0286)
    """
    outcomes = PreparedTest(cutpoint_test, locals()).run()
    if outcomes.is_scalar and outcomes["has_no_cut"] == 1:
        raise ValueError(
            f"x has no cut that leaves min_share={min_share:g} of the rows on both sides"
            + "; lower min_share" * (min_share > 0)
        )
    both = outcomes.samples
    only_x = both._replace(samples=both.samples[:1], arrays=both.arrays[:1])
    return outcomes.result(
        f"Maximally selected {'rank-sum' if events is None else 'log-rank'} test",
        f"y tends to be {_SIDES[alternative]} above some cut of x",
        two_sided=None,
        location=values_at({"x": x}, only_x, outcomes["row"]),
    )
