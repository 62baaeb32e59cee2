//! Splits within strata, or into more than two groups.
//!
//! A split is one bit set for each group but the last, over the positions of all values in order. A
//! place is a position's number in the order of the strata.

use std::ops::Range;

use super::splits::{SplitSet, SplitVisitor};
use crate::design::{Margin, TieTable};
use crate::error::Result;
use crate::null::resample::{Arrangements, Cell, Move};
use crate::runtime::{Job, Seed, Stream, cost, memory};
use crate::special::{CompensatedSum, Count};

/// A stratum's tables are counted one by one up to about this much work, and beyond it bounded.
const COUNTING: f64 = 3e6;

pub struct Deals {
    groups: usize,
    /// For each place: its position, where its tie run ends, and its group, which ascends within a run.
    positions: Vec<u32>,
    run_ends: Vec<u32>,
    labels: Vec<u32>,
    /// Each stratum's places, and its commonest group.
    strata: Vec<(Range<usize>, u32)>,
    /// The rows are the groups that each stratum has; the columns are the places.
    arrangements: Arrangements,
    /// Each row's group, and its stratum's commonest.
    rows: Vec<[u32; 2]>,
    /// The split that gives each stratum wholly to its commonest group.
    undealt: Vec<u64>,
    observed: Vec<u64>,
}

impl Deals {
    /// Also returns the values in order, given those of the table's rows.
    pub fn of(table: &TieTable, values: &[f64], job: &Job) -> Result<(Self, Vec<f64>)> {
        let mut of_place = memory::with_capacity(table.sizes.iter().sum())?;
        for stratum in table.strata() {
            let start = of_place.len();
            for (run, &end) in stratum.ends.iter().enumerate() {
                job.check_every(run)?;
                of_place.resize(start + end as usize, values[stratum.rows_of(run)[0] as usize]);
            }
        }
        let mut order = job.collect(0..of_place.len() as u32)?;
        order.sort_by(|&a, &b| of_place[a as usize].total_cmp(&of_place[b as usize]));
        let mut positions = memory::zeroed(order.len())?;
        order.iter().zip(0..).for_each(|(&place, position)| positions[place as usize] = position);
        let sorted = job.collect(order.iter().map(|&place| of_place[place as usize]))?;
        Ok((Self::new(table, positions, job)?, sorted))
    }

    /// With the strata's values kept apart, so that a position is a place.
    pub fn by_stratum(table: &TieTable, job: &Job) -> Result<Self> {
        Self::new(table, job.collect(0..table.sizes.iter().sum::<usize>() as u32)?, job)
    }

    fn new(table: &TieTable, positions: Vec<u32>, job: &Job) -> Result<Self> {
        let (groups, total) = (table.sizes.len(), positions.len());
        let (mut labels, mut run_ends) = (memory::with_capacity(total)?, memory::with_capacity(total)?);
        let (mut strata, mut ends) = (Vec::new(), Vec::new());
        let (mut rows, mut row_sizes) = (Vec::new(), Vec::new());
        for stratum in table.strata() {
            let (start, mut sizes) = (labels.len(), memory::zeroed::<u32>(groups)?);
            stratum.for_each_cell(job, |run, group, count| {
                sizes[group] += count;
                labels.resize(labels.len() + count as usize, group as u32);
                run_ends.resize(labels.len(), start as u32 + stratum.ends[run]);
            })?;
            let common = (0..groups as u32).max_by_key(|&group| sizes[group as usize]).unwrap_or(0);
            for (group, &size) in (0..).zip(&sizes).filter(|&(_, &size)| size > 0) {
                memory::push(&mut rows, [group, common])?;
                memory::push(&mut row_sizes, size)?;
            }
            memory::push(&mut strata, (start..labels.len(), common))?;
            memory::push(&mut ends, [rows.len(), labels.len()])?;
        }
        let margins = [Margin::of_sizes(row_sizes.into_iter())?, Margin::of_sizes(std::iter::repeat_n(1, total))?];
        let [row_margin, places] = margins;
        let arrangements = Arrangements::stratified(row_margin, places, &ends)?;
        let mut all = Self {
            groups,
            positions,
            run_ends,
            labels,
            strata,
            arrangements,
            rows,
            undealt: Vec::new(),
            observed: Vec::new(),
        };
        let mut undealt = memory::zeroed((groups - 1) * total.div_ceil(64))?;
        for (places, common) in &all.strata {
            places.clone().for_each(|place| all.flip(&mut undealt, *common, place));
        }
        let mut observed = memory::zeroed(undealt.len())?;
        all.write(&mut observed, &all.labels);
        (all.undealt, all.observed) = (undealt, observed);
        Ok(all)
    }

    #[inline(always)]
    fn flip(&self, split: &mut [u64], group: u32, place: usize) {
        let position = self.positions[place] as usize;
        // The last group has no set.
        if let Some(word) = split.get_mut(group as usize * self.positions.len().div_ceil(64) + position / 64) {
            *word ^= 1 << (position % 64);
        }
    }

    #[inline(always)]
    fn exchange(&self, split: &mut [u64], groups: [u32; 2], place: usize) {
        groups.into_iter().for_each(|group| self.flip(split, group, place));
    }

    fn write(&self, split: &mut [u64], labels: &[u32]) {
        split.fill(0);
        labels.iter().enumerate().for_each(|(place, &group)| self.flip(split, group, place));
    }

    /// Steps a stratum to its next table in dictionary order, or from the last to the first and returns false.
    /// `left` has a zero for each group, before and after.
    fn advance(&self, labels: &mut [u32], places: Range<usize>, left: &mut [u32]) -> bool {
        let deal = |labels: &mut [u32], left: &mut [u32], mut group: usize| {
            for label in labels {
                group += left[group..].iter().position(|&count| count > 0).unwrap_or(0);
                (*label, left[group]) = (group as u32, left[group] - 1);
            }
        };
        for place in places.clone().rev() {
            let (above, end) = (labels[place] as usize + 1, self.run_ends[place] as usize);
            left[above - 1] += 1;
            if left[above..].iter().sum::<u32>() as usize >= end - place {
                deal(&mut labels[place..end], left, above);
                deal(&mut labels[end..places.end], left, 0);
                return true;
            }
        }
        deal(&mut labels[places], left, 0);
        false
    }

    fn first_tables(&self) -> Result<Vec<u32>> {
        let mut labels = memory::collect(self.labels.iter().copied())?;
        self.strata.iter().for_each(|(places, _)| labels[places.clone()].sort_unstable());
        Ok(labels)
    }

    fn counts(&self) -> impl Iterator<Item = Count> {
        let size = |row| u64::from(self.arrangements.rows.run(row).size());
        self.arrangements.strata().map(move |(rows, ..)| Count::of_orders(rows.map(size)))
    }
}

impl SplitSet for Deals {
    fn is_plain(&self) -> bool {
        false
    }

    fn observed(&self) -> &[u64] {
        &self.observed
    }

    fn arrangements(&self, job: &Job) -> Result<Arrangements> {
        let copy = |margin: &Margin| job.collect(margin.ends().iter().copied()).map(Margin::of_sorted);
        let ends = memory::collect(self.arrangements.strata().map(|(rows, columns, _)| [rows.end, columns.end]))?;
        Arrangements::stratified(copy(&self.arrangements.rows)?, copy(&self.arrangements.columns)?, &ends)
    }

    fn likeness(&self, job: &Job) -> Result<Vec<f64>> {
        let mut shares = memory::zeroed::<f64>(self.groups * self.labels.len())?;
        for (places, common) in &self.strata {
            let mut start = places.start;
            while start < places.end {
                job.check_if_long(shares.len())?;
                let near = start..self.run_ends[(start + places.len().isqrt()).min(places.end) - 1] as usize;
                let count = |group| self.labels[near.clone()].iter().filter(|&&label| label == group).count() as f64;
                for (group, own) in (0..).zip(shares.chunks_mut(self.labels.len())) {
                    own[near.clone()].fill((1024.0 * (count(group) - count(*common)) / near.len() as f64).round());
                }
                start = near.end;
            }
        }
        Ok(shares)
    }

    fn likeness_index(&self, row: usize, column: usize) -> usize {
        self.rows[row][0] as usize * self.labels.len() + column
    }

    fn fill(&self, split: &mut [u64], items: &[Cell]) {
        split.copy_from_slice(&self.undealt);
        items.iter().for_each(|item| self.exchange(split, self.rows[item.row as usize], item.column as usize));
    }

    fn shift(&self, split: &mut [u64], moves: &[Move]) {
        for one in moves {
            [one.from, one.to].into_iter().for_each(|place| self.exchange(split, self.rows[one.row], place));
        }
    }

    fn count(&self) -> Count {
        Count { ln: CompensatedSum::of(self.counts().map(|count| count.ln)) }
    }

    fn fingerprint(&self) -> Seed {
        let places = self.run_ends.iter().zip(&self.labels);
        Seed::hash(places.map(|(&end, &group)| u64::from(end) << 32 | u64::from(group)))
    }

    fn nanoseconds_to_draw(&self) -> f64 {
        2.0 * cost::SHUFFLED_ITEM * self.arrangements.items as f64
            + (self.observed.len() + 3 * self.strata.len()) as f64
    }

    fn nanoseconds_to_list(&self) -> f64 {
        cost::LISTED_SPLIT + 4.0 * self.labels.len() as f64
    }

    fn draw(&self, stream: &mut Stream, words: &mut [u64]) -> Result<()> {
        let mut deck = memory::collect(0..self.labels.len() as u32)?;
        for split in words.chunks_exact_mut(self.observed.len()) {
            split.copy_from_slice(&self.undealt);
            for (rows, Range { start: mut next, end }, common) in self.arrangements.strata() {
                for row in rows.filter(|&row| row != common) {
                    for _ in 0..self.arrangements.rows.run(row).size() {
                        deck.swap(next, next + stream.below(end - next));
                        self.exchange(split, self.rows[row], deck[next] as usize);
                        next += 1;
                    }
                }
            }
        }
        Ok(())
    }

    fn count_up_to(&self, most: f64, job: &Job) -> Result<f64> {
        let (mut labels, mut left, mut product) = (self.first_tables()?, memory::zeroed(self.groups)?, 1.0);
        for ((places, _), bound) in self.strata.iter().zip(self.counts()) {
            job.check()?;
            let is_tied = places.clone().any(|place| self.run_ends[place] as usize > place + 1);
            let steps = if is_tied { (most / product).min(COUNTING / places.len() as f64) as usize } else { 0 };
            let counted = (1..=steps).find(|_| !self.advance(&mut labels, places.clone(), &mut left));
            product *= counted.map_or(libm::exp(bound.ln), |count| count as f64);
            if product > most {
                return Ok(f64::INFINITY);
            }
        }
        Ok(product)
    }

    fn visit_all(&self, visit: SplitVisitor) -> Result<()> {
        let (mut labels, mut left) = (self.first_tables()?, memory::zeroed(self.groups)?);
        let logarithms =
            memory::collect((0..self.arrangements.most_places as usize + 1).map(|count| libm::log(count as f64)))?;
        let mut split = memory::zeroed(self.observed.len())?;
        loop {
            // Each run's multinomial coefficient, a factor at a time.
            let (mut ln_weight, mut in_run, mut in_cell) = (0.0, 1, 1);
            for place in 1..labels.len() {
                let is_tied = self.run_ends[place] == self.run_ends[place - 1];
                in_run = if is_tied { in_run + 1 } else { 1 };
                in_cell = if is_tied && labels[place] == labels[place - 1] { in_cell + 1 } else { 1 };
                ln_weight += logarithms[in_run] - logarithms[in_cell];
            }
            self.write(&mut split, &labels);
            visit(&split, ln_weight)?;
            if !self.strata.iter().any(|(places, _)| self.advance(&mut labels, places.clone(), &mut left)) {
                return Ok(());
            }
        }
    }
}
