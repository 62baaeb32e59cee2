//! The table of two sorted variables, with a measure's total and each observation's influence on it.

use ethnum::I256;

use super::Variable;
use crate::bivariate::measure::{Integer, Measure, Width, hoeffding_term};
use crate::design::Margin;
use crate::error::Result;
use crate::order::WeightedCounter;
use crate::runtime::{Job, memory, vectorized};

const MISSING: u32 = u32::MAX;

/// Pairs that share a tie run of x and one of y. Others may share the same two.
#[derive(Clone, Copy)]
struct SharedRuns {
    runs: [u32; 2],
    count: u32,
}

/// One variable's tie runs among the complete pairs, some of which may be empty.
#[derive(Default)]
struct Side {
    sizes: Vec<u32>,
    /// Doubled and centred: how many values are below, less how many are above.
    ranks: Vec<i64>,
    /// For Spearman's rho, the sum of the other variable's ranks.
    sums: Vec<i64>,
    /// Each run's rank, and its part of an observation's influence.
    influences: Vec<[f64; 2]>,
}

/// One thread's buffers for crossing two variables. Crossing is quickest when x stays the same from one pair to the next.
#[derive(Default)]
pub struct Crossing<'a> {
    x: Option<&'a Variable>,
    x_run_of_row: Vec<u32>,
    /// The entries, in the order of y. The mode of y has one for each run of x, and each other row has one.
    entries: Vec<SharedRuns>,
    sides: [Side; 2],
    count: usize,
    /// But for Spearman's rho: how many pairs are concordant with each entry, less how many are discordant.
    concordances: Vec<i64>,
    total: I256,
}

fn refill<T>(buffer: &mut Vec<T>, items: impl ExactSizeIterator<Item = T>) -> Result<()> {
    buffer.clear();
    memory::reserve(buffer, items.len())?;
    buffer.extend(items);
    Ok(())
}

impl<'a> Crossing<'a> {
    pub(super) fn cross(&mut self, [x, y]: [&'a Variable; 2], measure: Measure, job: &Job) -> Result<()> {
        if !self.x.take().is_some_and(|last| std::ptr::eq(last, x)) {
            x.spread(memory::scratch(&mut self.x_run_of_row, x.length)?, |run| run);
            x.missing.iter().for_each(|&row| self.x_run_of_row[row as usize] = MISSING);
        }
        self.x = Some(x);
        job.check_if_long(y.listed())?;
        self.total = vectorized(
            #[inline(always)]
            || {
                self.list_entries(x, y)?;
                job.check_if_long(y.listed() >> 6)?;
                if measure == Measure::Spearman { self.sum_products() } else { self.sweep(measure, job) }
            },
        )?;
        Ok(())
    }

    #[inline(always)]
    fn list_entries(&mut self, x: &Variable, y: &Variable) -> Result<()> {
        let Self { entries, sides, x_run_of_row, .. } = self;
        for (side, variable) in sides.iter_mut().zip([x, y]) {
            let ends = variable.margin.ends();
            refill(&mut side.sizes, ends.iter().copied())?;
            side.sizes.iter_mut().skip(1).zip(ends).for_each(|(size, before)| *size -= before);
        }
        let room = y.listed() + y.mode.map_or(0, |_| x.margin.distinct());
        memory::reserve(entries, room.saturating_sub(entries.len()))?;
        entries.resize(room, SharedRuns { runs: [0; 2], count: 0 });
        let (slots, mut kept) = (&mut entries[..], 0);
        y.for_each_listed(|row, run| {
            slots[kept] = SharedRuns { runs: [x_run_of_row[row], run], count: 1 };
            kept += 1;
        });
        if !x.is_complete() {
            kept = 0;
            for index in 0..y.listed() {
                slots[kept] = slots[index];
                kept += usize::from(slots[index].runs[0] != MISSING);
            }
        }
        let [x_side, y_side] = sides;
        for &row in &y.missing {
            x_side.sizes.get_mut(x_run_of_row[row as usize] as usize).into_iter().for_each(|size| *size -= 1);
        }
        if let Some(mode) = y.mode {
            let (listed, in_mode) = slots.split_at_mut(kept);
            for (run, (slot, &count)) in in_mode.iter_mut().zip(&x_side.sizes).enumerate() {
                *slot = SharedRuns { runs: [run as u32, mode], count };
            }
            listed.iter().for_each(|entry| in_mode[entry.runs[0] as usize].count -= 1);
            let (below, runs) = (listed.partition_point(|entry| entry.runs[1] < mode), x_side.sizes.len());
            kept += runs;
            slots[below..kept].rotate_right(runs);
        }
        entries.truncate(kept);
        if !x.is_complete() {
            y_side.sizes.fill(0);
            entries.iter().for_each(|entry| y_side.sizes[entry.runs[1] as usize] += entry.count);
        }
        self.count = x_side.sizes.iter().map(|&size| size as usize).sum();
        for Side { sizes, ranks, .. } in [x_side, y_side] {
            let mut edge = -(self.count as i64);
            let rank = |&size: &u32| {
                edge += 2 * i64::from(size);
                edge - i64::from(size)
            };
            refill(ranks, sizes.iter().map(rank))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn sum_products(&mut self) -> Result<I256> {
        for side in &mut self.sides {
            refill(&mut side.sums, std::iter::repeat_n(0, side.sizes.len()))?;
        }
        let [x, y] = &mut self.sides;
        let (x_sums, y_sums, x_ranks, y_ranks) = (&mut x.sums[..], &mut y.sums[..], &x.ranks[..], &y.ranks[..]);
        // A running sum spares a column's entries from waiting for each other.
        let (mut last, mut sum) = (0, 0);
        let mut add = |SharedRuns { runs: [row, column], count }: SharedRuns| {
            x_sums[row as usize] += i64::from(count) * y_ranks[column as usize];
            sum = sum * i64::from(std::mem::replace(&mut last, column) == column)
                + i64::from(count) * x_ranks[row as usize];
            y_sums[column as usize] = sum;
        };
        let (groups, rest) = self.entries.as_chunks::<4>();
        for &[first, second, third, fourth] in groups {
            add(first);
            add(second);
            add(third);
            add(fourth);
        }
        rest.iter().copied().for_each(add);
        Ok(x_sums.iter().zip(x_ranks).map(|(&sum, &rank)| i128::from(sum) * i128::from(rank)).sum::<i128>().into())
    }

    /// An entry's concordance is the balance of lesser over greater x among the pairs with a lesser y, less that
    /// among those with a greater y. Its rank in x is the balance among all.
    #[inline(always)]
    fn sweep(&mut self, measure: Measure, job: &Job) -> Result<I256> {
        let Self { entries, concordances, sides: [x, _], .. } = self;
        let (mut passed, mut done) = (WeightedCounter::new(x.sizes.len())?, 0);
        let concordances = memory::scratch(concordances, entries.len())?;
        for (step, same_y) in entries.chunk_by(|a, b| a.runs[1] == b.runs[1]).enumerate() {
            job.check_every(step)?;
            let balances = &mut concordances[done..][..same_y.len()];
            done += same_y.len();
            if let &[SharedRuns { runs: [run, _], count }] = same_y {
                balances[0] = 2 * passed.balance(run) - x.ranks[run as usize];
                passed.insert(run, count);
                continue;
            }
            for (balance, &SharedRuns { runs: [run, _], .. }) in balances.iter_mut().zip(same_y) {
                *balance = passed.balance(run) - x.ranks[run as usize];
            }
            for entry in same_y {
                passed.insert(entry.runs[0], entry.count);
            }
            for (balance, entry) in balances.iter_mut().zip(same_y) {
                *balance += passed.balance(entry.runs[0]);
            }
        }
        Ok(match (measure, measure.width(self.count)) {
            (Measure::Hoeffding, Width::Bits256) => self.hoeffding::<I256>(),
            (Measure::Hoeffding, _) => self.hoeffding::<i128>(),
            _ => {
                let terms =
                    entries.iter().zip(concordances).map(|(entry, &mut balance)| i64::from(entry.count) * balance);
                (terms.map(i128::from).sum::<i128>() / 2).into()
            }
        })
    }

    fn hoeffding<Sum: Integer>(&self) -> I256 {
        let n = self.count as i64;
        let terms = self.entries.iter().zip(&self.concordances).map(|(entry, concordance)| {
            let [x, y] = [0, 1].map(|side| self.sides[side].ranks[entry.runs[side] as usize]);
            hoeffding_term::<Sum>(n, x + n + 1, y + n + 1, 3 + n + x + y + concordance) * i64::from(entry.count).into()
        });
        terms.fold(Sum::from(0), |total, term| total + term).into()
    }

    pub(super) fn total(&self) -> I256 {
        self.total
    }

    pub(super) fn margins(&self) -> Result<[Margin; 2]> {
        let [x, y] = self.sides.each_ref().map(|side| {
            let mut sizes = memory::collect(side.sizes.iter().copied())?;
            sizes.retain(|&size| size > 0);
            Margin::of_sizes(sizes.into_iter())
        });
        Ok([x?, y?])
    }

    /// As [`crate::bivariate::CrossTable::above_least`].
    pub fn above_least(&self, splitting: usize) -> Result<Vec<u32>> {
        let least = self.sides[splitting].sizes.iter().take_while(|&&size| size == 0).count() as u32;
        let sizes = &self.sides[1 - splitting].sizes;
        let mut above = memory::zeroed(sizes.len())?;
        for SharedRuns { runs, count } in self.entries.iter().filter(|entry| entry.runs[splitting] > least) {
            above[runs[1 - splitting] as usize] += count;
        }
        let mut sizes = sizes.iter();
        above.retain(|_| sizes.next() != Some(&0));
        Ok(above)
    }

    /// The sum of the squared derivatives of rho or tau-b by each observation's weight. It holds for any joint law and ties
    /// (Brown and Benedetti 1977).
    ///
    /// Either coefficient is a total over the geometric mean of two `scales`, which are the margins' rank squares or
    /// unequal pairs.
    pub fn squared_influences(&mut self, measure: Measure, scales: [f64; 2]) -> Result<f64> {
        let (n, total, is_rho) = (self.count as f64, self.total.as_f64(), measure == Measure::Spearman);
        for (Side { sizes, ranks, sums, influences }, scale) in self.sides.iter_mut().zip(scales) {
            let (share, influences) = (0.5 * total / scale, memory::scratch(influences, sizes.len())?);
            if !is_rho {
                influences.iter_mut().zip(sizes).for_each(|(part, size)| part[1] = share * (f64::from(*size) - n));
                continue;
            }
            // An observation raises the ranks above it, and lowers those below.
            let mut below = 0;
            for (((part, &size), &rank), &sum) in influences.iter_mut().zip(&*sizes).zip(&*ranks).zip(&*sums) {
                let size = f64::from(size);
                *part = [rank as f64, share * (size * size - n * n) - (2 * below + sum) as f64];
                below += sum;
            }
        }
        let [x, y] = self.sides.each_ref().map(|side| &side.influences[..]);
        let mut squares = 0.0;
        for (index, &SharedRuns { runs: [row, column], count }) in self.entries.iter().enumerate() {
            let ([x_rank, of_x], [y_rank, of_y]) = (x[row as usize], y[column as usize]);
            let influence = if is_rho { x_rank * y_rank } else { self.concordances[index] as f64 } + of_x + of_y;
            squares += f64::from(count) * influence * influence;
        }
        Ok(squares / (scales[0] * scales[1]))
    }
}
