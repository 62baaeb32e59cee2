"""The names of the methods that the core reports by code, and the warning about bounds."""

from typing import Any

import numpy as np

from .._errors import BoundWarning, warn

MONTE_CARLO, BOUND = 1, 5
# By code; -1 is a slice that could not be tested.
_NAMES = ("exact", "monte_carlo", "asymptotic", "saddlepoint", "adaptive", "bound", "none")


def method_names(codes: Any, asked: str | None = None, dtype: type = str) -> Any:
    """Each code's name, with one warning for any bounds. A method that was asked for names all but those."""
    if type(codes) is float and codes != BOUND:
        return asked or _NAMES[int(codes)]
    if type(codes) is float:
        warn_of_bounds(1, 1)
        return "bound"
    names = _NAMES if asked is None else (*[asked] * BOUND, "bound", asked)
    warn_of_bounds(int(np.count_nonzero(codes == BOUND)), codes.size)
    return np.array(names, dtype)[codes.astype(np.int8, copy=False)]


def warn_of_bounds(bounds: int, tests: int) -> None:
    if bounds:
        verb = "is only an upper bound" if bounds == 1 else "are only upper bounds"
        warn(
            f"{bounds:,} of {tests:,} p-value{'s' * (tests > 1)} {verb}, with method 'bound': the time "
            "for each test ran out; pass tolerance=0.1 to compute on until the allowed error is met",
            BoundWarning,
        )
