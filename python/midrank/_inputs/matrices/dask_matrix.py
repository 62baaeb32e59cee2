"""A Dask array of observations by features, dense or sparse, as lazy blocks of whole columns.

Ranks need whole columns, and bringing them together from chunks of rows would hold the whole matrix
until its last chunk is computed. So one machine passes the pieces through temporary files, and a
cluster takes as many columns at a time as its workers have room for.
"""

import pickle
import sys
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..containers import _dask
from .in_memory import checked_shape

# The cells of one block of columns. A sparse one is taken to store a quarter of them, in 8 bytes each.
_DENSE_CELLS, _SPARSE_CELLS = 2**22, 2**24
_BYTES_A_SPARSE_CELL = 2

Wave = list[tuple[slice, Any]]
"""Blocks to be computed together: each one's columns, and its ``Delayed``."""


def open_dask(name: str, data: Any) -> "DaskMatrix | None":
    """None for anything but a Dask array, bare or inside a DataArray."""
    if (data := _dask.array_in(data)) is None:
        return None
    if np.isnan(data.shape).any():
        raise ValueError(
            f"{name} is a Dask array of unknown chunk sizes; call its compute_chunk_sizes() first"
        )
    # `_meta` is not to be trusted: Dask takes blocks for dense unless it can tell otherwise.
    return DaskMatrix(data.map_blocks(_as_scipy, meta=_as_scipy(data._meta)), checked_shape(name, data.shape))


def _as_scipy(block: Any) -> Any:
    """A sparse block, SciPy's or PyData's, as CSC, whose columns are cheap to cut; or a dense one."""
    block = block.to_scipy_sparse() if hasattr(block, "to_scipy_sparse") else block
    return block.tocsc() if hasattr(block, "tocsc") else block


class DaskMatrix(NamedTuple):
    array: Any
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def _is_dense(self) -> bool:
        return isinstance(self.array._meta, np.ndarray)

    def _edges(self, widest: int) -> list[int]:
        """Where the blocks start, and the last ends. Chunks are cut, but never joined side by side."""
        width = max(
            1, min(widest, (_DENSE_CELLS if self._is_dense else _SPARSE_CELLS) // max(1, self.shape[0]))
        )
        chunks = pairwise([0, *accumulate(self.array.chunks[1])])
        return [*(edge for start, stop in chunks for edge in range(start, stop, width)), self.shape[1]]

    def waves(self, widest: int, room: float) -> Iterator[Wave]:
        """Each wave's columns take up to ``room`` bytes. The chunks behind several are computed for each."""
        edges, rows = self._edges(widest), self.shape[0]
        if self.needs_regrouping:
            column_bytes = rows * (self.array.itemsize if self._is_dense else _BYTES_A_SPARSE_CELL)
            count = max(1, int(room // (column_bytes * np.diff(edges).max())))
        else:
            count = len(edges)
        for first in range(0, len(edges) - 1, count):
            own = edges[first : first + count + 1]
            # Plain tasks take any kind of block, and need no buffers beyond what a worker can spill.
            blocks = self.array[:, own[0] : own[-1]].rechunk(
                ((rows,), tuple(np.diff(own).tolist())), method="tasks"
            )
            yield list(zip(map(slice, own, own[1:]), blocks.to_delayed().ravel(), strict=True))

    @property
    def needs_regrouping(self) -> bool:
        """Whether a chunk holds parts of several blocks."""
        return bool(self.array.numblocks[0] > 1 and self.shape[0] * self.array.chunksize[1] > _DENSE_CELLS)

    def through_files(self, widest: int, folder: str) -> Wave:
        """All blocks, from chunks that are computed once and written to ``folder``."""
        delayed, edges, wave = sys.modules["dask"].delayed, np.array(self._edges(widest)), Wave()
        bands = zip(pairwise([0, *accumulate(self.array.chunks[1])]), self.array.to_delayed().T, strict=True)
        for band, ((start, stop), chunks) in enumerate(bands):
            own = np.unique(edges.clip(start, stop))
            paths = [f"{folder}/{band}-{number}" for number in range(len(chunks))]
            written = delayed(list)(
                [delayed(_write_pieces)(*pair, own - start) for pair in zip(chunks, paths, strict=True)]
            )
            for piece, ends in enumerate(pairwise(own.tolist())):
                wave.append((slice(*ends), delayed(_read_pieces)(written, piece)))
        return wave


def _write_pieces(chunk: Any, path: str, edges: Any) -> str:
    """The file starts with the offset of each piece."""
    offsets = np.zeros(len(edges), np.int64)
    with open(path, "wb") as file:
        file.seek(offsets.nbytes)
        for piece, (start, stop) in enumerate(pairwise(edges)):
            offsets[piece] = file.tell()
            pickle.dump(chunk[:, start:stop], file, pickle.HIGHEST_PROTOCOL)
        file.seek(0)
        file.write(offsets.tobytes())
    return path


def _read_pieces(paths: list[str], piece: int) -> Any:
    pieces = []
    for path in paths:
        with open(path, "rb") as file:
            file.seek(8 * piece)
            file.seek(int.from_bytes(file.read(8), sys.byteorder))
            pieces.append(pickle.load(file))
    if any(hasattr(each, "tocsc") for each in pieces):
        return sys.modules["scipy.sparse"].vstack(pieces, "csc")
    return (np.ma.concatenate if any(map(np.ma.isMaskedArray, pieces)) else np.concatenate)(pieces)
