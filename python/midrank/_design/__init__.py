"""The rows of an analysis and their roles, lined up for the core."""

from .declaration import Declaration, Given, Setup
from .doses_and_events import read_doses
from .layouts import line_up
from .lined_up import CoreData, LinedUp, independent, paired
from .naming import UNNAMED, Names
from .observations import Observations
from .roles import RowLabels
from .samples import Samples, has_several_groups, third_argument

__all__ = [
    "UNNAMED",
    "CoreData",
    "Declaration",
    "Given",
    "LinedUp",
    "Names",
    "Observations",
    "RowLabels",
    "Samples",
    "Setup",
    "has_several_groups",
    "independent",
    "line_up",
    "paired",
    "read_doses",
    "third_argument",
]
