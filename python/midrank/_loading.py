"""Importing each public name when it is first used, which keeps ``import midrank`` quick."""

import os
import sys
from functools import cache
from importlib import import_module
from threading import RLock
from typing import Any

# NumPy imports the first two on first use, as we do the last.
# Nothing that a fork imports may import `logging`, whose own fork hooks would then run out of step.
_IMPORTED_ON_FIRST_USE = ("numpy.ma", "numpy.random", "fractions")
_NAMESPACE = vars(sys.modules["midrank"])
# Two threads that enter one subpackage by different modules could each see it half made.
_LOCK = RLock()


@cache
def _homes() -> dict[str, str]:
    """The module of each name in `_public`, from its compiled code, since a frozen program has no source."""
    from dis import get_instructions
    from importlib.util import find_spec

    spec: Any = find_spec("midrank._public")
    homes, module = {}, ""
    for instruction in get_instructions(spec.loader.get_code(spec.name)):
        if instruction.opname == "IMPORT_NAME":
            module = instruction.argval
        elif instruction.opname == "IMPORT_FROM":
            homes[instruction.argval] = module
    return homes


def load(name: str) -> Any:
    """The package's ``__getattr__``."""
    if name == "__all__":
        return sorted(["__version__", *_homes()])
    if name not in _homes():
        raise AttributeError(f"module 'midrank' has no attribute {name!r}")
    with _LOCK:
        if module := _homes()[name]:
            value = getattr(import_module(f"midrank.{module}"), name)
            # Pickles name a function by its module, and only this one is sure to last.
            value.__module__ = "midrank"
        else:
            value = import_module(f"midrank.{name}")
    return _NAMESPACE.setdefault(name, value)


def listed() -> list[str]:
    """The package's ``__dir__``."""
    return sorted({*_NAMESPACE, *_homes()})


def _finish_imports() -> None:
    """A forked child would wait for ever for an import that another thread of its parent had begun."""
    for name in _homes().keys() - _NAMESPACE.keys():
        load(name)
    for name in _IMPORTED_ON_FIRST_USE:
        import_module(name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_imports)
