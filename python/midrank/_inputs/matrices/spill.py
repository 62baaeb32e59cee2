"""A temporary file in which a matrix that is stored by rows is sorted into blocks of columns."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from ..._errors import TooLargeError
from ..._types import Array


class Spill:
    """For each block, one array of each dtype, whose length is known beforehand."""

    def __init__(self, file: IO[bytes], lengths: Array, dtypes: Sequence[np.dtype[Any]]) -> None:
        self.file, self.lengths, self.dtypes = file, lengths, dtypes
        sizes = np.outer(lengths, [dtype.itemsize for dtype in dtypes])
        self.starts = np.cumsum(sizes).reshape(sizes.shape) - sizes
        self.ends = self.starts.copy()

    def append(self, block: int, *arrays: Array) -> None:
        for part, array in enumerate(arrays):
            self.file.seek(self.ends[block, part])
            self.ends[block, part] += self.file.write(array.ravel().view(np.uint8).data)

    def read(self, block: int) -> list[Array]:
        self.file.flush()
        arrays = [np.zeros(self.lengths[block], dtype) for dtype in self.dtypes]
        for start, array in zip(self.starts[block], arrays, strict=True):
            self.file.seek(start)
            self.file.readinto(array.view(np.uint8).data)  # type: ignore[attr-defined]
        return arrays


@contextmanager
def spill(name: str, lengths: Array, dtypes: Sequence[np.dtype[Any]]) -> Iterator[Spill]:
    from errno import EDQUOT, EFBIG, ENOSPC

    try:
        with tempfile.TemporaryFile() as file:
            yield Spill(file, lengths, dtypes)
    except OSError as error:
        if error.errno not in (EDQUOT, EFBIG, ENOSPC):
            raise
        size = int(lengths.sum()) * sum(dtype.itemsize for dtype in dtypes)
        raise TooLargeError(
            f"{name} is stored by rows, and sorting it by columns needs {size / 1e9:.2g} GB in "
            f"{tempfile.gettempdir()}; set TMPDIR to a larger disk, or store it as CSC"
        ) from error
