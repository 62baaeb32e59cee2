"""Rows and columns of totals, which in a table of counts would pass for a group or a category."""

from typing import Any

import numpy as np

from ..._inputs.labels.codes import factorize
from ..._inputs.labels.order import is_ordered_categories, rising_order
from ..._printing import shown_label
from ..._types import Array

_NAMES_OF_TOTALS = frozenset(["all", "grand total", "n", "subtotal", "sum", "total", "totals"])


def _is_sum_of_others(lines: Array, place: int) -> bool:
    """Two equal lines are no sign of a total."""
    return int(lines.any(1).sum()) > 2 and np.array_equal(2 * lines[place], lines.sum(0))


def refuse_totals(what: str, labels: Any, counts: Array) -> None:
    """``counts`` has a line for each label. Those that share a label, as in strata, are taken together."""
    codes, distinct = factorize("table", labels)
    if is_ordered_categories(labels) or (codes.min(initial=0) >= 0 and rising_order(distinct) is not None):
        return
    lines = np.zeros((len(distinct) + 1, counts.shape[1]))
    np.add.at(lines, codes, np.nan_to_num(counts))
    names = [*distinct, None]
    for code in dict.fromkeys(codes.tolist()):
        # A total under its usual name may also count what the table leaves out.
        is_named = str(names[code]).strip().casefold() in _NAMES_OF_TOTALS and len(distinct) > 1
        is_outermost = code in (codes[0], codes[-1])
        if (is_named and (lines[code] >= lines).all()) or (is_outermost and _is_sum_of_others(lines, code)):
            raise ValueError(
                f"table must not have totals, as its {what} {shown_label(names[code], True)} seems to hold; "
                "drop it, or if it does hold counts of its own, pass table.to_numpy() with values and groups"
            )


def refuse_array_totals(counts: Array) -> None:
    """Without labels, one line may be a sum by chance. So only both margins together are taken for totals."""
    known = np.nan_to_num(counts)
    margins = (np.moveaxis(known, axis, 0).reshape(known.shape[axis], -1) for axis in (-2, -1))
    if all(_is_sum_of_others(lines, -1) for lines in margins):
        raise ValueError(
            "table must not have totals, as its last row and its last column seem to hold; drop them, or if "
            "they do hold counts of their own, give Samples a row for each cell, with counts"
        )
