"""The data arguments of a function that gives one number for each observation."""

from typing import Any

from .._inputs.axes import along, check_axis, restore_axis
from .._inputs.containers.reading import check_aligned, read, wrap
from .._inputs.labels.codes import label_codes
from .._types import Array, Floats
from .lined_up import per_position


class Observations:
    """``x`` with its observations last, and the weights and labels that go with them."""

    __slots__ = ("aligned", "axis", "by", "sample", "source", "values", "weights")

    def __init__(
        self,
        x: object,
        axis: object,
        by: object = None,
        weights: object = None,
        weights_name: str = "weights",
    ) -> None:
        self.source = x
        self.sample = sample = read("x", x)
        self.axis = check_axis(sample, axis)
        self.values = along("x", sample.values, self.axis)
        self.weights: Array | None = None
        self.by: Array | None = None
        # Flattened, a frame's labels no longer name the positions.
        keeps_labels = self.axis is not None or sample.values.ndim == 1
        self.aligned: dict[str, tuple[object, int]] = {"x": (x, self.axis or 0)} if keeps_labels else {}
        if weights is not None:
            self.weights = per_position(weights_name, weights, self.values.shape[-1])
            self.aligned[weights_name] = weights, 0
            check_aligned(self.aligned)
        if by is not None:
            self.by = label_codes("by", by, self.values.shape[-1], self.aligned)

    def give_back(self, results: Floats) -> Any:
        """The results in the caller's layout and container."""
        return wrap(self.source, restore_axis(results, self.axis))
