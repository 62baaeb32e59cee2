"""What the pictures are made of, as plain arrays. Nothing here needs Matplotlib."""

from .bars import bars
from .points import Coordinates, coordinates, corners, steps, visible_points
from .tails import extreme_values, tail_of

__all__ = [
    "Coordinates",
    "bars",
    "coordinates",
    "corners",
    "extreme_values",
    "steps",
    "tail_of",
    "visible_points",
]
