"""Tests chosen by name, with their options, as `null_distribution` and `power` take them."""

from collections.abc import Collection
from typing import Any, Literal, TypeAlias, TypedDict

from .._design import Declaration, Given
from .._hypotheses.dispersion import End, Labeling
from .._hypotheses.signed_rank import Zeros
from .._inputs import options
from .._types import Alternative, Axis, Labels, NanPolicy, Scores, SumMethod, TestTies, TwoSided

TwoSampleTest: TypeAlias = Literal["rank_sum", "score", "siegel_tukey", "ansari_bradley", "smirnov"]
AnyTest: TypeAlias = Literal[TwoSampleTest, "signed_rank"]


class _Options(TypedDict, total=False):
    scores: Scores
    ties: TestTies
    labels: Labeling
    start: End
    continuity: bool
    two_sided: TwoSided
    nan_policy: NanPolicy


class PowerOptions(_Options, total=False):
    """What `power` passes on to the test."""

    method: SumMethod
    tolerance: float | None
    n_resamples: int | None


class NullOptions(_Options, total=False):
    """What `null_distribution` passes on to the test."""

    shift: float
    decimals: int | None
    strata: tuple[Labels, Labels] | None
    zeros: Zeros
    alternative: Alternative
    axis: Axis
    workers: int | None


def with_defaults(declaration: Declaration, given: Given, refused: Collection[str]) -> dict[str, Any]:
    """All the options of a test: those given, and its defaults for the rest."""
    allowed = [name for name in declaration.options if name not in refused]
    for name in given:
        if name not in allowed:
            raise TypeError(f"{name} is not an option of {declaration.name} here; use {', '.join(allowed)}")
    return {**declaration.options, **given}


def sample_sizes(sizes: Any, count: int, limit: int) -> tuple[int, ...]:
    """``count`` positive sizes. One may come bare."""
    try:
        each = (sizes,) if count == 1 and not hasattr(sizes, "__len__") else tuple(sizes[: count + 1])
    except (TypeError, IndexError, KeyError):
        each = ()
    if len(each) != count:
        wanted = "one integer" if count == 1 else "a pair of integers"
        raise TypeError(f"sizes must be {wanted}; got {options.shown(sizes)}")
    return tuple(
        options.count("sizes", size, limit, "use the test's asymptotic law instead") for size in each
    )
