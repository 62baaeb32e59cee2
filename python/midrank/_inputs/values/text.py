"""Text where numbers belong, and text labels that were probably meant to be one."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ..._errors import warn
from ..._printing import shown_label
from .. import options

# More are identifiers, in which case may count, so only their padding is checked.
_MOST_LABELS_FOLDED = 10_000
_MOST_SETS_SHOWN = 5
# With what exports leave unseen: NUL, a byte-order mark, a space of no width.
_BLANKS = " \t\n\r\v\f\0\ufeff\u200b\xa0\u2002\u2003\u2007\u2009\u202f\u3000"


class TextFound(Exception):
    """From a reader. Text is fine as labels, so only `read` spends time on finding the cell to blame."""

    def __init__(self, name: str, cells: Any) -> None:
        self.name, self.cells = name, cells

    def explanation(self) -> str:
        """Names the first cell that is not a number."""
        cells, first_text = np.asarray(self.cells), None
        for position, cell in enumerate(cells.flat):
            if not isinstance(cell, (str, bytes)):
                continue
            if not spells_a_number(cell):
                return (
                    f"text: {_located(cells, position)} is not a number; correct such cells or mark them "
                    "as missing, and convert to numbers or to ordered categories"
                )
            if first_text is None or (_is_padded(cell) and not _is_padded(cells.flat[first_text])):
                first_text = position
        if first_text is None:
            return "text, with no cell filled; convert it to numbers"
        return f"text: {_located(cells, first_text)} spells a number but is not one; convert to numbers"


def spells_a_number(cell: str | bytes) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    # Python reads more than the readers of files do.
    return cell.isascii() and "_" not in str(cell)


def _is_padded(cell: str | bytes) -> bool:
    return cell != cell.strip()


def _located(cells: Any, position: int) -> str:
    index = tuple(map(int, np.unravel_index(position, cells.shape)))
    place = {0: "", 1: " in row {}", 2: " in row {}, column {}"}.get(len(index), f" at {index}").format(
        *index
    )
    return options.shown(cells.item(position)) + place + (" (counted from 0)" if index else "")


def is_blank(label: object) -> bool:
    return (
        not label.strip(_BLANKS) if isinstance(label, str) else isinstance(label, bytes) and not label.strip()
    )


def stripped(labels: Iterable[Any]) -> Iterable[str]:
    """The labels that are text, without their padding."""
    return map(str.strip, filter(str.__instancecheck__, labels), repeat(_BLANKS))


def _folded(texts: Sequence[str]) -> Iterable[str]:
    plain = texts if all(map(str.isascii, texts)) else [unicodedata.normalize("NFKC", each) for each in texts]
    return stripped(map(str.casefold, plain))


def look_alikes(labels: Sequence[Any]) -> list[list[str]]:
    """The sets of different labels that differ only in case, surrounding spaces or Unicode form."""
    texts, are_many = list(filter(str.__instancecheck__, labels)), len(labels) > _MOST_LABELS_FOLDED
    if are_many and list(stripped(texts)) == texts:
        return []
    texts = list(dict.fromkeys(texts))
    keys = list(stripped(texts) if are_many else _folded(texts))
    if len(set(keys)) == len(texts):
        return []
    spellings = defaultdict(list)
    for key, text in zip(keys, texts, strict=True):
        spellings[key].append(text)
    return [sorted(each) for each in spellings.values() if len(each) > 1]


def warn_of_look_alikes(name: str, sets: list[list[str]]) -> None:
    if not sets:
        return
    listed = "; ".join(
        ", ".join(shown_label(text, True) for text in each) for each in sets[:_MOST_SETS_SHOWN]
    )
    more = f"; and {len(sets) - _MOST_SETS_SHOWN:,} more sets" if len(sets) > _MOST_SETS_SHOWN else ""
    warn(
        f"{name} has labels that differ only in case, surrounding spaces or Unicode form, and they were "
        f"kept apart: {listed}{more}. If they mean the same, give them one spelling",
        UserWarning,
    )
