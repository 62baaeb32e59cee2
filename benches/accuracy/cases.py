"""Data for every test. A family keeps its pooled values, and arranges them for ever stronger effects."""

import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import midrank as mr
import numpy as np

# Roughly the z that the data are drawn to have. Strong effects fall short of it.
DEPTHS = [0.7, -2, 3, 4.5, -6.5, 10, 17]
ALTERNATIVES = ["two-sided", "directed", "two-sided"]
IN_BLOCKS, TRENDS = ("friedman", "quade", "page"), ("page", "jonckheere", "trend")
ONE_SIDED = (
    "kruskal_wallis",
    "van_der_waerden",
    "hoeffding",
    "friedman",
    "quade",
    "anderson_darling",
    "fligner_killeen",
)
VALUES: dict[str, Callable[[Any, int], Any]] = {
    "untied": lambda rng, n: rng.normal(size=n),
    "rounded": lambda rng, n: np.round(4 * rng.normal(size=n)),
    "five-point": lambda rng, n: rng.choice(5, n, p=[0.1, 0.2, 0.35, 0.25, 0.1]),
    "lopsided": lambda rng, n: rng.choice(5, n, p=[0.6, 0.22, 0.1, 0.05, 0.03]),
    "80% zeros": lambda rng, n: (rng.permutation(n) < 0.2 * n) * rng.lognormal(size=n),
    "97% zeros": lambda rng, n: (rng.permutation(n) < 0.03 * n) * rng.lognormal(size=n),
    "counts, 90% zeros": lambda rng, n: (rng.permutation(n) < 0.1 * n) * rng.geometric(0.5, n),
    "counts, 99% zeros": lambda rng, n: (rng.permutation(n) < 0.01 * n) * rng.geometric(0.5, n),
    "Pareto": lambda rng, n: rng.pareto(1.2, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
}


def share_of_variance(x: Any, y: Any, axis: int) -> Any:
    """A statistic that the library knows only as a function."""
    a, b = np.var(x, axis, ddof=1), np.var(y, axis, ddof=1)
    return (a - b) / (a + b)


@dataclass(frozen=True)
class Family:
    test: str
    """The function without ``_test``, then any variant."""
    values: str
    sizes: tuple[int, ...]
    """Of the samples; with strata, the two sizes in each; for pairs, their number."""

    def __str__(self) -> str:
        sizes = (
            f"{len(self.sizes)} x {self.sizes[0]}" if self.sizes[4:] and len(set(self.sizes)) == 1 else None
        )
        return f"{self.test}; {self.values}; {sizes or ' + '.join(map(str, self.sizes))}"

    @property
    def function(self) -> str:
        return self.test.partition(" ")[0]

    @property
    def variant(self) -> str:
        return self.test.partition(" ")[2]

    @property
    def is_sided(self) -> bool:
        return self.function not in ONE_SIDED and self.variant != "of several"

    def cases(self) -> Iterator["Case"]:
        rng = np.random.default_rng(zlib.crc32(str(self).encode()))
        pools = [VALUES[kind](rng, sum(self.sizes)).astype(float) for kind in self.values.split(" by ")]
        for index, depth in enumerate(DEPTHS):
            # Zeros leave a sample little room to fall.
            depth = abs(depth) if "zeros" in self.values and abs(depth) > 2 else depth
            alternative = ALTERNATIVES[index % 3].replace("directed", "greater" if depth > 0 else "less")
            samples = self._arranged(pools, depth, rng)[:: -1 if self.function in TRENDS else 1]
            yield Case(self, index, samples, alternative if self.is_sided else "")

    def _arranged(self, pools: list[Any], depth: float, rng: Any) -> list[Any]:
        values, n = pools[0], sum(self.sizes)

        def order(pull: Any, information: float) -> Any:
            pull = (pull - pull.mean()) / pull.std() * depth / math.sqrt(information)
            return np.argsort(np.argsort(pull + rng.logistic(size=len(pull))))

        if self.function in ("spearman", "kendall", "hoeffding"):
            return [values, np.sort(pools[1])[order(mr.rank(values), n / 4)]]
        if self.function in IN_BLOCKS:
            blocks = np.sort(values.reshape(self.sizes[0], -1))
            pull = mr.rank(blocks, axis=1) / blocks.shape[1] * 7 * depth / math.sqrt(n)
            return list(np.take_along_axis(blocks, np.argsort(-pull + rng.logistic(size=pull.shape)), 1).T)
        if self.function in ("signed_rank", "sign") or self.variant.startswith("paired"):
            lean = 2.5 * depth / math.sqrt(np.count_nonzero(values))
            return [np.abs(values) * np.sign(lean + rng.logistic(size=n)), np.zeros(n)]
        is_spread = self.function in (
            "siegel_tukey",
            "ansari_bradley",
            "fligner_killeen",
        ) or self.variant in (
            "std",
            "iqr",
            "function",
        )
        pull = mr.rank(np.abs(mr.rank(values) - (n + 1) / 2) if is_spread else values)
        if self.variant == "with strata":
            parts = np.split(np.arange(n), np.cumsum(self.sizes)[1:-1:2])
            ordered = np.concatenate([values[part][np.argsort(-order(pull[part], n / 5))] for part in parts])
            samples = np.split(ordered, np.cumsum(self.sizes)[:-1])
            return [np.concatenate(samples[side::2]) for side in (0, 1)]
        information = self.sizes[0] * (1 - self.sizes[0] / n) if len(self.sizes) == 2 else n / 4
        return np.split(values[np.argsort(-order(pull, information))], np.cumsum(self.sizes)[:-1])

    def strata(self) -> tuple[Any, Any]:
        x, y = (np.repeat(np.arange(len(self.sizes) // 2), self.sizes[side::2]) for side in (0, 1))
        return x, y


@dataclass(frozen=True)
class Case:
    family: Family
    index: int
    samples: list[Any]
    alternative: str

    def __str__(self) -> str:
        return f"{self.family}; {self.index}"

    def censored(self) -> tuple[list[Any], list[Any]]:
        """Times and events that follow from the values: every fourth is censored."""
        steps = mr.rank(np.concatenate(self.samples), ties="dense")
        times = steps // (steps.max() / 8) if self.family.variant == "at visits" else steps
        ends = np.cumsum(list(map(len, self.samples)))[:-1]
        return np.split(times, ends), np.split(steps % 4 > 0, ends)

    def run(self, **options: Any) -> Any:
        function, variant = self.family.function, self.family.variant
        if self.alternative:
            options["alternative"] = self.alternative
        if function == "compare_groups":
            groups = np.repeat([0, 1], self.family.sizes)
            return mr.compare_groups(np.concatenate(self.samples)[:, None], groups, reference=1, **options)
        if function == "logrank":
            times, events = self.censored()
            return mr.logrank_test(*times, events=events, **options)
        if variant == "with strata":
            options["strata"] = self.family.strata()
        elif function in ("score", "trend"):
            options["scores"] = variant
        elif function == "permutation":
            options["paired"] = variant.startswith("paired")
            options["statistic"] = share_of_variance if variant == "function" else variant.split()[-1]
        return getattr(mr, f"{function}_test")(*self.samples, **options)


def _families(tests: str, *designs: tuple[str, tuple[int, ...]]) -> list[Family]:
    return [Family(test, *design) for test, design in itertools.product(tests.split(", "), designs)]


FAMILIES = [
    *_families(
        "rank_sum, siegel_tukey, ansari_bradley, median, smirnov, compare_groups",
        ("untied", (150, 150)),
        ("rounded", (12, 400)),
        ("five-point", (300, 500)),
        ("counts, 90% zeros", (100, 1500)),
    ),
    *_families(
        "rank_sum with strata",
        ("untied", (10, 14, 25, 18, 7, 30)),
        ("five-point", (20, 31, 44, 40, 9, 60, 15, 16)),
        ("counts, 90% zeros", (30, 200, 50, 111, 20, 302)),
    ),
    *_families(
        "score van_der_waerden, score savage",
        ("untied", (60, 70)),
        ("rounded", (10, 300)),
        ("80% zeros", (50, 400)),
    ),
    *_families(
        "signed_rank",
        ("untied", (300,)),
        ("five-point", (60,)),
        ("rounded", (1000,)),
        ("counts, 90% zeros", (900,)),
    ),
    *_families(
        "kruskal_wallis",
        ("untied", (10, 10, 10)),
        ("untied", (40, 40, 40)),
        ("untied", (3, 12, 150)),
        ("untied", (8,) * 20),
        ("five-point", (30, 45, 25, 50)),
        ("lopsided", (6, 20, 60, 200)),
        ("80% zeros", (50,) * 10),
        ("97% zeros", (30, 300, 3000)),
        ("counts, 90% zeros", (200, 200, 200)),
        ("counts, 99% zeros", (2000, 1000, 500, 1500, 3000)),
        ("counts, 99% zeros", (250,) * 20),
    ),
    *_families(
        "van_der_waerden, median of several",
        ("untied", (20, 25, 30)),
        ("rounded", (5, 15, 40, 100)),
        ("five-point", (15,) * 12),
        ("97% zeros", (100, 500, 1400)),
    ),
    *_families(
        "spearman, kendall, hoeffding",
        ("untied by untied", (14,)),
        ("untied by untied", (40,)),
        ("rounded by untied", (120,)),
        ("five-point by five-point", (100,)),
        ("lopsided by five-point", (150,)),
        ("80% zeros by 80% zeros", (500,)),
        ("97% zeros by 97% zeros", (2000,)),
        ("counts, 90% zeros by five-point", (300,)),
        ("counts, 99% zeros by counts, 99% zeros", (6000,)),
    ),
    *_families(
        "permutation mean",
        ("Pareto", (9, 422)),
        ("Pareto", (60, 60)),
        ("log-normal", (25, 200)),
        ("untied", (100, 100)),
        ("97% zeros", (300, 2000)),
    ),
    *_families(
        "permutation median, permutation std, permutation welch, permutation function",
        ("untied", (40, 40)),
        ("log-normal", (12, 90)),
        ("rounded", (70, 100)),
    ),
    *_families("permutation iqr", ("untied", (40, 40)), ("log-normal", (12, 90)), ("rounded", (25, 35))),
    *_families(
        "permutation paired mean, permutation paired median",
        ("untied", (150,)),
        ("Pareto", (40,)),
        ("rounded", (80,)),
    ),
    *_families("sign", ("untied", (300,)), ("counts, 90% zeros", (900,))),
    *_families(
        "friedman, quade, page",
        ("untied", (60,) * 3),
        ("five-point", (40,) * 5),
        ("untied", (8,) * 12),
        ("80% zeros", (120,) * 4),
    ),
    *_families(
        "jonckheere, trend rank",
        ("untied", (30, 40, 50)),
        ("five-point", (30, 45, 25, 50, 40)),
        ("rounded", (150, 10, 6)),
        ("counts, 90% zeros", (200, 150, 200, 100)),
    ),
    *_families("trend identity", ("log-normal", (40, 30, 20, 10)), ("Pareto", (50, 50, 50))),
    *_families(
        "brunner_munzel, anderson_darling",
        ("untied", (60, 60)),
        ("untied", (12, 150)),
        ("five-point", (80, 200)),
        ("counts, 90% zeros", (150, 450)),
    ),
    *_families("anderson_darling", ("untied", (30, 40, 50)), ("five-point", (25,) * 6)),
    *_families("fligner_killeen", ("untied", (31, 41, 51)), ("untied", (11, 91))),
    *_families("logrank, logrank at visits", ("untied", (80, 80)), ("untied", (6, 3000))),
    *_families("logrank of several", ("untied", (40, 50, 60)), ("untied", (5, 300, 300))),
]


def case(name: str) -> Case:
    """The case that a report names."""
    family, _, index = name.rpartition("; ")
    return list(next(own for own in FAMILIES if str(own) == family).cases())[int(index)]
