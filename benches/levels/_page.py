"""The manual's table of the simulations."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from ..page import DOCS, table
from . import Scenario

_HEADER = """| Call | Designs | Level | SciPy's | Power | SciPy's | Coverage | SciPy's |
|---|--:|--:|--:|--:|--:|--:|--:|"""


def _span(rates: Iterable[float | None]) -> str:
    known = sorted(100 * rate for rate in rates if rate is not None)
    ends = (f"{rate:.{int(not 10 <= rate < 90)}f}" for rate in known[:1] + known[-1:])
    return " to ".join(dict.fromkeys(ends))


def publish(found: Sequence[tuple[Scenario, tuple[float, float | None]]]) -> None:
    """Replace what stands under the page's last heading. The scenarios come in the order of their calls."""
    rows = []
    for call, each in groupby(found, lambda pair: pair[0].call):
        own = list(each)
        spans = [
            _span(rates[side] for scenario, rates in own if scenario.limits.kind == kind)
            for kind in ("level", "power", "coverage")
            for side in (0, 1)
        ]
        rows.append([f"`{call}`", str(len(own)), *spans])
    page, heading = DOCS / "levels.md", "## Results\n"
    page.write_text(f"{page.read_text().partition(heading)[0]}{heading}\n{table(_HEADER, rows)}\n")
