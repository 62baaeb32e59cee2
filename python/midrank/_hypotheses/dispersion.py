"""Two-sample tests of dispersion. Their scores are small at both ends of the pooled sample."""

from typing import Literal, TypeAlias

from .._design import Declaration, Given, Samples, Setup
from .._inputs import options
from .._results.hypothesis import TestResult
from .._running import Outcomes, PreparedTest, per_slice
from .._types import (
    Alternative,
    Axis,
    Data,
    Executor,
    NanPolicy,
    Progress,
    Rng,
    SumMethod,
    TestTies,
    TwoSided,
)
from .location import shifted
from .score_design import SCORE_ROLES, score_setup

Labeling: TypeAlias = Literal["classical", "alternating", "symmetric"]
End: TypeAlias = Literal["low", "high"]

_COMPARISONS = {"two-sided": "more or less", "greater": "more", "less": "less"}


def _siegel_tukey_setup(given: Given) -> Setup:
    labels = options.choice("labels", given["labels"], Labeling)
    kind = "siegel_tukey" if labels == "classical" else f"siegel_tukey_{labels}"
    return score_setup(kind, given, descending=options.choice("start", given["start"], End) == "high")


def _hypothesis(outcomes: Outcomes, shift: float, alternative: str) -> str:
    return f"{shifted(outcomes.x, shift)} is {_COMPARISONS[alternative]} dispersed than {outcomes.y}"


@per_slice
@Declaration(kernel="score_test", roles=SCORE_ROLES, setup=_siegel_tukey_setup, greater_is_upper=False)
def siegel_tukey_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    labels: Labeling = "classical",
    start: End = "low",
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
    """Test whether x is more or less dispersed than y, by Siegel and Tukey's labels.

    Under the null hypothesis ``x - shift`` and `y` come from one distribution, so a known difference
    of location must be given as `shift`. The pooled values are labelled from both ends inwards, and
    the statistic is the sum of x's labels, averaged over ties. It is small where x is more dispersed.
    It warns where the locations clearly differ: use `fligner_killeen_test` there.

    Parameters
    ----------
    x, y : array_like
        Independent samples. The middle value of an odd pooled sample is kept.
        Or one `Samples` in place of them.
    labels : {"classical", "alternating", "symmetric"}
        For eight values, 1 4 5 8 7 6 3 2; 1 3 5 7 8 6 4 2; or the mean of the latter and their
        mirror image.
    start : {"low", "high"}
        Whether the smallest or the largest value gets label 1.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x is more dispersed.
    shift, decimals, method, two_sided, tolerance, n_resamples
        As for `rank_sum_test`.
    progress, executor, axis, nan_policy, rng, workers
        As for every test.

    Returns
    -------
    TestResult

    References
    ----------
    Siegel and Tukey (1960), J. Amer. Statist. Assoc. 55, 429-445.

    Examples
    --------
    >>> result = mr.siegel_tukey_test([1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8], alternative="greater")
    >>> round(result.statistic, 2), round(result.pvalue, 4)
    (21.17, 0.0278)
    """
    outcomes = PreparedTest(siegel_tukey_test, locals()).run()
    return outcomes.result("Siegel-Tukey test of dispersion", _hypothesis(outcomes, shift, alternative))


@per_slice
@Declaration(
    kernel="score_test",
    roles=SCORE_ROLES,
    setup=lambda given: score_setup("ansari_bradley", given),
    greater_is_upper=False,
)
def ansari_bradley_test(
    x: "Data | Samples",
    y: "Data | None" = None,
    *,
    ties: TestTies = "average",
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
    """Test whether x is more or less dispersed than y, by ranks from the nearer end.

    Under the null hypothesis ``x - shift`` and `y` come from one distribution, so a known difference
    of location must be given as `shift`. Position i of N scores min(i, N + 1 - i), and the statistic
    is the sum of x's scores. It is small where x is more dispersed. It warns where the locations clearly
    differ: use `fligner_killeen_test` there.

    Parameters
    ----------
    x, y : array_like
        Independent samples.
        Or one `Samples` in place of them.
    ties : {"average", "midrank"}
        Equal values get the mean of their positions' scores, or the score of their mid-rank, as in
        R and SciPy. The two differ only for a tie across the middle.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x is more dispersed.
    shift, decimals, method, two_sided, tolerance, n_resamples
        As for `rank_sum_test`.
    progress, executor, axis, nan_policy, rng, workers
        As for every test.

    Returns
    -------
    TestResult

    References
    ----------
    Ansari and Bradley (1960), Ann. Math. Statist. 31, 1174-1189.

    Examples
    --------
    >>> result = mr.ansari_bradley_test([1, 2, 5, 9, 9], [3, 5, 5, 5, 5, 6, 7], ties="midrank")
    >>> result.statistic, round(result.pvalue, 4)
    (12.0, 0.0455)
    """
    outcomes = PreparedTest(ansari_bradley_test, locals()).run()
    return outcomes.result("Ansari-Bradley test of dispersion", _hypothesis(outcomes, shift, alternative))
