"""Censored times with any delayed entry: their check, and their Kaplan-Meier curve to print and draw."""

import numpy as np

from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._types import Array, Floats
from .roles import Rows

# The log-rank test ties times that are this close, relatively.
_ROUNDING = 2.0**-26


def check_entry(name: str, entry: Array, times: Array, matters: Array | bool = True) -> None:
    """For comparable arrays that have their rows last."""
    entry, times = np.broadcast_arrays(entry, times)
    is_late = (entry > times) & matters
    if is_late.any() and entry.dtype.kind == "f":
        is_late &= ~np.isclose(entry, times, _ROUNDING, 0)
    if is_late.any():
        raise ValueError(
            f"{name} must not come after its row's time, but does at position {np.argwhere(is_late)[0, -1]}; "
            "both must be on one clock, such as age or the date"
        )


def kaplan_meier(sample: Sample, column: int, roles: Rows, rows: Array) -> tuple[Array, Floats]:
    """For some rows of one column: a row for each distinct time, as they rise, and the share left after it.

    A subject is at risk after its entry, up to and at its time.
    """
    rows = rows[(sample.values[rows] == sample.values[rows]) & (roles.events_of(column)[rows] >= 0)]
    times, *entry = (each.values[rows] for each in comparable([sample, *filter(None, [roles.entry])]))
    points, examples, places = np.unique(times, return_index=True, return_inverse=True)
    counts, first = np.ones(len(rows)) if roles.counts is None else roles.counts[rows], np.zeros_like(places)
    if entry:
        counts, first = counts * (entry[0] < times), points.searchsorted(entry[0], "right")
    leaving, events = (np.bincount(places, counts * each) for each in (1, roles.events_of(column)[rows]))
    at_risk = np.cumsum(np.bincount(first, counts, len(points))[: len(points)] - leaving) + leaving
    return rows[examples], np.cumprod(1 - events / np.maximum(at_risk, 1), dtype=np.float64)


def middle_rows(rows: Array, surviving: Floats) -> list[int]:
    """Where a curve reaches a half, and where it passes that, as in R's survfit. Empty if it stays above."""
    reached, passed = (rows[surviving < 0.5 + slack][:1].tolist() for slack in (1e-12, -1e-12))
    return [*reached, *(passed or reached)]
