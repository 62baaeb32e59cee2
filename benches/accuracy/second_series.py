"""The null laws of the second series of designs, in forms that the reference runs take.

Residuals, clusters' sums and risk sets make plain designs with other scores. Other statistics are measured
here, from their definitions, on the arrangements that a walk passes. Nothing here comes from midrank.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import rankdata

from . import kernels
from .designs import REGROUPED, TESTS, TRENDS, Design, classes
from .models import (
    QUANTILES,
    Law,
    Table,
    assembled,
    centred,
    components,
    influence,
    law_of,
    members,
    risk_sets,
    scores_of,
)

# The largest of many cuts is guided by the largest of so many.
GUIDING_CUTS = 12
SIGNS = {"greater": [1], "less": [-1], "two-sided": [1, -1]}


def laws_of(design: Design) -> Iterator[tuple[Design, Law | None]]:
    """Those whose largest p-value is the design's. A plain design stands for its own law."""
    if "risk sets" in design.test:
        plain = _by_risk_sets(design)
        yield plain, law_of(plain)._replace(is_mid=True)
    elif design.test in ("cutpoint", "chatterjee"):
        yield design, (_best_cut if design.test == "cutpoint" else _path)(design)
    elif design.clusters is None and design.covariate is None:
        yield design, None
    elif design.test in REGROUPED:
        yield design, _regrouped(design)
    elif design.layout == "pairs":
        kept = (design.values != 0) | (design.options["zeros"] == "pratt")
        signed = np.sign(design.values[kept]) * rankdata(np.abs(design.values[kept]))
        yield design, None
        yield _flips(design, np.bincount(design.clusters[kept], signed)[:, None])
    else:
        yield from _in_units(design)


def _of_scores(design: Design, scores: Any, groups: Any, strata: Any) -> Design:
    """The same sum, trend or form, of these scores."""
    test = (
        "trend" if design.test == "trend" else "score" if TESTS[design.test].is_sided else "score of several"
    )
    options = design.options | {"scores": "identity"}
    return Design(design.seed, test, "", scores, groups, strata, scores, options, False)


def _by_risk_sets(design: Design) -> Design:
    """Each time is a stratum of those at risk, in which an event scores less than a survivor."""
    scores, groups = [], []
    for own in members(design.strata):
        events = design.events[own]
        runs, weights, _ = risk_sets(design.options["weighting"], design.values[own], events)
        for run in np.unique(runs[events]):
            scores.append(-1.0 * weights[run] * (events & (runs == run))[runs >= run])
            groups.append(design.groups[own][runs >= run])
    strata = np.repeat(np.arange(len(scores)), list(map(len, scores)))
    return _of_scores(design, np.concatenate(scores), np.concatenate(groups), strata)


def _residuals(design: Design) -> Any:
    scores, covariate, strata = centred(scores_of(design), design.strata), design.covariate, design.strata
    if covariate is None:
        return scores
    columns = [covariate.copy()] if covariate.dtype == float else [1.0 * (covariate == each) for each in "ab"]
    if (
        covariate.dtype == float
        and design.function != "permutation"
        and design.options.get("scores") != "identity"
    ):
        for own in members(strata):
            columns[0][own] = rankdata(covariate[own]) / (len(own) + 1)
    terms = np.transpose([centred(column, strata) for column in columns])
    return scores - terms @ np.linalg.lstsq(terms, scores, rcond=1e-10)[0]


def _in_units(design: Design) -> Iterator[tuple[Design, Law | None]]:
    scores, groups, strata, clusters = _residuals(design), design.groups, design.strata, design.clusters
    if clusters is None:
        yield _of_scores(design, scores, groups, strata), None
        return
    _, firsts, sizes = np.unique(clusters, return_index=True, return_counts=True)
    is_whole = (groups == groups[firsts][clusters]).all()
    units = (
        (np.bincount(clusters, scores), groups[firsts], strata[firsts])
        if is_whole
        else (scores, groups, strata)
    )
    yield _of_scores(design, *units), None
    if np.ptp(sizes) or not is_whole:
        doses = [groups] if design.test == "trend" else [groups == each for each in range(groups.max())]
        yield _flips(
            design,
            np.transpose([np.bincount(clusters, centred(1.0 * dose, strata) * scores) for dose in doses]),
        )


def _flips(design: Design, contributions: Any) -> tuple[Design, Law | None]:
    """For a form, each cluster is a stratum in which its vector and the opposite one change places."""
    if TESTS[design.test].is_sided:
        return replace(design, test="permutation paired mean", values=contributions[:, 0]), None
    vectors, lengths, _ = np.linalg.svd(contributions, full_matrices=False)
    a = np.kron(vectors[:, lengths > 1e-9 * lengths[0]], [[1], [-1]])
    rows = np.arange(len(a))
    b = np.outer(rows % 2 == 0, np.ones(a.shape[1]))
    return design, assembled(kernels.NORM, kernels.GUIDE, Table(rows, rows, rows // 2), a, b, 0 * rows, rows)


def _steps(runs: Any, cuts: Any, signs: list[int]) -> Any:
    """Whether each row lies above each of a few of the cuts, less the share that do; times each sign."""
    shares = np.cumsum(np.bincount(runs))[cuts] / len(runs)
    wanted = np.linspace(shares[0], shares[-1], GUIDING_CUTS)
    steps = runs[:, None] > cuts[np.unique(np.abs(shares[:, None] - wanted).argmin(0))]
    return np.kron(signs, steps - steps.mean(0))


def _best_cut(design: Design) -> Law:
    n, signs = len(design.values), SIGNS[design.options["alternative"]]
    columns, rows = (classes(design.strata, each) for each in (design.values, design.groups))
    scores, below = rankdata(rows) - (n + 1) / 2, np.cumsum(np.bincount(columns))
    cuts, scores = np.flatnonzero(10 * np.minimum(below, n - below) >= n), scores / scores.std()
    spreads, in_order = np.sqrt(below * (n - below) / n)[cuts], np.sort(scores)

    def measure(arrangements: Any) -> Any:
        z = -np.cumsum([np.bincount(each, in_order) for each in arrangements], axis=1)[:, cuts] / spreads
        return np.max([sign * z for sign in signs], axis=(0, 2))

    b = _steps(columns, cuts, signs)
    a, b = np.outer(scores, np.ones(b.shape[1])), b / np.linalg.norm(b, axis=0)
    law = assembled(kernels.LARGEST, kernels.MEASURED, Table(rows, columns, 0 * rows), a, b, 0 * rows, rows)
    return law._replace(measure=measure, cost=30 + n)


def _path(design: Design) -> Law:
    """Minus the length of the path of y's ranks, averaged over the orders within the ties of x."""
    columns, rows = (classes(design.strata, each) for each in (design.values, design.groups))
    table, ranks, sizes = (
        Table(rows, columns, 0 * rows),
        rankdata(rows, "max") / len(rows),
        np.bincount(columns),
    )
    if sizes.max() == 1:
        nothing, in_order = np.ones((len(rows), 1)), np.sort(ranks)
        law = assembled(kernels.PATH, kernels.GUIDE, table, nothing, nothing, 0 * rows, ranks)
        return law._replace(measure=lambda each: -np.abs(np.diff(in_order[np.argsort(each)])).sum(1))
    gaps, cells, in_order = np.diff(np.unique(ranks), append=0), len(sizes) * (rows.max() + 1), np.sort(rows)

    def measure(arrangements: Any) -> Any:
        counts = [np.bincount(each * len(gaps) + in_order, minlength=cells) for each in arrangements]
        low = np.cumsum(np.reshape(counts, (-1, len(sizes), len(gaps))), axis=2) / sizes[:, None]
        between = low[:, 1:] + low[:, :-1] - 2 * low[:, 1:] * low[:, :-1]
        return -(2 * sizes @ (low * (1 - low)) + between.sum(1)) @ gaps

    a = components(rankdata(rows), 4, False)
    a, b = a / a[:, 0].std(), np.outer(sizes[columns] ** -0.5, np.ones(4))
    law = assembled(kernels.NORM, kernels.MEASURED, table, a, b, columns, ranks)
    return law._replace(measure=measure, cost=30 + cells / 4)


def _of_tables(design: Design, values: Any, counts: Any) -> Any:
    """The statistic, from the counts by group, arrangement and distinct value."""
    name, sizes, below = design.test.split()[-1], counts.sum(2), np.cumsum(counts, axis=2)
    middles = below - counts / 2

    def moments(scores: Any) -> tuple[Any, Any]:
        means = (counts * scores).sum(2) / sizes
        return means, (counts * (scores - means[..., None]) ** 2).sum(2) / (sizes - 1)

    def quantile(share: float) -> Any:
        place = share * (sizes - 1)
        low, high = (values[(below <= each[..., None]).sum(2)] for each in (np.floor(place), np.ceil(place)))
        return low + place % 1 * (high - low)

    if name == "smirnov":
        gaps = np.diff(below / sizes[..., None], axis=0)[0]
        return np.max([sign * gaps for sign in SIGNS[design.options["alternative"]]], axis=(0, 2))
    if name == "jonckheere":
        return (counts[1:] * np.cumsum(middles - sizes[..., None] / 2, axis=0)[:-1]).sum((0, 2))
    if name == "anderson_darling":
        # Scholz and Stephens' mid-rank form, over its standard deviation.
        k, n, ties, pooled = len(counts), len(design.values), counts[:, 0].sum(0), middles[:, 0].sum(0)
        squares = (n * middles - sizes[..., None] * pooled) ** 2 @ (
            ties / (pooled * (n - pooled) - n * ties / 4)
        )
        harmonic, inverse = np.cumsum(1 / np.arange(1, n)), (1 / sizes).sum(0)
        h, g = harmonic[-1], (harmonic[-1] - harmonic[:-1]) @ (1 / np.arange(n - 1, 1, -1))
        a = (4 * g - 6) * (k - 1) + (10 - 6 * g) * inverse
        b = (2 * g - 4) * k**2 + 8 * h * k + (2 * g - 14 * h - 4) * inverse - 8 * h + 4 * g - 6
        c = (6 * h + 2 * g - 2) * k**2 + (4 * h - 4 * g + 6) * k + (2 * h - 6) * inverse + 4 * h
        variance = (((a * n + b) * n + c) * n + (2 * h + 6) * k**2 - 4 * h * k) / (
            (n - 1) * (n - 2) * (n - 3)
        )
        return ((squares / sizes).sum(0) * (n - 1) / n**2 - (k - 1)) / np.sqrt(variance)
    if name in QUANTILES:
        return sum([weight, -weight] @ quantile(share) for share, weight in QUANTILES[name][1].items())
    means, variances = moments(middles[::-1] / sizes[::-1, :, None] if name == "brunner_munzel" else values)
    if name == "std":
        return [1, -1] @ np.sqrt(variances)
    return [1, -1] @ means / np.sqrt((variances / sizes).sum(0) + 1e-100)


def _regrouped(design: Design) -> Law:
    """Each cluster is a row, which is guided by the sum of its observations' scores."""
    name, clusters, (values, runs) = (
        design.test.split()[-1],
        design.clusters,
        np.unique(design.values, return_inverse=True),
    )
    counts = csr_array((np.ones(len(runs)), (clusters, runs)))
    counts = counts.toarray() if 20 * counts.nnz > np.prod(counts.shape) else counts
    groups = design.groups[np.unique(clusters, return_index=True)[1]]
    guide, slots, b = kernels.SUM, 0 * groups, (groups - groups.mean()) * (1 if name in TRENDS else -1)
    if name == "anderson_darling":
        guide, slots, b = kernels.NORM, groups, np.bincount(groups)[groups] ** -0.5
        scores = components(rankdata(runs), 3, True)
    elif name == "smirnov":
        guide, scores = (
            kernels.LARGEST,
            _steps(runs, np.arange(runs.max()), SIGNS[design.options["alternative"]]),
        )
    elif name in QUANTILES:
        scores = influence(design.values, design.groups, QUANTILES[name][1])[:, None]
    else:
        by_name = {"welch": design.values, "std": (design.values - design.values.mean()) ** 2}
        scores = by_name.get(name, rankdata(runs))[:, None]
    a = np.transpose([np.bincount(clusters, each - each.mean()) for each in scores.T])
    b = np.outer(b if name == "anderson_darling" else b / np.linalg.norm(b), np.ones(a.shape[1]))

    def measure(arrangements: Any) -> Any:
        tables = np.array([(1.0 * (arrangements == group)) @ counts for group in range(groups.max() + 1)])
        return _of_tables(design, values, tables)

    rows, slack = np.arange(len(a)), 1e-11 * abs(measure(groups[None])[0]) + 1e-13
    table, a = Table(rows, groups, 0 * rows), a / (a.std(0).max() or 1)
    law = assembled(guide, kernels.MEASURED, table, a, b, slots, rows, 0, slack)
    return law._replace(measure=measure, cost=len(values) * (groups.max() + 1) / 3 + counts.size / 100)
