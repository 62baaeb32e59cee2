"""The times by which methods are chosen, beside the times that the work takes here."""

import subprocess
from collections.abc import Iterator

from .harness import Line, row, seconds_text


@row("costs")
def beside_predictions() -> Iterator[Line]:
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "costs"]
    for line in subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines():
        costs, work, *nanoseconds = line.split("\t")
        measured, predicted = (float(each) / 1e9 for each in nanoseconds)
        times = seconds_text(measured), "predicted", seconds_text(predicted)
        yield Line(f"`{costs}`: {work}", *times, measured / predicted, 2, is_ceiling=True)
