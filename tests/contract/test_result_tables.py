"""Results name their groups and columns, and become tables."""

import datetime
import pickle
from xml.etree import ElementTree

import midrank as mr
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import FUNCTIONS
from numpy.testing import assert_equal
from optional import pl

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "height": RNG.integers(9, size=60),
        "weight": RNG.integers(9, size=60),
        "arm": ["new", "<old>"] * 30,
        "dose": np.arange(60) % 3,
        "z": np.arange(60) // 30,
    }
)


def cells(result):
    return [[cell.text for cell in row] for row in ElementTree.fromstring(result._repr_html_()).iter("tr")]


def test_reports_name_groups_and_columns():
    study = mr.Samples("height", "arm", strata="dose", order=["new", "<old>"], data=DATA)
    assert str(mr.rank_sum_test(study, alternative="less")).splitlines()[2:5] == [
        "  alternative  new tends to be smaller than '<old>', within strata",
        "  data         height by arm, within dose",
        "  groups       new, '<old>'",
    ]
    assert mr.hodges_lehmann(mr.Samples("height", "z", data=DATA)).measure.endswith("of z 0 from z 1")


def test_a_row_for_each_label_and_column():
    result = mr.kruskal_wallis_test(mr.Samples(["height", "weight"], "dose", by=["arm", "z"], data=DATA))
    table = result.to_frame()
    assert list(table)[:7] == ["arm", "z", "column", "n_0", "n_1", "n_2", "mean_rank_0"]
    assert len(table) == 8
    for row in table.itertuples():
        part = DATA[(DATA.arm == row.arm) & (DATA.z == row.z)]
        alone = mr.kruskal_wallis_test(mr.Samples(row.column, "dose", data=part))
        assert (row.pvalue, row.mean_rank_2, row.df) == (alone.pvalue, alone.mean_ranks[2], 2)
    assert pickle.loads(pickle.dumps(result)) == result
    assert b"midrank._" not in pickle.dumps(result)


def test_a_label_never_replaces_a_number_of_the_same_name():
    result = mr.spearman_test(DATA.height, DATA.weight, by=DATA.z)
    assert_equal(result.to_frame()[["z_", "z"]].to_numpy().T, [[0, 1], result.z])


def test_bare_frames_keep_their_columns_and_arrays_are_numbered():
    x, y = DATA[["height", "weight"]][:30], DATA[["height", "weight"]][30:]
    assert mr.superiority(x, y).to_frame()["column"].tolist() == ["height", "weight"]
    assert mr.superiority(x, y) == mr.superiority(x.to_numpy(), y.to_numpy())
    table = mr.rank_sum_test(RNG.random((5, 2, 3)), [0.5, 0.6]).to_frame()
    assert table[["slice_0", "slice_1"]].to_numpy().tolist() == [list(index) for index in np.ndindex(2, 3)]


@pytest.mark.parametrize(
    "result",
    [
        mr.smirnov_test([1, 2], [3, 4]),
        mr.signed_rank_test([1, 2], method="monte_carlo", rng=1),
        mr.rank_sum_test(np.empty((3, 0)), np.empty((3, 0))),
        mr.hodges_lehmann(mr.Samples("height", "arm", by="dose", data=DATA)),
        mr.null_distribution("rank_sum", sizes=(2, 2)),
        mr.power(range(9), (3, 3), [0, 1], n_simulations=20, rng=1),
        mr.compare_groups(DATA[["height"]], DATA.arm, adjust=None),
    ],
    ids=lambda result: type(result).__name__,
)
def test_a_notebook_shows_the_frames_rows(result):
    table, (head, *body) = result.to_frame(), cells(result)
    assert len(body) == len(table)
    assert {name for name in table if not name.startswith("log_")} <= set(head) <= set(table)


def test_a_notebook_shows_the_ends_of_a_long_table_and_escapes_labels():
    labels = [f"<b>{number:02}" for number in range(30)]
    result = mr.rank_sum_test(mr.Samples("height", "arm", by=np.repeat(labels, 2), data=DATA))
    assert [row[0] for row in cells(result)] == ["by", *labels[:10], "...", *labels[20:]]


@pytest.mark.parametrize(
    "function",
    [each for each in FUNCTIONS if not each.per_observation and each.name != "association"],
    ids=lambda each: each.name,
)
def test_polars_gets_the_table_that_pandas_does(function):
    result = function(DATA.height[:12], DATA.weight[:12])
    expected, found = result.to_frame(), pl.DataFrame(result.to_polars())
    assert found.columns == list(expected)
    for name, column in expected.items():
        assert found[name].to_list() == [None if pd.isna(each) else each for each in column]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([1, "one"], ["1", "one"]),
        (np.array([0, 1], "M8[D]"), [datetime.date(1970, 1, day) for day in (1, 2)]),
        (np.array([0, 1], "M8[s]"), [datetime.datetime(1970, 1, 1, second=second) for second in (0, 1)]),
        (pd.period_range("2020-01", periods=2, freq="M"), ["2020-01", "2020-02"]),
    ],
)
def test_labels_reach_polars_in_their_own_type_or_as_text(labels, expected):
    by = [labels[place] for place in DATA.z]
    assert (
        pl.DataFrame(mr.kendall_test(DATA.height, DATA.weight, by=by).to_polars())["by"].to_list() == expected
    )


def test_a_result_of_xarray_data_becomes_a_dataset():
    grid = xr.DataArray(RNG.normal(size=(12, 2, 3)), {"year": range(12), "z": [5, 10], "site": list("abc")})
    trend = mr.mann_kendall_test(grid)
    found = trend.to_xarray()
    assert (dict(found.sizes), found.attrs["test"]) == ({"z": 2, "site": 3}, "Mann-Kendall test")
    for name, part in {
        "n": trend.n[0],
        "z_": trend.z,
        "slope": trend.slope.estimate,
        "slope_low": trend.slope.low,
    }.items():
        xr.testing.assert_equal(found[name], part)
    pairs = mr.pairwise(grid[:4], grid[4:8], grid[8:]).to_xarray()
    assert (pairs.n_first.dims, pairs.mean_rank_2.dims) == (("pair", "z", "site"), ("z", "site"))
    assert mr.association_table(grid[:, 0]).to_xarray().estimate.dims == ("site", "site_other")
    assert mr.mann_kendall_test(grid[:, 0, 0]).to_xarray().slope == trend.slope.estimate[0, 0]
    with pytest.raises(ValueError, match=r"^to_xarray is for results of xarray data"):
        mr.mann_kendall_test(grid.to_numpy()).to_xarray()
