"""Whether the strata of long data leave anything to compare."""

import numpy as np

from .._inputs.values.sample import dense_codes
from .._printing import shown_label
from .._types import Array
from .factors import Factor


def shares_a_stratum(groups: Array, strata: Array) -> bool:
    """From the codes of the rows in use. Rows of fewer than two groups are not the strata's fault."""
    if not len(groups) or groups.min() == groups.max():
        return True
    codes = strata.astype(np.intp)
    last_group = np.empty(codes.max() + 1, groups.dtype)
    last_group[codes] = groups
    return not np.array_equal(last_group[codes], groups)


def check_complete(groups: Array, blocks: Array, analyses: Array, labels: Array) -> None:
    """Refuse rows that make no complete block in any analysis. No block may have a group twice."""
    if not len(groups):
        return
    cells = dense_codes(analyses * len(labels) + groups).astype(np.intp)
    # Each row counts for the share that it has of its group in its analysis.
    needed = np.bincount(analyses, 1 / np.bincount(cells)[cells]).round()
    if (np.bincount(blocks)[blocks] == needed[analyses]).any():
        return
    times = np.bincount(groups)
    count, rarest = np.count_nonzero(np.bincount(blocks)), np.where(times > 0, times, np.inf).argmin()
    raise ValueError(
        "strata must have a complete block, with a value of every group; the rarest is "
        f"{shown_label(labels[rarest], True)}, in {times[rarest]:,} of {count:,} blocks. "
        "Correct its spelling, or leave it out with order"
    )


def check_one_cluster(rows: Array, blocks: Array, clusters: Factor, strata: Factor) -> None:
    """Refuse a pair or block that lies in several clusters, unless each row is a cluster of its own."""
    codes, blocks = clusters.codes[rows], blocks.astype(np.intp)
    some_cluster = np.empty(blocks.max(initial=0) + 1)
    some_cluster[blocks] = codes
    is_apart = some_cluster[blocks] != codes
    if is_apart.any() and np.bincount(codes.astype(np.intp)).max() > 1:
        raise ValueError(
            "clusters must each hold whole pairs or blocks; the rows of the stratum "
            f"{shown_label(strata.label_of(rows[is_apart.argmax()]), True)} lie in several"
        )
