"""Every pair of many variables, with intervals and tests."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._design import Declaration
from .._design.declaration import declaration_of
from .._design.null import UNRELATED, null_in_words
from .._design.variables import Variables, read_variables
from .._errors import CONSTANT_VARIABLE, TooLargeError, warn
from .._inputs import check_aligned, options
from .._inputs.containers import _xarray
from .._inputs.containers.dask_frames import fetched
from .._inputs.labels.codes import label_array
from .._multiplicity import Correction
from .._printing import report, shown
from .._results.tables import Table, Tabular
from .._running import check_executor, check_progress, make_plan, method_names, reporting
from .._running.pairs import Pairing, run_pairs
from .._types import Alternative, Array, Axis, Executor, Floats, Method, NanPolicy, Progress, Rng, TwoSided
from .bivariate import Measure, check_length, for_core

_TITLES = {
    "spearman": "Spearman's rho",
    "kendall": "Kendall's tau-b",
    "hoeffding": "Hoeffding's D",
    "chatterjee": "Chatterjee's xi",
}
_MATRICES = ("n", "estimate", "low", "high", "pvalue", "log_pvalue", "adjusted_pvalue", "method")


@dataclass(frozen=True, eq=False, kw_only=True)
class AssociationTable(Tabular):
    """What `association_table` found. Each matrix has a row for each of x's variables.

    Its `to_frame` has a row for each pair, and lists no pair twice.

    Attributes
    ----------
    rows, columns : ndarray
        The variables' labels: those of a frame, else 0, 1, 2 and so on.
    estimate : ndarray
        The coefficient, as `association` gives it.
    low, high : ndarray
        The limits of each pair's own interval; NaN where there is none.
    n : ndarray of int
        The number of complete pairs of observations.
    pvalue, log_pvalue, log_pvalue_error : ndarray
        As in `TestResult`. A variable is not tested against itself, so without y the diagonal is NaN.
    adjusted_pvalue : ndarray
        Adjusted over all pairs, each counted once. With ``adjust=None`` it equals `pvalue`.
    method : ndarray of str
        The method behind each p-value; "none" where there is none.
    is_symmetric : bool
        Whether the matrices are symmetric, so that each pair is there twice.
    has_diagonal : bool
        Whether x's variables were paired with each other.
    measure, confidence, alternative, adjust
        As they were given.
    null : str
        As in `TestResult`, for each pair.

    Examples
    --------
    >>> print(mr.association_table([[1, 2, 9], [2, 3, 1], [3, 5, 4], [4, 7, 4], [5, 8, 2], [6, 9, 7]]))
    Spearman's rho of 3 pairs of variables
      n             6
      null          independent rows, in which the variables are unrelated
      alternative   two-sided
      method        exact
      confidence    0.95
      adjust        bh
      at most 0.05  1 of 3
    """

    rows: Array
    columns: Array
    estimate: Floats
    low: Floats
    high: Floats
    n: Array
    pvalue: Floats
    log_pvalue: Floats
    log_pvalue_error: Floats
    adjusted_pvalue: Floats
    method: Array
    is_symmetric: bool
    measure: str
    confidence: float | None
    alternative: str | None
    adjust: str | None
    null: str = null_in_words(UNRELATED)
    has_diagonal: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        self.__dict__["has_diagonal"] = self.has_diagonal or self.is_symmetric
        super().__post_init__()

    def _table(self) -> Table:
        rows, columns = np.nonzero(_each_pair_once(self.n.shape, self.is_symmetric, self.has_diagonal))
        numbers = {
            name: np.asarray(getattr(self, name))[rows, columns] for name in (*_MATRICES, "log_pvalue_error")
        }
        return {"x": self.rows[rows], "y": self.columns[columns], **numbers}

    def __str__(self) -> str:
        once = _each_pair_once(self.n.shape, self.is_symmetric, self.has_diagonal)
        sizes, methods, adjusted = (
            np.asarray(each)[once] for each in (self.n, self.method, self.adjusted_pvalue)
        )
        return report(
            f"{_TITLES[self.measure]} of {sizes.size:,} pair{'s' * (sizes.size != 1)} of variables",
            {
                "n": " to ".join(map(str, sorted({sizes.min(), sizes.max()}))) if sizes.size else None,
                "null": self.null,
                "alternative": self.alternative,
                "method": " and ".join(sorted(set(methods.tolist()))) or None,
                "confidence": shown(self.confidence) if self.confidence else None,
                "adjust": self.adjust,
                "at most 0.05": f"{np.count_nonzero(adjusted <= 0.05):,} of {sizes.size:,}",
            },
        )


@Declaration(layout="variables")
def association_table(
    x: Any,
    y: Any = None,
    *,
    measure: Measure = "spearman",
    confidence: float | None = 0.95,
    adjust: Correction | None = "bh",
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    two_sided: TwoSided = "distance",
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> AssociationTable:
    """Estimate and test the association of every pair of x's columns, or of each of x's with each of y's.

    Parameters
    ----------
    x, y : array_like or sparse matrix
        Observations by variables, with the same observations in both. A vector is one variable.
    measure : {"spearman", "kendall", "hoeffding", "chatterjee"}
        Spearman's rho; Kendall's tau-b; 30 times Hoeffding's D, which needs 5 observations; or Chatterjee's
        xi of each column's variable on each row's. Xi is not symmetric, so both orders of a pair are tested.
    confidence : float or None
        The level of approximate intervals for rho and tau, which hold with ties and for any joint
        distribution. They take a pass over each pair's observations; None skips them, and is up to
        about five times as fast. D and xi have none.
    adjust : {"bh", "by", "holm", "hochberg", "bonferroni"} or None
        As for `adjust_pvalues`, over all pairs that were tested.
    alternative, method, two_sided, tolerance, n_resamples, progress, executor, rng, workers
        As for `spearman_test`, `kendall_test`, `hoeffding_test` or `chatterjee_test`, whose p-values these
        are. As always, "auto" spends less on each of many tests.
    axis : int
        The axis of a matrix that holds the observations.
    nan_policy : {"omit", "propagate", "raise"}
        Missing values are dropped pair by pair, make their variable's results NaN, or raise an error.

    Returns
    -------
    AssociationTable
        NaN where too few complete pairs are left, and with a `RuntimeWarning` where a variable is
        constant.

    See Also
    --------
    association : The matrix of coefficients alone.

    Notes
    -----
    The intervals are normal on Fisher's scale, with the delta method's variance. Where both variables are
    lopsided, as mostly zeros are, the limit towards their rare values coinciding is wider. At 60 pairs, 95%
    intervals cover 93% to 97% of the time on untied, five-point, binary and zero-inflated data. They are
    each pair's own, and do not hold simultaneously. Past 256 rows, rho's variance is found from classes of
    ranks. The width is then mostly within 0.01% of the exact one, and at worst 1% less or 6% more.

    Rho alone is one exact product of the matrix of ranks with itself, and tau alone counts bits for up to
    some 1,500 rows. Longer tau, D, and columns with missing values take a pass over each pair's rows. Pairs
    with the same ties, or few ties, share the work of their p-values.

    References
    ----------
    Brown and Benedetti (1977), J. Amer. Statist. Assoc. 72, 309-315.

    Examples
    --------
    >>> x = [[1, 2, 9], [2, 3, 1], [3, 5, 4], [4, 7, 4], [5, 9, 2], [6, 8, 7]]
    >>> mr.association_table(x).to_frame()[["x", "y", "estimate", "pvalue", "adjusted_pvalue"]].round(3)
       x  y  estimate  pvalue  adjusted_pvalue
    0  0  1     0.943   0.017            0.050
    1  0  2    -0.058   0.939            0.939
    2  1  2    -0.232   0.667            0.939
    """
    has_sign = options.choice("measure", measure, Measure) in ("spearman", "kendall")
    plan = make_plan(declaration_of(association_table), locals())
    confidence = None if confidence is None else options.fraction("confidence", confidence)
    if adjust is not None:
        options.choice("adjust", adjust, Correction)
    if not has_sign:
        if alternative == "less":
            raise ValueError(
                f"alternative='less' has no meaning for {_TITLES[measure]}, where large values reject"
            )
        plan, confidence = plan._replace(tail="upper"), None
    check_executor(executor)
    x, y = fetched(x, y)
    if _xarray.owns(x) and _xarray.owns(y) and axis is not None:
        axis = _xarray.shared_dimension({"x": x, "y": y}, axis)
    first = read_variables("x", x, axis)
    second = first if y is None else read_variables("y", y, axis)
    lengths = first.matrix.shape[0], second.matrix.shape[0]
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"x and y must have the same number of observations; got {lengths[0]} and {lengths[1]}"
        )
    check_length("x", lengths[0], measure)
    check_aligned({"x": (x, first.axis), "y": (y, second.axis)})
    is_symmetric, has_diagonal = y is None and measure != "chatterjee", y is None
    diagonal = 0 if has_diagonal and not is_symmetric else None
    pairing = Pairing(
        first.matrix, None if is_symmetric else second.matrix, for_core(measure), confidence, diagonal
    )
    try:
        with reporting(check_progress(progress), pairing.tests, "pairs") as report_progress:
            found = run_pairs(pairing, plan, executor, report_progress)
        # As objects, the names take no more memory than numbers.
        methods = method_names(found["method"], dtype=object)
        sizes, adjusted = (
            found["n"].astype(np.int64),
            _adjusted(found["pvalue"], is_symmetric, adjust, workers),
        )
    except MemoryError as error:
        raise TooLargeError(f"results of shape {pairing.shape} do not fit in memory; split x") from error
    if np.any(found["met_constant"]):
        warn(*CONSTANT_VARIABLE)
    table = AssociationTable(
        rows=_labels(first),
        columns=_labels(second),
        **{
            name: found[name]
            for name in ("estimate", "low", "high", "pvalue", "log_pvalue", "log_pvalue_error")
        },
        n=sizes,
        adjusted_pvalue=adjusted,
        method=methods,
        is_symmetric=is_symmetric,
        has_diagonal=has_diagonal,
        measure=measure,
        confidence=confidence,
        alternative=alternative if has_sign else None,
        adjust=adjust,
    )
    if not (_xarray.owns(x) or _xarray.owns(y)):
        return table
    rows = _dimension("x", x, first), table.rows
    return table._with_matrices(rows, rows if y is None else (_dimension("y", y, second), table.columns))


def _dimension(name: str, data: Any, variables: Variables) -> Any:
    return data.dims[1 - variables.axis] if _xarray.owns(data) and data.ndim == 2 else name


def _labels(variables: Variables) -> Array:
    return np.arange(variables.matrix.shape[1]) if variables.names is None else label_array(variables.names)


def _each_pair_once(shape: tuple[int, ...], is_symmetric: bool, has_diagonal: bool = False) -> Array:
    if is_symmetric or has_diagonal:
        return ~(np.tri if is_symmetric else np.eye)(shape[0], dtype=bool)
    return np.ones(shape, bool)


def _adjusted(pvalues: Floats, is_symmetric: bool, adjust: str | None, workers: int | None) -> Floats:
    adjusted, once = pvalues.copy(), _each_pair_once(pvalues.shape, is_symmetric)
    if adjust and once.any():
        family = pvalues[once]
        _core.adjust_pvalues(family[np.newaxis], adjust, False, options.workers(workers))
        for half in (adjusted, adjusted.T)[: 1 + is_symmetric]:
            half[once] = family
    return adjusted
