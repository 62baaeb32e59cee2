"""Simulate the default calls' levels, powers and coverages. It fails if a rate is outside its limits."""

import argparse
import sys

from . import scenarios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the scenarios whose call or data have one of these")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    misses = 0
    for each in scenarios():
        name = f"{each.call}: {each.data}"
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        ours, scipys = each.rates(arguments.seed)
        beside = "" if scipys is None else f" (SciPy {scipys:.1%})"
        miss = "" if each.holds(ours) else f", not from {each.limits.low:.1%} to {each.limits.high:.1%}"
        print(f"{name}: {each.limits.kind} {ours:.1%}{beside}{miss}", flush=True)
        misses += bool(miss)
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
