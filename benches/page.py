"""The table of results, and its place in the manual."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from .harness import Line
from .r import r_version

DOCS = Path(__file__).parent.parent / "docs"
HEADER = """| Row | Work | midrank | Against | Its figure | Ratio | Target | Met |
|---|---|--:|---|--:|--:|--:|---|"""
PEERS = [
    "numpy",
    "scipy",
    "polars",
    "bottleneck",
    "numba-mwu",
    "illico",
    "hyper-corr",
    "hamstest",
    "fast-cindex",
    "pandas",
    "scikit-learn",
    "scikit-posthocs",
    "mne",
    "nilearn",
    "tfce",
]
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
    if level := os.environ.get("MIDRANK_SIMD"):
        machine += f", with `MIDRANK_SIMD={level}`"
    return f"Machine: {machine}.\nVersions: {', '.join(versions)}."


def _races(lines: Sequence[tuple[str, Line]]) -> list[Line]:
    """Of each numbered row, the lines with a target against other software, in their first variant."""
    races: dict[tuple[str, str, str], Line] = {}
    for name, line in lines:
        if name.isdigit() and line.ratio and line.target and not line.is_ceiling and line.ours.endswith("s"):
            races.setdefault((name, line.work.split(",")[0], line.peer), line)
    return list(races.values())


def table(header: str, rows: Iterable[Sequence[str]]) -> str:
    return "\n".join([header, *(f"| {' | '.join(cells)} |" for cells in rows)])


def publish(lines: Sequence[tuple[str, Line]]) -> None:
    """Replace what stands under the page's last heading."""
    speeds = table(
        "| Work | midrank | Peer | Times as fast |\n|---|--:|---|--:|",
        ([line.work, line.ours, line.peer, f"{float(f'{line.ratio:.2g}'):,g}"] for line in _races(lines)),
    )
    accuracy = table(
        "| Default p-values | Against the truth | Stated errors |\n|---|---|---|",
        ([line.work, line.ours, line.theirs] for _, line in lines if "all tests" in line.work),
    )
    page, heading = DOCS / "speed.md", "## Results\n"
    page.write_text(
        f"{page.read_text().partition(heading)[0]}{heading}\n{_setting()}\n\n{speeds}\n\n{accuracy}\n"
    )
