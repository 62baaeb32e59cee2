"""Small calls and short rows, as in loops and in ``groupby.apply``."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row


def calling(module: str, function: str, *arguments: Any) -> Callable[[], Any]:
    """A peer's call, bound as ours is: any more work would take as long as the call."""
    try:
        return partial(getattr(load(module), function), *arguments)
    except ImportError:
        return partial(load, module)


@row("38")
def few_values() -> list[Line]:
    x = normal(20)
    peer = Peer("bottleneck", calling("bottleneck", "rankdata", x))
    return race("`rank`, 20 values", partial(mr.rank, x), peer, target=0.7, calls=1000)


@row("39")
def short_rows() -> list[Line]:
    x = normal(200_000, 5)
    peer = Peer("bottleneck", lambda: load("bottleneck").rankdata(x, axis=1))
    return race("`rank`, 200,000 rows of 5", lambda: mr.rank(x, axis=1), peer, target=3)


@row("40")
def few_pairs() -> Iterator[Line]:
    x, y = normal(2, 50)

    def agree(ours: Any, theirs: Any) -> bool:
        return close()(ours.statistic, theirs[0])

    for name, theirs in [("kendall_test", "kendalltau"), ("spearman_test", "spearmanr")]:
        ours = partial(getattr(mr, name), x, y, method="asymptotic")
        peer = Peer("hyper-corr", calling("hyper_corr", theirs, x, y), agree)
        yield from race(f"`{name}`, asymptotic, 50 pairs", ours, peer, target=0.35, calls=300)


@row("41")
def few_points() -> list[Line]:
    x, at = normal(10**6), np.linspace(-3, 3, 50)
    peer = Peer("NumPy", lambda: np.sort(x).searchsorted(at, "right") / len(x))
    return race("`ecdf`, 10^6 values at 50 points", lambda: mr.ecdf(x, at), peer, target=3)
