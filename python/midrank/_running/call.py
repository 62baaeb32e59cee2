"""A call of a public function, taken apart so that it can be made again on other data."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._design import Declaration
from .._inputs import read

# The parameters that hold values with axes, unless a function declares its own. All others serve every slice.
DATA_PARAMETERS = ("x", "y", "time", "p", "at", "samples", "more")
# These have such an array for each sample.
BESIDE_SAMPLES = ("events", "entry")
_UNDECLARED = Declaration()


def _declared(function: object) -> Declaration:
    return getattr(function, "_declaration", _UNDECLARED)


class Call(NamedTuple):
    function: Any
    """As decorated, which is how pickle finds it."""
    data: dict[str, Any]
    """By the names that messages use: "x", "samples[0]"."""
    options: dict[str, Any]
    """All the other arguments, defaults included."""

    @classmethod
    def of(cls, function: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> "Call":
        try:
            bound = inspect.signature(function).bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        bound.apply_defaults()
        data: dict[str, Any] = {}
        options: dict[str, Any] = {}
        for name, value in bound.arguments.items():
            kind = bound.signature.parameters[name].kind
            if kind is inspect.Parameter.VAR_KEYWORD:
                options |= value
            elif name in _declared(function).variables and value is not None:
                data[name] = value
            elif kind is inspect.Parameter.VAR_POSITIONAL or (
                name in BESIDE_SAMPLES and type(value) in (tuple, list)
            ):
                data |= {f"{name}[{number}]": each for number, each in enumerate(value)}
            elif name in DATA_PARAMETERS and value is not None:
                data[name] = value
            else:
                options[name] = value
        return cls(function, data, options)

    @property
    def axis(self) -> Any:
        return self.options.get("axis", 0)

    @property
    def is_one_analysis(self) -> bool:
        """Whether no block of its slices stands alone."""
        declared = _declared(self.function)
        variables = declared.variables[:2] if declared.compares_columns else ()
        return self.axis is None or [len(shape_of(name, self.data.get(name))) for name in variables] == [1, 2]

    def changed(self, data: Mapping[str, Any] | None = None, /, **options: Any) -> "Call":
        return Call(self.function, self.data | dict(data or {}), self.options | options)

    def run(self) -> Any:
        named = {name: each for name, each in self.data.items() if "[" not in name} | self.options
        listed = {name: each for name, each in self.data.items() if "[" in name}
        for role in BESIDE_SAMPLES:
            if arrays := [listed.pop(name) for name in list(listed) if name.startswith(role)]:
                named[role] = arrays
        unnamed = list(listed.values())
        # What comes before a starred parameter must go by position too.
        leading = [named.pop(name) for name in ("x", "y") if name in named and unnamed]
        return self.function.__wrapped__(*leading, *unnamed, **named)


def shape_of(name: str, data: Any) -> tuple[int, ...]:
    shape = getattr(data, "shape", None)
    if isinstance(shape, tuple):
        return shape
    # A single point may be the label of a category, and so may each in a list.
    return np.array(data, object).shape if name == "at" else read(name, data).values.shape
