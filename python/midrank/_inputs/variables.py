"""Paired variables with ``by``, ``strata`` or ``counts``."""

from .containers import check_aligned
from .factors import read_counts, read_factor
from .frames import label_columns
from .samples import LinedUp, RowLabels


def with_labels(
    samples: LinedUp, data: dict[str, object], nan_policy: object, by: object, strata: object, counts: object
) -> LinedUp:
    """``data`` has what the variables came in, by name."""
    length = samples.arrays[0].shape[-1]
    weights = None if counts is None else read_counts("counts", counts, length)
    columns = [
        [] if each is None else label_columns(name, each) for name, each in (("by", by), ("strata", strata))
    ]
    labels, layers = (read_factor(each, length, weights) if each else None for each in columns)
    aligned = {
        sample.name: (data[sample.name], 0 if sample.values.ndim == 1 else samples.axis or 0)
        for sample in samples.samples
        if sample.values.ndim == 1 or samples.axis is not None
    }
    given = {column.argument: (column.data, 0) for each in columns for column in each}
    check_aligned(aligned | given | {"counts": (counts, 0)})
    rows = RowLabels(
        "variables", None, labels.for_core if labels else None, layers.codes if layers else None, weights
    )
    rows.check_missing(nan_policy)
    return samples._replace(labels=rows, names=samples.names.with_factors(layers, labels))
