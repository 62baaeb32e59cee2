"""Regressing many features on one design, with p-values from resamples that all of them share."""

import sys
from typing import Any, Literal

import numpy as np

from .. import _core
from .._design import Declaration
from .._design.null import null_in_words
from .._design.regressors import Regressors, read_regressors
from .._errors import TooLargeError, warn
from .._hypotheses.score_design import ScoreDesign, score_setup
from .._inputs import column_names, fetched, options, read
from .._inputs.containers import _pandas, _xarray
from .._inputs.labels.codes import label_array
from .._inputs.matrices.adjacency import read_adjacency
from .._multiplicity import Correction
from .._running import check_executor, check_progress, make_plan
from .._running.regression import Fitted, RegressionQuestion, draw, fit
from .._types import Alternative, Array, Data, Executor, Floats, Labels, NanPolicy, Progress, Rng, Scores
from .regression_result import RegressionResult

Errors = Literal["either", "exchangeable", "symmetric"]
RegressionAdjust = Literal["max_t", "cluster_mass", "tfce", Correction]
# Those that rise with the values, and so can take a sign.
_SignedScores = Literal[
    "identity", "rank", "normal", "blom", "tukey", "van_der_waerden", "rankit", "savage", "median"
]
_ENHANCEMENTS = ("cluster_mass", "tfce")
_ASSUMED = {"either": "alike or symmetric", "exchangeable": "alike", "symmetric": "symmetric"}
_FEWEST_FOR_FLIPS = 5
# The level at which the resamples' floor is said to keep a feature from passing.
_LEVEL = 0.05


@Declaration(roles=("covariates", "strata", "clusters"))
def regression_test(
    y: "Data",
    x: "Data | None" = None,
    *,
    covariates: "Data | None" = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    scores: "Scores" = "identity",
    errors: Errors = "either",
    adjust: RegressionAdjust | None = "max_t",
    adjacency: Any = None,
    threshold: float | None = None,
    alternative: Alternative = "two-sided",
    n_resamples: int = 9999,
    nan_policy: NanPolicy = "omit",
    rng: "Rng" = None,
    workers: int | None = None,
    progress: Progress = False,
    executor: "Executor | None" = None,
) -> RegressionResult:
    """Test the effect of x on each of many features, allowing for covariates and for their number.

    Each feature is regressed on x, the covariates and an intercept for each stratum. The residuals of x
    are then permuted or flipped in sign, in the same way for all features.

    Parameters
    ----------
    y : array_like, frame or DataArray
        A row for each observation, and features of any shape after that. It may be float32, and
        memory-mapped. A feature is left out, and gives NaN, if it is constant, has a missing value, is
        determined by the covariates, or has an infinite score.
    x : array_like, frame or a list of columns, optional
        Numbers, or categories as text or a categorical type. True and False count as 1 and 0, and dates in
        the unit of their dtype. Two categories give t for the first less the second. More, or several
        columns, give F. Without x the question is whether the mean is zero: covariates are then centred,
        and strata change nothing.
    covariates : array_like, frame or a list of columns, optional
        Likewise. They are used as they are, whatever the `scores`.
    strata : array_like or a list of them, optional
        Labels, such as sites or subjects. Each has an intercept, and rows are permuted within it.
    clusters : array_like or a list of them, optional
        Labels of the independent units. Signs are flipped by cluster. Clusters are permuted whole if x is
        constant in each, and else rows are permuted within them. For a ``DataArray``, any of these four
        arguments may name a coordinate, whose dimension then holds the observations.
    scores : str or array_like
        As for `score_test`; each feature is scored over all its rows. Without x the scores are those of
        the values' sizes, with their signs: "rank" gives signed ranks, with Pratt's rule for zeros.
    errors : {"either", "exchangeable", "symmetric"}
        What is assumed of the errors. Permutations need them alike in all rows. Sign flips need them
        symmetric, with any spreads, and are the only choice without x. "either" does both, and gives
        the larger of each two p-values.
    adjust : {"max_t", "cluster_mass", "tfce", "holm", "bonferroni", "hochberg", "bh", "by", None}
        The first three bound the chance of any false discovery by the law of a maximum. "max_t" takes the
        statistic, and steps down. "cluster_mass" takes the sum of its size over a connected region past
        `threshold`, positive and negative apart; outside the regions the p-value is 1. "tfce" takes the
        exact integral of extent**0.5 * height**2. These two show that there is an effect somewhere in a
        region, and not where in it. The others are as in `adjust_pvalues`.
    adjacency : sparse matrix or tuple, optional
        For "cluster_mass" and "tfce". By default features that share a face of the grid are neighbours.
        Else it is a matrix over the features in C order, in which any entry that is not zero links two;
        or a tuple with such a matrix for each axis, or None for a line.
    threshold : float, optional
        For "cluster_mass": the size that the statistic must pass. By default it is the critical value at
        5% of Student's or Fisher's law, two-sided if the test is.
    alternative : {"two-sided", "greater", "less"}
        The sign of the coefficient. F has only the first.
    n_resamples : int
        B, for each kind of resampling, which gives p = (b + 1)/(B + 1). Where there are no more
        arrangements than this, all are used, and the p-values are exact fractions.
    nan_policy : {"omit", "propagate", "raise"}
        A row that lacks x, a covariate or a label is left out, makes all results NaN, or raises an error.
        "raise" also forbids missing values in y.
    rng, workers, progress
        As for `rank_sum_test`.
    executor : concurrent.futures.Executor, optional
        Run shares of the resamples there. Each task needs all of y. The result is the same to the bit.

    Returns
    -------
    RegressionResult

    Warns
    -----
    UserWarning
        If ``errors="either"`` and a group has under five rows or clusters, where sign flips have no power;
        or if there are too few resamples for any feature to pass a method of `adjust_pvalues`.

    Notes
    -----
    "max_t" copies a part of y at a time. Regions hold it whole, and for each worker some 25 bytes a
    feature, or 75 for "tfce". Only the result's `null_max` grows with `n_resamples`.

    References
    ----------
    Winkler, Ridgway, Webster, Smith and Nichols (2014), "Permutation inference for the general linear
    model", NeuroImage 92, 381-397. Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.
    Maris and Oostenveld (2007), J. Neurosci. Methods 164, 177-190. Smith and Nichols (2009), NeuroImage
    44, 83-98.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> dose, age = rng.normal(size=(2, 40))
    >>> y = rng.normal(size=(40, 1000)) + age[:, None]
    >>> y[:, 7] += 1.5 * dose
    >>> result = mr.regression_test(y, dose, covariates=age, rng=0)
    >>> np.flatnonzero(result.adjusted_pvalue <= 0.05).tolist()
    [7]
    """
    plan = make_plan(Declaration(), locals() | {"method": "monte_carlo", "tolerance": None})
    (design,) = score_setup(scores, {}).arguments
    kinds = _kinds_of_resampling(errors, x is not None)
    threshold = _check_options(design, x is not None, adjust, adjacency, threshold)
    check_executor(executor)
    progress = check_progress(progress)
    given = {"x": x, "covariates": covariates, "strata": strata, "clusters": clusters}
    y, values, regressors = _read(y, given, design, plan.nan_policy)
    enhancement = adjust if adjust in _ENHANCEMENTS else None
    axes = read_adjacency(adjacency, values.shape[:-1]) if enhancement else []
    data = [values], regressors.labels
    question = RegressionQuestion(data, regressors.tested, design, kinds, enhancement, threshold, axes)
    fitted = fit(question, plan)
    if len(kinds) > 1 and regressors.fewest < _FEWEST_FOR_FLIPS:
        warn(
            f"x has a group of only {regressors.fewest} {'clusters' if regressors.n_clusters else 'rows'}, "
            "for which sign flips have no power; pass errors='exchangeable' if the errors are alike",
            UserWarning,
        )
    drawn = draw(question, plan, fitted, values.size, executor, progress)
    pvalue, adjusted, null_max, enhanced, labels = _core.conclude_regression(
        question, plan, fitted.fits, drawn
    )
    if adjust != "max_t" and not enhancement:
        adjusted = _corrected(pvalue, adjust, fitted, plan.workers)
    estimates, (columns, df) = fitted.table[:, _core.REGRESSION_ESTIMATES :].T.copy(), fitted.df
    arrays = {"estimate": estimates if columns > 1 else estimates[0], "statistic": fitted.table[:, 0].copy()}
    arrays |= {"pvalue": pvalue, "adjusted_pvalue": adjusted}
    masses = None
    if adjust == "tfce":
        arrays["enhanced"] = enhanced
    elif adjust == "cluster_mass":
        arrays["regions"] = regions = labels.astype(np.intp)
        masses = np.zeros(regions.max() + 1)
        masses[regions] = enhanced
    names = column_names(y)
    claim = "symmetric about 0" if x is None else f"unrelated to x, with errors that are {_ASSUMED[errors]}"
    roles = [role for role, each in given.items() if each is not None and (x is not None or role != "strata")]
    return RegressionResult(
        **{
            name: _like_features(y, each, values.shape[:-1], regressors.terms)
            for name, each in arrays.items()
        },
        masses=None if masses is None else masses[1:],
        threshold=None if masses is None else fitted.threshold,
        null_max=null_max.reshape(len(kinds), -1),
        resampling=kinds,
        n_resamples=tuple(count for count, _ in fitted.resamples),
        is_exact=tuple(is_exact for _, is_exact in fitted.resamples),
        df=df if columns == 1 else (columns, df),
        terms=regressors.terms,
        features=None if names is None else label_array(list(names)),
        n=regressors.n,
        n_strata=regressors.n_strata,
        n_clusters=regressors.n_clusters,
        alternative=plan.alternative,
        adjust=adjust,
        null=null_in_words(claim, roles),
    )


def _kinds_of_resampling(errors: object, has_x: bool) -> tuple[str, ...]:
    chosen = options.choice("errors", errors, Errors)
    if chosen == "exchangeable" and not has_x:
        raise ValueError("errors='exchangeable' needs x, since no permutation moves a mean; use 'symmetric'")
    return (chosen,) if chosen != "either" else ("exchangeable", "symmetric") if has_x else ("symmetric",)


def _check_options(
    design: ScoreDesign, has_x: bool, adjust: object, adjacency: object, threshold: object
) -> float | None:
    """Returns the threshold as the core takes it."""
    if not has_x:
        options.choice(
            "scores, without x,",
            (design.kind or "identity") if design.table is None else design.table,
            _SignedScores,
        )
    if adjust is not None:
        options.choice("adjust", adjust, RegressionAdjust)
    if adjacency is not None and adjust not in _ENHANCEMENTS:
        raise ValueError(f"adjacency needs adjust='cluster_mass' or 'tfce'; adjust={adjust!r} has no regions")
    if threshold is None:
        return 0.0 if adjust == "tfce" else None
    if adjust != "cluster_mass":
        raise ValueError(f"threshold needs adjust='cluster_mass'; adjust={adjust!r} has none")
    if (size := options.real("threshold", threshold)) < 0:
        raise ValueError(f"threshold must not be negative, since alternative gives the sign; got {size}")
    return size


def _read(
    y: Any, given: dict[str, Any], design: ScoreDesign, nan_policy: str
) -> tuple[Any, Array, Regressors]:
    """y with its rows first; its values with the rows last; and the design."""
    given = {name: each for name, each in given.items() if each is not None}
    if _xarray.owns(y):
        given = {name: _xarray.columns_of(name, each, y) for name, each in given.items()}
        for each in reversed(given.values()):
            y = _xarray.rows_first(y, each[0] if isinstance(each, list) and each else each)
    y, *others = fetched(y, *given.values())
    given, sample = dict(zip(given, others, strict=True)), read("y", y)
    arithmetic = design.arithmetic if "x" in given else design.arithmetic or "the sign of a value"
    values = sample.as_numbers(arithmetic) if arithmetic else sample.values
    if not values.ndim or not values.size:
        raise ValueError(f"y must have rows of at least one feature; got shape {values.shape}")
    for what, count in ("rows", len(values)), ("features", values[0].size):
        options.count(f"the number of {what} in y", count, _core.MAX_VALUES, "split y")
    try:
        return y, np.moveaxis(values, 0, -1), read_regressors(y, given, len(values), nan_policy)
    except MemoryError as error:
        raise TooLargeError(f"the design of y's {len(values):,} rows does not fit in memory") from error


def _corrected(pvalue: Floats, adjust: Any, fitted: Fitted, workers: int | None) -> Floats:
    adjusted = pvalue.copy()
    if adjust is None:
        return adjusted
    _core.adjust_pvalues(adjusted[None], adjust, False, workers)
    floor = max(1 / (count + 1) for count, _ in fitted.resamples)
    if held_back := np.count_nonzero((pvalue <= floor) & (adjusted > _LEVEL)):
        warn(
            f"{held_back:,} p-values are at the resamples' floor of {floor:.3g}, which keeps them from "
            f"passing adjust={adjust!r} at {_LEVEL}; raise n_resamples, or use adjust='max_t'",
            UserWarning,
        )
    return adjusted


def _like_features(y: Any, values: Array, shape: tuple[int, ...], terms: tuple[str, ...]) -> Any:
    """In the features' shape, with their labels. An axis before them is that of the terms."""
    has_terms = values.ndim > 1
    values = values.reshape(values.shape[:-1] + shape)
    if _xarray.owns(y) and shape:
        coords = y.coords.to_dataset().drop_dims(y.dims[0], errors="ignore").coords
        return _xarray.Grid(y.dims, 0, coords).per_slice(values, [("term", {"term": list(terms)})])
    if _pandas.owns(y) and shape:
        pandas = sys.modules["pandas"]
        return pandas.DataFrame(values, terms, y.columns) if has_terms else pandas.Series(values, y.columns)
    return values if values.ndim else values.item()
