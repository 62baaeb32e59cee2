"""Checks of scalar options. Each returns the plain value or raises an error naming the argument."""

import math
import numbers
import operator
import os
import reprlib
from typing import Any

import numpy as np

from .. import _core
from .._errors import TooLargeError
from .._types import Alternative, Floats, Rng

MAX_RESAMPLES = 10**12
_TAILS = {"two-sided": "double", "greater": "upper", "less": "lower"}


def shown(value: object) -> str:
    """A short form of any value, for messages."""
    if isinstance(value, int) and value.bit_length() > 120:
        return f"a number of about {int(value.bit_length() * math.log10(2)) + 1} digits"
    return reprlib.repr(value)


def choice(name: str, value: object, literal: Any) -> str:
    """One of the strings of a ``Literal`` type."""
    allowed: tuple[str, ...] = literal.__args__
    if isinstance(value, str) and value in allowed:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {shown(value)}")


def flag(name: str, value: object) -> bool:
    """True or False. Text such as "no" would count as true, so it is refused."""
    if value is True or value is False:
        return value
    if isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {shown(value)}")


def integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """A whole number from ``low`` to ``high``."""
    try:
        number = None if isinstance(value, (bool, np.bool_)) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        raise TypeError(f"{name} must be an integer; got {shown(value)}")
    if low is not None and number < low:
        raise ValueError(f"{name} must be at least {low}; got {shown(number)}")
    if high is not None and number > high:
        raise ValueError(f"{name} must be at most {high}; got {shown(number)}")
    return number


def count(name: str, value: object, limit: int, way_out: str, low: int = 1) -> int:
    """An amount of work, refused as too large past ``limit``."""
    number = integer(name, value, low)
    if number > limit:
        raise TooLargeError(f"{name} is limited to {limit:,}; got {shown(number)}: {way_out}")
    return number


def resamples(value: object, name: str = "n_resamples") -> int:
    return count(name, value, MAX_RESAMPLES, "use fewer, or method='auto' for small p-values")


def real(name: str, value: Any) -> float:
    """A finite number that float64 holds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    is_number = isinstance(value, numbers.Number) and not isinstance(value, (bool, np.timedelta64))
    if not is_number or isinstance(value, (complex, np.complexfloating)):
        raise TypeError(f"{name} must be a real number; got {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number) or (isinstance(value, numbers.Integral) and number != int(value)):
        raise ValueError(f"{name} must be a finite number that float64 holds; got {shown(value)}")
    return number


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be a positive number; got {shown(value)}")
    return number


def fraction(name: str, value: object) -> float:
    """A level or a confidence."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {shown(value)}")
    return number


def confidence(level: object, alternative: object) -> tuple[float, str]:
    """An interval's level, and the tail of the test that it inverts, as the core takes them."""
    tail = _TAILS[choice("alternative", alternative, Alternative)]
    number = fraction("confidence", level)
    if tail != "double" and number < 0.5:
        raise ValueError(f"confidence must be at least 0.5 for a one-sided bound; got {shown(level)}")
    return number, tail


def workers(value: object) -> int | None:
    if value is None:
        return None
    number = integer("workers", value)
    if number == -1:
        return number
    if number < 1:
        raise ValueError(f"workers must be positive, -1 for all cores, or None; got {shown(number)}")
    return count("workers", number, _core.MAX_WORKERS, "use workers=-1 for all cores")


def as_written(numbers: Any) -> Floats:
    """A few numbers in float64. A float32 stands for the decimal that it shows, and not for 0.10000000149."""
    is_short = numbers.dtype.kind == "f" and numbers.itemsize < 8
    return np.array(numbers.astype(str) if is_short else numbers, np.float64)


def shift(value: object) -> float:
    if type(value) is int and value == 0:
        return 0.0
    return real("shift", as_written(value) if isinstance(value, np.floating) else value)


def adjustment(offset: object, decimals: object) -> tuple[float, int | None]:
    """``shift`` and ``decimals``, as the core takes them."""
    return shift(offset), None if decimals is None else integer("decimals", decimals, -300, 300)


def arithmetic_reason(adjusted: tuple[float, int | None]) -> str | None:
    """What in an adjustment needs the values and not just their order, if anything."""
    offset, decimals = adjusted
    return "a non-zero shift" if offset else None if decimals is None else "decimals"


def seed(rng: Rng) -> int:
    """The 64 bits from which the core derives all its streams."""
    if rng is None:
        return int.from_bytes(os.urandom(8))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(
            f"rng must be None, a seed that is not negative, or a NumPy generator; got {shown(rng)}"
        ) from error
    return int(generator.integers(2**64, dtype=np.uint64))
