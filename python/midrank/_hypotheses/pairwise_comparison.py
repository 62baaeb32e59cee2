"""The result of `pairwise`."""

from dataclasses import dataclass, field
from string import ascii_letters
from typing import Any, ClassVar

import numpy as np

from .._inputs import options
from .._printing import report, shown, shown_label
from .._results.hypothesis import clusters_text
from .._results.tables import Sliced, Table
from .._types import Array, Floats

_NUMBERS = (
    "estimate",
    "low",
    "high",
    "confidence",
    "superiority",
    "statistic",
    "z",
    "pvalue",
    "adjusted_pvalue",
)
_DETAILS = ("log_pvalue", "log_pvalue_error", "log_adjusted_pvalue", "log_adjusted_pvalue_error", "method")
_REPORTED = ("estimate", "low", "high", "superiority", "pvalue", "adjusted_pvalue")
_PAIRS_REPORTED = 28


@dataclass(frozen=True, eq=False, kw_only=True)
class PairwiseComparison(Sliced):
    """What `pairwise` found. Its arrays have an entry for each pair.

    With several slices or ``by``, those axes follow the pairs'.

    Attributes
    ----------
    first, second : ndarray
        The labels of each pair's groups, or the positions of bare samples. The first is x.
    statistic, z, pvalue, log_pvalue, log_pvalue_error, method : ndarray
        As in `TestResult`. For "dunn" and "nemenyi" the statistic is the difference of the mean ranks,
        and for "brunner_munzel" it is its own `z`.
    adjusted_pvalue, log_adjusted_pvalue : ndarray
        Hold these against the level.
    log_adjusted_pvalue_error : ndarray or None
        For "max_t", the standard error of `log_adjusted_pvalue`. Where that value is only an upper bound,
        this is NaN and `method` is "bound".
    superiority : ndarray or None
        The chance that a value of the first exceeds one of the second, ties as halves; for matched
        groups, within a block. None for "logrank".
    estimate, low, high, confidence : ndarray or None
        As from `hodges_lehmann`. None where they were skipped, for "logrank", with covariates, and for
        values that are not all finite numbers.
    joint_confidence : float or None
        The least chance that all intervals of a slice hold together; None where each holds only by itself.
    n : tuple of ndarray
        The sizes of the first and of the second, or the number of blocks.
    n_clusters, least_pvalue : ndarray or None
        With clusters, how many each pair has, and the least p-value that they can give.
    groups, mean_ranks : tuple
        All the groups, and their mean mid-ranks: in the pooled sample, or within strata or complete
        blocks. Censored times rank by Gehan's scores.
    test, alternative, adjust : str
        What was asked for.
    by, by_names, columns, data, null
        As in `TestResult`.

    Examples
    --------
    >>> yields = mr.Samples([3, 4, 4, 5, 6, 5, 7, 8, 8, 9, 8, 9, 9, 11, 12], np.repeat(list("ABC"), 5))
    >>> print(mr.pairwise(yields))
    Pairwise comparisons by rank-sum tests
      groups       A, B, C
      null         independent rows, alike in both groups
      alternative  two-sided
      adjusted     holm
      intervals    95% for all together
      method       exact
    <BLANKLINE>
      first  second  estimate  low  high  superiority  pvalue    adjusted_pvalue
      A      B       -3        -5   0     0.06         0.02381   0.04762
      A      C       -5        -8   -3    0            0.007937  0.02381
      B      C       -2        -6   0     0.12         0.07937   0.07937
    """

    _LABELS: ClassVar[tuple[str, ...]] = (*Sliced._LABELS, "first", "second")

    first: Array
    second: Array
    statistic: Floats
    z: Floats
    pvalue: Floats
    log_pvalue: Floats
    log_pvalue_error: Floats
    adjusted_pvalue: Floats
    log_adjusted_pvalue: Floats
    method: Array
    n: tuple[Any, ...]
    groups: tuple[Any, ...]
    mean_ranks: tuple[Any, ...]
    log_adjusted_pvalue_error: Floats | None = None
    superiority: Floats | None = None
    estimate: Floats | None = None
    low: Floats | None = None
    high: Floats | None = None
    confidence: Floats | None = None
    test: str = ""
    alternative: str = "two-sided"
    adjust: str | None = None
    by: Array | None = None
    by_names: tuple[Any, ...] = ()
    columns: tuple[Any, ...] | None = field(default=None, compare=False)
    data: str = ""
    joint_confidence: float | None = None
    null: str = field(default="", compare=False)
    n_clusters: Array | None = None
    least_pvalue: Floats | None = None

    def letters(self, alpha: float = 0.05) -> dict[Any, str]:
        """Compact letters: two groups share one unless their adjusted p-value is at most `alpha`.

        Every pair must have been tested.

        Parameters
        ----------
        alpha : float
            The level.

        Returns
        -------
        dict
            From each group to its letters. Past "z" come capitals, and then "a1", "b1", ...

        Examples
        --------
        >>> mr.pairwise([1, 2, 3, 4, 5], [3, 4, 6, 7, 8], [6, 8, 9, 10, 11]).letters()
        {0: 'a', 1: 'ab', 2: 'b'}
        """
        if len(self.first) < len(self.groups) * (len(self.groups) - 1) // 2:
            raise ValueError(
                "letters needs all pairs to have been compared; call pairwise without a reference"
            )
        sets = self._sets_not_told_apart(alpha)
        for pair in np.flatnonzero(np.isnan(self.adjusted_pvalue))[:1]:
            first, second = (shown_label(each[pair], True) for each in (self.first, self.second))
            raise ValueError(
                f"letters needs all pairs to have been compared, but {first} and {second} have no p-value; "
                "call pairwise without one of them"
            )
        names = np.array([f"{ascii_letters[number % 52]}{number // 52 or ''}" for number in range(len(sets))])
        return {group: "".join(names[is_in]) for group, is_in in zip(self.groups, sets.T, strict=True)}

    def _sets_not_told_apart(self, alpha: float) -> Array:
        """A row for each set, that says which groups are in it. Only pairs that were compared are joined."""
        alpha, count = options.fraction("alpha", alpha), len(self.groups)
        if np.ndim(self.pvalue) > 1:
            raise ValueError(
                f"the result must be of one slice; it has {np.shape(self.pvalue)[1:]}: use to_frame()"
            )
        place = {group: number for number, group in enumerate(self.groups)}
        first, second = (list(map(place.__getitem__, each)) for each in (self.first, self.second))
        alike = np.eye(count, dtype=bool)
        alike[first, second] = alike[second, first] = self.adjusted_pvalue > alpha
        return _covering_cliques(alike, np.argsort(self.mean_ranks, kind="stable"))

    def _first_axes(self) -> list[Any]:
        return [("pair", {"first": self.first, "second": self.second}), *super()._first_axes()]

    def _for_each_sample(self, name: str, numbers: tuple[Any, ...]) -> dict[str, Any]:
        if name == "n" and len(numbers) == 2:
            return {"n_first": numbers[0], "n_second": numbers[1]}
        return super()._for_each_sample(name, numbers)

    def _table(self) -> Table:
        count = len(self.first)

        def pairs_last(values: Any) -> Array:
            return np.moveaxis(np.asarray(values), 0, -1).ravel()

        labels = [(name, each.repeat(count)) for name, each in self._labels_of(self.n[0][0])]
        repeats = np.size(self.pvalue) // count
        sizes = self._for_each_sample("n", self.n)
        numbers = sizes | {name: getattr(self, name) for name in _NUMBERS + _DETAILS}
        pairs = {"first": np.tile(self.first, repeats), "second": np.tile(self.second, repeats)}
        return self._after_labels(
            labels, pairs | {name: pairs_last(each) for name, each in numbers.items() if each is not None}
        )

    def _shown_table(self) -> Table:
        return {
            name: each for name, each in self._table().items() if name not in ("confidence", *_DETAILS[:-1])
        }

    def _notes(self) -> list[str]:
        options = f"Alternative: {self.alternative}. Adjusted: {self.adjust or 'not'}"
        return [note for note in (self.data, self.null and f"Null: {self.null}", options) if note]

    def __str__(self) -> str:
        lines = self._label_lines() | {"null": self.null or None}
        lines["clusters"] = clusters_text(self.n_clusters, self.least_pvalue)
        lines |= {"alternative": self.alternative, "adjusted": self.adjust or "not"}
        if self.joint_confidence:
            lines["intervals"] = f"{shown(100 * self.joint_confidence)}% for all together"
        head = report(
            f"Pairwise comparisons by {self.test}", lines | {"method": " and ".join(np.unique(self.method))}
        )
        if np.ndim(self.pvalue) > 1:
            slices = np.size(self.pvalue[0])
            return f"{head}\n  {len(self.first):,} pairs in each of {slices:,} slices; see to_frame()"
        columns = [
            [name, *map(shown_label, getattr(self, name)[:_PAIRS_REPORTED])] for name in ("first", "second")
        ]
        # Under max T, an adjusted value may be a bound where the pair's own is not.
        is_bound = self.method == "bound"
        bounds = {"pvalue": is_bound & np.isnan(self.log_pvalue_error), "adjusted_pvalue": is_bound}
        for name in _REPORTED:
            if (values := getattr(self, name)) is not None:
                signs = np.where(bounds.get(name, np.zeros_like(is_bound)), "< ", "")
                cells = zip(signs, values[:_PAIRS_REPORTED], strict=False)
                columns.append([name, *(sign + shown(each, 4) for sign, each in cells)])
        aligned = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        rows = ["  " + "  ".join(cells).rstrip() for cells in zip(*aligned, strict=True)]
        more = [f"  ... {len(self.first):,} pairs in all"] * (len(self.first) > _PAIRS_REPORTED)
        return "\n".join([head, "", *rows, *more])


def _covering_cliques(alike: Array, order: Array) -> Array:
    """Sets whose members are all alike, such that any two alike share one (Gramm et al. 2007).

    Each is grown from a pair that no set has yet, in the given order, so there are no more sets than pairs.
    """
    ordered, cliques = alike[np.ix_(order, order)], []
    uncovered = ordered.copy()
    for start in range(len(order)):
        while uncovered[start].any():
            members, candidates = np.zeros(len(order), bool), ordered[start].copy()
            while candidates.any():
                wanted = candidates & uncovered[start]
                newcomer = np.argmax(wanted if wanted.any() else candidates)
                candidates &= ordered[newcomer]
                members[newcomer], candidates[newcomer] = True, False
            uncovered &= ~np.outer(members, members)
            cliques.append(members[np.argsort(order)])
    # The first group gets the first letter.
    return np.array(cliques)[np.lexsort(~np.array(cliques).T[::-1])]
