"""How well predictors order an outcome: the area under the ROC curve, and Harrell's C."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._design import Declaration
from .._design.declaration import declaration_of
from .._design.factors import EVENTS_MEANING, checked_events
from .._design.named_variables import named_variables
from .._inputs import options
from .._printing import shown_column, shown_label, shown_labels
from .._results.record import as_number
from .._running import per_slice
from .._types import Alternative, Axis, Data, Floats, Labels, NanPolicy, Number
from .effects import EffectSize, checked_options, effect_fields

# The covariance takes time and memory by the square of the number of columns.
_MOST_COMPARED = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Concordance(EffectSize):
    """The result of `concordance`: an `EffectSize`, whose columns can also be compared.

    Attributes
    ----------
    covariance : ndarray or None
        Of the estimates, in its last two axes. It is None unless `predictor` was a matrix of at most 1,000
        columns, beside one outcome.
    df : float, ndarray or None
        Its degrees of freedom, which are infinite without clusters and weights.

    Examples
    --------
    >>> ill = [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]
    >>> areas = mr.concordance(ill, np.c_[range(10), [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]])
    >>> areas.estimate, areas.covariance.shape
    (array([0.96, 0.66]), (2, 2))
    """

    _LABELS: ClassVar[tuple[str, ...]] = (*EffectSize._LABELS, "covariance", "df")

    covariance: Floats | None = None
    df: Number | None = None

    def difference(self, a: Hashable, b: Hashable) -> EffectSize:
        """The concordance of one column less that of another. For areas, `pvalue` is DeLong's test.

        Parameters
        ----------
        a, b : label or int
            Two columns of the predictor. What is not a column's label is taken as its position.

        Returns
        -------
        EffectSize
            With this result's `confidence` and `alternative`. The interval is normal. Where the difference
            shows no variance, it is as wide as the two columns' own intervals allow.

        Examples
        --------
        >>> ill = [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> gain = mr.concordance(ill, np.c_[range(10), [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]]).difference(0, 1)
        >>> round(gain.estimate, 2), round(gain.pvalue, 3)
        (0.3, 0.104)
        """
        if self.covariance is None:
            raise ValueError(
                f"predictor must be a matrix of at most {_MOST_COMPARED:,} columns, beside one outcome, "
                "for a difference; pass just the columns to compare"
            )
        labels = self._column_labels()
        first, second = _position("a", a, labels), _position("b", b, labels)
        if first == second:
            raise ValueError(f"a and b must differ; both are {shown_label(labels[first], True)}")
        estimate, low, high, n = map(np.asarray, (self.estimate, self.low, self.high, self.n[0]))
        between = self.covariance[..., [first, second, first], [first, second, second]] @ [1, 1, -2]
        level = float(np.fmax.reduce(np.ravel(self.confidence), initial=np.finfo(float).tiny))
        parts: list[Any] = [
            estimate[..., first] - estimate[..., second],
            between,
            self.df,
            low[..., first] - high[..., second],
            high[..., first] - low[..., second],
        ]
        confidence = level, options.confidence(0.5, self.alternative)[1]
        found = _core.differences_of_shares(np.stack(parts, -1).ravel(), confidence)
        numbers = {name: each for name, each in found.items() if isinstance(name, str)}
        n = np.minimum(n[..., first], n[..., second])
        result = EffectSize._of(
            **{name: as_number(np.reshape(each, n.shape)) for name, each in numbers.items()},
            n=(n if n.ndim else int(n),),
            measure="Concordance of {} less that of {}".format(
                *(shown_column(labels[i]) for i in (first, second))
            ),
            alternative=self.alternative,
            by=self.by,
            by_names=self.by_names,
        )
        if n.ndim and hasattr(model := self.n[0], "coords"):
            return result._with_arrays(lambda values: model[..., 0].reset_coords(drop=True).copy(data=values))
        return result

    def _column_labels(self) -> list[Any]:
        if hasattr(sizes := self.n[0], "coords"):
            return list(sizes[sizes.dims[-1]].to_index())
        return list(self.columns or range(sizes.shape[-1]))


def _position(name: str, column: object, labels: list[Any]) -> int:
    if (times := labels.count(column) if isinstance(column, Hashable) else 0) > 1:
        raise ValueError(f"{name}={options.shown(column)} is ambiguous: several columns have that label")
    if times:
        return labels.index(column)
    if not isinstance(column, (int, np.integer)) or not -len(labels) <= column < len(labels):
        raise ValueError(
            f"{name} must be a column's label or position; got {options.shown(column)}, and the columns are "
            f"{shown_labels(labels, True)}"
        )
    return int(column) % len(labels)


@per_slice
@Declaration(
    kernel="concordance",
    layout="variables",
    roles=("events", "strata", "counts", "clusters", "weights", "sampling_strata", "by"),
    variables=("outcome", "predictor", "events"),
    compares_columns=True,
)
def concordance(
    outcome: "Data | str",
    predictor: "Data | str | list[str]",
    *,
    events: "Data | str | None" = None,
    strata: "Labels | str | None" = None,
    clusters: "Labels | str | None" = None,
    weights: "Data | str | None" = None,
    sampling_strata: "Labels | str | None" = None,
    counts: "Data | str | None" = None,
    by: "Labels | str | None" = None,
    data: Any = None,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> Concordance:
    """Estimate the chance that, of two rows, the one with the higher outcome has the higher predictor.

    Ties in the predictor count as halves. For an outcome with two values this is the area under the ROC
    curve, with DeLong's variance: `superiority` of the predictor in the rows with the higher outcome.
    Otherwise it is Harrell's C, with the infinitesimal jackknife's variance, as in R's survival package.
    Time is O(n log n), and memory is linear.

    Parameters
    ----------
    outcome : array_like or column name
        Classes, grades or times. Only the order matters.
    predictor : array_like, or one or several column names
        Higher should mean a higher outcome, so negate a risk score for times of survival. The columns of
        a matrix are compared on the same rows: those that have all of them, but for any column that is
        wholly missing. With more dimensions, or several outcomes, each slice stands alone.
    events : array_like or column name, optional
        True where the event was seen, and false where the time is censored. A pair counts only if its
        order is known. A time censored at t outlasts an event at t, and times tie as in `logrank_test`.
    strata : array_like, or one or several column names, optional
        Only rows of one stratum are compared. For Harrell's C all such pairs count alike; areas are
        averaged as in `superiority`.
    clusters, weights, sampling_strata, counts, by : array_like or column name, optional
        As for `Samples`. A pair weighs the product of its rows' weights.
    data : frame or dict, optional
        Its columns may be named by the other arguments. It may be lazy, as for `Samples`.
    confidence : float
        The level of an approximate interval, which is that of `superiority`.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only a lower bound, and "less" an upper one.
    axis, nan_policy, workers
        As for `kendall_test`.

    Returns
    -------
    Concordance
        `pvalue` is for a concordance of 1/2. Without any comparable pair the estimate is NaN, and the
        interval runs from 0 to 1.

    References
    ----------
    Harrell and others (1982), J. Amer. Med. Assoc. 247, 2543-2546. DeLong, DeLong and Clarke-Pearson (1988),
    Biometrics 44, 837-845.

    Examples
    --------
    >>> months, died = [2, 3, 5, 5, 8, 11, 14, 20], [1, 1, 1, 0, 1, 0, 1, 0]
    >>> fit = mr.concordance(months, [40, 60, 50, 70, 70, 60, 90, 80], events=died)
    >>> round(fit.estimate, 3), round(fit.standard_error, 3)
    (0.841, 0.071)
    """
    given = locals()
    if predictor is None:
        raise TypeError("predictor must be an array or column names; got None")
    checked, declaration = checked_options(given), declaration_of(concordance)
    samples = named_variables(declaration, given, declaration.variables[: 2 if events is None else 3])
    for flags in samples.samples[2:]:
        if flags.values.dtype != bool:
            checked_events("events", flags.as_numbers(EVENTS_MEANING))
    dimensions = [sample.values.ndim for sample in samples.samples]
    is_matrix = samples.axis is not None and dimensions in ([1, 2], [1, 2, 1])
    columns = samples.shape[-1] if is_matrix else 1
    has_covariance = is_matrix and 0 < columns <= _MOST_COMPARED
    found, numbers = _core.concordance(samples.for_core, max(columns, 1), has_covariance, *checked)
    fields = effect_fields(found, samples, 1, samples.shape)
    if has_covariance:
        numbers = numbers.reshape(*samples.shape[:-1], 1 + columns**2)
        fields |= {
            "df": as_number(numbers[..., 0]),
            "covariance": numbers[..., 1:].reshape(*samples.shape, columns),
        }
    within = " within strata" if samples.is_stratified else ""
    measure = (
        f"Concordance of {_called(predictor, 'the predictor')} with {_called(outcome, 'the outcome')}{within}"
    )
    return Concordance._of(**fields, measure=measure, alternative=alternative)


def _called(argument: object, otherwise: str) -> str:
    return argument if isinstance(argument, str) else otherwise
