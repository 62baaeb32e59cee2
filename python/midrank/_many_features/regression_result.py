"""The result of regressing many features on one design."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._printing import report, shown
from .._results.hypothesis import NOTABLE_FLOOR
from .._results.tables import Sliced, Table, Tabular
from .._types import Array, Floats

_COLUMNS = ("statistic", "pvalue", "adjusted_pvalue", "regions", "enhanced")
_RESAMPLES = {"exchangeable": "permutations", "symmetric": "sign flips"}
_TERMS_SHOWN = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionResult(Tabular):
    """What `regression_test` found.

    The first six fields have the features' shape. They are series for a pandas frame, labelled arrays for
    xarray's, and floats for one feature. A feature that was left out has NaN.

    Attributes
    ----------
    estimate : ndarray
        The least-squares coefficient of x, or the mean. For F it has a first axis, of the `terms`.
    statistic : ndarray
        t, or F. It is infinite where the fit is perfect.
    pvalue, adjusted_pvalue : ndarray
        Each feature's own resampled p-value, and that which allows for all features.
    regions : ndarray or None
        For "cluster_mass": the number of each feature's region, from 1 for the heaviest; 0 outside them.
    enhanced : ndarray or None
        For "tfce": the enhanced statistic.
    masses : ndarray or None
        For "cluster_mass": the sum of the statistic over region 1, 2 and so on.
    threshold : float or None
        For "cluster_mass": what the statistic passes in a region.
    null_max : ndarray
        Each resample's largest statistic, mass or enhanced value, in the direction that was tested: for
        "less" it is that of -t. There is a row for each of `resampling`, and the shorter one ends in NaN.
    resampling : tuple of str
        "exchangeable" for permutations, and "symmetric" for sign flips.
    n_resamples, is_exact : tuple
        For each of those: how many there were, and whether they were all the arrangements.
    df : int or tuple of int
        The degrees of freedom of t, or both of F. No p-value rests on them.
    terms : tuple of str
        What the coefficients are of: a column of x, or one category less another.
    features : ndarray or None
        A frame's column labels.
    n, n_strata, n_clusters : int or None
        How many rows were used, and how many strata and clusters they have.
    null : str
        As in `TestResult`.
    alternative, adjust
        As they were given.

    Examples
    --------
    >>> y = [[9, 5], [7, 1], [8, 4], [6, 2], [9, 4], [3, 3], [1, 6], [2, 0], [4, 7], [2, 2]]
    >>> print(mr.regression_test(y, list("aaaaabbbbb")))
    Regression of 2 features
      null          independent rows, unrelated to x, with errors that are alike or symmetric
      x             a less b
      n             10
      statistic     t on 8 degrees of freedom
      alternative   two-sided
      resamples     all 252 permutations and all 1,024 sign flips
      adjust        max_t
      at most 0.05  1 of 2
    """

    estimate: Any
    statistic: Any
    pvalue: Any
    adjusted_pvalue: Any
    regions: Any = None
    enhanced: Any = None
    masses: Floats | None = None
    threshold: float | None = None
    null_max: Floats
    resampling: tuple[str, ...]
    n_resamples: tuple[int, ...]
    is_exact: tuple[bool, ...]
    df: int | tuple[int, int]
    terms: tuple[str, ...]
    features: Array | None = None
    n: int
    n_strata: int | None = None
    n_clusters: int | None = None
    alternative: str
    adjust: str | None
    null: str = field(default="", compare=False)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each feature.

        Returns
        -------
        pandas.DataFrame
            The feature's label, or its place on each axis, and then a column for each of its numbers.

        Examples
        --------
        >>> mr.regression_test([[1, 4], [2, -3], [3, 2], [4, -1], [5, 3], [3, -2]]).to_frame().round(3)
           feature  estimate  statistic  pvalue  adjusted_pvalue
        0        0       3.0      5.196   0.031            0.062
        1        1       0.5      0.425   0.781            0.781
        """
        return super().to_frame()

    def _table(self) -> Table:
        shape = np.shape(self.statistic)
        places = np.indices(shape).reshape(len(shape), math.prod(shape))
        if hasattr(self.statistic, "coords"):
            dims = self.statistic.dims
            labels = [
                (dim, np.asarray(self.statistic[dim])[each]) for dim, each in zip(dims, places, strict=True)
            ]
        elif len(shape) == 1:
            labels = [("feature", places[0] if self.features is None else self.features)]
        else:
            labels = [(f"feature_{axis}", each) for axis, each in enumerate(places)]
        names = ["estimate"] if isinstance(self.df, int) else [f"estimate {term}" for term in self.terms]
        estimates = zip(names, np.array(self.estimate).reshape(len(names), -1), strict=True)
        numbers = [
            (name, np.array(each).ravel()) for name in _COLUMNS if (each := getattr(self, name)) is not None
        ]
        return Sliced._after_labels(labels, dict([*estimates, *numbers]))

    def __str__(self) -> str:
        adjusted = np.asarray(self.adjusted_pvalue)
        tested = np.count_nonzero(~np.isnan(adjusted))
        kinds = list(zip(self.resampling, self.n_resamples, self.is_exact, strict=True))
        # Flipping every sign changes no two-sided statistic.
        mirrored = self.alternative == "two-sided"
        floors = [
            (1 + (mirrored and kind == "symmetric")) / count for kind, count, is_exact in kinds if is_exact
        ]
        floor = max(floors, default=0) if self.n_clusters else 0
        df = f"t on {self.df:,}" if isinstance(self.df, int) else f"F on {self.df[0]:,} and {self.df[1]:,}"
        terms = ", ".join(self.terms[:_TERMS_SHOWN] + ("...",) * (len(self.terms) > _TERMS_SHOWN))
        return report(
            f"Regression of {adjusted.size:,} feature{'' if adjusted.size == 1 else 's'}",
            {
                "null": self.null,
                "x": None if terms in ("", "x") else terms,
                "n": f"{self.n:,}",
                "strata": f"{self.n_strata:,}" if self.n_strata else None,
                "clusters": f"{self.n_clusters:,}" if self.n_clusters else None,
                "left out": f"{adjusted.size - tested:,} features" if tested < adjusted.size else None,
                "statistic": f"{df} degrees of freedom",
                "alternative": self.alternative,
                "resamples": " and ".join(
                    f"{'all ' * is_exact}{count:,} {_RESAMPLES[kind]}" for kind, count, is_exact in kinds
                ),
                "least p-value": shown(floor, 3) if floor > NOTABLE_FLOOR else None,
                "adjust": self.adjust,
                "regions": None
                if self.masses is None
                else f"{len(self.masses):,} past {shown(self.threshold, 4)}",
                "at most 0.05": f"{np.count_nonzero(adjusted <= 0.05):,} of {tested:,}",
            },
        )
