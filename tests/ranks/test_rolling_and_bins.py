"""Rolling ranks against pandas, and bins against exact arithmetic."""

from fractions import Fraction

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_array_equal
from scipy import stats

TIES = ["average", "min", "max"]
VALUES = st.lists(st.sampled_from([nan, -1.5, -0.0, 0.0, 1, 2, 3, 1e300]), max_size=60)
# Both sides of each window at which the kernel or the length of a tile changes.
WINDOWS = [1, 2, 17, 256, 257, 2048, 2049, 12_000, 12_001, 100_000, None]


def by_pandas(x, window, ties="average", min_periods=None, descending=False, normalize=False):
    series = pd.Series(x, dtype=float)
    if window is None:
        windows = series.expanding(1 if min_periods is None else min_periods)
    else:
        windows = series.rolling(window, min_periods)
    return windows.rank(ties, not descending, normalize).to_numpy()


@given(VALUES, st.none() | st.integers(1, 70), st.sampled_from(TIES), st.booleans(), st.booleans(), st.data())
def test_short_series_equal_pandas(x, window, ties, descending, normalize, data):
    least = data.draw(st.none() | st.integers(0, window or 70))
    options = {"ties": ties, "min_periods": least, "descending": descending, "normalize": normalize}
    assert_array_equal(mr.rolling_rank(x, window, **options), by_pandas(x, window, **options))


@pytest.mark.parametrize("window", WINDOWS)
def test_long_series_equal_pandas(window):
    rng = np.random.default_rng(window or 0)
    size = 140_000 if window is None or window > 1000 else 40_000
    walk = rng.normal(size=size).cumsum().round(1)
    assert_array_equal(mr.rolling_rank(walk, window, workers=3), by_pandas(walk, window))
    gappy = np.where(rng.random(size) < 0.1, nan, rng.lognormal(size=size) * (rng.random(size) < 0.3))
    # A gap that swallows whole tiles, and one near the end that leaves the others complete.
    gappy[5000:22_000], walk[-7] = nan, nan
    for x, ties, flag in zip((gappy, gappy, walk), TIES, (True, False, True), strict=True):
        options = {"ties": ties, "min_periods": (window or 9) // 2, "descending": flag, "normalize": flag}
        assert_array_equal(mr.rolling_rank(x, window, workers=3, **options), by_pandas(x, window, **options))


@pytest.mark.parametrize("window", [5, 300])
@pytest.mark.parametrize("descending", [False, True])
def test_the_ends_of_each_type_are_ordinary_values(window, descending):
    codes = np.random.default_rng(0).integers(4, size=600)
    expected = by_pandas(codes, window, min_periods=1, descending=descending)
    for levels in (
        np.array([-(2**63), 2**60, 2**60 + 1, 2**63 - 1]),
        np.array([0, 1, 2**64 - 2, 2**64 - 1], np.uint64),
        np.array([-inf, 1, np.nextafter(1, 2), inf]),
        np.array([-(2**63) + 1, 0, 1, 2**63 - 1]).astype("M8[ns]"),
    ):
        assert_array_equal(
            mr.rolling_rank(levels[codes], window, min_periods=1, descending=descending), expected
        )


@pytest.mark.parametrize("window", [4, 300, None])
def test_each_group_of_each_column_is_a_series(window):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(np.where(rng.random((3000, 2)) < 0.05, nan, rng.integers(50, size=(3000, 2))))
    groups = pd.Series(rng.choice(["a", "b", "c", None], 3000, p=[0.7, 0.28, 0.01, 0.01]))
    expected = frame.groupby(groups).transform(lambda each: by_pandas(each, window, min_periods=2))
    pd.testing.assert_frame_equal(mr.rolling_rank(frame, window, min_periods=2, by=groups), expected)


@pytest.mark.parametrize("window", [3, 280])
@pytest.mark.parametrize(("policy", "stand_in"), [("largest", 99), ("smallest", -99)])
def test_missing_values_can_count_as_an_end(window, policy, stand_in):
    x = np.random.default_rng(2).choice([nan, 1, 2, 3], 300)
    for descending in (False, True):
        expected = by_pandas(np.nan_to_num(x, nan=stand_in), window, descending=descending)
        assert_array_equal(mr.rolling_rank(x, window, descending=descending, nan_policy=policy), expected)


def test_a_window_may_be_longer_than_the_series():
    assert np.isnan(mr.rolling_rank([3, 1, 2], 10**30)).all()
    assert np.isnan(mr.rolling_rank([3, 1, 2], None, min_periods=10**30)).all()
    assert mr.rolling_rank([3, 1, 2], 10**30, min_periods=1).tolist() == [1, 1, 2]


def bins_on_paper(x, bins, ties, descending):
    ranks = stats.rankdata(np.negative(x) if descending else x, ties, nan_policy="omit")
    places = np.count_nonzero(ranks == ranks) + 1
    return [Fraction(rank) * bins // places if rank == rank else nan for rank in ranks.tolist()]


@given(VALUES.filter(len), st.integers(1, 70) | st.just(2**32 - 1), st.sampled_from(TIES), st.booleans())
def test_bins_follow_their_formula(x, bins, ties, descending):
    found = mr.quantile_bins(x, bins, ties=ties, descending=descending)
    assert_array_equal(found, bins_on_paper(x, bins, ties, descending))


@pytest.mark.parametrize("bins", [10, 2**32 - 1])
def test_bins_of_many_values_are_exact(bins):
    ranks = np.random.default_rng(3).permutation(np.arange(1, 1_200_000))
    assert_array_equal(mr.quantile_bins(ranks, bins), ranks * bins // 1_200_000)


def test_bins_within_groups():
    assert mr.quantile_bins([1, 50, 2, 40, 3, 4], 2, by=list("ababaa")).tolist() == [0, 1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("call", "error", "name"),
    [
        (lambda: mr.rolling_rank([1, 2], 0), ValueError, "window"),
        (lambda: mr.rolling_rank([1, 2], "3D"), TypeError, "window"),
        (lambda: mr.rolling_rank([1, 2], 2, min_periods=3), ValueError, "min_periods"),
        (lambda: mr.rolling_rank([1, 2], 2, min_periods=-1), ValueError, "min_periods"),
        (lambda: mr.rolling_rank([1, 2], 2, ties="dense"), ValueError, "ties"),
        (lambda: mr.quantile_bins([1, 2], 0), ValueError, "bins"),
        (lambda: mr.quantile_bins([1, 2], [0, 0.5, 1]), TypeError, "bins"),
        (lambda: mr.quantile_bins([1, 2], 2**32), mr.TooLargeError, "bins"),
    ],
)
def test_bad_arguments_are_named(call, error, name):
    with pytest.raises(error, match=f"^{name}"):
        call()
