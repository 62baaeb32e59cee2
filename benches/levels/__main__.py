"""Simulate the default calls' levels, powers and coverages. It fails if a rate is outside its limits."""

import argparse
import sys

from . import scenarios
from ._page import publish


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the scenarios whose call or data have one of these")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--publish", action="store_true", help="put the results in docs/levels.md")
    arguments, misses, found = parser.parse_args(), 0, []
    if arguments.publish and arguments.words:
        parser.error("the published table is one run of all the scenarios")
    for each in scenarios():
        name = f"{each.call}: {each.data}"
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        ours, scipys = each.rates(arguments.seed)
        found.append((each, (ours, scipys)))
        beside = "" if scipys is None else f" (SciPy {scipys:.1%})"
        miss = "" if each.holds(ours) else f", not from {each.limits.low:.1%} to {each.limits.high:.1%}"
        print(f"{name}: {each.limits.kind} {ours:.1%}{beside}{miss}", flush=True)
        misses += bool(miss)
    if arguments.publish:
        publish(found)
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
