"""``executor``: the same bits as a local run, from small tasks that can be cancelled."""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial
from pathlib import Path

import midrank as mr
import numpy as np
import pytest
from scipy import sparse

RNG = np.random.default_rng(0)
X, Y = RNG.normal(0, 10, (2, 40, 131)).round()
X[3, 5], X[:, 7] = np.nan, np.nan
COUNTS, LABELS = RNG.poisson(0.3, (300, 131)) * RNG.random((300, 1)), np.arange(300) % 3
RESAMPLED = {"method": "monte_carlo", "n_resamples": 10_001, "rng": 1}
TESTS = [name for name in mr.__all__ if name.endswith("_test") and name != "regression_test"]
CALLS = {
    **{name: partial(getattr(mr, name), X[:, 0], Y[:, 0], **RESAMPLED) for name in TESTS},
    # A series must not repeat its times.
    "mann_kendall_test": partial(mr.mann_kendall_test, X[:, :3], serial=None, **RESAMPLED),
    "serial correlation": partial(mr.mann_kendall_test, X[:, :70]),
    "doubled tail": partial(mr.rank_sum_test, X[:, 5:8], Y[:, 0], two_sided="double", **RESAMPLED),
    "strata": partial(mr.score_test, X[:, 0], Y[:, 0], strata=(LABELS[:40], LABELS[:40]), **RESAMPLED),
    "auto, seeded by the data": partial(mr.hoeffding_test, np.sign(X[:15, :3]), Y[:15, :3]),
    "many slices": partial(mr.rank_sum_test, X[:, :130].reshape(40, 2, 65), Y[:, :1, None]),
    "dense features": partial(mr.compare_groups, X, LABELS[:40], reference=1),
    "sparse features": partial(mr.compare_groups, sparse.csr_array(COUNTS), LABELS),
    "regression": partial(mr.regression_test, X[:, :20], Y[:, 0], covariates=Y[:, 1], rng=1),
    "regions": partial(mr.regression_test, X[:, :20].reshape(40, 4, 5), adjust="tfce", rng=1),
    "max_t": partial(mr.compare_groups, sparse.csc_array(COUNTS[:, :9]), LABELS, adjust="max_t", **RESAMPLED),
}


def range_difference(x, y, axis):
    return np.ptp(x, axis) - np.ptp(y, axis)


def stops(x, y, axis):
    raise StopIteration("the caller's own")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    # The scheduler's status pages would otherwise take a fixed port, and warn if it is in use.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["fork", "spawn", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
        return
    if request.param not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {request.param}")
    # A forked child inherits this call's pool of threads, without the threads.
    mr.compare_groups(COUNTS, LABELS, workers=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context(request.param)) as pool:
        yield pool


class Manual(Executor):
    """Keeps its tasks, and runs at once only those that ``runs`` picks by their number."""

    def __init__(self, runs=lambda number: True):
        self.runs, self.futures, self.sizes = runs, [], []

    def submit(self, function, *arguments):
        future = Future()
        self.sizes.append(len(pickle.dumps((function, arguments))))
        self.futures.append(future)
        if self.runs(len(self.futures)):
            try:
                future.set_result(function(*arguments))
            except ValueError as error:
                future.set_exception(error)
        return future


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
class TestRealExecutors:
    @pytest.mark.parametrize("name", CALLS)
    def test_the_same_bits(self, name, executor):
        assert CALLS[name](executor=executor, workers=2) == CALLS[name]()

    def test_errors_come_through_and_leave_it_usable(self, executor):
        with pytest.raises(ValueError, match="x has missing values"):
            CALLS["dense features"](executor=executor, nan_policy="raise")
        with pytest.raises(mr.TooLargeError, match="method='exact'"):
            mr.kendall_test(*RNG.integers(50, size=(2, 5000)), method="exact", executor=executor)
        assert CALLS["rank_sum_test"](executor=executor) == CALLS["rank_sum_test"]()

    def test_a_function_as_statistic(self, executor):
        call = partial(mr.permutation_test, X[:, 0], Y[:, 0], **RESAMPLED)
        assert call(range_difference, executor=executor) == call(range_difference)
        with pytest.raises(StopIteration, match="the caller's own"):
            call(stops, executor=executor)

    def test_an_interrupted_call_can_be_repeated(self, executor):
        def interrupt(done, total):
            if done:
                raise KeyboardInterrupt

        call = partial(mr.compare_groups, COUNTS[:, :12], LABELS)
        with pytest.raises(KeyboardInterrupt):
            call(executor=executor, progress=interrupt)
        assert call(executor=executor) == call()


def test_a_dask_worker_lost_mid_run(client):
    call = partial(mr.rank_sum_test, X[:, 0], Y[:, 0], method="monte_carlo", n_resamples=10**7, rng=2)
    victim, lost_at = min(client.run(os.getpid).values()), []

    def lose_a_worker(done, total):
        if done and not lost_at:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            lost_at.append(done)

    assert call(executor=client.get_executor(), progress=lose_a_worker) == call()
    assert lost_at[0] < 10**6


def test_the_options_of_a_dask_executor_are_kept(client):
    client.wait_for_workers(2)
    chosen = min(client.nthreads())
    with pytest.importorskip("distributed").get_task_stream(client) as stream:
        CALLS["rank_sum_test"](executor=client.get_executor(workers=[chosen]))
    assert {task["worker"] for task in stream.data} == {chosen}


def test_a_dask_client_is_not_an_executor(client):
    with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
        CALLS["rank_sum_test"](executor=client)


@pytest.mark.parametrize("wrong", [2, "dask", ThreadPoolExecutor])
@pytest.mark.parametrize("name", ["rank_sum_test", "max_t"])
def test_other_things_are_refused(wrong, name):
    with pytest.raises(TypeError, match=r"executor must be a concurrent\.futures\.Executor"):
        CALLS[name](executor=wrong)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, sparse.csc_array, sparse.coo_array])
def test_a_task_carries_only_its_features(convert):
    x, executor = convert(np.tile(COUNTS, 10)), Manual()
    call = partial(mr.compare_groups, x, LABELS, method="asymptotic")
    assert call(executor=executor) == call()
    assert max(executor.sizes) < len(pickle.dumps(x)) / 30


def test_a_task_carries_only_its_slices():
    x, executor = np.tile(COUNTS, 10), Manual()
    mr.rank_sum_test(x, COUNTS[:, 0], method="asymptotic", executor=executor)
    assert max(executor.sizes) < x.nbytes / 50


def test_an_executor_sees_no_arguments_that_it_could_take_for_tasks():
    """Dask 2024.8 runs every tuple that starts with a function, as a statistic with its options does."""

    class Opaque(Manual):
        def submit(self, function):
            return super().submit(function)

    call = partial(mr.permutation_test, X[:, 0], Y[:, 0], range_difference, **RESAMPLED)
    assert call(executor=Opaque()) == call()


class Windowed(Executor):
    """Ends no task until ``wanted`` are in flight, and then the oldest for each new one, up to the last."""

    def __init__(self, wanted, tasks):
        self.wanted, self.left, self.held = wanted, tasks, []

    def submit(self, function):
        future = Future()
        self.held.append((future, function()))
        self.left -= 1
        while len(self.held) >= (self.wanted if self.left else 1):
            oldest, result = self.held.pop(0)
            oldest.set_result(result)
        return future


def before_long(call):
    """The call's result. A call that waits for ever fails the test, and leaves only a daemon thread."""
    outcome = Future()
    threading.Thread(target=lambda: outcome.set_result(call()), daemon=True).start()
    return outcome.result(timeout=60)


def test_a_large_executor_is_filled():
    call = CALLS["sparse features"]
    assert before_long(partial(call, executor=Windowed(64, tasks=66))) == call()


@pytest.mark.parametrize(("rows", "window"), [(20, 64), (2**19, 16)])
def test_no_more_tasks_are_in_flight_than_the_window(rows, window):
    executor = Manual(lambda number: number == window and not executor.futures[0].cancel())
    x = np.broadcast_to(np.arange(rows)[:, None], (rows, 200))
    with pytest.raises(CancelledError):
        mr.rank_sum_test(x, [1, 2], method="asymptotic", executor=executor)
    assert len(executor.futures) == window


@pytest.mark.parametrize(
    "test", [partial(mr.rank_sum_test, y=Y), partial(mr.compare_groups, groups=LABELS[:40])]
)
def test_an_error_cancels_the_rest(test):
    executor = Manual(runs=lambda number: number == 3)
    with pytest.raises(ValueError, match="x has missing values"):
        test(X, nan_policy="raise", executor=executor)
    assert [future.cancelled() for future in executor.futures] == [True, True, False] + [True] * 61


@pytest.mark.parametrize("name", ["many slices", "sparse features"])
def test_ctrl_c_while_waiting_cancels_everything(name):
    def interrupt_once_full(number):
        if number == 64:
            timer.start()

    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    executor, handler = Manual(interrupt_once_full), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            CALLS[name](executor=executor)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert [future.cancelled() for future in executor.futures] == [True] * 64


def test_a_task_cancelled_by_someone_else_is_an_error_not_a_hang():
    executor = Manual(lambda number: number == 2 and not executor.futures[0].cancel())
    with pytest.raises(CancelledError):
        CALLS["rank_sum_test"](executor=executor)


def test_a_long_run_is_cut_into_short_tasks():
    executor = Manual()
    # Tests of nothing but missing values end at once, however many resamples they were to have.
    mr.rank_sum_test(X[:, 7], Y[:, 7], method="monte_carlo", n_resamples=10**11, executor=executor)
    assert len(executor.futures) > 500


def test_the_manuals_lines_move_a_run_to_a_cluster(client):
    page = (Path(__file__).parents[2] / "docs" / "parallel.md").read_text()
    lines = (
        page.split("```python\n")[1].split("```")[0].replace("tcp://scheduler:8786", client.scheduler.address)
    )
    options = {"method": "monte_carlo", "n_resamples": 20_000, "rng": 1}
    names = {"mr": mr, "x": np.arange(40) % 7, "y": np.arange(60) % 8, "options": options}
    exec(lines, names)
    names["client"].close()
    assert names["result"] == mr.rank_sum_test(names["x"], names["y"], **options)
