"""Long frames and tables of counts."""

from collections.abc import Iterator
from typing import Any

import midrank as mr
import numpy as np

from .harness import Line, Peer, race, row


def visits(rows: int, segments: int) -> dict[str, Any]:
    """Two arms in segments of very unequal sizes. One visit in ten spends something, in cents."""
    rng = np.random.default_rng(0)
    reach = np.cumsum(np.exp(1.2 * rng.normal(size=segments)))
    cents = np.where(rng.integers(10, size=rows) == 0, np.rint(100 * np.exp(rng.normal(3, 1, rows))), 0)
    segment = reach.searchsorted(rng.uniform(0, reach[-1], rows))
    return {"segment": segment, "arm": rng.binomial(1, 0.5, rows), "spend": cents / 100}


@row("28")
def each_segment() -> Iterator[Line]:
    import pandas as pd

    frame = pd.DataFrame(visits(2_000_000, 500))

    def ours(**options: Any) -> Any:
        return mr.rank_sum_test(mr.Samples("spend", "arm", by="segment", data=frame), **options)

    def loop() -> Any:
        from scipy.stats import mannwhitneyu

        return [
            mannwhitneyu(part.spend[part.arm == 0], part.spend[part.arm == 1], use_continuity=False)
            for _, part in frame.groupby("segment")
        ]

    def agrees(result: Any, theirs: Any) -> bool:
        """SciPy's p-values are the normal law's, which the default improves on in small segments."""
        counts, pvalues = np.transpose(theirs)
        return np.array_equal(result.u, counts) and np.allclose(ours(method="asymptotic").pvalue, pvalues)

    work = "`rank_sum_test` for each of 500 segments, from a frame of 2 x 10^6 rows"
    yield from race(work, ours, Peer("pandas and SciPy", loop, agrees), target=5)


@row("counts")
def counted_rows() -> Iterator[Line]:
    values, arms = np.arange(1500) // 2, np.arange(1500) % 2
    shares = np.exp(-values / 100)
    counts = np.random.default_rng(0).multinomial(10**8, shares / shares.sum())
    x, y = (values[arms == arm].astype(np.float32).repeat(counts[arms == arm]) for arm in (0, 1))

    def with_method(method: Any) -> list[Line]:
        return race(
            f"`rank_sum_test` of 10^8 rows as 1,500 counts, {method}",
            lambda: mr.rank_sum_test(mr.Samples(values, arms, counts=counts), method=method).pvalue,
            Peer("midrank on the repeated rows", lambda: mr.rank_sum_test(x, y, method=method).pvalue),
            target=100,
        )

    yield from with_method("auto") + with_method("asymptotic")
