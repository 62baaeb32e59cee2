"""Testing every group in each of many features."""

import math
from typing import Any, Literal

import numpy as np

from .. import _core
from .._design import Declaration
from .._design.declaration import declaration_of
from .._design.grouping import Grouping, read_grouping
from .._design.null import alike, null_in_words
from .._design.roles import along_rows
from .._errors import TooLargeError, warn
from .._hypotheses.score_design import ScoreDesign, score_setup
from .._inputs import check_aligned, column_names, options
from .._inputs.containers import _xarray
from .._inputs.containers.dask_frames import fetched
from .._inputs.containers.frames import Column, label_columns, own_name
from .._inputs.labels.codes import factorize, label_array
from .._inputs.matrices.annotated import Annotated, is_anndata, read_annotated
from .._inputs.matrices.dask_matrix import open_dask
from .._inputs.matrices.in_memory import read_features
from .._inputs.matrices.stored import open_stored
from .._multiplicity import Correction
from .._running import Plan, check_executor, check_progress, make_plan, method_names, reporting
from .._running.features import Question, Source, held_whole, run_features, run_max_t
from .._running.methods import BOUND, MONTE_CARLO
from .._running.outcomes import Columns, cluster_fields, issue_warnings
from .._types import (
    Alternative,
    Array,
    Data,
    Executor,
    Family,
    Floats,
    Labels,
    NanPolicy,
    Progress,
    Rng,
    Scores,
    SumMethod,
)
from .comparison import GroupComparison

Adjust = Literal[Correction, "max_t"]
# The level at which Monte Carlo's floor is said to keep a feature from passing.
_LEVEL = 0.05


@Declaration(roles=("strata", "clusters", "covariates"))
def compare_groups(
    x: "Data",
    groups: Labels,
    *,
    reference: object = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    covariates: "Data | None" = None,
    family: Family = "group",
    features: Labels | None = None,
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
    x : array_like, frame, SciPy sparse matrix, AnnData, or HDF5, Zarr or Dask array
        Observations by features. A sparse matrix is never made dense. Its duplicate entries are
        summed, as SciPy sums them, and an index out of range is an error. A matrix in a file is read a
        block at a time, and a Dask array is tested where its blocks lie. All give the same bits.
    groups : array_like or str
        One label for each row, or for an AnnData a column of its ``obs``. Rows with a missing label are
        left out, or raise an error under ``nan_policy="raise"``.
    reference : label, optional
        The group that each of the others is pooled with and tested against.
    strata : array_like, str or a list of either, optional
        Likewise, labels such as donors or batches. Values are scored and permuted within each stratum,
        and ranks are weighed as in van Elteren's test. A group that shares no stratum with its others is NaN.
    clusters : array_like, str or a list of either, optional
        Likewise, the independent units, such as the donors of cells. Each test is then that of a `Samples`
        with these clusters. For donors who each have several groups, name them as `strata` too.
    covariates : array_like, frame, str or a list of these, optional
        Baseline measurements or categories, on which the scores are regressed, as for a `Samples`. Residuals
        have no zeros to skip, so this takes time by all the cells of a sparse matrix.
    family : {"group", "feature", "all"}
        What one adjustment covers: a group's row, a feature's column, or the whole table.
    features : array_like, optional
        A name for each column of `x`, in place of its own.
    scores : str or array_like
        As for `score_test`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the group tends to be larger. Two-sided p-values are
        ``P(|T - E T| >= |t - E T|)``.
    method : {"auto", "exact", "saddlepoint", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`. "asymptotic" is the fastest, and can be wrong by orders of magnitude
        for a rare feature in a small group.
    adjust : {"bh", "holm", "bonferroni", "hochberg", "by", "max_t", None}
        Within each `family`. Benjamini-Hochberg bounds the false discovery rate. Holm, and
        Westfall-Young's step-down max T, bound the chance of any false discovery; the latter permutes
        the rows, within any strata, and gains power where features are correlated. It needs
        ``family="group"``, a matrix that fits in memory, and neither clusters nor covariates. The others
        are as in `adjust_pvalues`.
    tolerance : float, optional
        As for `rank_sum_test`. It binds the values of "max_t" too.
    n_resamples : int, optional
        As for `rank_sum_test`. Without `tolerance` it makes "max_t" plain Monte Carlo, with this B.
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
        if one feature is compared among three or more groups, which ``family="group"`` does not allow for.

    Notes
    -----
    Dense and CSC matrices are read in place. Other sparse formats are gathered by column, into 8 or 12
    bytes for each stored value. With a `reference`, ranks read it once for each feature, so hundreds of
    groups against one control cost little each; but clusters or covariates then take one reading of the
    matrix for each group.

    In a large call, "auto" sums over the number of zeros in the group and approximates what the other
    values add, in about a microsecond a test. `method` then says "saddlepoint", though the value can differ
    slightly from that method's own. Within strata this shortcut needs ranks, and zeros that do not lie
    between negative and positive values. Other tests take up to some milliseconds each.

    "max_t" takes time by the resamples times the features times the groups' sizes, or by the stored values
    if at most a quarter are stored. Missing values move with their rows, and a permutation that leaves one
    side of a feature without values has z = 0 there. By default it draws 9,999 permutations or more. An
    adjusted value that few of them reach is estimated from the sum of the features' own tails. If the
    features are too correlated for that, it is an upper bound, and `method` is "bound". It loads a stored
    matrix whole, and first warns if that has over 16 million values.

    References
    ----------
    van Elteren (1960), "On the combination of independent two sample tests of Wilcoxon", Bulletin of the
    International Statistical Institute 37, 351-361.

    Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.

    Examples
    --------
    >>> x = [[0, 5], [0, 1], [0, 4], [0, 2], [3, 3], [1, 6], [2, 0], [2, 7]]
    >>> result = mr.compare_groups(x, ["control"] * 4 + ["treated"] * 4, reference="control")
    >>> result.groups.tolist(), result.superiority.tolist(), result.pvalue.round(4).tolist()
    (['treated'], [[1.0, 0.625]], [[0.0286, 0.6857]])
    """
    plan = make_plan(declaration_of(compare_groups), locals())
    matrix = read_annotated("x", x) if is_anndata(x) else x
    labels = {"groups": groups, "strata": strata, "clusters": clusters, "covariates": covariates}
    if is_labelled := _xarray.owns(x):
        labels = {name: _xarray.columns_of(name, each, x) for name, each in labels.items()}
        labels["groups"] = _xarray.labels_of("groups", groups, [x])
        matrix = _xarray.rows_first(x, labels["groups"])
    result, _ = compare(matrix, labels, reference, family, features, scores, adjust, plan, progress, executor)
    if not is_labelled:
        return result
    group = own_name(labels["groups"]) or "group"
    return result._with_matrices((group, result.groups), (_xarray.named_axis(matrix, 1)[0], result.features))


def compare(
    x: Any,
    labels: dict[str, Any],
    reference: object,
    family: Family,
    features: object,
    scores: object,
    adjust: Adjust | None,
    plan: Plan,
    progress: object,
    executor: "Executor | None",
    chosen: list[Any] | None = None,
) -> tuple[GroupComparison, bool]:
    """The result, and whether all values are whole and not negative.

    ``labels`` holds the groups and then the other roles, by argument. ``chosen`` has the labels of the only
    groups to test, and of any reference.
    """
    x, *given = fetched(x, *labels.values())
    labels = dict(zip(labels, given, strict=True))
    (design,) = score_setup(scores, {}).arguments
    _check_options(design, adjust, family, labels["strata"] is not None)
    check_executor(executor)
    progress = check_progress(progress)
    source, grouping, groups = _read(x, labels, reference, chosen, design, plan.nan_policy)
    if adjust == "max_t" and grouping.has_other_units:
        role = "covariates" if grouping.clusters is None else "clusters"
        raise ValueError(
            f"{role} cannot be used with adjust='max_t', which permutes the rows' own scores; "
            "use adjust='holm', or regression_test"
        )
    own = (
        x.features
        if isinstance(x, Annotated)
        else _xarray.index_along(x, 1)
        if _xarray.owns(x)
        else column_names(x)
    )
    names = feature_names(features, own, source.features)
    shape = grouping.comparisons, source.features
    plan = plan._replace(tests=math.prod(shape))
    try:
        tables, codes, drawn = _run(source, grouping, design, plan, adjust, family, progress, executor)
        # Eight bytes a test, where an array of text would take 44.
        methods = method_names(codes, plan.method, object)
    except MemoryError as error:
        raise TooLargeError(f"results of shape {shape} do not fit in memory; split x") from error
    resampled, are_counts = codes == MONTE_CARLO, bool(tables.pop("are_counts").all())
    counted = _take_units(tables) if grouping.has_other_units else {}
    _warn_of_floor(tables, resampled, adjust, family, plan.n_resamples)
    # Two groups that are each other's rest make a single comparison.
    if adjust is not None and family == "group" and source.features == 1 and grouping.n_groups > 2:
        _warn_of_lone_feature(adjust, shape[0])
    result = GroupComparison(
        groups=label_array([label for code, label in enumerate(groups) if code != grouping.reference]),
        features=names,
        **tables,
        **counted,
        method=methods,
        alternative=plan.alternative,
        adjust=adjust,
        family=family,
        reference=reference,
        null=null_in_words(
            alike(len(groups) if reference is None else 2),
            [role for role in labels if labels[role] is not None],
        ),
        n_strata=grouping.strata and grouping.strata[1],
        n_resamples=drawn if adjust == "max_t" or resampled.any() else None,
    )
    return result, are_counts


def _check_options(design: ScoreDesign, adjust: object, family: object, is_stratified: bool) -> None:
    options.choice("family", family, Family)
    if adjust is not None:
        options.choice("adjust", adjust, Adjust)
    if adjust == "max_t" and family != "group":
        raise ValueError(
            f"adjust='max_t' covers one group's features, so family={family!r} needs another, such as 'holm'"
        )
    design.check_strata(is_stratified)


def _read(
    x: Any,
    labels: dict[str, Any],
    reference: object,
    chosen: list[Any] | None,
    design: ScoreDesign,
    nan_policy: str,
) -> tuple[Source, Grouping, list[Any]]:
    """The matrix, still unread if it lies elsewhere; its grouping; and the groups' labels."""
    (argument, groups), *others = labels.items()
    given = {role: each for role, each in others if each is not None}
    declaration_of(compare_groups).admit(given)
    data, rows, columns = (x.matrix, x.rows, x.columns) if isinstance(x, Annotated) else (x, None, None)
    matrix = (
        open_dask("x", data)
        or open_stored("x", data, design.arithmetic)
        or read_features("x", data, design.arithmetic)
    )
    is_named = isinstance(x, Annotated) and isinstance(groups, str)
    of_groups = x.labels(argument, groups)[0] if is_named else Column(argument, None, groups)
    columns_of = x.labels if isinstance(x, Annotated) else label_columns
    roles = {"groups": [of_groups]} | {role: columns_of(role, each) for role, each in given.items()}
    count = matrix.shape[0] if rows is None else len(rows)
    (grouping, distinct), arrays = (
        read_grouping(roles, count, reference, chosen, nan_policy),
        along_rows(roles),
    )
    if isinstance(x, Annotated):
        x.check_rows(arrays)
    else:
        check_aligned({"x": (x, 0)} | arrays)
    return (
        Source.of(matrix, columns),
        grouping if rows is None else grouping.among(rows, matrix.shape[0]),
        distinct,
    )


def feature_names(given: Any, own: Any, count: int) -> Array:
    if given is None:
        return np.arange(count) if own is None else label_array(list(own))
    codes, distinct = factorize("features", given)
    if len(codes) != count:
        raise ValueError(
            f"features must have a name for each of the {count} columns of x; got {len(codes)}. "
            "To test only some columns, index x"
        )
    names = label_array(np.fromiter([*distinct, None], object)[codes].tolist())
    if (
        own is not None
        and len(distinct) == count
        and set(distinct) == set(own)
        and names.tolist() != list(own)
    ):
        raise ValueError(
            "features names the columns of x in their order, but has x's own names in another; index x"
        )
    return names


def _run(
    source: Source,
    grouping: Grouping,
    design: ScoreDesign,
    plan: Plan,
    adjust: Adjust | None,
    family: Family,
    progress: Progress,
    executor: "Executor | None",
) -> tuple[dict[str, Floats], Array, int]:
    """The result's tables of numbers, by name; the codes of the methods; and the number of resamples."""
    features, whole = source.features, held_whole(source, design) if adjust == "max_t" else None
    total, unit = (features + plan.n_resamples, "steps") if adjust == "max_t" else (features, "features")
    with reporting(progress, total, unit) as report:
        found = run_features(Source(whole) if whole else source, grouping, design, plan, executor, report)
        tables = {str(name): table for name, table in found.items()}
        codes, drawn = tables.pop("method"), plan.n_resamples
        if whole:
            seeded = plan._replace(seed=options.seed(None) if plan.seed is None else plan.seed)
            after_features = report and (lambda done: report(features + done))
            (adjusted, tables["log_adjusted_pvalue_error"], adjusted_codes), drawn = run_max_t(
                Question(whole, grouping, design), tables["z"], seeded, executor, after_features
            )
            codes[adjusted_codes == BOUND] = BOUND
        else:
            adjusted = _adjusted(tables["pvalue"], adjust, family, plan.workers)
    return tables | {"adjusted_pvalue": adjusted}, codes, drawn


def _take_units(tables: dict[str, Floats]) -> dict[str, Any]:
    """The result's fields on clusters, in place of the core's tables. It reports any refusals."""
    units: Columns = {name: tables.pop(name) for name in _core.UNIT_COLUMNS}
    issue_warnings({"warning": np.nan_to_num(units["warning"]), "pvalue": tables["pvalue"]})
    return cluster_fields(units)


def _adjusted(pvalues: Floats, adjust: Adjust | None, family: Family, workers: int | None) -> Floats:
    adjusted = (pvalues.T if family == "feature" else pvalues).copy()
    if adjust:
        _core.adjust_pvalues(adjusted.reshape(1, -1) if family == "all" else adjusted, adjust, False, workers)
    return np.ascontiguousarray(adjusted.T) if family == "feature" else adjusted


def _warn_of_lone_feature(adjust: Adjust, comparisons: int) -> None:
    warn(
        f"adjust={adjust!r} works across the features of each group, so with one feature nothing was "
        f"adjusted for the {comparisons} comparisons; pass family='feature', or use pairwise",
        UserWarning,
    )


def _warn_of_floor(
    tables: dict[str, Floats], resampled: Array, adjust: Adjust | None, family: Family, n_resamples: int
) -> None:
    adjusted, floor = tables["adjusted_pvalue"], 1 / (n_resamples + 1)
    if adjust is None:
        return
    at_floor = adjusted <= floor if adjust == "max_t" else resampled & (tables["pvalue"] <= floor)
    if held_back := np.count_nonzero(at_floor & (adjusted > _LEVEL)):
        tests = {"group": adjusted.shape[1], "feature": len(adjusted), "all": adjusted.size}[family]
        enough = math.ceil((1 if adjust == "max_t" else tests) / _LEVEL)
        warn(
            f"{held_back:,} p-values are at Monte Carlo's floor of 1/{n_resamples + 1:,}, which keeps them "
            f"from passing adjust={adjust!r} at {_LEVEL}; use n_resamples={enough:,} or more"
            + ("" if adjust == "max_t" else ", method='auto' or adjust='max_t'"),
            UserWarning,
        )
