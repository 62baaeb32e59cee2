"""Each test's statistic on its table of ties, for the reference runs. Nothing here comes from midrank."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from . import kernels
from .designs import TESTS, Design, classes
from .medians import scores_about_medians

MOMENTS = {"welch": kernels.WELCH, "std": kernels.STD, "function": kernels.SHARE_OF_VARIANCE}
QUANTILES = {"median": (kernels.MEDIAN, {0.5: 1}), "iqr": (kernels.IQR, {0.25: -1, 0.75: 1})}
# These tests weigh a stratum's mid-ranks as van Elteren does.
WEIGHED = ("rank_sum", "kruskal_wallis", "trend", "compare_groups")


class Model(NamedTuple):
    """Rows are the tie runs and columns the groups, both numbered stratum by stratum.

    An observation adds its row's scores times its column's to the sums in its column's slot.
    """

    guide: int
    statistic: int
    row_scores: Any
    column_scores: Any
    slots: Any
    row_sizes: Any
    column_sizes: Any
    stratum_sizes: Any
    values: Any
    """Of each row; mid-ranks for a test of ranks."""
    column_ranks: Any
    centre: float
    """The null mean of a statistic whose own is not 0."""
    slack: float
    """Statistics this close are equal."""


class Table(NamedTuple):
    """The observations, in the order of their rows."""

    rows: Any
    columns: Any
    strata: Any


class Law(NamedTuple):
    model: Model
    table: Table
    measure: Callable[[Any], Any] | None = None
    """The statistic of each arrangement of the table's columns, where no kernel has it."""
    cost: float = 0
    """The time to measure one, in exchanges."""
    is_mid: bool = False
    """Whether an arrangement that ties with the data counts as a half."""

    def observed(self) -> float:
        rows, columns, _ = self.table
        if self.measure:
            return float(self.measure(columns[None])[0])
        return float(kernels.statistic(self.model, rows, columns, np.ones_like(rows)))


def _untied_scores(kind: str, n: int) -> Any:
    """Larger for what "greater" means, so the labels of Siegel, Tukey, Ansari and Bradley are negated."""
    i = np.arange(1, n + 1)
    if kind == "siegel_tukey":
        is_low = i % 4 < 2
        return -np.r_[i[is_low], i[~is_low][::-1]]
    formulas = {
        "rank": lambda: i,
        "van_der_waerden": lambda: ndtri(i / (n + 1)),
        "klotz": lambda: ndtri(i / (n + 1)) ** 2,
        "mood": lambda: (i - (n + 1) / 2) ** 2,
        "savage": lambda: np.cumsum(1 / i[::-1]),
        "median": lambda: i > (n + 1) / 2,
        "ansari_bradley": lambda: -np.minimum(i, n + 1 - i),
    }
    return formulas[kind]()  # type: ignore[no-untyped-call]


def risk_sets(weighting: str, times: Any, events: Any) -> tuple[Any, Any, Any]:
    """Each row's place among the distinct times, and their weights and hazards."""
    _, runs, sizes = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(sizes[::-1])[::-1]
    hazards = np.bincount(runs, events) / at_risk
    surviving = np.r_[1, np.cumprod(1 - hazards)[:-1]]
    return runs, {"logrank": np.ones(len(sizes)), "gehan": at_risk, "peto": surviving}[weighting], hazards


def _stratum_scores(design: Design, values: Any, events: Any) -> Any:
    function = design.function
    if function == "logrank":
        # Larger for a longer life.
        runs, weights, hazards = risk_sets(design.options["weighting"], values, events)
        return np.cumsum(weights * hazards)[runs] - weights[runs] * events
    is_named = function in ("van_der_waerden", "median", "siegel_tukey", "ansari_bradley")
    kind = function if is_named else design.options.get("scores", "rank")
    if function == "permutation" or kind == "identity":
        return values
    runs = np.unique(values, return_inverse=True)[1]
    scores = (np.bincount(np.sort(runs), _untied_scores(kind, len(values))) / np.bincount(runs))[runs]
    return scores / (len(values) + 1) if kind == "rank" and function in WEIGHED else scores


def members(strata: Any) -> list[Any]:
    return np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])


def scores_of(design: Design) -> Any:
    values, scores = design.values, np.zeros(len(design.values))
    for own in members(design.strata):
        scores[own] = _stratum_scores(design, values[own], design.events[own])
    if design.function == "quade":
        scores *= rankdata(np.ptp(values.reshape(design.strata.max() + 1, -1), axis=1))[design.strata]
    return scores


def centred(scores: Any, strata: Any) -> Any:
    return scores - (np.bincount(strata, scores) / np.bincount(strata))[strata]


def _variances(scores: Any, strata: Any) -> Any:
    return np.bincount(strata, scores**2) / np.maximum(np.bincount(strata) - 1, 1)


def _whitened(scores: Any, groups: Any, strata: Any) -> Any:
    """For each group, the coefficients that make the groups' sums uncorrelated, with variance 1."""
    sizes = np.zeros((strata.max() + 1, groups.max() + 1))
    np.add.at(sizes, (strata, groups), 1)
    weighed = sizes * _variances(scores, strata)[:, None]
    variances, axes = np.linalg.eigh(np.diag(weighed.sum(0)) - weighed.T @ (sizes / sizes.sum(1)[:, None]))
    kept = variances > 1e-10 * variances.max()
    return axes[:, kept] / np.sqrt(variances[kept])


def components(ranks: Any, count: int, stresses_tails: bool) -> Any:
    """The main components of the empirical process, as scores. Their squares nearly make its integral."""
    bins = np.unique((ranks * 64 // (len(ranks) + 1)).astype(int), return_inverse=True)[1]
    shares = np.bincount(bins) / len(bins)
    below = np.tri(len(shares)).T - np.eye(len(shares)) / 2
    below -= shares @ below
    below *= np.sqrt(shares / (shares @ below**2 + 1e-300 if stresses_tails else 1))
    axes = np.linalg.svd(below * np.sqrt(shares)[:, None])[2]
    return (below @ axes[np.arange(count) % len(axes)].T)[bins]


def influence(values: Any, groups: Any, weights: dict[float, int]) -> Any:
    """Scores whose sum moves as the difference of quantiles does: a step at each sample's own."""
    n, ordered, sizes = len(values), np.sort(values), np.bincount(groups)
    positions, scores = (rankdata(values) - 0.5) / n, np.zeros(n)
    width = 0.5 / math.sqrt(sizes.max() if len(weights) == 1 else sizes.min())
    for share, weight in weights.items():
        for group, size in enumerate(sizes):
            own = np.quantile(values[groups == group], share)
            step = (np.searchsorted(ordered, own) + np.searchsorted(ordered, own, "right")) / (2 * n)
            low, high = np.quantile(ordered, np.clip([step - 0.05, step + 0.05], 0, 1))
            slope = high - low + 1e-9 if len(weights) > 1 else 1
            scores += weight * slope / size * np.clip((positions - step) / width, -1, 1)
    return scores


def law_of(design: Design) -> Law:
    if design.function == "fligner_killeen":
        each = scores_about_medians([design.values[own] for own in members(design.groups)])
        scores, groups = np.concatenate(each), np.repeat(np.arange(len(each)), list(map(len, each)))
        strata = 0 * groups
    else:
        scores, groups, strata = scores_of(design), design.groups, design.strata
    name, variant, n = design.test.removeprefix("mann_"), design.test.partition(" ")[2], len(scores)
    rows, columns = classes(strata, scores), classes(strata, groups)
    column_ranks, stratum_sizes = rankdata(columns), np.bincount(strata)
    values, scores = scores, centred(scores, strata)
    statistic, slots, centre, slack = kernels.GUIDE, np.zeros(n, int), 0.0, 1e-9
    if variant in MOMENTS or name == "brunner_munzel":
        guide, slots, scores = MOMENTS.get(variant, kernels.WELCH), groups, scores / np.linalg.norm(scores)
        a, b = np.c_[scores, scores**2], np.outer(1 / np.bincount(groups)[groups], [1, 1])
        statistic = kernels.BRUNNER_MUNZEL if name == "brunner_munzel" else statistic
    elif name == "hoeffding":
        guide, statistic, slack = kernels.NORM, kernels.HOEFFDING, max(0.01, 1e-14 * float(n) ** 5)
        a, b = (components(ranks, 2, False) for ranks in (values, column_ranks))
        a, b = a[:, [0, 0, 1, 1]] / a[:, 0].std(), b[:, [0, 1, 0, 1]] / np.linalg.norm(b[:, 0])
    elif TESTS[name].is_sided:
        guide, doses = kernels.SUM, 1.0 * groups if name in ("trend", "page") else -1.0 * groups
        if name in ("spearman", "kendall", "jonckheere"):
            doses = column_ranks
        if name in ("kendall", "jonckheere"):
            statistic, slack = kernels.KENDALL, 0.1
            centre = float(stratum_sizes @ (np.cumsum(stratum_sizes) - 0.75 * stratum_sizes))
        if design.function == "permutation" and variant in QUANTILES:
            (statistic, weights), slack = QUANTILES[variant], 1e-12 * np.abs(values).max()
            scores = centred(influence(values, groups, weights), strata)
        doses = centred(doses, strata)
        variance = _variances(scores, strata) @ np.bincount(strata, doses**2)
        a, b = scores[:, None] / math.sqrt(variance or 1), doses[:, None]
    elif design.layout == "groups" and strata.any():
        guide, b = kernels.NORM, _whitened(scores, groups, strata)[groups]
        a = np.outer(scores, np.ones(b.shape[1]))
    else:
        guide, slots, a = kernels.NORM, groups, scores[:, None]
        if name == "anderson_darling":
            statistic, slack, a = kernels.ANDERSON_DARLING, 1e-9 + 1e-13 * n, components(values, 3, True)
        a, b = a / a[:, 0].std(), np.outer(np.bincount(groups)[groups] ** -0.5, np.ones(a.shape[1]))
    return assembled(guide, statistic, Table(rows, columns, strata), a, b, slots, values, centre, slack)


def assembled(
    guide: int,
    statistic: int,
    table: Table,
    a: Any,
    b: Any,
    slots: Any,
    values: Any,
    centre: float = 0,
    slack: float = 1e-9,
) -> Law:
    """From what each observation has, in any order."""
    rows, columns, strata = table
    (_, of_row, row_sizes), (_, of_column, column_sizes) = (
        np.unique(side, return_index=True, return_counts=True) for side in (rows, columns)
    )
    sums = np.ascontiguousarray(a[of_row]), np.ascontiguousarray(b[of_column]), slots[of_column]
    sizes = 1.0 * row_sizes, 1.0 * column_sizes, 1.0 * np.bincount(strata)
    ranks = 1.0 * values[of_row], rankdata(columns)[of_column]
    order = np.argsort(rows, kind="stable")
    table = Table(rows[order], columns[order], strata[order])
    return Law(Model(guide, statistic, *sums, *sizes, *ranks, float(centre), float(slack)), table)
