"""The rows of an analysis and their roles, lined up for the core."""

from .doses_and_events import censored_samples, ordered_samples, read_doses
from .lined_up import CoreData, LinedUp, RowLabels, independent, paired
from .naming import UNNAMED, Names
from .observations import Observations
from .samples import Samples, has_several_groups, several_samples, sources, third_argument, two_samples
from .strata import stratum_codes
from .variables import with_labels

__all__ = [
    "UNNAMED",
    "CoreData",
    "LinedUp",
    "Names",
    "Observations",
    "RowLabels",
    "Samples",
    "censored_samples",
    "has_several_groups",
    "independent",
    "ordered_samples",
    "paired",
    "read_doses",
    "several_samples",
    "sources",
    "stratum_codes",
    "third_argument",
    "two_samples",
    "with_labels",
]
