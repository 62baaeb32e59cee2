"""The one input layer: users' containers and options become plain arrays and checked values."""

from . import options
from .axes import allocate, along, broadcast_slices, check_axis, restore_axis
from .containers._xarray import axis_of
from .containers.dask_frames import fetched
from .containers.reading import check_aligned, column_names, read, read_points, wrap, wrap_square
from .labels.codes import find_label, read_labels
from .values.sample import Sample
from .values.unify import comparable

__all__ = [
    "Sample",
    "allocate",
    "along",
    "axis_of",
    "broadcast_slices",
    "check_aligned",
    "check_axis",
    "column_names",
    "comparable",
    "fetched",
    "find_label",
    "options",
    "read",
    "read_labels",
    "read_points",
    "restore_axis",
    "wrap",
    "wrap_square",
]
