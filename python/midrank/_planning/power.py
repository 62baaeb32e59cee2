"""The power of a two-sample test against a shift or a second population, by simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from .. import _core
from .._design.declaration import declaration_of_test
from .._design.roles import ROLES
from .._errors import TooLargeError, warn
from .._inputs import comparable, read
from .._inputs import options as check
from .._inputs.values.sample import CATEGORY
from .._printing import report, shown
from .._results.record import as_number
from .._results.tables import Table, Tabular
from .._running import Plan, check_progress, issue_warning, make_plan, reporting
from .._types import Alternative, Array, Data, Floats, Number, Progress, Rng
from .named_tests import PowerOptions, TwoSampleTest, sample_sizes, with_defaults

_MAX_SIZE = 10**8
_MAX_STATISTICS = 10**8


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerResult(Tabular):
    """How often a test rejected in simulated experiments.

    Numbers are Python scalars for one shift, and otherwise arrays of the shape of `shift`.

    Attributes
    ----------
    shift : float or None
        What was added to the treated responses; None if they had a population of their own.
    power : float
        The share of the simulations with a p-value of at most `alpha`.
    standard_error : float
        The simulation error of `power`.
    statistics : ndarray
        The test's statistic in each simulation, along the last axis.
    test, alpha, alternative, sizes
        As given to `power`; `sample_size` finds the sizes.

    Examples
    --------
    >>> print(mr.power(range(10), (5, 5), 10, rng=1))
    Power of the rank_sum test
      alternative     two-sided
      alpha           0.05
      sizes           5, 5
      shift           10
      power           1
      standard error  0
      simulations     10,000
    """

    shift: Number | None
    power: Number
    standard_error: Number
    statistics: Floats
    test: str
    alpha: float
    alternative: str
    sizes: tuple[int, ...]

    def _table(self) -> Table:
        columns = {name: getattr(self, name) for name in ("shift", "power", "standard_error")}
        return {name: np.ravel(column) for name, column in columns.items() if column is not None}

    def __str__(self) -> str:
        return report(
            f"Power of the {self.test} test",
            {
                "alternative": self.alternative,
                "alpha": shown(self.alpha),
                "sizes": ", ".join(map(str, self.sizes)),
                "shift": None if self.shift is None else shown(self.shift),
                "power": shown(self.power, 3),
                "standard error": shown(self.standard_error, 2),
                "simulations": f"{self.statistics.shape[-1]:,}",
            },
        )


class Experiment(NamedTuple):
    """What the core simulates."""

    baseline: Array
    treated: Array | None
    sizes: tuple[int, ...]
    """Treated, then control."""
    shifts: Floats
    """In one dimension."""
    replace: bool
    alpha: float
    n_simulations: int


def power(
    baseline: "Data",
    sizes: tuple[int, int],
    shift: "float | Data | None" = None,
    *,
    treated: "Data | None" = None,
    test: TwoSampleTest = "rank_sum",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    replace: bool = False,
    decimals: int | None = None,
    n_simulations: int = 10_000,
    rng: "Rng" = None,
    workers: int | None = None,
    progress: Progress = False,
    **options: Unpack[PowerOptions],
) -> PowerResult:
    """Simulate how often a two-sample test detects a treatment that adds `shift` to each response.

    Each simulation draws both groups from `baseline`, adds `shift` to the treated (the test's x), and
    runs the test given that draw's own ties. All shifts share the same draws.

    Parameters
    ----------
    baseline : array_like
        Responses without treatment, in one dimension. For a finished experiment,
        ``np.r_[x - shift, y]``.
    sizes : (int, int)
        How many are treated, and how many are controls.
    shift : float or array_like
        The treatment's effect; an array gives a power curve.
    treated : array_like, optional
        In place of `shift`: responses under treatment, to draw the treated from. This is the way to
        plan for an ordinal outcome, and both may be ordered categories. Both are then populations,
        and are drawn from with replacement whatever `replace` says.
    test : {"rank_sum", "score", "siegel_tukey", "ansari_bradley", "smirnov"}
        The test's name without ``_test``.
    alpha : float
        The level: a p-value of at most this rejects.
    alternative : {"two-sided", "greater", "less"}
        As for the test.
    replace : bool
        Draw with replacement, so that `sizes` may exceed the baseline.
    decimals : int, optional
        Round all responses after the shift, as a measuring instrument would.
    n_simulations : int
        The number of experiments for each shift; at most 10^8 over all shifts.
    rng : int or numpy.random.Generator, optional
        Seeds the draws.
    workers, progress
        As for `rank_sum_test`.
    **options
        For the test, such as ``scores``, ``two_sided``, ``method`` or ``nan_policy``. With the default
        ``method="auto"``, a p-value near `alpha` is exact if that takes about a millisecond.

    Returns
    -------
    PowerResult

    Warns
    -----
    UserWarning
        If a shift does little but break the baseline's ties, which makes the power far too high.

    See Also
    --------
    sample_size : The least sizes that reach a given power.

    Notes
    -----
    With ``method="auto"``, a draw that is plainly to one side of the critical value is decided by the limit
    law or the saddlepoint approximation, with a margin that grows with the skewness, kurtosis and steps of
    its null distribution. Any other draw gets the test's own "auto", and draws with the same ties share
    what is known of their critical value. Any other `method` gives the power of the test as run with that
    method. A p-value within a relative 1e-10 of `alpha` counts as `alpha`.

    References
    ----------
    Mollan et al. (2020), J. Biopharm. Statist. 30, 639-648, for the power of the rank-sum test by simulation.

    Examples
    --------
    >>> counts = [0, 1, 7, 2, 3, 1, 2, 1, 3, 0, 1, 4]
    >>> curve = mr.power(counts, (15, 15), [0, 1, 2, 3], replace=True, rng=1)
    >>> curve.power.round(1)
    array([0. , 0.4, 0.9, 1. ])
    """
    own = {"alternative": alternative, "decimals": decimals, "workers": workers}
    simulation = Simulation.of(
        baseline, shift, treated, test, alpha, replace, n_simulations, rng, {**options, **own}
    )
    checked_sizes, count = sample_sizes(sizes, 2, _MAX_SIZE), simulation.experiment.n_simulations
    with reporting(
        check_progress(progress), count * simulation.shifts.size, "simulations"
    ) as report_progress:
        result, warning = simulation.run(checked_sizes, count, report_progress)
    simulation.warn(checked_sizes, warning)
    return result


class Simulation(NamedTuple):
    """The checked arguments of `power`, but for the sizes."""

    experiment: Experiment
    plan: Plan
    design: Any
    test: str
    shifts: Floats
    """In the caller's shape."""
    decimals: int | None
    uses_only_ranks: bool

    @classmethod
    def of(
        cls,
        baseline: object,
        shift: object,
        treated: object,
        test: object,
        alpha: object,
        replace: object,
        n_simulations: object,
        rng: "Rng",
        options: dict[str, Any],
    ) -> "Simulation":
        name = check.choice("test", test, TwoSampleTest)
        declaration = declaration_of_test(name)
        if roles := [role for role in options if role in ROLES]:
            raise TypeError(
                f"{roles[0]} is not an option of power or sample_size, which draw all rows independently "
                f"from one baseline; leave it out, or pass your own simulations to the test as columns"
            )
        settings = with_defaults(declaration, options, refused=("shift", "axis", "executor", *ROLES))
        plan, (design,) = make_plan(declaration, settings), declaration.setup(settings).arguments
        scores = settings.get("scores")
        if (shift is None) == (treated is None):
            raise TypeError(f"pass either shift or treated; got {'neither' if shift is None else 'both'}")
        shifts, decimals = _shifts(0 if shift is None else shift), settings["decimals"]
        uses_only_ranks = not (isinstance(scores, str) and scores == "identity")
        experiment = Experiment(
            *_populations(baseline, treated, uses_only_ranks and decimals is None),
            (),
            shifts.ravel(),
            check.flag("replace", replace),
            check.fraction("alpha", alpha),
            check.integer("n_simulations", n_simulations, 1),
        )
        if (count := experiment.n_simulations * shifts.size) > _MAX_STATISTICS:
            raise TooLargeError(
                f"n_simulations times the number of shifts is limited to {_MAX_STATISTICS:,}; "
                f"got {check.shown(count)}: use fewer of either"
            )
        plan = plan._replace(seed=check.seed(rng))
        return cls(experiment, plan, design, name, shifts, decimals, uses_only_ranks)

    def run(
        self, sizes: tuple[int, ...], count: int, report_progress: Callable[[int], None] | None = None
    ) -> tuple[PowerResult, int]:
        """So many simulations, and the code of any warning."""
        experiment = self.experiment._replace(sizes=sizes, n_simulations=count)
        plan = self.plan._replace(progress=report_progress)
        rejections, statistics, warning = _core.power(experiment, plan, self.design)
        shares = rejections.reshape(self.shifts.shape) / count
        result = PowerResult(
            shift=as_number(self.shifts) if experiment.treated is None else None,
            power=as_number(shares),
            standard_error=as_number(np.sqrt(shares * (1 - shares) / count)),
            statistics=statistics.reshape(*self.shifts.shape, count),
            test=self.test,
            alpha=experiment.alpha,
            alternative=plan.alternative,
            sizes=sizes,
        )
        return result, warning

    def warn(self, sizes: tuple[int, ...], code: int) -> None:
        issue_warning(code)
        if self.uses_only_ranks:
            with np.errstate(all="ignore"):
                _warn_of_broken_ties(self.experiment._replace(sizes=sizes), self.decimals)


def _warn_of_broken_ties(experiment: Experiment, decimals: int | None) -> None:
    """Any shift at all wins every tied pair for a rank test, which no real treatment would."""
    sizes = np.abs(experiment.shifts if decimals is None else experiment.shifts.round(decimals))
    baseline, shift = experiment.baseline, sizes[sizes > 0].min(initial=np.inf)
    values, counts = np.unique(baseline[np.isfinite(baseline)].astype(np.float64), return_counts=True)
    if len(values) < 2 or shift == np.inf:
        return
    totals, own = np.cumsum(counts, dtype=np.float64), 0 if experiment.replace else 1
    tied = counts @ (counts - own).astype(np.float64)
    # Rounding may leave a shift of one step just short of the next value.
    passed = counts @ (totals[values.searchsorted(values + 1.001 * shift, "right") - 1] - totals)
    # The ties matter if they move P(X > Y) by half its standard error, and ten times as far as the rest.
    pairs, (treated, control) = float(counts.sum()) * (counts.sum() - own), experiment.sizes
    if tied > pairs * math.sqrt((1 / treated + 1 / control) / 12) and tied > 20 * passed:
        warn(
            f"the power at shift={shift:g} comes from breaking ties in the baseline, as any shift however "
            "small would; shift by whole steps of the data, or pass decimals to round the responses as they "
            "are recorded",
            UserWarning,
        )


def _populations(baseline: object, treated: object, order_will_do: bool) -> tuple[Array, Array | None]:
    samples = [read("baseline", baseline), *([] if treated is None else [read("treated", treated)])]
    for sample in samples:
        if sample.values.ndim != 1:
            raise ValueError(f"{sample.name} must have one dimension; got shape {sample.values.shape}")
    if treated is None:
        return samples[0].as_numbers("power"), None
    if order_will_do and any(sample.kind == CATEGORY for sample in samples):
        first, second = (sample.values for sample in comparable(samples))
    else:
        first, second = (sample.as_numbers("power") for sample in samples)
    return first, second


def _shifts(shift: object) -> Floats:
    shifts = check.as_written(read("shift", shift).as_numbers("power"))
    if not shifts.size or not np.isfinite(shifts).all():
        raise ValueError(f"shift must be a finite number, or an array of them; got {check.shown(shift)}")
    return shifts
