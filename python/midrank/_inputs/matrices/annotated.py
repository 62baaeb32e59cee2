"""An AnnData: one of its matrices, with the names of its features and the columns of ``obs``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..containers.dask_frames import is_lazy_annotation
from ..containers.foreign import is_of
from ..containers.frames import Column, label_columns, resolve
from ..containers.reading import check_aligned
from ..options import shown
from .stored import closed_file


def is_anndata(data: object) -> bool:
    return is_of(data, "anndata", "AnnData")


class Annotated(NamedTuple):
    matrix: Any
    """Unread. For a view of a file it is the file's whole matrix, since the view's own would be loaded."""
    obs: Any
    features: Any
    rows: Array | None = None
    """The positions in the matrix of such a view's rows, and of the only columns to test."""
    columns: Array | None = None

    def labels(self, argument: str, labels: object) -> list[Column]:
        """The columns of ``obs`` that an argument names, or else its own arrays."""
        names = labels if isinstance(labels, list) else [labels]
        is_named = all(isinstance(name, str) for name in names[:1]) and (
            isinstance(labels, str) or len(names) != self.obs.shape[0]
        )
        if not is_named:
            return label_columns(argument, labels)
        obs = self.obs
        if is_lazy_annotation(obs):
            obs = obs[[name for name in names if name in obs.columns] or list(obs.columns)].to_memory()
        return resolve({argument: labels}, obs, "obs", [argument])[argument]

    def check_rows(self, arrays: Mapping[str, tuple[object, int]]) -> None:
        """Refuse labels whose index is not that of ``obs``."""
        if not is_lazy_annotation(self.obs):
            check_aligned({"x": (self.obs, 0), **arrays})
            return
        for name, (data, axis) in arrays.items():
            # A lazy column may be numbered in place of the names that were left in the file.
            is_own = getattr(data, "dims", None) == (self.obs.index_dim,)
            index = self.obs.index if is_own else _names(self.obs)
            check_aligned({"x": (index.to_series(), 0), name: (data, axis)})


def _names(frame: Any) -> Any:
    """The index of ``obs`` or ``var``."""
    return frame.true_index if is_lazy_annotation(frame) else frame.index


def read_annotated(name: str, adata: Any, layer: object = None, use_raw: bool = False) -> Annotated:
    if layer is not None:
        if not isinstance(layer, str) or layer not in adata.layers:
            # Newer AnnData lists X as the layer None.
            layers = [each for each in adata.layers if each is not None]
            raise ValueError(f"layer must be one of {name}'s layers {shown(layers)}; got {shown(layer)}")
        return Annotated(adata.layers[layer], adata.obs, _names(adata.var))
    if adata.isbacked and not adata.file.is_open:
        raise closed_file(name)
    features = _names((adata.raw if use_raw else adata).var)
    if adata.isbacked and adata.is_view:
        # AnnData has no public word for what a view selects.
        whole = adata._adata_ref
        rows, columns = np.arange(whole.n_obs)[adata._oidx], np.arange(whole.n_vars)[adata._vidx]
        if len(np.unique(rows)) < len(rows) or len(np.unique(columns)) < len(columns):
            raise ValueError(f"{name} is a view of a file that repeats rows or columns; call its to_memory()")
        return Annotated(
            (whole.raw if use_raw else whole).X, adata.obs, features, rows, None if use_raw else columns
        )
    matrix = (adata.raw if use_raw else adata).X
    if matrix is None:
        raise ValueError(f"{name} has no X; put a matrix there, or use one of its layers")
    return Annotated(matrix, adata.obs, features)
