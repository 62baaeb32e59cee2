"""Tails of any table's statistic, by walks on a ladder of tilted laws.

The lowest rung is the permutation law itself, and the highest makes the tail common. Bridge sampling (Meng
and Wong 1996) gives each rung's normalising constant, and the draws of all rungs are weighed as one mixture.
Passes go down from the observed data and up from the null law in turns. Their spread gives the error, which
is never less than half the gap between the two directions: a walk that is stuck shows there.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from . import kernels
from .designs import exchanges, slowness
from .models import Law
from .tails import EMPTY, UNKNOWN, Tail, is_finished, of_weights

# In sweeps: what is thrown away on reaching a rung, and the look that places the next.
SETTLING, LOOK = 5, 30
FEWEST_PASSES, MOST_RUNGS = 12, 70


class Moves(NamedTuple):
    is_by_cells: bool
    """Whether a move shifts counts among four cells, or exchanges two observations."""
    steps: int
    """The moves in a sweep, after which little of an arrangement is left."""
    rows: Any
    homes: Any
    row_picks: Any
    column_picks: Any
    offsets: Any
    ln_factorials: Any


def _picks(importance: Any, homes: Any, is_live: Any) -> tuple[Any, Any, Any]:
    """A list to pick from, with repeats for what matters more; each stratum's start in it; the repeats."""
    means = np.bincount(homes, importance) / np.bincount(homes) + 1e-300
    repeats = np.maximum(np.round(importance / means[homes]), 1).astype(int) * is_live[homes]
    starts = np.r_[0, np.cumsum(np.bincount(homes, repeats))].astype(int)
    return np.repeat(np.arange(len(homes)), repeats), starts, 1.0 * repeats


class Walker:
    def __init__(self, law: Law, rng: Any) -> None:
        model, table = law.model, law.table
        self.law, self.model, self.table, self.rng, self.work = law, model, table, rng, 0.0
        rows, columns, strata = table
        movers, cells = exchanges(rows, columns, strata)
        self.place_columns = np.sort(columns)
        # A pass over all observations, for a statistic that is not its guide, takes as long as so many moves.
        passing = (model.statistic != kernels.GUIDE) / (2 if model.statistic >= kernels.KENDALL else 8)
        if not law.measure and 4 * cells < movers.sum() * slowness(len(rows)) + passing * len(rows):
            row_homes, column_homes = (
                strata[np.cumsum(sizes).astype(int) - 1] for sizes in (model.row_sizes, model.column_sizes)
            )
            widths, firsts = np.bincount(column_homes)[row_homes], np.searchsorted(column_homes, row_homes)
            self.moves = Moves(
                True,
                max(30, 4 * cells),
                np.repeat(np.arange(len(widths)), widths),
                row_homes,
                _picks(model.row_sizes, row_homes, movers > 0),
                _picks(np.sqrt(model.column_sizes), column_homes, movers > 0),
                np.cumsum(widths) - widths - firsts,
                gammaln(np.arange(2 * model.row_sizes.max() + 2) + 1),
            )
        else:
            self.moves = Moves(
                False,
                max(30, int(movers.sum())),
                rows,
                strata,
                _picks((model.row_scores**2).sum(1)[rows], strata, movers > 0),
                _picks((model.column_scores**2).sum(1)[self.place_columns], strata, movers > 0),
                np.zeros(0, int),
                np.zeros(0),
            )
        entries = len(self.moves.rows)
        self.sweep_cost = self.moves.steps * slowness(entries) + passing * entries + law.cost
        self.observed = self._state(columns)
        self.null = self._state(columns[np.lexsort((rng.random(len(rows)), strata))])

    def _state(self, columns: Any) -> tuple[Any, ...]:
        moves, holders = self.moves, np.zeros(0, int)
        if moves.is_by_cells:
            counts = np.bincount(moves.offsets[self.table.rows] + columns, minlength=len(moves.rows))
            columns = np.arange(len(moves.rows)) - moves.offsets[moves.rows]
        else:
            counts, holders = np.ones_like(columns), np.argsort(columns, kind="stable")
        sums = kernels.sums_of(self.model, moves.rows, columns, counts)
        return columns, counts, np.argsort(holders), holders, sums

    def tail(self, sign: int, target: float, ln_other: float, ln_floor: float) -> Tail:
        """The chance that ``sign`` times the statistic reaches ``target``; empty if it is under the floor."""
        law, model = self.law, self.model
        # Past the target a pull would only lead away from where the tail's weight is.
        cap = target + 2 * model.slack * law.is_mid if model.statistic == kernels.GUIDE else math.inf

        def visit(state: Any, tilt: float, sweeps: int, settling: int = SETTLING) -> tuple[Any, Any]:
            # Most visits start from a copy of the state.
            self.work += (sweeps + settling) * self.sweep_cost + len(self.moves.rows) / 20
            found, trace = kernels.walk(
                model, self.moves, state, sign, tilt, cap, sweeps + settling, self.rng
            )
            levels, reached = found[:, settling:]
            if model.statistic == kernels.MEASURED and law.measure and sweeps:
                reached = sign * law.measure(trace[settling:])
            slack = model.slack * (self.rng.choice([1, -1], sweeps) if law.is_mid else 1)
            return levels, reached >= target - slack

        self.work = 0
        # A norm has a slope on each side, and a climb may take one that does not lead to the target.
        for _ in range(5 if model.guide == kernels.NORM else 1):
            visit(self.null, 0.0, 0)
            tilts, top = self._ladder(visit, ln_floor)
            if top is not None:
                break
        else:
            is_too_deep = model.statistic == kernels.GUIDE and len(tilts) <= MOST_RUNGS
            return EMPTY if is_too_deep or ln_other > -math.inf else UNKNOWN
        if sign * law.observed() >= target - model.slack:
            top = self.observed
        sweeps = int(np.clip(1e5 / (self.sweep_cost * len(tilts)), 20, 1000))
        passes: list[Any] = []
        while True:
            for _ in range(max(FEWEST_PASSES, len(passes) // 3) // 2):
                state = _copy(top)
                visit(state, tilts[-1], 0, 4 * SETTLING)
                passes.append([visit(state, tilt, sweeps) for tilt in tilts[::-1]][::-1])
                visit(self.null, 0.0, 0)
                state = _copy(self.null)
                rising = [visit(state, tilt, sweeps) for tilt in tilts[:-1]]
                # Lower down the two directions' lags cancel, but at the top only this one has a lag.
                passes.append([*rising, visit(state, tilts[-1], sweeps, 3 * SETTLING)])
            levels, hits = np.moveaxis(np.array(passes), 2, 0)
            found = _estimate(np.array(tilts), levels, hits > 0)
            if is_finished(found, self.work, ln_other):
                return found

    def _ladder(self, visit: Any, ln_floor: float) -> tuple[list[float], Any]:
        """Tilts whose laws overlap, up to one under which the tail is common, and a draw from that one."""
        state, tilts, ln_constant, step = _copy(self.null), [0.0], 0.0, 0.5
        look = int(np.clip(3e4 / self.sweep_cost, LOOK, 500))
        levels, hits = visit(state, 0.0, look)
        best: tuple[list[float], Any] = tilts, None
        most_hits = 0
        while hits.mean() < 0.3:
            if hits.sum() > most_hits:
                best, most_hits = (tilts.copy(), state), hits.sum()
            if len(tilts) > MOST_RUNGS or ln_constant - tilts[-1] * levels.mean() < ln_floor:
                # A mere likeness may lead past the tail. The rung that met it most often is then the top.
                return best
            step = min(1.2 / (levels.std() + 1e-9), 4 * step if len(tilts) > 1 else 1e3)
            for _ in range(12):
                trial = _copy(state)
                reached, hits = visit(trial, tilts[-1] + step, look)
                # This product is the divergence between the two laws.
                if step * (reached.mean() - levels.mean()) < 2.5:
                    break
                step /= 2
            ln_constant += step * (reached.mean() + levels.mean()) / 2
            state, levels = trial, reached
            tilts.append(tilts[-1] + step)
        return tilts, state


def _copy(state: Any) -> tuple[Any, ...]:
    return tuple(part.copy() for part in state)


def _estimate(tilts: Any, levels: Any, hits: Any) -> Tail:
    """``levels`` and ``hits`` are by pass, rung and sweep. The error is the delta method's."""
    if not hits.any():
        return UNKNOWN
    count, levels = len(levels), levels - levels[:, -1].mean()
    halves = np.diff(tilts)[:, None] / 2
    ln_ratios, deviations = np.zeros(len(tilts)), np.zeros((count, len(tilts)))
    for sign, side in ((1, levels[:, :-1]), (-1, levels[:, 1:])) if len(halves) else ():
        ln_sums = logsumexp(sign * halves * side, axis=2)
        ln_total = logsumexp(ln_sums, axis=0)
        ln_ratios[1:] += sign * ln_total
        deviations[:, 1:] += sign * (count * np.exp(ln_sums - ln_total) - 1)
    ln_densities = levels[hits][:, None] * tilts - np.cumsum(ln_ratios)
    ln_mixture = logsumexp(ln_densities, axis=1)
    tail = of_weights(math.log(len(tilts)) - ln_mixture, levels.size)
    shares = np.exp(-ln_mixture - logsumexp(-ln_mixture))
    influences = count * np.bincount(np.nonzero(hits)[0], shares, count) - 1
    influences += np.cumsum(deviations, axis=1) @ (shares @ np.exp(ln_densities - ln_mixture[:, None]))
    gap = abs(influences[::2].mean() - influences[1::2].mean())
    return Tail(tail.log_pvalue, max(tail.error, influences.std(ddof=1) / math.sqrt(count), gap / 2))
