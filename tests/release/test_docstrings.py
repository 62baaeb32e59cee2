"""Every example in a docstring runs, with only ``mr`` and ``np`` at hand.

doctest's own search goes by ``__module__``, and so would miss public functions and methods.
"""

import ast
import doctest
from pathlib import Path

import midrank as mr
import numpy as np
import pytest

EXAMPLES = {
    f"{path.stem}.{node.name}": text
    for path in sorted(Path(mr.__file__).parent.rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_bytes()))
    if isinstance(node, (ast.FunctionDef, ast.ClassDef)) and ">>>" in (text := ast.get_docstring(node) or "")
}


def test_every_public_name_has_an_example():
    assert set(mr.__all__) - {name.split(".")[1] for name in EXAMPLES} == {"__version__", "plot"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {"mr": mr, "np": np}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
