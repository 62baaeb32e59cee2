"""The groups and strata of a matrix's rows."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._inputs import options
from .._inputs.containers.frames import Column
from .._inputs.labels.codes import combine, find_label, read_labels
from .._types import Array, Floats
from .blocks import shares_a_stratum


class Grouping(NamedTuple):
    codes: Array
    """Each row's group, counted from 0; -1 leaves the row out."""
    n_groups: int
    reference: int | None
    strata: tuple[Array, int] | None = None
    """Such codes for the strata, and their number."""

    @property
    def comparisons(self) -> int:
        """The number of groups that are tested."""
        return self.n_groups - (self.reference is not None)

    def among(self, rows: Array, total: int) -> "Grouping":
        """For a matrix of ``total`` rows, of which these labels are those of ``rows``."""

        def placed(codes: Array) -> Array:
            whole = np.full(total, -1, codes.dtype)
            whole[rows] = codes
            return whole

        return self._replace(
            codes=placed(self.codes), strata=self.strata and (placed(self.strata[0]), self.strata[1])
        )


def _read(name: str, labels: object, rows: int, nan_policy: str) -> tuple[Floats, list[Any]]:
    codes, distinct = read_labels(name, labels)
    if len(codes) != rows:
        raise ValueError(f"{name} must have one label for each of the {rows} rows of x; got {len(codes)}")
    if nan_policy == "raise" and np.isnan(codes).any():
        raise ValueError(
            f"{name} has missing labels, which nan_policy='raise' forbids; "
            "use nan_policy='omit' to leave them out"
        )
    return codes, distinct


def _narrow(codes: Floats) -> tuple[Array, int]:
    """As few bytes as will do, since every task on a cluster needs them; and the number of codes."""
    codes = np.fmax(codes, -1)
    count = int(codes.max(initial=0)) + 1
    return codes.astype(np.min_scalar_type(-count)), count


def read_grouping(
    groups: Column, strata: list[Column], rows: int, reference: object, nan_policy: str
) -> tuple[Grouping, list[Any]]:
    """The grouping, and the labels of all its groups."""
    codes, labels = _read(groups.argument, groups.data, rows, nan_policy)
    if len(labels) < 2:
        raise ValueError(
            f"{groups.argument} must hold at least two different labels; got {options.shown(labels)}"
        )
    position = None if reference is None else find_label(labels, reference)
    if position is None and reference is not None:
        raise ValueError(
            f"reference must be one of the groups {options.shown(labels)}; got {options.shown(reference)}"
        )
    factors = [_read(each.argument, each.data, rows, nan_policy)[0] for each in strata]
    stratified = _narrow(reduce(combine, factors)) if factors else None
    grouping = Grouping(_narrow(codes)[0], len(labels), position, stratified)
    if stratified:
        in_use = (grouping.codes >= 0) & (stratified[0] >= 0)
        sides = grouping.codes if position is None else grouping.codes == position
        if not shares_a_stratum(sides[in_use], stratified[0][in_use]):
            sharing = "two groups share" if position is None else "the reference shares with another group"
            raise ValueError(f"strata must have a label that {sharing}, or nothing can be compared")
    return grouping, labels
