"""The parts of a `Samples` as plain fields, which a pickle holds, and the migration of older pickles."""

import sys
from types import ModuleType
from typing import Any, NamedTuple

from .._inputs.values.sample import Sample
from .._inputs.values.times import dates_in
from .covariates import Covariates
from .factors import Factor
from .roles import ROLES, Rows

Fields = dict[str, Any]


def fields_of_values(sample: Any) -> Fields:
    return {
        "name": sample.name,
        "values": sample.values,
        "kind": str(sample.kind),
        "zone": getattr(sample.kind, "zone", None),
        "levels": sample.levels,
        "columns": sample.columns and [fields_of_values(each) for each in sample.columns],
        "is_boolean": sample.is_boolean,
    }


def values_from(fields: Fields) -> Sample:
    kind = dates_in(fields["zone"]) or fields["kind"]
    columns = fields["columns"] and [values_from(each) for each in fields["columns"]]
    return Sample(fields["name"], fields["values"], kind, fields["levels"], columns, fields["is_boolean"])


def fields_of_factor(factor: Any) -> Fields | None:
    return factor and {"codes": factor.codes, "labels": factor.labels, "names": factor.names}


def fields_of_rows(rows: Rows) -> Fields:
    fields = {
        role: each._asdict() if isinstance(each, (Factor, Covariates)) else each
        for role, each in rows._asdict().items()
    }
    return fields | {"entry": rows.entry and fields_of_values(rows.entry)}


def rows_from(fields: Fields) -> Rows:
    """A role that is newer than the pickle is None."""
    given: Fields = {role: fields.get(role) for role in ROLES}
    given["entry"] = given["entry"] and values_from(given["entry"])
    for role, each in given.items():
        if isinstance(each, dict):
            given[role] = Factor(**each) if ROLES[role].are_labels else Covariates(**each)
    return Rows(**given)


class _OldSample:
    """Pickle sets its attributes."""


class _OldFactor(NamedTuple):
    codes: Any
    labels: Any
    names: Any


class _OldNames(NamedTuple):
    groups: Any
    groups_name: Any
    values_name: Any
    columns: Any
    strata_names: Any
    by: Any
    by_names: Any


# Older pickles hold a study's private attributes, and look for their classes in these modules.
for _name in ("midrank._inputs.sample", "midrank._inputs.factors", "midrank._inputs.names"):
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update(Sample=_OldSample, Factor=_OldFactor, Names=_OldNames)


def migrated(state: Fields) -> Fields:
    """A pickle's state in today's form."""
    if "_values" not in state:
        return state
    return {
        "values": fields_of_values(state["_values"]),
        "source": None if isinstance(state["_source"], _OldSample) else state["_source"],
        "values_name": state["_names"].values_name,
        "columns": state["_names"].columns,
        **{role: fields_of_factor(state[f"_{role}"]) for role in ("groups", "strata", "by")},
        **{name: state[f"_{name}"] for name in ("counts", "events", "is_ordered")},
        "trend_order": None,
    }
