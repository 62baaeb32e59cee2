"""The result of comparing groups in many features."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._printing import report, shown_label
from .._results.hypothesis import clusters_text
from .._results.tables import Table, Tabular
from .._types import Array, Floats

_COLUMNS = (
    "statistic",
    "z",
    "superiority",
    "pvalue",
    "log_pvalue",
    "adjusted_pvalue",
    "method",
    "log_pvalue_error",
    "log_adjusted_pvalue_error",
    "mean",
    "other_mean",
    "nonzero",
    "other_nonzero",
    "n_clusters",
    "least_pvalue",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupComparison(Tabular):
    """What `compare_groups` found. Each table has one row for each group and a column for each feature.

    Attributes
    ----------
    groups : ndarray
        The labels of the rows: sorted, or in category order. The reference has no row.
    features : ndarray
        Those that were given, else a frame's column labels or an AnnData's ``var_names``, else 0, 1, 2.
    statistic : ndarray
        The sum of the group's scores, or with covariates of their residuals. Like the test's other numbers,
        it is NaN where missing values left nothing to test.
    z : ndarray
        (T - E T)/sd under the null hypothesis; 0 where sd is 0.
    superiority : ndarray
        P(X > Y) + P(X = Y)/2 for X from the group and Y from the others: the area under the ROC curve.
        Strata are averaged as in `superiority`. Covariates do not adjust it, nor the means.
    pvalue, log_pvalue : ndarray
        The natural logarithm stays finite where the p-value underflows.
    log_pvalue_error : ndarray
        Its standard error, as in `TestResult`.
    adjusted_pvalue : ndarray
        Adjusted within each `family`. With ``adjust=None`` it equals `pvalue`.
    log_adjusted_pvalue_error : ndarray or None
        For "max_t", the standard error of the logarithm of `adjusted_pvalue`. Where that value is only an
        upper bound, this is NaN and `method` is "bound".
    method : ndarray of str
        The method behind each p-value; "none" where "auto" had nothing to test. Its dtype is object.
    mean, other_mean : ndarray
        Of the values in the group, and in the rest or the reference, whatever their strata. They are
        NaN for categories and dates.
    nonzero, other_nonzero : ndarray
        The shares of those values that are not zero.
    n_strata : int or None
        The number of strata, if any were given.
    n_clusters, least_pvalue : ndarray or None
        How many clusters each test has, and the least p-value that any data of its design could give.
    alternative, adjust, family, reference
        As they were given.
    n_resamples : int or None
        B, for "monte_carlo"; for "max_t", how many were drawn.
    null : str
        As in `TestResult`.

    Examples
    --------
    >>> x = [[0, 5], [0, 1], [0, 4], [0, 2], [3, 3], [1, 6], [2, 0], [2, 7]]
    >>> print(mr.compare_groups(x, list("aaaabbbb")))
    Each group against the rest
      groups       [a b]
      features     2
      null         independent rows, alike in both groups
      alternative  two-sided
      method       exact
      adjust       bh
      at most 0.05 0 of 4
    """

    groups: Array
    features: Array
    statistic: Floats
    z: Floats
    superiority: Floats
    pvalue: Floats
    log_pvalue: Floats
    adjusted_pvalue: Floats
    method: Array
    alternative: str
    adjust: str | None
    reference: Any = None
    n_resamples: int | None = None
    log_pvalue_error: Floats = np.nan  # type: ignore[assignment]
    mean: Floats = np.nan  # type: ignore[assignment]
    other_mean: Floats = np.nan  # type: ignore[assignment]
    nonzero: Floats = np.nan  # type: ignore[assignment]
    other_nonzero: Floats = np.nan  # type: ignore[assignment]
    family: str = "group"
    n_strata: int | None = None
    log_adjusted_pvalue_error: Floats | None = None
    n_clusters: Array | None = None
    least_pvalue: Floats | None = None
    null: str = field(default="", compare=False)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each group and feature, group by group.

        Returns
        -------
        pandas.DataFrame
            The columns ``group`` and ``feature``, then one for each table.

        Examples
        --------
        >>> result = mr.compare_groups([[1], [2], [3], [4], [5]], ["a", "a", "b", "b", "b"])
        >>> result.to_frame()[["group", "feature", "superiority", "pvalue"]]
          group  feature  superiority  pvalue
        0     a        0          0.0     0.2
        1     b        0          1.0     0.2
        """
        return super().to_frame()

    def _table(self) -> Table:
        labels = {
            "group": np.repeat(self.groups, len(self.features)),
            "feature": np.tile(self.features, len(self.groups)),
        }
        tables = {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}
        return labels | {name: np.broadcast_to(each, self.z.shape).flatten() for name, each in tables.items()}

    def __str__(self) -> str:
        methods = " and ".join(sorted(set(np.asarray(self.method).flat)))
        return report(
            f"Each group against {'the rest' if self.reference is None else shown_label(self.reference)}",
            {
                "groups": shown_label(self.groups),
                "features": f"{len(self.features):,}",
                "strata": f"{self.n_strata:,}" if self.n_strata else None,
                "null": self.null or None,
                "clusters": clusters_text(self.n_clusters, self.least_pvalue),
                "alternative": self.alternative,
                "method": methods or None,
                "adjust": self.adjust,
                "family": None if self.family == "group" else self.family,
                "resamples": f"{self.n_resamples:,}" if self.n_resamples else None,
                "at most 0.05": f"{np.count_nonzero(self.adjusted_pvalue <= 0.05):,} of {self.z.size:,}",
            },
        )
