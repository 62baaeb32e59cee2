"""`RankTransformer` against its formula, and against scikit-learn's rules."""

import pickle

import dask.dataframe as dd
import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

pytest.importorskip("sklearn", minversion="1.6")

from midrank.sklearn import RankTransformer
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks


def by_formula(train, new):
    shares = []
    for known, points in zip(train.T, new.T, strict=True):
        known = np.sort(known[known == known])
        below, reached = (known.searchsorted(points, side) for side in ("left", "right"))
        shares.append(np.where(points == points, (below + reached + 1) / (2 * len(known) + 2), nan))
    return np.transpose(shares)


def features(rows, seed):
    rng = np.random.default_rng(seed)
    columns = [
        rng.normal(size=rows),
        rng.integers(5, size=rows),
        rng.lognormal(size=rows) * (rng.random(rows) < 0.1),
        rng.choice([nan, -inf, -0.0, 0.0, inf], rows),
        np.where(rng.random(rows) < 0.3, nan, rng.standard_cauchy(rows).round(2)),
        np.ones(rows),
    ]
    return np.column_stack(columns)


@estimator_checks.parametrize_with_checks([RankTransformer(), RankTransformer("normal")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("known", "new"), [(9, 1), (40, 100), (3200, 100), (3200, 101), (70_000, 70_001)])
def test_new_values_follow_the_formula(known, new):
    train, points = features(known, 1), features(new, 2)
    expected = by_formula(train, points)
    for workers in (1, 3):
        assert_array_equal(RankTransformer(workers=workers).fit(train).transform(points), expected)
    assert_allclose(RankTransformer("normal").fit(train).transform(points), special.ndtri(expected), 1e-10)


def test_training_values_get_their_mid_ranks():
    train = features(5000, 3)
    expected = pd.DataFrame(train).rank() / (np.sum(train == train, axis=0) + 1)
    assert_array_equal(RankTransformer().fit_transform(train), expected)
    assert_array_equal(train, features(5000, 3))


def test_normal_output_is_finite_and_symmetric():
    low, middle, high = (
        RankTransformer("normal").fit(np.c_[:99_999]).transform([[-inf], [49_999], [inf]]).ravel()
    )
    assert (low, middle, high) == (pytest.approx(special.ndtri(0.5e-5), 1e-14), 0, -low)


def test_types_are_compared_exactly():
    large = RankTransformer().fit(np.c_[[0, 1, 2]] + 2**60)
    assert large.transform(np.c_[[1, 2**63 - 1 - 2**60]] + 2**60).ravel().tolist() == [0.5, 0.875]
    assert large.transform([[2.0**60], [nan]]).tolist()[0] == [0.25]
    assert RankTransformer().fit([[2.0**60]]).transform([[2**60], [2**60 + 1]]).ravel().tolist() == [
        0.5,
        0.75,
    ]
    assert RankTransformer().fit([[True], [False], [True]]).transform([[0.5]]).item() == 0.375
    assert RankTransformer().fit(np.float32([[0.1]])).transform([[0.1]]).item() == 0.25


def test_every_kind_of_missing_value_stays_missing():
    train = np.array([[1, nan], [nan, nan], [3, nan], [2, nan]])
    expected = [[0.25, nan], [nan, nan], [0.75, nan], [0.5, nan]]
    masked = np.ma.array(np.nan_to_num(train).astype(int), mask=np.isnan(train))
    for form in (
        train,
        masked,
        pd.DataFrame(train).astype("Int64"),
        np.where(train == train, train, None).tolist(),
    ):
        assert_array_equal(RankTransformer().fit_transform(form), expected)
    assert np.isnan(RankTransformer().fit(train).transform([[1, 1]])[0, 1])


def test_feature_names_are_kept_and_checked():
    frame = pd.DataFrame({"age": [30, 50, 40], "pay": [2.5, 1, 9]}, list("abc"))
    fitted = pickle.loads(pickle.dumps(RankTransformer().set_output(transform="pandas").fit(frame)))
    pd.testing.assert_frame_equal(fitted.transform(frame), frame.rank() / 4)
    with pytest.raises(ValueError, match="feature names"):
        fitted.transform(frame[["pay", "age"]])


@pytest.mark.parametrize("output", ["uniform", "normal"])
def test_the_inverse_gives_training_values_back(output):
    train = features(3000, 4)
    fitted = RankTransformer(output).fit(train)
    assert_array_equal(fitted.inverse_transform(fitted.transform(train)), train)


def test_the_inverse_interpolates():
    found = RankTransformer().fit([[10], [20], [50]]).inverse_transform([[0], [0.375], [0.625], [1], [nan]])
    assert_array_equal(found.ravel(), [10, 15, 35, 50, nan])


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"^output"):
        RankTransformer("gaussian").fit([[1]])
    with pytest.raises(NotFittedError):
        RankTransformer().transform([[1]])
    with pytest.raises(ValueError, match=r"^X must have 1 features"):
        RankTransformer().fit([[1]]).inverse_transform([[1, 2]])
    assert "sklearn" not in mr.__all__


@pytest.mark.parametrize("labels", [["low", "mid", "high"], [30, 10, 20]])
@pytest.mark.parametrize("form", [lambda frame: frame, pa.table, lambda frame: dd.from_pandas(frame, 2)])
def test_ordered_categories_are_ranked_in_their_order(labels, form):
    grades = pd.Categorical.from_codes([2, 0, 1, 1, -1], labels, ordered=True)
    known = pd.DataFrame({"age": [1, 2, 3, 4, nan], "grade": grades})
    fitted = pickle.loads(pickle.dumps(RankTransformer().fit(form(known))))
    shares = fitted.transform(form(known))
    assert_allclose(shares, [[0.2, 0.8], [0.4, 0.2], [0.6, 0.5], [0.8, 0.5], [nan, nan]])
    assert fitted.inverse_transform(shares)[:4].tolist() == known[:4].to_numpy().tolist()
    assert np.isnan(fitted.inverse_transform(shares)[4].astype(float)).all()
    for later in labels[::-2], pd.Categorical(labels[::-2], labels[::-2], ordered=True):
        assert_allclose(fitted.transform(pd.DataFrame({"age": 0, "grade": later})), [[0.1, 0.8], [0.1, 0.2]])
    with pytest.raises(ValueError, match="column 1 must hold categories of the training data; got 'other'"):
        fitted.transform(pd.DataFrame({"age": [0], "grade": ["other"]}))
    with pytest.raises(ValueError, match="feature names"):
        fitted.transform(known[["grade", "age"]])


def test_categories_that_are_rising_numbers_stay_numbers():
    fitted = RankTransformer().fit(pd.DataFrame({"dose": pd.Categorical([1, 2, 2, 5], ordered=True)}))
    assert_allclose(fitted.transform(pd.DataFrame({"dose": [2, 3]})), [[0.5], [0.7]])
