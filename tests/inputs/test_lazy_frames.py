"""A frame that its own engine reduces gives what the same rows give in memory."""

import dask.dataframe as dd
import midrank as mr
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from functions import FUNCTIONS, numbers
from optional import pl

LEVELS = ["low", "middle", "high"]


@pytest.fixture(scope="module")
def cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as local, Client(local) as client:
        yield client


def in_polars(frame):
    columns = [pl.col(name).cast(pl.String).cast(pl.Enum(LEVELS)) for name in frame.select_dtypes("category")]
    return pl.from_pandas(frame, nan_to_null=False).lazy().with_columns(columns)


def in_duckdb(frame):
    return pytest.importorskip("duckdb").from_df(frame)


@pytest.fixture(params=["polars", "duckdb", "dask"])
def lazy(request):
    if request.param == "dask":
        request.getfixturevalue("cluster")
        return lambda frame: dd.from_pandas(frame, npartitions=3)
    return {"polars": in_polars, "duckdb": in_duckdb}[request.param]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)

    def drawn(*choices):
        return np.array(choices)[rng.integers(len(choices), size=400)]

    return pd.DataFrame(
        {
            "value": drawn(-0.0, 0.0, 1.5, -2, np.inf, np.nan),
            "level": pd.Categorical(drawn(*LEVELS, None), LEVELS, ordered=True),
            "huge": pd.array(drawn(2**60, 2**60 + 1, 2**60 + 2, None), "Int64"),
            "day": drawn(0, 1, 2).astype("M8[D]").astype("M8[us]"),
            "arm": drawn("b", "a", None),
            "zero": drawn(-0.0, 0.0, 1, np.nan),
            "count": drawn(0, 1, 2, 7, np.nan),
            'a "key0"': drawn(1, 2),
        }
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"values": "value", "groups": "arm"},
        {"values": "level", "groups": "zero", "counts": "count"},
        {"values": "huge", "groups": "arm", "by": "level", "order": ["b", "a"]},
        {"values": ["value", "day"], "groups": "level", "order": ["high", "low"]},
        {
            "values": "value",
            "groups": "arm",
            "strata": "zero",
            "by": ["level", 'a "key0"'],
            "counts": "count",
        },
        {"values": "count", "groups": "arm", "counts": "count"},
    ],
    ids=str,
)
def test_the_same_as_from_an_eager_frame(lazy, frame, columns):
    reduced, eager = mr.Samples(**columns, data=lazy(frame)), mr.Samples(**columns, data=frame)
    assert repr(reduced) == repr(eager)
    assert mr.rank_sum_test(reduced) == mr.rank_sum_test(eager)
    assert mr.superiority(reduced) == mr.superiority(eager)
    assert mr.superiority(reduced, nan_policy="propagate") == mr.superiority(eager, nan_policy="propagate")


@pytest.mark.parametrize(("counts", "shown"), [([1.5, 1.5, 1], "1.5"), ([-1, 3, 1], "-1")])
def test_summing_hides_no_bad_count(lazy, counts, shown):
    data = lazy(pd.DataFrame({"v": [1, 1, 2], "g": [0, 0, 1], "c": counts}))
    with pytest.raises(ValueError, match=f"counts .* got {shown}"):
        mr.Samples("v", "g", counts="c", data=data)


def test_mistakes_are_named(lazy, frame):
    data = lazy(frame)
    with pytest.raises(ValueError, match=r"groups .* got 'arms'.*first: 'arm'"):
        mr.Samples("value", "arms", data=data)
    with pytest.raises(TypeError, match="groups must name a column"):
        mr.Samples("value", np.arange(400), data=data)
    with pytest.raises(TypeError, match="counts must hold whole numbers"):
        mr.Samples("value", "zero", counts="arm", data=data)
    with pytest.raises(ValueError, match="at most one row of each group"):
        mr.signed_rank_test(mr.Samples("value", "arm", strata="day", data=data))


def test_only_the_distinct_rows_come_back_from_parquet(cluster, frame, tmp_path):
    for part in range(3):
        frame.to_parquet(tmp_path / f"{part}.parquet")
    expected = mr.rank_sum_test(mr.Samples("value", "arm", data=pd.concat([frame] * 3)))
    files = str(tmp_path / "*.parquet")
    duckdb = pytest.importorskip("duckdb")
    for data in pl.scan_parquet(files), duckdb.read_parquet(files), dd.read_parquet(files):
        study = mr.Samples("value", "arm", data=data)
        assert len(study._rows.counts) <= 6 * 3
        assert mr.rank_sum_test(study) == expected
    levels = mr.Samples("level", "arm", data=dd.read_parquet(files))
    assert repr(levels) == repr(mr.Samples("level", "arm", data=pd.concat([frame] * 3)))


@pytest.fixture(scope="module")
def events():
    """Users' events, many of them alike in every column."""
    rng = np.random.default_rng(2)
    user = rng.integers(16, size=240)

    def with_gaps(column):
        return pd.Series(column).mask(rng.random(240) < 0.02)

    return pd.DataFrame(
        {
            "value": with_gaps(2.0 + rng.poisson(0.5 + user % 3 / 2)),
            "arm": user % 2,
            "page": rng.integers(2, size=240),
            "user": with_gaps([f"u{each}" for each in user]).astype("string"),
            "region": user // 8,
            "age": with_gaps(user // 3 + 0.5),
            "plan": np.array(["free", "paid", "trial"])[user % 5 % 3],
            "weight": with_gaps(user % 7 / 3),
            "left": rng.random(240) < 0.8,
            "joined": user % 3,
            "day": rng.integers(3, size=240),
        }
    )


ROLES = [
    {"groups": "arm", "clusters": "user"},
    {"groups": "page", "clusters": ["region", "user"], "strata": "region"},
    {"groups": "page", "covariates": ["age", "plan"]},
    {"groups": "arm", "clusters": "user", "covariates": "age", "by": "region"},
    {"groups": "page", "weights": "weight"},
    {"groups": "arm", "weights": "weight", "clusters": "user", "sampling_strata": "region"},
    {"groups": "arm", "events": "left", "clusters": "user"},
    {"groups": "page", "events": "left", "entry": "joined"},
]


def assert_same_numbers(found, expected, name):
    """Rows that come in another order are summed in another."""
    found, expected = numbers(found), numbers(expected)
    assert found.keys() == expected.keys(), name
    for field in expected:
        np.testing.assert_allclose(found[field], expected[field], 1e-9, 1e-10, err_msg=f"{name}: {field}")


@pytest.mark.parametrize("roles", ROLES, ids=lambda roles: " ".join(roles))
def test_every_engine_reduces_every_role(lazy, events, roles):
    reduced, eager = (
        mr.Samples("value", **roles, data=lazy(events)),
        mr.Samples("value", **roles, data=events),
    )
    assert len(reduced._rows.counts) < 0.6 * len(events)
    assert repr(reduced) == repr(eager)
    test = mr.logrank_test if "events" in roles else mr.rank_sum_test
    assert_same_numbers(test(reduced, method="asymptotic"), test(eager, method="asymptotic"), "")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("roles", ROLES, ids=lambda roles: " ".join(roles))
@pytest.mark.parametrize(
    "function", [each for each in FUNCTIONS if each.takes_samples], ids=lambda each: each.name
)
def test_every_function_takes_reduced_rows_as_the_rows_themselves(function, events, roles):
    reduced, eager = (mr.Samples("value", **roles, data=data) for data in (in_polars(events), events))
    try:
        expected = function(eager)
    except ValueError as refusal:
        with pytest.raises(ValueError, match=f"^{str(refusal).split()[0]}"):
            function(reduced)
    else:
        assert_same_numbers(function(reduced), expected, function.name)


@pytest.mark.parametrize("test", [mr.kruskal_wallis_test, mr.trend_test])
@pytest.mark.parametrize("strata", [None, "region"])
def test_the_order_of_the_rows_changes_no_resample(events, test, strata):
    """An engine returns its rows in any order, and residuals then differ in their last bits."""
    samples = (
        mr.Samples("value", "day", covariates="weight", strata=strata, data=data)
        for data in (in_polars(events), events)
    )
    reduced, eager = (test(each, tolerance=0.02) for each in samples)
    assert reduced.pvalue == pytest.approx(eager.pvalue, rel=1e-9)
