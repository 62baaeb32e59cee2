"""`Samples.from_wide` gives what the melted frame does."""

import pickle

import dask.dataframe as dd
import midrank as mr
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from functions import assert_same
from optional import pl

SCORES = {"tree": [71, 80, 64, 90, 55], "forest": [78, 83.5, None, 91, 60], "linear": [69, 81, 60, 85, 58]}
WIDE = pd.DataFrame(SCORES, index=list("aabcd"))
LONG = WIDE.reset_index(drop=True).reset_index().melt("index")


@pytest.mark.parametrize(
    "make",
    [
        lambda: SCORES,
        lambda: WIDE,
        lambda: WIDE.convert_dtypes(),
        lambda: pl.DataFrame(SCORES, strict=False),
        lambda: pa.table(SCORES),
        lambda: dd.from_pandas(WIDE, 2),
        lambda: xr.DataArray(WIDE),
    ],
)
def test_a_row_is_a_block(make):
    study = pickle.loads(pickle.dumps(mr.Samples.from_wide(make())))
    melted = mr.Samples("value", "variable", strata="index", order=list(SCORES), data=LONG)
    assert study.groups == tuple(SCORES)
    assert_same(mr.friedman_test(study), mr.friedman_test(melted))
    assert_same(mr.pairwise(study, test="signed_rank"), mr.pairwise(melted, test="signed_rank"))


def test_without_blocks_the_columns_are_independent_samples():
    expected = mr.kruskal_wallis_test(*SCORES.values())
    for frame in WIDE, WIDE.to_numpy(), SCORES | {"forest": [78, 83.5, 91, 60]}:
        assert_same(mr.kruskal_wallis_test(mr.Samples.from_wide(frame, blocks=False)), expected)


def test_the_order_of_a_trend():
    expected = mr.page_test(*SCORES.values())
    assert_same(mr.page_test(mr.Samples.from_wide(WIDE)), expected)
    doses = WIDE.set_axis(["5", "10", "20"], axis=1)
    assert_same(mr.page_test(mr.Samples.from_wide(doses.sort_index(axis=1))), expected)
    with pytest.raises(ValueError, match="must have an order"):
        mr.page_test(mr.Samples.from_wide(WIDE.sort_index(axis=1)))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (WIDE.reset_index(), r"^frame\['index'\] must hold .* leave it out"),
        (WIDE.set_axis(list("aab"), axis=1), "^frame's headings must have each label once"),
        (SCORES | {"forest": [1, 2]}, "^frame must have 1-D columns"),
        ({"a": WIDE.tree, "b": WIDE.tree[::-1]}, "must line up"),
        (WIDE[:0], "^frame must have at least one row"),
        ({}, "^frame must have a column"),
        ([1, 2, 3], "^frame must be 2-D"),
    ],
)
def test_what_is_refused(frame, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mr.Samples.from_wide(frame)
