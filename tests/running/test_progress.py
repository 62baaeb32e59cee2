"""``progress``: a function, tqdm's bar, or a plain line."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import midrank as mr
import numpy as np
import pytest

X, Y = np.random.default_rng(0).normal(size=(2, 30, 5))
LABELS = np.arange(30) % 3
RESAMPLED = {"method": "monte_carlo", "n_resamples": 10_000, "rng": 0}
TESTS = [getattr(mr, name) for name in mr.__all__ if name.endswith("_test") and name != "regression_test"]
CALLS = [
    *[(partial(test, X[:, 0], Y[:, 0], **RESAMPLED), 10_000) for test in TESTS],
    (partial(mr.rank_sum_test, X, Y, **RESAMPLED), 50_000),
    (partial(mr.rank_sum_test, X, Y), 5),
    (partial(mr.rank_sum_test, X[:, 0], Y[:, 0], method="exact"), 1),
    (partial(mr.rank_sum_test, X[:, :0], Y[:, :0]), 0),
    (partial(mr.compare_groups, X, LABELS), 5),
    (partial(mr.compare_groups, X, LABELS, adjust="max_t", rng=0), 5 + 9999),
    (partial(mr.regression_test, X, Y[:, 0], rng=0), 2 * 9999),
]
ENDLESS = {"n_resamples": 10**12, "rng": 0}
ENDLESS_CALLS = [
    partial(mr.rank_sum_test, X[:, 0], Y[:, 0], method="monte_carlo", **ENDLESS),
    partial(mr.compare_groups, X, LABELS, adjust="max_t", **ENDLESS),
    partial(mr.regression_test, np.tile(X, 1000), adjust="tfce", n_resamples=10**6),
    partial(mr.compare_groups, np.tile(X, 10_000), LABELS, method="monte_carlo", n_resamples=10**4),
]


class Reports(list):
    """A callable that is false while it is empty, as a progress bar may be."""

    def __call__(self, done, total):
        assert threading.current_thread() is threading.main_thread()
        self.append((done, total))

    def rise_to(self, total):
        amounts = [done for done, _ in self]
        return (self[0], self[-1]) == ((0, total), (total, total)) and amounts == sorted(set(amounts))


@pytest.mark.parametrize(("call", "total"), CALLS)
def test_reports_rise_to_the_total_and_change_no_result(call, total):
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            reports = Reports()
            assert call(progress=reports, executor=executor) == call()
            assert reports.rise_to(total)


def test_power_counts_simulations():
    reports = Reports()
    mr.power(X[:, 0], (5, 5), [0, 1], n_simulations=50, rng=0, progress=reports)
    assert reports.rise_to(100)


def test_each_task_on_an_executor_is_reported():
    reports = Reports()
    with ThreadPoolExecutor(2) as pool:
        mr.compare_groups(X, LABELS, progress=reports, executor=pool)
    assert reports == [(done, 5) for done in range(6)]


@pytest.mark.parametrize("call", ENDLESS_CALLS)
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), LookupError("enough")])
def test_reports_come_during_the_work_and_can_stop_it(call, workers, error):
    def stop_under_way(done, total):
        if 5 < done < total:
            raise error

    with pytest.raises(type(error)) as caught:
        call(progress=stop_under_way, workers=workers)
    assert caught.value is error


def test_true_shows_tqdms_bar(capsys):
    mr.compare_groups(X, LABELS, progress=np.True_)
    shown = capsys.readouterr()
    assert ("5/5" in shown.err, shown.out) == (True, "")


def test_without_tqdm_it_shows_a_line(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    mr.rank_sum_test(X[:, 0], Y[:, 0], **RESAMPLED, progress=True)
    assert capsys.readouterr().err.endswith("\r10,000 of 10,000 resamples\n")


def test_a_failed_run_ends_its_line_short_of_the_total(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ValueError, match="missing values"):
        mr.compare_groups(X * np.nan, LABELS, nan_policy="raise", progress=True)
    assert capsys.readouterr().err == "\r0 of 5 features\n"


def test_false_shows_nothing(capsys):
    mr.compare_groups(X, LABELS)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("call", [partial(mr.rank_sum_test, X, Y), partial(mr.compare_groups, X, LABELS)])
def test_other_values_are_refused(call):
    with pytest.raises(TypeError, match=r"progress must be True, False or a function.*'no'"):
        call(progress="no")
