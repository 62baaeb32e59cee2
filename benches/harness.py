"""Timing midrank and its peers in turns, and checking that their answers agree."""

import gc
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

MIN_TURNS, MAX_TURNS = 3, 15
SECONDS_A_RACE = 4.0


@dataclass(frozen=True)
class Line:
    """One line of the table."""

    work: str
    ours: str
    peer: str
    theirs: str
    ratio: float | None
    target: float | None
    is_ceiling: bool = False
    """Whether the ratio must stay below the target, not reach it."""

    @property
    def is_met(self) -> bool | None:
        if self.ratio is None or self.target is None:
            return None
        return self.ratio <= self.target if self.is_ceiling else self.ratio >= self.target


Row: TypeAlias = Callable[[], Iterable[Line]]
ROWS: dict[str, Row] = {}


def row(name: str) -> Callable[[Row], Row]:
    """Register a function that yields the lines of the row ``name``."""

    def register(function: Row) -> Row:
        ROWS[name] = function
        return function

    return register


def close(rtol: float = 1e-9, atol: float = 0) -> Callable[[Any, Any], bool]:
    return lambda ours, theirs: bool(np.allclose(ours, np.asarray(theirs), rtol, atol))


@dataclass(frozen=True)
class Peer:
    name: str
    run: Callable[[], Any]
    """Imports what it needs: an ImportError reports the peer as missing."""
    agrees: Callable[[Any, Any], bool] | None = field(default_factory=close)
    """Given our answer and the peer's. None where the peer only sets the pace."""
    share: float = 1
    """The part of our work that the peer does; its time is scaled up."""
    target: float | None = None


def seconds_text(seconds: float) -> str:
    scale, unit = next(((s, u) for s, u in [(1, "s"), (1e-3, "ms")] if seconds >= s), (1e-6, "us"))
    return f"{float(f'{seconds / scale:.3g}'):g} {unit}"


def _wait_until_idle() -> None:
    """Some peers' threads spin for a while after a call, and would slow the next in turn."""
    for _ in range(25):
        before = time.process_time()
        time.sleep(0.02)
        if time.process_time() - before < 0.002:
            return


def median_seconds(runs: list[Callable[[], Any]], calls: int = 1) -> list[float]:
    """The median time of one call of each, taken in turns."""
    times: list[list[float]] = [[] for _ in runs]
    deadline = time.perf_counter() + SECONDS_A_RACE
    while len(times[0]) < MIN_TURNS or (len(times[0]) < MAX_TURNS and time.perf_counter() < deadline):
        for run, own_times in zip(runs, times, strict=True):
            gc.disable()
            _wait_until_idle()
            # A call that is timed in a loop is timed hot, as in a user's loop, and not just woken.
            for _ in range(calls if calls > 1 else 0):
                run()
            start = time.perf_counter()
            for _ in range(calls):
                run()
            own_times.append((time.perf_counter() - start) / calls)
            gc.enable()
    return [statistics.median(own_times) for own_times in times]


def race(
    work: str, ours: Callable[[], Any], *peers: Peer, target: float | None = None, calls: int = 1
) -> list[Line]:
    """One line for each peer. ``target`` applies to the fastest of them."""
    answer, present, lines = ours(), [], []
    for peer in peers:
        try:
            theirs = peer.run()  # Also the warm-up, which leaves compilation out of the times.
        except ImportError:
            lines.append(Line(work, "", peer.name, "missing", None, peer.target))
            continue
        if peer.agrees and not peer.agrees(answer, theirs):
            raise AssertionError(f"{work}: {peer.name} gives {theirs}, and midrank {answer}")
        present.append(peer)
    our_time, *times = median_seconds([ours, *(peer.run for peer in present)], calls)
    times = [seconds / peer.share for seconds, peer in zip(times, present, strict=True)]
    for peer, seconds in zip(present, times, strict=True):
        wanted = peer.target or (target if seconds == min(times) else None)
        lines.append(
            Line(work, seconds_text(our_time), peer.name, seconds_text(seconds), seconds / our_time, wanted)
        )
    return lines


def slowdown(
    work: str, run: Callable[[], Any], pace_name: str, pace: Callable[[], Any], most: float | None = None
) -> Line:
    """How many times as long ``run`` takes as ``pace``, which may be midrank's too."""
    run(), pace()
    ours, theirs = median_seconds([run, pace])
    return Line(work, seconds_text(ours), pace_name, seconds_text(theirs), ours / theirs, most, True)


def normal(*shape: int, seed: int = 0) -> Any:
    return np.random.default_rng(seed).normal(size=shape)
