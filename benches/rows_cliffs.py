"""Every function's default call, over sizes, imbalance, ties, zeros, depth, slices and strata.

None may take longer than ``auto``'s budget, unless SciPy's default takes a third as long. Past what counts as
cheap, ten times the data may take 15 times as long. A small table costs by its cells, so the same bound holds
for a thousand times its counts. Each call that fails either goes to standard error.
"""

import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module as load
from typing import Any, NamedTuple

import midrank as mr
import numpy as np

from .accuracy.designs import VALUES
from .harness import Line, row, seconds_text

BUDGET, CHEAP, GROWTH = 2.0, 0.05, 15
SIZES = [300, 3000, 30_000, 300_000]
KINDS = ["untied", "five-point", "97% zeros"]
# About the z of the effect.
DEPTHS = [1, 9]
SLICES, STRATA = 400, 10

# At each of these scales, for every function that needs only ranks.
TABLES: dict[str, Callable[[int], Any]] = {
    "a small group": lambda scale: [[19 * scale, 3042 * scale, 153 * scale, 57_664 * scale], [1, 36, 2, 576]],
    "rare categories": lambda scale: [[30_000 * scale, 40, 12, 3], [20_000 * scale, 45, 10, 4]],
    "a far tail": lambda scale: scale * np.array([[5000, 9000, 7000, 4000], [6300, 9000, 7000, 2400]]),
}
TABLE_SCALES = [1, 1000]


class Shape(NamedTuple):
    values: str
    depth: float
    design: str
    """"even", "4 against the rest", "slices" or "strata"."""

    def draw(self, size: int, count: int, is_paired: bool) -> list[Any]:
        """So many samples with so many values in all, or variables with so many pairs."""
        rng, slices = np.random.default_rng(size), SLICES if self.design == "slices" else 1
        size = size // 100 if slices > 1 else size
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
    takes_strata: bool = False
    call: Callable[..., Any] | None = None

    def shapes(self) -> Iterator[Shape]:
        designs = [
            "even",
            "slices",
            *["4 against the rest"] * (not self.is_paired),
            *["strata"] * self.takes_strata,
        ]
        designs = [each for each in designs if each != "slices" or self.name != "power"]
        return itertools.starmap(Shape, itertools.product(KINDS, DEPTHS, designs))

    def ours(self, samples: list[Any], shape: Shape) -> Callable[[], Any]:
        function = self.call or getattr(mr, self.name)
        if shape.design != "strata":
            return partial(function, *samples)
        if self.is_paired:
            return partial(function, *samples, strata=np.arange(len(samples[0])) % STRATA)
        groups = np.repeat(np.arange(len(samples)), list(map(len, samples)))
        return partial(
            function, mr.Samples(np.concatenate(samples), groups, strata=np.arange(len(groups)) % STRATA)
        )


def _power(x: Any, y: Any) -> Any:
    return mr.power(y, (len(x), len(y)), 0.5, replace=True, n_simulations=100, rng=1)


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
    Swept("rank_sum_test", 2, "mannwhitneyu", takes_strata=True),
    Swept("score_test", 2, takes_strata=True),
    Swept("ansari_bradley_test", 2, "ansari"),
    Swept("siegel_tukey_test", 2),
    Swept("median_test", 2),
    Swept("smirnov_test", 2, "ks_2samp"),
    Swept("brunner_munzel_test", 2, "brunnermunzel"),
    Swept("permutation_test", 2, takes_strata=True),
    Swept("logrank_test", 2, takes_strata=True),
    Swept("hodges_lehmann", 2, takes_strata=True),
    Swept("superiority", 2, takes_strata=True),
    Swept("quantile_difference", 2),
    Swept("concordance", 2, None, True),
    Swept("power", 2, call=_power),
    Swept("kruskal_wallis_test", 3, "kruskal", takes_strata=True),
    Swept("van_der_waerden_test", 3),
    Swept("anderson_darling_test", 3),
    Swept("fligner_killeen_test", 3, "fligner"),
    Swept("jonckheere_test", 3, takes_strata=True),
    Swept("trend_test", 3, takes_strata=True),
    Swept("pairwise", 3, takes_strata=True),
    Swept("compare_groups", 3, call=_compare_groups),
    Swept("signed_rank_test", 2, "wilcoxon", True),
    Swept("sign_test", 2, None, True),
    Swept("friedman_test", 4, "friedmanchisquare", True),
    Swept("quade_test", 4, None, True),
    Swept("page_test", 4, None, True),
    Swept("spearman_test", 2, None, True, True),
    Swept("kendall_test", 2, "kendalltau", True, True),
    Swept("hoeffding_test", 2, None, True),
    Swept("chatterjee_test", 2, None, True),
    Swept("cutpoint_test", 2, None, True),
    Swept("theil_sen", 2, None, True),
]


def _seconds(run: Callable[[], Any], turns: int = 1) -> float:
    def once() -> float:
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run()
        return time.perf_counter() - start

    return min(once() for _ in range(turns))


def _sweep(function: Swept) -> Iterator[tuple[str, float, float, float]]:
    """For each call: its name, its time, that over what is allowed, and its growth."""
    for shape in function.shapes():
        before = math.inf
        for size in SIZES[2:] if shape.design == "slices" else SIZES:
            samples = shape.draw(size, function.samples, function.is_paired)
            run, slices = function.ours(samples, shape), SLICES if shape.design == "slices" else 1
            seconds, allowed = _seconds(run), BUDGET * math.sqrt(slices)
            if seconds > GROWTH * before:
                seconds = min(seconds, _seconds(run))
            if seconds > allowed and function.scipy and shape.design != "strata":
                peer = partial(getattr(load("scipy.stats"), function.scipy), *samples, axis=0)
                allowed = max(allowed, 3 * _seconds(peer))
            extent = f"{len(samples[-1]):,} a sample"
            name = f"`{function.name}`, {extent}, {shape.values}, z near {shape.depth}, {shape.design}"
            yield name, seconds, seconds / allowed, seconds / before
            before = max(seconds, CHEAP)


def _sweep_tables(function: Swept) -> Iterator[tuple[str, float, float, float]]:
    if function.is_paired or function.name in ("permutation_test", "power", "compare_groups"):
        return
    for name, table in TABLES.items():
        before = math.inf
        for scale in TABLE_SCALES:
            counts = table(scale)
            seconds = _seconds(partial(getattr(mr, function.name), mr.Samples.from_table(counts)), 2)
            work = f"`{function.name}`, a table of {np.sum(counts):,} with {name}"
            yield work, seconds, seconds / BUDGET, seconds / before
            before = max(seconds, CHEAP)


@row("cliffs")
def cliffs() -> Iterator[Line]:
    calls = []
    sweeps = (sweep(function) for function in FUNCTIONS for sweep in (_sweep, _sweep_tables))
    for name, seconds, share, growth in itertools.chain.from_iterable(sweeps):
        calls.append((name, seconds, share, growth))
        if share > 1 or growth > GROWTH:
            print(
                f"{name}: {seconds_text(seconds)}, {share:.2g} of its allowance, grew {growth:.2g}-fold",
                file=sys.stderr,
            )
    for what, column, against, most in [
        ("slowest", 2, "its allowance", 1),
        ("steepest", 3, "a tenth of the data", GROWTH),
    ]:
        worst = max(calls, key=lambda call: call[column])
        work = f"The {what} of {len(calls):,} default calls: {worst[0]}"
        yield Line(work, seconds_text(worst[1]), against, "", float(worst[column]), most, is_ceiling=True)
