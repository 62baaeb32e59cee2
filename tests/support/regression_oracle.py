"""Slow and obvious forms of what `regression_test` computes."""

from itertools import pairwise, permutations, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def indicators(labels):
    return 1.0 * (np.asarray(labels)[:, None] == np.unique(labels))


def residuals(values, design):
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0] if design.size else values


def statistic(y, x, nuisance):
    """t for one column of x, else F, by least squares. An x that the nuisance determines explains nothing."""
    df = len(y) - x.shape[1] - (np.linalg.matrix_rank(nuisance) if nuisance.size else 0)
    y, x = residuals(y, nuisance), residuals(x, nuisance)
    directions, sizes, _ = np.linalg.svd(x, full_matrices=False)
    directions = directions[:, sizes > 1e-9]
    explained, left = ((directions.T @ y) ** 2).sum(0), (residuals(y, directions) ** 2).sum(0)
    with np.errstate(divide="ignore"):
        f = np.where(left < 1e-20, np.inf, explained / left) * df / x.shape[1]
    return np.sign(x[:, 0] @ y) * np.sqrt(f) if x.shape[1] == 1 else f


def all_flips(x, units):
    units = np.unique(units, return_inverse=True)[1]
    return [x * np.array(signs)[units, None] for signs in product([1, -1], repeat=units.max() + 1)]


def all_permutations(x, blocks):
    """Of the rows, within the blocks."""
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    places = np.argsort(np.concatenate(members))
    return [x[np.concatenate(orders)[places]] for orders in product(*map(permutations, members))]


def evidence(values, alternative):
    return {"two-sided": np.abs(values), "greater": values, "less": -values}[alternative]


def reaches(null, observed):
    """Equal on paper counts."""
    return null >= np.where(
        np.isinf(observed), observed, observed - 1e-7 * (1 + np.abs(np.nan_to_num(observed)))
    )


def step_down(observed, null):
    """Westfall and Young's algorithm 4.1, for a row of evidence from each arrangement."""
    order = np.argsort(observed)
    shares = reaches(np.maximum.accumulate(null[:, order], axis=1), observed[order]).mean(0)
    return np.maximum.accumulate(shares[::-1])[::-1][np.argsort(order)]


def grid(shape):
    """The adjacency of the cells that share a face."""
    cells = np.indices(shape).reshape(len(shape), -1).T
    return sparse.csr_array(np.abs(cells[:, None] - cells).sum(2) == 1)


def regions(is_in, adjacency):
    """The members of each connected region."""
    members = np.flatnonzero(is_in)
    count, labels = connected_components(adjacency[members][:, members], directed=False)
    return [members[labels == label] for label in range(count)]


def masses(heights, adjacency, threshold):
    """Each point's region's sum."""
    found = np.zeros(len(heights))
    for members in regions(heights > threshold, adjacency) + regions(heights < -threshold, adjacency):
        found[members] = heights[members].sum()
    return found


def tfce(heights, adjacency):
    """The integral, one slab between two heights at a time."""
    found = np.zeros(len(heights))
    for sign in 1, -1:
        levels = np.unique(np.r_[0, np.fmax(sign * heights, 0)])
        for low, high in pairwise(levels):
            for members in regions(sign * heights >= high, adjacency):
                found[members] += sign * len(members) ** 0.5 * (high**3 - low**3) / 3
    return found
