"""The result of comparing groups in many features."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._records import report, shown_label
from ._tables import Table, Tabular
from ._types import Array, Floats

_COLUMNS = (
    "statistic",
    "z",
    "superiority",
    "pvalue",
    "log_pvalue",
    "adjusted_pvalue",
    "method",
    "log_pvalue_error",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupComparison(Tabular):
    """What `compare_groups` found. Each table has one row for each group and a column for each feature.

    Attributes
    ----------
    groups : ndarray
        The labels of the rows: sorted, or in category order. The reference has no row.
    features : ndarray
        A frame's column labels, else 0, 1, 2 and so on.
    statistic : ndarray
        The sum of the group's scores. Like all the numbers, it is NaN where missing values left
        nothing to test.
    z : ndarray
        (T - E T)/sd under the null hypothesis; 0 where sd is 0.
    superiority : ndarray
        P(X > Y) + P(X = Y)/2 for X from the group and Y from the others: the area under the ROC curve.
    pvalue, log_pvalue : ndarray
        The natural logarithm stays finite where the p-value underflows.
    log_pvalue_error : ndarray
        Its standard error, as in `TestResult`.
    adjusted_pvalue : ndarray
        Adjusted within each row. With ``adjust=None`` it equals `pvalue`.
    method : ndarray of str
        The method behind each p-value; "none" where "auto" had nothing to test.
    alternative, adjust, reference
        As they were given.
    n_resamples : int or None
        B, for "monte_carlo" and "max_t".

    Examples
    --------
    >>> x = [[0, 5], [0, 1], [0, 4], [0, 2], [3, 3], [1, 6], [2, 0], [2, 7]]
    >>> print(mr.compare_groups(x, list("aaaabbbb")))
    Each group against the rest
      groups       [a b]
      features     2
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
        return labels | {
            name: np.broadcast_to(getattr(self, name), self.z.shape).flatten() for name in _COLUMNS
        }

    def __str__(self) -> str:
        methods = " and ".join(np.unique(self.method))
        return report(
            f"Each group against {'the rest' if self.reference is None else shown_label(self.reference)}",
            {
                "groups": shown_label(self.groups),
                "features": f"{len(self.features):,}",
                "alternative": self.alternative,
                "method": methods or None,
                "adjust": self.adjust,
                "resamples": f"{self.n_resamples:,}" if self.n_resamples else None,
                "at most 0.05": f"{np.count_nonzero(self.adjusted_pvalue <= 0.05):,} of {self.z.size:,}",
            },
        )
