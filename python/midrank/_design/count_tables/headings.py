"""The values that the columns of a table of counts stand for."""

import re
from typing import Any

import numpy as np

from ..._inputs.containers.reading import read
from ..._inputs.labels.order import as_number, by_label, is_in_order_of_spelling, is_ordered_categories
from ..._inputs.values.sample import NUMBER, Sample, dense_codes
from ..._printing import shown_labels

# Such as 1,500 or 0,5.
_NUMBER_WITH_COMMAS = re.compile(r"\s*[-+]?[\d.]*\d,[\d.,]+\s*")
_WAY_OUT = (
    "give values a number for each heading, in a dict or in a list that rises from left to right, "
    "or make the table from ordered categories"
)


def has_only_numbers(headings: Any) -> bool:
    return all(as_number(each) is not None for each in headings)


def category_values(values: object, headings: Any, width: int) -> Sample:
    """One for each column. Only values that go by a heading may come in any order."""
    if values is None:
        return _of_headings(headings, width)
    labelled = None if headings is None else by_label("values", values, list(headings))
    if labelled is not None:
        return _distinct(read("values", labelled))
    sample = read("values", values)
    if sample.values.shape != (width,):
        raise ValueError(
            f"values must have one for each of the {width} categories; got shape {sample.values.shape}"
        )
    if not np.array_equal(dense_codes(sample.values), np.arange(width)):
        raise ValueError(f"values must rise from left to right, with none missing{_got(sample)}")
    return sample


def _got(sample: Sample) -> str:
    return f"; got {shown_labels(sample.values)}" if sample.kind == NUMBER and sample.levels is None else ""


def _distinct(sample: Sample) -> Sample:
    if not np.array_equal(np.sort(dense_codes(sample.values)), np.arange(len(sample.values))):
        raise ValueError(f"{sample.name} must differ from each other, with none missing{_got(sample)}")
    return sample


def _of_headings(headings: Any, width: int) -> Sample:
    by_position = read("values", np.arange(1, width + 1))
    if headings is None:
        return by_position
    numbers = [number for number in map(as_number, headings) if number is not None]
    do_rise = numbers == sorted(numbers)
    if is_ordered_categories(headings):
        in_order = read("table's headings", headings)
        if len(numbers) < width or not np.array_equal(np.argsort(numbers), np.argsort(in_order.values)):
            return read("values", dense_codes(_distinct(in_order).values).astype(np.int64) + 1)
    if len(numbers) == width:
        return _distinct(read("table's headings", numbers))
    if any(isinstance(each, str) and _NUMBER_WITH_COMMAS.fullmatch(each) for each in headings):
        fault = "numbers with commas, which can be read in two ways"
    elif not do_rise:
        fault = "partly numbers, which are not in rising order"
    elif is_in_order_of_spelling(list(headings)):
        fault = "in order of spelling, which need not be that of the categories"
    else:
        return by_position
    raise ValueError(f"table's headings {shown_labels(headings, True)} are {fault}; {_WAY_OUT}")
