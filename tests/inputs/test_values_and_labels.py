"""The input layer: every container's values keep their own order."""

import datetime
from collections import UserDict, deque
from decimal import Decimal
from fractions import Fraction
from functools import partial
from zoneinfo import ZoneInfo

import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy import nan
from numpy.testing import assert_array_equal
from optional import pl
from scipy import sparse

BIG = 2**60
GRADES = ["low", "mid", "high"]
DAYS = [datetime.date(2020, 3, 1), None, datetime.date(1969, 1, 1), datetime.date(2020, 3, 1)]
NEVER = datetime.datetime(9999, 12, 31)


# Half past two comes twice that night.
CLOCK_CHANGE = [
    datetime.datetime(2020, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Paris"), fold=fold) for fold in (0, 1)
]


class OnlyArray:
    """Like a netCDF4 variable, but without even a length."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def like_sevens(high, low):
    return [high, None, low, high]


@pytest.mark.parametrize(
    "values",
    [
        like_sevens(7, 1),
        like_sevens(10**40 + 1, 10**40),
        like_sevens(2**53 + 1, 2.0**53),
        like_sevens(Fraction(1, 3), 1 / 3),
        like_sevens(Decimal("1.00000000000000000001"), Decimal(1)),
        DAYS,
        deque([BIG + 1, nan, BIG, BIG + 1]),
        [7, np.ma.masked, 1, 7],
        [DAYS[0], np.ma.masked, *DAYS[2:]],
        like_sevens(NEVER, NEVER - datetime.timedelta(microseconds=1)),
        like_sevens(NEVER, pd.Timestamp("2020").as_unit("ns")),
        like_sevens(datetime.timedelta(0), datetime.timedelta(microseconds=-1)),
        like_sevens(*map(datetime.datetime.fromisoformat, ["2020-01-01T01:00Z", "2020-01-01T02:00+05:00"])),
        np.ma.array(np.array([5, 1, 3, 5], "M8[ns]"), mask=[0, 1, 0, 0]),
        pd.Series(np.array([BIG + 1, nan, BIG, BIG + 1], object), dtype=pd.SparseDtype("int64", nan)),
        pl.Series(like_sevens(2**63 + 1, 2**63), dtype=pl.UInt64),
        pl.Series(like_sevens(Decimal(BIG + 1), Decimal(BIG))),
        pa.RunEndEncodedArray.from_arrays([2, 3, 4, 5], like_sevens(BIG + 1, BIG))[1:],
        pa.DictionaryArray.from_arrays([1, 2, 0, 3], ["low", "high", None, "high"], ordered=True),
        np.ma.array([5, 1, 3, 5], mask=[0, 1, 0, 0]),
        np.ma.array([BIG + 1, 0, BIG, BIG + 1], mask=[0, 1, 0, 0]),
        np.array(DAYS, "datetime64[D]"),
        np.array([7, "NaT", -1, 7], ">m8[s]"),
        np.array([1 + np.finfo("g").eps, nan, 1, 1 + np.finfo("g").eps], "g"),
        np.array([(0, 3.0), (0, nan), (0, 2.0), (0, 3.0)], "i1,f8")["f1"],
        pd.Series(like_sevens(7, 1), dtype="Int64"),
        pd.Series(pd.array(like_sevens(BIG + 1, BIG), dtype="UInt64")),
        pd.Series(like_sevens(True, False), dtype="boolean"),
        pd.Series(pa.array(like_sevens(BIG + 1, BIG)), dtype="int64[pyarrow]"),
        pd.Series(pd.Categorical(like_sevens("high", "mid"), GRADES, ordered=True)),
        pd.Series(pd.to_datetime(DAYS, utc=True)),
        pd.Series(pd.to_datetime(DAYS).to_period("M")),
        pl.Series(like_sevens(BIG + 1, BIG)),
        pl.Series([7.0, nan, 1.0, 7.0]),
        pl.Series(like_sevens("high", "mid"), dtype=pl.Enum(GRADES)),
        pl.Series(DAYS),
        pa.array(like_sevens(BIG + 1, BIG)),
        pa.array([0, *like_sevens(7.5, 1.5)])[1:],
        pa.chunked_array([[7, None], [1, 7]]),
        pa.DictionaryArray.from_arrays(like_sevens(2, 1), GRADES, ordered=True),
        pa.array(DAYS),
        OnlyArray(np.ma.masked_equal([3, -999, 1, 3], -999)),
        like_sevens(datetime.time(9, 0, 0, 1), datetime.time(9)),
        like_sevens(pd.Period("2020-01"), pd.Period("1969-12")),
    ],
    ids=lambda values: f"{type(values).__name__}-{getattr(values, 'dtype', '')}",
)
def test_order_and_missing_values_survive(values):
    ranks = mr.rank(values)
    assert_array_equal(
        ranks.filled(nan) if np.ma.isMaskedArray(ranks) else np.array(ranks), [2.5, nan, 1, 2.5]
    )


def test_a_mask_hides_nothing_else():
    ranks = mr.rank(np.ma.array([5, 1, 1e30, 3], mask=[0, 1, 0, 0]))
    assert ranks.tolist() == [2, None, 3, 1]


def test_results_keep_labels_and_nulls():
    series = pd.Series([5, 2], index=["p", "q"], name="dose")
    pd.testing.assert_series_equal(mr.rank(series), pd.Series([2.0, 1.0], ["p", "q"], name="dose"))
    assert mr.rank(pl.Series("dose", [5, None])).equals(pl.Series("dose", [1.0, None]), check_names=True)
    assert mr.rank(pa.array([5, None])).equals(pa.array([1.0, None]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_each_column_of_a_mixed_frame_keeps_its_order(frame):
    columns = {"count": [BIG + 1, BIG], "share": [0.1, 0.2], "flag": [True, False], "day": [DAYS[2], DAYS[0]]}
    expected = {"count": [2.0, 1.0], "share": [1.0, 2.0], "flag": [2.0, 1.0], "day": [1.0, 2.0]}
    assert mr.rank(frame(columns)).equals(frame(expected))
    with pytest.raises(TypeError, match="columns that cannot be compared"):
        mr.rank(frame(columns), axis=1)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("low", [1, 2**53, -(2**53) - 1])
@pytest.mark.parametrize("other", [[0.5, 1.5], [1, 2], [None, 2]])
def test_integer_columns_are_not_rounded_to_suit_the_others(frame, low, other):
    assert np.array(mr.rank(frame({"count": [low + 1, low], "other": other}))["count"]).tolist() == [2, 1]


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        (np.array([2**53 + 1]), np.array([2.0**53])),
        (np.array([2**63], "u8"), np.array([2**63 - 1])),
        (np.array([2**64 - 1], "u8"), np.array([-1])),
        (np.array([0.1], "f4"), np.array([0.1])),
        (np.array([2.0**63]), np.array([2**63 - 1])),
        (np.array(["9999-01-01"], "M8[D]"), np.array(["2020-01-01"], "M8[ns]")),
        (np.array(["2020-02"], "M8[M]"), np.array(["2020-01-30"], "M8[W]")),
        (np.array([1001], "m8[ms]"), np.array([1], "m8[s]")),
        (pd.Series([BIG + 1], dtype="Int64"), pl.Series([float(BIG)])),
    ],
)
def test_samples_of_different_types_compare_exactly(larger, smaller):
    assert mr.rank_sum_test(larger, smaller, method="monte_carlo").u == 1
    assert mr.rank_sum_test(smaller, larger, method="asymptotic").u == 0


@pytest.mark.parametrize(
    "values",
    [
        ["10", "9"],
        [1j, 2],
        [1, "2"],
        np.array([b"1"]),
        pd.Series(["a", "b"]),
        pd.Series(pd.Categorical([1, 2])),
        pl.Series(["a"], dtype=pl.Categorical),
        pa.array(["1"]),
        pa.array([[1], [2]]),
        pd.Series(pd.interval_range(0, 2)),
        pl.DataFrame({"a": [1]}).lazy(),
        [np.timedelta64(5, "s"), 7],
        [np.timedelta64(5, "s"), np.datetime64("2020")],
    ],
)
def test_values_without_an_order_are_refused(values):
    with pytest.raises(TypeError, match="x must hold real numbers"):
        mr.rank(values)


def test_dates_are_not_numbers():
    with pytest.raises(TypeError, match="x holds dates and y holds numbers"):
        mr.rank_sum_test(np.array(["2020"], "M8[Y]"), [50])


@pytest.mark.parametrize("argument", ["weights", "counts", "by"])
def test_indexes_must_line_up(argument):
    x = pd.Series([1, 2, 3])
    with pytest.raises(ValueError, match=f"x and {argument} must line up"):
        mr.rank(x, **{argument: x[::-1]})
    assert_array_equal(
        mr.rank(x, **{argument: x[::-1].to_numpy()}), mr.rank([1, 2, 3], **{argument: [3, 2, 1]})
    )


def test_equal_indexes_of_different_types_line_up():
    x = pd.Series([2, 1], pd.Index([0, 1], dtype="Int64"))
    assert mr.rank(x, weights=pd.Series([1, 3])).tolist() == [4, 3]


@pytest.mark.parametrize("first", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("second", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("function", [mr.rank_sum_test, mr.ecdf, mr.association])
def test_columns_must_line_up(first, second, function):
    a, b = [1, 2], [20, 10]
    function(first({"a": a, "b": b}), second({"a": a, "b": b}))
    with pytest.raises(ValueError, match="must line up, but carry different columns"):
        function(first({"a": a, "b": b}), second({"b": b, "a": a}))


@pytest.mark.parametrize(
    "row",
    [
        pl.Series([BIG + 1, None, BIG]),
        pa.array([BIG + 1, None, BIG]),
        pd.Series(pd.Categorical([1, None, 2], [2, 1], ordered=True)),
        np.ma.array([2, 0, 1], mask=[0, 1, 0]),
        OnlyArray(np.ma.array([2, 0, 1], mask=[0, 1, 0])),
        [np.datetime64("9999"), np.datetime64("NaT", "s"), np.datetime64(0, "ns")],
    ],
)
def test_the_rows_of_a_list_keep_their_order(row):
    assert_array_equal(mr.rank(row), [2, nan, 1])
    assert_array_equal(mr.rank([row, row], axis=1), [[2, nan, 1]] * 2)
    assert_array_equal(mr.rank([[row]], axis=2), [[[2, nan, 1]]])


@pytest.mark.parametrize("values", [{0: 5, 1: 4}, UserDict({0: 5, 1: 4}), {4, 5}, iter([5, 4])])
def test_only_sequences_have_positions(values):
    with pytest.raises(TypeError, match="x must be a sequence"):
        mr.rank(values)
    with pytest.raises(TypeError, match="by must be a sequence"):
        mr.rank([1, 2], by=values)


@pytest.mark.parametrize("times", [[NEVER, pd.Timestamp(1)], [datetime.timedelta.max, datetime.timedelta(1)]])
def test_times_never_wrap_around(times):
    with pytest.raises(ValueError, match="too far apart"):
        mr.rank(times)


def test_columns_that_no_one_unit_holds_meet_other_frames():
    frame = pd.DataFrame({"end": np.array(["9999"], "M8[s]"), "start": np.array([1], "M8[ns]")})
    other = pd.DataFrame({"end": np.array(["9998"], "M8[s]"), "start": np.array([2], "M8[ns]")})
    assert mr.rank_sum_test(frame, other).u.tolist() == [1, 0]


def test_chunks_must_agree_on_the_order_of_categories():
    chunks = [pa.DictionaryArray.from_arrays([0, 1], part, ordered=True) for part in (GRADES[1:], GRADES[:2])]
    with pytest.raises(TypeError, match="same categories"):
        mr.rank(pa.chunked_array(chunks))


@pytest.mark.parametrize("missing", [None, nan, pd.NaT, pd.NA])
def test_a_missing_point_is_of_any_kind(missing):
    assert np.isnan(mr.ecdf(DAYS, [missing])).all()


@pytest.mark.parametrize("points", [pd.Series(["mid", None]), np.ma.array(["mid", "low"], mask=[0, 1])])
def test_points_among_categories_may_be_bare_labels(points):
    grades = pd.Series(pd.Categorical([*GRADES, "high"], GRADES, ordered=True))
    assert_array_equal(np.ma.filled(np.ma.array(mr.ecdf(grades, points)), nan), [0.5, nan])


def twice(first, second):
    return [first, second, None, first, second]


@pytest.mark.parametrize(
    "labels",
    [
        twice(BIG, BIG + 1),
        twice("a", 1),
        [(1, 2), (1, 3), (1, nan), (1, 2), (1, 3)],
        np.array([1, 2, "NaT", 1, 2], ">M8[ns]"),
        np.ma.array([BIG, BIG + 1, BIG, BIG, BIG + 1], mask=[0, 0, 1, 0, 0]),
        pd.MultiIndex.from_arrays([[1] * 5, twice("a", "b")]),
        pd.Series(twice("a\0b", "a\0c"), dtype=object),
        pd.Series(twice("a", "b"), dtype="string"),
        pl.Series(twice(1, 2)).cast(pl.Datetime("ns")),
        pl.Series(twice(BIG, BIG + 1)),
        pa.array([0.0, 1.0, nan, -0.0, 1.0]),
        pa.DictionaryArray.from_arrays([0, 1, 2, 3, 1], ["a", "b", None, "a"]),
        pa.RunEndEncodedArray.from_arrays([1, 2, 3, 4, 5], twice("a", "b")),
        OnlyArray(np.ma.masked_equal([0, 1, 9, 0, 1], 9)),
        OnlyArray(np.ma.masked_equal(list("ab?ab"), "?")),
        twice(*CLOCK_CHANGE),
        [(1, moment) for moment in twice(*CLOCK_CHANGE)],
        pl.Series(twice(1_603_585_800_000, 1_603_589_400_000)).cast(pl.Datetime("ms", "Europe/Paris")),
        pa.array(twice(1_603_585_800, 1_603_589_400), pa.timestamp("s", "Europe/Paris")),
    ],
    ids=lambda labels: f"{type(labels).__name__}-{getattr(labels, 'dtype', '')}",
)
def test_labels_are_equal_or_missing_in_every_role(labels):
    x, y = np.array([1, 5, 9, 2, 4]), np.array([3, 0, 1, 0, 7])
    assert_array_equal(mr.rank(x, by=labels), [1, 2, nan, 2, 1])
    assert mr.compare_groups(x[:, None], labels).statistic.tolist() == [[3], [7]]
    # x has the ranks 2 and 3 of 4 in both strata, and each is divided by 5.
    assert mr.rank_sum_test(x, y, strata=(labels, labels)).statistic == pytest.approx(2)


@pytest.mark.parametrize("dates", [list, pd.to_datetime, pl.Series, pa.array])
def test_equal_dates_of_different_types_are_one_stratum(dates):
    days = [DAYS[0], DAYS[2]]
    result = mr.rank_sum_test([1, 2], [3, 4], strata=(np.array(days, "M8[D]"), dates(days)))
    assert result.pvalue == pytest.approx(0.5)


def test_hours_across_a_clock_change_are_groups_in_order():
    moments = [CLOCK_CHANGE[1].replace(minute=0), *CLOCK_CHANGE]
    compare = partial(mr.compare_groups, [[1], [2], [3]], moments, adjust=None)
    assert [(each.minute, each.fold) for each in compare().groups] == [(30, 0), (0, 1), (30, 1)]
    assert compare(reference=moments[2]).superiority.tolist() == [[0], [0]]
    assert compare(reference=moments[1]).superiority.tolist() == [[0], [1]]


@pytest.mark.parametrize("dates", [list, lambda days: np.array(days, "M8[D]"), pd.to_datetime, pl.Series])
@pytest.mark.parametrize("reference", [DAYS[0], np.datetime64(DAYS[0]), pd.Timestamp(DAYS[0])])
def test_a_reference_may_be_any_type_of_date(dates, reference):
    result = mr.compare_groups([[1], [2], [3], [4]], dates([DAYS[0], DAYS[2]] * 2), reference=reference)
    assert result.superiority.tolist() == [[0.75]]


def test_a_dask_array_keeps_its_mask():
    da = pytest.importorskip("dask.array")
    masked = da.ma.masked_equal(da.from_array(np.array([3, -999, 1]), chunks=2), -999)
    assert_array_equal(mr.rank(masked), [2, nan, 1])


def test_times_of_day_and_periods_meet_their_libraries_own():
    times, months = [datetime.time(8), datetime.time(10)], [pd.Period("2020-01"), pd.Period("2020-03")]
    assert mr.rank_sum_test(times, pl.Series([datetime.time(9)])).u == 1
    assert mr.rank_sum_test(months, pd.PeriodIndex(["2020-02"], freq="M")).u == 1
    assert mr.smirnov_test(times[:1], times[1:]).location == times[0]
    assert mr.smirnov_test(months[:1], months[1:]).location == months[0]
    with pytest.raises(TypeError, match="x mixes periods of different lengths"):
        mr.rank([months[0], pd.Period("2020")])
    with pytest.raises(TypeError, match="x holds times of day with a time zone"):
        mr.rank([datetime.time(8, tzinfo=datetime.UTC)])


class Nested:
    """Like a data set, each of whose rows is a data set of one row."""

    def __len__(self):
        return 1

    def __getitem__(self, row):
        if row:
            raise IndexError
        return type(self)()


@pytest.mark.parametrize(
    ("data", "way_out"),
    [
        (type("AnnData", (Nested,), {})(), r"AnnData: pass its \.X"),
        (Nested(), "convert it to an array"),
        ([Nested()], "convert it to an array"),
        (pd.Series([1, 2]).groupby([0, 1]), "by= or groups="),
        (pd.DataFrame({"a": [1]}).groupby("a"), "by= or groups="),
        (pl.DataFrame({"a": [1]}).group_by("a"), "by= or groups="),
        (pl.DataFrame({"a": [1]}).lazy(), r"collect\(\)"),
        (sparse.csr_array(np.eye(2)), r"toarray\(\)"),
    ],
)
def test_what_cannot_be_read_at_once_is_refused_with_a_way_out(data, way_out):
    with pytest.raises(TypeError, match=f"^x must hold.*{way_out}"):
        mr.rank(data)


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("cell", ["1,5", "<0.5", "NA", " ", "1_000"])
def test_text_is_refused_with_its_first_cell_that_is_no_number(column, cell):
    with pytest.raises(TypeError, match=rf"x must hold.*text: '{cell}' in row 2 \(counted from 0\) is not"):
        mr.rank(column(["1", "2.5", cell, "?"]))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (pd.DataFrame({"a": [1, 2], "b": [None, "n/a"]}), r"x\['b'\] must.*'n/a' in row 1"),
        ([[1, 2], [3, "-"]], "'-' in row 1, column 1"),
        (pl.Series([None, "1", " 2"]), "' 2' in row 2 .* spells a number"),
        (np.ma.masked_equal(["?", "1", "x"], "?"), "'x' in row 2"),
        (pl.Series([None], dtype=pl.String), "no cell filled"),
    ],
)
def test_the_cell_to_blame_is_found_in_any_layout(values, words):
    with pytest.raises(TypeError, match=words):
        mr.rank(values)


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array])
@pytest.mark.parametrize(
    "call",
    [
        lambda x, labels: mr.rank(x, by=labels).max(),
        lambda x, labels: 6 / len(mr.compare_groups(x[:, None], labels, adjust=None).groups),
        lambda x, labels: mr.rank_sum_test(x + 1, x, strata=(labels, labels)).statistic / 4,
    ],
    ids=["by", "groups", "strata"],
)
def test_labels_that_look_alike_stay_apart_and_are_named_once(container, call):
    labels = container(["VC", "vc", "VC ", "OJ", "caf\xe9", "cafe\u0301"])
    with pytest.warns(UserWarning, match="differ only in case") as caught:
        assert call(np.arange(6), labels) == pytest.approx(1)
    (message,) = [str(each.message) for each in caught]
    assert "'VC', 'VC ', 'vc'" in message
    assert "'cafe\\u0301', 'caf\xe9'" in message
    assert "OJ" not in message


def test_unused_categories_do_not_count_as_look_alikes():
    labels = pd.Categorical(["a", "b"], ["a", "A", "b"])
    assert mr.rank([1, 2], by=labels).tolist() == [1, 1]
    assert mr.compare_groups([[1], [2]], labels).groups.tolist() == ["a", "b"]
    assert mr.rank_sum_test([1, 2], [3, 4], strata=(labels, labels)).pvalue == pytest.approx(0.5)


def test_reports_tell_labels_apart():
    report = str(mr.compare_groups(np.eye(5), ["ctl", "a  b", 1, "1", "low "], reference="low "))
    assert "against 'low '" in report
    assert "[ctl 'a  b' 1 '1']" in report


@pytest.mark.parametrize(
    "smoker",
    [
        [True, False, True, False],
        [True, False, None, False],
        pd.Series([True, False, None, False], dtype="boolean"),
        pl.Series([True, False, None, False]),
    ],
)
@pytest.mark.parametrize(
    "function", [mr.rank_sum_test, mr.superiority, mr.permutation_test, mr.signed_rank_test]
)
def test_booleans_beside_as_many_numbers_were_meant_as_groups(function, smoker):
    with pytest.warns(UserWarning, match=r"y holds booleans.*x\[y\] and x\[~y\]"):
        function([31, 45, 52, 60], smoker)


def test_booleans_are_a_sample_where_they_cannot_be_groups():
    flags = [True, False, True]
    assert mr.rank_sum_test(flags, [0, 1, 0]).u == mr.rank_sum_test(flags, [False, True, False]).u == 6
    assert mr.rank_sum_test(flags, [2, 3]).u == 0
    assert mr.kendall_test(flags, [3, 1, 3]).statistic == pytest.approx(1)
