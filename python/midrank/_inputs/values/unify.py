"""Making several samples comparable, without rounding any value into a tie."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._types import Array
from .arrays import apply, plain_number
from .sample import CATEGORY, NUMBER, Sample, as_exact_floats, decode, encode, float64_holds_integers

MIXED = "columns of different kinds"


def comparable(samples: Sequence[Sample]) -> list[Sample]:
    """The same samples, in dtypes whose order keys the core can compare with each other."""
    first = samples[0]
    dtype = first.values.dtype
    for sample in samples:
        if sample.values.dtype != dtype or sample.levels is not None or sample.columns:
            break
        if sample.kind != first.kind:
            break
    else:
        return list(samples)
    if any(sample.columns for sample in samples):
        return _column_by_column(samples)
    samples = _of_one_kind(samples)
    if samples[0].kind == CATEGORY:
        return samples
    if samples[0].values.dtype.kind in "Mm":
        return _common_unit(samples)
    if all(sample.levels is None for sample in samples):
        arrays = _common_number_type([sample.values for sample in samples])
        if arrays is not None:
            return _with_values(samples, arrays)
    return _common_levels(samples)


def stack_named_columns(name: str, columns: list[Sample]) -> Sample:
    """`stack_columns` for those that an argument names, which may be of any shapes."""
    if len(shapes := {column.values.shape for column in columns}) > 1 or columns[0].values.ndim != 1:
        raise ValueError(f"{name} must name 1-D columns of one length; got the shapes {sorted(shapes)}")
    return stack_columns(name, columns, len(columns[0].values))


def stack_columns(name: str, columns: Sequence[Sample], rows: int) -> Sample:
    """A frame's columns as one 2-D sample."""
    if not columns:
        return Sample(name, np.empty((rows, 0)))
    if len({column.kind for column in columns}) == 1:
        with suppress(TypeError):
            return stack(name, columns, transposed=True)
    orders = [_as_comparable_floats([column])[0] for column in columns]
    return Sample(name, np.stack(orders).T, MIXED, columns=list(columns))


def stack(name: str, parts: Sequence[Sample], transposed: bool = False) -> Sample:
    """Samples of one shape as the rows of one."""
    joined = comparable(parts)
    first = joined[0]
    # Dates that no one unit holds become codes, which no further sample could be compared with.
    if first.kind == MIXED or (
        first.levels is not None and any(part.values.dtype.kind in "Mm" for part in parts)
    ):
        raise TypeError(f"{name} has parts that no one type holds; give them the same type and unit")
    values = np.stack([part.values for part in joined])
    return Sample(name, values.T if transposed else values, first.kind, first.levels)


def _with_values(samples: Sequence[Sample], arrays: Sequence[Array]) -> list[Sample]:
    return [Sample(s.name, values, s.kind) for s, values in zip(samples, arrays, strict=True)]


def _of_one_kind(samples: Sequence[Sample]) -> list[Sample]:
    first = next((sample for sample in samples if sample.kind != NUMBER), samples[0])
    samples = [_as_missing_of(first, each) if each.kind != first.kind else each for each in samples]
    first = samples[0]
    for other in samples[1:]:
        if other.kind != first.kind:
            raise TypeError(
                f"{first.name} holds {first.kind} and {other.name} holds {other.kind}; "
                "they must be of one kind to be compared"
            )
        if first.kind == CATEGORY and np.asarray(first.levels).tolist() != np.asarray(other.levels).tolist():
            raise TypeError(f"{first.name} and {other.name} must have the same categories, in the same order")
    return samples


def _as_missing_of(model: Sample, sample: Sample) -> Sample:
    """None and NaN are read as numbers, but stand for a missing value of any kind."""
    if sample.kind != NUMBER or not np.isnan(sample.values).all():
        return sample
    dtype = model.values.dtype
    values = np.full(sample.values.shape, "NaT", dtype) if dtype.kind in "Mm" else sample.values.astype(float)
    return Sample(sample.name, values, model.kind, model.levels if model.kind == CATEGORY else None)


def _common_number_type(arrays: list[Array]) -> list[Array] | None:
    """The core compares all floats with each other, and all integers but uint64."""
    are_floats = [values.dtype.kind == "f" for values in arrays]
    if all(are_floats):
        return arrays
    if any(are_floats):
        if not all(map(float64_holds_integers, arrays)):
            return None
        return [values if values.dtype.kind == "f" else values.astype(float) for values in arrays]
    unsigned = [values for values in arrays if values.dtype == np.uint64]
    if all(int(values.max(initial=0)) < 2**63 for values in unsigned):
        return [values.view(np.int64) if values.dtype == np.uint64 else values for values in arrays]
    if all(int(values.min(initial=0)) >= 0 for values in arrays):
        return [values.astype(np.uint64, copy=False) for values in arrays]
    return None


def _common_unit(samples: Sequence[Sample]) -> list[Sample]:
    names = " and ".join(sample.name for sample in samples[:2])
    samples = _with_values(samples, [_in_even_steps(sample.values) for sample in samples])
    try:
        finest = np.result_type(*{sample.values.dtype for sample in samples})
    except (TypeError, OverflowError) as error:
        raise TypeError(f"{names} have time units that cannot be compared; give them one") from error
    # NumPy raises on overflow from 2.5 on; before, it wraps round.
    with suppress(OverflowError):
        converted = [sample.values.astype(finest, copy=False) for sample in samples]
        pairs = zip(samples, converted, strict=True)
        if all(np.array_equal(new.astype(s.values.dtype), s.values, equal_nan=True) for s, new in pairs):
            return _with_values(samples, converted)
    # The finest unit overflows, so count in it with Python's integers.
    return _common_levels([_in_ticks_of(sample, finest) for sample in samples])


def _in_even_steps(times: Array) -> Array:
    """Months and years start on whole days, but not on whole weeks."""
    is_calendar = times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in ("Y", "M")
    return times.astype("M8[D]") if is_calendar else times


def _in_ticks_of(sample: Sample, finest: np.dtype[np.generic]) -> Sample:
    values = sample.values
    tick = np.ones((), values.dtype).astype(finest).astype(np.int64).item()
    ticks = values.astype(np.int64).astype(object) * tick
    return encode(sample.name, np.asarray(ticks), np.isnat(values), sample.kind)


def _encoded(sample: Sample) -> Sample:
    if sample.levels is not None:
        return sample
    return encode(sample.name, sample.values, sample.values != sample.values, sample.kind)


def _common_levels(samples: Sequence[Sample]) -> list[Sample]:
    coded = [_encoded(sample) for sample in samples]
    levels = [np.asarray(sample.levels) for sample in coded]
    dtypes = {each.dtype for each in levels}
    # A long double wider than float64 holds every 64-bit integer too.
    common = (
        np.longdouble if np.finfo(np.longdouble).nmant >= 63 and np.dtype(object) not in dtypes else object
    )
    if len(dtypes) > 1:
        levels = [each.astype(common) for each in levels]
    if common is object:
        levels = [apply(plain_number, each) if each.dtype == object else each for each in levels]
    merged, positions = np.unique(np.concatenate(levels), return_inverse=True)
    own_positions = np.split(positions, np.cumsum([len(each) for each in levels])[:-1])
    return [
        Sample(sample.name, decode(sample.values, own), sample.kind, merged)
        for sample, own in zip(coded, own_positions, strict=True)
    ]


def _column_by_column(samples: Sequence[Sample]) -> list[Sample]:
    width = max(len(sample.columns or ()) for sample in samples)
    if any(len(sample.columns or ()) != width for sample in samples):
        names = " and ".join(sample.name for sample in samples[:2])
        raise TypeError(f"{names} must have matching columns: a frame here holds {MIXED}")
    matched = zip(*(sample.columns or () for sample in samples), strict=True)
    stacked = zip(*(_as_comparable_floats(comparable(columns)) for columns in matched), strict=True)
    return _with_values(samples, [np.stack(columns).T for columns in stacked])


def _as_comparable_floats(columns: Sequence[Sample]) -> list[Array]:
    """Comparable 1-D samples as float64 values in the same joint order."""
    values = np.concatenate([column.values for column in columns])
    floats = None if values.dtype.kind in "Mm" else as_exact_floats(values)
    if floats is None:
        floats = encode("", values, values != values).values
    return np.split(floats, np.cumsum([len(column.values) for column in columns])[:-1])
