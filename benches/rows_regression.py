"""Regression over many features, against the tools of brain imaging. Slow peers draw fewer resamples."""

import os
from collections.abc import Iterator
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np
from scipy import ndimage, stats

from .harness import Line, Peer, normal, race, row
from .process import CAN_MEASURE_MEMORY, peak_bytes

RESAMPLES = 10_000
CORES = os.cpu_count()
SHAPE = (30, 300, 8, 8)


def smooth_epochs() -> Any:
    y = ndimage.gaussian_filter(normal(*SHAPE), (0, 3, 1, 1))
    y[:, 100:130, 2:5, 2:5] += 0.06
    return y


def same_maxima(ours: Any, theirs: Any) -> bool:
    """Whether two samples of the largest statistic may well have one law."""
    return bool(stats.ks_2samp(ours, np.ravel(theirs)).pvalue > 1e-3)


@row("50")
def covariates() -> Iterator[Line]:
    y, x, others, drawn = normal(100, 50_000), normal(100, 1, seed=1), normal(100, 5, seed=2), 1000

    def nilearn() -> Any:
        permuted_ols = load("nilearn.mass_univariate").permuted_ols
        return permuted_ols(x, y, others, n_perm=drawn, random_state=0, n_jobs=CORES, verbose=0)

    def agrees(ours: Any, theirs: Any) -> bool:
        return np.allclose(ours.statistic, theirs["t"][0]) and same_maxima(
            ours.null_max[0], theirs["h0_max_t"]
        )

    yield from race(
        "`regression_test`, 100 x 50,000, five covariates, 10,000 resamples",
        lambda: mr.regression_test(y, x, covariates=others, n_resamples=RESAMPLES, rng=0),
        Peer("nilearn", nilearn, agrees, drawn / RESAMPLES),
        target=40,
    )


@row("51")
def one_sample() -> Iterator[Line]:
    y = normal(*SHAPE)

    def mne() -> Any:
        test = load("mne.stats").permutation_t_test
        return test(y.reshape(len(y), -1), RESAMPLES, n_jobs=CORES, rng=0, verbose=False)

    def agrees(ours: Any, theirs: Any) -> bool:
        return np.allclose(ours.statistic.ravel(), theirs[0]) and same_maxima(ours.null_max[0], theirs[2])

    yield from race(
        "`regression_test`, one sample, 30 x 300 x 8 x 8, 10,000 flips",
        lambda: mr.regression_test(y, n_resamples=RESAMPLES, rng=0),
        Peer("MNE", mne, agrees),
        target=25,
    )


@row("52")
def cluster_mass() -> Iterator[Line]:
    y, drawn = smooth_epochs(), 2500

    def mne() -> Any:
        test = load("mne.stats").permutation_cluster_1samp_test
        return test(y, n_permutations=drawn, n_jobs=CORES, rng=0, out_type="indices", verbose=False)

    def agrees(ours: Any, theirs: Any) -> bool:
        _, regions, _, maxima = theirs
        labels = [ours.regions[members] for members in regions]
        is_whole = all(
            np.count_nonzero(ours.regions == each[0]) == len(each) and np.ptp(each) == 0 for each in labels
        )
        return is_whole and len(labels) == len(ours.masses) and same_maxima(ours.null_max[0], np.abs(maxima))

    yield from race(
        "`regression_test` by cluster mass, the same but smooth",
        lambda: mr.regression_test(y, adjust="cluster_mass", n_resamples=RESAMPLES, rng=0),
        Peer("MNE", mne, agrees, drawn / RESAMPLES),
        target=40,
    )


@row("53")
def tfce() -> Iterator[Line]:
    y, drawn = smooth_epochs(), 250
    signs = np.sign(normal(drawn, len(y), 1, 1, 1, seed=1))
    signs[0] = 1
    maps = np.stack([stats.ttest_1samp(each * y, 0).statistic for each in signs], -1).astype(np.float32)

    def agrees(ours: Any, theirs: Any) -> bool:
        maxima = np.abs(theirs[..., 1:]).max((0, 1, 2))
        return np.allclose(ours.enhanced, theirs[..., 0], 1e-4, 1e-6) and same_maxima(
            ours.null_max[0], maxima
        )

    def transform(cores: int | None) -> Any:
        return load("tfce").tfce(maps, connectivity=6, n_jobs=cores)

    yield from race(
        "`regression_test` by TFCE, the same, against the transform alone",
        lambda: mr.regression_test(y, adjust="tfce", n_resamples=RESAMPLES, rng=0),
        Peer("tfce", lambda: transform(CORES), agrees, drawn / RESAMPLES),
        Peer("tfce, with its default of one thread", lambda: transform(1), agrees, drawn / RESAMPLES, 8),
        target=8,
    )


@row("regression_memory")
def memory() -> Iterator[Line]:
    for adjust, dtype, rows, workers, resamples in [
        ("max_t", "float64", 100, 2, 20_000),
        *((adjust, "float32", 100, 2, 200) for adjust in ("max_t", "cluster_mass", "tfce")),
        *((adjust, "float32", 100, 8, 512) for adjust in ("cluster_mass", "tfce")),
        *((adjust, "float32", 24, 2, 200) for adjust in ("max_t", "cluster_mass", "tfce")),
    ]:
        work = f"`regression_test`, memory beyond the results, {adjust}, {rows} rows of {dtype}, "
        work += f"{workers} workers, {resamples:,} resamples"
        if not CAN_MEASURE_MEMORY:
            yield Line(work, "needs Linux", "y and the results", "", None, 2, is_ceiling=True)
            continue
        setup = f"y = np.random.default_rng(0).standard_normal(({rows}, 50, 40, 25), np.{dtype})\n"
        options = f"np.arange({rows}), adjust={adjust!r}, workers={workers}"
        # A small call comes first, so that loading the code does not count.
        setup += f"mr.regression_test(y[:, 0, 0], {options})"
        call = f"mr.regression_test(y, {options}, n_resamples={resamples})"
        # Four results for each feature.
        peak, own = peak_bytes(setup, call), 50_000 * (rows * np.dtype(dtype).itemsize + 4 * 8)
        yield Line(
            work, f"{peak / 1e6:.0f} MB", "y and the results", f"{own / 1e6:.0f} MB", peak / own, 2, True
        )
