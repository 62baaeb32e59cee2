"""The design of a regression: x beside the other roles of the rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._inputs import check_aligned
from .._inputs.containers.frames import Column, label_columns
from .._inputs.labels.codes import is_array
from .._printing import shown_label
from .covariates import read_each
from .factors import Factor, objects
from .roles import RowLabels, along_rows, read_rows


class Regressors(NamedTuple):
    labels: RowLabels
    """The first of its covariates are x."""
    tested: int
    """How many of them."""
    terms: tuple[str, ...]
    """What each coefficient is of."""
    n: int
    n_strata: int | None
    n_clusters: int | None
    fewest: int
    """The rows, or the clusters, of the smallest group that x makes."""


def read_regressors(y: object, given: Mapping[str, Any], length: int, nan_policy: str) -> Regressors:
    """``given`` has x and the roles, of which none is None."""
    columns = {name: _as_columns(name, each, length) for name, each in given.items()}
    check_aligned({"y": (y, 0)} | along_rows(columns))
    of_x = [(column, list(read_each(column, length))) for column in columns.pop("x", [])]
    if not all(each for _, each in of_x):
        raise ValueError("x must have at least one column; it has none")
    rows = read_rows(columns, length)
    presence = np.zeros(length)
    for _, each in of_x:
        presence[np.isnan([values for values, _ in each]).any(0)] = np.nan
    # Rows that lack x are treated as those that lack a group.
    with_x = rows._replace(groups=Factor(presence, objects([0]), ()))
    with_x.check_missing(nan_policy, "x")
    in_use, labels = with_x.in_use(), rows.for_core("variables", nan_policy)
    units = rows.clusters.codes[in_use] if rows.clusters else np.arange(np.count_nonzero(in_use))
    tested, terms, fewest = [], [], len(np.unique(units))
    for column, each in of_x:
        name = column.argument if column.name is None else str(column.name)
        for number, (values, categories) in enumerate(each):
            tested.append((values, len(categories)))
            levels, groups = np.unique(values[in_use], return_inverse=True)
            if categories or len(levels) == 2:
                members = np.unique(groups * length + units) // length
                fewest = min(fewest, np.bincount(members.astype(np.intp)).min(initial=length))
            if categories:
                terms += _contrasts([shown_label(categories[int(code)]) for code in levels])
            else:
                terms.append(name if len(each) == 1 else f"{name}[{number}]")
    return Regressors(
        labels._replace(covariates=(*tested, *labels.covariates)),
        len(tested),
        tuple(terms),
        len(units),
        rows.strata and len(np.unique(rows.strata.codes[in_use])),
        rows.clusters and len(np.unique(units)),
        int(fewest),
    )


def _as_columns(name: str, data: Any, length: int) -> list[Column]:
    """A list of lists holds columns, unless only its rows fit."""
    is_nested = isinstance(data, (list, tuple)) and len(data) == length > 0 and is_array(data[0])
    if is_nested and all(is_array(row) and len(row) == len(data[0]) != length for row in data):
        data = list(map(list, zip(*data, strict=True)))
    return label_columns(name, data)


def _contrasts(labels: list[str]) -> list[str]:
    """Each category that occurs, less the last."""
    return [f"{label} less {labels[-1]}" for label in labels[:-1]]
