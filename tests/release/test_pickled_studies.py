"""Stored studies, and results with labels, work as fresh ones do. Their files are never written again."""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import midrank as mr
import numpy as np
import pytest
from functions import numbers
from optional import pl

pd, pa, xr, dd = map(pytest.importorskip, ["pandas", "pyarrow", "xarray", "dask.dataframe"])

# In the first of these, a study is its private attributes. In the second, it is plain fields.
FORMAT_2, FORMAT_3 = (Path(__file__).parents[1] / "pickles" / f"format_{number}" for number in (2, 3))
PAIN = np.array([2, 3, 3, 5, 1, 4, 4, 6, 7, 7, 5, 8])
TRIAL = {
    "pain": PAIN,
    "sleep": np.array([7.5, 6, 8, np.nan, 7, 6.5, 5, 6, 4.5, 5.5, 7, 4]),
    "arm": ["drug"] * 6 + ["placebo"] * 6,
    "dose": np.repeat([0, 5, 20], 4),
    "site": ["north", "south"] * 6,
    "ward": [1, 1, 2] * 4,
    "subject": np.arange(12) % 6,
    "times": np.arange(12) % 4,
    "died": np.arange(12) % 3 > 0,
    "day": np.datetime64("2024-03-01", "us") + PAIN.astype("m8[D]"),
}
GRADES = ["mild", "moderate", "severe"]
COUNTS = [[8, 8, 3], [2, 6, 7]]


def study(values="pain", groups="arm", data=TRIAL, **options):
    return mr.Samples(values, groups, data=data, **options)


def frame():
    return pd.DataFrame(TRIAL).assign(
        grade=pd.Categorical.from_codes(PAIN // 3, GRADES, ordered=True),
        arm=pd.Categorical(TRIAL["arm"], ["placebo", "drug"]),
        zoned=lambda rows: rows.day.dt.tz_localize("Asia/Tokyo"),
    )


def duckdb_relation():
    return pytest.importorskip("duckdb").from_arrow(pa.table(TRIAL))


def grid():
    return xr.DataArray(np.c_[PAIN, PAIN**2 % 7], {"place": ["a", "b"]}, ("row", "place"))


# How each file was made, and a test that takes it.
STUDIES = {
    "plain": (lambda: mr.Samples(PAIN, TRIAL["arm"]), mr.rank_sum_test),
    "columns": (lambda: study(["pain", "sleep"]), mr.rank_sum_test),
    "mixed_columns": (lambda: study(["pain", "grade", "day"], data=frame()), mr.rank_sum_test),
    "strata": (lambda: study(strata="site"), mr.rank_sum_test),
    "pairs": (lambda: study(strata="subject"), mr.signed_rank_test),
    "by": (lambda: study(by=["site", "ward"]), mr.rank_sum_test),
    "counts": (lambda: study(counts="times"), mr.hodges_lehmann),
    "events": (lambda: study(events="died"), mr.logrank_test),
    "doses": (lambda: study(groups="dose"), mr.trend_test),
    "order": (lambda: study(groups="dose", order=[20, 0]), mr.jonckheere_test),
    "ordered_values": (lambda: study("grade", data=frame()), mr.smirnov_test),
    "ordered_groups": (lambda: study("sleep", "grade", data=frame()), mr.jonckheere_test),
    "dates": (lambda: study("day"), mr.smirnov_test),
    "zoned_dates": (lambda: study("zoned", data=frame()), mr.smirnov_test),
    "large_integers": (
        lambda: mr.Samples([2**70 + int(each) for each in PAIN], TRIAL["arm"]),
        mr.smirnov_test,
    ),
    "table": (lambda: mr.Samples.from_table(COUNTS, groups=["old", "new"]), mr.superiority),
    "table_of_strata": (lambda: mr.Samples.from_table([COUNTS, COUNTS[::-1]]), mr.rank_sum_test),
    "crosstab": (lambda: mr.Samples.from_table(pd.crosstab(frame().arm, frame().grade)), mr.rank_sum_test),
    "arrow": (lambda: study(data=pa.table(TRIAL)), mr.rank_sum_test),
    "polars": (lambda: study(data=pl.DataFrame(TRIAL)), mr.rank_sum_test),
    "xarray": (lambda: mr.Samples(grid(), TRIAL["arm"]), mr.rank_sum_test),
    "lazy_polars": (lambda: study(data=pl.LazyFrame(TRIAL), strata="site"), mr.rank_sum_test),
    "lazy_duckdb": (lambda: study(data=duckdb_relation(), counts="times"), mr.rank_sum_test),
    "lazy_dask": (lambda: study("grade", data=dd.from_pandas(frame(), 2), by="site"), mr.rank_sum_test),
}
# The older format has no order for a trend apart from that of the groups.
LATER_STUDIES = {
    "spelled_doses": (lambda: mr.Samples(PAIN, TRIAL["dose"].astype(str)), mr.jonckheere_test),
    "clusters_and_covariates": (
        lambda: study(clusters="subject", covariates=["sleep", "site"]),
        mr.rank_sum_test,
    ),
    "survey": (lambda: study(clusters="subject", weights="times", sampling_strata="site"), mr.rank_sum_test),
}
STORED_STUDIES = [
    pytest.param(folder / f"{name}.pickle", *studies[name], id=f"{folder.name}-{name}")
    for folder, studies in [(FORMAT_2, STUDIES), (FORMAT_3, STUDIES | LATER_STUDIES)]
    for name in studies
]
RESULTS = {
    "test_by": lambda: mr.rank_sum_test(study(["pain", "sleep"], by="site")),
    "test_of_strata": lambda: mr.rank_sum_test(study(strata="site")),
    "test_of_groups": lambda: mr.kruskal_wallis_test(study(groups="dose"), method="exact"),
    "test_of_a_grid": lambda: mr.rank_sum_test(grid()[:6], grid()[6:]),
    "effect_by": lambda: mr.superiority(study(["pain", "sleep"], by="site")),
    "pairwise_columns": lambda: mr.pairwise(study(["pain", "sleep"], "dose"), confidence=None),
    "groups_and_features": lambda: mr.compare_groups(frame()[["pain", "times"]], TRIAL["site"]),
    "named_variables": lambda: mr.association_table(frame()[["pain", "times", "ward"]][:7]),
}


def test_every_file_is_opened():
    assert {path.stem for path in FORMAT_2.iterdir()} == STUDIES.keys() | RESULTS.keys()
    assert {path.stem for path in FORMAT_3.iterdir()} == STUDIES.keys() | LATER_STUDIES.keys()


@pytest.mark.parametrize(("path", "make", "test"), STORED_STUDIES)
def test_a_stored_study_gives_what_a_fresh_one_does(path, make, test):
    if path.stem == "zoned_dates":
        pytest.importorskip("pytz")  # The file holds a series of pandas 2.
    fresh, stored = make(), pickle.loads(path.read_bytes())
    for pickled in map(pickle.dumps, (fresh, stored, test(fresh))):
        assert b"midrank._" not in pickled
    for opened in (stored, *(pickle.loads(pickle.dumps(each)) for each in (fresh, stored))):
        assert (opened.groups, repr(opened)) == (fresh.groups, repr(fresh))
        assert test(opened) == test(fresh)
        assert str(test(opened)) == str(test(fresh))


def test_a_stored_study_is_drawn_in_its_time_zone():
    pytest.importorskip("pytz")
    figure = pytest.importorskip("matplotlib.figure").Figure()
    stored = pickle.loads((FORMAT_3 / "zoned_dates.pickle").read_bytes())
    locator = mr.plot.ecdf(stored, ax=figure.add_subplot()).xaxis.get_major_locator()
    assert str(locator.tz) == "Asia/Tokyo"


@pytest.mark.parametrize("folder", [FORMAT_2, FORMAT_3], ids=lambda folder: folder.name)
def test_a_study_opens_before_midrank_is_imported(folder):
    code = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).groups)"
    found = subprocess.check_output([sys.executable, "-c", code], input=(folder / "by.pickle").read_bytes())
    assert found.split() == [b"drug", b"placebo"]


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_keeps_its_numbers_and_labels(name):
    fresh, stored = RESULTS[name](), pickle.loads((FORMAT_2 / f"{name}.pickle").read_bytes())
    assert b"midrank._" not in pickle.dumps(fresh)
    assert all(hasattr(stored, field.name) for field in dataclasses.fields(fresh))
    added = {"standard_error", "pvalue"} if isinstance(fresh, mr.EffectSize) else set()
    assert all(getattr(stored, field) is None for field in added)
    for field in {"statistic", "pvalue", "estimate"} & numbers(fresh).keys() - added:
        np.testing.assert_allclose(getattr(stored, field), getattr(fresh, field), 1e-9)
    for field in ("groups", "by", "by_names", "columns", "rows", "features", "first", "second"):
        np.testing.assert_equal(getattr(stored, field, None), getattr(fresh, field, None))
    assert str(stored).splitlines()[0] == str(fresh).splitlines()[0]
    assert stored.to_frame().shape == fresh.to_frame().drop(columns=list(added)).shape
