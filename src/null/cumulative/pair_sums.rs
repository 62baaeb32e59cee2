//! A statistic of the cumulative counts, of an arrangement.
//!
//! A weighted sum of a group's squared cumulative counts is a sum over its pairs of members, of a level that depends
//! on the higher of the two. So a step asks only its two groups' `members`. The largest group's counts follow from the others'.

use super::Margins;
use super::members::{Levels, Members};
use crate::design::{Cell, Margin, Move, Randomisation};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, cost, memory, vectorized};

/// The sum over ordered pairs of members, each also with itself, and the sums of [`OfPairs::own`].
pub type Sums = [f64; 4];

pub trait OfPairs: Sync {
    /// It rises with the tie run.
    fn level(&self, run: usize) -> f64;

    /// What a group's members in one run add beside their pairs.
    fn own(&self, run: usize, count: f64) -> [f64; 3];

    /// What one track adds to the total. Each group but the largest is a track, and if those are several, so is their union.
    fn term(&self, track: usize, sums: Sums) -> f64;

    fn value(&self, total: f64) -> f64 {
        total
    }

    fn cutoffs(&self) -> Cutoffs<f64>;
}

pub struct PairSums<'a, S> {
    of: &'a S,
    margins: &'a Margins,
    randomisation: Randomisation,
    /// Whether tie runs are dealt to the groups, rather than groups to the tie runs.
    deals_ties: bool,
    /// Whether a whole arrangement is evaluated from every track's count in every run, rather than by a sort.
    is_dense: bool,
    levels: Vec<f64>,
    largest: usize,
    tracks: usize,
}

pub struct State {
    sums: Vec<Sums>,
    total: f64,
    /// Room for an evaluation: each track's count in each run, or two numbers for each track.
    counts: Vec<f64>,
    /// Each track's, once a walk has started.
    members: Vec<Members>,
    /// The latest update's tracks, with the runs that a member left and joined and the sums before; and the total before.
    shifted: Vec<(usize, [usize; 2], Sums)>,
    earlier_total: f64,
}

impl<'a, S: OfPairs> PairSums<'a, S> {
    pub(super) fn new(of: &'a S, margins: &'a Margins, job: &Job) -> Result<Self> {
        let copy = |margin: &Margin| job.collect(margin.ends().iter().copied()).map(Margin::of_sorted);
        let (runs, groups, largest) = (copy(&margins.runs)?, copy(&margins.groups)?, margins.groups.distinct() - 1);
        let deals_ties = runs.distinct() > 1 && runs.mode().size() > groups.run(largest).size();
        let randomisation =
            if deals_ties { Randomisation::new(runs, groups)? } else { Randomisation::new(groups, runs)? };
        let tracks = largest + usize::from(largest > 1);
        let is_dense = margins.runs.distinct() * tracks <= 6 * (randomisation.cells + tracks);
        let levels = job.collect((0..margins.runs.distinct()).map(|run| of.level(run)))?;
        Ok(Self { of, margins, randomisation, deals_ties, is_dense, levels, largest, tracks })
    }

    #[inline(always)]
    fn tracks_of(&self, group: usize) -> impl Iterator<Item = usize> {
        let count = if group == self.largest { 0 } else { self.tracks.min(2) };
        [group, self.largest].into_iter().take(count)
    }

    fn size_of(&self, track: usize) -> f64 {
        let group = self.margins.groups.run(track);
        (if track == self.largest { group.start } else { group.size() }).into()
    }

    /// How many of a track's members lie outside the run that is not dealt, on average.
    fn listed_of(&self, track: usize) -> f64 {
        let share = self.randomisation.items as f64 / self.margins.runs.count() as f64;
        self.size_of(track) * if self.deals_ties { share } else { 1.0 }
    }

    #[inline(always)]
    fn levels(&self) -> Levels<'_> {
        Levels { of_runs: &self.levels, common: self.deals_ties.then(|| self.randomisation.common_row()) }
    }

    #[inline(always)]
    fn run_and_group(&self, cell: &Cell) -> (usize, usize) {
        let (row, column) = (cell.row as usize, cell.column as usize);
        if self.deals_ties { (row, column) } else { (column, row) }
    }

    #[inline(always)]
    fn add_run(&self, sums: &mut Sums, below: &mut f64, run: usize, count: f64) {
        let [first, second, third] = self.of.own(run, count);
        let pairs = self.of.level(run) * count * (2.0 * *below + count);
        (*sums, *below) = ([sums[0] + pairs, sums[1] + first, sums[2] + second, sums[3] + third], *below + count);
    }

    fn by_counts(&self, State { sums, counts, .. }: &mut State, cells: &[Cell]) {
        let (runs, common) = (self.levels.len(), self.randomisation.common_row());
        counts.fill(0.0);
        for track in (0..self.tracks).filter(|_| self.deals_ties) {
            counts[track * runs + common] = self.size_of(track);
        }
        for cell in cells {
            let (run, group) = self.run_and_group(cell);
            for track in self.tracks_of(group) {
                counts[track * runs + run] += f64::from(cell.count);
                if self.deals_ties {
                    counts[track * runs + common] -= f64::from(cell.count);
                }
            }
        }
        for (sums, counts) in sums.iter_mut().zip(counts.chunks_exact(runs)) {
            let (mut own, mut below) = ([0.0; 4], 0.0);
            counts.iter().enumerate().for_each(|(run, &count)| self.add_run(&mut own, &mut below, run, count));
            *sums = own;
        }
    }

    fn by_cells(&self, State { sums, counts, .. }: &mut State, cells: &mut [Cell]) {
        cells.sort_unstable_by_key(|cell| {
            let (run, group) = self.run_and_group(cell);
            (run as u64) << 32 | group as u64
        });
        sums.fill([0.0; 4]);
        counts.fill(0.0);
        let (below, dealt) = counts.split_at_mut(self.tracks);
        let sweep = |sums: &mut [Sums], below: &mut [f64], cells: &[Cell]| {
            for in_run in cells.chunk_by(|a, b| self.run_and_group(a).0 == self.run_and_group(b).0) {
                let (run, mut all) = (self.run_and_group(&in_run[0]).0, 0.0);
                for cell in in_run.chunk_by(|a, b| (a.row, a.column) == (b.row, b.column)) {
                    let (group, count) =
                        (self.run_and_group(&cell[0]).1, cell.iter().map(|one| f64::from(one.count)).sum());
                    if group != self.largest {
                        self.add_run(&mut sums[group], &mut below[group], run, count);
                        all += count;
                    }
                }
                if self.tracks > 1 {
                    self.add_run(&mut sums[self.largest], &mut below[self.largest], run, all);
                }
            }
        };
        let Some(common) = self.levels().common else { return sweep(sums, below, cells) };
        for cell in &*cells {
            self.tracks_of(cell.column as usize).for_each(|track| dealt[track] += f64::from(cell.count));
        }
        let (lower, upper) = cells.split_at(cells.partition_point(|cell| (cell.row as usize) < common));
        sweep(sums, below, lower);
        for track in 0..self.tracks {
            self.add_run(&mut sums[track], &mut below[track], common, self.size_of(track) - dealt[track]);
        }
        sweep(sums, below, upper);
    }

    /// Takes a member of a track from one run to another.
    #[inline(always)]
    fn shift(&self, state: &mut State, track: usize, [from, to]: [usize; 2]) {
        let (members, sums, levels) = (&mut state.members[track], &mut state.sums[track], self.levels());
        let ([pairs, left, joined], earlier) = (members.rise(levels, from, to), *sums);
        members.add(levels, from, -1.0);
        members.add(levels, to, 1.0);
        // The member's pair with itself has moved at both ends.
        let rise = self.levels[to] - self.levels[from];
        sums[0] += 2.0 * pairs - rise.abs();
        for (run, count, change) in [(from, left, -1.0), (to, joined, 1.0)] {
            let (before, after) = (self.of.own(run, count), self.of.own(run, count + change));
            (0..3).for_each(|part| sums[part + 1] += after[part] - before[part]);
        }
        // With one track this leaves no rounding behind.
        state.total = state.total - self.of.term(track, earlier) + self.of.term(track, *sums);
        state.shifted.push((track, [from, to], earlier));
    }
}

impl<S: OfPairs> Statistic for PairSums<'_, S> {
    type State = State;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        self.of.cutoffs()
    }

    fn state(&self) -> Result<State> {
        Ok(State {
            sums: memory::zeroed(self.tracks)?,
            total: 0.0,
            counts: memory::zeroed(self.tracks * if self.is_dense { self.levels.len() } else { 2 })?,
            members: Vec::new(),
            shifted: Vec::new(),
            earlier_total: 0.0,
        })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        let (each_cell, runs) = if self.is_dense { (1.0, self.levels.len()) } else { (cost::SWEPT_PAIR, 1) };
        20.0 + each_cell * cells as f64 + cost::CUMULATED_RUN * (self.tracks * (runs + 1)) as f64
    }

    fn evaluate(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<f64> {
        job.check_if_long(state.counts.len() + cells.len())?;
        if self.is_dense {
            self.by_counts(state, cells)
        } else {
            self.by_cells(state, cells)
        }
        state.total = state.sums.iter().enumerate().map(|(track, &sums)| self.of.term(track, sums)).sum();
        Ok(self.of.value(state.total))
    }

    fn start_cost(&self) -> f64 {
        self.evaluation_cost(self.randomisation.items)
            + cost::ENTERED_ITEM * (self.randomisation.items + self.tracks) as f64
    }

    /// A step moves a member of two tracks, or of the only one.
    fn update_cost(&self) -> f64 {
        let points = |track| self.size_of(track) * Members::points(self.listed_of(track), self.levels.len());
        let typical = (0..self.largest).map(points).sum::<f64>() / self.size_of(self.largest);
        self.tracks.min(2) as f64 * (40.0 + cost::PAIRED_POINT * typical)
    }

    fn start(&self, state: &mut State, items: &mut [Cell], job: &Job) -> Result<f64> {
        for track in state.members.len()..self.tracks {
            memory::push(&mut state.members, Members::new(self.listed_of(track), self.levels.len())?)?;
        }
        let levels = self.levels();
        for (track, members) in state.members.iter_mut().enumerate() {
            members.clear();
            levels.common.inspect(|&common| members.add(levels, common, self.size_of(track)));
        }
        for (run, group) in items.iter().map(|item| self.run_and_group(item)) {
            for track in self.tracks_of(group) {
                state.members[track].add(levels, run, 1.0);
                levels.common.inspect(|&common| state.members[track].add(levels, common, -1.0));
            }
        }
        self.evaluate(state, items, job)
    }

    #[inline(always)]
    fn update(&self, state: &mut State, moves: &[Move], _: &Job) -> Result<f64> {
        state.shifted.clear();
        state.earlier_total = state.total;
        // Two observations exchange their groups. The second is in the row that is not dealt, unless it is named.
        let Move { row, from, to, .. } = moves[0];
        let other = moves.get(1).map_or(self.randomisation.common_row(), |other| other.row);
        let (groups, runs) = if self.deals_ties { ([from, to], [row, other]) } else { ([row, other], [from, to]) };
        if groups[0] == groups[1] || runs[0] == runs[1] {
            return Ok(self.of.value(state.total));
        }
        vectorized!(|| {
            for (own, runs) in [(0, runs), (1, [runs[1], runs[0]])] {
                // What the largest group gains, the union of the others loses.
                if groups[own] != self.largest {
                    self.shift(state, groups[own], runs);
                } else if self.tracks > 1 {
                    self.shift(state, self.largest, [runs[1], runs[0]]);
                }
            }
        });
        Ok(self.of.value(state.total))
    }

    #[inline(always)]
    fn undo(&self, state: &mut State, _: &[Move]) {
        for &(track, [from, to], sums) in &state.shifted {
            state.members[track].add(self.levels(), to, -1.0);
            state.members[track].add(self.levels(), from, 1.0);
            state.sums[track] = sums;
        }
        state.total = state.earlier_total;
    }
}
