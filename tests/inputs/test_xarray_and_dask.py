"""xarray's and Dask's arrays in every function, against the same calls on plain arrays."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from functions import FUNCTIONS, assert_same, methods, numbers
from numpy import nan
from numpy.testing import assert_array_equal

xr = pytest.importorskip("xarray")
da = pytest.importorskip("dask.array")

DIMS = ("lat", "time", "lon")
COORDS = {"lat": [10, 20, 30], "time": pd.date_range("2020-01-20", periods=8, freq="3D"), "lon": list("abcd")}
X, Y = np.random.default_rng(1).integers(7, size=(2, 3, 8, 4)).astype(float)
X[0, 2, 1], X[1, :, 2] = nan, nan
A, B = (xr.DataArray(each, COORDS, DIMS, "rain", {"units": "mm"}) for each in (X, Y))
HALVES = np.arange(8) // 4


def each(condition=lambda function: True):
    return pytest.mark.parametrize("function", [*filter(condition, FUNCTIONS)], ids=lambda f: f.name)


def with_axis(condition=lambda function: True):
    return each(lambda function: function.takes("axis") and condition(function))


def arrays_in(result):
    parts = vars(result).values() if hasattr(result, "to_frame") else [result]
    parts = [each for part in parts for each in (part if isinstance(part, tuple) else [part])]
    return [part for part in parts if np.ndim(part) > 1]


def failing(values):
    """A Dask array that must not be computed."""

    def fail(block):
        raise AssertionError("it was computed")

    return da.from_array(values, 3).map_blocks(fail, meta=values[(slice(0),) * values.ndim])


@each()
def test_one_slice_in_any_function(function):
    x, y = A[0, :, 1], B[0, :, 1]
    expected = function(x.values, y.values)
    assert_same(function(x, y), expected)
    assert_same(function(x.chunk(3), y.chunk(5)), expected)
    assert_same(function(x.chunk(3).data, y.values), expected)


@with_axis()
def test_dimensions_line_up_by_name_and_label_the_result(function):
    expected = function(X, Y, axis=1)
    for axis in ("time", 1, -2):
        result = function(A, B.transpose("lon", "lat", "time"), axis=axis)
        assert_same(result, expected)
    assert arrays_in(result)
    for part in arrays_in(result):
        dims = DIMS if function.per_observation else ("lat", "lon")
        assert part.dims[-len(dims) :] == dims
        assert all(part.indexes[dim].equals(A.indexes[dim]) for dim in dims)
        assert not part.attrs


@with_axis(lambda function: function.samples > 1)
def test_dimensions_broadcast_by_name(function):
    assert_same(function(A, B.isel(lon=0).T, axis="time"), function(X, Y[..., :1], axis=1))
    assert_same(function(A, B.isel(lon=0).chunk(2), axis="time"), function(X, Y[..., :1], axis=1))
    assert_same(function(B[0, :, 0], A.chunk(2)), function(Y[0, :, 0], X, axis=1))
    assert_same(function(A, B.T, axis=None), function(X, Y, axis=None))
    assert_same(function(A.chunk(2), B.T, axis=None), function(X, Y, axis=None))


@with_axis(lambda function: function.samples > 1)
@pytest.mark.parametrize("form", [lambda grid: grid, lambda grid: grid.chunk(3)], ids=["whole", "chunked"])
def test_differing_coordinates_are_refused(function, form):
    for other in (B.isel(lon=[1, 0, 2, 3]), B.isel(lat=[0]), B.drop_vars("lat").isel(lat=[0])):
        with pytest.raises(ValueError, match=r"must line up.* 'l(at|on)'"):
            function(form(A), form(other), axis="time")
    for other in (B.isel(time=slice(None, None, -1)), B.rename(time="day")):
        if function.paired:
            with pytest.raises(ValueError, match="must line up"):
                function(form(A), form(other), axis=1)
        else:
            assert_same(function(form(A), form(other), axis=1), function(X, other.values, axis=1))


@with_axis()
def test_an_unknown_dimension_is_named(function):
    for x, y, axis in [
        (A, B, "depth"),
        (A, B, 3),
        (A, B, ["time"]),
        (failing(X), Y, "time"),
        (failing(X), Y, 3),
    ]:
        with pytest.raises((ValueError, TypeError), match=r"^axis"):
            function(x, y, axis=axis)


@with_axis()
def test_chunks_change_nothing(function):
    for method in methods(function):
        expected = function(X, Y, axis=1, **method)
        result = function(da.from_array(X, (2, 3, 1)), da.from_array(Y, (1, 8, 3)), axis=1, **method)
        assert_same(result, expected)
        assert not hasattr(result, "to_frame") or result == expected
    assert_same(function(da.from_array(X, 2), Y[0].tolist(), axis=-2), function(X, Y[0], axis=-2))
    masked = da.from_array(np.ma.array(np.nan_to_num(X).astype(int), mask=np.isnan(X)), 3, asarray=False)
    result = function(masked, Y, axis=1)
    computed = da.compute(result)[0] if function.per_observation else result
    assert_same(computed, function(X, Y, axis=1))


@with_axis(lambda function: function.per_observation)
def test_results_for_each_observation_stay_lazy(function):
    for x, axis in [(X, 1), (X, None), (X[0, :, 0], 0)]:
        result = function(failing(x), failing(x), axis=axis)
        for part in result if isinstance(result, tuple) else [result]:
            assert (type(part), part.shape, part.dtype) == (
                da.Array,
                (x.size,) if axis is None else x.shape,
                float,
            )
    assert arrays_in(function(A.chunk(lat=1, time=3), B, axis="time"))[0].chunks == ((1, 1, 1), (8,), (4,))
    with pytest.raises(ValueError, match="nan_policy"):
        function(failing(X), failing(Y), nan_policy="drop")


@with_axis(lambda function: not function.per_observation and function.name != "association")
def test_labelled_results_print_pickle_and_make_tables(function):
    result, plain = function(A, B, axis="time"), function(X, Y, axis=1)
    assert pickle.loads(pickle.dumps(result)) == result
    assert len(str(result).splitlines()) == len(str(plain).splitlines())
    assert "<th>lon</th>" in result._repr_html_()
    table, expected = result.to_frame(), plain.to_frame()
    expected["slice_0"], expected["slice_1"] = A.lat.values[expected.slice_0], A.lon.values[expected.slice_1]
    pd.testing.assert_frame_equal(table, expected.rename(columns={"slice_0": "lat", "slice_1": "lon"}))


@with_axis(lambda function: function.takes("by") and function.fewest < 5)
def test_labels_may_be_a_coordinate(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        expected = function(X, Y, axis=1, by=HALVES)
        for by in ("time.month", A.time.dt.month, da.from_array(HALVES + 1, 3), pd.Series(HALVES + 1)):
            for x in (A, A.chunk(2)):
                result = function(x, B, axis="time", by=by)
                assert_same(result, expected)
    first = arrays_in(result)[0]
    assert function.per_observation or first[first.dims[0]].values.tolist() == [1, 2]
    for by in ("season", A.time.dt.month[::-1], xr.DataArray(HALVES, dims="day")):
        with pytest.raises(ValueError, match="by"):
            function(A.chunk(2), B, axis="time", by=by)


def test_a_square_array_and_its_transpose_are_the_same_data():
    square = xr.DataArray(np.random.default_rng(0).normal(size=(6, 6)))
    assert mr.association(square, square.T).values.tolist() == [1] * 6
    assert np.diag(mr.association_table(square, square.T).estimate).tolist() == [1] * 6


@pytest.mark.parametrize("test", ["rank_sum", "dunn", "signed_rank", "logrank"])
@pytest.mark.parametrize("adjust", ["holm", "max_t"])
def test_pairs_of_several_samples(test, adjust):
    options = {"test": test, "adjust": adjust, "rng": 0}
    result = mr.pairwise(A.chunk(2), B.T, B + 2, axis="time", **options)
    assert result == mr.pairwise(X, Y, Y + 2, axis=1, **options)
    assert result.pvalue.dims == ("pair", "lat", "lon")
    assert result.pvalue.coords["second"].values.tolist() == [1, 2, 2]


def test_pairs_of_one_slice_and_by_labels():
    one, plain = (mr.pairwise(x[0, :, 0], y[0, :, 0], y[0, :, 0] + 9) for x, y in [(A, B), (X, Y)])
    assert (str(one), one.letters()) == (str(plain), plain.letters())
    groups = xr.DataArray(np.arange(8) % 2, dims="time")
    result = mr.pairwise(mr.Samples(B, groups, by=B.time.dt.month))
    assert (result.pvalue.dims, result.mean_ranks[0].dims[0]) == (("pair", "month", "lat", "lon"), "month")
    assert result.to_frame().columns[:5].tolist() == ["month", "lat", "lon", "first", "second"]
    assert_same(result, mr.pairwise(mr.Samples(Y.swapaxes(0, 1), groups.values, by=HALVES)))


def test_events_line_up_with_their_times():
    expected = mr.logrank_test(X, Y, events=(Y > 1, HALVES), axis=1)
    assert_same(mr.logrank_test(A, B.chunk(2), events=((B.T > 1).chunk(3), HALVES), axis="time"), expected)
    with pytest.raises(ValueError, match="must line up"):
        mr.logrank_test(A.chunk(2), B, events=(B[:, ::-1] > 1, HALVES), axis="time")


def test_a_dataset_is_refused_with_a_way_out():
    with pytest.raises(TypeError, match=r"^x must .* one of its variables"):
        mr.rank(A.to_dataset())


def test_several_samples_line_up():
    result = mr.kruskal_wallis_test(A, B.T.chunk(2), B.isel(time=slice(3)), axis="time")
    assert_same(result, mr.kruskal_wallis_test(X, Y, Y[:, :3], axis=1))
    assert_same(mr.median_test(A, B.T, B.chunk(2), axis="time"), mr.median_test(X, Y, Y, axis=1))


def test_a_study_takes_its_rows_from_the_dimension_of_its_groups():
    result = mr.rank_sum_test(mr.Samples(A.chunk(2), A.time.dt.month), axis="time")
    xr.testing.assert_equal(result.pvalue, mr.rank_sum_test(A[:, :4], A[:, 4:], axis="time").pvalue)
    with pytest.raises(ValueError, match=r"^axis"):
        mr.rank_sum_test(mr.Samples(A, A.time.dt.month), axis="lat")


def test_blocks_can_go_to_other_processes():
    lazy = mr.rank(A.chunk(2), axis="time", by="time.month")
    assert_array_equal(pickle.loads(pickle.dumps(lazy)), mr.rank(X, axis=1, by=HALVES))


def test_other_coordinates_stay_unless_they_conflict():
    grid = A.assign_coords(height=(("lat", "lon"), X[:, 0]), day=("time", range(8)), model="m", arm="a")
    xr.testing.assert_identical(mr.rank(grid, axis="time").coords.to_dataset(), grid.coords.to_dataset())
    pvalue = mr.rank_sum_test(grid, grid.assign_coords(arm="b"), axis="time").pvalue
    assert set(pvalue.coords) == {"lat", "lon", "height", "model"}
    assert mr.rank(grid).name == "rain"


def test_stacked_dimensions():
    stacked = A.stack(cell=["lat", "lon"])
    for grid in (stacked, stacked.chunk(5)):
        xr.testing.assert_equal(
            mr.rank(grid, axis="cell"), stacked.copy(data=mr.rank(stacked.values, axis=1))
        )
        result = mr.superiority(grid, grid + 1, axis="time")
        assert_array_equal(result.estimate.unstack(), mr.superiority(X, X + 1, axis=1).estimate)
    assert result.to_frame().cell[1] == (10, "b")


def test_an_array_of_categories_keeps_their_order():
    grades = xr.DataArray(pd.Series(pd.Categorical([1, 3, 2], [3, 2, 1], ordered=True)))
    if not isinstance(grades.data, np.ndarray):
        assert mr.rank(grades).values.tolist() == [3, 1, 2]


@pytest.mark.parametrize("form", [lambda grid: grid, lambda grid: grid.chunk(2)], ids=["whole", "chunked"])
def test_points(form):
    def check(result, dims, expected):
        assert getattr(result, "dims", None) == dims
        assert_array_equal(result, expected)

    levels, line = xr.DataArray([2, 5], {"level": ["low", "high"]}), B[0, :, 0]
    expected = mr.ecdf(X, [2, 5], axis=1)
    check(mr.ecdf(form(A), form(levels), axis="time"), ("lat", "level", "lon"), expected)
    check(mr.ecdf(form(A), [2, 5], axis="time"), ("lat", "at", "lon"), expected)
    check(mr.ecdf(form(A), 2, axis="time"), ("lat", "lon"), expected[:, 0])
    check(mr.ecdf(form(A), form(B[:, -1]), axis="time"), ("lat", "lon"), mr.ecdf(X, Y[:, -1:], axis=1)[:, 0])
    later = mr.empirical_pvalue(form(A[:, :5]), form(B[:, 5:].T), axis="time")
    check(later, DIMS, mr.empirical_pvalue(X[:, :5], Y[:, 5:], axis=1))
    assert later.indexes["time"].equals(B.indexes["time"][5:])
    check(mr.ecdf(form(line), form(A), axis="time"), DIMS, mr.ecdf(line.values, X))
    check(mr.ecdf(form(A), form(B), axis=None), DIMS, mr.ecdf(X, Y, axis=None))
    check(mr.ecdf(form(line), [2, 5]), None, mr.ecdf(line.values, [2, 5]))
    assert mr.ecdf(form(line), 2) == mr.ecdf(line.values, 2)
    assert isinstance(mr.ecdf(X, failing(Y)), da.Array)
    assert isinstance(mr.ecdf(line, failing(Y)), da.Array)


def test_adjusted_pvalues_keep_their_places():
    p = A / 100
    for grid in (p, p.chunk(2)):
        xr.testing.assert_equal(mr.adjust_pvalues(grid), p.copy(data=mr.adjust_pvalues(p.values)))
        xr.testing.assert_equal(
            mr.adjust_pvalues(grid, axis="lon"), p.copy(data=mr.adjust_pvalues(p.values, axis=2))
        )


def test_a_matrix_of_association_is_labelled():
    matrix = mr.association(B[0].T, axis="time")
    assert (matrix.dims, matrix.lon_other.values.tolist()) == (("lon", "lon_other"), list("abcd"))
    assert_array_equal(matrix, mr.association(Y[0]))


def check_table(result, plain, coords):
    assert_same(result, plain)
    assert {dim: result.pvalue[dim].values.tolist() for dim in result.pvalue.dims} == coords
    assert list(coords) == list(result.method.dims)
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(result) == str(plain)
    assert result.to_frame().iloc[:, 2:].equals(plain.to_frame().iloc[:, 2:])
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize("form", [lambda grid: grid, lambda grid: grid.chunk(3)], ids=["whole", "chunked"])
def test_tables_of_all_pairs_and_of_features_are_labelled(form):
    lon, x, y = list("abcd"), form(B[0]), form(B[..., 0])
    check_table(
        mr.association_table(x.T, axis="time"), mr.association_table(Y[0]), {"lon": lon, "lon_other": lon}
    )
    plain = mr.association_table(Y[0], Y[..., 0].T)
    check_table(mr.association_table(x, y), plain, {"lon": lon, "lat": [10, 20, 30]})
    plain = mr.association_table(Y[0, :, 0], Y[..., 0].T)
    check_table(mr.association_table(x[:, 0], y), plain, {"x": ["rain"], "lat": [10, 20, 30]})
    with pytest.raises(ValueError, match="must line up"):
        mr.association_table(x, y[:, ::-1])
    plain = mr.compare_groups(Y[0], HALVES + 1)
    check_table(mr.compare_groups(x.T, "time.month"), plain, {"month": [1, 2], "lon": lon})
    check_table(mr.compare_groups(x, HALVES + 1), plain, {"group": [1, 2], "lon": lon})
    with pytest.raises(ValueError, match="must line up"):
        mr.compare_groups(x, x.time.dt.month[::-1])


@pytest.mark.parametrize("method", ["monte_carlo", "adaptive"])
def test_intervals_of_pvalues_are_labelled(method):
    low, _ = mr.rank_sum_test(A, B, axis="time", method=method, rng=0).pvalue_interval()
    assert low.dims == ("lat", "lon")
    assert_array_equal(low, mr.rank_sum_test(X, Y, axis=1, method=method, rng=0).pvalue_interval()[0])


def test_a_block_has_the_budget_of_the_whole_call():
    x, y = np.random.default_rng(0).normal(size=(2, 150, 600)).round(2)
    whole = mr.rank_sum_test(x, y)
    assert set(whole.method) != set(mr.rank_sum_test(x[:, :1], y[:, :1]).method)
    assert mr.rank_sum_test(da.from_array(x, (150, (1, 0, 599))), y) == whole


def test_a_generator_is_drawn_from_once():
    first, second = np.random.default_rng(5), np.random.default_rng(5)
    options = {"axis": 1, "method": "monte_carlo", "n_resamples": 99}
    assert mr.rank_sum_test(da.from_array(X, 2), Y, rng=first, **options) == mr.rank_sum_test(
        X, Y, rng=second, **options
    )
    assert first.random() == second.random()


def test_random_ties_differ_between_blocks_and_not_between_runs():
    lazy = mr.rank(da.zeros((30, 2), chunks=(30, 1)), ties="random")
    ranks = lazy.compute()
    assert_array_equal(lazy.compute(), ranks)
    assert_array_equal(np.sort(ranks, axis=0).T, [np.arange(1, 31)] * 2)
    assert (ranks[:, 0] != ranks[:, 1]).any()


def test_chunks_of_unknown_size():
    x = da.from_array(X, 2)
    filtered = x[:, da.from_array(HALVES == 0, 2)]
    assert_array_equal(mr.rank(filtered, axis=1), mr.rank(X[:, :4], axis=1))
    assert_same(mr.superiority(filtered, x, axis=1), mr.superiority(X[:, :4], X, axis=1))
    assert np.isnan(filtered.shape[1])


def test_blocks_stay_within_dasks_limit():
    import dask

    with dask.config.set({"array.chunk-size": "1MB"}):
        assert np.prod(mr.rank(da.zeros((1000, 100, 100), chunks=(10, 100, 100))).chunksize) * 8 <= 10**6


def test_each_block_is_computed_once_and_progress_counts_slices():
    computed, reports = [], []
    x = da.from_array(Y, (1, 8, 2)).map_blocks(
        lambda block: computed.append(block.shape) or block, meta=Y[:0]
    )
    mr.kendall_test(np.arange(8), x, axis=1, progress=lambda *report: reports.append(report))
    assert computed == [(1, 8, 2)] * 6
    assert reports == [(done, 12) for done in range(0, 13, 2)]


def test_an_executor_still_serves():
    with ThreadPoolExecutor(2) as executor:
        result = mr.rank_sum_test(A.chunk(2), B, axis="time", executor=executor)
    assert_same(result, mr.rank_sum_test(X, Y, axis=1))


def test_on_a_cluster_warnings_reach_the_caller_once():
    distributed = pytest.importorskip("distributed")
    flat = (A * 0).chunk(lat=1)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None, protocol="inproc"):
        with pytest.warns(RuntimeWarning, match="constant") as caught:
            result = mr.kendall_test(A.time, flat, progress=lambda *_: None)
        ranks = mr.rolling_rank(A.chunk(2), 3, axis="time").compute()
    assert [each.filename for each in caught] == [__file__]
    assert np.isnan(numbers(result)["pvalue"]).all()
    assert_array_equal(ranks, mr.rolling_rank(X, 3, axis=1))
