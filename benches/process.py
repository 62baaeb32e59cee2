"""Measuring memory, and what only a fresh process shows."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_PEAK = """
from benches.process import peak_growth
{setup}
result, peak = peak_growth(lambda: {call})
parts = vars(result).values() if hasattr(result, "__dict__") else [result]
print(peak - sum(getattr(part, "nbytes", 0) for part in parts))
"""
CAN_MEASURE_MEMORY = sys.platform == "linux"


def peak_growth(call: Callable[[], Result]) -> tuple[Result, int]:
    """The call's result, and by how many bytes this process grew at most, where that can be measured."""

    def size(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    if not CAN_MEASURE_MEMORY:
        return call(), 0
    # This sets the peak back to the present size.
    Path("/proc/self/clear_refs").write_text("5")
    before, result = size("VmRSS:"), call()
    return result, size("VmHWM:") - before


def number_from(code: str, **environment: str) -> float:
    """What the code prints."""
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment))


def peak_bytes(setup: str, call: str) -> float:
    """The most memory that a call takes beyond its inputs and its result."""
    return number_from(_PEAK.format(setup=f"import midrank as mr, numpy as np\n{setup}", call=call))
