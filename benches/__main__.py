"""Run all rows, or those named on the command line, and print a Markdown table."""

import argparse
import importlib
import os
import pkgutil
from pathlib import Path

# These pin an old, slow BLAS kernel on some machines, and NumPy is a peer.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

from .harness import ROWS
from .page import HEADER, markdown, publish


def main() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name.startswith("rows_"):
            importlib.import_module(f"{__package__}.{module.name}")
    names = sorted(ROWS, key=lambda name: (int(name) if name.isdigit() else 100, name))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {' '.join(names)}")
    parser.add_argument("--publish", action="store_true", help="put the main results in docs/speed.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(names):
        parser.error(f"no such row: {' '.join(sorted(unknown))}")
    if arguments.publish and arguments.rows:
        parser.error("the published table is one run of its own rows")
    if arguments.publish:
        names = [name for name in names if name.isdigit() or name == "auto"]
    print(HEADER)
    lines = []
    for name in arguments.rows or names:
        for line in ROWS[name]():
            print(markdown(name, line), flush=True)
            lines.append((name, line))
    if arguments.publish:
        publish(lines)


if __name__ == "__main__":
    main()
