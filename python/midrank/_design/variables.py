"""Paired variables: two with ``by``, ``strata`` or ``counts``, or many as a matrix."""

import sys
from typing import Any, NamedTuple

from .._inputs import options
from .._inputs.axes import along, check_axis
from .._inputs.containers import _pandas, _xarray
from .._inputs.containers.frames import label_columns
from .._inputs.containers.reading import check_aligned, column_names, read
from .._inputs.matrices.in_memory import FeatureMatrix, read_features
from .factors import read_counts, read_factor
from .lined_up import LinedUp, RowLabels


def with_labels(
    samples: LinedUp, data: dict[str, object], nan_policy: object, by: object, strata: object, counts: object
) -> LinedUp:
    """``data`` has what the variables came in, by name."""
    length = samples.arrays[0].shape[-1]
    weights = None if counts is None else read_counts("counts", counts, length)
    columns = [
        [] if each is None else label_columns(name, each) for name, each in (("by", by), ("strata", strata))
    ]
    labels, layers = (read_factor(each, length, weights) if each else None for each in columns)
    aligned = {
        sample.name: (data[sample.name], 0 if sample.values.ndim == 1 else samples.axis or 0)
        for sample in samples.samples
        if sample.values.ndim == 1 or samples.axis is not None
    }
    given = {column.argument: (column.data, 0) for each in columns for column in each}
    check_aligned(aligned | given | {"counts": (counts, 0)})
    rows = RowLabels(
        "variables", None, labels.for_core if labels else None, layers.codes if layers else None, weights
    )
    rows.check_missing(nan_policy)
    return samples._replace(labels=rows, names=samples.names.with_factors(layers, labels))


class Variables(NamedTuple):
    matrix: FeatureMatrix
    names: list[Any] | None
    axis: int
    """Where the caller's data have the observations."""


def read_variables(name: str, data: Any, axis: object) -> Variables:
    """A vector, or a dense or sparse matrix with its observations along ``axis``."""
    if axis is None:
        raise ValueError("axis must be 0 or 1; got None")
    scipy_sparse = sys.modules.get("scipy.sparse")
    if scipy_sparse and scipy_sparse.issparse(data):
        data, axis = (data.reshape((-1, 1)), 0) if data.ndim == 1 else (data, axis)
        place = options.integer("axis", axis, -2, 1) % 2
        return Variables(read_features(name, data.T if place else data, None), None, place)
    sample = read(name, data)
    if sample.values.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a matrix of variables; got shape {sample.values.shape}")
    place = check_axis(sample, _xarray.axis_of(name, data, axis), 2) or 0
    values = along(name, sample.values, place)
    if values.ndim == 1:
        own = getattr(data, "name", None)
        matrix = FeatureMatrix("dense", values[None], (), (len(values), 1))
        return Variables(matrix, None if own in (None, "") else [own], 0)
    if _xarray.owns(data):
        names = _xarray.index_along(data, 1 - place)
    else:
        names = data.axes[1 - place] if _pandas.owns(data) else None if place else column_names(data)
    matrix = FeatureMatrix("dense", values, (), (values.shape[1], len(values)))
    return Variables(matrix, None if names is None else list(names), place)
