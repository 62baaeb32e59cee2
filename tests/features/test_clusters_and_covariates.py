"""compare_groups with clusters and covariates: each cell of the table is the single test of a Samples."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from clustered import linear_pvalue, relative_ranks, residuals, small_design, within
from midrank._inputs.matrices import stored
from scipy import sparse


@pytest.mark.parametrize("kind", ["whole", "of one size", "mixed"])
@pytest.mark.parametrize("is_stratified", [False, True])
@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_against_all_arrangements_and_flips(kind, is_stratified, is_adjusted, alternative):
    values, groups, strata, clusters = small_design(3, 3, kind, is_stratified)
    before = np.random.default_rng(0).integers(5, size=len(values))
    regressors = [within(strata, relative_ranks, before)] * is_adjusted
    x = np.column_stack([values - 2, values > 4])
    result = mr.compare_groups(
        sparse.csr_array(x),
        groups,
        strata=strata if is_stratified else None,
        clusters=clusters,
        covariates=before if is_adjusted else None,
        alternative=alternative,
    )
    for group, feature in np.ndindex(3, 2):
        scores = residuals(within(strata, relative_ranks, x[:, feature]), strata, *regressors)
        sides, doses = (groups != group) * 1, np.array([[1.0], [0.0]])
        expected = linear_pvalue(scores, sides, strata, clusters, doses, alternative=alternative)
        assert result.pvalue[group, feature] == pytest.approx(expected, rel=1e-9)


def cells(seed, design, n_donors=9):
    """Counts, some negative and some missing, of three groups; and the cells' other roles."""
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(n_donors), rng.integers(2, 12, n_donors))
    groups = donor % 3 if "whole" in design else rng.integers(3, size=len(donor))
    x = rng.poisson(
        np.geomspace(0.05, 6, 6) * (1 + groups[:, None]) * rng.gamma(4, 0.25, (n_donors, 6))[donor]
    )
    x = x - 1.0 * np.outer(donor == 1, np.arange(6) == 4)
    x[(rng.random(len(x)) < 0.1) | (donor == 2), 3] = np.nan
    roles = {"clusters": np.where(np.arange(len(x)) == 5, np.nan, donor)} if "rows" not in design else {}
    if "strata" in design:
        roles["strata"] = donor if "own" in design else donor // 5
    if "covariates" in design:
        roles["covariates"] = pd.DataFrame(
            {"depth": x[:, 5] + rng.normal(size=len(x)), "phase": rng.choice(["G1", "S", "M"], len(x))}
        )
    return x, groups, roles


def alone(values, groups, group, reference, roles, scores="rank", **options):
    sides = np.where(groups == group, 0, np.where(reference is None or groups == reference, 1, 2))
    samples = mr.Samples(values, sides, order=[0, 1], **roles)
    return (
        mr.rank_sum_test(samples, **options)
        if scores == "rank"
        else mr.score_test(samples, scores=scores, **options)
    )


DESIGNS = [
    "whole",
    "whole strata",
    "mixed",
    "mixed strata",
    "own strata",
    "rows covariates",
    "whole covariates",
]


@pytest.mark.parametrize("design", [*DESIGNS, "rows strata covariates", "own strata covariates"])
@pytest.mark.parametrize(
    ("reference", "options"),
    [(None, {}), (1, {"alternative": "greater"}), (None, {"scores": "identity"}), (0, {"scores": "savage"})],
)
def test_each_cell_is_the_single_test(design, reference, options):
    x, groups, roles = cells(1, design)
    options = options | {"method": "exact" if "whole" in design else "asymptotic"}
    result = mr.compare_groups(x, groups, reference=reference, **roles, **options)
    assert result == mr.compare_groups(sparse.csc_array(x), groups, reference=reference, **roles, **options)
    for row, group in enumerate(result.groups):
        single = alone(x, groups, group, reference, roles, **options)
        for name in (
            "statistic",
            "z",
            "pvalue",
            *(("n_clusters", "least_pvalue") if "clusters" in roles else ()),
        ):
            np.testing.assert_allclose(
                getattr(result, name)[row], getattr(single, name), 1e-9, 1e-10, err_msg=name
            )


@pytest.mark.parametrize("design", ["whole", "own strata", "whole covariates"])
def test_the_default_with_many_donors_is_within_its_error(design):
    x, groups, roles = cells(2, design, 30)
    found, expected = (
        mr.compare_groups(x, groups, **roles).log_pvalue[2],
        alone(x, groups, 2, None, roles).log_pvalue,
    )
    assert (abs(found - expected) <= 0.15 * np.maximum(1, -expected / 10)).all()


@pytest.mark.parametrize("reference", [None, 1])
def test_files_dask_and_an_executor_change_no_bit(reference, tmp_path, monkeypatch):
    anndata, dask = pytest.importorskip("anndata"), pytest.importorskip("dask.array")
    monkeypatch.setattr(stored, "BLOCK_VALUES", 100)
    x, groups, roles = cells(3, "own strata covariates")
    names = [str(number) for number in range(6)]
    options = {"reference": reference, "features": names, "method": "asymptotic"}
    expected, done = mr.compare_groups(x, groups, **roles, **options), []
    assert pickle.loads(pickle.dumps(expected)) == expected
    assert mr.compare_groups(dask.from_array(x, (20, 4)), groups, **roles, **options) == expected
    with ThreadPoolExecutor(2) as pool:
        assert mr.compare_groups(x, groups, **roles, **options, executor=pool) == expected
    mr.compare_groups(x, groups, **roles, **options, progress=lambda *now: done.append(now))
    assert done[-1] == (6, 6)
    obs = (
        roles["covariates"]
        .assign(type=groups, donor=roles["strata"], unit=roles["clusters"])
        .rename(index=str)
    )
    anndata.AnnData(sparse.csr_matrix(x), obs).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    options |= {"strata": "donor", "clusters": "unit", "covariates": ["depth", "phase"]}
    assert mr.compare_groups(backed, "type", **options) == expected
    mr.rank_genes_groups(backed, "type", **options)
    assert sorted(backed.uns["rank_genes_groups"]["pvals"]["2"]) == sorted(expected.pvalue[-1])
    assert mr.compare_groups(backed[9:], "type", **options) == mr.compare_groups(
        backed[9:].to_memory(), "type", **options
    )
    backed.file.close()


def test_roles_may_name_coordinates():
    x, groups, roles = cells(3, "whole covariates")
    columns = roles["covariates"].assign(kind=groups, donor=roles["clusters"])
    grid = pytest.importorskip("xarray").DataArray(
        x, {name: ("cell", each) for name, each in columns.items()}, ("cell", "gene")
    )
    found = mr.compare_groups(grid, "kind", clusters="donor", covariates=["depth", "phase"])
    np.testing.assert_array_equal(found.pvalue, mr.compare_groups(x, groups, **roles).pvalue)


def test_clusters_of_one_row_and_constant_covariates_change_nothing():
    x, groups, _ = cells(4, "rows")
    options = {"adjust": "max_t", "n_resamples": 99, "rng": 0}
    idle = {"clusters": np.arange(len(x)), "covariates": np.ones(len(x))}
    assert mr.compare_groups(x, groups, **idle, **options) == mr.compare_groups(x, groups, **options)


def test_the_report_says_what_few_donors_can_show():
    donor = np.repeat(np.arange(6), 30)
    result = mr.compare_groups((np.arange(180) * [[1], [-1]]).T, donor // 3, clusters=donor)
    assert result.pvalue == pytest.approx(np.full((2, 2), 0.1))
    assert "6, which can give no p-value below 0.1" in str(result)


def test_designs_that_leave_nothing_to_test():
    x, groups, roles = cells(5, "whole")
    for role in "clusters", "covariates":
        with pytest.raises(ValueError, match=f"^{role} cannot be used with adjust='max_t'"):
            mr.compare_groups(x, groups, adjust="max_t", **{role: roles["clusters"]})
    with pytest.raises(ValueError, match=r"^clusters are too few"):
        mr.compare_groups(x, groups, clusters=groups, reference=0)
    with pytest.raises(ValueError, match=r"^clusters .* each must lie within one of the strata"):
        mr.compare_groups(x, groups, strata=np.arange(len(x)) % 2, **roles)
    with pytest.raises(ValueError, match=r"^clusters has missing values"):
        mr.compare_groups(x[:, :3], groups, **roles, nan_policy="raise")
    with pytest.raises(ValueError, match=r"^covariates determine the groups"):
        mr.compare_groups(x, groups, covariates=pd.Categorical(groups))
    with pytest.warns(UserWarning, match="some results are NaN, because their covariates determine"):
        result = mr.compare_groups(x, groups, covariates=groups == 1, method="asymptotic")
    assert (
        np.isnan(result.pvalue).all(1).tolist()
        == np.isnan(result.pvalue).any(1).tolist()
        == [False, True, False]
    )


@pytest.mark.parametrize("n_strata", [1, 4])
def test_rare_genes_in_a_small_group_beside_a_covariate(n_strata):
    """The residuals of the zeros are a narrow cloud, so that their sum is neither smooth nor on a lattice."""
    rng, size, drawn = np.random.default_rng(6), 2000, 48
    depth, strata = rng.lognormal(0, 0.5, size), np.arange(size) % n_strata
    x = np.log1p(rng.poisson(np.outer(depth, np.geomspace(0.003, 0.3, 12))) / depth[:, None])
    result = mr.compare_groups(x, np.arange(size) // drawn, strata=strata, covariates=depth)
    ranks = np.column_stack([within(strata, relative_ranks, column) for column in x.T])
    scores = residuals(ranks, strata, within(strata, relative_ranks, depth))
    places = [
        rng.choice(size // n_strata, drawn // n_strata, replace=False) for _ in range(10_000 * n_strata)
    ]
    rows = np.reshape(places, (-1, n_strata, drawn // n_strata)) * n_strata + np.arange(n_strata)[:, None]
    sums = abs(scores[rows].sum((1, 2)))
    expected = (sums >= abs(scores[: 40 * drawn].reshape(40, 1, drawn, -1).sum(2))).mean(1)
    assert (
        abs(result.pvalue[:40] - expected) <= 0.1 * expected + 4 * np.sqrt(result.pvalue[:40] / 10_000)
    ).all()
