"""The tests of scores under clusters and covariates, by enumeration, and small designs to feed them."""

from itertools import permutations, product

import numpy as np
from scipy import stats

ROUNDING = 1e-9


def within(strata, function, values):
    found = np.zeros(len(values))
    for label in np.unique(strata):
        found[strata == label] = function(values[strata == label])
    return found


def relative_ranks(values):
    return stats.rankdata(values) / (len(values) + 1)


def indicators(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def residuals(scores, strata, *regressors):
    design = np.column_stack([indicators(strata), *regressors])
    return scores - design @ np.linalg.lstsq(design, scores, rcond=None)[0]


def relabellings(groups, strata):
    """A row for each distinct way to permute the groups within strata."""
    places = [np.flatnonzero(strata == label) for label in np.unique(strata)]
    rows = [np.concatenate(each) for each in product(*(set(permutations(groups[own])) for own in places))]
    return np.array(rows)[:, np.argsort(np.concatenate(places))]


def share_as_extreme(draws, observed, alternative="two-sided", two_sided="distance", centre=None):
    upper, lower = np.mean(draws >= observed - ROUNDING), np.mean(draws <= observed + ROUNDING)
    if alternative != "two-sided":
        return upper if alternative == "greater" else lower
    if two_sided == "double":
        return min(1, 2 * min(upper, lower))
    centre = draws[np.isfinite(draws)].mean() if centre is None else centre
    return np.mean(abs(draws - centre) >= abs(observed - centre) - ROUNDING)


def pvalue_of_sums(draws, observed, **tail):
    """Each draw is a row. One column is a sum, and several are judged by their chi-square form."""
    if draws.shape[1] == 1:
        return share_as_extreme(draws[:, 0], observed[0], **tail)
    draws, observed = draws - draws.mean(0), observed - draws.mean(0)
    covariance = draws.T @ draws / len(draws)
    inverse = np.linalg.pinv(covariance, 1e-10, hermitian=True) * (covariance.max() > ROUNDING**2)
    return np.mean((draws @ inverse * draws).sum(1) >= observed @ inverse @ observed - ROUNDING)


def pvalue_of_flips(terms, clusters, **tail):
    """``terms`` has a row for each observation."""
    contributions = indicators(clusters).T @ terms.reshape(len(terms), -1)
    signs = np.array(list(product([1, -1], repeat=len(contributions))))
    return pvalue_of_sums(signs @ contributions, contributions.sum(0), **tail)


def linear_pvalue(scores, groups, strata, clusters, doses, **tail):
    """The scores are centred. ``doses`` has a row for each group."""
    members = indicators(clusters)
    are_whole = ((members.T @ indicators(groups) > 0).sum(1) == 1).all()
    units = members if are_whole else np.eye(len(scores))
    first = units.argmax(0)
    draws = scores @ units @ doses[relabellings(groups[first], strata[first])]
    pvalue = pvalue_of_sums(draws, scores @ doses[groups], **tail)
    if are_whole and np.ptp(members.sum(0)) == 0:
        return pvalue
    return max(pvalue, pvalue_of_flips(residuals(doses[groups], strata) * scores[:, None], clusters, **tail))


def small_design(seed, n_groups, kind, is_stratified=False):
    """Tied values and their groups, strata and clusters, which are "whole", "of one size" or "mixed"."""
    rng = np.random.default_rng(seed)
    if kind == "mixed":
        groups = np.arange(8) % n_groups
        clusters, strata = rng.permutation([0, 0, 1, 1, 2, 3, 4, 5]), np.arange(8) // 4
        clusters[:2] = 6
    else:
        clusters = np.repeat(np.arange(8), 2 if kind == "of one size" else rng.permutation(8) % 3 + 1)
        groups, strata = clusters % n_groups, clusters // 4
    values = rng.integers(6, size=len(groups)) + rng.integers(3) * groups
    return values, groups, strata * is_stratified, clusters
