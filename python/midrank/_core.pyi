from collections.abc import Sequence
from typing import Any, TypeAlias

from ._design import CoreData
from ._hypotheses.score_design import ScoreDesign
from ._hypotheses.signed_rank import SignedRankDesign
from ._inputs.matrices.in_memory import FeatureMatrix
from ._planning.power import Experiment
from ._running import Plan
from ._running.features import Question
from ._running.outcomes import Columns
from ._running.regression import RegressionQuestion
from ._types import Array, Floats

__version__: str
FEATURE_COLUMNS: list[str]
MAX_VALUES: int
MAX_WORKERS: int
UNIT_COLUMNS: list[str]
MAX_T_RUNGS: int
PAIR_COLUMNS: list[str]
REGRESSION_BLOCK: int
REGRESSION_ESTIMATES: int

def bivariate_rank(
    samples: Sequence[Array], out: Sequence[Floats], nan_policy: str, workers: int | None
) -> None: ...
def bivariate_ecdf(samples: Sequence[Array], out: Floats, nan_policy: str, workers: int | None) -> None: ...
def association(
    samples: CoreData, measure: str | None, nan_policy: str, workers: int | None
) -> tuple[Floats, bool]: ...
def association_matrix(
    variables: Array, measure: str | None, nan_policy: str, workers: int | None
) -> tuple[Floats, bool]: ...
def association_table(
    x: FeatureMatrix,
    y: FeatureMatrix | None,
    plan: Plan,
    measure: str | None,
    confidence: float | None,
    diagonal: int | None,
    out: Floats,
) -> bool: ...
def association_test(samples: CoreData, plan: Plan, measure: str) -> Columns: ...
def chatterjee_test(samples: CoreData, plan: Plan) -> Columns: ...
def cutpoint_test(samples: CoreData, plan: Plan, min_share: float) -> Columns: ...
def compare_groups(
    question: Question, plan: Plan, numbers: Floats, methods: Array, are_counts: Array
) -> None: ...
def count_max_t(question: Question, plan: Plan, z: Floats, counts: Floats) -> None: ...
def check_sparse(x: FeatureMatrix) -> None: ...
def adjust_pvalues(pvalues: Floats, correction: str, are_logs: bool, workers: int | None) -> None: ...
def adjust_max_t(question: Question, plan: Plan, z: Floats, counts: Floats, out: Floats) -> int: ...
def fit_regression(
    question: RegressionQuestion, plan: Plan
) -> tuple[Floats, tuple[list[int], list[tuple[int, bool]], float | None]]: ...
def draw_regression(
    question: RegressionQuestion, plan: Plan, fits: Floats, resamples: tuple[int, int]
) -> Floats: ...
def conclude_regression(
    question: RegressionQuestion, plan: Plan, fits: Floats, drawn: Floats
) -> list[Floats]: ...
def plain_numbers(items: Sequence[Any] | Array) -> Array | None: ...
def k_sample_test(samples: CoreData, plan: Plan, design: ScoreDesign) -> Columns: ...
def permutation_test(
    samples: CoreData, plan: Plan, statistic: object, paired: bool, minds_skew: bool, may_take_mean: bool
) -> Columns: ...
def hodges_lehmann(
    samples: CoreData, paired: bool, confidence: tuple[float, str], nan_policy: str, workers: int | None
) -> Columns: ...
def quantiles(
    samples: CoreData,
    shares: list[float],
    confidence: tuple[float, str],
    nan_policy: str,
    workers: int | None,
) -> Columns: ...
def concordance(
    samples: CoreData,
    columns: int,
    has_covariance: bool,
    confidence: tuple[float, str],
    nan_policy: str,
    workers: int | None,
) -> tuple[Columns, Floats]: ...
def differences_of_shares(parts: Array, confidence: tuple[float, str]) -> Columns: ...
def win_statistics(
    samples: CoreData,
    margins: list[float],
    confidence: tuple[float, str],
    nan_policy: str,
    workers: int | None,
) -> tuple[Columns, Floats]: ...
def superiority(
    samples: CoreData, confidence: tuple[float, str], nan_policy: str, workers: int | None
) -> Columns: ...
def slope_test(
    samples: CoreData, plan: Plan, confidence: tuple[float, str], is_series: bool, is_serial: bool
) -> Columns: ...

_Adjustment: TypeAlias = tuple[float, int | None]

def smirnov_test(samples: CoreData, plan: Plan, adjustment: _Adjustment) -> Columns: ...
def friedman_test(samples: CoreData, plan: Plan) -> Columns: ...
def quade_test(samples: CoreData, plan: Plan, adjustment: _Adjustment) -> Columns: ...
def page_test(samples: CoreData, plan: Plan) -> Columns: ...
def sign_test(samples: CoreData, plan: Plan, adjustment: _Adjustment) -> Columns: ...
def jonckheere_test(samples: CoreData, plan: Plan) -> Columns: ...
def brunner_munzel_test(samples: CoreData, plan: Plan) -> Columns: ...
def anderson_darling_test(samples: CoreData, plan: Plan) -> Columns: ...
def fligner_killeen_test(samples: CoreData, plan: Plan, adjustment: _Adjustment) -> Columns: ...
def logrank_test(
    samples: CoreData,
    plan: Plan,
    weightings: Sequence[str | tuple[float, float]],
    permutes: bool,
    is_guarded: bool,
    doses: Sequence[float] | None,
) -> Columns: ...
def trend_test(samples: CoreData, plan: Plan, design: ScoreDesign, doses: Array | None) -> Columns: ...
def compare_mean_ranks(samples: CoreData, plan: Plan, pairs: Array, in_blocks: bool) -> Columns: ...
def pairwise_max_t(
    samples: CoreData, plan: Plan, pairs: Array, test: str, options: tuple[Any, ...], log_pvalues: Array
) -> Columns: ...
def signed_rank_test(samples: CoreData, plan: Plan, design: SignedRankDesign) -> Columns: ...

_Table: TypeAlias = tuple[Floats, Floats, float, float, float]

def two_sample_null(samples: CoreData, plan: Plan, design: tuple[Any, ...]) -> tuple[_Table, int]: ...
def signed_rank_null(samples: CoreData, plan: Plan, design: SignedRankDesign) -> tuple[_Table, int]: ...
def distribution_of_draws(draws: Array) -> _Table: ...
def power(experiment: Experiment, plan: Plan, design: tuple[Any, ...]) -> tuple[Floats, Floats, int]: ...
def rank(
    x: Array,
    out: Floats,
    ties: str,
    descending: bool,
    mid: bool,
    normalize: bool,
    weights: Array | None,
    are_counts: bool,
    by: Array | None,
    nan_policy: str,
    seed: int,
    workers: int | None,
) -> None: ...
def relative_rank(
    x: Array,
    at: Array,
    out: Floats,
    descending: bool,
    mid: bool,
    weights: Array | None,
    by: Array | None,
    nan_policy: str,
    workers: int | None,
) -> None: ...
def rolling_rank(
    x: Array,
    out: Floats,
    window: int,
    min_periods: int,
    ties: str,
    descending: bool,
    normalize: bool,
    by: Array | None,
    nan_policy: str,
    workers: int | None,
) -> None: ...
def quantile_bins(
    x: Array,
    out: Floats,
    bins: int,
    ties: str,
    descending: bool,
    by: Array | None,
    nan_policy: str,
    workers: int | None,
) -> None: ...
def sort(x: Array, out: Floats, workers: int | None) -> None: ...
def fitted_rank(sorted: Array, x: Array, out: Floats, normal: bool, workers: int | None) -> None: ...
def scores(
    x: Array,
    out: Floats,
    kind: str,
    ties: str,
    descending: bool,
    by: Array | None,
    nan_policy: str,
    seed: int,
    workers: int | None,
) -> None: ...
def score_table(out: Floats, kind: str, workers: int | None) -> None: ...
def monte_carlo_verdict(tally: Sequence[int], tail: str, resamples: int) -> dict[str, float]: ...
def binomial_intervals(hits: Array, trials: int, confidence: float) -> Floats: ...
def score_test(samples: CoreData, plan: Plan, design: ScoreDesign) -> Columns: ...
