"""The reader of covariates: baseline measurements and categories."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.containers.frames import Column
from .._inputs.containers.reading import in_known_container, library_of, read, read_unless_text
from .._inputs.labels.codes import check_length, read_labels
from .._inputs.values.sample import NUMBER, Sample, dense_codes
from .._inputs.values.text import TextFound, spells_a_number
from .._inputs.values.times import ticks_since_first
from .._types import Floats

_SHOWN = 8


class Covariates(NamedTuple):
    values: Floats
    """A row for each covariate: numbers, or codes from 0 for categories. NaN is missing."""
    categories: tuple[int, ...]
    """How many each covariate has; 0 for a measurement."""
    names: tuple[Any, ...]
    """Those of their columns; None for one that has none."""

    def varying(self) -> tuple[tuple[Floats, int], ...]:
        """Each one's values and number of categories, unless it is the same in every row."""
        return tuple(
            each for each in zip(self.values, self.categories, strict=True) if (each[0] != each[0][:1]).any()
        )

    def described(self) -> str:
        """Says which were read as categories."""
        each = [
            f"{number if name is None else name}{f' ({count:,} categories)' if count else ''}"
            for number, (name, count) in enumerate(zip(self.names, self.categories, strict=True))
        ]
        return f"{len(each):,}: {', '.join(each[:_SHOWN] + ['...'] * (len(each) > _SHOWN))}"

    def presence(self) -> Floats:
        """0 for a row that has every covariate, else NaN."""
        return np.where(np.isnan(self.values).any(0), np.nan, 0.0)


def read_covariates(columns: Sequence[Column], length: int) -> Covariates:
    """A matrix, or a list of rows, has a column for each covariate."""
    if len(columns) == length > 1 and len(columns[0].data) != length:
        columns = [Column("covariates", None, [tuple(row.data) for row in columns])]
    found = [
        (values, len(labels), column.name)
        for column in columns
        for values, labels in read_each(column, length)
    ]
    if not found:
        raise ValueError("covariates must have at least one column; it has none")
    values, categories, names = zip(*found, strict=True)
    return Covariates(np.array(values, np.float64), categories, names)


def read_each(column: Column, length: int) -> Iterator[tuple[Floats, Sequence[Any]]]:
    """The covariates in a vector or a table, each with the labels of any categories."""
    name, data = column.argument, in_known_container(column.data)
    if (rows := _rows_of_mixed_types(data)) is not None:
        if len(set(map(len, rows))) > 1:
            raise ValueError(f"{name} must have as many entries in each row")
        for number, own in enumerate(zip(*rows, strict=True)):
            yield from read_each(Column(f"{name}[:, {number}]", None, list(own)), length)
        return
    library = library_of(data)
    # polars has a type for categories without an order, which no other reader takes.
    is_categorical = bool(
        library
        and (library.is_categorical(data) or str(getattr(data, "dtype", "")).startswith("Categorical"))
    )
    sample = None if is_categorical else _unless_text(name, data)
    if sample is None:
        codes, labels = read_labels(name, data)
        check_length(name, codes.shape, length)
        numbers = sum(not isinstance(label, (str, bytes)) or spells_a_number(label) for label in labels)
        if not is_categorical and 2 * numbers > len(labels):
            # Numbers beside text would each become a category. This raises, and names the cell.
            read(name, data)
        yield codes, labels
        return
    if sample.values.shape[:1] != (length,) or sample.values.ndim > 2:
        raise ValueError(
            f"{name} must have a row for each of the {length} observations, and a column for each covariate; "
            f"got shape {sample.values.shape}"
        )
    for values in _as_numbers(sample).reshape(length, -1).T:
        yield np.asarray(values, np.float64), ()


def _rows_of_mixed_types(data: Any) -> Any:
    """The rows of a table whose columns may each have a type of their own; None for other data."""
    if isinstance(data, np.ndarray):
        return data.tolist() if data.dtype.names or (data.ndim == 2 and data.dtype.kind in "OUST") else None
    return (
        data if isinstance(data, (list, tuple)) and data and all(type(row) is tuple for row in data) else None
    )


def _unless_text(name: str, data: object) -> Sample | None:
    try:
        return read_unless_text(name, data)
    except TextFound:
        return None


def _as_numbers(sample: Sample) -> Floats:
    """Dates and durations count in their own unit from the earliest, which no regression depends on."""
    values = sample.values
    if values.dtype.kind in "mM":
        return ticks_since_first(values)[0]
    return sample.as_numbers("a covariate") if sample.kind == NUMBER else dense_codes(values)
