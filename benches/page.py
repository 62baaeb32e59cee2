"""The table of results, and its place in the manual."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from .harness import Line
from .r import r_version

DOCS = Path(__file__).parent.parent / "docs"
HEADER = """| Row | Work | midrank | Against | Its figure | Ratio | Target | Met |
|---|---|--:|---|--:|--:|--:|---|"""
PEERS = ["numpy", "scipy", "polars", "bottleneck", "numba-mwu", "illico", "hyper-corr", "hamstest", "pandas"]
R_PEERS = ["base", "coin", "Hmisc", "pcaPP"]


def markdown(name: str, line: Line) -> str:
    ratio = "" if line.ratio is None else f"{float(f'{line.ratio:.3g}'):,g}"
    if ratio and line.is_ceiling:
        ratio = f"takes {ratio}"
    target = "" if line.target is None else f"{'at most ' if line.is_ceiling else ''}{line.target:g}"
    met = {None: "", True: "yes", False: "**no**"}[line.is_met]
    return f"| {' | '.join([name, line.work, line.ours, line.peer, line.theirs, ratio, target, met])} |"


def _setting() -> str:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"Python {platform.python_version()}"]
    for name in PEERS:
        with suppress(ImportError):
            versions.append(f"{name} {metadata.version(name)}")
    for name in R_PEERS:
        with suppress(ImportError):
            versions.append(f"{name.replace('base', 'R')} {r_version(name)}")
    machine = f"{processor}, {os.cpu_count()} cores, {platform.system()}"
    return f"Machine: {machine}.\nVersions: {', '.join(versions)}."


def _draw(lines: Sequence[tuple[str, Line]]) -> None:
    """Each numbered row's first comparison with a peer that has a target."""
    from matplotlib.figure import Figure

    bars: dict[str, tuple[str, float, float]] = {}
    for name, line in lines:
        if name.isdigit() and line.ratio and line.target and line.target >= 1 and not line.is_ceiling:
            label = f"{name}. {line.work.replace('`', '')} ({line.peer})"
            bars.setdefault(name, (label, line.ratio, line.target))
    labels, ratios, targets = zip(*bars.values(), strict=True)
    figure = Figure((11, 7), layout="constrained")
    axes = figure.subplots()
    drawn = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color="#56b4e9")
    axes.bar_label(drawn, [f"{float(f'{ratio:.2g}'):,g}x" for ratio in ratios], padding=3, fontsize=8)
    axes.plot(targets, labels, "|", color="black", markersize=12, label="target")
    axes.set(xscale="log", xlim=(0.9, 4 * max(ratios)), xlabel="Times as fast as the peer")
    axes.tick_params("y", labelsize=8)
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(DOCS / "images" / "speed.png", dpi=100)


def publish(lines: Sequence[tuple[str, Line]]) -> None:
    """Replace what stands under the last heading of the page."""
    page, heading = DOCS / "speed.md", "## Results\n"
    table = "\n".join([HEADER, *(markdown(name, line) for name, line in lines)])
    page.write_text(f"{page.read_text().partition(heading)[0]}{heading}\n{_setting()}\n\n{table}\n")
    _draw(lines)
