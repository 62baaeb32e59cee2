"""Every function's default call, over sizes, imbalance, ties, depth, slices, strata, clusters and groups.

None may take more CPU time than ``auto``'s budget, unless SciPy's default takes a third as much. Past what
counts as cheap, ten times the data may take 15 times as long. A small table costs by its cells, so the same
bound holds up to 10^9 counts, and its memory is bounded. Each call that fails goes to standard error.

The whole sweep is long. ``python -m benches.rows_cliffs --share 0.1 kendall_test`` runs a part.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any, NamedTuple

import midrank as mr
import numpy as np
from midrank._design.declaration import declaration_of

from .accuracy.designs import VALUES
from .harness import Line, row, seconds_text
from .page import markdown
from .process import peak_growth

BUDGET, CHEAP, GROWTH, TABLE_BYTES = 2.0, 0.05, 15, 2e8
SIZES = [300, 3000, 30_000, 300_000]
KINDS = ["untied", "five-point", "97% zeros"]
# About the z of the effect.
DEPTHS = [1, 9]
SLICES, STRATA, CLUSTER, SIMULATIONS = 400, 10, 5, 100
# The number of groups at each size.
GROUPS = {"30 groups": [30] * 4, "many groups": [50, 500, 5000, 5000]}

# At each of these scales, for every function that needs only ranks.
TABLES: dict[str, Callable[[int], Any]] = {
    "a small group": lambda scale: [[19 * scale, 3042 * scale, 153 * scale, 57_664 * scale], [1, 36, 2, 576]],
    "a tiny group far out": lambda scale: [
        [30_000 * scale, 20_000 * scale, 9000 * scale, 90 * scale],
        [0, 1, 4, 3],
    ],
    "rare categories": lambda scale: [[30_000 * scale, 40, 12, 3], [20_000 * scale, 45, 10, 4]],
    "rare categories far out": lambda scale: [[30_000 * scale, 20, 4, 1], [20_000 * scale, 65, 20, 9]],
    "a far tail": lambda scale: scale * np.array([[5000, 9000, 7000, 4000], [6300, 9000, 7000, 2400]]),
}
TABLE_SCALES = [1, 1000, 16_000]


class Shape(NamedTuple):
    values: str
    depth: float
    design: str
    """"even", "4 against the rest", "slices", "strata", "clusters", or one of `GROUPS`."""

    def draw(self, size: int, count: int, is_paired: bool) -> list[Any]:
        """So many samples with so many values in all, or variables with so many pairs."""
        rng, slices = np.random.default_rng(size), SLICES if self.design == "slices" else 1
        size = size // 100 if slices > 1 else size
        count = GROUPS[self.design][SIZES.index(size)] if self.design in GROUPS else count
        sizes = [size // count] * count
        if self.design == "4 against the rest":
            sizes[0] = 4
        groups = np.repeat(np.arange(count), sizes)
        pull = (groups == 0) * 3 * self.depth / math.sqrt(sizes[0]) if not is_paired else 0
        places = np.argsort(np.argsort(pull + rng.logistic(size=(slices, len(groups)))))
        if is_paired:
            shared = np.tile(rng.logistic(size=(slices, sizes[0])), count) + (groups == 0)
            places = np.argsort(
                np.argsort(
                    shared * math.sqrt(self.depth) / sizes[0] ** 0.25 + rng.logistic(size=shared.shape)
                )
            )
        values = np.sort(VALUES[self.values](rng, len(groups)).astype(float))[places].T
        return np.split(values if slices > 1 else values[:, 0], np.cumsum(sizes)[:-1])


class Swept(NamedTuple):
    name: str
    samples: int
    scipy: str | None = None
    is_paired: bool = False
    call: Callable[..., Any] | None = None

    @property
    def is_in_blocks(self) -> bool:
        return self.is_paired and self.takes("blocks")

    def takes(self, role: str) -> bool:
        if self.name == "pairwise":
            return role in ("strata", "counts", "clusters")
        return self.call is None and self.samples > 1 and role in declaration_of(getattr(mr, self.name)).roles

    def shapes(self) -> Iterator[Shape]:
        applies = {
            "even": True,
            "slices": self.name != "power",
            "4 against the rest": not self.is_paired,
            "strata": self.takes("strata"),
            "clusters": self.takes("clusters") and not self.is_in_blocks,
            "30 groups": self.samples > 2,
            # Their pairs are so many tests, which have a larger budget.
            "many groups": self.samples > 2 and self.name != "pairwise",
        }
        return itertools.starmap(Shape, itertools.product(KINDS, DEPTHS, filter(applies.get, applies)))

    def ours(self, samples: list[Any], shape: Shape) -> Callable[[], Any]:
        function, sizes = self.call or getattr(mr, self.name), list(map(len, samples))
        if shape.design not in ("strata", "clusters"):
            return partial(function, *samples)
        rows = np.arange(sizes[0] if self.is_paired else sum(sizes))
        role: Any = {shape.design: rows % STRATA if shape.design == "strata" else rows // CLUSTER}
        if self.is_paired:
            return partial(function, *samples, **role)
        return partial(
            function, mr.Samples(np.concatenate(samples), np.repeat(range(len(sizes)), sizes), **role)
        )

    def on_table(self, counts: Any) -> Callable[[], Any]:
        """The rows are the groups, or the values of x. A third group is like the first."""
        function = getattr(mr, self.name)
        counts = np.r_[counts, counts[:1] // 16] if self.samples > 2 else counts
        if self.is_paired:
            x, y = np.indices(counts.shape).reshape(2, -1)
            return partial(function, x, y, counts=counts.ravel())
        return partial(function, mr.Samples.from_table(counts))


def _power(x: Any, y: Any) -> Any:
    return mr.power(y, (len(x), len(y)), 0.5, replace=True, n_simulations=SIMULATIONS, rng=1)


def _compare_groups(*samples: Any) -> Any:
    values = np.concatenate(samples)
    return mr.compare_groups(
        values.reshape(len(values), -1),
        np.repeat(np.arange(len(samples)), list(map(len, samples))),
        family="all",
    )


FUNCTIONS = [
    Swept("rank", 1, "rankdata", True),
    Swept("scores", 1, None, True),
    Swept("rolling_rank", 1, None, True, call=partial(mr.rolling_rank, window=None)),
    Swept("rank_sum_test", 2, "mannwhitneyu"),
    Swept("score_test", 2),
    Swept("ansari_bradley_test", 2, "ansari"),
    Swept("siegel_tukey_test", 2),
    Swept("median_test", 2),
    Swept("smirnov_test", 2, "ks_2samp"),
    Swept("brunner_munzel_test", 2, "brunnermunzel"),
    Swept("permutation_test", 2),
    Swept("logrank_test", 2),
    Swept("hodges_lehmann", 2),
    Swept("superiority", 2),
    Swept("quantile_difference", 2),
    Swept("concordance", 2, None, True),
    Swept("power", 2, call=_power),
    Swept("kruskal_wallis_test", 3, "kruskal"),
    Swept("van_der_waerden_test", 3),
    Swept("anderson_darling_test", 3),
    Swept("fligner_killeen_test", 3, "fligner"),
    Swept("jonckheere_test", 3),
    Swept("trend_test", 3),
    Swept("pairwise", 3),
    Swept("compare_groups", 3, call=_compare_groups),
    Swept("signed_rank_test", 2, "wilcoxon", True),
    Swept("sign_test", 2, None, True),
    Swept("friedman_test", 4, "friedmanchisquare", True),
    Swept("quade_test", 4, None, True),
    Swept("page_test", 4, None, True),
    Swept("spearman_test", 2, None, True),
    Swept("kendall_test", 2, "kendalltau", True),
    Swept("hoeffding_test", 2, None, True),
    Swept("chatterjee_test", 2, None, True),
    Swept("cutpoint_test", 2, None, True),
    Swept("theil_sen", 2, None, True),
]


class Call(NamedTuple):
    name: str
    seconds: float
    share: float
    """Of the time or the memory that it is allowed."""
    growth: float


def _seconds(run: Callable[[], Any]) -> float:
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            run()
        except ValueError as error:
            if "has no cut" not in str(error):
                raise
    return time.process_time() - start


def _sweep(function: Swept, shape: Shape) -> Iterator[Call]:
    before, slices = math.inf, SLICES if shape.design == "slices" else 1
    for size in SIZES[2:] if slices > 1 else SIZES:
        samples = shape.draw(size, function.samples, function.is_paired)
        run, tests = function.ours(samples, shape), slices
        of_slice = {
            "pairwise": math.comb(len(samples), 2),
            "compare_groups": len(samples),
            "power": SIMULATIONS,
        }
        tests *= of_slice.get(function.name, 1)
        seconds, allowed = _seconds(run), BUDGET * math.sqrt(tests)
        if seconds > allowed and function.scipy and shape.design not in ("strata", "clusters"):
            peer = partial(getattr(load("scipy.stats"), function.scipy), *samples, axis=0)
            allowed = max(allowed, 3 * _seconds(peer))
        extent = f"{len(samples)} of {len(samples[-1]):,}"
        name = f"`{function.name}`, {extent}, {shape.values}, z near {shape.depth}, {shape.design}"
        yield Call(name, seconds, seconds / allowed, seconds / before)
        before = max(seconds, CHEAP)


def _sweep_table(function: Swept, table: str) -> Iterator[Call]:
    before = math.inf
    for scale in TABLE_SCALES:
        counts = np.array(TABLES[table](scale))
        seconds, memory = peak_growth(partial(_seconds, function.on_table(counts)))
        name = f"`{function.name}`, a table of {counts.sum():,} with {table}, {memory / 1e6:.0f} MB"
        yield Call(name, seconds, max(seconds / BUDGET, memory / TABLE_BYTES), seconds / before)
        before = max(seconds, CHEAP)


def sweeps(functions: Iterable[Swept]) -> Iterator[Iterator[Call]]:
    """Each goes from small to large data of one kind."""
    for function in functions:
        yield from (_sweep(function, shape) for shape in function.shapes())
        if function.takes("counts") and not function.is_in_blocks and function.name != "permutation_test":
            yield from (_sweep_table(function, table) for table in TABLES)


def _worst(chosen: Iterable[Iterator[Call]]) -> Iterator[Line]:
    calls = []
    for call in itertools.chain.from_iterable(chosen):
        calls.append(call)
        if call.share > 1 or call.growth > GROWTH:
            cost = f"{call.share:.2g} of its allowance, grew {call.growth:.2g}-fold"
            print(f"{call.name}: {seconds_text(call.seconds)}, {cost}", file=sys.stderr)
    for what, column, against, most in [
        ("dearest", 2, "its allowance", 1),
        ("steepest", 3, "a tenth of the data", GROWTH),
    ]:
        worst = max(calls, key=lambda call: call[column])
        work = f"The {what} of {len(calls):,} default calls: {worst.name}"
        yield Line(
            work, seconds_text(worst.seconds), against, "", float(worst[column]), most, is_ceiling=True
        )


@row("cliffs")
def cliffs() -> Iterator[Line]:
    return _worst(sweeps(FUNCTIONS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these functions")
    parser.add_argument("--share", type=float, default=1, help="of the kinds of data, drawn at random")
    parser.add_argument("--seed", type=int, default=0, help="for that draw")
    arguments = parser.parse_args()
    functions = [each for each in FUNCTIONS if each.name in arguments.names or not arguments.names]
    rng = np.random.default_rng(arguments.seed)
    for line in _worst(each for each in sweeps(functions) if rng.random() < arguments.share):
        print(markdown("cliffs", line))


if __name__ == "__main__":
    main()
