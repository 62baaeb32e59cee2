//! The path of an arrangement: y's values are dealt to the tie runs of x.

use crate::bivariate::{for_each_term, term_weight};
use crate::design::{Cell, Margin, Move, Randomisation};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Statistic};
use crate::order::counts_to_offsets;
use crate::runtime::{Job, memory, vectorized};

/// Minus the path's length, in whole numbers of a small unit. Each term is rounded by itself, so their sum is exact.
pub struct Shortness {
    randomisation: Randomisation,
    common_rank: u32,
    /// Each term's weight in that unit; empty where x has no ties, and the unit is a rank.
    weights: Vec<f64>,
    cutoff: f64,
}

#[derive(Default)]
pub struct State {
    /// The rank at each place, and each term's sum of distances.
    ranks: Vec<u32>,
    sums: Vec<f64>,
    value: f64,
    /// Room to sort the cells.
    cells: Vec<Cell>,
    offsets: Vec<u32>,
}

/// The sum of the ranks' excesses over `low`, each counted up to `high`.
#[inline(always)]
fn excess(ranks: &[u32], low: u32, high: u32) -> u64 {
    let mut sum = 0;
    for &rank in ranks {
        sum += u64::from(rank.max(low).min(high) - low);
    }
    sum
}

/// How much further these ranks lie from the new one than from the old, in all.
#[inline(always)]
fn growth(ranks: &[u32], old: u32, new: u32) -> f64 {
    let (low, high) = (old.min(new), old.max(new));
    let inside = if ranks.len() < 16 {
        excess(ranks, low, high)
    } else {
        vectorized(
            #[inline(always)]
            || excess(ranks, low, high),
        )
    };
    let rising = f64::from(high - low) * ranks.len() as f64 - 2.0 * inside as f64;
    if new > old { rising } else { -rising }
}

impl Shortness {
    pub fn new([x, y]: [&Margin; 2], length: f64) -> Result<Self> {
        let terms = if x.has_ties() { 2 * x.distinct() - 1 } else { 0 };
        let per_rank = if x.has_ties() { (1u64 << 52) as f64 / (x.count() as f64).powi(2) } else { 1.0 };
        let weights = memory::collect((0..terms).map(|term| per_rank * term_weight(x, term)))?;
        let randomisation = Randomisation::new(y.clone(), x.clone())?;
        let common_rank = y.ends()[randomisation.common_row()];
        Ok(Self { randomisation, common_rank, weights, cutoff: -length * per_rank - 2.0 * terms as f64 })
    }

    fn rank_of(&self, row: usize) -> u32 {
        self.randomisation.rows.ends()[row]
    }

    fn rounded(&self, term: usize, sum: f64) -> f64 {
        (sum * self.weights[term]) as i64 as f64
    }

    /// Sorts the cells by column, with the common row's among them. They come in the order of their rows.
    fn complete<'a>(&self, cells: &[Cell], all: &'a mut Vec<Cell>, offsets: &mut Vec<u32>) -> Result<&'a [Cell]> {
        let (columns, common) = (&self.randomisation.columns, self.randomisation.common_row() as u32);
        let (offsets, taken) = memory::scratch(offsets, 2 * columns.distinct())?.split_at_mut(columns.distinct());
        offsets.fill(1);
        taken.fill(0);
        for cell in cells {
            offsets[cell.column as usize] += 1;
            taken[cell.column as usize] += cell.count;
        }
        let len = counts_to_offsets(offsets) as usize;
        memory::reserve(all, len.saturating_sub(all.len()))?;
        all.resize(len, Cell::default());
        let (lower, higher) = cells.split_at(cells.partition_point(|cell| cell.row < common));
        let rests = (0..).zip(columns.runs().zip(&*taken)).map(|(column, (run, taken))| Cell {
            row: common,
            column,
            count: run.size() - taken,
        });
        lower.iter().copied().chain(rests).chain(higher.iter().copied()).for_each(|cell| {
            all[offsets[cell.column as usize] as usize] = cell;
            offsets[cell.column as usize] += 1;
        });
        Ok(all)
    }

    /// Puts one rank in place of another in a column.
    #[inline(always)]
    fn replace(&self, state: &mut State, column: usize, old: u32, new: u32) {
        let (columns, State { ranks, sums, value, .. }) = (&self.randomisation.columns, state);
        let (growth, step) = (|others: &[u32]| growth(others, old, new), f64::from(new.abs_diff(old)));
        if self.weights.is_empty() {
            *value -= growth(&ranks[column.saturating_sub(1)..ranks.len().min(column + 2)]) - step;
            ranks[column] = new;
            return;
        }
        let places = |column: usize| columns.run(column).start as usize..columns.run(column).end as usize;
        for other in column.saturating_sub(1)..columns.distinct().min(column + 2) {
            let (term, of_itself) = (column + other, if other == column { step } else { 0.0 });
            *value += self.rounded(term, sums[term]);
            sums[term] += growth(&ranks[places(other)]) - of_itself;
            *value -= self.rounded(term, sums[term]);
        }
        let has_old = |some: &&mut [u32]| some.iter().fold(false, |any, &rank| any | (rank == old));
        let near = ranks[places(column)].chunks_mut(32).find(has_old).unwrap_or_default();
        near.iter_mut().find(|rank| **rank == old).into_iter().for_each(|rank| *rank = new);
    }

    /// The first item changes places with the second, or with one of the common row.
    #[inline(always)]
    fn exchange(&self, state: &mut State, moves: &[Move], [from, to]: [usize; 2]) {
        let (first, second) =
            (self.rank_of(moves[0].row), moves.get(1).map_or(self.common_rank, |back| self.rank_of(back.row)));
        self.replace(state, from, first, second);
        self.replace(state, to, second, first);
    }
}

impl Statistic for Shortness {
    type State = State;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs::at_least(self.cutoff)
    }

    fn state(&self) -> Result<State> {
        Ok(State { sums: memory::zeroed(self.weights.len())?, ..State::default() })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        let columns = self.randomisation.columns.distinct() as f64;
        10.0 + if self.weights.is_empty() { cells as f64 + columns } else { 12.0 * cells as f64 + 20.0 * columns }
    }

    fn evaluate(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<f64> {
        if self.weights.is_empty() {
            let ranks = memory::scratch(&mut state.ranks, self.randomisation.columns.count())?;
            ranks.fill(self.common_rank);
            cells.iter().for_each(|cell| ranks[cell.column as usize] = self.rank_of(cell.row as usize));
            return Ok(-(ranks.iter().zip(&ranks[1..]).map(|(a, &b)| u64::from(a.abs_diff(b))).sum::<u64>() as f64));
        }
        let (all, mut value) = (self.complete(cells, &mut state.cells, &mut state.offsets)?, 0.0);
        for_each_term(all, &self.randomisation.rows, job, |term, sum| {
            state.sums[term] = sum;
            value -= self.rounded(term, sum);
        })?;
        Ok(value)
    }

    fn update_cost(&self) -> f64 {
        let columns = &self.randomisation.columns;
        let met = columns.count() as f64 - 2.0 * columns.unequal_pairs() as f64 / columns.count() as f64;
        if self.weights.is_empty() { 20.0 } else { 60.0 + met }
    }

    fn start(&self, state: &mut State, items: &mut [Cell], job: &Job) -> Result<f64> {
        state.value = self.evaluate(state, items, job)?;
        if !self.weights.is_empty() {
            state.ranks.clear();
            memory::reserve(&mut state.ranks, self.randomisation.columns.count())?;
            for cell in &state.cells {
                state.ranks.extend(std::iter::repeat_n(self.rank_of(cell.row as usize), cell.count as usize));
            }
        }
        Ok(state.value)
    }

    #[inline(always)]
    fn update(&self, state: &mut State, moves: &[Move], _: &Job) -> Result<f64> {
        self.exchange(state, moves, [moves[0].from, moves[0].to]);
        Ok(state.value)
    }

    #[inline(always)]
    fn undo(&self, state: &mut State, moves: &[Move]) {
        self.exchange(state, moves, [moves[0].to, moves[0].from]);
    }
}
