"""Ranks and scores."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row, slowdown


def rank_peers(x: Any) -> list[Peer]:
    return [
        Peer("polars", lambda: load("polars").Series(x).rank()),
        Peer("bottleneck", lambda: load("bottleneck").rankdata(x)),
    ]


@row("1")
def distinct_values() -> Iterator[Line]:
    x = normal(10**7)
    yield from race("`rank`, 10^7 values", lambda: mr.rank(x), *rank_peers(x), target=10)
    ranks, places = np.arange(10.0**7), np.argsort(x)

    def sort_and_scatter() -> None:
        np.sort(x)
        np.empty(len(x))[places] = ranks

    yield slowdown("the same", partial(mr.rank, x), "`np.sort` and one scattered write", sort_and_scatter)
    yield slowdown("the same, 10^8 values", partial(mr.rank, normal(10**8)), "10^7", partial(mr.rank, x), 15)


@row("2")
def few_values() -> Iterator[Line]:
    x = np.random.default_rng(0).choice(normal(100), 10**7)
    yield from race("`rank`, 10^7 values, 100 distinct", lambda: mr.rank(x), *rank_peers(x), target=20)


@row("3")
def by_row() -> Iterator[Line]:
    x = normal(10_000, 1000)
    peer = Peer("bottleneck", lambda: load("bottleneck").rankdata(x, axis=1))
    yield from race("`rank`, 10,000 rows of 1,000", lambda: mr.rank(x, axis=1), peer, target=5)


@row("4")
def by_group() -> Iterator[Line]:
    x, groups = normal(10**6), np.random.default_rng(1).integers(1000, size=10**6)

    def with_polars() -> Any:
        pl = load("polars")
        return pl.DataFrame({"x": x, "group": groups}).select(pl.col("x").rank().over("group"))["x"]

    work = "`rank`, 10^6 values by 1,000 groups"
    yield from race(work, lambda: mr.rank(x, by=groups), Peer("polars", with_polars), target=6)


@row("5")
def small_calls() -> Iterator[Line]:
    from scipy import stats

    x, y = normal(2, 20)
    yield from race(
        "`rank_sum_test`, asymptotic, 20 + 20",
        lambda: mr.rank_sum_test(x, y, method="asymptotic").pvalue,
        Peer("SciPy", lambda: stats.mannwhitneyu(x, y, False, method="asymptotic").pvalue),
        target=18,
        calls=300,
    )


@row("6")
def blom_scores() -> Iterator[Line]:
    x = normal(10**7)

    def with_ndtri() -> Any:
        return load("scipy.special").ndtri((load("bottleneck").rankdata(x) - 0.375) / (len(x) + 0.25))

    peer = Peer("bottleneck, ndtri", with_ndtri, close(1e-8))
    yield from race("`scores`, Blom, 10^7 values", lambda: mr.scores(x, "blom"), peer, target=12)


@row("19")
def normal_table() -> Iterator[Line]:
    points = (np.arange(10**6) + 0.625) / (10**6 + 0.25)
    # Blom's formula only approximates these scores. No table is kept, so every call is a first call.
    peer = Peer("ndtri", lambda: load("scipy.special").ndtri(points), close(0, 0.02))
    yield from race("`score_table`, normal, 10^6", lambda: mr.score_table(10**6), peer, target=0.2)


@row("shapes")
def hard_shapes() -> Iterator[Line]:
    x, rng = normal(10**7), np.random.default_rng(1)
    shapes: dict[str, Callable[[], Any]] = {
        "sorted": lambda: np.sort(x),
        "reversed": lambda: -np.sort(x),
        "clustered": lambda: rng.integers(20, size=len(x)) + 1e-9 * x,
        "heavy-tailed": lambda: rng.standard_cauchy(len(x)) ** 3,
        "one outlier": lambda: np.r_[1e300, 1 + 1e-9 * x[1:]],
        "all equal": lambda: np.ones_like(x),
        "90% zeros": lambda: np.where(rng.random(len(x)) < 0.9, 0, x),
        "rounded to 4 places": lambda: x.round(4),
        "float32": lambda: x.astype(np.float32),
        "int64": lambda: rng.integers(-(2**62), 2**62, len(x)),
        "columns of a C-order matrix": lambda: x.reshape(-1, 10),
    }
    for name, make in shapes.items():
        yield slowdown(f"`rank`, 10^7, {name}", partial(mr.rank, make()), "row 1", partial(mr.rank, x), 3)


@row("sizes")
def slice_lengths() -> Iterator[Line]:
    """Both sides of each length at which the sort changes its method."""
    x = normal(10**7)
    for length in [16, 17, 128, 129, 4096, 4097, 8192, 8193, 32_767, 32_768, 10**5, 10**6]:
        run = partial(mr.rank, x[: len(x) // length * length].reshape(-1, length), axis=1)
        yield slowdown(f"`rank`, 10^7 in rows of {length:,}", run, "row 1", partial(mr.rank, x))
