"""The result of a test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _core
from .._inputs import options
from .._printing import report, shown
from .._types import Array, Number
from .record import as_number
from .tables import Sliced, Table

if TYPE_CHECKING:
    from .._estimates.effects import EffectSize

# Reports give the least p-value that the design can reach, where it is over this.
NOTABLE_FLOOR = 0.001
_COLUMNS = (
    "n_clusters",
    "n_incomplete_strata",
    "statistic",
    "u",
    "location",
    "concordance",
    "autocorrelation",
    "df",
    "z",
    "pvalue",
    "log_pvalue",
    "log_pvalue_error",
    "method",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class TestResult(Sliced):
    """What a test found. It unpacks as ``statistic, pvalue`` and prints as a short report.

    Numbers are Python scalars for 1-D samples, and otherwise arrays with one entry for each slice.
    With ``by``, their first axis has an entry for each label. For xarray's arrays they are such too.

    Attributes
    ----------
    statistic : float
        The test's statistic T, as observed.
    pvalue : float
        NaN where missing values left nothing to test.
    log_pvalue : float
        The natural logarithm, which stays finite where `pvalue` underflows.
    log_pvalue_error : float
        The standard error of `log_pvalue`, which is about the relative one of `pvalue`: 0 for exact,
        the sampling error for resampling, half the worst error expected of an approximation that
        "auto" chose, and NaN for a bound or for an approximation asked for by name.
    method : str
        The method used: "exact", "saddlepoint", "asymptotic", "adaptive" or "monte_carlo". It is
        "bound" where the time ran out, so that `pvalue` is an upper bound, true 19 times in 20, and
        "none" where "auto" had nothing to test.
    alternative : str or None
        None for tests that have only one.
    n : tuple of int
        The sizes used: one for each sample, or the number of pairs or blocks.
    z : float or None
        (T - E T)/sd under the null hypothesis, where the test has one; 0 where sd is 0.
    two_sided : str or None
        The rule behind a two-sided p-value: "distance" or "double". Where the data choose it, as for
        Welch's t, each slice has its own.
    n_resamples, n_extreme : int or None
        For Monte Carlo: B, and the number b of resamples that were at least as extreme. For
        "adaptive", `n_resamples` is the most arrangements that any slice looked at, and `n_extreme` is
        given only for a single slice that needed nothing but plain draws.
    u : float or None
        The Mann-Whitney count, for `rank_sum_test` without strata or weights.
    df : int or None
        The degrees of freedom, for tests of several samples. With sampling weights, they are those of the
        variance: of Student's law for `z`, or the denominator's for an F ratio.
    concordance : float or None
        Kendall's W, from 0 to 1, for `friedman_test`.
    autocorrelation : float or None
        For `mann_kendall_test`, that of the ranks about the trend, from one usual step in time to the next.
    slope : EffectSize or None
        For `mann_kendall_test`, Sen's slope. In a table it has the columns ``slope``, ``slope_low`` and
        ``slope_high``.
    location : scalar or None
        For `smirnov_test`, the smallest point where the statistic is reached, in the data's type.
    n_incomplete_strata : int or None
        How many strata lack the samples to compare, and so add nothing; None if there are none.
    n_clusters : int or None
        How many clusters have values; None without clusters, or where each is one row.
    least_pvalue : float or None
        With clusters, the least p-value that any data of this design could give.
    groups : tuple or None
        The samples' labels, from a `Samples`. A test of several bare samples numbers them from 0.
    mean_ranks : tuple of float, or None
        For tests of several samples, each one's mean mid-rank. With strata, ranks are taken within them.
    observed, expected : tuple of float, or None
        For `logrank_test`, each sample's weighted events, and those expected of it.
    by : ndarray or None
        The labels of ``by``, which are tuples if it had several columns.
    by_names, columns : tuple
        The names of the columns of ``by``; and those of the slices, or None.
    data : str
        Which columns were analysed, in words.
    test, hypothesis : str
        The test's name and its alternative, in words.
    null : str
        What the p-value assumes, in words. A small one says that some part of this is false.

    Examples
    --------
    >>> result = mr.rank_sum_test([1, 2, 2, 2, 3], [2, 3, 3, 4, 4, 4, 5], method="asymptotic")
    >>> print(result)
    Wilcoxon-Mann-Whitney rank-sum test
      null         independent rows, alike in both groups
      alternative  x tends to be larger or smaller than y
      n            5, 7
      statistic    18.5
      u            3.5
      z            -2.35
      p-value      0.01884
      method       asymptotic
    """

    __test__: ClassVar[bool] = False  # The name would make pytest collect it.

    statistic: Number
    pvalue: Number
    log_pvalue: Number
    method: str | Array
    alternative: str | None
    n: tuple[Any, ...]
    z: Number | None = None
    two_sided: str | Array | None = None
    n_resamples: int | None = None
    n_extreme: int | Number | None = None
    u: Number | None = None
    df: int | Array | None = None
    location: Any = None
    test: str = ""
    hypothesis: str = ""
    log_pvalue_error: Number = math.nan  # type: ignore[assignment]
    n_incomplete_strata: int | Array | None = None
    mean_ranks: tuple[Any, ...] | None = None
    groups: tuple[Any, ...] | None = None
    by: Array | None = None
    by_names: tuple[Any, ...] = ()
    # A frame gives a result that equals that of its array.
    columns: tuple[Any, ...] | None = field(default=None, compare=False)
    data: str = ""
    concordance: Number | None = None
    null: str = field(default="", compare=False)
    observed: tuple[Any, ...] | None = None
    expected: tuple[Any, ...] | None = None
    n_clusters: int | Array | None = None
    least_pvalue: Number | None = None
    autocorrelation: Number | None = None
    slope: "EffectSize | None" = None

    def __iter__(self) -> Iterator[Number]:
        return iter((self.statistic, self.pvalue))

    def __getitem__(self, index: int) -> Number:
        return (self.statistic, self.pvalue)[index]

    def pvalue_interval(self, confidence: float = 0.95) -> tuple[Number, Number]:
        """An interval for the exact p-value that resampling estimated.

        It is Clopper and Pearson's for "monte_carlo", and normal in the logarithm for "adaptive".

        Parameters
        ----------
        confidence : float
            Its level.

        Returns
        -------
        low, high : float or ndarray
            NaN for slices that were not resampled.

        Examples
        --------
        >>> result = mr.rank_sum_test(range(50), range(50, 100), method="monte_carlo", rng=1)
        >>> [round(limit, 5) for limit in result.pvalue_interval()]
        [0.0, 0.00037]
        """
        confidence = options.fraction("confidence", confidence)
        if self.n_resamples is None:
            raise ValueError(
                f"pvalue_interval is for method='monte_carlo' or 'adaptive'; this result is {self._methods()}"
            )
        if np.any(is_adaptive := np.asarray(self.method) == "adaptive"):
            with np.errstate(under="ignore"):
                low, high = (
                    np.where(is_adaptive, np.exp(np.asarray(ln)), np.nan)
                    for ln in self._log_interval(confidence)
                )
            return self._like_pvalue(low), self._like_pvalue(high)
        hits = np.full(np.shape(self.pvalue), np.nan if self.n_extreme is None else self.n_extreme, float)
        limits = _core.binomial_intervals(hits.ravel(), self.n_resamples, confidence)
        factor = np.where(np.asarray(self.two_sided) == "double", 2, 1)
        lows, highs = np.minimum(factor * limits.reshape(2, *hits.shape), 1)
        return self._like_pvalue(lows), self._like_pvalue(highs)

    def _like_pvalue(self, values: Any) -> Number:
        model: Any = self.pvalue
        return as_number(model.copy(data=values) if hasattr(model, "coords") else values)

    def __str__(self) -> str:
        digits = {"u": 6, "location": 6, "concordance": 4, "autocorrelation": 3, "df": 6, "z": 3}
        optional = {name: (getattr(self, name), each) for name, each in digits.items()}
        return report(
            self.test,
            {
                "null": self.null or None,
                "alternative": self.hypothesis,
                **self._label_lines(),
                "n": ", ".join(map(shown, self.n)),
                "clusters": clusters_text(self.n_clusters, self.least_pvalue),
                "mean ranks": ", ".join(shown(each, 4) for each in self.mean_ranks or ()) or None,
                "observed": ", ".join(shown(each, 6) for each in self.observed or ()) or None,
                "expected": ", ".join(shown(each, 4) for each in self.expected or ()) or None,
                "strata": self._strata_text(),
                "statistic": shown(self.statistic),
                **{
                    name: shown(value, digits)
                    for name, (value, digits) in optional.items()
                    if value is not None
                },
                "p-value": self._pvalue_text(),
                "method": self._methods() + self._resamples_text(),
                "slope": self._slope_text(),
            },
        )

    def _of_samples(self) -> Table:
        table: Table = {}
        for name, numbers in {
            "mean_rank": self.mean_ranks,
            "observed": self.observed,
            "expected": self.expected,
        }.items():
            table |= self._for_each_sample(name, numbers) if numbers else {}
        return table

    def _table(self) -> Table:
        slope = dict(zip(("slope", "slope_low", "slope_high"), self.slope or (), strict=False))
        return self._with_labels(
            self._of_samples() | {name: getattr(self, name) for name in _COLUMNS} | slope
        )

    def _shown_table(self) -> Table:
        table = self._table()
        logs, _ = table.pop("log_pvalue"), table.pop("log_pvalue_error")
        if of_samples := self._of_samples():
            # A column for each of many groups would push the p-value out of sight.
            for name in self._for_each_sample("n", self.n) | of_samples:
                table[name] = table.pop(name)
        # Only a p-value that underflows needs its logarithm.
        return table | {"log_pvalue": logs} if (logs < -700).any() else table

    def _notes(self) -> list[str]:
        notes = self.data, self.null and f"Null: {self.null}", f"Alternative: {self.hypothesis}"
        return [note for note in notes if note]

    def _strata_text(self) -> str | None:
        count = self.n_incomplete_strata
        lack = "incomplete" if len(self.n) < len(self.groups or ()) > 2 else "with only one sample"
        return None if count is None else f"{shown(count)} {lack}, adding nothing"

    def _slope_text(self) -> str | None:
        if self.slope is None:
            return None
        estimate, low, high, confidence = self.slope
        text = shown(estimate, 4) + "".join(self.slope.measure.partition(" per ")[1:])
        if np.ndim(estimate) or math.isnan(estimate):
            return text
        return f"{text} ({shown(100 * confidence, 3)}% interval {shown(low, 4)} to {shown(high, 4)})"

    def _methods(self) -> str:
        return " and ".join(np.unique(self.method))

    def _resamples_text(self) -> str:
        is_most = np.ndim(self.method) and np.any(np.asarray(self.method) == "adaptive")
        return f", {'up to ' if is_most else ''}{self.n_resamples:,} resamples" if self.n_resamples else ""

    def _log_interval(self, confidence: float) -> tuple[Any, Any]:
        from statistics import NormalDist

        margin = -NormalDist().inv_cdf((1 - confidence) / 2) * self.log_pvalue_error
        return self.log_pvalue - margin, np.minimum(self.log_pvalue + margin, 0)

    def _pvalue_text(self) -> str:
        if np.ndim(self.pvalue):
            bounds = np.count_nonzero(np.asarray(self.method) == "bound")
            return shown(self.pvalue, 4) + (f" (< in {bounds:,} of them)" if bounds else "")
        text = _from_log(self.log_pvalue, 4) if -math.inf < self.log_pvalue < -700 else shown(self.pvalue, 4)
        if self.method == "bound":
            return f"< {text}"
        if self.method == "adaptive" and self.n_resamples:
            low, high = (_from_log(ln, 3) for ln in self._log_interval(0.95))
        elif self.n_extreme is not None:
            low, high = (shown(limit, 3) for limit in self.pvalue_interval())
        else:
            return text
        return f"{text} (95% interval {low} to {high})"


def clusters_text(counts: Any, least_pvalues: Any) -> str | None:
    """Their number in a report, and the least p-value that they can give, where that matters."""
    if counts is None:
        return None
    fewest, most = np.min(counts), np.max(counts)
    text = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    least = np.fmin.reduce(np.ravel(least_pvalues))
    return f"{text}, which can give no p-value below {shown(least, 3)}" if least > NOTABLE_FLOOR else text


def _from_log(ln: float, digits: int) -> str:
    """A probability that may be too small for a float."""
    if ln >= -700:
        return shown(math.exp(ln), digits)
    exponent, fraction = divmod(float(ln) / math.log(10), 1)
    leading, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{leading}e{int(exponent) + int(carry)}"
