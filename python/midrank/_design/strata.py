"""``strata=(labels of x, labels of y)``: two sets of labels, matched with each other."""

from functools import reduce
from typing import Any

import numpy as np

from .._inputs.containers.reading import check_aligned
from .._inputs.labels.codes import (
    by_appearance,
    check_length,
    combine,
    factorize,
    shared_codes,
    split_labels,
    used_labels,
)
from .._inputs.values.text import look_alikes, warn_of_look_alikes
from .._printing import shown_label
from .._types import Array, Floats
from .blocks import shares_a_stratum
from .factors import Factor, objects
from .lined_up import LinedUp

Coded = tuple[Array, list[Any]]
"""One array of labels: its codes, and the labels that they stand for."""
_LABELS_SHOWN = 3


def joined_strata(strata: Any, x: object, y: object, samples: LinedUp) -> Factor:
    """The labels of x and then those of y, coded in an order that does not depend on their container."""
    if not isinstance(strata, (tuple, list)) or len(strata) != 2:
        raise TypeError("strata must be a pair: (the labels of x, the labels of y)")
    of_x, of_y = (_factors(side, strata[side], data, samples) for side, data in enumerate((x, y)))
    if len(of_x) != len(of_y):
        raise ValueError(
            f"strata must have as many label arrays for x as for y; got {len(of_x)} and {len(of_y)}"
        )
    check_aligned({f"strata[{side}]": (strata[side], 1) for side in range(2)})
    matched = list(map(_matched, of_x, of_y))
    codes = reduce(combine, matched)
    if len(matched) > 1:
        codes = by_appearance(np.fmax(codes, -1).astype(np.intp))
    in_use, is_of_y = codes == codes, np.zeros(len(codes), bool)
    is_of_y[samples.arrays[0].shape[-1] :] = True
    if not shares_a_stratum(is_of_y[in_use], codes[in_use]):
        raise ValueError(
            "strata must have a label that x and y share, or nothing can be compared; "
            f"x has {_examples(of_x)} and y has {_examples(of_y)}: give both the same type and spelling"
        )
    for (x_codes, x_labels), (y_codes, y_labels) in zip(of_x, of_y, strict=True):
        if look_alikes(x_labels + y_labels):
            used = used_labels(x_codes, x_labels) + used_labels(y_codes, y_labels)
            warn_of_look_alikes("strata", look_alikes(used))
    # No result or message shows these labels.
    return Factor(codes, objects(()), ())


def _factors(side: int, labels: object, data: object, samples: LinedUp) -> list[Coded]:
    sample, factors = samples.samples[side], []
    for name, each in split_labels(f"strata[{side}]", labels).items():
        codes, distinct = factorize(name, each)
        check_length(name, codes.shape, samples.arrays[side].shape[-1])
        check_aligned(samples.along_rows({sample.name: data}) | {name: (each, 0)})
        factors.append((codes, distinct))
    return factors


def _matched(of_x: Coded, of_y: Coded) -> Floats:
    tables = np.split(shared_codes(of_x[1] + of_y[1]), [len(of_x[1])])
    parts = [np.append(table, -1)[codes] for table, (codes, _) in zip(tables, (of_x, of_y), strict=True)]
    return by_appearance(np.concatenate(parts))


def _examples(factors: list[Coded]) -> str:
    def first_few(factor: Coded) -> str:
        labels = used_labels(*factor)
        more = ["..."] if len(labels) > _LABELS_SHOWN else []
        return f"[{', '.join([shown_label(label, True) for label in labels[:_LABELS_SHOWN]] + more)}]"

    return " by ".join(map(first_few, factors))
