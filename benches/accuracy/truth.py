"""True p-values: exact where that is quick, and otherwise from reference runs. A folder keeps them."""

import csv
import math
import signal
import warnings
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import midrank as mr
import numpy as np

from .designs import DEEPEST, Design, draw, name_of
from .tails import allowed

FOLDER = Path(__file__).parents[2] / ".accuracy_cache"
# The processor time that an exact answer may take; longer for the one test that has no reference run.
EXACT_SECONDS, SMIRNOV_SECONDS = 0.08, 3


class Truth(NamedTuple):
    log_pvalue: float
    error: float
    """The standard error: 0 where exact, and infinite where unknown."""
    source: str

    @property
    def is_sure(self) -> bool:
        """Whether it is in the audit's range, and much surer than the allowed error."""
        return self.log_pvalue >= DEEPEST and self.error <= allowed(self.log_pvalue) / 2


def exact(design: Design, seconds: float) -> Truth | None:
    def interrupt(*_: Any) -> None:
        raise TimeoutError

    call, handler = design.call(), signal.signal(signal.SIGPROF, interrupt)
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                signal.setitimer(signal.ITIMER_PROF, seconds)
                result = call(method="exact", workers=1)
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
    except (TimeoutError, mr.TooLargeError):
        return None
    finally:
        signal.signal(signal.SIGPROF, handler)
    return Truth(float(np.ravel(result.log_pvalue)[0]), 0.0, "exact")


def compute(design: Design) -> Truth:
    from .reference import reference  # It needs Numba, and stored truths do not.

    if design.test == "smirnov" and design.clusters is None:
        return exact(design, SMIRNOV_SECONDS) or Truth(math.nan, math.inf, "none")
    if found := exact(design, EXACT_SECONDS):
        return found
    tail, way = reference(design)
    return Truth(*tail, way)


def cases(
    seeds: Iterable[int], tests: Collection[str] = (), folder: Path = FOLDER, computes: bool = True
) -> Iterator[tuple[Design, Truth]]:
    """Each design of these tests, or of all, with its truth. Without ``computes``, only stored ones."""
    path, known = folder / "truths.csv", {}
    if path.exists():
        for seed, checksum, ln, error, source in csv.reader(path.read_text().splitlines()):
            known[int(seed), int(checksum)] = Truth(float(ln), float(error), source)
    stored = {seed for seed, _ in known}
    for number in seeds:
        if (tests and name_of(number) not in tests) or not (computes or number in stored):
            continue
        design = draw(number)
        key = number, design.checksum()
        if key not in known and computes:
            known[key] = truth = compute(design)
            folder.mkdir(parents=True, exist_ok=True)
            # One short append for each, so that several runs can share the file and any can be stopped.
            with path.open("a") as file:
                file.write(f"{number},{key[1]},{truth.log_pvalue:.12g},{truth.error:.4g},{truth.source}\n")
        if key in known:
            yield design, known[key]
