"""The roles of a row besides its value, and the one place where they are read.

A new role needs an entry in `ROLES`, and a field in `Rows` and in `RowLabels`. Every function refuses it
until its `Declaration` lists it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.containers.frames import Column
from .._inputs.values.sample import Sample
from .._printing import shown_label
from .._types import Array, Floats
from .covariates import Covariates, read_covariates
from .factors import Factor, read_column, read_counts, read_events, read_factor, read_weights


class Role(NamedTuple):
    read: Callable[..., Any]
    """Labels are read from (columns, length, counts), several columns of numbers from (columns, length), and
    one from (argument, data, length)."""
    are_labels: bool = False
    takes_several: bool = False
    """Whether it may be a list of columns, or a frame."""
    lacking: str = "no form for them"
    """What a function that refuses it has, and any way out."""


# Counts come first, since a label does not occur where all its rows have a count of zero.
ROLES = {
    "counts": Role(read_counts, lacking="no form for counts; repeat the rows"),
    "events": Role(read_events, lacking="no form for censored times; use the log-rank test"),
    "entry": Role(read_column, lacking="no form for delayed entry; use the log-rank test"),
    "weights": Role(read_weights, lacking="no form for sampling weights"),
    "covariates": Role(read_covariates, takes_several=True, lacking="no form for covariates"),
    "groups": Role(read_factor, True),
    "clusters": Role(read_factor, True, True, "no form for clusters; summarise each cluster by one row"),
    "sampling_strata": Role(read_factor, True, True, "no form for sampling strata"),
    "strata": Role(read_factor, True, True, "no stratified form; leave out strata, or pass them as by"),
    "by": Role(read_factor, True, True, "no form for several analyses; call it once for each label"),
}
TAKE_SEVERAL = [name for name, role in ROLES.items() if role.takes_several]
_REFUSED_BY_WEIGHTS = {
    "strata": "; pass a survey's strata as sampling_strata",
    "covariates": "",
    "counts": "; repeat the rows",
    "events": "",
    "entry": "",
}


class RowLabels(NamedTuple):
    """`Rows` as the core takes them."""

    layout: str
    """"samples" has an array for each sample, and strata through them end to end. "long" has one array and
    groups, as has "blocks", whose samples are paired by their strata. "variables" has paired arrays."""
    groups: tuple[Array, int] | None = None
    """Codes from 0, NaN for missing, and their number. A row with a code past the last is left out."""
    by: tuple[Array, int] | None = None
    """Likewise."""
    strata: Array | None = None
    counts: Array | None = None
    has_events: bool = False
    """Whether the arrays of values are followed by as many of events."""
    pairs: tuple[Array, bool] | None = None
    """The samples' numbers two by two, for a slice of each pair; and whether strata match their rows."""
    clusters: Array | None = None
    sampling_strata: Array | None = None
    weights: Array | None = None
    covariates: tuple[tuple[Array, int], ...] = ()
    """Each with its number of categories, which is 0 for a measurement."""
    has_entries: bool = False
    """Whether as many arrays of entries come last, in a type that the values can be compared with."""

    def of_labels(self, rows: Array, first: int, count: int) -> "RowLabels":
        """For the rows that have so many labels of ``by``, from the first on."""
        taken: dict[str, Any] = {
            name: each[rows] for name, each in self._asdict().items() if isinstance(each, np.ndarray)
        }
        taken["covariates"] = tuple((values[rows], categories) for values, categories in self.covariates)
        groups = self.groups and (self.groups[0][rows], self.groups[1])
        return self._replace(**taken, groups=groups, by=self.by and (self.by[0][rows] - first, count))


class Rows(NamedTuple):
    """What is known of each row, by role."""

    groups: Factor | None = None
    by: Factor | None = None
    strata: Factor | None = None
    counts: Floats | None = None
    events: Floats | None = None
    """One for each row, or for each row and column of the values."""
    clusters: Factor | None = None
    sampling_strata: Factor | None = None
    weights: Floats | None = None
    covariates: Covariates | None = None
    entry: Sample | None = None

    @property
    def is_censored(self) -> bool:
        return self.events is not None or self.entry is not None

    def events_of(self, column: int) -> Floats:
        """For one column of the values. They are all 1 where none are given."""
        assert self.groups
        events = np.broadcast_to(1.0, len(self.groups.codes)) if self.events is None else self.events
        return events if events.ndim == 1 else events[:, column]

    def columns(self) -> dict[str, Array]:
        """The codes or numbers of each role that is given, with NaN for missing."""
        given = zip(self._fields, self, strict=True)
        return {role: _as_column(each) for role, each in given if each is not None}

    def in_use(self) -> Array:
        """Whether each row has all its labels and covariates, a chosen group, a count and a weight."""
        assert self.groups
        in_use = self.groups.codes < len(self.groups.labels)
        for role, column in self.columns().items():
            if role in ("counts", "weights"):
                in_use &= column > 0
            elif role not in ("groups", "events"):
                in_use &= ~np.isnan(column)
        return in_use

    def check_missing(self, nan_policy: object, groups_argument: str = "groups") -> None:
        """Rows that are left out, or that occur no times, do not matter."""
        if nan_policy != "raise":
            return
        matters = np.True_ if self.counts is None else self.counts != 0
        if self.weights is not None:
            matters = matters & (self.weights != 0)
        if self.groups:
            matters = matters & (self.groups.codes != len(self.groups.labels))
        for role, column in self.columns().items():
            if (np.isnan(column) & matters).any():
                raise ValueError(
                    f"{groups_argument if role == 'groups' else role} has missing values, which "
                    "nan_policy='raise' forbids; use nan_policy='omit' to leave their rows out"
                )

    def _check_sampling_strata(self, strata: Factor) -> None:
        """Each needs two units in the whole survey. One analysis may then have only one of them."""
        assert self.weights is not None
        units = self.clusters.codes if self.clusters else np.arange(len(strata.codes))
        counts = np.ones(len(units)) if self.counts is None else self.counts
        rows = np.flatnonzero(~np.isnan(strata.codes + units + self.weights) & (counts > 0))
        codes, some_unit = strata.codes[rows].astype(np.intp), np.zeros(len(strata.labels))
        some_unit[codes] = units[rows]
        is_another = (units[rows] != some_unit[codes]) | ((counts[rows] > 1) & (self.clusters is None))
        if (is_alone := np.bincount(codes, is_another)[codes] == 0).any():
            raise ValueError(
                f"sampling_strata must each have at least two {'clusters' if self.clusters else 'rows'} to "
                f"show a variance; {shown_label(strata.label_of(rows[is_alone.argmax()]), True)} has one: "
                "merge it with a similar stratum"
            )

    def masses(self) -> Floats | None:
        """Each row's count times its weight, with the largest weight as 1; None without either."""
        if self.weights is None:
            return self.counts
        weights: Floats = self.weights / np.nanmax(self.weights)
        return weights if self.counts is None else weights * self.counts

    def for_core(self, layout: str, nan_policy: object) -> RowLabels:
        self.check_missing(nan_policy)
        if self.sampling_strata:
            self._check_sampling_strata(self.sampling_strata)
        # Clusters of one row and constant covariates say nothing. The core finds those of single slices.
        clusters, covariates = self.clusters, self.covariates
        is_single = clusters and len(clusters.labels) == len(clusters.codes)
        if is_single and (self.counts is None or (self.counts == 1).all()):
            clusters = None
        return RowLabels(
            layout,
            self.groups.for_core if self.groups else None,
            self.by.for_core if self.by else None,
            self.strata.codes if self.strata else None,
            self.counts,
            self.events is not None,
            clusters=clusters.codes if clusters else None,
            sampling_strata=self.sampling_strata.codes if self.sampling_strata else None,
            weights=self.weights,
            covariates=covariates.varying() if covariates else (),
            has_entries=self.entry is not None,
        )


def _as_column(role: Factor | Covariates | Sample | Floats) -> Array:
    if isinstance(role, Sample):
        return np.where(role.values == role.values, 0.0, np.nan)
    if isinstance(role, Covariates):
        return role.presence()
    if isinstance(role, Factor):
        return role.codes
    return role if role.ndim == 1 else role.min(1)


def check_combination(given: Collection[str]) -> None:
    """For the roles that the caller named. A lazy frame's counts come later, and suit all."""
    if "weights" in given and (others := [role for role in _REFUSED_BY_WEIGHTS if role in given]):
        raise ValueError(f"weights cannot be used with {others[0]}{_REFUSED_BY_WEIGHTS[others[0]]}")
    if "sampling_strata" in given and "weights" not in given:
        raise ValueError("sampling_strata needs weights; for sites or blocks of an experiment, use strata")


def read_rows(columns: Mapping[str, Sequence[Column]], length: int) -> Rows:
    """From the columns of each role that is given."""
    found: dict[str, Any] = {}
    for name in sorted(columns, key=list(ROLES).index):
        role, given = ROLES[name], columns[name]
        if role.are_labels:
            found[name] = role.read(given, length, found.get("counts"))
        elif role.takes_several:
            found[name] = role.read(given, length)
        else:
            found[name] = role.read(given[0].argument, given[0].data, length)
    return Rows(**found)


def along_rows(columns: Mapping[str, Sequence[Column]]) -> dict[str, tuple[object, int]]:
    """The columns as `check_aligned` takes them."""
    return {column.argument: (column.data, 0) for each in columns.values() for column in each}
