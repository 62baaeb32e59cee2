"""Group labels as codes that the core can sort. Missing labels stay missing."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from itertools import chain, count
from typing import Any

import numpy as np

from ..._errors import TooLargeError
from ..._types import Array, Floats
from ..containers.foreign import offers_array
from ..containers.reading import (
    check_aligned,
    in_known_container,
    library_of,
    read,
    read_unless_text,
    refusal,
)
from ..values.arrays import from_array, is_masked, missing_objects
from ..values.sample import dense_codes, factorize_array
from ..values.text import TextFound, is_blank, look_alikes, stripped, warn_of_look_alikes

# Ctrl-C is seen only between NumPy's steps, so the slow ones take this many labels at a time.
_BATCH = 2**16


def _objects(labels: Any) -> Iterable[Any]:
    """Python's own objects, which hash faster than NumPy's scalars."""
    if not (hasattr(labels, "tolist") or hasattr(labels, "to_list")):
        return labels  # type: ignore[no-any-return]
    rows = getattr(labels, "iloc", labels)
    batches = (rows[start : start + _BATCH] for start in range(0, len(labels), _BATCH))
    return chain.from_iterable(
        each.tolist() if hasattr(each, "tolist") else each.to_list() for each in batches
    )


def _hashed(labels: Iterable[Any], length: int) -> tuple[Array, list[Any]]:
    """Codes by first appearance, and the distinct labels.

    The loop runs in C. In the core it would abort the process, should a daemon thread be ended at exit
    inside a label's own ``__hash__``.
    """
    known: defaultdict[Any, int] = defaultdict(count().__next__)
    codes, numbered = np.empty(length, np.int64), map(known.__getitem__, labels)
    for start in range(0, length, _BATCH):
        codes[start : start + _BATCH] = np.fromiter(numbered, np.int64, min(_BATCH, length - start))
    return codes, list(known)


def _is_zoned(label: object) -> bool:
    return isinstance(label, datetime.datetime) and label.tzinfo is not None


def _instant(label: Any) -> Any:
    """Within one zone Python compares clock times, and so merges the hour that a clock change repeats."""
    if isinstance(label, tuple):
        return tuple(map(_instant, label))
    return label.astimezone(datetime.UTC) if _is_zoned(label) else label


def _has_zoned(labels: list[Any]) -> bool:
    types = set(map(type, labels)) - {str, int}
    if not types:
        return False
    if any(issubclass(kind, tuple) for kind in types):
        return _has_zoned(list(chain.from_iterable(filter(tuple.__instancecheck__, labels))))
    return any(issubclass(kind, datetime.datetime) for kind in types) and any(map(_is_zoned, labels))


def _factorize_objects(labels: Any) -> tuple[Array, list[Any]]:
    codes, distinct = _hashed(_objects(labels), len(labels))
    if not _has_zoned(distinct):
        return codes, distinct
    objects = np.fromiter(_objects(labels), object, len(labels))
    codes, instants = _hashed(map(_instant, objects), len(objects))
    return codes, objects[first_rows(codes)[: len(instants)]].tolist()


def _factorize_any(name: str, labels: Any) -> tuple[Array, list[Any]]:
    if way := refusal(labels):
        raise TypeError(way)
    labels = in_known_container(labels)
    if isinstance(labels, (str, bytes, Set, Mapping)) or not hasattr(labels, "__len__"):
        raise TypeError(f"a {type(labels).__name__}")
    if len(getattr(labels, "shape", (0,))) != 1:
        raise ValueError(f"{name} must be one-dimensional; got shape {labels.shape}")
    if isinstance(labels, np.ndarray) and labels.dtype.kind in ("Mm" if is_masked(labels) else "Mmiu"):
        return factorize_array(read(name, labels).values)
    library = library_of(labels)
    return (library and library.factorize(labels)) or _factorize_objects(labels)


def _missing_labels(labels: Array) -> Array:
    """Blank text is missing too. A tuple stands for several labels, and is missing if any of them is."""
    missing: Array = missing_objects(labels) | np.fromiter(map(is_blank, labels), bool, len(labels))
    tuples = np.flatnonzero([isinstance(label, tuple) for label in labels])
    if len(tuples):
        parts = np.fromiter(chain.from_iterable(labels[tuples]), object)
        owners = np.repeat(tuples, list(map(len, labels[tuples])))
        missing[owners[_missing_labels(parts)]] = True
    return missing


def factorize(name: str, labels: Any) -> tuple[Array, list[Any]]:
    """Integer codes, -1 for missing, and the labels that they stand for."""
    try:
        codes, distinct = _factorize_any(name, labels)
    except TypeError as error:
        raise TypeError(f"{name} must be a sequence of hashable labels; got {error}") from None
    except MemoryError as error:
        raise TooLargeError(f"{name} does not fit in memory once converted; pass less data") from error
    types = set(map(type, distinct))
    if types <= {int} or (types <= {str, int} and all(stripped(distinct))):
        return codes, distinct
    objects = np.fromiter(distinct, object, len(distinct))
    missing = _missing_labels(objects)
    renumbered = np.append(np.where(missing, -1, np.cumsum(~missing) - 1), -1)
    return renumbered[codes], objects[~missing].tolist()


def _looked_up(codes: Array, numbers: Array) -> Floats:
    """``numbers[codes]``, with NaN for the code -1."""
    return np.append(numbers, np.nan)[codes]


def _used(codes: Array, distinct: list[Any]) -> list[int]:
    """The codes that occur. A container of categories may list others."""
    occurs = np.zeros(len(distinct) + 1, bool)
    occurs[codes] = True
    return np.flatnonzero(occurs[:-1]).tolist()


def used_labels(codes: Array, distinct: list[Any]) -> list[Any]:
    return list(map(distinct.__getitem__, _used(codes, distinct)))


def _of_many_integers(labels: Any) -> tuple[Floats, list[Any]] | None:
    """`read_labels` for such as the numbers of users, which need no look at each label, and often no sort."""
    dtype = getattr(labels, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "iu" or is_masked(labels):
        return None
    values = np.asarray(labels)
    if values.ndim != 1 or len(values) < _BATCH:
        return None
    least, most = int(values.min()), int(values.max())
    if least < 0 or most >= 4 * len(values):
        positions, distinct = factorize_array(values)
        return positions.astype(np.float64), distinct
    occurs = np.zeros(most + 1, bool)
    occurs[values] = True
    return (np.cumsum(occurs) - 1.0).take(values), np.flatnonzero(occurs).tolist()


def read_labels(name: str, labels: Any) -> tuple[Floats, list[Any]]:
    """float64 codes, and the labels that occur: sorted if they can be, or in category order."""
    labels = in_known_container(labels)
    if found := _of_many_integers(labels):
        return found
    codes, distinct = factorize(name, labels)
    used = _used(codes, distinct)
    library = library_of(labels)
    if not (library and library.is_categorical(labels)):
        keys = list(map(_instant, distinct)) if _has_zoned(distinct) else distinct
        # Labels of mixed types keep their order of appearance.
        with suppress(TypeError):
            used = sorted(used, key=keys.__getitem__)
    renumbered = np.full(len(distinct), np.nan)
    renumbered[used] = np.arange(len(used))
    occurring = list(map(distinct.__getitem__, used))
    warn_of_look_alikes(name, look_alikes(occurring))
    return _looked_up(codes, renumbered), occurring


def find_label(labels: list[Any], wanted: object) -> int | None:
    """The position of a label, which may be the same date in another type."""
    try:
        codes = shared_codes([*labels, wanted])
    except TypeError:
        return None
    positions = np.flatnonzero(codes[:-1] == codes[-1])
    return int(positions[0]) if len(positions) else None


def is_array(labels: object) -> bool:
    return isinstance(labels, (list, range)) or offers_array(type(labels)) or library_of(labels) is not None


def split_labels(name: str, labels: Any) -> dict[str, Any]:
    """The one or several label arrays of an argument, by name."""
    library = library_of(labels)
    if library and library.column_names(labels) is not None:
        labels = library.columns(labels)
    if isinstance(labels, (list, tuple)) and labels and all(map(is_array, labels)):
        return {f"{name}[{number}]": each for number, each in enumerate(labels)}
    return {name: labels}


def _sortable_codes(name: str, labels: Any) -> Array:
    """An array in which equal labels tie. Numbers and dates serve as they are."""
    labels = in_known_container(labels)
    library = library_of(labels)
    has_objects = isinstance(labels, list) or str(getattr(labels, "dtype", "")) == "object"
    if is_array(labels) and not has_objects and not (library and library.is_categorical(labels)):
        # Text is refused here, but equality is all that labels need.
        with suppress(TypeError, TextFound):
            return read_unless_text(name, labels).values
    codes, distinct = factorize(name, labels)
    if look_alikes(distinct):
        warn_of_look_alikes(name, look_alikes(used_labels(codes, distinct)))
    return codes if codes.min(initial=0) >= 0 else _looked_up(codes, np.arange(len(distinct)))


def combine(first: Array, second: Array) -> Array:
    """One code for each pair. Dense codes are below 2^32, so two of them fit in 64 bits."""
    high, low = dense_codes(first), dense_codes(second)
    pairs = np.fmax(high, 0).astype(np.uint64)
    pairs <<= np.uint64(32)
    pairs |= np.fmax(low, 0).astype(np.uint64)
    codes = dense_codes(pairs)
    is_missing = np.isnan(high) | np.isnan(low)
    # A pair with a missing part may have had a code to itself, which would leave a gap.
    return dense_codes(np.where(is_missing, np.nan, codes)) if is_missing.any() else codes


def check_length(name: str, shape: tuple[int, ...], length: int) -> None:
    if shape != (length,):
        raise ValueError(
            f"{name} must have one label for each of the {length} observations; got shape {shape}"
        )


def label_codes(name: str, labels: object, length: int, aligned_with: dict[str, tuple[object, int]]) -> Array:
    """Codes for ``by``: one label array or several, which must line up with other arguments."""
    arrays = split_labels(name, labels)
    combined = None
    for each_name, each in arrays.items():
        codes = _sortable_codes(each_name, each)
        check_length(each_name, codes.shape, length)
        combined = codes if combined is None else combine(combined, codes)
    check_aligned(aligned_with | {each_name: (each, 0) for each_name, each in arrays.items()})
    return np.asarray(combined)


def shared_codes(labels: list[Any]) -> Array:
    """Equal dates of different types need not hash alike, so whatever has an order is compared by it."""
    try:
        values = from_array("labels", np.fromiter(labels, object, len(labels))).values
    except (TypeError, ValueError, TextFound):
        return _factorize_objects(labels)[0]
    return np.fmax(dense_codes(values), -1).astype(np.intp)


def first_rows(codes: Array) -> Array:
    """Where each code first occurs; the last entry is for -1."""
    rows = np.full(codes.max(initial=-1) + 2, len(codes))
    np.minimum.at(rows, codes, np.arange(len(codes)))
    return rows


def by_appearance(codes: Array) -> Floats:
    """Codes renumbered in the order in which they first occur, with NaN for -1."""
    return _looked_up(codes, dense_codes(first_rows(codes)[:-1]))


def label_array(labels: list[Any]) -> Array:
    """Numbers of one type get their dtype. Anything else stays the object that it is."""
    objects = np.fromiter(labels, object, len(labels))
    if set(map(type, labels)) not in ({bool}, {int}, {float}):
        return objects
    numbers = np.array(labels)
    return numbers if numbers.tolist() == labels else objects
