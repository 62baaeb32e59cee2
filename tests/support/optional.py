"""polars has no free-threaded wheel. Without it, only the tests that touch it are skipped."""

import os

import pytest


class Absent:
    """Stands for anything of a missing library while tests are collected, and skips the test that uses it."""

    def __call__(self, *args, **options):
        if "PYTEST_CURRENT_TEST" in os.environ:
            pytest.skip("needs polars")
        return self

    def __getattr__(self, name):
        if name.startswith("_") and "PYTEST_CURRENT_TEST" not in os.environ:
            raise AttributeError(name)
        return self()


try:
    import polars as pl
except ImportError:
    pl = Absent()
