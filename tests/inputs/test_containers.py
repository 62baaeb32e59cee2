"""The same data give the same answer in every container, and no wrapper hides what it holds."""

import datetime
import warnings

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client
from functions import FUNCTIONS, assert_same, numbers
from numpy import nan
from numpy.testing import assert_array_equal
from optional import pl

X, Y = np.random.default_rng(0).integers(9, size=(2, 12, 4)).astype(float)
X[3, 0] = nan
GRADES = list("zyxwvutsr")
TRIAL = pd.DataFrame(
    {
        "pain": [5, 6, 7, 8, 1, 2, 3, 4],
        "arm": pd.Categorical(4 * ["treated"] + 4 * ["control"], ["treated", "control"]),
        "grade": pd.Categorical.from_codes([2, 2, 1, 2, 0, 0, 1, 0], ["lo", "mid", "hi"], ordered=True),
    },
    index=[f"cell{number}" for number in range(8)],
)


def each(condition=lambda function: True):
    return pytest.mark.parametrize("function", [*filter(condition, FUNCTIONS)], ids=lambda f: f.name)


def arrow_backed(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)


def lazy_anndata(frame, **options):
    if not hasattr(anndata.experimental, "read_lazy"):
        pytest.skip("needs AnnData 0.12")
    store = pytest.importorskip("zarr").storage.MemoryStore()
    genes = pd.DataFrame(index=["CD3E", "CD79A"])
    with warnings.catch_warnings(action="ignore"):
        anndata.AnnData(np.arange(2.0 * len(frame)).reshape(-1, 2), frame, genes).write_zarr(store)
        return anndata.experimental.read_lazy(store, **options)


# Each makes of a pandas frame something whose columns can be had by name.
INDEXED = {
    "pandas": lambda frame: frame,
    "arrow_backed": arrow_backed,
    "dask": lambda frame: dd.from_pandas(frame, 2, sort=False),
    "dask_arrow_backed": lambda frame: dd.from_pandas(arrow_backed(frame), 2, sort=False),
    "xarray": xr.Dataset.from_dataframe,
    "anndata": lambda frame: lazy_anndata(frame).obs,
}
FRAMES = INDEXED | {"arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False)}


def in_polars(frame):
    enums = {name: pl.Enum(list(frame[name].cat.categories)) for name in frame.select_dtypes("category")}
    return pl.from_pandas(frame).cast(dict.fromkeys(enums, pl.String)).cast(enums)


FRAMES["polars"] = in_polars


@pytest.fixture(params=FRAMES)
def contain(request):
    return FRAMES[request.param]


@pytest.fixture(scope="module", params=FRAMES)
def columns(request):
    """Two samples as numbers, and as categories whose order is not that of their spelling."""
    frame = pd.DataFrame({"x": X[:, 0], "y": Y[:, 0]}, index=list("abcdefghijkl"))
    for name in "xy":
        codes = frame[name].fillna(-1).astype(int)
        frame[f"graded_{name}"] = pd.Categorical.from_codes(codes, GRADES, ordered=True)
    return FRAMES[request.param](frame)


@pytest.fixture(autouse=True, scope="module")
def _without_threads():
    with dask.config.set(scheduler="synchronous"):
        yield


@each()
def test_every_function_gives_one_answer_in_every_container(function, columns):
    """Categories have no mean, so they are held to the tests and not to the averages beside them."""
    expected = numbers(function(X[:, 0], Y[:, 0]))
    np.testing.assert_equal(numbers(function(columns["x"], columns["y"])), expected)
    if not function.arithmetic:
        found = numbers(function(columns["graded_x"], columns["graded_y"]))
        for name in expected.keys() - {"mean", "other_mean", "nonzero", "other_nonzero"}:
            assert_array_equal(found[name], expected[name], name)


@each(lambda function: function.takes("axis") and function.name != "null_distribution")
@pytest.mark.parametrize("wrap", [lambda array: array, xr.DataArray], ids=["dask", "xarray"])
def test_every_function_keeps_two_inputs_apart_in_one_graph(function, wrap):
    first, second = (wrap(da.from_array(values, (5, 2))) for values in (X, Y))
    calls = [((first, second), (X, Y)), ((second, first), (Y, X)), ((first, first), (X, X))]
    results = dask.compute(*(function(*lazy) for lazy, _ in calls), traverse=function.per_observation)
    for result, (_, plain) in zip(results, calls, strict=True):
        assert_same(result, function(*plain))


@pytest.mark.parametrize(
    "calls",
    [
        [lambda x: mr.rank(x), lambda x: mr.rank(x, descending=True), lambda x: mr.rank(x, axis=1)],
        [lambda x: mr.rank(x, axis=None), lambda x: mr.rank(-x, axis=None)],
        [
            lambda x, by=by: mr.rank(x, by=np.array(by * 4, object))
            for by in (["a-a", "a", "a"], ["a", "a-a", "a"])
        ],
        [lambda x, at=at: mr.ecdf(x, at=at) for at in ([1, 2], [3, 4])],
        [lambda x, known=known: mr.ecdf(known, at=x) for known in ([1, 2], [3, 4])],
        [lambda x: mr.adjust_pvalues(x / 9, "holm"), lambda x: mr.adjust_pvalues(x / 9, "bh")],
        [lambda x: mr.bivariate_rank(x, X).joint, lambda x: mr.bivariate_rank(x, -X).joint],
    ],
    ids=["options", "flattened", "labels", "points", "sample", "method", "plain_array"],
)
def test_keys_follow_the_arguments(calls):
    lazy = da.from_array(Y, (12, 2))
    for result, call in zip(dask.compute(*(call(lazy) for call in calls)), calls, strict=True):
        assert_array_equal(result, call(Y))


def test_only_the_same_call_has_the_same_key():
    lazy, weights = da.from_array(Y, (12, 2)), np.arange(1.0, 13)
    weighted, expected = mr.rank(lazy, weights=weights), mr.rank(Y, weights=weights)
    assert weighted.name == mr.rank(lazy, weights=weights.copy()).name
    assert mr.rank(lazy, ties="random").name != mr.rank(lazy, ties="random").name
    weights[:] = 1
    assert_array_equal(weighted, expected)


def test_on_a_cluster_no_call_gets_anothers_result():
    settings = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "inproc"}
    with Client(**settings) as client, dask.config.set(scheduler=client):
        kept = mr.rank(da.from_array(X, (12, 2))).persist()
        assert_array_equal(kept, mr.rank(X))
        assert_array_equal(mr.rank(da.from_array(Y, (12, 2))), mr.rank(Y))
        for shift in range(8):
            assert_same(
                mr.rank_sum_test(da.from_array(X + shift, (12, 2)), Y), mr.rank_sum_test(X + shift, Y)
            )


@pytest.mark.parametrize(
    "run",
    [
        lambda x, **options: mr.rank_sum_test(x, Y, **options),
        lambda x, **options: mr.compare_groups(x, np.arange(12) % 2, **options),
    ],
)
def test_progress_leaves_the_callers_callbacks_on(run):
    tasks, reports = [], []
    with Callback(posttask=lambda key, *_: tasks.append(key)):
        run(da.from_array(X, (12, 2)), progress=lambda *report: reports.append(report))
    assert tasks
    assert reports == [(0, 4), (2, 4), (4, 4)]


def test_labels_keep_the_order_of_their_categories(contain):
    data, arms = contain(TRIAL), ["treated", "control"]
    for study in mr.Samples(data["pain"], data["arm"]), mr.Samples("pain", "arm", data=data):
        assert list(study.groups) == arms
        assert mr.superiority(study).estimate == 1
    assert mr.compare_groups(X[:8], data["arm"]).groups.tolist() == arms
    assert mr.spearman_test(Y[:8, 0], Y[:8, 1], by=data["arm"]).by.tolist() == arms
    assert mr.superiority(mr.Samples("grade", "arm", data=data)).estimate == 15.5 / 16
    graded = [TRIAL.pain[TRIAL.grade == grade] for grade in ("lo", "mid", "hi")]
    assert mr.jonckheere_test(mr.Samples(data["pain"], data["grade"])).z == mr.jonckheere_test(*graded).z


@pytest.mark.parametrize("form", INDEXED.values(), ids=INDEXED)
def test_rows_in_another_order_are_refused(form):
    data, other = form(TRIAL), form(TRIAL[::-1])
    for call in [
        lambda: mr.spearman_test(data["pain"], other["grade"]),
        lambda: mr.spearman_test(data["pain"], TRIAL.grade[::-1]),
        lambda: mr.association_table(data["pain"], other["grade"]),
        lambda: mr.rank(data["pain"], by=[data["arm"], other["arm"]]),
        lambda: mr.rank(data["pain"], weights=other["pain"]),
        lambda: mr.rank_sum_test(TRIAL.pain, TRIAL.pain, strata=([data["arm"]], [other["arm"]])),
        lambda: mr.logrank_test(
            TRIAL.pain, TRIAL.pain, events=[form(TRIAL[::-1][["pain"]] // 8)["pain"]] * 2
        ),
        lambda: mr.Samples(data["pain"], other["arm"]),
        lambda: mr.Samples("pain", "arm", data={"pain": data["pain"], "arm": other["arm"]}),
        lambda: mr.compare_groups(TRIAL[["pain"]], other["arm"]),
    ]:
        with pytest.raises(ValueError, match="must line up"):
            call()


@pytest.mark.parametrize("name", ["dask", "dask_arrow_backed", "anndata"])
def test_frames_keep_the_names_of_their_columns(name):
    data, names = INDEXED[name](TRIAL), ["pain", "grade"]
    frame = data[names]
    assert list(mr.rank(frame).columns) == names
    assert mr.rank(frame).to_dict() == mr.rank(TRIAL[names]).to_dict()
    assert mr.rank_sum_test(frame, frame).columns == tuple(names)
    assert mr.rank_sum_test(mr.Samples(frame, TRIAL.arm)).columns == tuple(names)
    assert mr.compare_groups(frame, TRIAL.arm).features.tolist() == names
    assert list(mr.association_table(frame).columns) == names
    assert mr.spearman_test(X[:8, 1], Y[:8, 1], by=data[["arm"]]).by_names == ("arm",)
    with pytest.raises(ValueError, match="different columns"):
        mr.spearman_test(frame, data[names[::-1]])


def test_a_frame_beside_a_dask_array_keeps_its_labels():
    frame = pd.DataFrame(Y, list("abcdefghijkl"), list("wxyz"))
    lazy = xr.DataArray(X, frame.axes, ("row", "place")).chunk(place=2)
    assert mr.spearman_test(lazy.data, frame) == mr.spearman_test(X, frame)
    assert_same(mr.spearman_test(lazy, frame), mr.spearman_test(X, Y))
    assert_same(mr.spearman_test(lazy.T, frame.T, axis=1), mr.spearman_test(X, Y))
    for other in frame[::-1], frame.iloc[:, ::-1]:
        for function in mr.spearman_test, mr.bivariate_rank:
            with pytest.raises(ValueError, match="must line up"):
                function(lazy, other)


def test_dask_series_of_one_call_are_computed_together():
    parts = []
    lazy = dd.from_pandas(TRIAL, 2).map_partitions(lambda part: parts.append(1) or part, meta=TRIAL[:0])
    for call in [
        lambda: mr.spearman_test(lazy.pain, lazy.grade, strata=lazy.arm),
        lambda: mr.Samples("grade", "arm", data=lazy),
    ]:
        parts.clear()
        call()
        assert len(parts) == 2


@pytest.mark.parametrize("has_names", [True, False])
def test_a_lazy_anndata_keeps_its_names_and_its_order(has_names):
    adata = lazy_anndata(TRIAL, load_annotation_index=has_names)
    for groups in "arm", adata.obs["arm"], TRIAL.arm:
        result = mr.compare_groups(adata, groups)
        assert (result.groups.tolist(), result.features.tolist()) == (
            ["treated", "control"],
            ["CD3E", "CD79A"],
        )
    for groups in adata.obs["arm"][::-1], TRIAL.arm[::-1]:
        with pytest.raises(ValueError, match="must line up"):
            mr.compare_groups(adata, groups)


@pytest.mark.parametrize("options", [{}, {"dtype_backend": "pyarrow"}], ids=str)
def test_categories_from_parquet(tmp_path, options):
    frame = TRIAL.assign(grade=TRIAL.grade.where(TRIAL.pain != 4))
    for number, part in enumerate([frame[:4], frame[4:]]):
        part.to_parquet(tmp_path / f"{number}.parquet")
    lazy, expected = dd.read_parquet(tmp_path, **options), repr(mr.Samples("grade", "arm", data=frame))
    assert repr(mr.Samples("grade", "arm", data=lazy)) == expected
    assert repr(mr.Samples(lazy.grade, lazy.arm)) == expected


@pytest.mark.parametrize("partitions", [1, 2, 3, 8])
def test_categories_do_not_depend_on_the_partitions(partitions):
    frame = TRIAL.assign(grade=TRIAL.grade.where(TRIAL.pain != 4), arm=TRIAL.arm.astype(object))
    frame.loc["cell0", "arm"] = None
    lazy = dd.from_pandas(frame, partitions).astype({"arm": "category"})
    expected = repr(mr.Samples("grade", "arm", data=frame.astype({"arm": "category"})))
    assert repr(mr.Samples("grade", "arm", data=lazy)) == expected
    assert repr(mr.Samples(lazy.grade, lazy.arm)) == expected


@pytest.mark.parametrize("form", [FRAMES[name] for name in ("dask", "dask_arrow_backed", "arrow")])
@pytest.mark.parametrize(
    "labels",
    [[2**60 + 1, 2**60, 5], pd.date_range("2024", periods=3, tz="Asia/Tokyo")[::-1]],
    ids=["large", "zoned"],
)
def test_categories_that_are_not_text(form, labels):
    frame = TRIAL.assign(grade=TRIAL.grade.cat.rename_categories(labels).where(TRIAL.pain != 4))
    if pa.array(frame.grade).dictionary.to_pylist() != list(labels):
        pytest.skip("this pyarrow drops the zone of categories as it converts them")
    assert repr(mr.Samples("pain", "grade", data=form(frame))) == repr(
        mr.Samples("pain", "grade", data=frame)
    )


def test_the_bins_of_cut_in_arrow():
    frame = TRIAL.assign(band=pd.cut(TRIAL.pain, [0, 2, 5, 7]))
    for names in ("band", "arm"), ("grade", "band"):
        assert repr(mr.Samples(*names, data=pa.table(frame))) == repr(mr.Samples(*names, data=frame))


def test_partitions_that_disagree_on_the_order_have_none():
    parts = [TRIAL, TRIAL.assign(grade=TRIAL.grade.cat.reorder_categories(["hi", "mid", "lo"]))]
    lazy = dd.from_map(lambda number: parts[number], [0, 1], meta=dd.utils.clear_known_categories(TRIAL[:0]))
    with pytest.raises(TypeError, match=r"values must hold .* unordered categories"):
        mr.Samples("grade", "arm", data=lazy)


def test_arrow_chunks_whose_dictionaries_outgrow_their_index():
    names = [[f"{letter}{number:02}" for number in range(100)] for letter in "ba"]
    labels = pa.chunked_array([pa.array(pd.Categorical(part)) for part in names])
    study = mr.Samples(np.arange(200), labels)
    assert study.groups == (*names[1], *names[0])
    assert mr.kruskal_wallis_test(study, method="asymptotic").mean_ranks == (*range(101, 201), *range(1, 101))


@pytest.mark.parametrize(("low", "mid", "high"), [("lo", "mid", "hi"), (2.5, 0.5, 1.5)])
def test_arrow_chunks_whose_dictionaries_hold_a_null(low, mid, high):
    parts = [([0, 1, 2], [low, None, high]), ([3, 2, None, 0], [None, low, mid, high])]
    column = pa.chunked_array([pa.DictionaryArray.from_arrays(*part, ordered=True) for part in parts])
    for form in column, pd.Series(pd.arrays.ArrowExtensionArray(column)):
        assert_array_equal(numbers(mr.rank(form))["values"], [1, nan, 3.5, 3.5, 2, nan, nan])
        assert mr.Samples(np.arange(7), form).groups == (low, mid, high)
    frame = pd.DataFrame({"v": np.arange(7), "g": form})
    assert repr(mr.Samples("v", "g", data=dd.from_pandas(frame, 2))) == repr(mr.Samples("v", "g", data=frame))


@pytest.fixture
def duck():
    return pytest.importorskip("duckdb").connect(config={"threads": 1})


def test_duckdb_intervals_are_durations(duck):
    spans = [
        "1 month",
        "29 days 25 hours",
        "30 days",
        "-5 minutes",
        "1 year",
        "2 microseconds",
        None,
        "1 day",
    ]
    rows = duck.from_df(pd.DataFrame({"v": spans, "g": TRIAL.arm.array})).project("v::INTERVAL v, g")
    assert mr.rank_sum_test(mr.Samples("v", "g", data=rows)) == mr.rank_sum_test(
        mr.Samples("v", "g", data=rows.df())
    )
    assert_array_equal(np.array(mr.rank(pa.table(rows)["v"][1:])), [5, 4, 1, 6, 2, nan, 3])
    days = duck.sql("SELECT i v, to_days((10 - i // 3 * 4)::INT) g FROM range(9) t(i)")
    assert mr.jonckheere_test(mr.Samples("v", "g", data=days)).statistic == 0


def test_duckdb_times_keep_their_zone(duck):
    rows = duck.sql("FROM (VALUES ('01:00:00+02'::TIMETZ, 1), ('01:00:00-05', 2), (NULL, 3)) t(time, v)")
    with pytest.raises(TypeError, match="times of day with a time zone"):
        mr.Samples("time", "v", data=rows)
    offsets = [
        each.utcoffset() // datetime.timedelta(hours=1) for each in mr.Samples("v", "time", data=rows).groups
    ]
    assert offsets == [2, -5]


def test_duckdb_tells_upper_case_from_lower(duck):
    rows = duck.sql('SELECT i v, -i "V", i // 3 g FROM range(6) t(i)')
    assert [mr.superiority(mr.Samples(name, "g", data=rows)).estimate for name in "vV"] == [0, 1]
    rows = duck.sql("SELECT 1 v, g COLLATE NOCASE g FROM (VALUES ('a'), ('A'), ('b')) t(g)")
    with pytest.warns(UserWarning, match="differ only in case"):
        assert mr.Samples("v", "g", data=rows).groups == ("A", "a", "b")


def test_duckdb_gives_unordered_categories_no_order(duck):
    rows = duck.from_df(TRIAL.assign(grade=pd.Categorical(TRIAL.grade.tolist())))
    with pytest.raises(TypeError, match=r"values must hold .* unordered categories.*CREATE TYPE"):
        mr.Samples("grade", "arm", data=rows)
    with pytest.raises(ValueError, match="must have an order"):
        mr.jonckheere_test(mr.Samples("pain", "grade", data=rows))
    duck.sql("CREATE TYPE grade AS ENUM ('hi', 'lo', 'mid')")
    assert mr.superiority(mr.Samples("grade", "arm", data=rows)).estimate == 3.5 / 16


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_the_calendars_of_climate_models(calendar):
    pytest.importorskip("cftime")
    months = xr.date_range("0001", periods=12, freq="MS", calendar=calendar, use_cftime=True)
    heat = xr.DataArray(Y, {"time": months}, ("time", "place"))
    for form in heat, heat.chunk(place=2):
        assert_same(mr.kendall_test(form.time, form, axis="time"), mr.kendall_test(np.arange(12), Y))
    moment = months[0] + datetime.timedelta(microseconds=1)
    assert_array_equal(mr.rank([months[3], None, moment, months[0], months[3]]), [3.5, nan, 2, 1, 3.5])
    assert mr.smirnov_test(months[:4], months[4:]).location == months[3]
    assert mr.jonckheere_test(mr.Samples(np.arange(12), months[::-1])).statistic == 0
    others = xr.date_range("0001", periods=2, calendar="all_leap", use_cftime=True)
    with pytest.raises(TypeError, match="x mixes dates of different calendars"):
        mr.rank([*months, *others])
    with pytest.raises(TypeError, match="must be of one kind"):
        mr.rank_sum_test(months, others)


def test_a_location_keeps_its_zone(contain):
    if contain is FRAMES["anndata"]:
        pytest.skip("AnnData stores no dates")
    days = pd.date_range("2024-01-01", periods=8, tz="Asia/Tokyo")
    data = contain(TRIAL.assign(day=days))
    location = mr.smirnov_test(mr.Samples(data["day"], data["arm"])).location
    assert (location, location.hour) == (days[3], 0)


@pytest.mark.parametrize("block_values", [12, 24, 1000])
def test_zarrs_uneven_chunks(monkeypatch, block_values):
    zarr = pytest.importorskip("zarr", minversion="3.2")
    monkeypatch.setattr("midrank._inputs.matrices.stored.BLOCK_VALUES", block_values)
    values, groups = np.c_[X, Y], np.arange(12) % 3
    with zarr.config.set({"array.rectilinear_chunks": True}):
        stored = zarr.create_array({}, shape=values.shape, dtype=float, chunks=[[2, 7, 3], [1, 1, 5, 1]])
        stored[:] = values
        assert_same(mr.compare_groups(stored, groups), mr.compare_groups(values, groups))
        assert_same(mr.rank(stored), mr.rank(values))
