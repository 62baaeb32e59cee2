"""The win ratio and its relatives, for ranked endpoints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._design import UNNAMED, Declaration, Samples, Setup, line_up
from .._design.declaration import declaration_of
from .._inputs import options
from .._inputs.labels.order import by_label
from .._printing import report, shown, shown_column, shown_labels
from .._results.tables import Table, Tabular
from .._types import Alternative, Array, NanPolicy
from .effects import EffectSize, checked_options, effect_fields

_COUNTS = ("wins", "losses", "ties")
_RECORDS = {kind: np.dtype((np.record, [(name, f"{kind}8") for name in _COUNTS])) for kind in "if"}
_EFFECTS = {"win_ratio": "Win ratio", "win_odds": "Win odds", "net_benefit": "Net benefit"}
_ENDPOINTS_SHOWN = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class WinStatistics(Tabular):
    """The result of `win_statistics`. With ``by``, every number has a first axis for its labels.

    Attributes
    ----------
    wins, losses, ties : int or float
        The pairs in which the first group is ahead, is behind, or neither. Weights count as if each
        group's averaged 1.
    by_endpoint : numpy.recarray
        The same three for each endpoint. Its `ties` are the pairs that are still open after it.
    win_ratio : EffectSize
        Wins over losses. Its `standard_error` is that of its logarithm.
    win_odds : EffectSize
        The same, with half of the ties on each side. Its `standard_error` is that of its logarithm.
    net_benefit : EffectSize
        Wins less losses, as a share of all pairs.
    endpoints : tuple
        Their names, or else their numbers.
    n, groups, by, by_names, data
        As in `TestResult`.

    Examples
    --------
    >>> result = mr.win_statistics(mr.Samples([[3, 1], [2, 5], [2, 4], [1, 9]], list("aabb")))
    >>> result.by_endpoint.wins, result.by_endpoint.ties
    (array([3, 1]), array([1, 0]))
    """

    wins: Any
    losses: Any
    ties: Any
    by_endpoint: Any
    win_ratio: EffectSize
    win_odds: EffectSize
    net_benefit: EffectSize
    endpoints: tuple[Any, ...]
    n: tuple[Any, ...]
    groups: tuple[Any, ...]
    by: Array | None = None
    by_names: tuple[Any, ...] = ()
    data: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.by_endpoint.flags.writeable = False

    def _table(self) -> Table:
        """A row for each statistic, under each label of ``by``."""
        tables = [getattr(self, name)._table() for name in _EFFECTS]
        table = {name: np.stack([each[name] for each in tables], -1).ravel() for name in tables[0]}
        labels = [(name, table.pop(name)) for name in list(table)[: len(self.by_names)]]
        counts = {name: np.repeat(getattr(self, name), len(tables)) for name in _COUNTS}
        names = {"statistic": np.resize(np.array(list(_EFFECTS), object), len(table["estimate"]))}
        return self.win_ratio._after_labels(labels, names | table | counts)

    def __str__(self) -> str:
        def counts(each: Any) -> str:
            return ", ".join(f"{shown(getattr(each, name))} {name}" for name in _COUNTS)

        def interval(each: EffectSize) -> str:
            low, high = shown(each.low, 4), shown(each.high, 4)
            return f"{shown(each.estimate, 4)} ({low} to {high}), p = {shown(each.pvalue, 4)}"

        ratio, named = self.win_ratio, enumerate(self.endpoints[:_ENDPOINTS_SHOWN])
        lines: dict[str, str | None] = {
            **ratio._label_lines(),
            "n": ", ".join(map(shown, self.n)),
            **{f"on {shown_column(name)}": counts(self.by_endpoint.T[i]) for i, name in named},
            "in all": counts(self),
            **{title.lower(): interval(getattr(self, name)) for name, title in _EFFECTS.items()},
            "confidence": shown(ratio.confidence, 4)
            + ("" if ratio.alternative == "two-sided" else ", one-sided"),
        }
        return report(self.net_benefit.measure.replace(_EFFECTS["net_benefit"], "Wins", 1), lines)


@Declaration(
    kernel="win_statistics",
    roles=("events", "strata", "counts", "clusters", "weights", "sampling_strata", "by"),
)
def win_statistics(
    samples: Samples,
    *,
    margins: "float | Sequence[float] | Mapping[Any, float]" = 0,
    confidence: float = 0.95,
    alternative: Alternative = "two-sided",
    nan_policy: NanPolicy = "omit",
    workers: int | None = None,
) -> WinStatistics:
    """Compare each row of one group with each of the other, on endpoints in order of importance.

    A pair is settled by the first endpoint on which one row is known to be ahead, and is otherwise a tie. The
    pairs are never all formed: memory is linear, and time nearly so for a few endpoints.

    Parameters
    ----------
    samples : Samples
        Of two groups. Its `values` list the endpoints, the most important first, and larger is better. Its
        `events` list a column, or None, for each. A time censored at t outlasts an event at t. With strata,
        only rows of one stratum are compared, and in the three statistics its pairs weigh 1/(n + m + 1).
    margins : float, or a list or dict with one for each endpoint
        A row must be ahead by more than this. Short decimals are subtracted as on paper.
    confidence : float
        The level of approximate intervals, with the variance of a two-sample U-statistic. Those of the win
        ratio and win odds are normal on the log scale. The net benefit's is normal, but widened where it
        comes near 1 or -1. Without wins or without losses, all allow for pairs that were not seen.
    alternative : {"two-sided", "greater", "less"}
        "greater" gives only lower bounds, and "less" upper ones.
    nan_policy : {"omit", "propagate", "raise"}
        By default a missing value settles nothing, so its pairs go on to the next endpoint. Only a row that
        lacks every endpoint is left out.
    workers : int, optional
        The number of threads; all usable cores by default.

    Returns
    -------
    WinStatistics
        Without losses the win ratio is infinite, and without wins too it is NaN.

    References
    ----------
    Buyse (2010), Statist. Med. 29, 3245-3257. Pocock and others (2012), Eur. Heart J. 33, 176-182. Bebu and
    Lachin (2016), Biostatistics 17, 178-187.

    Examples
    --------
    >>> trial = {
    ...     "arm": 4 * ["drug"] + 4 * ["placebo"],
    ...     "days": [365, 365, 200, 365, 90, 365, 250, 365],
    ...     "died": [0, 0, 1, 0, 1, 0, 1, 0],
    ...     "walk": [410, 380, None, 300, None, 350, None, 290],
    ... }
    >>> study = mr.Samples(["days", "walk"], "arm", events=["died", None], data=trial)
    >>> result = mr.win_statistics(study, margins=[0, 20])
    >>> result.wins, result.losses, result.ties, result.win_ratio.estimate
    (11, 4, 1, 2.75)
    """
    checked = checked_options(locals())
    if not isinstance(samples, Samples):
        raise TypeError(
            f"samples must be a Samples, whose values list the endpoints; got {options.shown(samples)}"
        )
    given = {"x": samples, "y": None, "axis": 0, "nan_policy": nan_policy}
    lined_up, values = line_up(declaration_of(win_statistics), given, Setup()), samples._values
    names, events = lined_up.names, samples._rows.events
    if values.values.ndim > 2 or not values.values.size:
        raise ValueError(f"values must have a column for each endpoint; got shape {values.values.shape}")
    count = values.values[0].size
    endpoints = names.columns or (
        (names.values_name,) if names.values_name is not None else tuple(range(count))
    )
    if count > 1 and events is not None and events.ndim == 1:
        raise ValueError(
            f"events must list a column, or None, for each of the {count} endpoints; got one column"
        )
    steps = _margins(margins, endpoints)
    for step, column in zip(steps, values.columns or [values] * count, strict=True):
        if step:
            column.as_numbers("a margin")
    if any(steps) and values.levels is not None:
        lined_up.arrays[0] = values.as_numbers("a margin").T

    found, numbers = _core.win_statistics(lined_up.for_core, steps, *checked)
    shape, labels = () if names.by is None else (len(names.by),), names.fields()
    pair = f"{names.sample(0)} against {names.sample(1)}{' within strata' if lined_up.is_stratified else ''}"
    del labels["columns"]
    # Each label's three statistics are neighbours.
    found = {key: each.reshape(-1, 3).T if shape else each.tolist() for key, each in found.items()}
    effects, bare = {}, lined_up._replace(names=UNNAMED)
    for number, (name, title) in enumerate(_EFFECTS.items()):
        fields = effect_fields({key: each[number] for key, each in found.items()}, bare, 2, shape) | labels
        error = "" if name == "net_benefit" else ", with the standard error of its logarithm"
        effects[name] = EffectSize._of(**fields, measure=f"{title} of {pair}{error}", alternative=alternative)
    counts = _counts(numbers.reshape(*shape, 1 + 2 * count), samples._rows.weights is None)
    return WinStatistics._of(**counts, **effects, **labels, n=fields["n"], endpoints=endpoints)


def _margins(margins: Any, endpoints: tuple[Any, ...]) -> list[float]:
    if type(margins) is int and margins == 0:
        return [0.0] * len(endpoints)
    if isinstance(margins, Mapping):
        if unknown := [name for name in margins if name not in endpoints]:
            raise ValueError(
                f"margins must name endpoints, of {shown_labels(endpoints, True)}; got {unknown[0]!r}"
            )
        margins = dict.fromkeys(endpoints, 0) | dict(margins)
    each = by_label("margins", margins, list(endpoints))
    if each is None:
        each = list(margins) if np.ndim(margins) else [margins] * len(endpoints)
    if len(each) != len(endpoints):
        raise ValueError(
            f"margins must be one number, or one for each of the {len(endpoints)} endpoints; got {len(each)}"
        )
    steps = [
        options.real("margins", options.as_written(m) if isinstance(m, np.floating) else m) for m in each
    ]
    if min(steps) < 0:
        raise ValueError(
            f"margins must not be negative; got {min(steps):g}. Negate an endpoint where less is better"
        )
    return steps


def _counts(numbers: Array, are_whole: bool) -> dict[str, Any]:
    """From the number of pairs, which the wins and losses on each endpoint follow."""
    if are_whole and not np.isnan(numbers).any():
        numbers = numbers.astype(np.int64)
    table = np.empty((*numbers.shape[:-1], numbers.shape[-1] // 2), _RECORDS[numbers.dtype.kind])
    table["wins"], table["losses"] = wins, losses = numbers[..., 1::2], numbers[..., 2::2]
    table["ties"] = ties = np.maximum(numbers[..., :1] - (wins + losses).cumsum(-1), 0)
    totals = (each if each.ndim else each.item() for each in (wins.sum(-1), losses.sum(-1), ties[..., -1]))
    return dict(zip(_COUNTS, totals, strict=True), by_endpoint=table.view(np.recarray))
