"""The statistics from their definitions, and the loops of the reference runs. Only this file needs Numba.

An arrangement is a list of entries (row, column, count) of the table of ties, in the order of the rows. It
has an entry for each cell or for each observation. A *guide* is a function of a few sums over it, which an
exchange updates at once. It is the statistic itself, or a likeness that leads towards its tail.
"""

import math
from typing import Any

import numba
import numpy as np

jit = numba.njit(cache=True, error_model="numpy")
inline = numba.njit(inline="always", error_model="numpy")

SUM, NORM, WELCH, STD, SHARE_OF_VARIANCE, LARGEST, PATH = range(7)
GUIDE, MEDIAN, IQR, BRUNNER_MUNZEL, ANDERSON_DARLING, KENDALL, HOEFFDING, MEASURED = range(8)
# Of the pooled sum of squares: less than this within a sample is the drift of the running sums.
NO_SPREAD = 1e-11


@inline
def _guide(kind: int, sums: Any, squares: float, n: float, m: float) -> float:
    if kind in (SUM, PATH):
        return sums[0, 0]
    if kind == LARGEST:
        largest = sums[0, 0]
        for term in range(1, sums.shape[1]):
            largest = max(largest, sums[0, term])
        return largest
    if kind == NORM:
        return math.sqrt(1 + squares)
    # The sums are each sample's mean and mean square.
    x, y = n * (sums[0, 1] - sums[0, 0] ** 2), m * (sums[1, 1] - sums[1, 0] ** 2)
    x, y = (x > NO_SPREAD) * x / (n - 1), (y > NO_SPREAD) * y / (m - 1)
    if kind == STD:
        return (math.sqrt(x) - math.sqrt(y)) * math.sqrt(n + m)
    if kind == SHARE_OF_VARIANCE:
        return (x - y) / (x + y + 1e-300)
    difference = sums[0, 0] - sums[1, 0]
    # This rises with t, and is bounded where t is not.
    return 10 * difference / math.sqrt(100 * (x / n + y / m) + difference**2 + 1e-300)


@jit
def guide(model: Any, sums: Any) -> float:
    sizes = model.column_sizes
    return _guide(model.guide, sums, (sums**2).sum(), sizes[0], sizes[-1])


@jit
def sums_of(model: Any, rows: Any, columns: Any, counts: Any) -> Any:
    a, b, slots = model.row_scores, model.column_scores, model.slots
    sums = np.zeros((slots.max() + 1, a.shape[1]))
    for entry in range(len(rows)):
        row, column = rows[entry], columns[entry]
        for term in range(a.shape[1]):
            sums[slots[column], term] += counts[entry] * a[row, term] * b[column, term]
    return sums


@jit
def _quantiles(model: Any, rows: Any, columns: Any, counts: Any, shares: Any, weights: Any) -> float:
    """A weighted sum of linear quantiles, x's less y's, averaged over strata with weights nm / (n + m)."""
    total, whole, column, first = 0.0, 0.0, 0, 0
    for size in model.stratum_sizes:
        n, difference = model.column_sizes[column], 0.0
        for sample in range(2 if n < size else 0):
            entry, seen = first - 1, 0
            for index in range(len(shares)):
                position = shares[index] * (model.column_sizes[column + sample] - 1)
                for wanted, part in ((int(position), 1 - position % 1), (math.ceil(position), position % 1)):
                    while seen <= wanted:
                        entry += 1
                        seen += counts[entry] * (columns[entry] == column + sample)
                    difference += (1 - 2 * sample) * weights[index] * part * model.values[rows[entry]]
                # In a small sample, the next quantile may lie between the same two values.
                if model.column_sizes[column + sample] < 8:
                    entry, seen = first - 1, 0
        weight = n * (size - n) / size
        total, whole, column = total + weight * difference, whole + weight, column + 1 + (n < size)
        while column < len(model.column_sizes) and columns[first] < column:
            first += 1
    return total / whole if whole else 0.0


@jit
def _brunner_munzel(model: Any, rows: Any, columns: Any, counts: Any) -> float:
    ties, n, m = model.row_sizes, model.column_sizes[0], model.column_sizes[1]
    xs = np.zeros(len(ties))
    for entry in range(len(rows)):
        xs[rows[entry]] += counts[entry] * (columns[entry] == 0)
    x_below = y_below = x_sum = y_sum = x_squares = y_squares = 0.0
    for run in range(len(ties)):
        x, y = xs[run], ties[run] - xs[run]
        of_x, of_y = y_below + y / 2 - m / 2, x_below + x / 2 - n / 2
        x_sum, x_squares = x_sum + x * of_x, x_squares + x * of_x**2
        y_sum, y_squares = y_sum + y * of_y, y_squares + y * of_y**2
        x_below, y_below = x_below + x, y_below + y
    variance = (n * x_squares - x_sum**2) / (n - 1) + (m * y_squares - y_sum**2) / (m - 1)
    return x_sum / math.sqrt(variance) if variance > 0 else 1e9 * np.sign(x_sum)


@inline
def _end_of_run(rows: Any, start: int) -> int:
    end = start + 1
    while end < len(rows) and rows[end] == rows[start]:
        end += 1
    return end


@jit
def _anderson_darling(model: Any, rows: Any, columns: Any, counts: Any) -> float:
    """Scholz and Stephens' mid-rank form, before it is standardised."""
    sizes, ties = model.column_sizes, model.row_sizes
    n, seen, squares, below, total, start = sizes.sum(), np.zeros(len(sizes)), 0.0, 0.0, 0.0, 0
    while start < len(rows):
        end, tied = _end_of_run(rows, start), ties[rows[start]]
        for half in range(2):
            for entry in range(start, end):
                column, added = columns[entry], counts[entry] / 2
                squares += added * (2 * seen[column] + added) / sizes[column]
                seen[column] += added
            below += tied / 2
            if half == 0:
                total += tied * (n * squares - below**2) / (below * (n - below) - n * tied / 4)
        start = end
    return total


@jit
def _joint_ranks(model: Any, rows: Any, columns: Any, counts: Any) -> float:
    """Kendall's or Hoeffding's numerator, from the observations under each entry on both sides."""
    width, row_ranks, column_ranks = len(model.column_sizes), model.values, model.column_ranks
    n, total, start = model.column_sizes.sum(), 0.0, 0
    # A Fenwick tree of the columns seen so far.
    tree, seen = np.zeros(width + 1), np.zeros(width)
    while start < len(rows):
        end = _end_of_run(rows, start)
        for half in range(2):
            for entry in range(start, end):
                node = columns[entry] + 1
                seen[node - 1] += counts[entry] / 2
                while node <= width:
                    tree[node] += counts[entry] / 2
                    node += node & -node
            for entry in range(start, end if half == 0 else start):
                node = columns[entry]
                under, r, s = seen[node] / 2, row_ranks[rows[entry]], column_ranks[node]
                while node:
                    under += tree[node]
                    node -= node & -node
                if model.statistic == KENDALL:
                    total += counts[entry] * under
                else:
                    # As in Hollander and Wolfe's textbook, where q leaves the point itself out.
                    q = under - 0.25
                    joint = (n - 2) * q * (2 * (r - 2) * (s - 2) - (n - 3) * (q - 1))
                    total += counts[entry] * ((r - 1) * (r - 2) * (s - 1) * (s - 2) - joint)
        start = end
    return total


@jit
def statistic(model: Any, rows: Any, columns: Any, counts: Any) -> float:
    if model.statistic == GUIDE:
        return guide(model, sums_of(model, rows, columns, counts))
    if model.statistic == MEASURED:
        return math.nan
    if model.statistic == MEDIAN:
        return _quantiles(model, rows, columns, counts, np.array([0.5]), np.array([1.0]))
    if model.statistic == IQR:
        return _quantiles(model, rows, columns, counts, np.array([0.25, 0.75]), np.array([-1.0, 1.0]))
    if model.statistic == BRUNNER_MUNZEL:
        return _brunner_munzel(model, rows, columns, counts)
    if model.statistic == ANDERSON_DARLING:
        return _anderson_darling(model, rows, columns, counts)
    return _joint_ranks(model, rows, columns, counts) - model.centre


@inline
def _exchange(
    sums: Any, a: Any, b: Any, slots: Any, r: int, other_r: int, c: int, other_c: int, amount: int
) -> float:
    """Move so many of row r from c to the other column, and as many of the other row back.

    Returns the change in the sum of the squared sums.
    """
    change, slot, other_slot = 0.0, slots[c], slots[other_c]
    for term in range(a.shape[1]):
        moved = amount * (a[r, term] - a[other_r, term])
        lost, gained = moved * b[c, term], moved * b[other_c, term]
        change += lost * (lost - 2 * sums[slot, term])
        sums[slot, term] -= lost
        change += gained * (gained + 2 * sums[other_slot, term])
        sums[other_slot, term] += gained
    return change


@inline
def _shortening(values: Any, rows: Any, holders: Any, place: int, other_place: int) -> float:
    """How much shorter the path through the values at all places gets, if these two are exchanged."""
    change = 0.0
    for own, other in ((place, other_place), (other_place, place)):
        for neighbour in (own - 1, own + 1):
            if 0 <= neighbour < len(holders) and neighbour != other:
                value = values[rows[holders[neighbour]]]
                change += abs(values[rows[holders[own]]] - value) - abs(values[rows[holders[other]]] - value)
    return change


@inline
def _pick(picks: Any, starts: Any, stratum: int, rng: Any) -> int:
    return picks[starts[stratum] + int(rng.random() * (starts[stratum + 1] - starts[stratum]))]


@jit
def walk(
    model: Any, moves: Any, state: Any, sign: int, tilt: float, cap: float, sweeps: int, rng: Any
) -> Any:
    """Metropolis's walk on the permutation law times exp(tilt * min(sign * guide, cap)).

    Returns that capped guide, and the signed statistic, after each sweep; and the columns then, if the caller
    is to measure the statistic.
    """
    a, b, slots, kind = model.row_scores, model.column_scores, model.slots, model.guide
    row_sizes, column_sizes = model.row_sizes, model.column_sizes
    columns, counts, places, holders, sums = state
    is_by_cells, steps, rows, homes, row_picks, column_picks, offsets, ln_factorials = moves
    firsts, first_starts, first_weights = row_picks
    seconds, second_starts, second_weights = column_picks
    n, m, found = column_sizes[0], column_sizes[-1], np.empty((2, sweeps))
    item = other_item = place = other_place = cell = other_cell = 0
    trace = np.empty((sweeps, len(columns) * (model.statistic == MEASURED)), np.int64)
    for sweep in range(sweeps):
        if kind == PATH:
            sums[0, 0] = -np.abs(np.diff(model.values[rows[holders]])).sum()
        squares = (sums**2).sum()
        level = min(sign * _guide(kind, sums, squares, n, m), cap)
        for _ in range(steps):
            first = firsts[int(rng.random() * len(firsts))]
            stratum = homes[first]
            second = _pick(seconds, second_starts, stratum, rng)
            if is_by_cells:
                r, c = first, second
                other_r = _pick(firsts, first_starts, stratum, rng)
                other_c = _pick(seconds, second_starts, stratum, rng)
                if r == other_r or c == other_c:
                    continue
                # The step is scaled to the null law of the four cells, which the margins alone decide.
                precision = (1 / row_sizes[r] + 1 / row_sizes[other_r]) * model.stratum_sizes[stratum]
                precision *= 1 / column_sizes[c] + 1 / column_sizes[other_c]
                amount, ln_odds, odds = 1 + int(rng.random() * 3.5 / math.sqrt(precision)), 0.0, 1.0
                cell, other_cell = offsets[r], offsets[other_r]
                if min(counts[cell + c], counts[other_cell + other_c]) < amount:
                    continue
                for count in (counts[cell + c], counts[other_cell + other_c]):
                    ln_odds += ln_factorials[count] - ln_factorials[count - amount]
                for count in (counts[cell + other_c], counts[other_cell + c]):
                    ln_odds += ln_factorials[count] - ln_factorials[count + amount]
            else:
                item, other_place, amount, ln_odds = first, second, 1, 0.0
                place, other_item = places[item], holders[other_place]
                r, other_r, c, other_c = rows[item], rows[other_item], columns[item], columns[other_item]
                if r == other_r or c == other_c:
                    continue
                # Hastings' ratio: either observation may be the one that is picked, with the other's place.
                u, other_u = first_weights[item], first_weights[other_item]
                v, other_v = second_weights[place], second_weights[other_place]
                odds = (u * v + other_u * other_v) / (u * other_v + other_u * v)
            change = _exchange(sums, a, b, slots, r, other_r, c, other_c, amount)
            shortening = _shortening(model.values, rows, holders, place, other_place) if kind == PATH else 0.0
            sums[0, 0] += shortening
            reached = min(sign * _guide(kind, sums, squares + change, n, m), cap)
            ln_odds += tilt * (reached - level)
            if (ln_odds < 0 or odds < 1) and rng.random() >= odds * math.exp(ln_odds):
                _exchange(sums, a, b, slots, r, other_r, c, other_c, -amount)
                sums[0, 0] -= shortening
                continue
            level, squares = reached, squares + change
            if is_by_cells:
                counts[cell + c] -= amount
                counts[cell + other_c] += amount
                counts[other_cell + c] += amount
                counts[other_cell + other_c] -= amount
            else:
                places[item], places[other_item] = other_place, place
                holders[place], holders[other_place] = other_item, item
                columns[item], columns[other_item] = other_c, c
        found[0, sweep] = level
        found[1, sweep] = (
            level if model.statistic == GUIDE else sign * statistic(model, rows, columns, counts)
        )
        for item in range(trace.shape[1]):
            trace[sweep, item] = columns[item]
    return found, trace


@jit
def deal(model: Any, rows: Any, order: Any, odds: Any, draws: int, rng: Any) -> Any:
    """Deal the observations to two samples in ``order``, each with its ``odds`` times the fair ones.

    Returns the logarithm of each draw's fair chance over its actual one, and its statistic.
    """
    columns, counts, found = np.zeros_like(rows), np.ones_like(rows), np.empty((2, draws))
    for draw in range(draws):
        wanted, ln_weight, weight = model.column_sizes[0], 0.0, 1.0
        for index in range(len(order)):
            left = len(order) - index
            taking = wanted * odds[index]
            whole = taking + (left - wanted)
            is_taken = rng.random() * whole < taking
            weight *= whole / (left * (odds[index] if is_taken else 1.0))
            columns[order[index]] = not is_taken
            wanted -= is_taken
            if index % 16 == 0 and not 1e-30 < weight < 1e30:
                ln_weight, weight = ln_weight + math.log(weight), 1.0
        found[0, draw], found[1, draw] = ln_weight + math.log(weight), statistic(model, rows, columns, counts)
    return found
