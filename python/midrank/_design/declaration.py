"""What a test or an estimate declares of itself: its kernel, its options and the roles that it takes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from .._inputs import options
from .._types import Method
from .lined_up import LinedUp
from .roles import ROLES

Function = TypeVar("Function", bound=Callable[..., Any])
Given: TypeAlias = Mapping[str, Any]
"""A call's arguments by name. A public function passes its ``locals()``."""


class Setup(NamedTuple):
    """What follows from a function's options, once they are checked."""

    arguments: tuple[Any, ...] = ()
    """What the kernel takes after the data and any plan."""
    arithmetic: str | None = None
    """What needs the values and not just their order, if anything."""
    check: Callable[[LinedUp], None] | None = None
    """Refuses data that do not fit the options."""
    changes: Given | None = None
    """What the options alter in the declaration, such as its roles or its claim."""


_NOTHING = Setup()


def adjusting(given: Given, arithmetic: str | None = None) -> Setup:
    """For a kernel that takes only ``shift`` and ``decimals``."""
    adjustment = options.adjustment(given.get("shift", 0), given["decimals"])
    return Setup((adjustment,), arithmetic or options.arithmetic_reason(adjustment))


@dataclass(eq=False, repr=False)
class Declaration:
    """Decorates a public function, and drives its checks, `pairwise`, planning and the contract tests."""

    kernel: str = ""
    """The function of the core that computes it."""
    layout: Literal["two", "one or two", "several", "ordered", "each pair", "variables"] = "two"
    """How it takes its data: as `x` and `y`; as ``*samples``, which may need an order, or be matched pair by
    pair; or as the variables `x` and `y`, with the roles beside them."""
    roles: tuple[str, ...] = ()
    """Those of `ROLES` that it takes. "blocks" are strata that match the samples' rows: always, or with
    the option ``paired`` where a function has that."""
    lacking: Mapping[str, str] = field(default_factory=dict)
    """For a role that it refuses, its own words in place of `Role.lacking`."""
    setup: Callable[[Given], Setup] = lambda given: _NOTHING
    """It may depend only on `options`, since a call with the same ones does not run it again."""
    greater_is_upper: bool = True
    """False for a statistic that falls as the effect grows."""
    pairwise_title: str = ""
    """What the report of `pairwise` calls it."""
    claim: str = ""
    """What its null says of the independent units, if not that the randomisation leaves their law alone.
    For differences within pairs, ``{}`` stands for their centre."""
    claim_if_many: str = ""
    """A weaker claim that is enough for many rows, since the statistic is studentised for them."""
    variables: tuple[str, ...] = ()
    """The arguments that hold values with axes, if they have names of their own."""
    compares_columns: bool = False
    """Whether a matrix as its second variable, beside a vector, is one analysis and cannot be cut up."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Where its variables `x` and `y`, or their roles, have arguments of other names."""
    options: Given = field(default_factory=dict)
    """Their defaults. The decorator adds those of the keyword arguments, so that they are written once."""
    methods: Any = Method
    """The ``Literal`` type of its methods, which the decorator takes from the annotation."""
    name: str = ""
    """What messages call it: the name of the function that it decorates."""

    def __call__(self, function: Function) -> Function:
        self.name, self.methods = function.__name__, function.__annotations__.get("method")
        self.options = {**self.options, **(function.__kwdefaults__ or {})}
        vars(function)["_declaration"] = self
        return function

    @cache  # noqa: B019
    def changed(self, **changes: Any) -> "Declaration":
        return replace(self, **changes)

    def under(self, setup: Setup) -> "Declaration":
        return replace(self, **setup.changes) if setup.changes else self

    def is_paired(self, given: Given) -> bool:
        """Whether the samples' rows are matched in this call."""
        return bool(given.get("paired", "blocks" in self.roles))

    def admit(self, roles: Iterable[str], in_blocks: bool = False) -> None:
        """Refuse any role that is not declared."""
        for role in roles:
            if role != "groups" and ("blocks" if in_blocks and role == "strata" else role) not in self.roles:
                lacking = self.lacking.get(role, ROLES[role].lacking)
                raise ValueError(f"{role} cannot be used with {self.name}, which has {lacking}")


def declaration_of(function: Any) -> Declaration:
    declaration: Declaration = function._declaration
    return declaration


def declaration_of_test(name: str) -> Declaration:
    """For a test's name without ``_test``. Only that test is imported."""
    return declaration_of(getattr(import_module("midrank"), f"{name}_test"))
