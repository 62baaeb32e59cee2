"""The library's own exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class TooLargeError(ValueError):
    """The work is past a stated limit. Raised before it starts; the message names the way out.

    Examples
    --------
    >>> issubclass(mr.TooLargeError, ValueError)
    True
    """

    __module__ = "midrank"


class NearTieWarning(UserWarning):
    """The data have too few digits to tell small differences from rounding error. Pass ``decimals``.

    Examples
    --------
    >>> import warnings
    >>> readings = np.float32(1000.1) + np.float32([[1, 3, 8, 9, 20], [0, 1, 2, 9, 4]]) / 15000
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = mr.signed_rank_test(*readings)
    >>> caught[0].category.__name__
    'NearTieWarning'
    """

    __module__ = "midrank"


class BoundWarning(UserWarning):
    """Some p-values are upper bounds and not estimates. Their ``method`` is "bound". Pass ``tolerance``.

    Examples
    --------
    >>> issubclass(mr.BoundWarning, UserWarning)
    True
    """

    __module__ = "midrank"


CONSTANT_VARIABLE = ("a variable is constant, so its association is not defined", RuntimeWarning)


_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's calls of `warn`, which on a worker would never reach the caller."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into the library."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] == "midrank":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
