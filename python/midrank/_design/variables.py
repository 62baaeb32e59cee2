"""Many paired variables, as a matrix."""

import sys
from typing import Any, NamedTuple

from .._inputs import options
from .._inputs.axes import along, check_axis
from .._inputs.containers import _pandas, _xarray
from .._inputs.containers.reading import column_names, read
from .._inputs.matrices.in_memory import FeatureMatrix, read_features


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
