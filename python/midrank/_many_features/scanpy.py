"""Marker genes, stored where scanpy looks for them."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from .._design.declaration import declaration_of
from .._inputs import check_aligned, options
from .._inputs.containers.dask_frames import is_lazy_annotation
from .._inputs.containers.frames import resolve
from .._inputs.labels.codes import factorize, find_label, label_array
from .._inputs.matrices.annotated import Annotated, is_anndata, read_annotated
from .._running import make_plan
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
from .features import Adjust, compare, compare_groups, feature_names

# What scanpy adds to each mean, so that a gene that is never expressed has a fold change.
_PSEUDOCOUNT = 1e-9

ScanpyMethod = Literal["wilcoxon", SumMethod]
Correction = Literal["benjamini-hochberg", "bonferroni"]


def rank_genes_groups(
    adata: Any,
    groupby: str,
    *,
    groups: Labels | str = "all",
    reference: object = "rest",
    strata: str | Sequence[str] | Labels | None = None,
    clusters: str | Sequence[str] | Labels | None = None,
    covariates: "str | Sequence[str] | Data | None" = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    mask_var: Labels | str | None = None,
    n_genes: int | None = None,
    rankby_abs: bool = False,
    pts: bool = False,
    key_added: str | None = None,
    copy: bool = False,
    corr_method: Correction | None = None,
    tie_correct: bool = True,
    family: Family = "group",
    features: Labels | None = None,
    scores: "Scores" = "rank",
    alternative: Alternative = "two-sided",
    method: ScanpyMethod | None = "auto",
    adjust: Adjust | None = "bh",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
) -> Any:
    """Rank each group's marker genes, and store them in ``adata.uns`` as scanpy does.

    It takes the call of ``scanpy.tl.rank_genes_groups`` unchanged, and makes the tests of `compare_groups`.
    scanpy's plots and ``scanpy.get.rank_genes_groups_df`` read the result. With ``method="asymptotic"`` it
    is that of scanpy's Wilcoxon test with ``tie_correct=True``.

    Parameters
    ----------
    adata : AnnData
        In memory, backed by a file, or around a Dask array. Fold changes take its values to be raw
        counts if all are whole and not negative, and otherwise ``log1p`` of the counts, in the base that
        ``uns["log1p"]`` gives. As in scanpy, columns of text in ``obs`` and ``var`` become categories, which
        its plots need. An error leaves it unchanged.
    groupby : str
        The column of ``obs`` that holds the groups. Cells without a label are left out.
    groups : list of labels or "all"
        The groups to test, in the order of the result. The rest still holds all the others.
    reference : label
        The group that each of the others is tested against, or "rest".
    strata : str, list of str or array_like, optional
        Columns of ``obs``, such as the donor. Cells are compared only within each stratum.
    clusters : str, list of str or array_like, optional
        The independent units, such as the donors; not the clusters of cell types. See `compare_groups`.
    covariates : str, list of str or array_like, optional
        Columns of ``obs`` on which the scores are regressed, such as each cell's total count.
    layer : str, optional
        The layer to test in place of ``X``.
    use_raw : bool, optional
        Whether to test ``adata.raw``. By default it is, if there is one and no `layer` is given.
    mask_var : array_like of bool or str, optional
        The only genes to test and to adjust for, or a column of ``var`` that says so.
    n_genes : int, optional
        How many genes to keep for each group. The adjustment counts them all.
    rankby_abs : bool
        List the genes by their p-values alone, whatever their direction.
    pts : bool
        Also store the share of cells that express each gene, in the groups and in the rest. As in scanpy,
        the groups name a frame's columns, which newer AnnData saves only if they hold no "/".
    key_added : str, optional
        The key in ``uns``; by default "rank_genes_groups".
    copy : bool
        Store the result in a copy of `adata`, and return that.
    corr_method : {"benjamini-hochberg", "bonferroni"}, optional
        scanpy's names for two values of `adjust`.
    tie_correct : bool
        It changes nothing: ties are always allowed for.
    method : {"auto", "wilcoxon", "exact", "saddlepoint", "asymptotic", "monte_carlo", "adaptive"}
        As for `compare_groups`. "wilcoxon" is "auto".
    family, features, scores, alternative, adjust, tolerance, n_resamples, nan_policy
        As for `compare_groups`.
    rng, workers, progress, executor
        As for `compare_groups`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. ``uns[key_added]`` gets ``params``, and the record arrays ``names``,
        ``scores`` (z), ``logfoldchanges``, ``pvals`` and ``pvals_adj``, each with a field for each group.
        The genes go by their signed p-values: the surest to be higher first, and the surest to be lower last.
        One-sided p-values simply rise. A rare gene's z overstates its evidence, so the scores need not fall.

    References
    ----------
    Wolf, Angerer and Theis (2018), "SCANPY: large-scale single-cell gene expression data analysis",
    Genome Biology 19, 15.

    Examples
    --------
    >>> import anndata
    >>> counts = np.array([[0, 5], [0, 1], [0, 4], [0, 2], [3, 0], [1, 1], [2, 0], [2, 0]])
    >>> adata = anndata.AnnData(np.log1p(counts), {"type": list("BBBBTTTT")})
    >>> adata.var_names = ["CD3E", "CD79A"]
    >>> mr.rank_genes_groups(adata, "type", method="wilcoxon")
    >>> markers = adata.uns["rank_genes_groups"]
    >>> markers["names"]["T"].tolist(), markers["pvals"]["T"].round(4).tolist()
    (['CD3E', 'CD79A'], [0.0286, 0.0571])
    """
    method, adjust = _own_method(method), _own_adjustment(corr_method, adjust)
    plan = make_plan(declaration_of(compare_groups), locals())
    use_raw = _check_source(adata, layer, use_raw)
    for name, text in {"groupby": groupby, "key_added": "" if key_added is None else key_added}.items():
        if not isinstance(text, str):
            raise TypeError(f"{name} must be a string; got {options.shown(text)}")
    n_genes = None if n_genes is None else options.integer("n_genes", n_genes, 1)
    pts, rankby_abs = options.flag("pts", pts), options.flag("rankby_abs", rankby_abs)
    options.flag("tie_correct", tie_correct)
    if options.flag("copy", copy) and adata.isbacked:
        raise ValueError("copy=True needs an adata in memory; call its to_memory(), or use key_added")
    annotated = read_annotated("adata", adata, layer, use_raw)
    if mask_var is not None:
        columns = np.flatnonzero(_read_mask(mask_var, adata, annotated.features))
        names = feature_names(features, annotated.features, len(annotated.features))
        annotated, features = annotated._replace(features=names[columns], columns=columns), None
    reference, chosen = _read_groups(annotated, groupby, reference, groups)
    result, are_counts = compare(
        annotated,
        {"groupby": groupby, "strata": strata, "clusters": clusters, "covariates": covariates},
        reference,
        family,
        features,
        scores,
        adjust,
        plan,
        progress,
        executor,
        chosen,
    )
    params = {
        "groupby": groupby,
        "reference": "rest" if reference is None else str(reference),
        "method": "wilcoxon",
        "use_raw": use_raw,
        "layer": layer,
        "corr_method": "benjamini-hochberg" if adjust == "bh" else adjust or "none",
    }
    changes = _log_fold_changes(result, are_counts, adata.uns.get("log1p", {}).get("base"))
    adata = adata.copy() if copy else adata
    if not is_lazy_annotation(adata.obs):
        adata.strings_to_categoricals()
    # Text that has just become categories has scanpy's order, in which "2" comes before "10".
    listed = chosen or _labels(annotated._replace(obs=adata.obs), groupby)
    row_of = {str(label): row for row, label in enumerate(result.groups.tolist())}
    rows = {str(label): row_of.get(str(label)) for label in listed}
    stored = {"params": params, **_rankings(result, rows, _order(result, rankby_abs)[:, :n_genes], changes)}
    adata.uns[key_added or "rank_genes_groups"] = stored | (_shares(result, rows) if pts else {})
    return adata if copy else None


def _own_method(method: Any) -> Any:
    if isinstance(method, str) and method in ("t-test", "t-test_overestim_var", "logreg"):
        raise ValueError(
            f"method={method!r} is no rank test; use 'wilcoxon', or scores='identity' to compare means"
        )
    return (
        "auto" if method is None or options.choice("method", method, ScanpyMethod) == "wilcoxon" else method
    )


def _own_adjustment(corr_method: object, adjust: Adjust | None) -> Adjust | None:
    if corr_method is None:
        return adjust
    is_bonferroni = options.choice("corr_method", corr_method, Correction) == "bonferroni"
    if adjust != "bh" and not (is_bonferroni and adjust == "bonferroni"):
        raise ValueError(f"corr_method={corr_method!r} contradicts adjust={adjust!r}; give only one")
    return "bonferroni" if is_bonferroni else "bh"


def _read_mask(mask: Any, adata: Any, genes: Any) -> Array:
    """Whether to test each of these genes, which are those of ``var`` or of ``raw.var``."""
    var = adata.var.to_memory() if is_lazy_annotation(adata.var) else adata.var
    if isinstance(mask, str):
        mask = resolve({"mask_var": mask}, var, "var")["mask_var"][0].data
    flags = np.asarray(mask)
    if flags.dtype != bool or flags.shape not in ((len(genes),), (len(var),)):
        raise ValueError(
            f"mask_var must have True or False for each of the {len(genes):,} genes; "
            f"got {flags.dtype} of shape {flags.shape}"
        )
    check_aligned({"var": (var if len(flags) == len(var) else adata.raw.var, 0), "mask_var": (mask, 0)})
    if len(flags) == len(genes):
        return flags
    # `raw` still has the genes that were since dropped from `var`.
    if len(lost := var.index[flags].difference(genes)):
        raise ValueError(f"mask_var has the gene {lost[0]!r}, which adata.raw lacks; pass use_raw=False")
    return np.asarray(genes.isin(var.index[flags]))


def _labels(annotated: Annotated, groupby: str) -> list[Any]:
    return list(label_array(factorize("groupby", annotated.labels("groupby", groupby)[0].data)[1]).tolist())


def _read_groups(
    annotated: Annotated, groupby: str, reference: object, groups: Any
) -> tuple[object, list[Any] | None]:
    """The label of the reference; and those of any chosen groups, with the reference among them."""
    labels = _labels(annotated, groupby)
    texts = [str(label) for label in labels]
    if len(set(texts)) < len(texts) or "" in texts:
        raise ValueError(
            f"groupby must have labels that differ as text, and none empty; got {options.shown(labels)}"
        )

    def place_of(argument: str, wanted: object) -> int:
        # scanpy's results name each group as text, and it takes the number 0 for the cluster "0".
        place = texts.index(str(wanted)) if str(wanted) in texts else find_label(labels, wanted)
        if place is None:
            raise ValueError(
                f"{argument} must be one of the groups {options.shown(labels)}; got {options.shown(wanted)}"
            )
        return place

    is_rest = reference is None or (isinstance(reference, str) and reference == "rest")
    others = [] if is_rest else [place_of("reference", reference)]
    reference = labels[others[0]] if others else None
    if isinstance(groups, str) and groups == "all":
        return reference, None
    is_several = isinstance(groups, Iterable) and not isinstance(groups, str)
    places = [place_of("each of groups", each) for each in (groups if is_several else [groups])]
    if not set(places) - set(others):
        raise ValueError(
            f"groups must hold a group to test, other than the reference; got {options.shown(groups)}"
        )
    return reference, [labels[place] for place in dict.fromkeys(places + others)]


def _check_source(adata: Any, layer: object, use_raw: object) -> bool:
    """Whether to use ``raw``."""
    if not is_anndata(adata):
        raise TypeError(
            f"adata must be an AnnData; got {type(adata).__name__}. compare_groups takes a matrix"
        )
    if adata.isbacked and adata.is_view:
        raise ValueError(
            "adata is a view of a file, which can store nothing; call its to_memory(), or use compare_groups"
        )
    if use_raw is None:
        return layer is None and adata.raw is not None
    if options.flag("use_raw", use_raw) and (layer is not None or adata.raw is None):
        raise ValueError(
            f"use_raw=True needs {'layer=None' if layer is not None else 'adata.raw, which is empty'}"
        )
    return bool(use_raw)


def _log_fold_changes(result: GroupComparison, are_counts: bool, base: float | None) -> Floats:
    unit = 1 if base is None else np.log(base)
    # Scaled data have negative means, and so no fold change.
    with np.errstate(all="ignore"):
        means = result.mean, result.other_mean
        own, others = ((mean if are_counts else np.expm1(unit * mean)) + _PSEUDOCOUNT for mean in means)
        return np.asarray(np.log2(own / others), np.float32)


def _order(result: GroupComparison, is_by_size: bool) -> Array:
    """Each group's genes by their signed p-values, and then by z. Those without a test come last."""
    z, log_pvalue = result.z, result.log_pvalue
    if result.alternative != "two-sided":
        return np.lexsort((z if result.alternative == "less" else -z, log_pvalue))
    return np.lexsort((-abs(z), log_pvalue) if is_by_size else (-z, np.sign(z) * log_pvalue))


def _rankings(
    result: GroupComparison, rows: dict[str, int | None], order: Array, log_fold_changes: Floats
) -> dict[str, Array]:
    """``rows`` has each listed group's row of the result, and None for the reference."""
    tested = {group: row for group, row in rows.items() if row is not None}
    tables = {
        "names": np.broadcast_to(result.features.astype(str).astype(object), result.z.shape),
        "scores": result.z.astype(np.float32),
        "pvals": result.pvalue,
        "pvals_adj": result.adjusted_pvalue,
        "logfoldchanges": log_fold_changes,
    }
    return {
        name: np.rec.fromarrays(
            [table[row, order[row]] for row in tested.values()], [(group, table.dtype) for group in tested]
        )
        for name, table in tables.items()
    }


def _shares(result: GroupComparison, rows: dict[str, int | None]) -> dict[str, Any]:
    """As in scanpy, a reference has a column of its own, and then there is no table for the rest."""
    import pandas as pd

    def frame(shares: Floats) -> Any:
        columns = {
            group: result.other_nonzero[0] if row is None else shares[row] for group, row in rows.items()
        }
        return pd.DataFrame(columns, result.features.astype(str).astype(object))

    rest = {"pts_rest": frame(result.other_nonzero)} if result.reference is None else {}
    return {"pts": frame(result.nonzero), **rest}
