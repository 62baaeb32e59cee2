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


def single_cells(cells: int = 20_000, genes: int = 1000, kinds: int = 20) -> tuple[Any, Any]:
    """Log-normalised, overdispersed counts, and each cell's type. Each type is 22% rarer than the last."""
    rng = np.random.default_rng(0)
    frequency = np.exp(np.arange(kinds) / -4)
    types = rng.choice(kinds, cells, p=frequency / frequency.sum())
    level = np.tile(rng.lognormal(-3, 1.7, genes), (kinds, 1))
    is_marker = rng.random(level.shape) < 0.08
    level[is_marker] *= rng.lognormal(0.7, 1, is_marker.sum())
    expected = level[types] * rng.lognormal(0, 0.4, (cells, 1))
    counts = rng.negative_binomial(2, 2 / (2 + expected))
    depth = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return sparse.csr_matrix(np.log1p(1e4 * counts / depth).astype(np.float32)), types
