"""Tests of whether values rise or fall along the order of the samples."""

from collections.abc import Mapping
from typing import Any

from .._design import Declaration, Given, LinedUp, Samples, Setup, read_doses
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import (
    Alternative,
    Axis,
    Data,
    Executor,
    Method,
    NanPolicy,
    Progress,
    Rng,
    Scores,
    TestTies,
    TwoSided,
)
from .score_design import SCORE_ROLES, score_setup

_COURSES = {"two-sided": "rise or fall", "greater": "rise", "less": "fall"}


def _hypothesis(alternative: str, samples: LinedUp) -> str:
    names = samples.names
    first, last = (names.sample(0), names.sample(-1)) if names.groups else ("the first sample", "the last")
    return f"values tend to {_COURSES[alternative]} from {first} to {last}"


@per_slice
@Declaration(kernel="jonckheere_test", layout="ordered", roles=("strata", "counts", "by", "clusters"))
def jonckheere_test(
    *samples: "Data | Samples",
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
    """Test whether values rise or fall along the samples, by counting pairs (Jonckheere, Terpstra).

    Under the null hypothesis all samples come from one distribution. The statistic is the number of
    pairs in which the later sample has the larger value, ties as halves.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. Or one `Samples`, whose groups have an order. With
        its strata, pairs are counted within each.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that values rise from the first sample to the last.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`. "exact" reaches three samples of 40, with any ties.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups` and `mean_ranks`.

    References
    ----------
    Terpstra (1952), Indag. Math. 14, 327-333. Jonckheere (1954), Biometrika 41, 133-145.

    Examples
    --------
    >>> doses = [2, 3, 3, 5], [3, 4, 6, 6], [5, 6, 8, 9]
    >>> result = mr.jonckheere_test(*doses, alternative="greater")
    >>> result.statistic, round(result.pvalue, 4), result.method
    (41.5, 0.004, 'exact')
    """
    outcomes = PreparedTest(jonckheere_test, locals()).run()
    return outcomes.result("Jonckheere-Terpstra test", _hypothesis(alternative, outcomes.samples))


def _trend_setup(given: Given) -> Setup:
    scores = given["scores"]
    return score_setup(scores, given, weighs_strata=isinstance(scores, str) and scores == "rank")


@per_slice
@Declaration(kernel="trend_test", layout="ordered", roles=SCORE_ROLES, setup=_trend_setup)
def trend_test(
    *samples: "Data | Samples",
    doses: "Data | Mapping[Any, float] | None" = None,
    scores: "Scores" = "rank",
    ties: TestTies = "average",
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
    """Test whether scores rise or fall with dose (Cuzick; Cochran and Armitage).

    Under the null hypothesis all samples come from one distribution. The statistic is the sum over
    all values of dose times score. With ranks it is Cuzick's test, and with "identity" on zeros and
    ones Cochran and Armitage's.

    Parameters
    ----------
    *samples : array_like
        Two or more independent samples. Or one `Samples`, whose groups have an order. With
        its strata, values are scored within each, and mid-ranks weigh 1/(stratum size + 1).
    doses : array_like or dict, optional
        One number for each sample; 1, 2, 3, ... by default, whatever the groups' labels are. A dict or a
        labelled series goes by the groups' labels.
    scores, ties
        As for `score_test`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the scores rise with the dose.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups` and `mean_ranks`.

    References
    ----------
    Armitage (1955), Biometrics 11, 375-386. Cuzick (1985), Statist. Med. 4, 87-90.

    Examples
    --------
    >>> tumours = mr.Samples.from_table([[48, 2], [45, 5], [39, 11]], values=[0, 1])
    >>> result = mr.trend_test(tumours, doses=[0, 10, 50], scores="identity")
    >>> result.statistic, round(result.pvalue, 4), result.method
    (600.0, 0.0055, 'exact')
    """
    test = PreparedTest(trend_test, locals())
    outcomes = test.run(read_doses(doses, samples[0], test.samples))
    title = f"Trend test on {scores if isinstance(scores, str) else 'given'} scores"
    hypothesis = f"values tend to {_COURSES[alternative]} with the dose"
    return outcomes.result(title, _hypothesis(alternative, test.samples) if doses is None else hypothesis)


@per_slice
@Declaration(kernel="page_test", layout="ordered", roles=("blocks", "counts", "by", "clusters"))
def page_test(
    *samples: "Data | Samples",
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
    """Test whether values rise or fall along the treatments, within blocks (Page).

    Under the null hypothesis a block's values fall to the treatments at random. The statistic is L,
    the sum of j times treatment j's sum of mid-ranks within the blocks.

    Parameters
    ----------
    *samples : array_like
        Two or more treatments: each holds its value in every block. A block with a missing value is
        missing. Or one `Samples`, whose strata are the blocks and whose groups have an order.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that values rise from the first sample to the last.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`.
    two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        Also with `groups` and `mean_ranks`. Its `n` counts the complete blocks.

    References
    ----------
    Page (1963), J. Amer. Statist. Assoc. 58, 216-230.

    Examples
    --------
    >>> tastes = [3, 4, 2, 3, 4], [5, 4, 4, 5, 3], [6, 7, 4, 8, 6]
    >>> result = mr.page_test(*tastes, alternative="greater")
    >>> result.statistic, round(result.pvalue, 4), result.method
    (68.0, 0.0036, 'exact')
    """
    outcomes = PreparedTest(page_test, locals()).run()
    return outcomes.result("Page's test", f"{_hypothesis(alternative, outcomes.samples)}, within blocks")
