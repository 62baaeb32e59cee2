"""How often do default calls reject a true null, find a real effect, or cover the truth?

Each module here registers seeded simulations with `scenario`. ``make bench ROWS=levels`` runs them all, and
``python -m benches.levels WORD ...`` those whose call or data have one of the words.
"""

import importlib
import pkgutil
import warnings
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

Rates: TypeAlias = float | tuple[float, float]
"""Ours, or ours and then SciPy's on the same data."""
Simulation = TypeVar("Simulation", bound=Callable[..., Rates])


class Limits(NamedTuple):
    """What a rate is, and where it must lie. They allow for the noise of some 2,000 runs."""

    kind: Literal["level", "power", "coverage"]
    low: float
    high: float


LEVEL = Limits("level", 0.025, 0.068)
ROUGH_LEVEL = Limits("level", 0.015, 0.09)
"""For a null under which no test is exact."""
AT_MOST_LEVEL = Limits("level", 0, 0.068)
"""For data so few or so tied that a test cannot use all of its level."""
COVERAGE = Limits("coverage", 0.92, 0.995)


def power(least: float = 0.75) -> Limits:
    return Limits("power", least, 1)


class Scenario(NamedTuple):
    call: str
    data: str
    limits: Limits
    simulate: Callable[[np.random.Generator], Rates]
    is_quick: bool

    def rates(self, seed: int = 0) -> tuple[float, float | None]:
        """Ours, and SciPy's if it has a counterpart."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = self.simulate(np.random.default_rng(seed))
        return found if isinstance(found, tuple) else (found, None)

    def holds(self, rate: float) -> bool:
        return self.limits.low <= rate <= self.limits.high


_SCENARIOS: list[Scenario] = []


def scenario(
    call: str, data: str, limits: Limits, *design: Any, quick: bool = False, **options: Any
) -> Callable[[Simulation], Simulation]:
    """Register ``simulation(rng, *design, **options)``. Stack it to run one simulation on several designs.

    ``call`` is the public function, and ``data`` says in a few words what is simulated. The tests run those
    that are ``quick``, which should take under half a second.
    """

    def register(simulation: Simulation) -> Simulation:
        _SCENARIOS.append(
            Scenario(call, data, limits, lambda rng: simulation(rng, *design, **options), quick)
        )
        return simulation

    return register


def scenarios() -> list[Scenario]:
    """All of them, by call."""
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{__name__}.{module.name}")
    return sorted(_SCENARIOS, key=lambda each: (each.call, each.limits.kind, each.data))


def rejects(pvalues: Any) -> float:
    return float(np.mean(np.asarray(pvalues) <= 0.05))


def covers(effect: Any, truth: Any) -> float:
    return float(np.mean((effect.low <= truth) & (truth <= effect.high)))
