"""The exact Smirnov and signed-rank tests, Fligner and Killeen's, and power."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row, slowdown

SIMULATIONS, SCIPY_SIMULATIONS = 10_000, 1000


def exact_pvalue(test: Any, *samples: Any) -> Any:
    return test(*samples, method="exact").pvalue


def scipy_exact_pvalue(test: str, *samples: Any) -> Any:
    return exact_pvalue(getattr(load("scipy.stats"), test), *samples)


def race_exact(work: str, ours: Any, theirs: str, *samples: Any) -> list[Line]:
    peer = Peer("SciPy", partial(scipy_exact_pvalue, theirs, *samples), close(1e-7))
    return race(work, partial(exact_pvalue, ours, *samples), peer, target=1)


@row("smirnov")
def smirnov() -> Iterator[Line]:
    """Without ties, since SciPy's exact method ignores them."""
    for n, m in (50, 60), (1000, 1500), (10_000, 10_000), (10_000, 9000):
        work = f"`smirnov_test`, exact, {n:,} + {m:,}"
        yield from race_exact(work, mr.smirnov_test, "ks_2samp", normal(n) + 0.03, normal(m, seed=1))


@row("signed_rank")
def signed_rank() -> Iterator[Line]:
    """Without ties, as for Smirnov's test. SciPy's counts overflow past about 1,000 pairs."""
    for pairs in 50, 1000:
        work = f"`signed_rank_test`, exact, {pairs:,} pairs"
        yield from race_exact(work, mr.signed_rank_test, "wilcoxon", *normal(2, pairs))


@row("fligner_killeen")
def fligner_killeen() -> Iterator[Line]:
    for groups, size in (2, 500_000), (3, 300_000), (1000, 1000):
        samples = np.exp(normal(groups, size))
        ours, theirs = (
            partial(test, *samples) for test in (mr.fligner_killeen_test, load("scipy.stats").fligner)
        )
        yield slowdown(
            f"`fligner_killeen_test`, {groups:,} log-normal groups of {size:,}", ours, "SciPy", theirs, 3
        )


@row("power")
def power() -> list[Line]:
    baseline, shift = normal(1000).round(1), 0.5

    def with_scipy() -> Any:
        test, rng = load("scipy.stats").mannwhitneyu, np.random.default_rng(1)
        draws = (rng.choice(baseline, (2, 30), replace=False) for _ in range(SCIPY_SIMULATIONS))
        return np.mean([test((x + shift).round(1), y).pvalue <= 0.05 for x, y in draws])

    return race(
        "`power`, 10,000 simulations of 30 + 30 rounded values",
        lambda: mr.power(baseline, (30, 30), shift, decimals=1, n_simulations=SIMULATIONS, rng=1).power,
        Peer("SciPy loop, asymptotic", with_scipy, close(0, 0.06), SCIPY_SIMULATIONS / SIMULATIONS),
        target=1,
    )
