"""Annotations can be read at run time, and those kept apart from a signature agree with it."""

import inspect
import runpy
import typing
from pathlib import Path
from types import SimpleNamespace

import midrank as mr
import pytest
from midrank._design.declaration import declaration_of
from midrank._planning.named_tests import AnyTest

PUBLIC = [getattr(module, name) for module in (mr, mr.plot) for name in module.__all__]
CLASSES = [each for each in PUBLIC if inspect.isclass(each)]
METHODS = [
    method
    for kind in CLASSES
    for name, method in inspect.getmembers(
        kind, lambda each: inspect.isfunction(each) or inspect.ismethod(each)
    )
    if not name.startswith("_")
]


def keywords(function):
    hints, parameters = typing.get_type_hints(function), inspect.signature(function).parameters
    return {name: hints[name] for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def unpacked(function):
    return typing.get_type_hints(typing.get_args(function.__annotations__["options"])[0])


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC), *METHODS])
def test_every_argument_has_a_hint(function):
    expected = {*inspect.signature(function).parameters, "return"} - {"self"}
    assert set(typing.get_type_hints(function)) == expected


@pytest.mark.parametrize("function", [mr.ecdf, mr.empirical_pvalue, mr.association])
def test_overloads_list_every_option(function):
    # Overloads are filed under the module that defines them.
    module = inspect.unwrap(function).__globals__["__name__"]
    overloads = typing.get_overloads(SimpleNamespace(__module__=module, __qualname__=function.__name__))
    assert [unpacked(each) for each in overloads][:2] == [keywords(function)] * 2


def test_options_passed_on_to_tests_are_all_listed():
    tests = [getattr(mr, f"{name}_test") for name in typing.get_args(AnyTest)]
    options = {name for test in tests for name in declaration_of(test).options}
    listed = unpacked(mr.null_distribution) | keywords(mr.null_distribution)
    assert options - set(listed) == {"progress", "executor", "tolerance"}


def test_the_typed_example_runs():
    pytest.importorskip("polars")
    assert runpy.run_path(Path(__file__).parents[2] / "examples/typed.py")["statistic"] == 22
