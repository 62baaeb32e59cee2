"""Running code in a process of its own, where a crash or a hang fails one test."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

# A job in the background inherits an ignored Ctrl-C, and Python then installs no handler.
PRELUDE = """import os, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
import midrank as mr, numpy as np
"""
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or address-space limits")


def run_in_child(code, **environment):
    """What the code prints. It must end by itself, with nothing on stderr."""
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    finished = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", PRELUDE + textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )
    assert (finished.returncode, finished.stderr) == (0, ""), finished.stdout + finished.stderr
    return finished.stdout.strip()
