"""Whole null distributions, and their critical values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np

from .. import _core
from .._design import Declaration, LinedUp, Samples, independent, line_up
from .._design.declaration import declaration_of_test
from .._inputs import options as check
from .._inputs import read
from .._printing import report, shown
from .._results.record import as_number
from .._results.tables import Table, Tabular
from .._running import issue_warning, make_plan, per_slice
from .._types import Data, Floats, Number, Rng
from .named_tests import AnyTest, NullOptions, sample_sizes, with_defaults

Side: TypeAlias = Literal["upper", "lower"]
WholeMethod: TypeAlias = Literal["exact", "monte_carlo"]
DrawsNanPolicy: TypeAlias = Literal["omit", "raise"]

# A probability within this relative distance of a level counts as that level.
_LEVEL_TOLERANCE = 1e-10
_MAX_SIZE = 10**6
_MAX_DRAWS = 10**8


@dataclass(frozen=True, eq=False, kw_only=True)
class NullDistribution(Tabular):
    """The distribution of a statistic T under the null hypothesis.

    Attributes
    ----------
    values : ndarray
        The attainable values in ascending order; if simulated, those that came up.
    probabilities : ndarray
        The probability of each, or its share of the draws. Below about 1e-270 they may be 0.
    mean, variance : float
        The moments of this distribution.
    tolerance : float
        A point this near one of the values counts as that value: only rounding separates them.
    test : str or None
        The test's name, as given to `null_distribution`.
    n_resamples : int or None
        The number of draws, or None for an exact distribution.

    Examples
    --------
    >>> print(mr.null_distribution("rank_sum", sizes=(4, 6)))
    Null distribution of the rank_sum statistic
      values    25, from 10 to 34
      mean      22
      variance  22
      method    exact
    """

    values: Floats
    probabilities: Floats
    mean: float
    variance: float
    tolerance: float = 0.0
    test: str | None = None
    n_resamples: int | None = None

    @classmethod
    def from_samples(cls, draws: "Data", *, nan_policy: DrawsNanPolicy = "omit") -> "NullDistribution":
        """The distribution that gives each of some simulated statistics the same weight.

        Parameters
        ----------
        draws : array_like
            Numbers, in one dimension.
        nan_policy : {"omit", "raise"}
            Missing draws are left out, or raise an error.

        Examples
        --------
        >>> null = mr.NullDistribution.from_samples([3, 1, 2, 2])
        >>> null.values, null.probabilities
        (array([1., 2., 3.]), array([0.25, 0.5 , 0.25]))
        """
        may_omit = check.choice("nan_policy", nan_policy, DrawsNanPolicy) == "omit"
        numbers = _one_slice(independent({"draws": draws}, 0, "a null distribution")).arrays[0]
        present = len(numbers) - int(np.count_nonzero(np.isnan(numbers)))
        if present < len(numbers) and not may_omit:
            raise ValueError("draws has missing values, which nan_policy='raise' forbids")
        if not present:
            raise ValueError("draws must have at least one value that is not missing")
        return _from_table(_core.distribution_of_draws(numbers), None, present)

    def at_most(self, t: "Data") -> Number:
        """P(T <= t), for a number or for each of an array.

        Examples
        --------
        >>> round(mr.null_distribution("rank_sum", sizes=(4, 6)).at_most(12), 5)
        0.01905
        """
        return self._read_off(self._tails[0], _points(t) + self.tolerance, "right")

    def at_least(self, t: "Data") -> Number:
        """P(T >= t), for a number or for each of an array. A small tail keeps its digits.

        Examples
        --------
        >>> mr.null_distribution("signed_rank", sizes=3).at_least([5, 6, 7])
        array([0.25 , 0.125, 0.   ])
        """
        return self._read_off(self._tails[1], _points(t) - self.tolerance, "left")

    def critical_value(self, alpha: float, tail: Side = "upper") -> float:
        """Where to start rejecting, for a level of at most `alpha`.

        Parameters
        ----------
        alpha : float
            The level. For a two-sided test on a sum, give each tail half of it. A probability within a
            relative 1e-10 of it counts as equal to it.
        tail : {"upper", "lower"}
            The smallest attainable c with P(T >= c) <= alpha, or the largest with P(T <= c) <= alpha.

        Raises
        ------
        ValueError
            If no value is that rare. The message names the smallest attainable level.

        Examples
        --------
        >>> null = mr.null_distribution("rank_sum", sizes=(4, 6))
        >>> null.critical_value(0.05), null.critical_value(0.05, "lower")
        (31.0, 13.0)
        """
        alpha = check.fraction("alpha", alpha)
        if check.choice("tail", tail, Side) == "lower":
            inwards, levels = self.values, self._tails[0][1:]
        else:
            inwards, levels = self.values[::-1], self._tails[1][-2::-1]
        rare = levels.searchsorted(alpha * (1 + _LEVEL_TOLERANCE), "right")
        if rare == 0:
            raise ValueError(
                f"alpha={alpha:g} cannot be attained in the {tail} tail; "
                f"the smallest attainable level is {levels[0]:.12g}"
            )
        return float(inwards[rare - 1])

    def _read_off(self, tail: Floats, points: Floats, side: Literal["left", "right"]) -> Number:
        # Ctrl-C is seen only between searches.
        batches = np.array_split(np.ravel(points), 1 + points.size // 2**15)
        found = np.concatenate([tail[self.values.searchsorted(batch, side)] for batch in batches])
        return as_number(np.where(np.isnan(points), np.nan, found.reshape(points.shape)))

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The probability of the first i values, and of all but those, each summed from its own end."""
        before, after = (
            np.append(0, np.minimum(np.cumsum(inwards), 1))
            for inwards in (self.probabilities, self.probabilities[::-1])
        )
        before[-1] = after[-1] = 1
        return before, after[::-1]

    def _table(self) -> Table:
        return {"value": self.values, "probability": self.probabilities}

    def __str__(self) -> str:
        return report(
            f"Null distribution of the {self.test} statistic" if self.test else "Null distribution",
            {
                "values": f"{len(self.values):,}, from {shown(self.values[0])} to {shown(self.values[-1])}",
                "mean": shown(self.mean),
                "variance": shown(self.variance),
                "method": f"simulated, {self.n_resamples:,} draws" if self.n_resamples else "exact",
            },
        )


@per_slice
def null_distribution(
    test: AnyTest,
    x: "Data | Samples | None" = None,
    y: "Data | None" = None,
    *,
    sizes: int | tuple[int, int] | None = None,
    method: WholeMethod = "exact",
    n_resamples: int = 9999,
    rng: "Rng" = None,
    **options: Unpack[NullOptions],
) -> NullDistribution:
    """The permutation distribution of a test's statistic, given the data's ties or just the sizes.

    Parameters
    ----------
    test : {"rank_sum", "score", "siegel_tukey", "ansari_bradley", "smirnov", "signed_rank"}
        The test's name without ``_test``.
    x, y : array_like, optional
        The data, in one dimension, as that test takes them; or one `Samples`, without ``by``.
    sizes : (int, int) or int, optional
        In place of data, the sizes of samples without ties; one size for "signed_rank".
    method : {"exact", "monte_carlo"}
        Past its limit, "exact" raises `TooLargeError`. The tails of "monte_carlo" are plain shares b/B,
        which can be 0, where a test's p-value is (b + 1)/(B + 1).
    n_resamples : int
        The number of draws for "monte_carlo", at most 10^8.
    rng : int or numpy.random.Generator, optional
        Seeds them.
    **options
        For the test, such as ``scores``, ``labels``, ``zeros``, ``strata`` or ``workers``. Only
        Smirnov's statistic depends on ``alternative``.

    Returns
    -------
    NullDistribution

    References
    ----------
    Streitberg and Röhmel (1986), Statist. Software Newsletter 12, 10-17.

    Examples
    --------
    >>> null = mr.null_distribution("rank_sum", [1, 2], [2, 3])
    >>> null.values, null.probabilities.round(3)
    (array([3.5, 5. , 6.5]), array([0.333, 0.333, 0.333]))
    """
    declaration = declaration_in_one_slice(check.choice("test", test, AnyTest))
    settings = with_defaults(declaration, options, refused=("progress", "executor", "tolerance"))
    method_used = check.choice("method", method, WholeMethod)
    draws = check.count("n_resamples", n_resamples, _MAX_DRAWS, "every draw is kept, so use fewer")
    plan = make_plan(declaration, settings | {"method": method_used, "n_resamples": draws, "rng": rng})
    setup, is_paired = declaration.setup(settings), "blocks" in declaration.roles
    if (x is None) == (sizes is None) or (x is None and y is not None):
        raise TypeError("null_distribution needs either the data or sizes, and not both")
    if x is None:
        x, y = _untied(sizes, is_paired, settings)
    samples = _one_slice(line_up(declaration, settings | {"x": x, "y": y}, setup))
    kernel = _core.signed_rank_null if is_paired else _core.two_sample_null
    table, warning = kernel(samples.for_core, plan, *setup.arguments)
    issue_warning(warning)
    return _from_table(table, test, draws if method == "monte_carlo" else None)


def declaration_in_one_slice(test: str) -> Declaration:
    """A null distribution is that of one table of ties, so it takes only the roles that fill one."""
    declaration = declaration_of_test(test)
    roles = tuple(role for role in declaration.roles if role in ("strata", "blocks", "counts"))
    return replace(declaration, name=f"null_distribution({test!r})", roles=roles)


def _untied(sizes: object, is_paired: bool, settings: dict[str, Any]) -> tuple[Floats, Floats | None]:
    """Stand-ins for any samples of these sizes that have no ties."""
    scores = settings.get("scores")
    if isinstance(scores, str) and scores == "identity":
        raise ValueError("scores='identity' sums the values themselves; pass the data, not sizes")
    if settings["shift"] != 0 or settings["decimals"] is not None:
        raise ValueError("shift and decimals change which values tie; pass the data, not sizes")
    each = sample_sizes(sizes, 1 if is_paired else 2, _MAX_SIZE)
    values = np.arange(1.0, sum(each) + 1)
    return (values, None) if is_paired else (values[: each[0]], values[each[0] :])


def _one_slice(samples: LinedUp) -> LinedUp:
    for sample in samples.samples if samples.shape else ():
        if sample.values.ndim > 1:
            raise ValueError(f"{sample.name} must have one dimension here; got shape {sample.values.shape}")
    return samples


def _from_table(
    table: tuple[Floats, Floats, float, float, float], test: str | None, draws: int | None
) -> NullDistribution:
    values, probabilities, mean, variance, tolerance = table
    return NullDistribution(
        values=values,
        probabilities=probabilities,
        mean=mean,
        variance=variance,
        tolerance=tolerance,
        test=test,
        n_resamples=draws,
    )


def _points(t: object) -> Floats:
    return read("t", t).as_numbers("a null distribution").astype(np.float64)
