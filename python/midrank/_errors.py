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

    Wherever the library subtracts, whole numbers and halves tie only if the results are equal. Decimals
    that float32 or the caller's own subtraction has blurred are first read as the decimals that they were.
    Other results tie if they differ by no more than their operands' last float64 digits. In float32, or
    after the caller's arithmetic, they also tie within that larger error, provided that all other gaps are
    16 times as wide. If the gaps are not, and many ties are in doubt, this warning is given.

    A test that subtracts nothing compares the values exactly as they are. Sums of the values themselves
    take float32 data that are not decimals, such as thirds, at face value.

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

    A bound holds at least 19 times in 20. It is the lowest of three: Clopper and Pearson's limit for the
    plain resamples, the last level that splitting reached with a margin, and an approximation plus twice
    its worst expected error. Below ln p = -20 it claims only three quarters of the further depth, since
    rough work can miss ways into so far a tail.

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
