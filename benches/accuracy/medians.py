"""The scores that Fligner and Killeen's test permutes, found the plain way."""

from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import hmean, rankdata


def scores_about_medians(samples: list[Any]) -> list[Any]:
    """For each sample of more than one value, or for all where each is mostly its median."""
    # In this form the two middle values are exactly as far from the median.
    middles = [np.sort(own)[[(len(own) - 1) // 2, len(own) // 2]] for own in samples]
    gaps = [((own - low) + (own - high)) / 2 for own, (low, high) in zip(samples, middles, strict=True)]
    distances = np.sort(np.abs(np.concatenate(gaps)))
    scores = ndtri((1 + rankdata(distances) / (len(distances) + 1)) / 2)
    if all(np.mean(own == 0) > 0.5 for own in gaps):
        return [np.interp(np.abs(own), distances, scores) for own in gaps]
    gaps = [own[np.argsort(np.abs(own))] for own in gaps if len(own) > 1]
    signs, gaps = [_signs(own[1:], abs(own[0])) for own in gaps], [own[1:] for own in gaps]
    sizes = np.array([len(own) for own in gaps])
    ties = np.concatenate([np.unique(np.abs(own), return_counts=True)[1] for own in gaps])
    ceiling = distances[-1 - int(np.sqrt(len(distances)) / 4)]
    if ties @ (ties - 1.0) * np.sqrt(sizes.mean()) > sizes @ (sizes - 1.0) / 2 and ceiling > 0:
        distances, scores = np.r_[distances[0], ceiling], np.r_[distances[0] / ceiling, 1]
    share = np.clip(0.5 / np.sqrt(hmean(sizes) + 2), 0.05, 0.3)
    far = np.abs(np.concatenate(gaps))
    order, sides = np.argsort(far), {side: (1 + side * np.concatenate(signs)) / 2 for side in (-1, 1)}

    def mean_score(side: int) -> float:
        """Once the centre has passed that share of the values on this side."""
        step = far[order][np.argmax(np.cumsum(sides[side][order]) >= share * len(far) * (1 - 1e-12))]
        nearer, further = (np.interp(np.abs(far + move), distances, scores) for move in (-step, step))
        return float(np.mean(sides[side] * nearer + sides[-side] * further))

    influence = np.round(4096 * (mean_score(1) - mean_score(-1)) / (4 * share)) / 4096
    return [
        np.interp(np.abs(own), distances, scores) + influence * sign
        for own, sign in zip(gaps, signs, strict=True)
    ]


def _signs(gaps: Any, nearest: float) -> Any:
    """The values that are ``nearest`` to the median share the sign that makes the sum zero."""
    is_middle = np.abs(gaps) == nearest
    return np.where(is_middle, -np.sign(gaps[~is_middle]).sum() / max(is_middle.sum(), 1), np.sign(gaps))
