"""Many features at once."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from functools import cache, partial
from importlib import import_module as load
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import midrank as mr
import numpy as np
from scipy import sparse, stats

from .data import donors, guides, single_cells
from .harness import Line, Peer, close, normal, race, row, slowdown
from .process import CAN_MEASURE_MEMORY, peak_bytes

CELLS, GENES, GROUPS = 20_000, 2000, 20
CORES = os.cpu_count()
LABELS = np.random.default_rng(1).integers(GROUPS, size=CELLS)
cells = cache(single_cells)


@cache
def counts() -> Any:
    rng = np.random.default_rng(0)
    return sparse.random(CELLS, GENES, 0.1, "csr", rng=rng, data_rvs=lambda size: 1.0 + rng.poisson(2, size))


def log_normalised(matrix: Any) -> Any:
    """Each cell scaled by a depth of its own, which leaves few ties but the zeros."""
    depths = np.random.default_rng(2).lognormal(0, 0.3, (CELLS, 1))
    return sparse.csr_matrix(matrix.multiply(depths)).log1p().astype(np.float32)


def marker_genes() -> Any:
    """Genes from the very rare to the common, a tenth of them raised in one group each."""
    rng = np.random.default_rng(3)
    means = np.tile(rng.lognormal(-3.2, 1.7, GENES), (GROUPS, 1))
    means[rng.integers(GROUPS, size=GENES // 10), np.arange(GENES // 10) * 10] *= 4
    return sparse.csr_matrix(rng.poisson(means.astype(np.float32)[LABELS]).astype(np.float32))


def illico(x: Any, agrees: Any, labels: Any = LABELS, reference: int | None = None) -> Peer:
    @cache
    def annotated() -> Any:
        load("loguru").logger.disable("illico")
        names = load("pandas").Categorical([f"{label:03}" for label in labels])
        return load("anndata").AnnData(x, {"group": names})

    def run() -> Any:
        test = load("illico").asymptotic_wilcoxon
        control = None if reference is None else f"{reference:03}"
        with redirect_stderr(io.StringIO()):  # Its progress bar cannot be switched off.
            table = test(annotated(), False, "group", control, CORES, use_continuity=False, precompile=False)
        pvalues = table["p_value"].to_numpy().reshape(-1, x.shape[1])
        # Some versions give the reference a row.
        return pvalues if reference is None else pvalues[1 - len(np.unique(labels)) :]

    return Peer("illico", run, agrees, target=4)


def numba_mwu(x: Any) -> Peer:
    name = "mannwhitneyu_one_vs_rest" + ("_sparse" if sparse.issparse(x) else "")
    return Peer(
        "numba-mwu",
        lambda: getattr(load("numba_mwu"), name)(x, LABELS, use_continuity=False).pvalue,
        close(1e-6),
    )


def pvalues(x: Any, method: Any, labels: Any = LABELS, **options: Any) -> Any:
    return lambda: mr.compare_groups(x, labels, method=method, **options).pvalue


def agrees_in_bulk(ours: Any, theirs: Any) -> bool:
    """illico's normal approximation is right only for common genes, away from the tails."""
    return bool(np.nanmedian(np.abs(ours / np.maximum(theirs, 1e-300) - 1)) < 0.1)


def variants() -> Iterator[tuple[str, Any]]:
    yield "CSR", counts()
    yield "CSC", counts().tocsc()
    yield "CSR, float32", counts().astype(np.float32)
    yield "CSR, log-normalised", log_normalised(counts())


@row("17")
def asymptotic() -> Iterator[Line]:
    for name, x in [*variants(), ("dense, C order", counts().astype(np.float32).toarray())]:
        peers = [illico(x, close(1e-6)), *([numba_mwu(x)] if name == "CSR" else [])]
        yield from race(
            f"`compare_groups`, asymptotic, 20,000 x 2,000, {name}", pvalues(x, "asymptotic"), *peers
        )
    x, types = cells()
    work = "`compare_groups`, asymptotic, 20,000 x 1,000, cells of 20 types"
    yield from race(work, pvalues(x, "asymptotic", types), illico(x, close(1e-6, 1e-300), types))


@row("20")
def auto() -> Iterator[Line]:
    markers = marker_genes()
    for name, x in [
        *variants(),
        ("rare and marker genes", markers),
        ("those, log-normalised", log_normalised(markers)),
    ]:
        peer = replace(illico(x, agrees_in_bulk), target=2.5)
        yield from race(f"`compare_groups`, auto, 20,000 x 2,000, {name}", pvalues(x, "auto"), peer)
    x, types = cells()
    peer = replace(illico(x, agrees_in_bulk, types), target=2.5)
    yield from race(
        "`compare_groups`, auto, 20,000 x 1,000, cells of 20 types", pvalues(x, "auto", types), peer
    )


@row("35")
def against_a_control() -> Iterator[Line]:
    x, labels = cells()[0], guides()
    normal_law = pvalues(x, "asymptotic", labels, reference=0)()

    def agrees(ours: Any, theirs: Any) -> bool:
        """In groups this small the normal law is a poor guide, so illico is held to ours."""
        return close(1e-6, 1e-300)(normal_law, theirs) and bool(
            np.nanmedian(np.abs(np.log(ours / theirs))) < 0.3
        )

    yield from race(
        "`compare_groups`, auto, 20,000 x 1,000, 400 guides against a control",
        pvalues(x, "auto", labels, reference=0),
        replace(illico(x, agrees, labels, 0), target=2),
    )


@row("features_strata")
def within_donors() -> Iterator[Line]:
    x, types = cells()
    for method in ("auto", "asymptotic"):
        run = partial(pvalues, x, method, types)
        yield slowdown(
            f"`compare_groups`, {method}, within 8 donors", run(strata=donors()), "without", run(), 3
        )


@row("45")
def donors_as_clusters() -> Iterator[Line]:
    x, types = cells()
    run = partial(pvalues, x, "auto", types)
    work = "`compare_groups`, auto, 8 donors as strata and clusters"
    yield slowdown(work, run(strata=donors(), clusters=donors()), "without", run(), 1 / 0.3)


@row("features_accuracy")
def accuracy() -> Iterator[Line]:
    """The default in a large call, beside each test made alone, which has a thousand times as long."""
    (x, types), rng = cells(), np.random.default_rng(0)
    designs = {
        "the rest": (types, None, None),
        "a control": (guides(), 0, None),
        "donors": (types, None, donors()),
    }
    for name, (labels, reference, strata) in designs.items():
        result, errors = mr.compare_groups(x, labels, reference=reference, strata=strata), []
        # Half are drawn from the smallest p-values.
        pools = [np.arange(result.z.size), np.flatnonzero(result.pvalue < 0.01)]
        for cell in np.concatenate([rng.choice(pool, 100, replace=False) for pool in pools]):
            group, gene = divmod(cell, x.shape[1])
            values, own = x[:, gene].toarray().ravel(), labels == result.groups[group]
            others = ~own if reference is None else labels == reference
            pair = None if strata is None else (strata[own], strata[others])
            alone = mr.rank_sum_test(values[own], values[others], strata=pair)
            errors.append(abs(result.log_pvalue[group, gene] - alone.log_pvalue))
        error = float(np.quantile(errors, 0.95))
        work = f"`compare_groups`, auto, error in ln p, 19 times in 20, with {name}"
        yield Line(work, f"{error:.3f}", "allowed", "0.1", error / 0.1, 1, is_ceiling=True)


def numpy_max_t(x: Any, size: int, resamples: int) -> Any:
    """Rank once; then each batch of permutations is one matrix product."""
    ranks = stats.rankdata(x, axis=0)
    scores = ((ranks - ranks.mean(0)) / ranks.std(0)).astype(np.float32)
    observed = np.abs(scores[:size].sum(0))
    order = np.argsort(observed)
    scores, thresholds = np.ascontiguousarray(scores[:, order]), observed[order] - np.float32(1e-4)
    rng, exceeded = np.random.default_rng(0), np.zeros(x.shape[1])
    labels = (np.arange(len(x)) < size).astype(np.float32)
    for start in range(0, resamples, 500):
        sums = rng.permuted(np.tile(labels, (min(500, resamples - start), 1)), axis=1) @ scores
        np.maximum.accumulate(np.abs(sums, out=sums), axis=1, out=sums)
        exceeded += np.count_nonzero(sums >= thresholds, axis=0)
    adjusted = np.empty(x.shape[1])
    adjusted[order] = np.maximum.accumulate((exceeded[::-1] + 1) / (resamples + 1))[::-1]
    return adjusted


@row("18")
def max_t() -> Iterator[Line]:
    x, labels = normal(60, 2000), np.arange(60) // 30
    x[:30, :100] += 1
    yield from race(
        "`compare_groups`, `max_t`, 60 x 2,000, 9,999 resamples",
        lambda: mr.compare_groups(x, labels, adjust="max_t", rng=0).adjusted_pvalue[0],
        Peer("NumPy", lambda: numpy_max_t(x, 30, 9999), close(0, 0.03)),
        target=3,
    )


@row("sparse_memory")
def sparse_memory() -> Iterator[Line]:
    for name, x in [*variants(), ("CSR, int8", counts().astype(np.int8))]:
        work = f"`compare_groups`, memory beyond the results, {name}"
        if not CAN_MEASURE_MEMORY:
            yield Line(work, "needs Linux", "the matrix", "", None, 2, is_ceiling=True)
            continue
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(path := Path(folder) / "x.npz", x, compressed=False)
            setup = f"import scipy.sparse\nx = scipy.sparse.load_npz({str(path)!r})"
            peak = peak_bytes(setup, f"mr.compare_groups(x, np.arange({CELLS}) % {GROUPS})")
        own = x.data.nbytes + x.indices.nbytes + x.indptr.nbytes
        yield Line(
            work, f"{peak / 1e6:.0f} MB", "the matrix", f"{own / 1e6:.0f} MB", peak / own, 2, is_ceiling=True
        )


def write_cells(path: Path, layout: str, copies: int) -> int:
    """An .h5ad file of the cells several times over. Returns the bytes of its matrix."""
    x, types = cells()
    x = getattr(sparse.vstack([x] * copies, "csr"), layout)()
    load("anndata").AnnData(x, {"type": np.tile(types, copies)}).write_h5ad(path)
    return int(x.nbytes if layout == "toarray" else x.data.nbytes + x.indices.nbytes)


@row("backed_memory")
def backed_memory() -> Iterator[Line]:
    most = 256e6
    for name, layout, copies in [("CSR", "tocsr", 30), ("CSC", "tocsc", 30), ("dense", "toarray", 7)]:
        work = f"`compare_groups`, memory beyond the results, backed {name}"
        if not (CAN_MEASURE_MEMORY and find_spec("anndata")):
            yield Line(work, "needs Linux and anndata", "allowed", "", None, 1, is_ceiling=True)
            continue
        with tempfile.TemporaryDirectory() as folder:
            size = write_cells(path := Path(folder) / "cells.h5ad", layout, copies)
            setup = f"import anndata\nadata = anndata.read_h5ad({str(path)!r}, backed='r')"
            peak = peak_bytes(setup, "mr.compare_groups(adata, 'type')")
        work += f" of {size / 1e6:.0f} MB"
        yield Line(
            work, f"{peak / 1e6:.0f} MB", "allowed", f"{most / 1e6:.0f} MB", peak / most, 1, is_ceiling=True
        )
