"""Comparisons of pairs of groups, after a test of them all."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._design import LinedUp, RowLabels, Samples, censored_samples, several_samples
from .._design.factors import objects
from .._errors import TooLargeError
from .._inputs import find_label, options
from .._multiplicity import Correction, adjust_pvalues
from .._printing import shown_labels
from .._results.record import as_number
from .._running import (
    Columns,
    Plan,
    check_executor,
    check_progress,
    issue_warning,
    make_plan,
    method_names,
    per_slice,
    reporting,
    run_test,
    shaped,
    sizes_in,
)
from .._running.chunks import in_whole_call
from .._types import Alternative, Array, Axis, Data, Executor, Method, NanPolicy, Progress, Rng, TwoSided
from .location import rank_sum_design
from .pairwise_comparison import PairwiseComparison
from .signed_rank import SignedRankDesign

PairTest: TypeAlias = Literal[
    "rank_sum", "brunner_munzel", "logrank", "signed_rank", "sign", "dunn", "nemenyi"
]
PairAdjustment: TypeAlias = Literal[Correction, "max_t"]

_TITLES = {
    "rank_sum": "rank-sum tests",
    "brunner_munzel": "Brunner-Munzel tests",
    "logrank": "log-rank tests",
    "signed_rank": "signed-rank tests",
    "sign": "sign tests",
    "dunn": "Dunn's test",
    "nemenyi": "Nemenyi's test",
}
_MATCHED = ("signed_rank", "sign", "nemenyi")
_OF_MEAN_RANKS = ("dunn", "nemenyi")
_OF_A_TEST = ("statistic", "z", "pvalue", "log_pvalue", "log_pvalue_error")
_MOST_PAIRS = 10**7


class _Family(NamedTuple):
    """The pairs of one call. Its columns have them on the last axis."""

    test: str
    samples: LinedUp
    pairs: Array
    """The groups' numbers, with a row for each pair."""
    plan: Plan

    def each_pair(self, samples: LinedUp) -> LinedUp:
        """With a slice for each pair. Each is matched by itself, whatever other groups a stratum lacks."""
        labels = samples.labels or RowLabels("samples")
        layout = "long" if labels.layout == "blocks" else labels.layout
        return samples._replace(
            labels=labels._replace(layout=layout, pairs=(self.pairs.ravel(), self.test in _MATCHED))
        )

    def together(self, kernel: Any, samples: LinedUp, plan: Plan, *design: object) -> Columns:
        """From a kernel that sees all the groups of a slice."""
        plan = plan._replace(tests=in_whole_call(math.prod(samples.shape)))
        return shaped(
            kernel(samples.for_core, plan, self.pairs.ravel(), *design), (*samples.shape, len(self.pairs))
        )

    def mean_ranks(self, progress: object) -> Columns:
        with reporting(check_progress(progress), math.prod(self.samples.shape), "slices") as report:
            plan = self.plan._replace(method="asymptotic", progress=report)
            return self.together(_core.compare_mean_ranks, self.samples, plan, self.test in _MATCHED)

    def tested(self, decimals: int | None, progress: object, executor: "Executor | None") -> Columns:
        designs: dict[str, tuple[Any, ...]] = {
            "rank_sum": (rank_sum_design(0, None, False),),
            "logrank": ("logrank", False),
            "signed_rank": (SignedRankDesign((0.0, decimals), True, False),),
            "sign": ((0.0, decimals),),
        }
        kernel = "score_test" if self.test == "rank_sum" else f"{self.test}_test"
        # Those who live longer have fewer events.
        turned = {"upper": "lower", "lower": "upper"} if self.test == "logrank" else {}
        plan = self.plan._replace(tail=turned.get(self.plan.tail, self.plan.tail))
        return run_test(
            kernel, self.each_pair(self.samples), plan, designs.get(self.test, ()), progress, executor
        ).columns

    def within_pairs(self) -> Array:
        """The superiority of matched groups."""
        plan = self.plan._replace(method="asymptotic")
        return np.asarray(
            run_test("sign_test", self.each_pair(self.samples), plan, ((0.0, None),), False, None)[
                "superiority"
            ]
        )

    def shifts(self, confidence: float) -> Columns:
        """Nothing where the values are not all finite numbers, are censored, or lie in strata."""
        samples = self.samples
        if self.test == "logrank" or samples.is_stratified:
            return {}
        try:
            for sample in samples.samples:
                if np.isinf(sample.as_numbers("a shift")).any():
                    return {}
        except (TypeError, ValueError):
            return {}
        each, plan = self.each_pair(samples), self.plan
        found = _core.hodges_lehmann(
            each.for_core, self.test in _MATCHED, confidence, plan.nan_policy, plan.workers
        )
        return shaped({name: found[name] for name in ("estimate", "low", "high", "confidence")}, each.shape)

    def by_max_t(self, own: Columns, decimals: int | None) -> Columns:
        samples = self.samples
        if samples.labels and self.test in ("signed_rank", "sign"):
            samples = samples._replace(labels=samples.labels._replace(layout="long"))
        logs = np.ravel(own["log_pvalue"])
        found = self.together(_core.pairwise_max_t, samples, self.plan, self.test, decimals, logs)
        # A pair's own law is given its own ties, and may be the stricter.
        floor = {} if self.test in _OF_MEAN_RANKS else own
        return {name: np.maximum(found[name], floor.get(name, -np.inf)) for name in ("pvalue", "log_pvalue")}


def _pairs(groups: tuple[Any, ...], reference: object, is_labelled: bool) -> Array:
    if reference is None:
        if math.comb(len(groups), 2) > _MOST_PAIRS:
            raise TooLargeError(
                f"groups has {len(groups):,} labels, which make over {_MOST_PAIRS:,} pairs; give a reference"
            )
        return np.column_stack(np.triu_indices(len(groups), 1))
    if not is_labelled:
        position: int | None = options.integer("reference", reference, -len(groups), len(groups) - 1) % len(
            groups
        )
    else:
        position = find_label(list(groups), reference)
    if position is None:
        raise ValueError(
            f"reference must be one of the groups, {shown_labels(groups, True)}; "
            f"got {options.shown(reference)}"
        )
    others = np.delete(np.arange(len(groups)), position)
    return np.column_stack([others, np.full_like(others, position)])


def _check_fit(test: str, adjust: object, method: str, events: object, decimals: object) -> None:
    if events is not None and test != "logrank":
        raise ValueError(f"events is for test='logrank'; got test={test!r}")
    if decimals is not None and test not in ("signed_rank", "sign"):
        raise ValueError(f"decimals is for test='signed_rank' or 'sign'; got test={test!r}")
    if test in _OF_MEAN_RANKS and adjust != "max_t" and method not in ("auto", "asymptotic"):
        raise ValueError(
            f"method must be 'auto' or 'asymptotic' for test={test!r}, which uses the normal law; "
            f"got {method!r}: use adjust='max_t', or a test of each pair by itself"
        )


@per_slice
def pairwise(
    *samples: "Data | Samples",
    test: PairTest = "rank_sum",
    reference: Any = None,
    adjust: PairAdjustment | None = "holm",
    confidence: float | None = 0.95,
    events: "Sequence[Data] | None" = None,
    decimals: int | None = None,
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
) -> PairwiseComparison:
    """Find which groups differ: test all pairs, or each group against a reference.

    Parameters
    ----------
    *samples : array_like
        Two or more samples, or one `Samples`. For "signed_rank", "sign" and "nemenyi" they are lined up
        by block, as for `friedman_test`.
    test : {"rank_sum", "brunner_munzel", "logrank", "signed_rank", "sign", "dunn", "nemenyi"}
        The first five test each pair by itself, as the function of that name does. "dunn" compares mean
        ranks in the pooled sample, and "nemenyi" within blocks, both by the normal law as published: that
        is rough for small or mostly tied samples, and lets other groups sway a pair.
    reference : optional
        A group's label, or a bare sample's position. Each other group is then compared with it, as x.
        By default the pairs are (0, 1), (0, 2), ..., (1, 2), ..., with the earlier as x.
    adjust : {"holm", "bonferroni", "hochberg", "bh", "by", "max_t"} or None
        A method of `adjust_pvalues`, over the pairs of each slice. "max_t" is the single-step permutation
        law of the largest standardised statistic, which gives Steel's, Steel and Dwass's, and Nemenyi's
        procedures. `method` chooses how that is found too, and "asymptotic" is the law of Tukey or
        Dunnett. "auto" lists or draws arrangements, and turns to that limit law, of each pair's own
        p-value, where they are too slow or too few are extreme.
    confidence : float or None
        The least level of each `hodges_lehmann` interval, which is not adjusted. None skips them.
    events : sequence of array_like, optional
        As for `logrank_test`.
    decimals : int, optional
        As for `signed_rank_test` and `sign_test`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first of a pair tends to be larger, or lives longer.
    method, two_sided, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`. An executor runs the tests of each pair by itself, and nothing else.

    Returns
    -------
    PairwiseComparison

    References
    ----------
    Steel (1959), Biometrics 15, 560-572. Dunn (1964), Technometrics 6, 241-252. Hollander, Wolfe and
    Chicken (2014), Nonparametric Statistical Methods, chapters 6 and 7.

    Examples
    --------
    >>> result = mr.pairwise([0, 1, 0, 0, 0, 2], [3, 6, 4, 3, 6], [3, 4, 3, 4, 5, 7, 4])
    >>> result.adjusted_pvalue.round(4), result.estimate
    (array([0.0087, 0.0017, 1.    ]), array([-4., -4.,  0.]))
    >>> result.letters()
    {0: 'a', 1: 'b', 2: 'b'}
    """
    plan = make_plan(
        Method, method, n_resamples, nan_policy, rng, workers, alternative, two_sided, tolerance=tolerance
    )
    options.choice("test", test, PairTest)
    if adjust is not None:
        options.choice("adjust", adjust, PairAdjustment)
    _check_fit(test, adjust, method, events, decimals)
    check_executor(executor)
    confidence = None if confidence is None else options.fraction("confidence", confidence)
    decimals = options.adjustment(0, decimals)[1]
    if test == "logrank":
        lined_up = censored_samples(samples, events, axis, plan.nan_policy)
    else:
        arithmetic = (
            "the signed-rank test" if test == "signed_rank" else options.arithmetic_reason((0, decimals))
        )
        lined_up = several_samples(
            samples, axis, plan.nan_policy, arithmetic, test in _MATCHED, needs_blocks=test == "nemenyi"
        )
    if test == "dunn" and lined_up.is_stratified:
        raise ValueError("test='dunn' has no stratified form; use test='rank_sum', or pass strata as by")
    groups = lined_up.names.groups or tuple(range(len(samples)))
    family = _Family(test, lined_up, _pairs(groups, reference, lined_up.names.groups is not None), plan)
    if test in _OF_MEAN_RANKS:
        own = ranked = family.mean_ranks(progress)
    else:
        own, ranked = family.tested(decimals, progress, executor), family.mean_ranks(False)
    for code in np.unique(own["warning"]).tolist():
        issue_warning(code)
    # A missing value spoils its whole slice, and not only its group's pairs.
    is_spoilt = np.isnan(ranked["statistic"]) & (nan_policy == "propagate")
    own = _without(own, is_spoilt, _OF_A_TEST)
    if adjust == "max_t":
        adjusted = family.by_max_t(own, decimals)
    elif adjust is None:
        adjusted = own
    else:
        adjusted = {
            name: adjust_pvalues(own[name], adjust, log=name != "pvalue", axis=-1)
            for name in ("pvalue", "log_pvalue")
        }
    superiority = (
        family.within_pairs() if test in _MATCHED else None if test == "logrank" else ranked["superiority"]
    )
    numbers: Columns = {name: own[name] for name in _OF_A_TEST}
    numbers["method"] = method_names(np.where(is_spoilt, -1, own["method"]))
    numbers["adjusted_pvalue"], numbers["log_adjusted_pvalue"] = adjusted["pvalue"], adjusted["log_pvalue"]
    if superiority is not None:
        numbers["superiority"] = superiority
    shifts = {} if confidence is None else family.shifts(confidence)
    numbers = _without(numbers | shifts, is_spoilt, ("superiority", *shifts))
    labels = objects(groups) if lined_up.names.groups else np.arange(len(groups))
    # Where each group first occurs among the pairs.
    pair, side = np.divmod(np.unique(family.pairs, return_index=True)[1], 2)
    return PairwiseComparison._of(
        **{str(name): _pairs_first(each) for name, each in numbers.items()},
        **lined_up.names.fields() | {"groups": groups},
        first=labels[family.pairs[:, 0]],
        second=labels[family.pairs[:, 1]],
        n=tuple(map(_pairs_first, sizes_in(own)[: 1 if test in _MATCHED else 2])),
        mean_ranks=tuple(
            as_number(ranked["mean_rank", int(own_side)][..., own_pair])
            for own_pair, own_side in zip(pair, side, strict=True)
        ),
        test=_TITLES[test],
        alternative=alternative,
        adjust=adjust,
    )


def _without(columns: Columns, is_spoilt: Array, names: tuple[Any, ...]) -> Columns:
    return columns | {name: np.where(is_spoilt, np.nan, columns[name]) for name in names if name in columns}


def _pairs_first(values: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))
