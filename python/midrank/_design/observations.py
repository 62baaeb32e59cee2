"""The data arguments of a function that gives one number for each observation."""

from typing import Any

from .._inputs.axes import along, check_axis, restore_axis
from .._inputs.containers.reading import check_aligned, read, wrap
from .._inputs.labels.codes import label_codes
from .._inputs.values.arrays import is_ready_vector
from .._inputs.values.sample import Sample
from .._types import Array, Floats
from .lined_up import per_position


class Observations:
    """``x`` with its observations last, and the weights and labels that go with them."""

    __slots__ = ("_sample", "aligned", "axis", "by", "source", "values", "weights")

    def __init__(
        self,
        x: Any,
        axis: object,
        by: object = None,
        weights: object = None,
        weights_name: str = "weights",
    ) -> None:
        self.source = x
        self.weights: Array | None = None
        self.by: Array | None = None
        self.aligned: dict[str, tuple[object, int]] = {}
        self.axis: int | None
        if is_ready_vector(x, axis):
            self._sample, self.axis, self.values = None, 0, x
        else:
            self._sample = sample = read("x", x)
            self.axis = check_axis(sample, axis)
            self.values = along("x", sample.values, self.axis)
            # Flattened, a frame's labels no longer name the positions.
            if self.axis is not None or sample.values.ndim == 1:
                self.aligned["x"] = x, self.axis or 0
        if weights is not None:
            self.weights = per_position(weights_name, weights, self.values.shape[-1])
            self.aligned[weights_name] = weights, 0
            check_aligned(self.aligned)
        if by is not None:
            self.by = label_codes("by", by, self.values.shape[-1], self.aligned)

    @property
    def sample(self) -> Sample:
        return self._sample or Sample("x", self.values)

    def give_back(self, results: Floats) -> Any:
        """The results in the caller's layout and container."""
        return results if self._sample is None else wrap(self.source, restore_axis(results, self.axis))
