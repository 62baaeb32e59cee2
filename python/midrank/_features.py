"""Testing every group in each of many features."""

import math
from typing import Any, Literal

import numpy as np

from . import _core
from ._comparison import GroupComparison
from ._errors import TooLargeError, warn
from ._inputs import check_aligned, column_names, find_label, options, read_labels
from ._inputs.features import read_features
from ._multiplicity import Correction
from ._running import METHOD_NAMES, Plan, check_executor, check_progress, make_plan, reporting
from ._running.features import Grouping, Question, run_features, run_max_t
from ._running.outcomes import MONTE_CARLO
from ._score_design import score_design
from ._types import (
    Alternative,
    Array,
    Data,
    Executor,
    Floats,
    Labels,
    NanPolicy,
    Progress,
    Rng,
    Scores,
    SumMethod,
)

Adjust = Literal[Correction, "max_t"]
# The level at which Monte Carlo's floor is said to keep a feature from passing.
_LEVEL = 0.05


def compare_groups(
    x: "Data",
    groups: Labels,
    *,
    reference: object = None,
    scores: "Scores" = "rank",
    alternative: Alternative = "two-sided",
    method: SumMethod = "auto",
    adjust: Adjust | None = "bh",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
) -> GroupComparison:
    """Test each group against the rest, or against a reference, in every feature.

    Each test is that of `score_test`, with the group as the first sample: by default the rank-sum
    test. Each feature is ranked once for all groups, and its zeros are never visited.

    Parameters
    ----------
    x : array_like, frame or SciPy sparse matrix
        Observations by features. A sparse matrix is never made dense. Its duplicate entries are
        summed, as SciPy sums them, and an index out of range is an error.
    groups : array_like
        One label for each row. Rows with a missing label are left out, or raise an error under
        ``nan_policy="raise"``.
    reference : label, optional
        The group that each of the others is pooled with and tested against.
    scores : str or array_like
        As for `score_test`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the group tends to be larger. Two-sided p-values are
        ``P(|T - E T| >= |t - E T|)``.
    method : {"auto", "exact", "saddlepoint", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`. "asymptotic" is the fastest, and can be wrong by orders of magnitude
        for a rare feature in a small group.
    adjust : {"bh", "holm", "bonferroni", "hochberg", "by", "max_t", None}
        Within each group's row. Benjamini-Hochberg bounds the false discovery rate. Holm, and
        Westfall-Young's step-down max T, bound the chance of any false discovery; the latter permutes
        the rows `n_resamples` times, and gains power where features are correlated. The others
        are as in `adjust_pvalues`.
    tolerance : float, optional
        As for `rank_sum_test`.
    n_resamples : int, optional
        As for `rank_sum_test`, and B for "max_t".
    nan_policy : {"omit", "propagate", "raise"}
        Missing values are left out of their feature, make the tests that hold them NaN, or raise an
        error. Tests that are NaN do not count in the adjustment.
    rng, workers, progress
        As for `rank_sum_test`.
    executor : concurrent.futures.Executor, optional
        Run blocks of features, and of max T's resamples, there. The result is the same to the bit.

    Returns
    -------
    GroupComparison

    Warns
    -----
    UserWarning
        If no resample was as extreme as some feature, and yet its adjusted p-value is above 0.05; or
        if one feature is compared among three or more groups, which `adjust` does not allow for.

    Examples
    --------
    >>> x = [[0, 5], [0, 1], [0, 4], [0, 2], [3, 3], [1, 6], [2, 0], [2, 7]]
    >>> result = mr.compare_groups(x, ["control"] * 4 + ["treated"] * 4, reference="control")
    >>> result.groups.tolist(), result.superiority.tolist(), result.pvalue.round(4).tolist()
    (['treated'], [[1.0, 0.625]], [[0.0286, 0.6857]])
    """
    plan = make_plan(
        SumMethod, method, n_resamples, nan_policy, rng, workers, alternative, tolerance=tolerance
    )
    if adjust is not None:
        options.choice("adjust", adjust, Adjust)
    check_executor(executor)
    design = score_design(scores, "average", 0, None)
    matrix = read_features("x", x, design.arithmetic)
    grouping, labels = _read_grouping(groups, matrix.shape[0], reference, plan.nan_policy)
    check_aligned({"x": (x, 0), "groups": (groups, 0)})
    question = Question(matrix, grouping, design)
    plan = plan._replace(tests=math.prod(question.shape))
    try:
        tables, codes = _run(question, plan, adjust, check_progress(progress), executor)
        methods = np.array(METHOD_NAMES if plan.method is None else [method] * len(METHOD_NAMES))[codes]
    except MemoryError as error:
        raise TooLargeError(f"results of shape {question.shape} do not fit in memory; split x") from error
    resampled = codes == MONTE_CARLO
    _warn_of_floor(tables, resampled, adjust, plan.n_resamples)
    _warn_of_lone_feature(question, adjust)
    names = column_names(x)
    return GroupComparison(
        groups=_label_array(labels),
        features=np.arange(matrix.shape[1]) if names is None else _label_array(list(names)),
        **tables,
        method=methods,
        alternative=alternative,
        adjust=adjust,
        reference=reference,
        n_resamples=plan.n_resamples if adjust == "max_t" or resampled.any() else None,
    )


def _read_grouping(
    groups: object, rows: int, reference: object, nan_policy: str
) -> tuple[Grouping, list[Any]]:
    """The grouping, and the labels of the groups that are tested."""
    codes, labels = read_labels("groups", groups)
    if len(codes) != rows:
        raise ValueError(f"groups must have one label for each of the {rows} rows of x; got {len(codes)}")
    if nan_policy == "raise" and np.isnan(codes).any():
        raise ValueError(
            "groups has missing labels, which nan_policy='raise' forbids; "
            "use nan_policy='omit' to leave them out"
        )
    if len(labels) < 2:
        raise ValueError(f"groups must hold at least two different labels; got {options.shown(labels)}")
    if reference is None:
        return Grouping(codes, len(labels), None), labels
    position = find_label(labels, reference)
    if position is None:
        raise ValueError(
            f"reference must be one of the groups {options.shown(labels)}; got {options.shown(reference)}"
        )
    return Grouping(codes, len(labels), position), labels[:position] + labels[position + 1 :]


def _label_array(labels: list[Any]) -> Array:
    """Numbers of one type get their dtype. Anything else stays the object that it is."""
    objects = np.fromiter(labels, object, len(labels))
    if set(map(type, labels)) not in ({bool}, {int}, {float}):
        return objects
    numbers = np.array(labels)
    return numbers if numbers.tolist() == labels else objects


def _run(
    question: Question, plan: Plan, adjust: Adjust | None, progress: Progress, executor: "Executor | None"
) -> tuple[dict[str, Floats], Array]:
    """The result's tables of numbers, by name, and the codes of the methods."""
    features = question.shape[1]
    total, unit = (features + plan.n_resamples, "steps") if adjust == "max_t" else (features, "features")
    with reporting(progress, total, unit) as report:
        tables = {str(name): table for name, table in run_features(question, plan, executor, report).items()}
        codes = tables.pop("method")
        if adjust == "max_t":
            seeded = plan._replace(seed=options.seed(None) if plan.seed is None else plan.seed)
            after_features = report and (lambda done: report(features + done))
            adjusted = run_max_t(question, tables["z"], seeded, executor, after_features)
        else:
            adjusted = tables["pvalue"].copy()
            if adjust:
                _core.adjust_pvalues(adjusted, adjust, False, plan.workers)
    return tables | {"adjusted_pvalue": adjusted}, codes


def _warn_of_lone_feature(question: Question, adjust: Adjust | None) -> None:
    rows, features = question.shape
    # Two groups that are each other's rest make a single comparison.
    if adjust is not None and features == 1 and question.grouping.n_groups > 2:
        warn(
            f"adjust={adjust!r} works across the features of each group, so with one feature nothing was "
            f"adjusted for the {rows} comparisons; pass adjust=None, and adjust the result's pvalue across "
            "the groups, or first ask kruskal_wallis_test whether any differ",
            UserWarning,
        )


def _warn_of_floor(
    tables: dict[str, Floats], resampled: Array, adjust: Adjust | None, n_resamples: int
) -> None:
    adjusted, floor = tables["adjusted_pvalue"], 1 / (n_resamples + 1)
    if adjust is None:
        return
    at_floor = adjusted <= floor if adjust == "max_t" else resampled & (tables["pvalue"] <= floor)
    if held_back := np.count_nonzero(at_floor & (adjusted > _LEVEL)):
        enough = math.ceil((1 if adjust == "max_t" else adjusted.shape[1]) / _LEVEL)
        warn(
            f"{held_back:,} p-values are at Monte Carlo's floor of 1/{n_resamples + 1:,}, which keeps them "
            f"from passing adjust={adjust!r} at {_LEVEL}; use n_resamples={enough:,} or more"
            + ("" if adjust == "max_t" else ", method='auto' or adjust='max_t'"),
            UserWarning,
        )
