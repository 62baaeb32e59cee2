"""Data with the shapes that users' have."""

from typing import Any

import numpy as np
from scipy import sparse


def mostly_zeros(share: float, *shape: int, seed: int = 0) -> Any:
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < share, rng.lognormal(size=shape), 0)


def prices(*shape: int, seed: int = 0) -> Any:
    """Random walks down the first axis, rounded to cents."""
    return np.round(np.cumsum(np.random.default_rng(seed).normal(size=shape), axis=0), 2)


def donors(cells: int = 20_000) -> Any:
    return np.random.default_rng(1).integers(8, size=cells)


def guides(cells: int = 20_000, count: int = 400) -> Any:
    """A screen's labels: 0 for the tenth that are controls, and unequal groups of the rest."""
    rng = np.random.default_rng(2)
    frequency = rng.lognormal(0, 0.6, count)
    return (1 + rng.choice(count, cells, p=frequency / frequency.sum())) * (rng.random(cells) >= 0.1)


def single_cells(cells: int = 20_000, genes: int = 1000, kinds: int = 20) -> tuple[Any, Any]:
    """Log-normalised, overdispersed counts, and each cell's type. Each type is 22% rarer than the last.

    Each of the `donors` moves each gene by some 15%.
    """
    rng = np.random.default_rng(0)
    frequency = np.exp(np.arange(kinds) / -4)
    types = rng.choice(kinds, cells, p=frequency / frequency.sum())
    level = np.tile(rng.lognormal(-3, 1.7, genes), (kinds, 1))
    is_marker = rng.random(level.shape) < 0.08
    level[is_marker] *= rng.lognormal(0.7, 1, is_marker.sum())
    expected = level[types] * rng.lognormal(0, 0.4, (cells, 1))
    expected *= np.random.default_rng(3).lognormal(0, 0.15, (8, genes))[donors(cells)]
    counts = rng.negative_binomial(2, 2 / (2 + expected))
    depth = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return sparse.csr_matrix(np.log1p(1e4 * counts / depth).astype(np.float32)), types
