"""Running the resamples of a regression, here or elsewhere."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._design import CoreData
from .._errors import TooLargeError
from .._inputs.matrices.adjacency import Axis
from .._types import Floats, Progress
from .driver import Piece, gather
from .executor import resample_shares
from .outcomes import Columns
from .plan import Plan
from .progress import reporting

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .._hypotheses.score_design import ScoreDesign

_MOST_RESAMPLES = 10**9


class RegressionQuestion(NamedTuple):
    data: CoreData
    """y, with its rows last."""
    tested: int
    """How many of the covariates are x."""
    scores: "ScoreDesign"
    errors: tuple[str, ...]
    """One for each kind of resampling."""
    enhancement: str | None
    """None for max T."""
    threshold: float | None
    """What the statistic must pass to be in a region; None for its critical value."""
    axes: list[Axis]


class Fitted(NamedTuple):
    fits: Floats
    """Feature by feature: the statistic, two numbers that only the core reads, and the estimates."""
    df: list[int]
    """Of F."""
    resamples: list[tuple[int, bool]]
    """For each kind: how many there are, and whether those are all the arrangements."""
    threshold: float | None

    @property
    def table(self) -> Floats:
        return self.fits.reshape(-1, _core.REGRESSION_ESTIMATES + self.df[0])


def fit(question: RegressionQuestion, plan: Plan) -> Fitted:
    fits, summary = _core.fit_regression(question, plan)
    return Fitted(fits, *summary)


def _draw(question: RegressionQuestion, plan: Plan, fits: Floats, resamples: tuple[int, int]) -> Columns:
    return {"drawn": _core.draw_regression(question, plan, fits, resamples).reshape(len(question.errors), -1)}


def draw(
    question: RegressionQuestion,
    plan: Plan,
    fitted: Fitted,
    values: int,
    executor: "Executor | None",
    progress: Progress,
) -> Floats:
    """For each kind of resampling: each feature's hits, any in max T, and each resample's maximum."""
    counts = [count for count, _ in fitted.resamples]
    most, counted = max(counts), len(fitted.table) * (1 if question.enhancement else 2)
    if most > _MOST_RESAMPLES:
        raise TooLargeError(
            f"n_resamples is limited to {_MOST_RESAMPLES:,}, since null_max holds each; use fewer"
        )
    with reporting(progress, sum(counts), "resamples") as report:
        if executor is None:
            usable = max(1, int(np.count_nonzero(~np.isnan(fitted.table[:, 0]))))
            plan = plan._replace(progress=report and (lambda done: report(done // usable)))
            return np.ravel(_draw(question, plan, fitted.fits, (0, most))["drawn"])
        # A maximum needs every feature, so the tasks divide the resamples, in whole blocks.
        blocks = resample_shares(most, values * len(counts) * fitted.df[0]) * _core.REGRESSION_BLOCK
        step = -(-most // blocks) * _core.REGRESSION_BLOCK

        def piece(start: int) -> Piece:
            stop = min(start + step, most)
            place = np.s_[:, np.r_[:counted, counted + start : counted + stop]]
            amount = sum(max(0, min(count, stop) - start) for count in counts)
            return Piece((_draw, (question, plan, fitted.fits, (start, stop))), place, amount)

        pieces, shape = map(piece, range(0, most, step)), (len(counts), counted + most)
        return np.ravel(gather(executor, pieces, shape, report, ["drawn"], values)["drawn"])
