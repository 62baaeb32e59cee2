"""Keeping a forked child from waiting for an import that another thread of its parent had begun."""

import os
from importlib import import_module

# NumPy imports the first two on first use. Importing all at once would slow down `import midrank`.
# None of them may import `logging`, whose own fork hooks would then run out of step.
_IMPORTED_ON_FIRST_USE = ("numpy.ma", "numpy.random", "fractions")


def _finish_imports() -> None:
    for name in _IMPORTED_ON_FIRST_USE:
        import_module(name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_imports)
