"""Audit the default p-values on the designs of a range of seeds. It fails if a target is missed."""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from .designs import TESTS, Design
from .report import SEEDS, TARGETS, audit, shortfalls, text
from .truth import FOLDER, Truth, cases


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def _check_references(known: Iterable[tuple[Design, Truth]]) -> None:
    """Set the reference runs against the truths that are exact, in their own standard errors."""
    from .reference import reference  # It needs Numba, and stored truths do not.

    scores = []
    for design, truth in known:
        if (
            truth.source == "exact"
            and truth.is_sure
            and (design.test != "smirnov" or design.clusters is not None)
        ):
            tail, way = reference(design)
            if Truth(*tail, way).is_sure:
                scores.append((tail.log_pvalue - truth.log_pvalue) / max(tail.error, 1e-3))
                if not abs(scores[-1]) < 3:
                    print(f"{design}\n    {tail} by {way}; exactly {truth.log_pvalue:.4f}", flush=True)
    mean, spread = np.mean(scores), math.sqrt(np.mean(np.square(scores)))
    print(f"{len(scores)} runs; their misses in standard errors: mean {mean:+.2f}, spread {spread:.2f}")


def parser(description: str | None) -> argparse.ArgumentParser:
    """With the options that choose designs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seeds", nargs="*", type=_seeds, default=[SEEDS], help="such as 17 or 0-1999")
    parser.add_argument("--test", action="append", default=[], choices=TESTS, help="keep only its designs")
    parser.add_argument("--truths", type=Path, default=FOLDER, help="the folder that keeps the truths")
    parser.add_argument("--stored", action="store_true", help="only the designs whose truths are there")
    return parser


def chosen_cases(arguments: argparse.Namespace) -> Iterator[tuple[Design, Truth]]:
    seeds = (seed for seeds in arguments.seeds for seed in seeds)
    return cases(seeds, arguments.test, arguments.truths, computes=not arguments.stored)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--among", action="append", type=int, choices=TARGETS, help="only this size of call")
    task = options.add_mutually_exclusive_group()
    task.add_argument("--prepare", action="store_true", help="only compute the truths")
    task.add_argument(
        "--check", action="store_true", help="only check the reference runs against exact truths"
    )
    arguments = options.parse_args()
    known = chosen_cases(arguments)
    if arguments.prepare:
        print(f"{sum(truth.is_sure for _, truth in known)} truths are sure")
    elif arguments.check:
        _check_references(known)
    else:
        findings = audit(known, arguments.among or TARGETS)
        print(*text(findings), sep="\n")
        sys.exit(bool(shortfalls(findings)))


if __name__ == "__main__":
    main()
