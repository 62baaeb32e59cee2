"""Two variables: the measures of association of one long pair and of many pairs, and the median slope."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .data import mostly_zeros, prices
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
        Peer("SciPy", from_package("scipy.stats", "kendalltau", x, y), AGREES, target=12),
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
        Peer("SciPy's Kendall", from_package("scipy.stats", "kendalltau", x, y), None, target=10),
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
        Peer("hyper-corr", from_package("hyper_corr", "spearmanr", x, y), AGREES, target=6),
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


@row("49")
def mann_kendall() -> Iterator[Line]:
    series, few = normal(480, 2000) + np.outer(range(480), np.linspace(0, 0.002, 2000)), 50

    def all_at_once() -> Any:
        slope = mr.mann_kendall_test(series).slope
        return slope and slope.estimate[:few]

    def one_by_one() -> Any:
        return [load("pymannkendall").original_test(each).slope for each in series.T[:few]]

    yield from race(
        "`mann_kendall_test` with slopes, 2,000 series of 480",
        all_at_once,
        Peer("pymannkendall", one_by_one, AGREES, share=few / 2000, target=150),
    )


def factor_model(rows: int, columns: int) -> Any:
    """Columns that share one factor, from not at all to a correlation of 1/2."""
    return normal(rows, columns) + normal(rows, 1, seed=1) * np.linspace(-1, 1, columns)


def table_lines(x: Any, measure: Any) -> Iterator[Line]:
    matrix, table = (partial(each, x, measure=measure) for each in (mr.association, mr.association_table))
    tests = partial(table, confidence=None)
    yield slowdown("the same with p-values", tests, "the matrix", matrix)
    yield slowdown("the same with intervals too", table, "the p-values", tests, 5)


@row("33")
def spearman_matrix() -> Iterator[Line]:
    def by_numpy(x: Any) -> Any:
        return np.corrcoef(load("bottleneck").rankdata(x, axis=0), rowvar=False)

    dense = factor_model(5000, 1000)
    for name, x in {", 80% zeros": mostly_zeros(0.2, 5000, 1000), "": dense}.items():
        yield from race(
            f"Spearman matrix, 5,000 x 1,000{name}",
            partial(mr.association, x),
            Peer("bottleneck, `np.corrcoef`", partial(by_numpy, x), AGREES, target=None if name else 3),
        )
    yield from table_lines(dense, "spearman")


@row("34")
def kendall_matrix() -> Iterator[Line]:
    def by_numpy(x: Any) -> Any:
        first, second = np.triu_indices(len(x), 1)
        signs = np.sign(x[first] - x[second]).astype(np.float32)
        products = (signs.T @ signs).astype(np.float64)
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))

    untied = factor_model(100, 1000)
    for name, x in {", tied": untied.round(), "": untied}.items():
        yield from race(
            f"Kendall matrix, 100 x 1,000{name}",
            partial(mr.association, x, measure="kendall"),
            Peer("NumPy, sign matrices", partial(by_numpy, x), AGREES, target=None if name else 5),
        )
    yield from table_lines(untied, "kendall")
