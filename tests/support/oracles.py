"""Slow, obvious versions of what the library computes, and data to feed them."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[2] / "examples" / "data"
# Each alternative, and both two-sided rules, as keyword arguments.
TAILS = [
    {"alternative": "greater"},
    {"alternative": "less"},
    {"two_sided": "distance"},
    {"two_sided": "double"},
]


def load(name):
    return np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")


def tooth_growth():
    """Lengths with orange juice, and with ascorbic acid."""
    teeth = load("tooth_growth")
    return teeth["len"][teeth["supp"] == "OJ"], teeth["len"][teeth["supp"] == "VC"]


def spray(letter):
    plots = load("insect_sprays")
    return plots["count"][plots["spray"] == letter]


def naive_rank(values, ties="average"):
    """Ranks by counting, for any values that Python can compare."""
    ranks = []
    for position, value in enumerate(values):
        below, equal = sum(other < value for other in values), sum(other == value for other in values)
        by_rule = {
            "average": below + Fraction(equal + 1, 2),
            "min": below + 1,
            "max": below + equal,
            "dense": len({other for other in values if other < value}) + 1,
            "ordinal": below + sum(other == value for other in values[: position + 1]),
        }
        ranks.append(by_rule[ties])
    return ranks


def averaged_scores(values, table):
    """Each value's mean of the table over the positions that its ties occupy."""
    spans = zip(naive_rank(values, "min"), naive_rank(values, "max"), strict=True)
    return [sum(map(Fraction, table[low - 1 : high])) / (high - low + 1) for low, high in spans]


def splits(values, size):
    """Every way to deal the values into a first sample of ``size`` and the rest."""
    for chosen in combinations(range(len(values)), size):
        yield [values[i] for i in chosen], [values[i] for i in range(len(values)) if i not in chosen]


def subset_sums(scores, size):
    """How many subsets of ``size`` scores have each sum."""
    ways = [Counter({0: 1})] + [Counter() for _ in range(size)]
    for score in scores:
        for count in range(size, 0, -1):
            ways[count].update({total + score: number for total, number in ways[count - 1].items()})
    return ways[size]


def pvalue_of(law, observed, alternative="two-sided", two_sided="distance", tolerance=0, centre=None):
    """The p-value under a law given as {statistic: weight}. Distances are from ``centre`` or its mean."""
    total = sum(law.values())

    def share(is_extreme):
        return Fraction(sum(weight for value, weight in law.items() if is_extreme(value))) / total

    upper, lower = share(lambda t: t >= observed - tolerance), share(lambda t: t <= observed + tolerance)
    if alternative != "two-sided":
        return float(upper if alternative == "greater" else lower)
    if two_sided == "double":
        return float(min(1, 2 * min(upper, lower)))
    if centre is None:
        centre = sum(value * weight for value, weight in law.items()) / Fraction(total)
    return float(share(lambda t: abs(t - centre) >= abs(observed - centre) - tolerance))


def score_sum_pvalue(scores, size, **tail):
    """The exact p-value of the sum of the first ``size`` scores."""
    return pvalue_of(subset_sums(scores, size), sum(scores[:size]), **tail)


def is_near_by_chance(result, exact):
    """Whether a Monte Carlo result is as close to the exact p-value as chance allows."""
    low, high = result.pvalue_interval(1 - 1e-6)
    return low <= exact <= high


def smirnov_statistic(x, y, alternative="two-sided"):
    points = np.unique(np.r_[x, y])
    x_below, y_below = (np.searchsorted(np.sort(sample), points, "right") for sample in (x, y))
    lead = x_below * len(y) - y_below * len(x)
    greatest = {"two-sided": abs(lead), "greater": -lead, "less": lead}[alternative].max()
    return Fraction(int(greatest), len(x) * len(y))


def signed_rank_law(differences, zeros="pratt"):
    """How many choices of signs give each sum of ranks, and the observed sum."""
    kept = [each for each in differences if each != 0 or zeros == "pratt"]
    ranked = list(zip(kept, naive_rank([abs(each) for each in kept]), strict=True))
    ways = Counter({0: 1})
    for difference, rank in ranked:
        if difference != 0:
            ways.update({total + rank: number for total, number in ways.items()})
    return ways, sum(rank for difference, rank in ranked if difference > 0)


def deals(values, sizes):
    """Every way to deal the values into samples of these sizes."""
    if len(sizes) == 1:
        yield (values,)
        return
    for first, rest in splits(values, sizes[0]):
        for others in deals(rest, sizes[1:]):
            yield first, *others


def law_over_deals(statistic, samples):
    """The law of ``statistic(*samples)`` over all deals of their values, and its observed value."""
    pooled, sizes = [value for sample in samples for value in sample], list(map(len, samples))
    tables = Counter(tuple(tuple(sorted(own)) for own in deal) for deal in deals(pooled, sizes))
    law = Counter()
    for table, count in tables.items():
        law[statistic(*table)] += count
    return law, statistic(*samples)


def block_sums(blocks):
    """How many arrangements within the blocks give each vector of the treatments' sums."""
    ways = Counter({(0,) * len(blocks[0]): 1})
    for block in blocks:
        grown = Counter()
        for (sums, count), order in product(ways.items(), set(permutations(block))):
            grown[tuple(a + b for a, b in zip(sums, order, strict=True))] += count
        ways = grown
    return ways


def law_of(statistic, ways):
    law = Counter()
    for each, count in ways.items():
        law[statistic(each)] += count
    return law


def convolved(laws):
    """The law of a sum of independent terms."""
    total = Counter({0: 1})
    for law in laws:
        grown = Counter()
        for (a, of_a), (b, of_b) in product(total.items(), law.items()):
            grown[a + b] += of_a * of_b
        total = grown
    return total


def assert_all_methods_agree(test, exact):
    """``test(**options)`` has this exact p-value, and resamples to it."""
    assert np.isclose(test(method="exact").pvalue, exact, rtol=1e-9, atol=0)
    assert np.isclose(test().pvalue, exact, rtol=1e-9, atol=0)
    assert is_near_by_chance(test(method="monte_carlo", n_resamples=4000, rng=1), exact)


def rank_sum_counts(n, m):
    """The coefficients of the Gaussian binomial, in Python's integers."""
    counts = np.zeros(n * m + 1, object)
    counts[0] = 1
    for i in range(1, min(n, m) + 1):
        counts[max(n, m) + i :] -= counts[: -max(n, m) - i].copy()
        for start in range(i):
            counts[start::i] = np.cumsum(counts[start::i])
    return counts
