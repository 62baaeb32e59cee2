"""The one input layer: users' containers and options become plain arrays and checked values."""

from . import options
from ._xarray import axis_of
from .axes import allocate, along, broadcast_slices, check_axis, restore_axis
from .containers import check_aligned, column_names, read, read_points, wrap, wrap_square
from .deferred import fetched
from .designs import censored_samples, ordered_samples, read_doses
from .labels import find_label, read_labels
from .long import Samples, has_several_groups, several_samples, sources, third_argument, two_samples
from .names import UNNAMED, Names
from .observations import Observations
from .sample import Sample
from .samples import CoreData, LinedUp, RowLabels, independent, paired
from .strata import stratum_codes
from .unify import comparable
from .variables import with_labels

__all__ = [
    "UNNAMED",
    "CoreData",
    "LinedUp",
    "Names",
    "Observations",
    "RowLabels",
    "Sample",
    "Samples",
    "allocate",
    "along",
    "axis_of",
    "broadcast_slices",
    "censored_samples",
    "check_aligned",
    "check_axis",
    "column_names",
    "comparable",
    "fetched",
    "find_label",
    "has_several_groups",
    "independent",
    "options",
    "ordered_samples",
    "paired",
    "read",
    "read_doses",
    "read_labels",
    "read_points",
    "restore_axis",
    "several_samples",
    "sources",
    "stratum_codes",
    "third_argument",
    "two_samples",
    "with_labels",
    "wrap",
    "wrap_square",
]
