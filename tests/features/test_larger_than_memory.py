"""compare_groups on files and Dask arrays: the same bits as in memory, a block at a time."""

import errno
import os
import signal
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pytest
from midrank._inputs.matrices import dask_matrix, spill, stored
from midrank._running import features
from scipy import sparse

_rng = np.random.default_rng(0)
X = (_rng.poisson(np.geomspace(0.01, 2, 60), (300, 60)) * _rng.lognormal(size=(300, 1))).astype(np.float32)
X[:, 17], X[100:140], X[5, 50] = 0, 0, np.nan
GROUPS, DONORS = _rng.integers(4, size=300), _rng.integers(2, size=300)
# The first depends on the number of tests in the whole call.
OPTIONS = [{"reference": 0}, {"strata": DONORS, "method": "asymptotic", "scores": "identity"}]
STORAGES = ["csr", "csc", None, (300, 4), (7, 60), (64, 25)]


@pytest.fixture(scope="module", params=range(len(OPTIONS)))
def call(request):
    """Options, and their result in memory."""
    return OPTIONS[request.param], mr.compare_groups(X, GROUPS, **OPTIONS[request.param])


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(stored, "BLOCK_VALUES", 1000)
    monkeypatch.setattr(stored, "READ_VALUES", 700)
    monkeypatch.setattr(features, "_MOST_VALUES_HELD", 1000)
    monkeypatch.setattr(dask_matrix, "_DENSE_CELLS", 3000)
    monkeypatch.setattr(dask_matrix, "_SPARSE_CELLS", 3000)


@pytest.fixture
def hdf5(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "x.h5", "w") as file:
        yield file


@pytest.fixture(params=["hdf5", "zarr"])
def file(request, tmp_path):
    if request.param == "hdf5":
        return request.getfixturevalue("hdf5")
    return pytest.importorskip("zarr", "3").open_group(tmp_path / "x.zarr", mode="w")


def store(file, x, storage):
    """``storage`` is a sparse format, or the chunks of a dense array."""

    def put(group, name, values, chunks=None):
        if hasattr(group, "create_array"):
            return group.create_array(name, data=values, chunks=chunks or "auto")
        return group.create_dataset(name, data=values, chunks=chunks)

    if storage not in ("csr", "csc"):
        return put(file, "X", x, storage)
    matrix, group = getattr(sparse, f"{storage}_array")(x), file.create_group("X")
    group.attrs.update({"encoding-type": f"{storage}_matrix", "shape": list(x.shape)})
    for part in ("data", "indices", "indptr"):
        put(group, part, getattr(matrix, part))
    return group


@pytest.mark.parametrize("storage", STORAGES)
def test_a_file_gives_the_same_bits(file, storage, call, small_blocks):
    assert mr.compare_groups(store(file, X, storage), GROUPS, **call[0]) == call[1]


@pytest.mark.parametrize("storage", ["csr", "csc", None])
def test_blocks_of_a_file_go_to_an_executor_and_report_progress(hdf5, storage, small_blocks):
    x, expected = store(hdf5, X, storage), mr.compare_groups(X, GROUPS, method="asymptotic")
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            seen = []
            found = mr.compare_groups(
                x,
                GROUPS,
                method="asymptotic",
                executor=executor,
                progress=lambda done, _, seen=seen: seen.append(done),
            )
            assert found == expected
            assert (seen[0], seen[-1], len(seen) > 5, seen) == (0, 60, True, sorted(seen))


@pytest.mark.parametrize("storage", ["csr", "csc", None])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f8"])
def test_other_dtypes_and_no_values(hdf5, storage, dtype, small_blocks):
    x = np.nan_to_num(X).clip(0, 9).astype(dtype if storage is None else dtype.strip(">")) * (dtype != "f8")
    options = {"method": "asymptotic"}
    assert mr.compare_groups(store(hdf5, x, storage), GROUPS, **options) == mr.compare_groups(
        x, GROUPS, **options
    )


@pytest.mark.parametrize("storage", ["csr", "csc", None])
def test_memory_follows_the_blocks_and_not_the_file(hdf5, storage, monkeypatch):
    monkeypatch.setattr(stored, "BLOCK_VALUES", 2**15)
    monkeypatch.setattr(stored, "READ_VALUES", 2**13)
    values = np.random.default_rng(0).random((4000, 500))
    x = store(hdf5, values, storage)
    tracemalloc.start()
    mr.compare_groups(x, np.arange(4000) % 2, method="asymptotic")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 8


@pytest.mark.parametrize("storage", ["csr", "csc", None])
def test_max_t_takes_a_small_file_and_warns_of_a_large_one(hdf5, storage, request):
    x, options = (
        store(hdf5, X, storage),
        {"adjust": "max_t", "rng": 0, "n_resamples": 99, "method": "asymptotic"},
    )
    assert mr.compare_groups(x, GROUPS, **options) == mr.compare_groups(X, GROUPS, **options)
    request.getfixturevalue("small_blocks")
    with pytest.warns(UserWarning, match="cannot read x a block at a time"):
        assert mr.compare_groups(x, GROUPS, **options) == mr.compare_groups(X, GROUPS, **options)


@pytest.mark.parametrize("storage", ["csr", None])
def test_a_closed_file(hdf5, storage):
    x = store(hdf5, X, storage)
    hdf5.close()
    with pytest.raises(ValueError, match="x is in a file that has been closed"):
        mr.compare_groups(x, GROUPS)


def test_other_things_in_a_file(hdf5):
    with pytest.raises(TypeError, match="x is a group that holds no sparse matrix"):
        mr.compare_groups(hdf5, GROUPS)
    with pytest.raises(ValueError, match="x must be two-dimensional"):
        mr.compare_groups(hdf5.create_dataset("flat", data=X[:, 0]), GROUPS)
    with pytest.raises(TypeError, match="x must hold"):
        mr.compare_groups(hdf5.create_dataset("text", data=X.astype("S3")), GROUPS)


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize(
    ("part", "value"), [("indices", -1), ("indices", 300), ("indptr", -1), ("indptr", 10**6)]
)
def test_a_malformed_file(hdf5, storage, part, value, small_blocks):
    x = store(hdf5, X, storage)
    x[part][9] = value
    with pytest.raises(ValueError, match="x is a malformed sparse matrix"):
        mr.compare_groups(x, GROUPS)


def test_a_full_disk(hdf5, small_blocks, monkeypatch, tmp_path):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spill.Spill, "append", fail)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(mr.TooLargeError, match="set TMPDIR"):
        mr.compare_groups(store(hdf5, X, "csr"), GROUPS)
    assert os.listdir(tmp_path) == ["x.h5"]


@pytest.fixture
def da():
    return pytest.importorskip("dask.array")


@pytest.mark.parametrize("block", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.coo_matrix])
@pytest.mark.parametrize("chunks", [(70, -1), (-1, 7), (64, 25)])
def test_a_dask_array_gives_the_same_bits(da, block, chunks, call, small_blocks):
    assert mr.compare_groups(da.from_array(X, chunks).map_blocks(block), GROUPS, **call[0]) == call[1]


def test_a_dask_array_with_masks_progress_an_executor_or_max_t(da):
    masked, seen = da.ma.masked_invalid(da.from_array(X, (100, 20))), []
    options = {"method": "asymptotic", "rng": 0, "n_resamples": 99}
    expected = mr.compare_groups(X, GROUPS, **options)
    assert (
        mr.compare_groups(masked, GROUPS, **options, progress=lambda done, _: seen.append(done)) == expected
    )
    assert seen == [0, 20, 40, 60]
    with ThreadPoolExecutor(1) as pool:
        assert mr.compare_groups(masked, GROUPS, **options, executor=pool) == expected
    options["adjust"] = "max_t"
    assert mr.compare_groups(masked, GROUPS, **options) == mr.compare_groups(X, GROUPS, **options)


def test_without_a_cluster_a_dask_array_of_rows_is_computed_once_and_never_held(da, monkeypatch, tmp_path):
    monkeypatch.setattr(dask_matrix, "_DENSE_CELLS", 2**16)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    computed = []

    def band(block_id):
        computed.append(block_id)
        return np.random.default_rng(block_id).random((200, 1000))

    x = da.map_blocks(band, chunks=((200,) * 20, (1000,)), meta=np.empty((0, 0)))
    tracemalloc.start()
    with pytest.importorskip("dask").config.set(num_workers=2):
        mr.compare_groups(x, np.arange(4000) % 2, method="asymptotic")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < x.nbytes / 3, len(computed), os.listdir(tmp_path)) == (True, 20, [])


def test_a_dask_array_is_checked_before_it_is_computed(da, small_blocks):
    x = da.from_array(X, 100).map_blocks(pytest.fail, meta=X[:0, :0])
    with pytest.raises(ValueError, match="x is a Dask array of unknown chunk sizes"):
        mr.compare_groups(x[x[:, 0] > 0], GROUPS)
    with pytest.raises(ValueError, match="groups must have one label"):
        mr.compare_groups(x, GROUPS[1:])
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="a block at a time"):
        mr.compare_groups(x, GROUPS, adjust="max_t")


WORKER_BYTES = 600_000_000


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 100,
        "memory_limit": WORKER_BYTES,
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_workers_that_cannot_hold_the_matrix_and_one_that_is_lost(client, da):
    rows, columns, step = 40_000, 2000, 2000

    def band(block_id):
        rng, values = np.random.default_rng(block_id), np.zeros((step, columns))
        values.flat[rng.integers(values.size, size=20_000)] = rng.random(20_000)
        return values

    x = da.map_blocks(band, chunks=((step,) * (rows // step), (columns,)), meta=np.empty((0, 0)))
    assert x.nbytes > WORKER_BYTES
    groups, workers, lost_at = np.arange(rows) % 5, set(client.run(os.getpid).values()), []
    victim = min(workers)

    def lose_a_worker(done, total):
        if done and not lost_at:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            lost_at.append(done)

    tracemalloc.start()
    found = mr.compare_groups(x, groups, workers=1, progress=lose_a_worker)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    whole = sparse.vstack([sparse.csr_array(band((number, 0))) for number in range(rows // step)])
    assert found == mr.compare_groups(whole, groups)
    assert lost_at[0] < columns
    assert workers - {victim} <= set(client.run(os.getpid).values())
    assert peak < x.nbytes / 20


def test_sparse_blocks_and_errors_on_a_cluster(client, da):
    x = da.from_array(X, (70, 25)).map_blocks(sparse.csr_matrix)
    assert mr.compare_groups(x, GROUPS, executor=client.get_executor()) == mr.compare_groups(X, GROUPS)
    with pytest.raises(ValueError, match="x has missing values"):
        mr.compare_groups(x, GROUPS, nan_policy="raise")
