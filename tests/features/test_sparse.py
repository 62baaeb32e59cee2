"""compare_groups reads every storage of a matrix alike, and trusts none."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pytest
from scipy import sparse

LABELS = np.arange(30) % 3
DTYPES = ["f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "?"]


@pytest.fixture(params=["local", "executor"])
def executor(request):
    with ThreadPoolExecutor(1) as pool:
        yield pool if request.param == "executor" else None


def untidy(format, dtype, index_dtype):
    """Unsorted, with duplicates, stored zeros, negative values, sums that overflow, and NaN."""
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(30, size=200), rng.integers(6, size=200)
    values = rng.choice([0, 1, 1, -1, 2, 100, -1 + 2**31, -1 + 2**63], 200).astype(dtype)
    if values.dtype.kind == "f":
        values[::37], values[1::9], values[2::31] = np.nan, 0.1, -0.0
    if format == "coo":
        matrix = sparse.coo_array((values, (rows, columns)), (30, 7))
        matrix.coords = (rows.astype(index_dtype), columns.astype(index_dtype))
        return matrix
    major, minor, length = (rows, columns, 30) if format == "csr" else (columns, rows, 7)
    order = np.argsort(major, kind="stable")
    parts = values[order], minor[order], np.searchsorted(major[order], range(length + 1))
    matrix = getattr(sparse, f"{format}_array")(parts, (30, 7))
    matrix.indices, matrix.indptr = matrix.indices.astype(index_dtype), matrix.indptr.astype(index_dtype)
    return matrix


@pytest.mark.parametrize("format", ["csr", "csc", "coo"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_untidy_matrices_are_read_as_scipy_reads_them(format, dtype, executor):
    for index_dtype in ["i4", "i8"]:
        matrix = untidy(format, dtype, index_dtype)
        before = pickle.dumps(matrix)
        found = mr.compare_groups(matrix, LABELS, method="asymptotic", executor=executor)
        assert pickle.dumps(matrix) == before
        assert found == mr.compare_groups(matrix.toarray(), LABELS, method="asymptotic")


@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("options", [{"scores": "identity"}, {"reference": 1, "adjust": "max_t", "rng": 0}])
def test_every_format_gives_the_dense_result(format, kind, options):
    dense = np.random.default_rng(1).integers(-2, 3, (30, 5))
    matrix = getattr(sparse, f"{format}_{kind}")(dense)
    assert mr.compare_groups(matrix, LABELS, **options) == mr.compare_groups(dense, LABELS, **options)


@pytest.mark.parametrize("values", [np.ceil, np.float32, np.float64])
def test_large_matrices_in_every_layout(values):
    rng = np.random.default_rng(2)
    dense = values(rng.lognormal(size=(3000, 150)) * (rng.random((3000, 150)) < rng.random(150)))
    dense[:300, 0] *= -1
    dense[1000:1200], labels = 0, rng.integers(7, size=3000)
    expected = mr.rank_sum_test(dense[labels == 3], dense[labels != 3], method="asymptotic").statistic
    backwards = dense[::-1, ::-1].copy()[::-1, ::-1]
    for convert in [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array, sparse.coo_array]:
        for x in (dense, backwards):
            found = mr.compare_groups(convert(x), labels, method="asymptotic").statistic[3]
            np.testing.assert_array_equal(found, expected)


def test_a_matrix_far_too_large_to_make_dense():
    rows, features = 10**6, 10**4
    x = sparse.coo_array((np.ones(features), (np.arange(features), np.arange(features))), (rows, features))
    result = mr.compare_groups(x, np.arange(rows) >= features, scores="savage")
    np.testing.assert_allclose(result.pvalue, features / rows)


def test_spare_room_after_the_last_entry_is_not_read(executor):
    matrix = sparse.csr_array(np.eye(30, 4))
    expected = mr.compare_groups(matrix, LABELS)
    matrix.data, matrix.indices = np.r_[matrix.data, 5], np.r_[matrix.indices, 99]
    assert mr.compare_groups(matrix, LABELS, executor=executor) == expected


def changed(position, value):
    def change(array):
        array[position] = value
        return array

    return change


@pytest.mark.parametrize("format", ["csr", "csc"])
@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("indices", changed(3, 30)),
        ("indices", changed(3, -1)),
        ("indices", changed(3, 2**32)),
        ("indices", changed(3, -(2**63))),
        ("indices", lambda array: array[:-1]),
        ("indices", lambda array: array.astype(float)),
        ("indptr", changed(0, 1)),
        ("indptr", changed(2, -1)),
        ("indptr", changed(2, 0)),
        ("indptr", changed(-1, 201)),
        ("indptr", lambda array: array[:-1]),
        ("indptr", lambda array: array[:0]),
        ("data", lambda array: array[:-1]),
        ("data", lambda array: array.reshape(2, -1)),
    ],
)
def test_malformed_compressed_matrices_are_refused(format, part, change, executor):
    matrix = untidy(format, "f8", "i8")
    setattr(matrix, part, change(getattr(matrix, part)))
    with pytest.raises(ValueError, match="x is a malformed sparse matrix"):
        mr.compare_groups(matrix, LABELS, executor=executor)


@pytest.mark.parametrize(("axis", "name", "index"), [(0, "row", 30), (0, "row", -1), (1, "column", 7)])
def test_coordinates_out_of_range_are_refused(axis, name, index, executor):
    matrix = untidy("coo", "f8", "i4")
    matrix.coords[axis][5] = index
    with pytest.raises(ValueError, match=f"it has the {name} index {index}"):
        mr.compare_groups(matrix, LABELS, executor=executor)


def test_values_that_have_no_order_are_refused():
    with pytest.raises(TypeError, match="complex numbers"):
        mr.compare_groups(sparse.csr_array(np.eye(30) * 1j), LABELS)


@pytest.mark.parametrize("format", ["csr", "coo"])
@pytest.mark.parametrize("bits", [0, 19, 20, 21, 32, 33, 62])
def test_values_of_any_width_keep_their_rows(format, bits):
    rng = np.random.default_rng(bits)
    dense = rng.integers(1, 2**bits + 1, (4096, 3)) * (rng.random((4096, 3)) < 0.5)
    dense[0], dense[-1] = 1, 2**bits
    groups = rng.integers(3, size=len(dense))
    result = mr.compare_groups(sparse.csr_matrix(dense).asformat(format), groups, method="asymptotic")
    assert result == mr.compare_groups(dense, groups, method="asymptotic")
