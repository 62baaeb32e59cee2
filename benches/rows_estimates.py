"""Concordance and wins."""

from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row


@row("46")
def two_areas() -> list[Line]:
    is_case = np.random.default_rng(1).random(10**6) < 0.3
    markers = normal(10**6, 2) + is_case[:, None] * [1, 0.99]

    def ours() -> Any:
        gain = mr.concordance(is_case, markers).difference(0, 1)
        return gain.estimate, gain.standard_error

    def theirs() -> Any:
        rank, placements = load("scipy.stats").rankdata, []
        for marker in markers.T:
            pooled = rank(marker)
            placements.append(
                [(pooled[own] - rank(marker[own])) / (~own).sum() for own in (is_case, ~is_case)]
            )
        gains = [first - second for first, second in zip(*placements, strict=True)]
        return gains[0].mean(), np.sqrt(sum(each.var(ddof=1) / len(each) for each in gains))

    work = "`concordance` of two markers and their difference, 10^6 rows"
    return race(work, ours, Peer("DeLong's six rankings in SciPy", theirs), target=10)


@row("47")
def harrells_c() -> list[Line]:
    rng, risk = np.random.default_rng(1), normal(10**6)
    ends, leavings, fitness = rng.exponential(np.exp(-0.7 * risk)), rng.exponential(3, 10**6), -risk
    times, events = np.minimum(ends, leavings), ends <= leavings
    return race(
        "Harrell's C with its standard error, 10^6 rows",
        lambda: mr.concordance(times, fitness, events=events).estimate,
        Peer(
            "fast-cindex, which gives none",
            lambda: load("fast_cindex").cindex(times, fitness, events),
            close(1e-6),
        ),
        target=10,
    )


@row("48")
def wins() -> list[Line]:
    rng, size = np.random.default_rng(1), 2000
    ends, leavings = rng.exponential([[3000], [1200]], (2, 2 * size)), rng.uniform(300, 1500, 2 * size)
    values = np.r_[np.minimum(ends, leavings).round(), normal(1, 2 * size).round(1)]
    events = np.r_[ends <= leavings, np.ones((1, 2 * size), bool)]
    study = mr.Samples(values.T, np.arange(2 * size) >= size, events=events.T)

    def ours() -> Any:
        ratio = mr.win_statistics(study).win_ratio
        return ratio.estimate, ratio.standard_error

    def theirs() -> Any:
        won, lost = np.zeros((2, size, size), bool)
        for times, seen in zip(values, events, strict=True):
            reach, bar, is_open = times + 0.01 * ~seen, np.where(seen, times, np.inf), ~(won | lost)
            won |= is_open & (reach[:size, None] > bar[size:])
            lost |= is_open & (reach[size:] > bar[:size, None])
        sums = [(won.sum(axis), lost.sum(axis)) for axis in (0, 1)]
        variance = sum(np.var(w / w.mean() - z / z.mean(), ddof=1) / size for w, z in sums)
        return sums[0][0].sum() / sums[0][1].sum(), np.sqrt(variance)

    work = "`win_statistics`, 2,000 + 2,000, three endpoints"
    return race(work, ours, Peer("NumPy on all pairs", theirs), target=30, calls=10)
