"""Tails of permutation laws by plain multilevel splitting. Nothing here comes from midrank.

An arrangement puts each of m items in one of n places. The least extreme half of a population of
arrangements is dropped, copies of the rest take its room and wander above the level, and so on.
The error comes from independent runs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

RUNS = 6
# The population shrinks past this depth in -ln p, as the allowed error grows.
FULL_DEPTH, FEWEST = 10, 200


@dataclass(frozen=True)
class Model:
    """A statistic that follows its items as they move."""

    put: Any
    """``put(data, work, item, place, sign)`` adds the item at the place, or with -1 takes it away."""
    value: Any
    """``value(data, work)`` is the statistic."""
    data: tuple[Any, ...]
    empty: Any
    """``work`` before any item is put."""
    kinds: Any
    """For each place; places of one kind are alike to the statistic."""
    ranges: Any
    """For each item, its first place and one past its last."""
    slack: float
    """Values this close are equal."""

    def of(self, places: Any) -> float:
        work = self.empty.copy()
        for item, place in enumerate(places):
            self.put(self.data, work, item, place, 1)
        return float(self.value(self.data, work))


@numba.njit
def _deal(put: Any, value: Any, data: Any, ranges: Any, size: int, state: Any, rng: Any) -> None:
    places, works, values = state
    deck = np.arange(size)
    for row in range(len(values)):
        work, top, stratum = works[row], 0, -1
        for item in range(len(ranges)):
            if ranges[item, 0] != stratum:
                top = stratum = ranges[item, 0]
            pick = top + int(rng.random() * (ranges[item, 1] - top))
            deck[top], deck[pick] = deck[pick], deck[top]
            places[row, item] = deck[top]
            put(data, work, item, deck[top], 1)
            top += 1
        values[row] = value(data, work)


@numba.njit
def _wander(
    put: Any, value: Any, data: Any, ranges: Any, kinds: Any, state: Any, level: float, steps: int, rng: Any
) -> None:
    places, works, values = state
    holder, trial, counts = np.full(len(kinds), -1), works[0].copy(), np.bincount(kinds)
    rare = np.flatnonzero((kinds != counts.argmax()) & (3 * counts.max() > 2 * len(kinds)))
    steps *= 3 if len(rare) else 1
    for row in range(len(values)):
        own, work = places[row], works[row]
        for item in range(len(own)):
            holder[own[item]] = item
        for step in range(steps):
            item = int(rng.random() * len(own))
            new = ranges[item, 0] + int(rng.random() * (ranges[item, 1] - ranges[item, 0]))
            # Where most places are alike, two more kinds of exchange stir the rest. All are symmetric.
            if len(rare) and step % 3 == 1:
                new = own[int(rng.random() * len(own))]
            elif len(rare) and step % 3 == 2:
                start, new = rare[int(rng.random() * len(rare))], rare[int(rng.random() * len(rare))]
                item, new = (holder[start], new) if holder[start] >= 0 else (holder[new], start)
            if item < 0 or not ranges[item, 0] <= new < ranges[item, 1]:
                continue
            old = own[item]
            other = holder[new]
            if kinds[old] != kinds[new]:
                for index in range(len(work)):
                    trial[index] = work[index]
                put(data, trial, item, old, -1)
                if other >= 0:
                    put(data, trial, other, new, -1)
                    put(data, trial, other, old, 1)
                put(data, trial, item, new, 1)
                reached = value(data, trial)
                if reached <= level:
                    continue
                values[row] = reached
                for index in range(len(work)):
                    work[index] = trial[index]
            own[item], holder[new], holder[old] = new, item, other
            if other >= 0:
                own[other] = old
        for place in own:
            holder[place] = -1


def levels(model: Model, size: int, sweeps: float, rng: Any) -> Iterator[tuple[float, Any, float]]:
    """For each level: the logarithm of its chance, a sample of the values above it, and the next level."""
    statistic, items = (model.put, model.value, model.data, model.ranges), len(model.ranges)
    state: Any = np.zeros((size, items), np.int32), np.tile(model.empty, (size, 1)), np.zeros(size)
    _deal(*statistic, len(model.kinds), state, rng)
    ln_chance = 0.0
    while True:
        values = state[2]
        level = float(np.sort(values)[len(values) // 2]) + model.slack
        yield ln_chance, values, level
        kept = rng.permutation(np.flatnonzero(values > level))
        if not len(kept):
            return
        ln_chance += math.log(len(kept) / len(values))
        chosen = np.resize(kept, max(FEWEST, int(size * min(1, FULL_DEPTH / -ln_chance) ** 2)))
        state = tuple(part[chosen] for part in state)
        _wander(*statistic, model.kinds, state, level, max(20, int(sweeps * items)), rng)


def upper_tails(model: Model, targets: Any, size: int, sweeps: float, deepest: float) -> tuple[Any, Any]:
    """ln P(T >= t) for each target t, and its standard error; minus infinity if below ``deepest``."""
    targets = np.asarray(targets, float) - model.slack
    found = np.full((RUNS, len(targets)), -np.inf)
    for run, rng in zip(found, np.random.default_rng(0).spawn(RUNS), strict=True):
        is_open = np.ones(len(targets), bool)
        for ln_chance, values, level in levels(model, size, sweeps, rng):
            for index in np.flatnonzero(is_open & (targets <= level)):
                run[index], is_open[index] = ln_chance + math.log(np.mean(values >= targets[index])), False
            if not is_open.any() or ln_chance < deepest:
                break
    # Each run is about unbiased for p, and not for its logarithm.
    with np.errstate(invalid="ignore"):
        ln_mean = np.logaddexp.reduce(found) - math.log(RUNS)
        return ln_mean, np.nan_to_num(np.exp(found - ln_mean).std(0, ddof=1) / math.sqrt(RUNS))
