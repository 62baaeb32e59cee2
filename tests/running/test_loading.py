"""Public names are imported on first use, and nobody can tell."""

import os
import pickle

import midrank as mr
import pytest
from child import run_in_child
from midrank import _public


def test_type_checkers_see_the_names_that_exist():
    listed = {name: value for name, value in vars(_public).items() if not name.startswith("_")}
    assert {name: getattr(mr, name) for name in mr.__all__} == listed | {"__version__": mr.__version__}
    assert set(mr.__all__) <= set(dir(mr))
    with pytest.raises(AttributeError, match="has no attribute 'ranks'"):
        mr.ranks  # noqa: B018


@pytest.mark.parametrize("name", sorted(set(mr.__all__) - {"__version__", "plot"}))
def test_public_things_pickle_by_their_public_names(name):
    assert pickle.dumps(getattr(mr, name), 0).startswith(f"cmidrank\n{name}\n".encode())


def test_a_pickle_opens_before_anything_was_used():
    stored = pickle.dumps(mr.rank_sum_test([1, 2], [3, 4]))
    code = f"""
        import pickle
        assert "midrank._results" not in sys.modules
        print(pickle.loads({stored!r}).u)
    """
    assert run_in_child(code) == "0.0"


def test_many_threads_may_be_the_first():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        sys.setswitchinterval(1e-5)
        with ThreadPoolExecutor(len(mr.__all__)) as pool:
            found = list(pool.map(lambda name: getattr(mr, name), mr.__all__))
        print(found == [getattr(mr, name) for name in mr.__all__])
    """
    assert run_in_child(code) == "True"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_may_come_during_the_first_use():
    code = """
        import threading, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        threading.Thread(target=lambda: mr.plot).start()
        if not (child := os.fork()):
            os._exit(int(mr.rank_sum_test([1, 2], [3, 4]).u))
        print(os.waitpid(child, 0)[1], "logging" in sys.modules)
    """
    assert run_in_child(code) == "0 False"
