"""The one way from the arguments of a test or an estimate to its samples, by its declaration."""

from .._inputs import options
from .._inputs.containers.frames import Column, label_columns
from .._printing import shown_labels
from .declaration import Declaration, Given, Setup
from .doses_and_events import with_entry, with_events
from .lined_up import LinedUp, independent, paired
from .named_variables import with_roles
from .roles import ROLES, TAKE_SEVERAL, Rows
from .samples import Samples
from .strata import joined_strata


def roles_beside(declaration: Declaration, given: Given) -> Given:
    """Those that are arguments of a call. Any that is not declared is refused."""
    if declaration.spellings:
        given = {**given, **{usual: given[own] for usual, own in declaration.spellings.items()}}
    beside = {role: given[role] for role in ROLES if role in given and given[role] is not None}
    if beside:
        declaration.admit(beside, declaration.is_paired(given))
    return beside


def line_up(declaration: Declaration, given: Given, setup: Setup, beside: Given | None = None) -> LinedUp:
    """The data of a call, with their roles. ``beside`` is `roles_beside`, if that is known."""
    beside = roles_beside(declaration, given) if beside is None else beside
    if declaration.layout == "variables":
        samples = _variables(given, beside, setup.arithmetic, declaration.spellings)
    elif isinstance(x := given["x"] if "x" in given else next(iter(given["samples"]), None), Samples):
        if beside:
            raise TypeError(f"{next(iter(beside))} must be given to Samples itself, and not beside it")
        samples = _study(declaration, x, given)._line_up(
            declaration, given["axis"], given["nan_policy"], setup.arithmetic, declaration.is_paired(given)
        )
    else:
        samples = _bare(declaration, given, setup.arithmetic)
        for role, each in beside.items():
            samples = _FOR_EACH_SAMPLE[role](samples, each, given)
    if setup.check:
        setup.check(samples)
    return samples


def _study(declaration: Declaration, study: Samples, given: Given) -> Samples:
    """A `Samples` that has the groups which the layout needs, in that layout's order."""
    groups, takes_two = study.groups, declaration.layout in ("two", "one or two")
    others = (() if given["y"] is None else (given["y"],)) if takes_two else given["samples"][1:]
    if others:
        raise TypeError(
            f"a Samples holds all the samples, so it must come alone; got also {options.shown(others[0])}"
        )
    if takes_two and len(groups) != 2:
        raise ValueError(
            f"groups must have two labels for a comparison of two samples; got {len(groups):,}: "
            f"{shown_labels(groups, True)}" + (". Choose two with order" if len(groups) > 2 else "")
        )
    if len(groups) < 2:
        raise ValueError(f"groups must have at least two labels; got only {shown_labels(groups, True)}")
    return study._for_a_trend() if declaration.layout == "ordered" else study


def _bare(declaration: Declaration, given: Given, arithmetic: str | None) -> LinedUp:
    if declaration.layout not in ("two", "one or two"):
        data = {f"samples[{index}]": each for index, each in enumerate(given["samples"])}
        if len(data) < 2:
            raise ValueError(
                "samples must be at least two, as separate arguments (unpack a list with *), or one Samples; "
                f"got {len(data)}"
            )
    elif given["y"] is not None:
        data = {"x": given["x"], "y": given["y"]}
    elif declaration.layout == "two":
        raise TypeError("y is needed: pass two samples, or one Samples")
    else:
        data, arithmetic = {"x": given["x"]}, arithmetic or "a test of one sample"
    if declaration.is_paired(given):
        return paired(data, given["axis"], arithmetic, are_compared=True)
    return independent(data, given["axis"], arithmetic)


def _variables(given: Given, roles: Given, arithmetic: str | None, spellings: Given) -> LinedUp:
    x_name = spellings.get("x", "x")
    data = {x_name: given[x_name], "y": given["y"]}
    samples = paired(data, given["axis"], arithmetic)
    if not roles:
        return samples
    columns = {
        role: label_columns(spellings.get(role, role), each)
        if role in TAKE_SEVERAL
        else [Column(role, None, each)]
        for role, each in roles.items()
    }
    return with_roles(samples, data, columns, given["nan_policy"])


def _with_strata(samples: LinedUp, strata: object, given: Given) -> LinedUp:
    rows = Rows(strata=joined_strata(strata, given["x"], given["y"], samples))
    return samples._replace(labels=rows.for_core("samples", given["nan_policy"]))


# The roles that may stand beside bare samples, with an array for each.
_FOR_EACH_SAMPLE = {"strata": _with_strata, "events": with_events, "entry": with_entry}
