"""The test for censored times."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

from .._design import Declaration, Given, Samples, Setup, read_doses
from .._inputs import options
from .._inputs.labels.order import by_label
from .._results.hypothesis import TestResult
from .._running import PreparedTest, per_slice
from .._types import Alternative, Axis, Data, Executor, Method, NanPolicy, Progress, Rng, TwoSided

WeightingName: TypeAlias = Literal["logrank", "gehan", "tarone_ware", "peto"]
Weighting: TypeAlias = WeightingName | tuple[float, float]
Variance: TypeAlias = Literal["hypergeometric", "permutation"]

_SPANS = {"two-sided": "longer or shorter", "greater": "longer", "less": "shorter"}
_TITLES = {
    "logrank": "Log-rank test",
    "gehan": "Gehan's weighted log-rank test",
    "tarone_ware": "Tarone and Ware's weighted log-rank test",
    "peto": "Peto's weighted log-rank test",
}
# Past these, the weights' fourth powers underflow, and the largest of so many takes seconds.
_GREATEST_POWER, _MOST_WEIGHTINGS = 10, 20
_ROLES = ("strata", "counts", "events", "clusters", "by")
_PERMUTED = {
    "name": "variance='permutation', or method='exact' by itself",
    "roles": (*_ROLES, "covariates"),
    "lacking": {"entry": "no form for delayed entry; leave those options out"},
    "claim": "alike in all groups in their times and in their censoring",
}


def _is_a_power(given: Any) -> bool:
    return isinstance(given, Real) and 0 <= float(given) <= _GREATEST_POWER


def _weighting(given: Any) -> Weighting:
    if isinstance(given, str):
        return options.choice("weighting", given, WeightingName)  # type: ignore[return-value]
    if not (isinstance(given, (tuple, list)) and len(given) == 2 and all(map(_is_a_power, given))):
        raise ValueError(
            f"weighting must be a name, two powers (rho, gamma) from 0 to {_GREATEST_POWER}, or a list "
            f"of up to {_MOST_WEIGHTINGS} of these; got {options.shown(given)}"
        )
    return float(given[0]), float(given[1])


def _setup(given: Given) -> Setup:
    weighting, variance = given["weighting"], given["variance"]
    if isinstance(weighting, np.ndarray):
        weighting = weighting.tolist()
    is_listed = isinstance(weighting, (tuple, list)) and 0 < len(weighting) <= _MOST_WEIGHTINGS
    listed = weighting if is_listed and not isinstance(weighting[0], Real) else [weighting]
    weightings = list(dict.fromkeys(map(_weighting, listed)))
    is_guarded = variance is None and given["method"] != "asymptotic"
    if variance is None:
        variance = "permutation" if given["method"] == "exact" else "hypergeometric"
    permutes = options.choice("variance", variance, Variance) == "permutation"
    if permutes and len(weightings) > 1:
        raise ValueError(f"weighting must be a single one with {_PERMUTED['name']}; leave those options out")
    return Setup((weightings, permutes, is_guarded), changes=_PERMUTED if permutes else None)


def usual_rule(given: Given) -> TwoSided:
    """For `two_sided`. A small group's events are skewed, and by distance one tail would spend all the level
    and more: 7.6% for 5% with 6 subjects against 600."""
    weightings, permutes, _ = _setup(given).arguments
    return "distance" if permutes or len(weightings) > 1 else "double"


def _title(weightings: list[Any]) -> str:
    powers = [each if isinstance(each, str) else "({:g}, {:g})".format(*each) for each in weightings]
    if len(weightings) > 1:
        return f"Max-combo test of the weightings {', '.join(powers)}"
    return _TITLES.get(powers[0], f"Fleming and Harrington's log-rank test with the powers {powers[0]}")


@per_slice
@Declaration(
    kernel="logrank_test",
    layout="several",
    roles=(*_ROLES, "entry"),
    lacking={"covariates": "a form for covariates only with variance='permutation'; or pass them as strata"},
    setup=_setup,
    greater_is_upper=False,
    pairwise_title="log-rank tests",
    claim="censored regardless of their prospects, with one hazard in all groups",
)
def logrank_test(
    *samples: "Data | Samples",
    events: "Sequence[Data] | None" = None,
    entry: "Sequence[Data] | None" = None,
    weighting: Weighting | Sequence[Weighting] = "logrank",
    doses: "Data | Mapping[Any, float] | None" = None,
    variance: Variance | None = None,
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    two_sided: TwoSided | None = None,
    tolerance: float | None = None,
    n_resamples: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
) -> TestResult:
    """Test whether samples differ in their times to an event, some of which are censored.

    At each time, d of the r subjects at risk have the event, and each counts with a weight w. The statistic
    is the first sample's observed less expected events; for more samples, their chi-square form. By default
    the events of each time are drawn anew from those at risk, and an outcome as extreme as the observed one
    counts as a half. This mid-p value bears unequal censoring, few events, and a few subjects against
    thousands. Times that differ only by rounding tie, as in R's ``survdiff``: these are neighbours within
    1.5e-8, absolutely or relative to the mean time. Unlike in R, different whole numbers stay apart, and the
    absolute limit shrinks with a mean below 0.001.

    Parameters
    ----------
    *samples : array_like
        The times of two or more independent samples. Or one `Samples`, with its own events, entry and strata.
        With its clusters the p-value is the larger of the one without them and that of flipping the signs of
        the clusters' score residuals; "asymptotic" is then Cox's robust score test, with Breslow's ties.
    events : sequence of array_like, optional
        One array for each sample: true where the event was seen, and false where the time is censored.
        By default none is censored.
    entry : sequence of array_like, optional
        One array for each sample, on the clock of the times. A subject is at risk after its entry, up to and
        at its time, and so never if the two are equal.
    weighting : {"logrank", "gehan", "tarone_ware", "peto"}, (rho, gamma), or a list of these
        w is 1, r, the root of r, or S, the pooled Kaplan-Meier estimate just before. The last three stress
        early times. Fleming and Harrington's powers give S^rho (1 - S)^gamma, so (0, 1) stresses late ones.
        A list gives the max-combo test, whose statistic is the largest z in the alternative's direction. It
        needs two samples or `doses`, and takes no clusters.
    doses : array_like or dict, optional
        A number for each sample, as for `trend_test`. The statistic is then the sum of the doses times the
        observed less expected events.
    variance : {"hypergeometric", "permutation"}, optional
        The first is the law above, and the default unless `method` is "exact". The second permutes the
        subjects' scores, which are w for an event, less the sum of w d/r so far. It is exact where all
        samples are censored alike, and can be far off elsewhere. It takes covariates, but no `entry`.
        The first rejects too often where several groups are small, as three of 20 are. By default they get
        the larger of its p-value and that of Cox's likelihood ratio, corrected for their sizes. The permuted
        scores take its place for over 12 groups, or with a `method`; "asymptotic" uses neither.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first of two samples lives longer, or that life lengthens with the dose, so
        that observed less expected events are low.
    method : {"auto", "exact", "asymptotic", "monte_carlo", "adaptive"}
        As for `rank_sum_test`. "asymptotic" gives what R's ``survdiff`` and SciPy do.
    two_sided : {"distance", "double"}, optional
        As for `rank_sum_test`. By default the smaller tail is doubled; permuted scores and max-combo go by
        distance.
    tolerance, n_resamples, progress, executor, axis, nan_policy, rng, workers
        As for `rank_sum_test`.

    Returns
    -------
    TestResult
        With `observed` and `expected`, which for max-combo have no weights; and `df` for a chi-square form.

    References
    ----------
    Lancaster (1961), J. Amer. Statist. Assoc. 56, 223-234. Mantel (1966), Cancer Chemother. Rep. 50,
    163-170. Peto and Peto (1972), J. R. Statist. Soc. A 135, 185-207. Fleming and Harrington (1991),
    Counting Processes and Survival Analysis, chapter 7.

    Examples
    --------
    >>> weeks, relapsed = ([6, 9, 13, 22, 30], [1, 3, 4, 8, 11]), ([1, 0, 1, 1, 0], [1, 1, 1, 1, 1])
    >>> result = mr.logrank_test(*weeks, events=relapsed)
    >>> round(result.statistic, 3), result.observed, round(result.pvalue, 4)
    (-2.812, (3.0, 5.0), 0.0266)
    """
    given, study = dict(locals()), samples[0] if samples else None
    count = len(study.groups) if isinstance(study, Samples) else len(samples)
    is_form = count > 2 and doses is None
    if is_form and (alternative != "two-sided" or two_sided not in (None, "distance")):
        raise ValueError("alternative and two_sided are for two samples, or for doses")
    if two_sided is None:
        given["two_sided"] = "distance" if is_form else usual_rule(given)
    # Doses that go by position need the groups to have an order.
    needs_order = (
        doses is not None
        and isinstance(study, Samples)
        and by_label("doses", doses, list(study.groups)) is None
    )
    test = PreparedTest(logrank_test, given, **{"layout": "ordered"} if needs_order else {})
    numbers = read_doses(doses, study, test.samples)
    outcomes = test.run(None if numbers is None else numbers.tolist())
    title = _title(test.setup.arguments[0])
    fields: dict[str, Any] = {
        name: tuple(outcomes.columns[name, each] for each in range(count))
        for name in ("observed", "expected")
    }
    if is_form:
        hypothesis = "some samples tend to live longer than others"
        return outcomes.omnibus(title, hypothesis, df=outcomes.degrees(), **fields)
    first, second = (outcomes.x, outcomes.y) if doses is None else ("a higher dose", "a lower one")
    return outcomes.result(title, f"{first} tends to live {_SPANS[alternative]} than {second}", **fields)
