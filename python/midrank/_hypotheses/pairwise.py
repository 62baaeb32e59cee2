"""Comparisons of pairs of groups, after a test of them all."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .. import _core
from .._design import Declaration, Given, LinedUp, RowLabels, Samples, line_up
from .._design.declaration import declaration_of_test
from .._design.factors import objects
from .._design.null import null_of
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
    cluster_fields,
    issue_warnings,
    make_plan,
    method_names,
    per_slice,
    reporting,
    run_test,
    shaped,
    sizes_in,
)
from .._running.chunks import in_whole_call
from .._running.methods import BOUND
from .._types import Alternative, Array, Axis, Data, Executor, Method, NanPolicy, Progress, Rng, TwoSided
from .logrank import Variance, Weighting, usual_rule
from .pairwise_comparison import PairwiseComparison
from .signed_rank import Zeros

PairTest: TypeAlias = Literal[
    "rank_sum", "brunner_munzel", "logrank", "signed_rank", "sign", "dunn", "nemenyi"
]
PairAdjustment: TypeAlias = Literal[Correction, "max_t"]

# These two compare the mean ranks of all the groups at once, and have no function of their own.
_OF_MEAN_RANKS = {
    "dunn": Declaration(
        name="test='dunn'", layout="several", roles=("strata", "counts", "by"), pairwise_title="Dunn's test"
    ),
    "nemenyi": Declaration(
        name="test='nemenyi'",
        layout="several",
        roles=("blocks", "counts", "by"),
        pairwise_title="Nemenyi's test",
    ),
}
_OF_A_TEST = ("statistic", "z", "pvalue", "log_pvalue", "log_pvalue_error")
_MOST_PAIRS = 10**7
# Each goes to a test that declares it, and is refused by the others.
_OPTIONS_OF_TESTS = ("shift", "decimals", "zeros", "continuity", "weighting", "variance")
# These keep the chance of any false finding to the level, and so the intervals hold together.
_FAMILY_WISE = ("holm", "bonferroni", "hochberg", "max_t")


def declaration_in_pairs(test: str) -> Declaration:
    return _OF_MEAN_RANKS.get(test) or replace(declaration_of_test(test), layout="each pair")


class _Family(NamedTuple):
    """The pairs of one call. Its columns have them on the last axis."""

    test: str
    declaration: Declaration
    samples: LinedUp
    pairs: Array
    """The groups' numbers, with a row for each pair."""
    plan: Plan

    @property
    def is_matched(self) -> bool:
        return "blocks" in self.declaration.roles

    @property
    def is_censored(self) -> bool:
        return "events" in self.declaration.roles

    def each_pair(self, samples: LinedUp) -> LinedUp:
        """With a slice for each pair. Each is matched by itself, whatever other groups a stratum lacks."""
        labels = samples.labels or RowLabels("samples")
        layout = "long" if labels.layout == "blocks" else labels.layout
        return samples._replace(
            labels=labels._replace(layout=layout, pairs=(self.pairs.ravel(), self.is_matched))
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
            return self.together(_core.compare_mean_ranks, self.samples, plan, self.is_matched)

    def tested(self, arguments: tuple[Any, ...], progress: object, executor: "Executor | None") -> Columns:
        turned = {} if self.declaration.greater_is_upper else {"upper": "lower", "lower": "upper"}
        plan = self.plan._replace(tail=turned.get(self.plan.tail, self.plan.tail))
        # A pair of censored samples has no doses.
        each, arguments = self.each_pair(self.samples), (*arguments, None) if self.is_censored else arguments
        return run_test(self.declaration.kernel, each, plan, arguments, progress, executor).columns

    def within_pairs(self) -> Array:
        """The superiority of matched groups."""
        plan = self.plan._replace(method="asymptotic")
        return np.asarray(
            run_test("sign_test", self.each_pair(self.samples), plan, ((0.0, None),), False, None)[
                "superiority"
            ]
        )

    def superiority(self) -> Array:
        """Of each pair by itself, under all the roles."""
        each, plan = self.each_pair(self.samples), self.plan
        shares = _core.superiority(each.for_core, (0.95, "double"), plan.nan_policy, plan.workers)["estimate"]
        return np.reshape(shares, each.shape)

    def weighted(self, ranked: Columns, arguments: tuple[Any, ...]) -> Columns:
        """The mean ranks' columns, with those that sampling weights change."""
        omnibus = run_test("k_sample_test", self.samples, self.plan, arguments, False, None).columns
        means = np.stack([omnibus["mean_rank", group] for group in range(self.samples.n_groups)], -1)
        of_sides: Columns = {("mean_rank", side): means[..., self.pairs[:, side]] for side in (0, 1)}
        return ranked | of_sides | {"superiority": self.superiority()}

    def shifts(self, confidence: float) -> Columns:
        """Nothing where the values are not all finite numbers, are censored, or have covariates."""
        samples = self.samples
        if self.is_censored or (samples.labels and samples.labels.covariates):
            return {}
        try:
            for sample in samples.samples:
                if np.isinf(sample.as_numbers("a shift")).any():
                    return {}
        except (TypeError, ValueError):
            return {}
        each, plan = self.each_pair(samples), self.plan
        found = _core.hodges_lehmann(
            each.for_core, self.is_matched, (confidence, "double"), plan.nan_policy, plan.workers
        )
        return shaped({name: found[name] for name in ("estimate", "low", "high", "confidence")}, each.shape)

    def by_max_t(self, own: Columns, given: Given, arguments: tuple[Any, ...]) -> Columns:
        samples, (weightings, permutes, *_) = self.samples, arguments if self.is_censored else ((), False)
        decimals = options.adjustment(0, given.get("decimals"))[1]
        of_test = decimals, given.get("zeros", "pratt") != "pratt", weightings[0] if permutes else None
        if samples.labels and self.is_matched and self.test not in _OF_MEAN_RANKS:
            samples = samples._replace(labels=samples.labels._replace(layout="long"))
        logs = np.ravel(own["log_pvalue"])
        found = self.together(_core.pairwise_max_t, samples, self.plan, self.test, of_test, logs)
        if self.is_censored and not permutes:
            return own | {name: found[name] for name in ("pvalue", "log_pvalue")}
        # A pair's own law is given its own ties, and may be the stricter.
        is_raised = (own["log_pvalue"] > found["log_pvalue"]) & (self.test not in _OF_MEAN_RANKS)
        names = ("pvalue", "log_pvalue", "log_pvalue_error", "method")
        return {name: np.where(is_raised, own[name], found[name]) for name in names}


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


def _passed_on(test: str, declaration: Declaration, given: Given) -> Given:
    """The call's arguments, with the test's own defaults for its options that are None."""
    for name in _OPTIONS_OF_TESTS:
        if given[name] is not None and name not in declaration.options:
            takers = [repr(each) for each in get_args(PairTest) if name in declaration_in_pairs(each).options]
            raise ValueError(f"{name} is for test={' or '.join(takers)}; got test={test!r}")
    unset = [name for name in _OPTIONS_OF_TESTS if given[name] is None]
    given = {**declaration.options, **{name: each for name, each in given.items() if name not in unset}}
    if given["two_sided"] is None:
        given["two_sided"] = usual_rule(given) if test == "logrank" else "distance"
    return given


def _check_fit(test: str, adjust: object, method: str, shift: object) -> None:
    if shift and adjust == "max_t":
        raise ValueError("shift cannot be used with adjust='max_t', which permutes all groups; use 'holm'")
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
    entry: "Sequence[Data] | None" = None,
    shift: float | None = None,
    decimals: int | None = None,
    zeros: Zeros | None = None,
    continuity: bool | None = None,
    weighting: Weighting | Sequence[Weighting] | None = None,
    variance: Variance | None = None,
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    two_sided: TwoSided | None = None,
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
        is rough for small or mostly tied samples, and lets other groups sway a pair. With strata, "dunn"
        ranks and compares within each, and weighs them as van Elteren's test does.
    reference : optional
        A group's label, or a bare sample's position. Each other group is then compared with it, as x.
        By default the pairs are (0, 1), (0, 2), ..., (1, 2), ..., with the earlier as x.
    adjust : {"holm", "bonferroni", "hochberg", "bh", "by", "max_t"} or None
        A method of `adjust_pvalues`, over the pairs of each slice. "max_t" is the single-step permutation
        law of the largest standardised statistic, which gives Steel's, Steel and Dwass's, and Nemenyi's
        procedures. It permutes within any strata. `method`, `tolerance` and `n_resamples` apply to it as
        to any p-value, and "asymptotic" is the law of Tukey or Dunnett at each pair's own p-value. With
        clusters, covariates or weights the pairs have no one joint law, so Holm's method stands in, as
        the result says.
    confidence : float or None
        The least chance that all `hodges_lehmann` intervals of a slice hold together, by Bonferroni's rule.
        Where `adjust` is "bh", "by" or None, it is the level of each by itself. None skips them.
    events, entry : sequence of array_like, optional
        As for `logrank_test`.
    shift, decimals, zeros, continuity, weighting, variance : optional
        Passed on to the test of each pair, which must have them. Log-rank tests that do not permute have
        as their "max_t" the law of Tukey or Dunnett at each pair's own p-value, whatever the method.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first of a pair tends to be larger, or lives longer.
    two_sided : {"distance", "double"}, optional
        By default that of the test of each pair.
    method, tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`. An executor runs the tests of each pair by itself, and nothing else.

    Returns
    -------
    PairwiseComparison

    Notes
    -----
    The values of "max_t" are exact where the tables are few. Otherwise they come from draws that all pairs
    share or, far out, from the sum of the pairs' own tails or from splitting, so they have no floor. None
    is below the p-value of its pair's own test.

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
    declaration = declaration_in_pairs(options.choice("test", test, PairTest))
    given = _passed_on(test, declaration, locals())
    plan = make_plan(replace(declaration, methods=Method, greater_is_upper=True), given)
    if adjust is not None:
        options.choice("adjust", adjust, PairAdjustment)
    check_executor(executor)
    confidence = None if confidence is None else options.fraction("confidence", confidence)
    setup = declaration.setup(given)
    _check_fit(test, adjust, method, shift)
    declaration = declaration.under(setup)
    lined_up = line_up(declaration, given, setup)
    groups = lined_up.names.groups or tuple(range(len(samples)))
    pairs = _pairs(groups, reference, lined_up.names.groups is not None)
    if adjust == "max_t" and (lined_up.has_other_units or lined_up.is_weighted):
        adjust = "holm"
    family = _Family(test, declaration, lined_up, pairs, plan)
    if test in _OF_MEAN_RANKS:
        own = ranked = family.mean_ranks(progress)
    else:
        own, ranked = family.tested(setup.arguments, progress, executor), family.mean_ranks(False)
    issue_warnings(own)
    if lined_up.is_weighted:
        ranked = family.weighted(ranked, setup.arguments)
    elif lined_up.labels and lined_up.labels.covariates and not family.is_censored:
        ranked = ranked | {"superiority": family.superiority()}
    # A missing value spoils its whole slice, and not only its group's pairs.
    is_spoilt = np.isnan(ranked["statistic"]) & (nan_policy == "propagate")
    own = _without(own, is_spoilt, _OF_A_TEST)
    if adjust == "max_t":
        adjusted = family.by_max_t(own, given, setup.arguments)
    elif adjust is None:
        adjusted = own
    else:
        adjusted = {
            name: adjust_pvalues(own[name], adjust, log=name != "pvalue", axis=-1)
            for name in ("pvalue", "log_pvalue")
        }
    superiority = (
        family.within_pairs() if family.is_matched else None if family.is_censored else ranked["superiority"]
    )
    numbers: Columns = {name: own[name] for name in _OF_A_TEST}
    numbers.update(cluster_fields(own).items())
    codes = np.where(is_spoilt, -1, own["method"])
    if adjust == "max_t":
        codes[adjusted["method"] == BOUND] = BOUND
        numbers["log_adjusted_pvalue_error"] = adjusted["log_pvalue_error"]
    numbers["method"] = method_names(codes)
    numbers["adjusted_pvalue"], numbers["log_adjusted_pvalue"] = adjusted["pvalue"], adjusted["log_pvalue"]
    if superiority is not None:
        numbers["superiority"] = superiority
    joint = confidence if adjust in _FAMILY_WISE and len(pairs) > 1 else None
    shifts = (
        {} if confidence is None else family.shifts(1 - (1 - joint) / len(pairs) if joint else confidence)
    )
    numbers = _without(numbers | shifts, is_spoilt, ("superiority", *shifts))
    labels = objects(groups) if lined_up.names.groups else np.arange(len(groups))
    # Where each group first occurs among the pairs.
    pair, side = np.divmod(np.unique(family.pairs, return_index=True)[1], 2)
    return PairwiseComparison._of(
        **{str(name): _pairs_first(each) for name, each in numbers.items()},
        **lined_up.names.fields() | {"groups": groups},
        first=labels[family.pairs[:, 0]],
        second=labels[family.pairs[:, 1]],
        n=tuple(map(_pairs_first, sizes_in(own)[: 1 if family.is_matched else 2])),
        mean_ranks=tuple(
            as_number(ranked["mean_rank", int(own_side)][..., own_pair])
            for own_pair, own_side in zip(pair, side, strict=True)
        ),
        test=declaration.pairwise_title,
        null=null_of(declaration, given, lined_up),
        alternative=alternative,
        adjust=adjust,
        joint_confidence=joint if shifts else None,
    )


def _without(columns: Columns, is_spoilt: Array, names: tuple[Any, ...]) -> Columns:
    return columns | {name: np.where(is_spoilt, np.nan, columns[name]) for name in names if name in columns}


def _pairs_first(values: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))
