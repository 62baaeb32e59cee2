"""Memory, import time, and narrower vector instructions."""

import statistics
from collections.abc import Iterator

from .harness import Line, row, seconds_text
from .process import CAN_MEASURE_MEMORY, number_from, peak_bytes

IMPORT = "import time, numpy\nstart = time.perf_counter()\nimport midrank\nprint(time.perf_counter() - start)"
SETUP = "x = np.random.default_rng(0).normal(size=10**7)"
RESAMPLE = "mr.rank_sum_test(x[:500], x[500:1000], method='monte_carlo', n_resamples={})"
MEDIAN_TIME = """
import timeit, midrank as mr, numpy as np
{}
print(np.median(timeit.repeat(lambda: {}, number=1, repeat=11)))
"""


@row("memory")
def memory() -> Iterator[Line]:
    if not CAN_MEASURE_MEMORY:
        yield Line("memory", "needs Linux", "", "", None, None)
        return
    each = peak_bytes(SETUP, "mr.rank(x)") / 10**7
    work = "`rank`, 10^7 values, memory beyond input and output"
    yield Line(work, f"{each:.1f} bytes a value", "the limit", "16 bytes", each / 16, 1, True)
    few, many = (peak_bytes(SETUP, RESAMPLE.format(count)) for count in (10**5, 10**8))
    work = "memory of 10^8 resamples"
    yield Line(work, f"{many / 1e6:.1f} MB", "10^5 resamples", f"{few / 1e6:.1f} MB", many / few, 1.25, True)


@row("import")
def import_time() -> Iterator[Line]:
    seconds = statistics.median(number_from(IMPORT) for _ in range(9))
    yield Line(
        "`import midrank` after NumPy", seconds_text(seconds), "the limit", "30 ms", seconds / 0.03, 1, True
    )
    seconds = statistics.median(
        number_from(IMPORT.replace("import midrank", "from midrank import *")) for _ in range(9)
    )
    yield Line("the same, and the first use of every name", seconds_text(seconds), "", "", None, None)


@row("vectors")
def narrower_vectors() -> Iterator[Line]:
    for name, call in {"row 1": "mr.rank(x)", "row 7": RESAMPLE.format(10**6)}.items():
        code = MEDIAN_TIME.format(SETUP, call)
        widest = number_from(code, MIDRANK_SIMD="")
        for level in ["avx2", "sse4", "portable"]:
            seconds = number_from(code, MIDRANK_SIMD=level)
            work = f"{name}, `MIDRANK_SIMD={level}`"
            yield Line(
                work, seconds_text(seconds), "widest", seconds_text(widest), seconds / widest, None, True
            )
