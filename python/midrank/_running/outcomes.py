"""The core's named columns, and the result made from them."""

import math
from typing import Any, TypeAlias

import numpy as np

from .._design import UNNAMED, LinedUp
from .._errors import CONSTANT_VARIABLE, NearTieWarning, warn
from .._results.hypothesis import TestResult
from .methods import MONTE_CARLO, method_names
from .plan import Plan

# Floats for one slice, else flat arrays. The samples' sizes are under their numbers, and
# their mean ranks under ("mean_rank", number).
Columns: TypeAlias = dict[str | int | tuple[str, int], Any]

_WARNINGS: dict[float, tuple[str, type[Warning]]] = {
    1: (
        "the data have too few digits to tell their smallest differences from rounding error, so those "
        "were not treated as ties; pass decimals to round them",
        NearTieWarning,
    ),
    2: CONSTANT_VARIABLE,
    3: (
        "the p-value comes from shift breaking ties between x and y, as any shift however small would, so it "
        "says nothing of the shift's size; shift by whole steps of the data, or for a margin on a rate or a "
        "mean use score_test with scores='identity'",
        UserWarning,
    ),
    4: (
        "the samples clearly differ in location, which can hide or feign a difference of dispersion in this "
        "test; use fligner_killeen_test, or pass a known difference as shift",
        UserWarning,
    ),
}
# Designs that leave nothing to test.
_REFUSALS: dict[float, str] = {
    20: "clusters are too few to compare: it takes at least two, and more than one for each group where each "
    "cluster has one group",
    21: "covariates determine the groups, or a variable, so nothing is left to compare; leave those out",
    25: "clusters, or else rows, are too few for a variance under weights: each group needs two, and they "
    "must outnumber the sampling strata by the number of groups",
}
# The counts of resamples, of which the smaller is behind each tail's p-value.
_TALLIES = {
    "upper": ("upper",) * 2,
    "lower": ("lower",) * 2,
    "distance": ("distant",) * 2,
    "double": ("upper", "lower"),
}


def issue_warning(code: float) -> None:
    """Warn of what the core noticed; 0 is nothing."""
    if code:
        warn(*_WARNINGS[code])


def issue_warnings(columns: Columns) -> None:
    """Those of all slices. A design that was refused is an error, unless other slices have a result."""
    codes = columns["warning"]
    for code in filter(None, (codes,) if type(codes) is float else np.unique(codes).tolist()):
        if code not in _REFUSALS:
            issue_warning(code)
        elif np.isnan(columns["pvalue"]).all():
            raise ValueError(_REFUSALS[code])
        else:
            warn(f"some results are NaN, because their {_REFUSALS[code]}", UserWarning)


def cluster_fields(columns: Columns) -> dict[str, Any]:
    """Those of a result. There are none without clusters, or where each is one row."""
    if "clusters" not in columns or np.isnan(counts := columns["clusters"]).all():
        return {}
    counts = int(counts) if type(counts) is float else np.nan_to_num(counts).astype(np.int64)
    return {"n_clusters": counts, "least_pvalue": columns["least_pvalue"]}


def shaped(columns: Columns, shape: tuple[int, ...]) -> Columns:
    """Python scalars where the result has no axes, else arrays of its shape."""
    return {name: np.reshape(column, shape) for name, column in columns.items()} if shape else columns


def sizes_in(columns: Columns) -> tuple[Any, ...]:
    sizes: list[Any] = []
    while (size := columns.get(len(sizes))) is not None:
        sizes.append(int(size) if type(size) is float else size.astype(np.int64))
    return tuple(sizes)


class Outcomes:
    """A test's columns, in the result's shape."""

    __slots__ = ("columns", "is_scalar", "null", "plan", "samples")

    def __init__(self, columns: Columns, shape: tuple[int, ...], plan: Plan, samples: LinedUp) -> None:
        self.columns = shaped(columns, shape) if shape else columns
        self.is_scalar, self.plan, self.samples = not shape, plan, samples
        self.null = ""

    @property
    def x(self) -> str:
        """What the report calls the first sample."""
        return self.samples.names.sample(0)

    @property
    def y(self) -> str:
        return self.samples.names.sample(1)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def omnibus(self, test: str, hypothesis: str, **fields: Any) -> TestResult:
        """`result`, for a test that has only one alternative."""
        return self.result(test, hypothesis, has_z=False, alternative=None, two_sided=None, **fields)

    def rule_of_each_slice(self) -> Any:
        """`two_sided`, for a test that goes by distance except in the slices that it has "doubled"."""
        columns, is_doubled = self.columns, self.columns["doubled"] == 1
        counts = np.where(is_doubled, np.minimum(columns["upper"], columns["lower"]), columns["distant"])
        # `result` takes its counts of extreme resamples from here.
        columns["distant"], rules = counts, np.where(is_doubled, "double", "distance")
        return str(rules) if self.is_scalar else rules

    def degrees(self) -> Any:
        """Those of a chi-square form of the samples, also where there was nothing to test."""
        df, most = self.columns.get("df", self.columns["statistic"] * math.nan), self.samples.n_groups - 1
        return int(df if df < most else most) if self.is_scalar else np.fmin(df, most).astype(np.int64)

    def _of_resamples(self) -> dict[str, Any]:
        columns, plan = self.columns, self.plan
        first, second = (columns[name] for name in _TALLIES[plan.tail])
        extreme: Any
        if self.is_scalar:
            most, extreme = columns["resamples"], None if math.isnan(first) else int(min(first, second))
        else:
            most = columns["resamples"].max(initial=0)
            extreme = np.minimum(first, second) if (columns["method"] == MONTE_CARLO).any() else None
        count = plan.n_resamples if plan.method == "monte_carlo" else int(most) or None
        return {"n_resamples": count, "n_extreme": extreme}

    def _of_roles(self, within: str, found: dict[str, Any]) -> dict[str, Any]:
        """What the rows' roles add to a result's fields, or change in them."""
        columns, fields = self.columns, cluster_fields(self.columns)
        if self.samples.is_weighted:
            degrees = np.nan_to_num(columns["df"]).astype(np.int64)
            title = f"{found['test']}, with sampling weights"
            fields |= {"df": int(degrees) if self.is_scalar else degrees, "u": None, "test": title}
        if self.samples.is_stratified:
            fields["hypothesis"] = f"{found['hypothesis']}, within {within}"
        if np.any((counts := columns.get("incomplete_strata", 0)) > 0):
            fields["n_incomplete_strata"] = (
                int(counts) if self.is_scalar else np.nan_to_num(counts).astype(np.int64)
            )
        return fields

    def result(
        self, test: str, hypothesis: str, *, has_z: bool = True, within: str = "strata", **fields: Any
    ) -> TestResult:
        """Issue any warning and build the result. ``hypothesis`` is the alternative in words.

        The null follows from the declaration and the design, unless ``null`` is among the fields.
        """
        columns, plan, samples, is_scalar = self.columns, self.plan, self.samples, self.is_scalar
        if not is_scalar or columns["warning"]:
            issue_warnings(columns)
        found = {
            "statistic": columns["statistic"],
            "pvalue": columns["pvalue"],
            "log_pvalue": columns["log_pvalue"],
            "log_pvalue_error": columns["log_pvalue_error"],
            "method": method_names(columns["method"], plan.method),
            "alternative": plan.alternative,
            "n": sizes_in(columns),
            "z": columns["z"] if has_z else None,
            "two_sided": plan.tail if plan.alternative == "two-sided" else None,
            "test": test,
            "null": self.null,
            "hypothesis": hypothesis,
        }
        found |= fields
        if not is_scalar or columns["resamples"] or plan.method == "monte_carlo":
            found |= self._of_resamples()
        if samples.labels is not None:
            found |= self._of_roles(within, found)
        if samples.names is not UNNAMED:
            found |= samples.names.fields()
        if ("mean_rank", 0) in columns:
            found["mean_ranks"] = tuple([each for name, each in columns.items() if type(name) is tuple])
            found["groups"] = samples.names.groups or tuple(range(len(found["mean_ranks"])))
        return TestResult._without_arrays(found) if is_scalar else TestResult._of(**found)
