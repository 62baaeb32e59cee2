//! A statistic of the cumulative counts, of an arrangement.
//!
//! A weighted sum of a group's squared cumulative counts is a sum over its pairs of members, of a level that depends
//! on the higher of the two. So a step costs one vector pass. The largest group's counts follow from the others'.

use std::ops::Range;

use super::Margins;
use crate::design::Margin;
use crate::error::Result;
use crate::null::resample::{Arrangements, Cell, Cutoffs, Move, Statistic};
use crate::runtime::{Job, cost, memory, vectorized};

const LANES: usize = 8;

/// The sum over ordered pairs of members, each also with itself, and the sums of [`OfPairs::own`].
pub type Sums = [f64; 4];

pub trait OfPairs: Sync {
    /// It rises with the tie run.
    fn level(&self, run: usize) -> f64;

    /// What a group's members in one run add beside their pairs.
    fn own(&self, run: usize, count: f64) -> [f64; 3];

    /// From the sums of each group but the largest; and, if those are several, of all of them as one.
    fn value(&self, tracks: &[Sums]) -> f64;

    fn cutoffs(&self) -> Cutoffs<f64>;
}

pub struct PairSums<'a, S> {
    of: &'a S,
    margins: &'a Margins,
    arrangements: Arrangements,
    /// Whether tie runs are dealt to the groups, rather than groups to the tie runs.
    deals_ties: bool,
    /// Each run's, where counts are kept for all runs. Otherwise it is empty, and the items' levels are kept.
    levels: Vec<f64>,
    largest: usize,
    tracks: usize,
}

pub struct State {
    sums: Vec<Sums>,
    /// Each track's count in each run, or each item's level.
    points: Vec<f64>,
    /// The members of each track so far, in a sweep.
    below: Vec<f64>,
    /// What the latest update overwrote.
    earlier_sums: Vec<(usize, Sums)>,
    earlier_points: Vec<(usize, f64)>,
}

impl<'a, S: OfPairs> PairSums<'a, S> {
    pub(super) fn new(of: &'a S, margins: &'a Margins, job: &Job) -> Result<Self> {
        let copy = |margin: &Margin| job.collect(margin.ends().iter().copied()).map(Margin::of_sorted);
        let (runs, groups, largest) = (copy(&margins.runs)?, copy(&margins.groups)?, margins.groups.distinct() - 1);
        let deals_ties = runs.distinct() > 1 && runs.mode().size() > groups.run(largest).size();
        let arrangements = if deals_ties { Arrangements::new(runs, groups)? } else { Arrangements::new(groups, runs)? };
        let tracks = largest + usize::from(largest > 1);
        let keeps_counts = deals_ties || margins.runs.distinct() * tracks <= 6 * arrangements.items;
        let levels =
            job.collect((0..if keeps_counts { margins.runs.distinct() } else { 0 }).map(|run| of.level(run)))?;
        Ok(Self { of, margins, arrangements, deals_ties, levels, largest, tracks })
    }

    #[inline(always)]
    fn tracks_of(&self, group: usize) -> impl Iterator<Item = usize> {
        let count = if group == self.largest { 0 } else { self.tracks.min(2) };
        [group, self.largest].into_iter().take(count)
    }

    fn items_of(&self, track: usize) -> Range<usize> {
        let (group, all) = (self.margins.groups.run(track), self.arrangements.items);
        if track == self.largest { 0..all } else { group.start as usize..group.end as usize }
    }

    #[inline(always)]
    fn add_run(&self, sums: &mut Sums, below: &mut f64, run: usize, count: f64) {
        let [first, second, third] = self.of.own(run, count);
        let pairs = self.of.level(run) * count * (2.0 * *below + count);
        (*sums, *below) = ([sums[0] + pairs, sums[1] + first, sums[2] + second, sums[3] + third], *below + count);
    }

    fn by_counts(&self, State { sums, points, .. }: &mut State, cells: &[Cell]) {
        let (runs, common) = (self.levels.len(), self.arrangements.common_row());
        points.fill(0.0);
        for track in (0..self.tracks).filter(|_| self.deals_ties) {
            let group = self.margins.groups.run(track);
            points[track * runs + common] = (if track == self.largest { group.start } else { group.size() }).into();
        }
        for cell in cells {
            let (run, group) = if self.deals_ties { (cell.row, cell.column) } else { (cell.column, cell.row) };
            for track in self.tracks_of(group as usize) {
                points[track * runs + run as usize] += f64::from(cell.count);
                if self.deals_ties {
                    points[track * runs + common] -= f64::from(cell.count);
                }
            }
        }
        for (sums, counts) in sums.iter_mut().zip(points.chunks_exact(runs)) {
            let (mut own, mut below) = ([0.0; 4], 0.0);
            counts.iter().enumerate().for_each(|(run, &count)| self.add_run(&mut own, &mut below, run, count));
            *sums = own;
        }
    }

    fn by_cells(&self, State { sums, below, .. }: &mut State, cells: &mut [Cell]) {
        cells.sort_unstable_by_key(|cell| u64::from(cell.column) << 32 | u64::from(cell.row));
        sums.fill([0.0; 4]);
        below.fill(0.0);
        for column in cells.chunk_by(|a, b| a.column == b.column) {
            let tracks = column.chunk_by(|a, b| a.row == b.row).map(|cell| (cell[0].row as usize, cell));
            for (track, members) in tracks.chain((self.tracks > 1).then_some((self.largest, column))) {
                let count: u32 = members.iter().map(|cell| cell.count).sum();
                self.add_run(&mut sums[track], &mut below[track], column[0].column as usize, count.into());
            }
        }
    }

    /// Takes a member of a group from one run to another.
    #[inline(always)]
    fn shift(&self, state: &mut State, item: usize, group: usize, from: usize, to: usize) {
        let (old, new, runs) = (self.of.level(from), self.of.level(to), self.levels.len());
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let rise = move |level: f64| larger(level, new) - larger(level, old);
        for track in self.tracks_of(group) {
            let (pairs, left, joined) = if runs > 0 {
                let counts = &mut state.points[track * runs..][..runs];
                let reach = ..from.max(to).next_multiple_of(LANES).min(runs);
                let [pairs] = lane_sums(&self.levels[reach], &counts[reach], |level, count| [count * rise(level)]);
                let (left, joined) = (counts[from], counts[to]);
                (counts[from], counts[to]) = (left - 1.0, joined + 1.0);
                state.earlier_points.extend([(track * runs + from, left), (track * runs + to, joined)]);
                (pairs, left, joined)
            } else {
                let levels = &state.points[self.items_of(track)];
                let terms = |level: f64, _| [rise(level), f64::from(level == old), f64::from(level == new)];
                lane_sums(levels, levels, terms).into()
            };
            let sums = &mut state.sums[track];
            state.earlier_sums.push((track, *sums));
            sums[0] += 2.0 * (pairs - rise(old)) + (new - old);
            for (run, count, change) in [(from, left, -1.0), (to, joined, 1.0)] {
                let (before, after) = (self.of.own(run, count), self.of.own(run, count + change));
                (0..3).for_each(|part| sums[part + 1] += after[part] - before[part]);
            }
        }
        if runs == 0 {
            state.earlier_points.push((item, std::mem::replace(&mut state.points[item], new)));
        }
    }
}

/// The sums of `terms` over two lists, in an order that suits vectors.
#[inline(always)]
fn lane_sums<const N: usize>(a: &[f64], b: &[f64], terms: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
    let (mut lanes, (a, a_rest), (b, b_rest)) = ([[0.0; LANES]; N], a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            let own = terms(a[lane], b[lane]);
            (0..N).for_each(|part| lanes[part][lane] += own[part]);
        }
    }
    let mut sums = lanes.map(|[a, b, c, d, e, f, g, h]| ((a + e) + (c + g)) + ((b + f) + (d + h)));
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        let own = terms(a, b);
        (0..N).for_each(|part| sums[part] += own[part]);
    }
    sums
}

impl<S: OfPairs> Statistic for PairSums<'_, S> {
    type State = State;

    fn arrangements(&self) -> &Arrangements {
        &self.arrangements
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        self.of.cutoffs()
    }

    fn state(&self) -> Result<State> {
        let points = if self.levels.is_empty() { self.arrangements.items } else { self.tracks * self.levels.len() };
        Ok(State {
            sums: memory::zeroed(self.tracks)?,
            points: memory::zeroed(points)?,
            below: memory::zeroed(self.tracks)?,
            earlier_sums: Vec::new(),
            earlier_points: Vec::new(),
        })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        let each_cell = if self.levels.is_empty() { cost::SWEPT_PAIR } else { 1.0 };
        20.0 + each_cell * cells as f64 + cost::CUMULATED_RUN * (self.tracks * self.levels.len()) as f64
    }

    fn evaluate(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<f64> {
        job.check_if_long(state.points.len())?;
        if self.levels.is_empty() {
            self.by_cells(state, cells)
        } else {
            self.by_counts(state, cells)
        }
        Ok(self.of.value(&state.sums))
    }

    fn update_cost(&self) -> f64 {
        let points = if self.levels.is_empty() { self.arrangements.items } else { self.levels.len() };
        let passes = if self.tracks > 1 { 3.0 } else { 1.0 };
        passes * (25.0 + cost::PAIRED_POINT * points as f64) + 2.0 * self.tracks as f64
    }

    fn start(&self, state: &mut State, items: &mut [Cell], job: &Job) -> Result<f64> {
        if self.levels.is_empty() {
            state.points.iter_mut().zip(&*items).for_each(|(level, item)| *level = self.of.level(item.column as usize));
        }
        self.evaluate(state, items, job)
    }

    #[inline(always)]
    fn update(&self, state: &mut State, moves: &[Move], _: &Job) -> Result<f64> {
        state.earlier_sums.clear();
        state.earlier_points.clear();
        vectorized(
            #[inline(always)]
            || {
                // Between two tie runs that are both dealt, an exchange leaves the common run alone.
                let Move { item, row, from, to } = moves[0];
                let other_run = moves.get(1).map_or(self.arrangements.common_row(), |other| other.row);
                let shifts = match (self.deals_ties, moves) {
                    (true, _) => [(0, from, row, other_run), (0, to, other_run, row)],
                    (false, [_, other]) => [(item, row, from, to), (other.item, other.row, to, from)],
                    (false, _) => [(item, row, from, to), (0, self.largest, to, from)],
                };
                for (item, group, from, to) in shifts {
                    if group != self.largest {
                        self.shift(state, item, group, from, to);
                    }
                }
            },
        );
        Ok(self.of.value(&state.sums))
    }

    #[inline(always)]
    fn undo(&self, state: &mut State, _: &[Move]) {
        state.earlier_sums.iter().rev().for_each(|&(track, sums)| state.sums[track] = sums);
        state.earlier_points.iter().rev().for_each(|&(point, number)| state.points[point] = number);
    }
}
