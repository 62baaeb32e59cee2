"""Absurd requests are refused, by name, in a process with 4 GiB of address space."""

import pytest
from child import needs_linux, run_in_child

pytestmark = needs_linux

SETUP = """
import resource
from functions import FUNCTIONS
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
normal = np.random.default_rng(0).normal
x, y = normal(size=(2, 100))

def view(*shape, dtype=float):
    return np.broadcast_to(np.ones((), dtype), shape)

def outcome(call):
    try:
        call()
    except ValueError as error:
        return f"{type(error).__name__}: {error}"
    return "done"
"""
# Each call, and the way out that its message names.
REFUSED = {
    "mr.score_table(10**12)": "shorter table",
    "mr.score_table(10**9)": "ask for less",
    "mr.rank(view(10**12))": "split",
    "mr.rank(view(2**32 + 5, dtype='i1'))": "split",
    "mr.rank(view(10**5, 10**5))": "ask for less",
    "mr.rank(range(10**12))": "less data",
    "mr.rank(view(10**10, dtype='>f8'))": "less data",
    "mr.rank_sum_test(view(2**31), view(2**31 + 1))": "split",
    "mr.rank_sum_test(view(2, 10**6, 1), view(2, 1, 10**6))": "split",
    "mr.null_distribution('rank_sum', sizes=(10**6, 10**6))": "monte_carlo",
    "mr.null_distribution('smirnov', sizes=(10**6, 10**6))": "monte_carlo",
    "mr.null_distribution('signed_rank', sizes=10**6)": "monte_carlo",
    "mr.permutation_test(*normal(size=(2, 5000)), 'median', method='exact')": "monte_carlo",
    "mr.permutation_test(x, y, 'std', method='exact')": "monte_carlo",
    "mr.score_test(x, y, 'normal', method='exact')": "monte_carlo",
    "mr.kruskal_wallis_test(x, y, x + 0.1, method='exact')": "monte_carlo",
    "mr.spearman_test(x, y, method='exact')": "monte_carlo",
    "mr.hoeffding_test(x, y, method='exact')": "monte_carlo",
    "mr.association(view(5, 500_000))": "fewer",
    "mr.association(view(5, 50_000))": "less data",
    "mr.compare_groups(view(10**4, 10**6), np.arange(10**4))": "less|fewer|split",
    "mr.power(x, (10, 10), 1, n_simulations=10**30)": "fewer",
    "mr.power(x, (10**12, 10), 1, replace=True)": "sizes",
    "mr.rank_sum_test(x, y, n_resamples=10**30)": "fewer",
    "mr.rank(x, workers=10**6)": "workers=-1",
}


@pytest.fixture(scope="module")
def outcomes():
    code = f"{SETUP}\nfor call in {list(REFUSED)}:\n    print(outcome(lambda: eval(call)), flush=True)"
    return dict(zip(REFUSED, run_in_child(code).splitlines(), strict=True))


@pytest.mark.parametrize("call", REFUSED)
def test_the_way_out_is_named(call, outcomes):
    assert outcomes[call].startswith("TooLargeError")
    assert any(way_out in outcomes[call] for way_out in REFUSED[call].split("|"))


@pytest.mark.parametrize("size", [10**12, 2**32 + 1, 2 * 10**9])
def test_every_function_refuses_a_view_that_no_memory_holds(size):
    code = f"""{SETUP}
for function in FUNCTIONS:
    if function.name not in ("compare_groups", "regression_test"):
        print(function.name, outcome(lambda: function(view({size}), view({size}))), flush=True)
print("compare_groups", outcome(lambda: mr.compare_groups(view({size}, 1), view({size}))))
print("regression_test", outcome(lambda: mr.regression_test(view({size}))))
"""
    for line in run_in_child(code).splitlines():
        assert line.split()[1] == "TooLargeError:", line


def test_threads_that_cannot_start_are_refused_and_do_no_harm():
    code = f"""{SETUP}
many = normal(size=10**6)
print(outcome(lambda: mr.rank(many, workers=2)))
print(mr.rank(many, workers=1).sum())
"""
    # Each of the core's threads asks for a stack that is larger than the address space.
    refusal, afterwards = run_in_child(code, RUST_MIN_STACK=str(8 << 30)).splitlines()
    assert refusal.startswith("TooLargeError: workers: cannot start 2 threads")
    assert float(afterwards) == 10**6 * (10**6 + 1) / 2


@pytest.mark.parametrize(
    ("call", "megabytes"),
    [
        ("mr.kendall_test(x[:6000], y[:6000], method='exact', workers=1)", (45, 60, 75)),
        ("mr.rank_sum_test(x[:20], y, method='exact', workers=1)", (8, 11, 14, 17, 20)),
    ],
)
def test_a_fourier_transform_that_does_not_fit_is_refused(call, megabytes):
    for spare in megabytes:
        code = f"""{SETUP}
x, y = normal(size=(2, 60_000))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + ({spare} << 20),) * 2)
print(outcome(lambda: {call}))
"""
        assert run_in_child(code).startswith("TooLargeError: the call needs another"), spare
