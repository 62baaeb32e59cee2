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
from .lined_up import LinedUp

Factor = tuple[Array, list[Any]]
"""One array of labels: its codes, and the labels that they stand for."""
_LABELS_SHOWN = 3


def stratum_codes(strata: Any, x: object, y: object, samples: LinedUp) -> Floats:
    """Codes for the labels of x and then those of y, in an order that does not depend on their container."""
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
    in_x, in_y = _occurrences(codes, samples.arrays[0].shape[-1])
    if in_x.any() and in_y.any() and not (in_x & in_y).any():
        raise ValueError(
            "strata must have a label that x and y share, or nothing can be compared; "
            f"x has {_examples(of_x)} and y has {_examples(of_y)}: give both the same type and spelling"
        )
    for (x_codes, x_labels), (y_codes, y_labels) in zip(of_x, of_y, strict=True):
        if look_alikes(x_labels + y_labels):
            used = used_labels(x_codes, x_labels) + used_labels(y_codes, y_labels)
            warn_of_look_alikes("strata", look_alikes(used))
    return codes


def _factors(side: int, labels: object, data: object, samples: LinedUp) -> list[Factor]:
    sample, factors = samples.samples[side], []
    for name, each in split_labels(f"strata[{side}]", labels).items():
        codes, distinct = factorize(name, each)
        check_length(name, codes.shape, samples.arrays[side].shape[-1])
        is_flat = sample.values.ndim == 1
        if is_flat or samples.axis is not None:
            check_aligned({sample.name: (data, 0 if is_flat else samples.axis or 0), name: (each, 0)})
        factors.append((codes, distinct))
    return factors


def _matched(of_x: Factor, of_y: Factor) -> Floats:
    tables = np.split(shared_codes(of_x[1] + of_y[1]), [len(of_x[1])])
    parts = [np.append(table, -1)[codes] for table, (codes, _) in zip(tables, (of_x, of_y), strict=True)]
    return by_appearance(np.concatenate(parts))


def _occurrences(codes: Floats, size_of_x: int) -> Array:
    """For x and for y, whether each stratum holds any of it."""
    positions = np.fmax(codes, -1).astype(np.intp)
    occurs = np.zeros((2, positions.max(initial=-1) + 2), bool)
    occurs[0, positions[:size_of_x]] = occurs[1, positions[size_of_x:]] = True
    return occurs[:, :-1]


def _examples(factors: list[Factor]) -> str:
    def first_few(factor: Factor) -> str:
        labels = used_labels(*factor)
        more = ["..."] if len(labels) > _LABELS_SHOWN else []
        return f"[{', '.join([shown_label(label, True) for label in labels[:_LABELS_SHOWN]] + more)}]"

    return " by ".join(map(first_few, factors))
