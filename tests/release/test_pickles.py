"""Pickled results keep opening. The files in ``pickles`` are never written again."""

import dataclasses
import inspect
import pickle
import warnings
from pathlib import Path
from statistics import NormalDist

import midrank as mr
import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "pickles"
# What each file was made from, and a field of it.
STORED = {
    "TestResult": ("pvalue", 16 / 792),  # rank_sum_test([1, 2, 2, 2, 3], [2, 3, 3, 4, 4, 4, 5])
    "EffectSize": ("estimate", 3),  # hodges_lehmann([3, 5, 5, 6, 8, 9, 9], [1, 2, 2, 3, 5, 6])
    "Concordance": ("estimate", [1, 0.75]),  # concordance([0, 0, 1, 1], [[1, 1], [2, 3], [3, 2], [4, 4]])
    "WinStatistics": ("wins", 3),  # win_statistics(Samples([2, 4, 1, 3], list("aabb")))
    "NullDistribution": ("values", [3, 4, 5, 6, 7]),  # null_distribution("rank_sum", sizes=(2, 2))
    "PowerResult": ("power", [0, 1]),  # power([0] * 10, (5, 5), [0, 1], n_simulations=4)
    "GroupComparison": ("statistic", [[3], [7]]),  # compare_groups([[1], [2], [3], [4]], list("aabb"))
    "PairwiseComparison": ("pvalue", [0.1, 0.1, 0.1]),  # pairwise([1, 2, 3], [4, 5, 6], [7, 8, 9])
    "RegressionResult": ("pvalue", [0.25, 1]),  # regression_test([[1, 1], [2, 2], [3, -3]])
    "BivariateRanks": ("joint", [1, 2, 2]),  # bivariate_rank([1, 2, 3], [1, 3, 2])
    "AssociationTable": ("pvalue", [[1 / 12]]),  # association_table([1, 2, 3, 4], [2, 3, 5, 7])
}


def test_every_result_type_has_a_file():
    classes = {name for name in mr.__all__ if inspect.isclass(getattr(mr, name))} - {"Samples"}
    assert {name for name in classes if not issubclass(getattr(mr, name), Exception)} == set(STORED)


@pytest.mark.parametrize("name", STORED)
def test_stored_results_open_whole(name):
    if name == "WinStatistics" and np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("NumPy 1 cannot open the record arrays that NumPy 2 stores")
    result = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    field, expected = STORED[name]
    assert type(result) is getattr(mr, name)
    np.testing.assert_allclose(getattr(result, field), expected, 1e-12)
    if dataclasses.is_dataclass(result):
        assert all(hasattr(result, each.name) for each in dataclasses.fields(result))
    assert str(result)
    assert b"midrank._" not in pickle.dumps(result)


def test_a_fitted_transformer_opens_whole():
    exceptions = pytest.importorskip("sklearn.exceptions")
    # RankTransformer("normal").fit([[1], [2], [2], [5]])
    with warnings.catch_warnings(action="ignore", category=exceptions.InconsistentVersionWarning):
        fitted = pickle.loads((FOLDER / "RankTransformer.pickle").read_bytes())
    np.testing.assert_allclose(fitted.transform([[2], [9]]), [[0], [NormalDist().inv_cdf(0.9)]], 1e-14)
    assert b"midrank._" not in pickle.dumps(fitted)


def test_a_transformer_of_categories_names_nothing_private():
    transformer = pytest.importorskip("midrank.sklearn").RankTransformer
    pd = pytest.importorskip("pandas")
    grades = pd.DataFrame({"grade": pd.Categorical(["mild", "bad", "bad"], ["mild", "bad"], ordered=True)})
    stored = pickle.dumps(transformer().fit(grades))
    assert b"midrank._" not in stored
    np.testing.assert_allclose(pickle.loads(stored).transform(grades), [[1 / 4], [2.5 / 4], [2.5 / 4]])
