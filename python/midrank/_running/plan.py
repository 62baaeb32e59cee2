"""The options that all tests share, checked once."""

from collections.abc import Callable
from operator import is_, itemgetter
from typing import Any, NamedTuple

from .._design import Declaration, Given, Setup
from .._design.layouts import roles_beside
from .._inputs import options
from .._types import Alternative, NanPolicy, TwoSided

_DEFAULT_RESAMPLES = 9999
_UNCHANGING = frozenset({type(None), bool, int, float, str})


class Plan(NamedTuple):
    """What the core needs to turn a null distribution into a p-value."""

    alternative: str
    tail: str
    """"upper", "lower", "distance" or "double": which values of the statistic are extreme."""
    method: str | None
    """None is "auto"."""
    tolerance: float | None
    """One that the caller gave."""
    n_resamples: int
    least_resamples: int
    """For adaptive resampling: 0 unless the caller gave a number."""
    seed: int | None
    """None lets each slice's data seed its resamples."""
    nan_policy: str
    workers: int | None
    tests: int = 1
    """How many tests the whole call makes, which sets what "auto" may spend on each."""
    share: tuple[int, int] = (0, 1)
    """(i, k): run only the i-th of k shares of the resamples."""
    progress: Callable[[int], object] | None = None
    counts_resamples: bool = False
    """Whether progress counts resamples, or a lone test's way to its goal, rather than slices."""


def make_plan(declaration: Declaration, given: Given) -> Plan:
    """Check the shared options. A test that has no ``alternative`` or ``two_sided`` gets their defaults."""
    alternative = options.choice("alternative", given.get("alternative", "two-sided"), Alternative)
    tail = options.choice("two_sided", given.get("two_sided", "distance"), TwoSided)
    if alternative != "two-sided":
        tail = "upper" if (alternative == "greater") == declaration.greater_is_upper else "lower"
    method = options.choice("method", given["method"], declaration.methods)
    tolerance, n_resamples, rng = given["tolerance"], given["n_resamples"], given["rng"]
    least = 0 if n_resamples is None else options.resamples(n_resamples)
    return Plan(
        alternative,
        tail,
        None if method == "auto" else method,
        None if tolerance is None else options.positive("tolerance", tolerance),
        least or _DEFAULT_RESAMPLES,
        least,
        options.seed(rng) if rng is not None or method in ("monte_carlo", "adaptive") else None,
        options.choice("nan_policy", given["nan_policy"], NanPolicy),
        options.workers(given["workers"]),
    )


class Checked(NamedTuple):
    """All that follows from a test's options."""

    declaration: Declaration
    plan: Plan
    setup: Setup
    beside: Given
    """The roles among them."""
    nulls: dict[int, str]
    """The null in words for each number of bare samples, once it has been needed."""


# For each test: what picks its options from a call, those of its last call, and what came of them.
_LAST_CALLS: dict[Declaration, tuple[Callable[[Given], Any], tuple[Any, ...], Checked]] = {}


def checked_options(declaration: Declaration, given: Given) -> Checked:
    """A loop passes the very same ones again and again, and they are checked once."""
    if last := _LAST_CALLS.get(declaration):
        pick, chosen, checked = last
        if all(map(is_, pick(given), chosen)):
            return checked
    plan, setup = make_plan(declaration, given), declaration.setup(given)
    under = declaration.under(setup)
    pick = last[0] if last else itemgetter(*declaration.options)
    checked, chosen = Checked(under, plan, setup, roles_beside(under, given), {}), pick(given)
    has_fresh_seed = plan.seed is not None and given["rng"] is None
    if _UNCHANGING.issuperset(map(type, chosen)) and not has_fresh_seed:
        _LAST_CALLS[declaration] = pick, chosen, checked
    return checked
