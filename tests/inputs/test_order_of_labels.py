"""An order that nobody chose is never used: in trends, in doses, and in tables of counts."""

import io

import midrank as mr
import numpy as np
import pytest
from optional import pl

pd, pa, xr = map(pytest.importorskip, ["pandas", "pyarrow", "xarray"])

DOSES = np.repeat([5, 10, 20, 100], 6)
RESPONSE = np.arange(24.0) % 7 + np.arange(24) // 2
AS_SPELT = pd.Categorical(DOSES, [10, 100, 20, 5])
COUNTS = [[5, 10, 35], [30, 15, 5]]
ANSWERS = np.repeat(["Poor", "Fair", "Good"] * 2, np.ravel(COUNTS))
ARMS = np.repeat(["new", "old"], 50)
# New exceeds old in 10 * 30 + 35 * 45 pairs, and ties in 5 * 30 + 10 * 15 + 35 * 5.
SUPERIORITY = (1875 + 475 / 2) / 2500


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def table(text, **options):
    return mr.Samples.from_table(csv(text, index_col=0), **options)


@pytest.mark.parametrize("test", [mr.jonckheere_test, mr.trend_test, mr.page_test])
@pytest.mark.parametrize(
    "groups",
    [
        AS_SPELT,
        pa.array(AS_SPELT),
        pd.Categorical(DOSES.astype(str)),
        AS_SPELT.rename_categories(lambda day: pd.Timestamp("2020-01-01") + pd.Timedelta(days=day)),
    ],
)
def test_unordered_categories_rise_by_value(test, groups):
    strata = np.arange(24) % 6 if test is mr.page_test else None
    found, expected = test(mr.Samples(RESPONSE, groups, strata=strata)), test(*RESPONSE.reshape(4, 6))
    assert (found.z, found.mean_ranks) == (expected.z, expected.mean_ranks)


def test_doses_from_partitioned_parquet_rise_by_value(tmp_path):
    pd.DataFrame({"dose": DOSES, "y": RESPONSE}).to_parquet(tmp_path, partition_cols=["dose"])
    result = mr.jonckheere_test(mr.Samples("y", "dose", data=pd.read_parquet(tmp_path)))
    assert (result.groups, result.z) == ((5, 10, 20, 100), mr.jonckheere_test(*RESPONSE.reshape(4, 6)).z)


def test_a_chosen_order_stands():
    for study in (
        mr.Samples(RESPONSE, AS_SPELT.as_ordered()),
        mr.Samples(RESPONSE, DOSES, order=[10, 100, 20, 5]),
    ):
        assert mr.jonckheere_test(study).groups == (10, 100, 20, 5)
    assert mr.kruskal_wallis_test(mr.Samples(RESPONSE, AS_SPELT)).groups == (10, 100, 20, 5)


def test_doses_go_by_label_or_by_the_only_order_that_fits():
    study, labelled = mr.Samples(RESPONSE, AS_SPELT), {100: 100, 5: 5, 20: 20, 10: 10, 500: 500}
    expected = mr.trend_test(*RESPONSE.reshape(4, 6), doses=[5, 10, 20, 100]).z
    series = pd.Series(labelled)
    for doses in labelled, series, xr.DataArray(series), study.groups, [5, 10, 20, 100]:
        assert mr.trend_test(study, doses=doses).z == expected
    assert mr.trend_test(mr.Samples(RESPONSE, DOSES), doses=pd.Series([5, 10, 20, 100])).z == expected
    with pytest.raises(ValueError, match=r"^doses may follow"):
        mr.trend_test(study, doses=[0, 1, 1, 0])
    with pytest.raises(ValueError, match=r"^doses goes by its labels, but has none for 20"):
        mr.trend_test(study, doses=series.drop(20))


def test_a_crosstab_of_words_needs_their_order():
    crosstab = pd.crosstab(ARMS, ANSWERS)
    for spelt in crosstab, xr.DataArray(crosstab), crosstab.set_axis(["a", "B", "c"], axis=1):
        with pytest.raises(ValueError, match=r"order of spelling.*values"):
            mr.Samples.from_table(spelt)
    ordered = pd.crosstab(ARMS, pd.Categorical(ANSWERS, ["Poor", "Fair", "Good"], ordered=True))
    for study in [
        mr.Samples.from_table(crosstab, values={"Poor": 1, "Fair": 2, "Good": 3}),
        mr.Samples.from_table(ordered),
        mr.Samples.from_table(ordered[["Good", "Poor", "Fair"]]),
        table("arm,mild,moderate,severe\nnew,5,10,35\nold,30,15,5", values=[1, 2, 3]),
    ]:
        assert mr.superiority(study).estimate == SUPERIORITY


@pytest.mark.parametrize("headings", ["10,5,2,1,0", " 10, 5.0,+2,1e0,0"])
def test_numbers_as_headings_are_the_values(headings):
    assert mr.hodges_lehmann(table(f"arm,{headings}\nA,20,10,1,1,1\nB,1,1,1,10,20")).estimate == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,poor,fair,good,Total\nnew,5,10,35,50\nold,30,15,5,50", "column Total|column 'Total'"),
        ("arm,Gesamt,poor,fair,good\nnew,50,5,10,35\nold,50,30,15,5", "Gesamt"),
        ("arm,1,2,3,N\nnew,5,10,35,52\nold,30,15,5,50", "totals"),
        ("arm,poor,fair,good\nnew,5,10,35\nold,30,15,5\nboth arms,35,25,40", "row 'both arms'"),
        ("arm,poor,fair,good\nnew,5,10,35\nold,30,15,5\n,35,25,40", "totals"),
        ("arm,poor,fair,good\nnew,5,10,35\n,30,15,5", "a label for each row"),
        ('arm,"10,5","2,5","0,5"\nnew,5,10,35\nold,30,15,5', "commas"),
        ("arm,3,2,1,unknown\nnew,5,10,35,1\nold,30,15,5,2", "partly numbers"),
        ("arm,1,2,2.0\nnew,5,10,35\nold,30,15,5", "must differ"),
    ],
)
def test_tables_that_would_be_misread_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        table(text)


def test_totals_within_strata_and_in_arrays():
    strata = pd.crosstab([np.arange(100) % 2, ARMS], np.arange(100) % 3, margins=True, margins_name="Summe")
    for with_totals in strata, strata.drop(columns="Summe"), strata.to_numpy():
        with pytest.raises(ValueError, match="totals"):
            mr.Samples.from_table(with_totals)


@pytest.mark.parametrize(
    "counts",
    [
        [[1, 2, 3], [2, 2, 4]],
        pd.DataFrame([[1, 2, 3], [2, 2, 4]]),
        csv("arm,yes,no\na,5,5\nb,5,5", index_col=0),
    ],
)
def test_sums_by_chance_are_counts(counts):
    assert sum(mr.rank_sum_test(mr.Samples.from_table(counts)).n) == np.sum(np.asarray(counts))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_labels_is_not_read_as_counts(convert):
    columns = {"none": [20, 10, 5], "mild": [5, 9, 5], "severe": [5, 7, 20]}
    frame = convert({"dose": [0, 10, 50], **columns})
    with pytest.raises(ValueError, match="groups"):
        mr.Samples.from_table(frame)
    expected = mr.jonckheere_test(mr.Samples.from_table(np.transpose(list(columns.values())))).z
    for study in [
        mr.Samples.from_table(frame, groups="dose"),
        mr.Samples.from_table(convert(columns), groups=[0, 10, 50]),
    ]:
        assert (study.groups, mr.jonckheere_test(study).z) == ((0, 10, 50), expected)


def test_the_rows_of_a_table_in_a_trend():
    rising = table("dose,no,any\nlow,9,1\nmid,6,4\nhigh,2,8")
    spelt = "dose,no,any\nhigh,2,8\nlow,9,1\nmid,6,4"
    with pytest.raises(ValueError, match=r"order for a trend.*groups"):
        mr.trend_test(table(spelt))
    assert mr.kruskal_wallis_test(table(spelt)).groups == ("high", "low", "mid")
    for study in table(spelt, groups=["low", "mid", "high"]), table("dose,no,any\n10,6,4\n100,2,8\n5,9,1"):
        assert mr.trend_test(study).z == mr.trend_test(rising).z > 0


def test_the_empty_rows_and_columns_of_a_spreadsheet():
    study = table("arm,2,1,0,,\nnew,35,10,5,,\n,,,,,\nold,5,15,30,,\n,,,,,")
    assert (study.groups, mr.superiority(study, nan_policy="raise").estimate) == (("new", "old"), SUPERIORITY)
