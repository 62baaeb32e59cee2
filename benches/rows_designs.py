"""Blocks, comparisons of pairs, and censored times."""

from importlib import import_module as load
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, close, normal, race, row

# The default's allowed error; at these sizes the peers' limit laws are well within it.
AGREES = close(0.1)


@row("29")
def friedman() -> list[Line]:
    treatments = normal(5, 10**5).round(1)
    peer = Peer("SciPy", lambda: tuple(load("scipy.stats").friedmanchisquare(*treatments)), AGREES)
    return race(
        "`friedman_test`, 5 treatments in 10^5 blocks",
        lambda: tuple(mr.friedman_test(*treatments)),
        peer,
        target=5,
    )


@row("30")
def dunn() -> list[Line]:
    import pandas as pd

    groups = np.random.default_rng(1).integers(20, size=10**5)
    frame = pd.DataFrame({"value": normal(10**5) + 0.002 * groups, "group": groups})

    def ours() -> Any:
        return mr.pairwise(
            mr.Samples("value", "group", data=frame), test="dunn", confidence=None
        ).adjusted_pvalue

    def theirs() -> Any:
        return (
            load("scikit_posthocs")
            .posthoc_dunn(frame, "value", "group", "holm")
            .values[np.triu_indices(20, 1)]
        )

    return race(
        "`pairwise`, Dunn's test, 10^5 values in 20 groups",
        ours,
        Peer("scikit-posthocs", theirs, close(1e-7)),
        target=10,
    )


@row("31")
def logrank() -> list[Line]:
    ends, leavings = np.random.default_rng(0).exponential(
        np.reshape([1, 1.01, 3, 3], (2, 2, 1)), (2, 2, 10**5)
    )
    times, events = np.minimum(ends, leavings), ends <= leavings

    def theirs() -> Any:
        stats = load("scipy.stats")
        return stats.logrank(*map(stats.CensoredData.right_censored, times, ~events)).pvalue

    return race(
        "`logrank_test`, 10^5 + 10^5",
        lambda: mr.logrank_test(*times, events=list(events)).pvalue,
        Peer("SciPy", theirs, AGREES),
        target=5,
    )


@row("44")
def clusters() -> list[Line]:
    users = np.random.default_rng(1).integers(200_000, size=10**6)
    values, arms = normal(200_000)[users] + np.random.default_rng(2).normal(size=10**6), users % 2

    def theirs() -> Any:
        model = load("statsmodels.api").OLS(load("scipy.stats").rankdata(values), np.c_[np.ones(10**6), arms])
        return model.fit(cov_type="cluster", cov_kwds={"groups": users}).pvalues[1]

    return race(
        "`rank_sum_test`, 10^6 rows in 200,000 clusters",
        lambda: mr.rank_sum_test(mr.Samples(values, arms, clusters=users)).pvalue,
        Peer("statsmodels", theirs, AGREES),
        target=10,
    )
