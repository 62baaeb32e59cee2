"""Designs drawn at random. Each is a pure function of its seed."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import midrank as mr
import numpy as np
from scipy.sparse import csc_array
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

# Tied values are whole numbers, so that what is equal on paper is equal in floating point.
VALUES: dict[str, Callable[[Any, int], Any]] = {
    "untied": lambda rng, n: rng.normal(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "Pareto": lambda rng, n: rng.pareto(1.2, n),
    "Student's t(2)": lambda rng, n: rng.standard_t(2, n),
    "finely rounded": lambda rng, n: np.round(10 ** rng.uniform(1, 3) * rng.gamma(4, size=n)),
    "rounded": lambda rng, n: np.round(4 * rng.normal(size=n)),
    "coin flips": lambda rng, n: rng.random(n) < 0.5,
    "rare events": lambda rng, n: rng.permutation(n) < n * 10 ** rng.uniform(-3, -0.7),
    "five-point": lambda rng, n: rng.choice(5, n, p=[0.1, 0.2, 0.35, 0.25, 0.1]),
    "lopsided": lambda rng, n: rng.choice(5, n, p=[0.6, 0.22, 0.1, 0.05, 0.03]),
    "counts with an outlier": lambda rng, n: rng.permutation(np.append(rng.poisson(5, n - 1), 300)),
    "80% zeros": lambda rng, n: (rng.permutation(n) < 0.2 * n) * rng.lognormal(size=n),
    "97% zeros": lambda rng, n: (rng.permutation(n) < 0.03 * n) * rng.lognormal(size=n),
    "counts, 90% zeros": lambda rng, n: (rng.permutation(n) < 0.1 * n) * rng.geometric(0.5, n),
    "counts, 99% zeros": lambda rng, n: (rng.permutation(n) < 0.01 * n) * rng.geometric(0.5, n),
}
SMOOTH = list(VALUES)[:6]
SCORES = ["van_der_waerden", "savage", "mood", "klotz", "identity"]
MOST_VALUES, MOST_GROUPS = 2_000_000, 5000
DEEPEST = math.log(1e-50)


class Test(NamedTuple):
    """What can be drawn for a test."""

    layout: str
    """"groups", "blocks", "pairs" or "variables"."""
    most_groups: int = 2
    has_strata: bool = False
    is_sided: bool = True
    weight: float = 1
    """How often it is drawn, against the others."""
    most_values: int = MOST_VALUES


# A name is the function's without ``_test``, then any variant.
TESTS = {
    "rank_sum": Test("groups", has_strata=True, weight=1.5),
    "score": Test("groups", has_strata=True, weight=1.5),
    "siegel_tukey": Test("groups", has_strata=True, weight=0.5),
    "ansari_bradley": Test("groups", has_strata=True, weight=0.5),
    "median": Test("groups", has_strata=True, weight=0.5),
    "logrank": Test("groups", has_strata=True),
    "compare_groups": Test("groups", has_strata=True, weight=1.5),
    "brunner_munzel": Test("groups"),
    # Its only truth is the exact one.
    "smirnov": Test("groups", most_values=50_000),
    "permutation mean": Test("groups", has_strata=True, weight=1.5),
    "permutation welch": Test("groups", weight=2),
    "permutation std": Test("groups", weight=1.5),
    "permutation median": Test("groups", has_strata=True, weight=1.5, most_values=400_000),
    "permutation iqr": Test("groups", has_strata=True, weight=1.5, most_values=400_000),
    "permutation function": Test("groups", weight=0.5, most_values=2000),
    "permutation function of several": Test("groups", 6, is_sided=False, weight=0.25, most_values=2000),
    "permutation anova": Test("groups", MOST_GROUPS, is_sided=False, weight=2),
    "kruskal_wallis": Test("groups", MOST_GROUPS, True, False, weight=2.5),
    "van_der_waerden": Test("groups", MOST_GROUPS, True, False),
    "median of several": Test("groups", MOST_GROUPS, True, False),
    "score of several": Test("groups", MOST_GROUPS, True, False),
    "logrank of several": Test("groups", MOST_GROUPS, True, False),
    "fligner_killeen": Test("groups", MOST_GROUPS, is_sided=False),
    "anderson_darling": Test("groups", MOST_GROUPS, is_sided=False),
    "trend": Test("groups", MOST_GROUPS, True),
    "jonckheere": Test("groups", MOST_GROUPS, True),
    "friedman": Test("blocks", 1000, is_sided=False),
    "quade": Test("blocks", 1000, is_sided=False),
    "page": Test("blocks", 1000),
    "signed_rank": Test("pairs"),
    "sign": Test("pairs", weight=0.25),
    "permutation paired mean": Test("pairs"),
    "permutation paired median": Test("pairs", weight=0.75),
    "spearman": Test("variables", has_strata=True),
    "kendall": Test("variables", has_strata=True),
    "hoeffding": Test("variables", is_sided=False),
}
# Seeds from here on draw the second series: the tests of censored times and of series, and the tests above
# under clusters or covariates. Its sums and residuals seldom tie, so it has fewer independent units.
SECOND_SERIES, MOST_UNITS, MOST_ROWS = 100_000, 3000, 200_000
FURTHER = {
    "logrank by risk sets": Test("groups", has_strata=True, weight=3, most_values=MOST_UNITS),
    "logrank by risk sets, of several": Test("groups", 12, True, False, 3, MOST_UNITS),
    "mann_kendall": Test("variables", has_strata=True, weight=2, most_values=10 * MOST_UNITS),
    "cutpoint": Test("variables", weight=3, most_values=MOST_UNITS),
    "chatterjee": Test("variables", is_sided=False, weight=3, most_values=MOST_UNITS),
}
LINEAR = ["rank_sum", "score", "median", "permutation mean", "kruskal_wallis", "permutation anova", "trend"]
# These permute whole clusters, and take no covariates.
REGROUPED = ["smirnov", "anderson_darling", "brunner_munzel", "jonckheere"]
REGROUPED += [f"permutation {name}" for name in ("welch", "std", "median", "iqr")]
SERIES = (
    dict(TESTS),
    FURTHER
    | {
        name: TESTS[name]._replace(
            most_groups=min(TESTS[name].most_groups, 30 if name in LINEAR else 5),
            has_strata=TESTS[name].has_strata and name in LINEAR,
            weight=2 if name in LINEAR else 1,
            most_values=MOST_UNITS,
        )
        for name in [*LINEAR, *REGROUPED, "signed_rank"]
    },
)
TESTS |= FURTHER
TRENDS = ("trend", "jonckheere", "page")
# Their alternative chooses the statistic, whose large values reject.
MAXIMA = ("smirnov", "cutpoint")
SPREADS = ("siegel_tukey", "ansari_bradley", "fligner_killeen", "std", "iqr", "function", "mood", "klotz")


def share_of_variance(x: Any, y: Any, axis: int) -> Any:
    """A statistic of two samples that the library knows only as a function."""
    a, b = np.var(x, axis, ddof=1), np.var(y, axis, ddof=1)
    return (a - b) / np.maximum(a + b, 1e-300)


def squared_sums(*samples: Any, axis: int) -> Any:
    """Likewise of several. It rises with the F ratio."""
    return sum(np.sum(sample, axis) ** 2 / sample.shape[axis] for sample in samples)


@dataclass(frozen=True)
class Design:
    """Data in long form, and the call to make on them."""

    seed: int
    test: str
    description: str
    values: Any
    """For pairs, their differences."""
    groups: Any
    """0, 1, 2, ...; for an association, the second variable."""
    strata: Any
    """0, 1, 2, ..., and all 0 where there are none. For blocks, the block."""
    events: Any
    options: dict[str, Any]
    is_compact: bool
    """Whether the call gets distinct rows and ``counts``; for `compare_groups`, a sparse matrix."""
    clusters: Any = None
    """0, 1, 2, ..."""
    covariate: Any = None
    """Measurements, or the names of categories."""

    def __str__(self) -> str:
        return f"seed {self.seed}: {self.description}"

    @property
    def function(self) -> str:
        return self.test.partition(" ")[0]

    @property
    def layout(self) -> str:
        return TESTS[self.test].layout

    def checksum(self) -> int:
        """Single precision hides the last bits, in which platforms differ."""
        columns = np.array([self.values, self.groups, self.strata, self.events], np.float32)
        return zlib.crc32(columns.tobytes(), zlib.crc32(self.description.encode()))

    def call(self) -> Callable[..., Any]:
        """The test, bound to its data. It takes further options, such as ``method``."""
        function = getattr(mr, self.function + ("" if self.test == "compare_groups" else "_test"))
        arguments, keywords = self._arguments()
        return lambda **options: function(*arguments, **{**keywords, **self.options, **options})

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        if self.layout == "pairs" and self.clusters is None:
            return (self.values, np.zeros(len(self.values))), {}
        if self.layout == "pairs":
            rows = np.arange(2 * len(self.values))
            values, (groups, pairs) = np.r_[self.values, 0 * self.values], np.divmod(rows, len(self.values))
            return (mr.Samples(values, groups, strata=pairs, clusters=self.clusters[pairs]),), {}
        columns = {"values": self.values, "groups": self.groups}
        roles = {"clusters": self.clusters, "covariates": self.covariate}
        columns |= {role: column for role, column in roles.items() if column is not None}
        if self.strata.any():
            columns["seasons" if self.test == "mann_kendall" else "strata"] = self.strata
        if self.function == "logrank":
            columns["events"] = self.events
        if self.test == "compare_groups":
            matrix, groups = columns.pop("values")[:, None], columns.pop("groups")
            if "reference" not in self.options:
                groups = groups * (1 + np.arange(len(groups)) % 3)
            return (csc_array(matrix) if self.is_compact else matrix, groups), columns
        if self.is_compact:
            rows = np.zeros(len(self.values), int)
            for column in columns.values():
                rows = classes(rows, column)
            _, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
            columns = {name: column[firsts] for name, column in columns.items()} | {"counts": counts}
        if self.layout == "variables":
            return (columns.pop("values"), columns.pop("groups")), columns
        return (mr.Samples(**columns),), {}


def classes(strata: Any, values: Any) -> Any:
    """The rank of each (stratum, value) among the distinct ones, from 0."""
    distinct, codes = np.unique(values, return_inverse=True)
    return np.unique(strata * len(distinct) + codes, return_inverse=True)[1] if strata.any() else codes


def name_of(seed: int) -> str:
    """The design's test, without the cost of its data."""
    tests = SERIES[seed >= SECOND_SERIES]
    weights = np.array([test.weight for test in tests.values()])
    return list(tests)[np.random.default_rng([seed, 0]).choice(len(tests), p=weights / weights.sum())]


def draw(seed: int) -> Design:
    name, rng = name_of(seed), np.random.default_rng([seed, 1])
    test = SERIES[seed >= SECOND_SERIES][name]
    options = _options(name, rng)
    # The most exchanges that a reference run may need to forget an arrangement.
    effort = rng.choice([600, 2000, 6000], p=[0.6, 0.3, 0.1])
    groups, strata, shape = _layout(name, test, effort, rng)
    roles = _roles(name, len(groups), rng) if seed >= SECOND_SERIES and name not in FURTHER else None
    if roles:
        groups, strata = groups[roles.units], strata[roles.units]
    values, kind = _values(name, len(groups), rng)
    if test.layout == "variables":
        groups, other_kind = _values(name, len(groups), rng)
        kind += f" by {other_kind}"
    if roles:
        if name in REGROUPED and len(np.unique(values)) > effort:
            values, kind = _coarsened(values, effort // 4), f"{kind}, coarsened"
    elif not _is_affordable(name, values, groups, strata, effort, rng):
        levels = int(_log_uniform(6, 150, rng))
        values, kind = _coarsened(values, levels), f"{kind}, coarsened"
        if test.layout == "variables":
            groups = _coarsened(groups, min(levels, 12))
        # Many groups or strata cost too much even so, and lose rows.
        while _exchanges(values, groups, strata) > effort and test.layout != "pairs":
            kept = (rng.random(len(values)) < 0.5) | (_places_in(classes(strata * 0, groups)) < 2)
            if kept.mean() > 0.85:
                break
            values, groups, strata = values[kept], groups[kept], classes(strata[kept] * 0, strata[kept])
    if name == "cutpoint" and np.unique(values, return_counts=True)[1].max() > 0.8 * len(values):
        values, kind = np.arange(len(values)) // 3.0, f"{kind}, but x in threes to allow a cut"
    ln_aim = _depth(name, rng)
    side = rng.choice([1, -1], p=[0.8, 0.2] if "zeros" in kind else None)
    if test.is_sided:
        sides = ["two-sided", *["greater", "less"][::side]]
        options["alternative"] = str(rng.choice(sides, p=[0.55, 0.42, 0.03]))
    is_spread = name.split()[-1] in SPREADS or options.get("scores") in SPREADS
    values = _with_effect(name, values, groups, strata, ln_aim, side, is_spread, roles, rng)
    events = np.ones(len(values), bool)
    if name.startswith("logrank"):
        values, events = rankdata(values, "dense") * 1.0, rng.random(len(values)) < rng.uniform(0.1, 1)
    is_compact = test.layout in ("groups", "variables") and rng.random() < 0.25 and name != "mann_kendall"
    parts = [name, kind, shape or _sizes_text(test.layout, groups), *(roles.description if roles else [])]
    parts += [f"{strata.max() + 1:,} strata"] * bool(strata.any() and test.layout != "blocks")
    parts += ["sparse" if name == "compare_groups" else "given as counts"] * is_compact
    parts += [f"{key}={value}" for key, value in options.items() if key not in ("statistic", "paired")]
    design = Design(seed, name, "; ".join(parts), values, groups, strata, events, options, is_compact)
    return replace(design, clusters=roles.clusters, covariate=roles.covariate) if roles else design


class Roles(NamedTuple):
    units: Any
    """Each row's independent unit, whose group and stratum it has."""
    clusters: Any
    covariate: Any
    shared: Any
    """What these add to each row's standard normal noise."""
    blur: float
    """How many times larger an effect must be, to stand out as it would without clusters."""
    description: list[str]


def _roles(name: str, count: int, rng: Any) -> Roles:
    """Clusters, a covariate or both, for so many units."""
    kind = rng.choice(["whole", "mixed", "none"], p=[0.45, 0.25, 0.3]) if name in LINEAR else "whole"
    typical = _log_uniform(2, min(300, MOST_ROWS / count), rng, 1.5)
    sizes = np.ceil(typical * rng.lognormal(0, rng.choice([0, 0.3, 1]), count)).astype(int)
    units = np.repeat(np.arange(count), sizes if kind == "whole" else 1)
    clusters, covariate, shared, blur, description = None, None, np.zeros(len(units)), 1.0, []
    if kind != "none":
        mixed = rng.choice(max(3, int(count / min(typical, 30))), count)
        clusters, spread = classes(0 * units, units if kind == "whole" else mixed), _log_uniform(0.1, 2, rng)
        sizes = np.bincount(clusters)
        shared += spread * rng.normal(size=len(sizes))[clusters]
        blur = math.sqrt(1 + spread**2 * (sizes @ sizes / sizes.sum() if kind == "whole" else 1))
        description.append(f"{len(sizes):,} {kind} clusters of {sizes.min():,} to {sizes.max():,}")
    if kind == "none" or (name in LINEAR and rng.random() < 0.3):
        covariate = rng.normal(size=len(units))
        shared += rng.uniform(0, 2) * covariate
        if rng.random() < 0.4:
            covariate = np.array(list("abc"))[np.digitize(covariate, [-0.5, 0.8])]
        description.append(
            "a measured covariate" if covariate.dtype == float else "categories as a covariate"
        )
    return Roles(units, clusters, covariate, shared, blur, description)


def _options(name: str, rng: Any) -> dict[str, Any]:
    def one_of(*choices: str) -> str:
        return str(rng.choice(choices))

    function, _, variant = name.partition(" ")
    options: dict[str, Any] = {}
    if function == "permutation":
        functions = {"function": share_of_variance, "function of several": squared_sums}
        options = {"statistic": functions.get(variant, name.split()[-1]), "paired": "paired" in variant}
        if not TESTS[name].is_sided:
            return options | {"alternative": "greater"}
        if not variant.endswith(("mean", "welch")):
            return options | {"two_sided": "double"}
    elif function == "logrank":
        variance = "hypergeometric" if "risk sets" in variant else "permutation"
        options = {"variance": variance, "weighting": one_of("logrank", "logrank", "gehan", "peto")}
    elif function == "mann_kendall":
        options = {"serial": None}
    elif function in ("score", "trend", "compare_groups"):
        options = {"scores": one_of(*SCORES, *["rank"] * (0 if function == "score" else 8))}
    elif function == "signed_rank":
        options = {"zeros": one_of("pratt", "drop")}
    if function == "compare_groups":
        return options | ({"reference": 1} if rng.random() < 0.5 else {})
    if TESTS[name].is_sided and function not in MAXIMA:
        options["two_sided"] = one_of("distance", "distance", "distance", "double")
    return options


def _log_uniform(low: float, high: float, rng: Any, thinning: float = 1) -> float:
    """A ``thinning`` over 1 makes the top rarer."""
    return float(low * (max(high, low) / low) ** (rng.random() ** thinning))


def _layout(name: str, test: Test, effort: int, rng: Any) -> tuple[Any, Any, str]:
    """Each row's group and stratum, and for blocks their description."""
    has_strata, count = test.has_strata and rng.random() < 0.25, 2
    if test.most_groups > 2:
        is_few = rng.random() < 0.5 or (has_strata and not test.is_sided)
        least = 3 if name.endswith("of several") else 2
        count = round(
            _log_uniform(least + 0.2, min(8, test.most_groups) if is_few else test.most_groups, rng)
        )
    if test.layout == "blocks":
        blocks = round(_log_uniform(2, 2 * effort / count, rng, 0.6))
        rows = np.arange(blocks * count)
        return rows % count, rows // count, f"{blocks:,} blocks of {count:,}"
    if test.layout == "groups":
        sizes = _sizes(count, test.most_values, rng)
    else:
        sizes = np.array([round(_log_uniform(6, min(1e6, test.most_values), rng, 1.4))])
    groups = np.repeat(np.arange(len(sizes)), sizes)
    strata = np.zeros(len(groups), int)
    if has_strata and len(groups) >= 12:
        shares = rng.lognormal(0, rng.random(), round(_log_uniform(2, min(len(groups) / 4, 1000), rng, 1.5)))
        strata = rng.choice(len(shares), len(groups), p=shares / shares.sum())
        if test.layout == "groups":
            # The groups' proportions differ between strata.
            strata = np.where(rng.random(len(groups)) < rng.uniform(0, 0.3), groups % len(shares), strata)
    return groups, classes(strata * 0, strata), ""


def _sizes(count: int, most_values: int, rng: Any) -> Any:
    top = min(1e6, most_values / count) if count <= 20 else 2 + 30_000 / count
    typical = _log_uniform(2, top, rng, 1.2)
    balance = rng.choice(["equal", "nearly", "uneven", "one small", "wild"], p=[0.15, 0.15, 0.25, 0.15, 0.3])
    if balance == "wild":
        sizes = 2 * (min(top, 10 * typical) / 2) ** rng.random(count)
    else:
        spread = {"equal": 0, "nearly": 0.03}.get(balance, 0.6)
        sizes = typical * rng.lognormal(0, spread, count)
        if balance == "one small":
            sizes[rng.integers(count)] = _log_uniform(2, min(typical, 100), rng)
    sizes *= min(1, most_values / sizes.sum())
    return np.clip(np.round(sizes), 2, 1e6).astype(int)


def _sizes_text(layout: str, groups: Any) -> str:
    if layout != "groups":
        return f"{len(groups):,} pairs"
    sizes = np.bincount(groups)
    if len(sizes) <= 6:
        return " + ".join(f"{size:,}" for size in sizes)
    return f"{len(sizes):,} groups of {sizes.min():,} to {sizes.max():,}, {len(groups):,} in all"


def _values(name: str, n: int, rng: Any) -> tuple[Any, str]:
    # Heavy ties leave most differences of quantiles at 0.
    is_quantile = name.startswith("permutation") and name.endswith(("median", "iqr"))
    kind = str(rng.choice(SMOOTH if rng.random() < (0.75 if is_quantile else 0.15) else list(VALUES)))
    values = VALUES[kind](rng, n).astype(float)
    return (values, kind) if np.ptp(values) else _values(name, n, rng)


def _coarsened(values: Any, levels: int) -> Any:
    """Whole numbers of about so many levels, which lie further apart in the tails and keep their weight."""
    scale = np.median(np.abs(values[values != 0]))
    bent = np.arcsinh(values / scale)
    step = np.ptp(bent) / levels
    return np.round(np.sinh(np.round(bent / step) * step) / step) + 0.0


def _places_in(labels: Any) -> Any:
    """How many earlier rows have the row's label."""
    return rankdata(labels, "ordinal") - rankdata(labels, "min")


def exchanges(rows: Any, columns: Any, strata: Any) -> tuple[Any, int]:
    """What it takes to stir a table: the observations that matter in each stratum, and the cells in all."""
    largest, counts = np.zeros(strata.max() + 1, int), []
    for side in (rows, columns):
        homes = np.zeros(side.max() + 1, int)
        homes[side] = strata
        np.maximum.at(largest, homes, np.bincount(side))
        counts.append(np.bincount(homes))
    return np.bincount(strata) - largest, int(counts[0] @ counts[1])


def slowness(n: int) -> float:
    """How much longer an exchange takes among so many observations, which outgrow the processor's cache."""
    return min(max(n / 40_000, 1), 5)


def _exchanges(values: Any, groups: Any, strata: Any) -> int:
    movers, cells = exchanges(classes(strata, values), classes(strata, groups), strata)
    return min(int(movers.sum() * slowness(len(values))), 4 * cells)


def _is_affordable(name: str, values: Any, groups: Any, strata: Any, effort: int, rng: Any) -> bool:
    """Whether a truth can be had for the values as they are."""
    test = TESTS[name]
    if test.layout == "blocks" or name in ("smirnov", "sign"):
        return True
    if test.layout == "pairs":
        return len(np.unique(values)) <= 3 * effort
    if "risk sets" in name:
        return len(np.unique(values)) * len(values) <= 200 * effort
    if name == "chatterjee" and len(np.unique(values)) < len(values):
        return len(np.unique(values)) * len(np.unique(groups)) <= 2 * effort
    is_dealt = test.layout == "groups" and test.most_groups == 2 and not strata.any()
    if is_dealt and len(values) <= rng.choice([30_000, 250_000], p=[0.7, 0.3]):
        return True
    # These statistics take a pass over all the distinct values.
    is_swept = name.endswith(("munzel", "darling", "heere", "kendall", "hoeffding", "n median", "iqr"))
    if is_swept and len(values) > 5 * effort and max(len(np.unique(each)) for each in (values, groups)) > 150:
        return False
    return _exchanges(values, groups, strata) <= max(
        effort, 3 * (groups.max() + 1) * (test.layout == "groups")
    )


def _depth(name: str, rng: Any) -> float:
    """The ln p to aim at: a fifth near the null, and the rest log-uniform."""
    if rng.random() < 0.2:
        return 0.0
    # The reference runs follow these only by a likeness, which fails far out.
    is_guided = name.endswith(("munzel", "darling", "hoeffding", "n median", "iqr"))
    return -_log_uniform(2, 40 if is_guided else -0.9 * DEEPEST, rng)


def _with_effect(
    name: str,
    values: Any,
    groups: Any,
    strata: Any,
    ln_aim: float,
    side: int,
    is_spread: bool,
    roles: Roles | None,
    rng: Any,
) -> Any:
    """The same values in each stratum, dealt out in the order of a normal variable that the effect shifts."""
    n, test = len(values), TESTS[name]
    shared, blur = (roles.shared, roles.blur) if roles else (0, 1)
    if test.layout == "pairs":
        sizes = np.abs(values)
        lean = side * 1.4 * math.sqrt(chdtri(1, math.exp(ln_aim)) / np.count_nonzero(sizes))
        return sizes * np.sign(blur * lean + shared + rng.normal(size=n))
    degrees, pull = 1, -1.0 * groups
    if test.layout == "variables":
        # Xi has little power against a trend.
        pull, blur = rankdata(groups), n**0.25 / 1.5 if name == "chatterjee" else 1
    elif name in TRENDS:
        pull = -pull
    elif not test.is_sided:
        # The effect is in all groups, or in a few.
        degrees, pull = groups.max(), rng.normal(size=groups.max() + 1) ** rng.choice([1, 3])
        pull = pull[groups]
    keys = rankdata(values)
    if is_spread:
        keys = np.abs(keys - (n + 1) / 2)
    order = np.lexsort((keys, strata))
    # Ties and heavy tails hide a part of the shift.
    seen = np.sort(values if name.endswith(("mean", "welch", "anova")) else keys)
    share_seen = np.corrcoef(seen, ndtri((np.arange(n) + 0.5) / n))[0, 1] if np.ptp(seen) else 1
    shift = math.sqrt(max(chdtri(degrees, math.exp(ln_aim)) - degrees, 0)) / max(share_seen, 0.5)
    pull = pull - pull.mean()
    latent = side * blur * shift * pull / max(np.linalg.norm(pull), 1e-9) + shared + rng.normal(size=n)
    arranged = np.empty(n)
    arranged[np.lexsort((latent, strata))] = values[order]
    return arranged
