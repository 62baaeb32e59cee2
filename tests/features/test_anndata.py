"""AnnData as the input of compare_groups, and rank_genes_groups beside scanpy's."""

import pickle

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from midrank._inputs.matrices import stored
from scipy import sparse

anndata = pytest.importorskip("anndata")
# scanpy and anndata warn of their own affairs.
pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::PendingDeprecationWarning"
)
QUICK = {"method": "asymptotic"}


@pytest.fixture
def adata():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.geomspace(0.05, 3, 30), (200, 30))
    obs = pd.DataFrame(
        {
            "type": pd.Categorical(rng.choice(["T", "B", "NK"], 200), ["T", "unused", "NK", "B"]),
            "donor": rng.integers(3, size=200),
            "site": rng.integers(2, size=200),
        },
        [f"cell{number}" for number in range(200)],
    )
    var = pd.DataFrame(index=[f"gene{number}" for number in range(30)])
    x = sparse.csr_matrix(np.log1p(counts * rng.lognormal(size=(200, 1))), dtype=np.float32)
    return anndata.AnnData(x, obs, var, layers={"counts": counts})


def by_hand(adata, x=None, **options):
    return mr.compare_groups(
        adata.X if x is None else x, adata.obs["type"], features=adata.var_names, **QUICK, **options
    )


def test_groups_and_strata_are_columns_of_obs_or_arrays(adata):
    expected = by_hand(adata, strata=[adata.obs.donor, adata.obs.site])
    assert expected.groups.tolist() == ["T", "NK", "B"]
    assert mr.compare_groups(adata, "type", strata=["donor", "site"], **QUICK) == expected
    assert (
        mr.compare_groups(adata, adata.obs["type"], strata=adata.obs[["donor", "site"]], **QUICK) == expected
    )
    donors = adata.obs.donor.astype(str).tolist()
    assert mr.compare_groups(adata, "type", strata=donors, **QUICK) == by_hand(adata, strata=donors)
    with pytest.raises(ValueError, match="different indexes"):
        mr.compare_groups(adata, adata.obs["type"][::-1])


@pytest.mark.parametrize("layout", ["tocsr", "tocsc", "toarray"])
def test_backed_files_and_their_views(adata, layout, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "BLOCK_VALUES", 600)
    adata.X = getattr(adata.X, layout)()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert mr.compare_groups(backed, "type", **QUICK) == by_hand(adata)
    assert by_hand(adata, backed.X) == by_hand(adata)
    for view in [np.s_[adata.obs.site.to_numpy() == 1, :], np.s_[10:150, [29, 3, 17, 4]]]:
        expected = by_hand(adata[view].copy(), strata=adata[view].obs.donor)
        assert mr.compare_groups(backed[view], "type", strata="donor", **QUICK) == expected
    with pytest.raises(ValueError, match="adata is a view of a file"):
        mr.rank_genes_groups(backed[:50], "type")
    mr.rank_genes_groups(backed, "type", **QUICK)
    mr.rank_genes_groups(adata, "type", **QUICK)
    assert (
        backed.uns["rank_genes_groups"]["pvals"].tolist() == adata.uns["rank_genes_groups"]["pvals"].tolist()
    )
    backed.file.close()
    with pytest.raises(ValueError, match="x is in a file that has been closed"):
        mr.compare_groups(backed, "type")


def test_an_anndata_around_a_dask_array(adata):
    expected, blocks = (
        by_hand(adata),
        pytest.importorskip("dask.array").from_array(adata.X.toarray(), (50, -1)),
    )
    adata.X = blocks.map_blocks(sparse.csr_matrix)
    assert mr.compare_groups(adata, "type", **QUICK) == expected


def test_a_lazily_read_file(adata, tmp_path):
    pytest.importorskip("xarray")
    pytest.importorskip("anndata", "0.12")
    adata.write_h5ad(tmp_path / "cells.h5ad")
    with pytest.importorskip("h5py").File(tmp_path / "cells.h5ad") as file:
        lazy = anndata.experimental.read_lazy(file)
        assert mr.compare_groups(lazy, "type", strata=["donor"], **QUICK) == by_hand(
            adata, strata=adata.obs.donor
        )


@pytest.fixture
def scanpy():
    pytest.importorskip("matplotlib").use("Agg")
    return pytest.importorskip("scanpy")


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scanpy", "ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": "CD19+ B"},
        {"use_raw": False},
        {"groups": ["Dendritic", "CD34+"], "corr_method": "bonferroni", "rankby_abs": True},
        {"groups": ("Dendritic", "CD34+"), "reference": "CD19+ B", "mask_var": "highly_variable"},
    ],
)
def test_the_table_is_scanpys(scanpy, options):
    pbmc = scanpy.datasets.pbmc68k_reduced()
    mr.rank_genes_groups(pbmc, "bulk_labels", pts=True, key_added="ours", **QUICK, **options)
    scanpy.tl.rank_genes_groups(pbmc, "bulk_labels", method="wilcoxon", tie_correct=True, pts=True, **options)
    ours, theirs = pbmc.uns["ours"], pbmc.uns["rank_genes_groups"]
    assert (ours.keys(), ours["params"]) == (theirs.keys(), theirs["params"])
    for name in ["names", "scores", "pvals", "pvals_adj", "logfoldchanges"]:
        assert ours[name].dtype == theirs[name].dtype
    for name in {"pts", "pts_rest"} & ours.keys():
        pd.testing.assert_frame_equal(ours[name], theirs[name], check_names=False)
    # Genes with equal scores may come in any order.
    np.testing.assert_allclose(ours["scores"].tolist(), theirs["scores"].tolist(), 1e-6, 1e-7)
    found, expected = (
        scanpy.get.rank_genes_groups_df(pbmc, None, key=key).set_index(["group", "names"]).sort_index()
        for key in ("ours", "rank_genes_groups")
    )
    # scanpy adds up float32 values in float32, which tells on scaled data, whose means are near zero.
    changes = [table.pop("logfoldchanges") for table in (found, expected)]
    if options.get("use_raw", True):
        np.testing.assert_allclose(*changes, atol=1e-4)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-300)


@pytest.mark.filterwarnings("ignore::UserWarning:scanpy")
def test_scanpy_draws_from_it_and_it_saves(scanpy, tmp_path):
    pbmc = scanpy.datasets.pbmc68k_reduced()
    pbmc.obs["bulk_labels"] = pbmc.obs["bulk_labels"].cat.rename_categories(
        lambda name: name.replace("/", " ")
    )
    mr.rank_genes_groups(pbmc, "bulk_labels", strata="phase", n_genes=20, pts=True, adjust=None, **QUICK)
    names = pbmc.uns["rank_genes_groups"]["names"]
    assert len(names) == 20
    plot = scanpy.pl.rank_genes_groups_dotplot(pbmc, n_genes=2, dendrogram=False, return_fig=True)
    plot.savefig(tmp_path / "markers.png")
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert list(plot.var_names) == [gene for group in names.dtype.names for gene in names[group][:2]]
    pbmc.write_h5ad(tmp_path / "pbmc.h5ad")
    table = scanpy.get.rank_genes_groups_df
    pd.testing.assert_frame_equal(table(anndata.read_h5ad(tmp_path / "pbmc.h5ad"), None), table(pbmc, None))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scanpys_tutorial_with_only_the_function_swapped(scanpy, adata, monkeypatch):
    sc, pyplot = scanpy, pytest.importorskip("matplotlib.pyplot")
    adata.obs["leiden"] = np.resize(["10", "2", "0", "1"], 200)
    adata.raw = adata
    theirs = sc.tl.rank_genes_groups(adata, "leiden", method="wilcoxon", copy=True)
    monkeypatch.setattr(sc.tl, "rank_genes_groups", mr.rank_genes_groups)

    sc.tl.rank_genes_groups(adata, "leiden", method="wilcoxon")
    pd.testing.assert_frame_equal(adata.obs, theirs.obs)
    names = adata.uns["rank_genes_groups"]["names"]
    assert names.dtype == theirs.uns["rank_genes_groups"]["names"].dtype
    assert sc.get.rank_genes_groups_df(adata, group="0").names.tolist() == names["0"].tolist()
    axes = sc.pl.rank_genes_groups(adata, n_genes=3, sharey=False, show=False)
    assert [text.get_text() for text in axes[3].texts] == names["10"][:3].tolist()
    for plot in "dotplot", "matrixplot", "heatmap", "tracksplot":
        assert getattr(sc.pl, f"rank_genes_groups_{plot}")(adata, n_genes=1, dendrogram=False, show=False)
    sc.tl.filter_rank_genes_groups(adata, min_fold_change=0.1)

    sc.tl.rank_genes_groups(adata, "leiden", groups=["0"], reference="1", method="wilcoxon")
    (axes,) = sc.pl.rank_genes_groups(adata, groups=["0"], n_genes=3, show=False)
    assert axes.get_title() == "0 vs. 1"
    assert sc.pl.rank_genes_groups_violin(adata, groups="0", n_genes=2, strip=False, show=False)
    pyplot.close("all")


def test_genes_go_by_their_signed_pvalues():
    """A few counts in a small group make a large z, and yet prove less than a shift of all its cells."""
    x, is_small = np.zeros((500, 4)), np.arange(500) < 10
    x[0, 0], x[:, 1], x[:, 2], x[:, 3] = 1, np.arange(500) % 50, np.arange(500), np.nan
    x[is_small, 1] += 36
    cells = pd.DataFrame({"small": is_small}, np.arange(500).astype(str))
    adata = anndata.AnnData(x, cells, pd.DataFrame(index=["rare", "higher", "lowest", "missing"]))

    def listed(**options):
        found = mr.rank_genes_groups(adata, "small", copy=True, **options).uns["rank_genes_groups"]
        return found["names"]["True"].tolist(), found["scores"]["True"]

    names, z = listed()
    assert names == ["higher", "rare", "lowest", "missing"]
    assert z[0] < z[1]
    assert listed(rankby_abs=True)[0] == ["lowest", "higher", "rare", "missing"]
    assert listed(alternative="less")[0] == ["lowest", "higher", "rare", "missing"]
    assert not adata.uns


@pytest.mark.parametrize("kind", ["sparse", "dense", "backed", "dask", "raw"])
@pytest.mark.parametrize("options", [{}, {"strata": "site", "adjust": "max_t", "n_resamples": 99, "rng": 0}])
def test_chosen_groups_and_genes(adata, kind, options, tmp_path):
    adata.var["chosen"] = np.arange(30) % 3 == 1
    expected = mr.compare_groups(adata[:, adata.var.chosen].copy(), "donor", **QUICK, **options)
    if kind == "dense":
        adata.X = adata.X.toarray()
    elif kind == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif kind == "dask":
        blocks = pytest.importorskip("dask.array").from_array(adata.X.toarray(), (90, 8))
        adata.X = blocks.map_blocks(sparse.csr_matrix)
    elif kind == "raw":
        adata.raw = adata
        adata = adata[:, 1:29].copy()
    mr.rank_genes_groups(adata, "donor", groups=["2", 0], mask_var="chosen", **QUICK, **options)
    found = adata.uns["rank_genes_groups"]
    assert found["names"].dtype.names == ("2", "0")
    for group in 0, 2:
        adjusted = pd.Series(found["pvals_adj"][str(group)], found["names"][str(group)])
        np.testing.assert_array_equal(adjusted[expected.features], expected.adjusted_pvalue[group])


def test_layers_raw_bases_and_numbered_groups(adata):
    def column(field, **options):
        mr.rank_genes_groups(adata, "donor", reference=1, **QUICK, **options)
        found = adata.uns["rank_genes_groups"]
        assert (found["params"]["reference"], found["names"].dtype.names) == ("1", ("0", "2"))
        return pd.Series(found[field]["2"], found["names"]["2"])

    adata.raw = adata[:, :10].copy()
    assert (len(column("scores")), len(column("scores", use_raw=False))) == (10, 30)
    counts = mr.compare_groups(adata.layers["counts"], adata.obs.donor, reference=1, **QUICK)
    np.testing.assert_array_equal(column("pvals", layer="counts")[adata.var_names], counts.pvalue[1])
    assert column("scores", alternative="less").is_monotonic_increasing
    natural = column("logfoldchanges", use_raw=False)
    adata.X, adata.uns["log1p"] = adata.X.astype(float) / np.log(2), {"base": 2}
    np.testing.assert_allclose(column("logfoldchanges", use_raw=False), natural, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"groupby": "typo"},
            ValueError,
            "groupby must name a column of obs; got 'typo'.*nearest first: 'type'",
        ),
        ({"groupby": ["type"]}, TypeError, "groupby must be a string"),
        ({"strata": ["donor", "batch"]}, ValueError, "strata must name a column of obs; got 'batch'"),
        ({"layer": "spliced"}, ValueError, r"layer must be one of adata's layers \['counts'\]"),
        ({"use_raw": True}, ValueError, "use_raw=True needs adata.raw"),
        ({"use_raw": True, "layer": "counts"}, ValueError, "use_raw=True needs layer=None"),
        ({"reference": "mast"}, ValueError, "reference must be one of the groups"),
        ({"groups": ["T", "mast"]}, ValueError, "each of groups must be one of the groups .*'mast'"),
        ({"groups": ["T"], "reference": "T"}, ValueError, "groups must hold a group to test"),
        ({"mask_var": [True] * 29}, ValueError, "mask_var must have True or False for each of the 30 genes"),
        ({"mask_var": np.arange(30)}, ValueError, "mask_var must have True or False"),
        ({"mask_var": "variable"}, ValueError, "mask_var must name a column of var"),
        ({"method": "t-test"}, ValueError, "method='t-test' is no rank test"),
        ({"corr_method": "bonferroni", "adjust": "holm"}, ValueError, "corr_method=.* contradicts adjust"),
        ({"n_genes": 0}, ValueError, "n_genes must be"),
        ({"key_added": 3}, TypeError, "key_added must be a string"),
        ({"adata": np.eye(3)}, TypeError, "adata must be an AnnData"),
        ({"progress": lambda done, total: 1 / (total - done)}, ZeroDivisionError, "division"),
    ],
)
def test_an_error_names_the_argument_and_changes_nothing(adata, arguments, error, message):
    adata.uns["rank_genes_groups"], adata.obs["text"] = {"earlier": 1}, "same"
    before = pickle.dumps(adata)
    with pytest.raises(error, match=message):
        mr.rank_genes_groups(**{"adata": adata, "groupby": "type"} | QUICK | arguments)
    assert pickle.dumps(adata) == before


@pytest.mark.parametrize("convert", [np.float32, np.int64, sparse.csr_matrix])
def test_fold_changes_of_raw_counts(convert):
    counts = np.repeat([[12, 1800], [3, 900]], 20, axis=0)
    cells = pd.DataFrame({"g": np.repeat(["a", "b"], 20)}, index=[f"c{number}" for number in range(40)])
    for x in convert(counts), np.log1p(counts):
        adata = anndata.AnnData(x, cells)
        mr.rank_genes_groups(adata, "g")
        changes = adata.uns["rank_genes_groups"]["logfoldchanges"]["a"]
        np.testing.assert_allclose(sorted(changes), [1, 2], rtol=1e-6)
