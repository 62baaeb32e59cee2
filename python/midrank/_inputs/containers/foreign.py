"""Objects of libraries that have no reader here: the array behind one, or a refusal."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

MOST_AXES = 64
# By the name of a class or of one of its bases. NumPy would take these apart row by row, for minutes.
_WAYS_OUT = {
    "AnnData": "pass its .X, or a column of its .obs",
    "DuckDBPyRelation": "fetch its column first, or pass it as the data of a Samples",
    "GroupBy": "pass the column itself, with the labels as by= or groups=",
    "LazyFrame": "call its collect() first, or pass it as the data of a Samples",
    "sparray": "call its toarray() first, or use compare_groups, which reads it as it is",
    "spmatrix": "call its toarray() first, or use compare_groups, which reads it as it is",
}


def is_of(data: object, module: str, *kinds: str) -> bool:
    """Whether it is of one of a library's classes. The library is not imported for the asking."""
    library = sys.modules.get(module)
    for kind in kinds if library else ():  # noqa: SIM110
        if isinstance(data, getattr(library, kind, ())):
            return True
    return False


def package_of(kind: type) -> str:
    """A class that `type()` made may have no module."""
    return str(getattr(kind, "__module__", "")).partition(".")[0]


def offers_array(kind: type) -> bool:
    """Whether it is a container that converts itself, as opposed to one of NumPy's scalars."""
    is_scalar = issubclass(kind, np.generic) or kind.__name__ == "MaskedConstant"
    return hasattr(kind, "__array__") and not is_scalar


def way_out(data: object) -> str | None:
    """What to do instead, for an object that cannot be read at once."""
    for kind in type(data).__mro__:
        if (package_of(kind), kind.__name__) == ("midrank", "Samples"):
            return "only a function that compares samples takes one, and then in place of them all"
        if (package_of(kind), kind.__name__) == ("xarray", "Dataset"):
            return "pass one of its variables, or its to_dataarray()"
        if way := _WAYS_OUT.get("GroupBy" if kind.__name__.endswith("GroupBy") else kind.__name__):
            return way
    return "convert it to an array first" if _only_looks_like_a_sequence(data) else None


def _only_looks_like_a_sequence(data: Any) -> bool:
    """NumPy reads whatever has a length and items. Those of a data set may nest without end."""
    kind = type(data)
    if offers_array(kind) or isinstance(data, (Sequence, Mapping, np.generic)):
        return False
    if not (hasattr(kind, "__len__") and hasattr(kind, "__getitem__")) or hasattr(
        kind, "__array_interface__"
    ):
        return False
    try:
        for _ in range(MOST_AXES):
            if type(data) is not kind or not len(data):
                return False
            data = data[0]
    except (LookupError, TypeError):
        return False
    return True


def unwrapped(data: Any) -> Any:
    """The array or frame behind an object, with any mask, which `np.asarray` would drop."""
    if is_of(data, "xarray", "DataArray", "Variable"):
        # It may hold pandas' categories or time zones.
        dtype, data = data.dtype, data.data
        if hasattr(data, "factorize"):
            # As AnnData loads a lazy column, it drops the categories that do not occur.
            return data.set_categories(dtype.categories) if hasattr(dtype, "categories") else data
    if callable(getattr(type(data), "__dask_graph__", None)) and hasattr(data, "compute"):
        data = data.compute()
    if not offers_array(type(data)):
        return data
    array = np.asanyarray(data)
    # astropy's masked arrays do not descend from NumPy's.
    if hasattr(array, "unmasked"):
        return np.ma.MaskedArray(np.asarray(array.unmasked), array.mask)
    return array
