"""A matrix in an HDF5 or Zarr file, dense or in AnnData's sparse encoding, read in blocks of columns.

No value is read from the file more than twice, whatever the number of blocks: a matrix that is stored
by rows is first sorted into its blocks in a temporary file.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..containers.foreign import is_of, package_of
from ..containers.reading import read
from .in_memory import FeatureMatrix, checked_shape, read_features, sparse_features

# The stored values in one block, and in one read on the way there. Each takes some 30 and 50 bytes.
BLOCK_VALUES = 2**22
READ_VALUES = 2**20
_ENCODINGS = {"csr_matrix": "csr", "csc_matrix": "csc"}

Blocks = Iterator[tuple[int, FeatureMatrix]]
"""Each block's first column, and the block."""


def closed_file(name: str) -> ValueError:
    return ValueError(f"{name} is in a file that has been closed; open it again")


def open_stored(name: str, data: Any, arithmetic: str | None) -> "StoredMatrix | None":
    """None for data that are not in a file."""
    if package_of(type(data)) == "anndata" and hasattr(type(data), "group"):
        data = data.group
    if is_of(data, "h5py", "HLObject") and not data:
        raise closed_file(name)
    if is_of(data, "h5py", "Dataset") or is_of(data, "zarr", "Array"):
        return StoredMatrix(name, "dense", data, checked_shape(name, data.shape or ()), arithmetic)
    if not (is_of(data, "h5py", "Group") or is_of(data, "zarr", "Group")):
        return None
    # AnnData once wrote these attributes under other names.
    attributes = dict(data.attrs)
    format = _ENCODINGS.get(attributes.get("encoding-type", f"{attributes.get('h5sparse_format')}_matrix"))
    shape = attributes.get("shape", attributes.get("h5sparse_shape"))
    if format is None or shape is None or not all(part in data for part in ("data", "indices", "indptr")):
        raise TypeError(
            f"{name} is a group that holds no sparse matrix in AnnData's encoding; pass an array in it, "
            "or the file as an AnnData"
        )
    return StoredMatrix(name, format, data, checked_shape(name, tuple(shape)), arithmetic)


class StoredMatrix(NamedTuple):
    name: str
    format: str
    """"dense", "csr" or "csc"."""
    source: Any
    """The array, or the group of a sparse matrix's arrays."""
    shape: tuple[int, int]
    arithmetic: str | None

    @property
    def size(self) -> int:
        """The number of stored values."""
        return int((self.source if self.format == "dense" else self.source["data"]).size)

    def blocks(self, widest: int, most_values: int | None = None) -> Blocks:
        """A column with more than ``most_values`` stored values is a block by itself."""
        read_blocks = {"dense": self._dense_blocks, "csr": self._csr_blocks, "csc": self._csc_blocks}
        return read_blocks[self.format](widest, most_values or BLOCK_VALUES)

    def _read(self, array: Any, where: Any) -> Array:
        try:
            return np.asarray(array[where])
        except (OSError, RuntimeError, ValueError) as error:
            kind = OSError if isinstance(error, OSError) else ValueError
            raise kind(f"{self.name} could not be read from its file: {error}") from error

    def _dense_blocks(self, widest: int, most_values: int) -> Blocks:
        (rows, features), array = self.shape, self.source
        read(self.name, self._read(array, np.s_[:1, :1]))
        width = max(1, min(widest, most_values // max(1, rows)))
        chunk_rows, chunk_edges = _chunk_layout(array)
        # Narrow chunks are read several at a time, and a wide one is a band by itself.
        for first, last in pairwise(chunk_edges[_block_edges(chunk_edges, features, width)].tolist()):
            if last - first <= width:
                yield first, self._dense(self._read(array, np.s_[:, first:last]))
                continue
            # A chunk is decoded whole, so its rows are read together if they fit.
            step = max(1, READ_VALUES // (last - first))
            step = step - step % chunk_rows or min(chunk_rows, max(1, 4 * most_values // (last - first)))
            edges = [*range(first, last, width), last]
            with _spill(self.name, rows * np.diff(edges), [array.dtype]) as file:
                for row in range(0, rows, step):
                    band = self._read(array, np.s_[row : row + step, first:last])
                    for block, (start, stop) in enumerate(pairwise(edges)):
                        file.append(block, band[:, start - first : stop - first])
                    del band
                for block, (start, stop) in enumerate(pairwise(edges)):
                    yield start, self._dense(file.read(block)[0].reshape(rows, stop - start))

    def _dense(self, values: Array) -> FeatureMatrix:
        return read_features(self.name, values, self.arithmetic)

    def _sparse(self, format: str, width: int, values: Array, *indices: Array) -> FeatureMatrix:
        return sparse_features(self.name, format, (self.shape[0], width), values, indices, self.arithmetic)

    def _malformed(self, fault: str) -> ValueError:
        return ValueError(f"{self.name} is a malformed sparse matrix: {fault}")

    def _sparse_arrays(self, count: int) -> tuple[Any, Any, Array]:
        """The values and indices, unread, and the pointers of the ``count`` rows or columns."""
        values, indices, pointers = (self.source[part] for part in ("data", "indices", "indptr"))
        if values.ndim != 1 or indices.shape != values.shape or indices.dtype.kind not in "iu":
            raise self._malformed("it needs 1-D values, and an integer index for each")
        if pointers.shape != (count + 1,) or pointers.dtype.kind not in "iu":
            raise self._malformed(f"indptr must be {count + 1} integers")
        pointers = self._read(pointers, np.s_[:]).astype(np.int64)
        if pointers[0] != 0 or pointers[-1] > values.size or (pointers[1:] < pointers[:-1]).any():
            raise self._malformed(
                f"indptr must start at 0, never fall, and end within the {values.size} values"
            )
        return values, indices, pointers

    def _csc_blocks(self, widest: int, most_values: int) -> Blocks:
        values, rows, pointers = self._sparse_arrays(self.shape[1])
        for start, stop in pairwise(_block_edges(pointers, widest, most_values)):
            entries, own = slice(int(pointers[start]), int(pointers[stop])), pointers[start : stop + 1]
            yield (
                start,
                self._sparse(
                    "csc", stop - start, self._read(values, entries), own - own[0], self._read(rows, entries)
                ),
            )

    def _csr_blocks(self, widest: int, most_values: int) -> Blocks:
        values, columns, pointers = self._sparse_arrays(self.shape[0])
        features, total = self.shape[1], int(pointers[-1])
        if total <= most_values and features <= widest:
            whole = np.s_[:total]
            yield (
                0,
                self._sparse(
                    "csr", features, self._read(values, whole), pointers, self._read(columns, whole)
                ),
            )
            return
        read(self.name, self._read(values, np.s_[:1]))
        pieces = [slice(*ends) for ends in pairwise([*range(0, total, READ_VALUES), total])]
        before = np.zeros(features + 1, np.int64)
        for piece in pieces:
            before[1:] += np.bincount(self._columns(columns, piece), minlength=features)
        edges = _block_edges(np.cumsum(before, out=before), widest, most_values)
        # NumPy sorts narrow integers in linear time.
        block_of = np.repeat(np.arange(len(edges) - 1, dtype=np.min_scalar_type(len(edges))), np.diff(edges))
        place_of = np.arange(features) - np.array(edges)[block_of]
        place_of = place_of.astype(np.min_scalar_type(place_of.max(initial=0)))
        with _spill(
            self.name, np.diff(before[edges]), [values.dtype, np.dtype(np.uint32), place_of.dtype]
        ) as file:
            for piece in pieces:
                own = self._columns(columns, piece)
                blocks = block_of.take(own)
                order, counts = np.argsort(blocks, kind="stable"), np.bincount(blocks)
                parts = [self._read(values, piece), _rows_of(pointers, piece), place_of.take(own)]
                parts, ends = [part.take(order) for part in parts], np.cumsum(counts)
                for block in np.flatnonzero(counts).tolist():
                    file.append(block, *(part[ends[block] - counts[block] : ends[block]] for part in parts))
                del own, blocks, order, parts
            for block, (start, stop) in enumerate(pairwise(edges)):
                yield start, self._sparse("coo", stop - start, *file.read(block))

    def _columns(self, indices: Any, piece: slice) -> Array:
        columns = self._read(indices, piece)
        for index in (columns.min(), columns.max()):
            if not 0 <= index < self.shape[1]:
                raise self._malformed(f"it has the column index {index}, but {self.shape[1]} columns")
        return columns.astype(np.intp)


def _chunk_layout(array: Any) -> tuple[int, Array]:
    """The height of the tallest chunk, and the columns at which chunks start and the last one ends."""
    # Zarr's chunks may be uneven, and then have no one shape.
    if sizes := getattr(array, "read_chunk_sizes", None):
        return max((1, *sizes[0])), np.cumsum([0, *filter(None, sizes[1])])
    features = array.shape[1]
    height, width = array.chunks or (1, features)
    return height, np.array([*range(0, features, max(1, width)), features])


def _spill(name: str, lengths: Array, dtypes: list[np.dtype[Any]]) -> Any:
    # tempfile is slow to import.
    from .spill import spill

    return spill(name, lengths, dtypes)


def _block_edges(before: Array, widest: int, most_values: int) -> list[int]:
    """``before`` counts the values before each column, and then all."""
    edges = [0]
    while (start := edges[-1]) < len(before) - 1:
        fitting = int(np.searchsorted(before, before[start] + most_values, "right")) - 1
        edges.append(max(start + 1, min(start + widest, fitting)))
    return edges


def _rows_of(pointers: Array, entries: slice) -> Array:
    first, last = np.searchsorted(pointers, [entries.start, entries.stop - 1], "right") - 1
    lengths = np.diff(pointers[first : last + 2].clip(entries.start, entries.stop))
    return np.repeat(np.arange(first, last + 1, dtype=np.uint32), lengths)
