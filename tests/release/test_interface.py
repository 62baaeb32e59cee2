"""Programs keep working: ``interface.json`` holds the released interface, and may only be added to."""

import json
from pathlib import Path

import pytest
from interface import current

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text())
CURRENT = current()
# A default that is spelt anew and means the same: None is 9,999 wherever a fixed number is drawn.
# An alternative of None is two-sided wherever a statistic has two sides.
RESPELT = {
    ("n_resamples", "9999"): "None",
    ("alternative", "'two-sided'"): "None",
}


def breaks(released, now):
    """What a call that fitted the ``released`` parameters could trip over ``now``."""
    by_name = {name: rest for name, *rest in now}
    respelt = {
        name: [rest[0], RESPELT[name, rest[-1]]] for name, *rest in released if (name, rest[-1]) in RESPELT
    }
    # Giving a required y or shift the default None only adds calls.
    respelt |= {
        name: [*rest, "None"] for name, *rest in released if name in ("y", "shift") and len(rest) == 1
    }
    found = [
        f"{name} changed"
        for name, *rest in released
        if by_name.get(name) not in (rest, respelt.get(name, rest))
    ]
    names = [name for name, *_ in released]
    if [name for name in by_name if name in names] != names:
        found.append("the order changed")
    by_position = [name for name, kind, *_ in released if kind.startswith("positional")]
    if list(by_name)[: len(by_position)] != by_position:
        found.append("a position moved")
    is_needed = lambda kind, *default: not default and not kind.startswith("var")  # noqa: E731
    return found + [
        f"{name} has no default" for name in by_name if name not in names and is_needed(*by_name[name])
    ]


@pytest.mark.parametrize("name", RELEASED)
def test_what_was_released_stays(name):
    assert name in CURRENT
    assert breaks(RELEASED[name] or [], CURRENT[name] or []) == []


def test_every_public_name_is_recorded():
    assert {name for name in CURRENT if "." not in name} <= set(RELEASED)


def test_the_check_sees_each_kind_of_break():
    x, y, option = (
        ["x", "positional_or_keyword"],
        ["y", "positional_or_keyword", "1"],
        ["z", "keyword_only", "0"],
    )
    assert breaks([x, y], [x, y, option]) == []
    assert breaks([x, y], [x, [*y[:2], "2"]]) == ["y changed"]
    assert breaks([x, y[:2]], [x, [*y[:2], "None"]]) == []
    assert breaks([x, y[:2]], [[*x, "None"], y]) == ["x changed", "y changed"]
    assert breaks([x, option], [x, option[:2]]) == ["z changed"]
    assert "a position moved" in breaks([y], [[*x, "0"], y])
    assert "the order changed" in breaks([x, y], [y, x])
    assert breaks([x], [x, option[:2]]) == ["z has no default"]
