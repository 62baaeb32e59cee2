"""Rolling ranks, and the transformer for scikit-learn."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .data import prices
from .harness import Line, Peer, close, normal, race, row, slowdown


def _same(ours: Any, theirs: Any) -> bool:
    return bool(np.allclose(ours, theirs, 1e-9, 0, equal_nan=True))


def _rolling_peers(x: Any, window: int) -> Iterator[Peer]:
    yield Peer("pandas", lambda: load("pandas").Series(x).rolling(window).rank(), _same)
    # bottleneck's time grows with the window, and it scales the ranks to run from -1 to 1.
    if window < 1000:
        yield Peer(
            "bottleneck",
            lambda: load("bottleneck").move_rank(x, window),
            lambda ours, theirs: _same(ours, (theirs + 1) * (window - 1) / 2 + 1),
        )


@row("36")
def rolling() -> Iterator[Line]:
    x = prices(10**6)
    for window, target in {20: 5, 250: 8, 10_000: 8}.items():
        work = f"`rolling_rank`, 10^6 prices, window of {window:,}"
        yield from race(work, partial(mr.rolling_rank, x, window), *_rolling_peers(x, window), target=target)
    yield slowdown(
        "the same, all so far",
        partial(mr.rolling_rank, x, None),
        "window of 250",
        partial(mr.rolling_rank, x, 250),
        4,
    )


@row("37")
def transformer() -> Iterator[Line]:
    try:
        ours, theirs = (
            load("midrank.sklearn").RankTransformer,
            load("sklearn.preprocessing").QuantileTransformer,
        )
    except ImportError:
        yield Line("`RankTransformer`", "", "scikit-learn", "missing", None, 10)
        return
    x = np.column_stack([normal(200_000, 10), np.exp(normal(200_000, 5, seed=1)), prices(200_000, 5)])
    # scikit-learn interpolates between the quantiles of 10,000 of the rows.
    roughly = close(0, 0.03)
    yield from race(
        "`RankTransformer`, 200,000 x 20, fit and transform",
        lambda: ours().fit(x).transform(x),
        Peer("scikit-learn", lambda: theirs(random_state=0).fit(x).transform(x), roughly),
        target=10,
    )
    peer = Peer("scikit-learn", partial(theirs(random_state=0).fit(x).transform, x[:1]), roughly)
    yield from race("the same, one row", partial(ours().fit(x).transform, x[:1]), peer, target=10, calls=20)
