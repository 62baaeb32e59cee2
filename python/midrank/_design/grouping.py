"""The groups, strata, clusters and covariates of a matrix's rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._inputs import options
from .._inputs.containers.frames import Column
from .._inputs.labels.codes import find_label
from .._types import Array, Floats
from .blocks import shares_a_stratum
from .roles import read_rows


class Grouping(NamedTuple):
    codes: Array
    """Each row's group, counted from 0; -1 leaves the row out."""
    n_groups: int
    reference: int | None
    strata: tuple[Array, int] | None = None
    """Such codes for the strata, and their number."""
    ends_in_rest: bool = False
    """Whether the last group only holds the rest of the rows, and is not tested."""
    clusters: Array | None = None
    covariates: tuple[tuple[Floats, int], ...] = ()
    """Each with its number of categories, which is 0 for a measurement."""

    @property
    def has_other_units(self) -> bool:
        """Whether clusters or residuals are permuted, and not the rows' own scores."""
        return self.clusters is not None or bool(self.covariates)

    @property
    def comparisons(self) -> int:
        """The number of groups that are tested."""
        return self.n_groups - (self.reference is not None or self.ends_in_rest)

    def among(self, rows: Array, total: int) -> "Grouping":
        """For a matrix of ``total`` rows, of which these labels are those of ``rows``."""

        def placed(codes: Array) -> Array:
            whole = np.full(total, -1, codes.dtype)
            whole[rows] = codes
            return whole

        return self._replace(
            codes=placed(self.codes),
            strata=self.strata and (placed(self.strata[0]), self.strata[1]),
            clusters=None if self.clusters is None else placed(self.clusters),
            covariates=tuple((placed(values), categories) for values, categories in self.covariates),
        )


def _narrow(codes: Floats) -> tuple[Array, int]:
    """As few bytes as will do, since every task on a cluster needs them; and the number of codes."""
    codes = np.fmax(codes, -1)
    count = int(codes.max(initial=0)) + 1
    return codes.astype(np.min_scalar_type(-count)), count


def read_grouping(
    columns: Mapping[str, list[Column]],
    length: int,
    reference: object,
    chosen: list[Any] | None,
    nan_policy: str,
) -> tuple[Grouping, list[Any]]:
    """The grouping, and the labels of its groups: all, or those that are ``chosen``."""
    rows, argument = read_rows(columns, length), columns["groups"][0].argument
    rows.check_missing(nan_policy, argument)
    assert rows.groups
    labels = rows.groups.labels.tolist()
    if len(labels) < 2:
        raise ValueError(f"{argument} must hold at least two different labels; got {options.shown(labels)}")
    codes, ends_in_rest = rows.groups.codes, False
    if chosen is not None and len(chosen) < len(labels):
        ends_in_rest = reference is None
        places = np.full(len(labels) + 1, len(chosen) if ends_in_rest else np.nan, float)
        places[[*(labels.index(label) for label in chosen), -1]] = [*range(len(chosen)), np.nan]
        codes, labels = places[np.fmax(codes, -1).astype(np.intp)], chosen
    position = None if reference is None else find_label(labels, reference)
    if position is None and reference is not None:
        raise ValueError(
            f"reference must be one of the groups {options.shown(labels)}; got {options.shown(reference)}"
        )
    stratified = _narrow(rows.strata.codes) if rows.strata else None
    grouping = Grouping(_narrow(codes)[0], len(labels) + ends_in_rest, position, stratified, ends_in_rest)
    if rows.clusters or rows.covariates:
        units = rows.for_core("long", "omit")
        clusters = None if units.clusters is None else _narrow(units.clusters)[0]
        grouping = grouping._replace(clusters=clusters, covariates=units.covariates)
    if stratified:
        in_use = (grouping.codes >= 0) & (stratified[0] >= 0)
        sides = grouping.codes if position is None else grouping.codes == position
        if not shares_a_stratum(sides[in_use], stratified[0][in_use]):
            sharing = "two groups share" if position is None else "the reference shares with another group"
            raise ValueError(f"strata must have a label that {sharing}, or nothing can be compared")
    return grouping, labels
