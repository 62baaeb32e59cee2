"""Values in a form that the core can order."""

import numbers
from contextlib import suppress
from typing import Any

import numpy as np

from ... import _core
from ..._types import Array, Floats

NUMBER = "numbers"
CATEGORY = "ordered categories"
# Every integer up to here is a float64.
EXACT_INTEGERS = 2**53
# Integer labels within such a range serve as their own codes.
_NARROW_RANGE = 2**14


class Sample:
    """One argument's values.

    Attributes
    ----------
    name
        The argument's name, for messages.
    values
        An array that the core reads, with NaN or NaT for missing.
    kind
        What the values are, in words. Only samples of one kind can be compared.
    levels
        Where no dtype of the core holds the values exactly: the distinct ones in order. ``values``
        then holds positions in this array, as float64.
    columns
        For a frame whose columns cannot be compared with each other: each column by itself.
    is_boolean
        Whether the values came as True and False. Beside missing ones they are held as floats.
    """

    __slots__ = ("columns", "is_boolean", "kind", "levels", "name", "values")

    def __init__(
        self,
        name: str,
        values: Array,
        kind: str = NUMBER,
        levels: Array | None = None,
        columns: "list[Sample] | None" = None,
        is_boolean: bool = False,
    ) -> None:
        self.name = name
        self.values = values
        self.kind = kind
        self.levels = levels
        self.columns = columns
        self.is_boolean = is_boolean

    def as_numbers(self, reason: str) -> Array:
        """The values, for arithmetic in float64. ``reason`` names what needs it."""
        if self.kind != NUMBER:
            raise TypeError(f"{self.name} holds {self.kind}, but {reason} needs plain numbers")
        if not float64_holds_integers(self.values if self.levels is None else self.levels):
            raise ValueError(
                f"{self.name} holds integers that float64 would round, and {reason} computes in "
                "float64; subtract a common offset, or convert them to float yourself"
            )
        try:
            return self.values if self.levels is None else decode(self.values, self.levels.astype(float))
        except OverflowError:
            raise ValueError(
                f"{self.name} holds numbers too large for float64, which {reason} uses"
            ) from None


def decode(codes: Array, levels: Array) -> Array:
    """``levels[codes]`` as float64, keeping NaN."""
    return np.asarray(np.append(levels, np.nan)[np.fmin(codes, len(levels)).astype(np.intp)])


def dense_codes(values: Array) -> Floats:
    """Each 1-D value's position among the distinct ones, or NaN. Unlike NumPy's sorts, Ctrl-C stops it."""
    codes = np.empty(len(values))
    _core.rank(values, codes, "dense", False, False, False, None, False, None, "omit", 0, None)
    codes -= 1
    return codes


def _unique(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's position among them. None may be missing."""
    if values.dtype.kind != "O" and values.dtype.char != "g":
        return _grouped(values, values)
    # Rounding keeps the order, and is far quicker to sort by, but it may merge values.
    with suppress(OverflowError), np.errstate(all="ignore"):
        levels, positions = _grouped(values, values.astype(np.float64))
        if (levels[positions] == values).all():
            return levels, positions
    return np.unique(values, return_inverse=True)


def _grouped(values: Array, keys: Array) -> tuple[Array, Array]:
    """One value for each distinct key, and each key's position among them; -1 for a missing one."""
    codes = dense_codes(keys)
    positions = np.fmax(codes, -1, out=codes).astype(np.intp)
    levels = np.empty(positions.max(initial=-1) + 2, values.dtype)
    levels[positions] = values
    return levels[:-1], positions


def encode(name: str, values: Array, missing: Array, kind: str = NUMBER) -> Sample:
    """Replace values by their positions among the distinct ones."""
    codes = np.full(values.shape, np.nan)
    levels, codes[~missing] = _unique(values[~missing])
    return Sample(name, codes, kind, levels)


def factorize_array(labels: Array) -> tuple[Array, list[Any]]:
    """Codes, -1 for missing, and the distinct labels, for native integers, dates or durations.

    The labels may include some that do not occur.
    """
    if labels.dtype.kind in "iu" and len(labels) > _NARROW_RANGE:
        least, most = int(labels.min()), int(labels.max())
        if most - least < _NARROW_RANGE and most < EXACT_INTEGERS:
            return np.subtract(labels, least, dtype=np.int64, casting="unsafe"), list(range(least, most + 1))
    distinct, codes = _grouped(labels, labels)
    # tolist() would turn nanoseconds into bare integers.
    return codes, list(distinct) if labels.dtype.kind in "Mm" else distinct.tolist()


def as_exact_floats(values: Array) -> Array | None:
    """The values as float64, or None if that would change any."""
    # Comparing decimals with floats is slow, and the first few usually settle it.
    if values.size > 100 and as_exact_floats(values.flat[:100]) is None:
        return None
    try:
        with np.errstate(all="ignore"):
            floats = values.astype(np.float64)
            # Casting back an integer that was rounded up out of range is undefined.
            if values.dtype.kind in "iu" and floats.max(initial=0) >= np.iinfo(values.dtype).max + 1:
                return None
            unchanged = (floats.astype(values.dtype) == values) | np.isnan(floats)
    except OverflowError:
        return None
    return floats if unchanged.all() else None


def float64_holds_integers(values: Array) -> bool:
    """Whether every integer among the values is also a float64."""
    if values.dtype.kind == "O":
        is_integer = np.frompyfunc(isinstance, 2, 1)(values, _INTEGRAL).astype(bool)
        return as_exact_floats(values[is_integer]) is not None
    if values.dtype.kind not in "iu" or values.itemsize < 8 or values.size == 0:
        return True
    is_small = int(values.min()) >= -EXACT_INTEGERS and int(values.max()) <= EXACT_INTEGERS
    return is_small or as_exact_floats(values) is not None


_INTEGRAL = np.array(numbers.Integral, dtype=object)
