"""Paired variables with their roles beside them, where each may name a column of ``data``."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._inputs.containers.frames import Column, resolve
from .._inputs.containers.reading import check_aligned, read
from .._inputs.values.unify import stack_named_columns
from .declaration import Declaration, Given
from .lined_up import LinedUp, paired
from .roles import TAKE_SEVERAL, along_rows, check_combination, read_rows


def named_variables(
    declaration: Declaration, given: Given, names: Sequence[str], arithmetic: str | None = None
) -> LinedUp:
    """``names`` are the arguments that hold the variables. Any but the first may name several columns."""
    roles = {role: given[role] for role in declaration.roles if role not in names and given[role] is not None}
    check_combination(roles)
    several = TAKE_SEVERAL if given["data"] is None else [*TAKE_SEVERAL, *names]
    if given[names[0]] is None:
        raise TypeError(f"{names[0]} must be an array or a column name; got None")
    columns = resolve({name: given[name] for name in names} | roles, given["data"], several=several)
    variables = {name: columns.pop(name) for name in names}
    data = {name: _as_one(name, each) for name, each in variables.items()}
    samples = paired(data, given["axis"], arithmetic)
    if not samples.arrays[0].shape[-1]:
        raise ValueError(f"{names[0]} must have at least one value; it is empty")
    for name, each in variables.items():
        if each[0].argument != name:
            check_aligned(along_rows(variables))
            samples = samples._replace(names=samples.names._replace(columns=tuple(one.name for one in each)))
    return with_roles(samples, data, columns, given["nan_policy"]) if columns else samples


def with_roles(
    samples: LinedUp, data: Given, columns: Mapping[str, Sequence[Column]], nan_policy: object
) -> LinedUp:
    """Paired variables, which came as ``data``, with the roles of their rows."""
    rows = read_rows(columns, samples.arrays[0].shape[-1])
    check_aligned(samples.along_rows(data) | along_rows(columns))
    labels = rows.for_core("variables", nan_policy)
    events = [] if rows.events is None else [np.broadcast_to(rows.events, samples.arrays[0].shape)] * 2
    return samples._replace(
        arrays=samples.arrays + events, labels=labels, names=samples.names.with_rows(rows)
    )


def _as_one(name: str, columns: list[Column]) -> object:
    if columns[0].argument == name:
        return columns[0].data
    return stack_named_columns(name, [read(column.argument, column.data) for column in columns])
