"""Two variables: the measures of association of one long pair and of many pairs, and the median slope."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .data import prices
from .harness import Line, Peer, close, normal, race, row, slowdown
from .r import in_r

PAIRS = 10**6
AGREES = close(1e-9, 1e-13)


def pairs(count: int) -> tuple[Any, Any]:
    x, noise = normal(2, count)
    return x, 0.5 * x + noise


def from_package(module: str, function: str, x: Any, y: Any) -> Callable[[], Any]:
    return lambda: getattr(load(module), function)(x, y)[0]


def growth(measure: Any) -> Line:
    small, large = (partial(mr.association, *pairs(n), measure=measure) for n in (PAIRS, 10 * PAIRS))
    return slowdown("the same, 10^7 pairs", large, "10^6 pairs", small, 15)


@row("13")
def kendall() -> Iterator[Line]:
    x, y = pairs(PAIRS)
    yield from race(
        "Kendall's tau, 10^6 pairs",
        partial(mr.association, x, y, measure="kendall"),
        Peer("SciPy", from_package("scipy.stats", "kendalltau", x, y), AGREES, target=5),
        Peer("hyper-corr", from_package("hyper_corr", "kendalltau", x, y), AGREES),
        Peer("pcaPP", in_r("pcaPP", "cor.fk(x, y)", x=x, y=y), AGREES),
    )
    yield growth("kendall")


@row("14")
def hoeffding() -> Iterator[Line]:
    x, y = pairs(PAIRS)
    yield from race(
        "Hoeffding's D, 10^6 pairs",
        partial(mr.association, x, y, measure="hoeffding"),
        Peer("SciPy's Kendall", from_package("scipy.stats", "kendalltau", x, y), None, target=4),
    )
    yield growth("hoeffding")
    x, y = pairs(5000)
    yield from race(
        "Hoeffding's D, 5,000 pairs",
        partial(mr.association, x, y, measure="hoeffding"),
        Peer("Hmisc", in_r("Hmisc", "hoeffd(x, y)$D[1, 2]", x=x, y=y), AGREES),
    )


@row("15")
def spearman() -> list[Line]:
    x, y = pairs(PAIRS)
    return race(
        "Spearman's rho, 10^6 pairs",
        partial(mr.association, x, y),
        Peer("hyper-corr", from_package("hyper_corr", "spearmanr", x, y), AGREES, target=4),
        Peer("SciPy", from_package("scipy.stats", "spearmanr", x, y), AGREES),
    )


@row("32")
def theil_sen() -> Iterator[Line]:
    def of_prices(count: int) -> tuple[Any, Any]:
        return np.arange(count), prices(count)

    x, y = of_prices(5000)
    yield from race(
        "`theil_sen`, 5,000 prices",
        lambda: mr.theil_sen(x, y).estimate,
        Peer("SciPy", from_package("scipy.stats", "theilslopes", y, x), AGREES, target=100),
    )
    small, large = (partial(mr.theil_sen, *of_prices(count)) for count in (10**5, 10**6))
    yield slowdown("the same, 10^6 prices", large, "10^5 prices", small, 15)
