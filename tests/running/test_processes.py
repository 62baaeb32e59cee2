"""Living in someone else's process: threads, signals, forks, exit and imports."""

import signal
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import midrank as mr
import numpy as np
import pytest
from child import needs_linux, run_in_child
from functions import FUNCTIONS, assert_same

# Each runs for seconds at least, or is repeated until the signal comes.
LONG_CALLS = [
    "mr.rank(long)",
    "mr.rank(long, weights=2, ties='weight')",
    "mr.scores(long.reshape(100, -1))",
    "mr.association(long, long[::-1], measure='hoeffding')",
    "mr.association(long.reshape(-1, 2000), measure='kendall')",
    "mr.hodges_lehmann(long, long)",
    "mr.rank_sum_test(x, y, **forever)",
    "mr.rank_sum_test(*long.reshape(2, 200, -1), method='exact')",
    "mr.score_test(x[:24], y[:24], 'normal', method='exact')",
    "mr.null_distribution('rank_sum', sizes=(400, 400))",
    "mr.smirnov_test(x, y, **forever)",
    "mr.smirnov_test(long[:100_000] + 0.1, long[-100_001:], method='exact')",
    "mr.signed_rank_test(x, **forever)",
    "mr.kruskal_wallis_test(x, y, x, **forever)",
    "mr.kendall_test(x, y, **forever)",
    "mr.permutation_test(x, y, 'iqr', **forever)",
    "mr.permutation_test(x, y, lambda a, b, axis: a.max(axis), **forever)",
    "mr.power(x, (30, 30), 1, n_simulations=10**7)",
    "mr.compare_groups(long.reshape(100, -1), np.arange(100) % 2, adjust='max_t', n_resamples=10**9)",
    "mr.regression_test(long.reshape(100, -1), n_resamples=10**7)",
]


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free-threaded Python")
def test_the_gil_stays_off():
    assert run_in_child("mr.rank([1]); print(sys._is_gil_enabled())", PYTHON_GIL="") == "False"


def test_eight_threads_at_once_get_right_answers():
    x, y = np.random.default_rng(1).integers(600, size=(2, 40_000))

    def call(function):
        size = 30 if function.name == "null_distribution" else None
        return function(x[:size], y[:size])

    expected = list(map(call, FUNCTIONS))
    with ThreadPoolExecutor(8) as threads:
        for result, wanted in zip(threads.map(call, FUNCTIONS * 2), expected * 2, strict=True):
            assert_same(result, wanted)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(50_000,), (25, 300)])
def test_an_array_that_changes_under_a_call_causes_no_panic(shape):
    rng = np.random.default_rng(2)
    contents = [rng.normal(size=shape), rng.integers(3, size=shape), np.full(shape, np.nan), np.zeros(shape)]
    x, done, finished = contents[0].copy(), threading.Event(), 0

    def overwrite():
        while not done.is_set():
            for content in contents:
                x[...] = content

    with ThreadPoolExecutor(1) as thread:
        thread.submit(overwrite)
        try:
            for function in [function for function in FUNCTIONS if function.name != "null_distribution"] * 3:
                # A panic is not a ValueError.
                with suppress(ValueError):
                    function(x, x[::-1])
                    finished += 1
        finally:
            done.set()
    assert finished > 2 * len(FUNCTIONS)


@needs_linux
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_stops_every_long_path_and_leaves_the_library_usable(workers):
    code = f"""
        long = np.random.default_rng(0).normal(size=10**7)
        x, y = long[:500], long[500:1000]
        forever = dict(method="monte_carlo", n_resamples=10**12)
        for call in [{", ".join(f"lambda: {call}" for call in LONG_CALLS)}]:
            try:
                threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
                while True:
                    call()
            except KeyboardInterrupt:
                print(mr.rank(-np.arange(50_000))[0], flush=True)
    """
    assert run_in_child(code, MIDRANK_NUM_THREADS=workers).split() == ["50000.0"] * len(LONG_CALLS)


@needs_linux
def test_a_child_forked_during_a_call_can_compute():
    code = """
        x = np.random.default_rng(0).normal(size=100_000)

        def work():
            return mr.rank(x, workers=2).max(), mr.score_test(x[:30], x[30:99], "mood", workers=2).pvalue

        def keep_working():
            while True:
                work()

        for _ in range(2):
            threading.Thread(target=keep_working, daemon=True).start()
        answers = set()
        for _ in range(25):
            reading, writing = os.pipe()
            if (child := os.fork()) == 0:
                signal.alarm(60)
                os.write(writing, repr(work()).encode())
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
            answers.add(os.read(reading, 200).decode())
        print(answers == {repr(work())})
    """
    assert run_in_child(code) == "True"


@pytest.mark.parametrize("options", ["workers=1", "workers=2", "progress=lambda done, total: None"])
def test_the_interpreter_exits_while_a_daemon_thread_computes(options):
    code = f"""
        def forever():
            mr.rank_sum_test(range(50), range(60), method="monte_carlo", n_resamples=10**12, {options})

        def briefly():
            while True:
                mr.rank(np.arange(50_000.0))

        for work in (forever, briefly):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.2)
        print("leaving")
    """
    assert run_in_child(code) == "leaving"


@pytest.mark.parametrize(
    "call",
    [
        "mr.rank_sum_test(x, x, method='monte_carlo', n_resamples=10**9, progress=lambda n, _: n and spin())",
        "mr.permutation_test(x, x, lambda a, b, axis: spin())",
        "mr.rank(x, by=[type('Label', (), {'__hash__': lambda self: spin()})()] * 50)",
    ],
)
def test_the_interpreter_exits_while_a_daemon_thread_runs_the_callers_code(call):
    code = f"""
        x, inside = np.arange(50), threading.Event()

        def spin():
            inside.set()
            while True:
                pass

        class Slow:
            # On Windows, sleep fails this late.
            def __del__(self, lock=threading.Lock()):
                lock.acquire()
                lock.acquire(timeout=0.1)

        # Shutting down lasts long enough for the thread to ask for the GIL.
        sys.modules["slow"] = Slow()
        threading.Thread(target=lambda: {call}, daemon=True).start()
        print(inside.wait())
    """
    assert run_in_child(code) == "True"


@needs_linux
def test_no_import_can_be_under_way_at_a_fork():
    """A child would wait for ever on the lock of a module that another thread was importing."""
    code = """
        from functions import FUNCTIONS
        if os.fork() == 0:
            os._exit(0)
        os.wait()
        before, x = set(sys.modules), np.arange(60).reshape(20, 3) % 7
        for function in FUNCTIONS:
            str(function(x[:, 0].astype("g"), [2**70, *x[1:, 1]] if not function.arithmetic else x[:, 1]))
            if function.takes("axis"):
                str(function(x, x[::-1]))
        print(sorted(set(sys.modules) - before))
    """
    assert run_in_child(code) == "[]"


@needs_linux
def test_children_hear_ctrl_c_even_if_the_tests_run_in_the_background():
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        assert run_in_child("print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)") == "True"
    finally:
        signal.signal(signal.SIGINT, handler)


@needs_linux
@pytest.mark.parametrize(
    ("ours", "rayon", "openmp", "threads"), [("3", "4", "5", 3), ("", "4", "5", 4), ("0", "many", "5,2", 5)]
)
def test_the_environment_sets_the_default_number_of_threads(ours, rayon, openmp, threads):
    code = """
        before = len(os.listdir("/proc/self/task"))
        mr.rank(np.arange(10**5))
        print(len(os.listdir("/proc/self/task")) - before)
    """
    started = run_in_child(code, MIDRANK_NUM_THREADS=ours, RAYON_NUM_THREADS=rayon, OMP_NUM_THREADS=openmp)
    assert int(started) == threads


def test_every_instruction_set_gives_the_same_bits():
    code = """
        import hashlib, pickle
        from functions import FUNCTIONS, numbers
        x, y = np.random.default_rng(0).normal(size=(2, 40_000)).round(3)
        sliced = [function for function in FUNCTIONS if function.takes("axis") or function.is_of_all_pairs]
        results = [function(x[:size], y[:size]) for function in sliced for size in (12, 3000)]
        results += [function(x, y) for function in FUNCTIONS if function.per_observation]
        results += [f(x[:200], y[:200], method="monte_carlo") for f in FUNCTIONS if f.takes("method")]
        results.append(mr.compare_groups(x.reshape(50, -1), np.arange(50) % 3, adjust="max_t", rng=0))
        options = {"adjust": "max_t", "n_resamples": 99, "rng": 0}
        results.append(mr.compare_groups(x.reshape(50, -1), np.arange(50) % 2, **options))
        for adjust, columns in ("max_t", 1), ("max_t", 3), ("cluster_mass", 1), ("tfce", 1):
            maps, design = x[:9000].reshape(45, 10, 20), y[:225].reshape(5, 45).T
            options |= {"covariates": design[:, 3:], "x": design[:, :columns], "adjust": adjust}
            results += [mr.regression_test(each, **options) for each in (maps, maps.round())]
        print(hashlib.sha256(pickle.dumps(list(map(numbers, results)))).hexdigest())
    """
    assert len({run_in_child(code, MIDRANK_SIMD=level) for level in ["", "avx2", "sse4", "portable"]}) == 1


def test_no_optional_package_is_imported():
    code = """
        from functions import FUNCTIONS
        for function in FUNCTIONS:
            function([1, 5, 2, None, 7, 3], np.arange(6))
        optional = {"pandas", "polars", "pyarrow", "scipy", "matplotlib", "tqdm", "dask", "typing_extensions"}
        print(sorted(optional & set(sys.modules)))
    """
    assert run_in_child(code) == "[]"


def test_default_calls_repeat_when_they_resample():
    x, y = np.random.default_rng(3).normal(size=(2, 40))
    first = mr.permutation_test(x, y, "std")
    assert first.method == "adaptive"
    assert mr.permutation_test(x[::-1], y, "std") == first
