"""A frame with a column for each group, as rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs.containers import _xarray
from .._inputs.containers.dask_frames import fetched
from .._inputs.containers.reading import check_aligned, column_names, library_of, read
from .._inputs.values.sample import Sample
from .._inputs.values.unify import comparable
from .._printing import shown_label
from .factors import Factor, distinct_labels, objects
from .roles import Rows


def in_long_form(frame: Any, has_blocks: bool) -> tuple[Sample, Rows]:
    """The columns end to end, with each row's group and any block."""
    names, columns = _columns(*fetched(frame))
    if not columns:
        raise ValueError("frame must have a column for each group; it has none")
    labels = distinct_labels("frame's headings", objects(names))
    given = {f"frame[{shown_label(name, True)}]": each for name, each in zip(labels, columns, strict=True)}
    try:
        samples = [read(name, each) for name, each in given.items()]
    except TypeError as error:
        raise TypeError(f"{error}. If that column only names the rows, leave it out") from None
    shapes = [sample.values.shape for sample in samples]
    if any(len(shape) != 1 for shape in shapes) or (has_blocks and len(set(shapes)) > 1):
        raise ValueError(
            "frame must have 1-D columns, which for blocks are of one length; "
            f"got the shapes {sorted({*shapes})}"
        )
    sizes, samples = [size for (size,) in shapes], comparable(samples)
    if not sum(sizes):
        raise ValueError("frame must have at least one row; it is empty")
    values = np.concatenate([sample.values for sample in samples])
    heading = getattr(getattr(frame, "columns", None), "name", None)
    rows = Rows(Factor(np.repeat(np.arange(len(sizes), dtype=float), sizes), labels, (heading,)))
    if has_blocks:
        check_aligned({name: (each, 0) for name, each in given.items()})
        blocks = np.tile(np.arange(sizes[0], dtype=float), len(sizes))
        rows = rows._replace(strata=Factor(blocks, objects(range(sizes[0])), (None,)))
    return Sample("values", values, samples[0].kind, samples[0].levels), rows


def _columns(frame: Any) -> tuple[Any, list[Any]]:
    if isinstance(frame, Mapping):
        return list(frame), list(frame.values())
    if (library := library_of(frame)) and column_names(frame) is not None:
        return column_names(frame), library.columns(frame)
    whole = read("frame", frame)
    if whole.values.ndim != 2:
        raise ValueError(f"frame must be 2-D, with a column for each group; got shape {whole.values.shape}")
    names = _xarray.index_along(frame, 1) if _xarray.owns(frame) else None
    columns = list(whole.values.T) if whole.levels is None else list(np.array(frame, object).T)
    return range(len(columns)) if names is None else names, columns
