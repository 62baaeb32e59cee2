"""The one input layer: users' containers and options become plain arrays and checked values."""

from . import options
from .axes import allocate, along, broadcast_slices, check_axis, restore_axis
from .containers import check_aligned, column_names, read, read_points, wrap, wrap_square
from .labels import find_label, read_labels
from .observations import Observations
from .sample import Sample
from .samples import CoreData, LinedUp, RowLabels, independent, paired
from .strata import stratum_codes
from .unify import comparable

__all__ = [
    "CoreData",
    "LinedUp",
    "Observations",
    "RowLabels",
    "Sample",
    "allocate",
    "along",
    "broadcast_slices",
    "check_aligned",
    "check_axis",
    "column_names",
    "comparable",
    "find_label",
    "independent",
    "options",
    "paired",
    "read",
    "read_labels",
    "read_points",
    "restore_axis",
    "stratum_codes",
    "wrap",
    "wrap_square",
]
