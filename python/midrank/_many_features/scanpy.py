"""Marker genes, stored where scanpy looks for them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._design.declaration import declaration_of
from .._inputs import options
from .._inputs.matrices.annotated import is_anndata, read_annotated
from .._running import make_plan
from .._types import (
    Alternative,
    Array,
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
from .features import Adjust, compare, compare_groups

# What scanpy adds to each mean, so that a gene that is never expressed has a fold change.
_PSEUDOCOUNT = 1e-9


def rank_genes_groups(
    adata: Any,
    groupby: str,
    *,
    reference: object = "rest",
    strata: str | Sequence[str] | Labels | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    n_genes: int | None = None,
    pts: bool = False,
    key_added: str | None = None,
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
) -> None:
    """Rank each group's marker genes, and store them in ``adata.uns`` as scanpy does.

    The tests are those of `compare_groups`. scanpy's plots and ``scanpy.get.rank_genes_groups_df`` read
    the result. With ``method="asymptotic"`` it is that of scanpy's Wilcoxon test with ``tie_correct=True``.

    Parameters
    ----------
    adata : AnnData
        In memory, backed by a file, or around a Dask array. Fold changes take its values to be raw
        counts if all are whole and not negative, and otherwise ``log1p`` of the counts, in the base that
        ``uns["log1p"]`` gives. An error leaves it unchanged.
    groupby : str
        The column of ``obs`` that holds the groups. Cells without a label are left out.
    reference : label
        The group that each of the others is tested against, or "rest".
    strata : str, list of str or array_like, optional
        Columns of ``obs``, such as the donor. Cells are compared only within each stratum.
    layer : str, optional
        The layer to test in place of ``X``.
    use_raw : bool, optional
        Whether to test ``adata.raw``. By default it is, if there is one and no `layer` is given.
    n_genes : int, optional
        How many genes to keep for each group. The adjustment counts them all.
    pts : bool
        Also store the share of cells that express each gene, in the groups and in the rest. As in scanpy,
        the groups name a frame's columns, which newer AnnData saves only if they hold no "/".
    key_added : str, optional
        The key in ``uns``; by default "rank_genes_groups".
    family, features, scores, alternative, method, adjust, tolerance, n_resamples, nan_policy
        As for `compare_groups`.
    rng, workers, progress, executor
        As for `compare_groups`.

    Returns
    -------
    None
        ``uns[key_added]`` gets ``params``, and the record arrays ``names``, ``scores`` (z),
        ``logfoldchanges``, ``pvals`` and ``pvals_adj``. Each has a field for each group, with the genes
        from the highest score down; under ``alternative="less"``, from the lowest up.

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
    >>> mr.rank_genes_groups(adata, "type")
    >>> markers = adata.uns["rank_genes_groups"]
    >>> markers["names"]["T"].tolist(), markers["pvals"]["T"].round(4).tolist()
    (['CD3E', 'CD79A'], [0.0286, 0.0571])
    """
    plan = make_plan(declaration_of(compare_groups), locals())
    use_raw = _check_source(adata, layer, use_raw)
    for name, text in {"groupby": groupby, "key_added": "" if key_added is None else key_added}.items():
        if not isinstance(text, str):
            raise TypeError(f"{name} must be a string; got {options.shown(text)}")
    n_genes = None if n_genes is None else options.integer("n_genes", n_genes, 1)
    pts, is_rest = (
        options.flag("pts", pts),
        reference is None or (isinstance(reference, str) and reference == "rest"),
    )
    annotated = read_annotated("adata", adata, layer, use_raw)
    result, labels, are_counts = compare(
        annotated,
        {"groupby": groupby, "strata": strata},
        None if is_rest else reference,
        family,
        features,
        scores,
        adjust,
        plan,
        progress,
        executor,
    )
    groups = [str(label) for label in labels]
    if len(set(groups)) < len(groups) or "" in groups:
        raise ValueError(
            f"groupby must have labels that differ as text, and none empty; got {options.shown(labels)}"
        )
    tested = [str(label) for label in result.groups]
    params = {
        "groupby": groupby,
        "reference": "rest" if is_rest else next(group for group in groups if group not in tested),
        "method": "wilcoxon",
        "use_raw": use_raw,
        "layer": layer,
        "corr_method": "benjamini-hochberg" if adjust == "bh" else adjust or "none",
    }
    changes = _log_fold_changes(result, are_counts, adata.uns.get("log1p", {}).get("base"))
    stored = {"params": params, **_rankings(result, tested, n_genes, changes)}
    adata.uns[key_added or "rank_genes_groups"] = stored | (_shares(result, tested, groups) if pts else {})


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


def _rankings(
    result: GroupComparison, groups: list[str], n_genes: int | None, log_fold_changes: Floats
) -> dict[str, Array]:
    order = np.argsort(result.z if result.alternative == "less" else -result.z, kind="stable")[:, :n_genes]
    tables = {
        "names": np.broadcast_to(result.features.astype(str).astype(object), result.z.shape),
        "scores": result.z.astype(np.float32),
        "pvals": result.pvalue,
        "pvals_adj": result.adjusted_pvalue,
        "logfoldchanges": log_fold_changes,
    }
    return {
        name: np.rec.fromarrays(
            np.take_along_axis(table, order, 1), [(group, table.dtype) for group in groups]
        )
        for name, table in tables.items()
    }


def _shares(result: GroupComparison, tested: list[str], groups: list[str]) -> dict[str, Any]:
    """As in scanpy, a reference has a column of its own, and then there is no table for the rest."""
    import pandas as pd

    genes = result.features.astype(str).astype(object)
    own = pd.DataFrame(result.nonzero.T, genes, tested, copy=True)
    if len(tested) == len(groups):
        return {"pts": own, "pts_rest": pd.DataFrame(result.other_nonzero.T, genes, tested, copy=True)}
    place = next(place for place, group in enumerate(groups) if group not in tested)
    own.insert(place, groups[place], result.other_nonzero[0].copy())
    return {"pts": own}
