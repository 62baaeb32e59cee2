"""Names for the types and option values that several functions share."""

import datetime
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, SupportsFloat, TypeAlias

import numpy as np


class SupportsLength(Protocol):
    """Any container: pandas, polars and pyarrow types need not be importable to be accepted."""

    def __len__(self) -> int: ...


class Labelled(SupportsLength, Protocol):
    """A pandas, polars, pyarrow or xarray container."""

    def equals(self, other: Any, /) -> Any: ...


Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Scalar: TypeAlias = float | np.generic | datetime.date | datetime.timedelta | str
Data: TypeAlias = SupportsLength | SupportsFloat | Scalar
Plain: TypeAlias = Array | Sequence[Any]
Labels: TypeAlias = SupportsLength
Axis: TypeAlias = int | str | None
Progress: TypeAlias = bool | Callable[[int, int], object]

NanPolicy: TypeAlias = Literal["omit", "propagate", "raise"]
RankNanPolicy: TypeAlias = Literal["omit", "propagate", "raise", "largest", "smallest"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
TwoSided: TypeAlias = Literal["distance", "double"]
Method: TypeAlias = Literal["auto", "exact", "adaptive", "monte_carlo", "asymptotic"]
SumMethod: TypeAlias = Literal["auto", "exact", "adaptive", "monte_carlo", "asymptotic", "saddlepoint"]
SharedTies: TypeAlias = Literal["average", "min", "max"]
Family: TypeAlias = Literal["group", "feature", "all"]
TestTies: TypeAlias = Literal["average", "midrank"]
ScoreKind: TypeAlias = Literal[
    "rank",
    "normal",
    "blom",
    "tukey",
    "van_der_waerden",
    "rankit",
    "savage",
    "median",
    "ansari_bradley",
    "mood",
    "klotz",
    "siegel_tukey",
    "siegel_tukey_alternating",
    "siegel_tukey_symmetric",
]
Scores: TypeAlias = Literal[ScoreKind, "identity"] | Sequence[float] | Array | Labelled

if TYPE_CHECKING:
    from concurrent.futures import Executor as Executor

    from typing_extensions import TypeVar

    Rng: TypeAlias = (
        int
        | Sequence[int]
        | np.integer[Any]
        | Array
        | np.random.SeedSequence
        | np.random.BitGenerator
        | np.random.Generator
        | np.random.RandomState
        | None
    )
    # What comes back for each observation: the caller's container, else a float64 array.
    Container = TypeVar("Container", bound=Labelled | Floats, default=Floats)

    class Truth(bool, Array):  # type: ignore[misc]
        """The outcome of comparing a `Number`."""

    class Number(float, Floats):  # type: ignore[misc]
        """A float for one slice, else an array. Unlike a union, it may be used as either without a cast."""

        def __lt__(self, other: Any, /) -> Truth: ...
        def __le__(self, other: Any, /) -> Truth: ...
        def __gt__(self, other: Any, /) -> Truth: ...
        def __ge__(self, other: Any, /) -> Truth: ...

else:
    from typing import TypeVar

    Container = TypeVar("Container")
    Number = float | Floats
    # Their modules are slow to import, and `typing.get_type_hints` needs only the names.
    Executor = Rng = Any
