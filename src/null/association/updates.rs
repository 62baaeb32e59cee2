//! How Kendall's and Hoeffding's totals change when one item changes its column: one vector pass over
//! the items, whatever the size of the common row.
//!
//! With e the sign of an item's row against the common one, the pair of items i and j weighs
//! w = sgn(row i - row j) - e(i), which allows for j's having taken a place of the common row.

use crate::bivariate::Measure;
use crate::design::{Cell, Move, Randomisation};
use crate::error::Result;
use crate::runtime::{Job, memory, vectorized};

const LANES: usize = 8;
/// Up to here Hoeffding's total is exact in float64. Past it, the rounding is harmless only where
/// the items are many, so that no likely value lies within 1e-15 of the largest term.
const EXACT_UP_TO: usize = 700;

pub struct Updater {
    is_kendall: bool,
    n: f64,
    items: usize,
    common_row: i32,
    /// For each point: the items, and for Hoeffding one more for the common row's share of each column.
    rows: Vec<i32>,
    columns: Vec<i32>,
    /// Twice the mid-rank of each point's row, and of each column.
    row_ranks: Vec<f64>,
    ranks_of_columns: Vec<f64>,
    column_sizes: Vec<f64>,
    /// Hoeffding only: each point's column's doubled mid-rank, its number of observations, and its sum
    /// over the items of w times 0, 1 or 2 for a column above, equal to or below its own.
    column_ranks: Vec<f64>,
    weights: Vec<f64>,
    joint: Vec<i32>,
    earlier_joint: Vec<i32>,
    total: f64,
    earlier_total: f64,
    /// What turns `total` into the statistic's value.
    offset: f64,
}

#[inline(always)]
fn sign(a: i32, b: i32) -> i32 {
    i32::from(a > b) - i32::from(a < b)
}

impl Updater {
    /// The time of one update; infinite where it does not apply.
    pub fn cost(measure: Measure, of: &Randomisation) -> f64 {
        let (n, items) = (of.rows.count(), of.items);
        match measure {
            _ if n >= 1 << 26 => f64::INFINITY,
            Measure::Hoeffding if n > EXACT_UP_TO && 50 * items < n => f64::INFINITY,
            Measure::Hoeffding => 50.0 + 1.6 * (items + of.columns.distinct()) as f64,
            _ => 20.0 + 0.5 * items as f64,
        }
    }

    pub fn new(measure: Measure, of: &Randomisation, items: &[Cell]) -> Result<Self> {
        let (is_kendall, common_row) = (measure != Measure::Hoeffding, of.common_row() as i32);
        let points =
            if is_kendall { items.len() } else { (items.len() + of.columns.distinct()).next_multiple_of(LANES) };
        let rows =
            memory::collect((0..points).map(|point| items.get(point).map_or(common_row, |item| item.row as i32)))?;
        let extra = if is_kendall { 0 } else { points };
        Ok(Self {
            is_kendall,
            n: of.rows.count() as f64,
            items: items.len(),
            common_row,
            row_ranks: memory::collect(rows.iter().map(|&row| of.rows.run(row as usize).doubled_rank() as f64))?,
            rows,
            columns: memory::collect((0..points).map(|point| point.saturating_sub(items.len()) as i32))?,
            ranks_of_columns: memory::collect(of.columns.runs().map(|run| run.doubled_rank() as f64))?,
            column_sizes: memory::collect(of.columns.runs().map(|run| f64::from(run.size())))?,
            column_ranks: memory::zeroed(extra)?,
            weights: memory::zeroed(extra)?,
            joint: memory::zeroed(extra)?,
            earlier_joint: memory::zeroed(extra)?,
            total: 0.0,
            earlier_total: 0.0,
            offset: 0.0,
        })
    }

    /// Takes up an arrangement. [`Self::calibrate`] must follow.
    pub fn place(&mut self, items: &[Cell], job: &Job) -> Result<()> {
        self.columns.iter_mut().zip(items).for_each(|(column, item)| *column = item.column as i32);
        self.total = 0.0;
        if self.is_kendall {
            return Ok(());
        }
        self.weights[..self.items].fill(1.0);
        self.weights[self.items..][..self.column_sizes.len()].copy_from_slice(&self.column_sizes);
        items.iter().for_each(|item| self.weights[self.items + item.column as usize] -= 1.0);
        vectorized!(|| {
            for point in 0..self.items + self.column_sizes.len() {
                job.check_if_long(self.items)?;
                self.column_ranks[point] = self.ranks_of_columns[self.columns[point] as usize];
                self.joint[point] = self.joint_of(point);
            }
            self.total = self.hoeffding_total();
            Ok(())
        })
    }

    /// Says what the statistic's value now is.
    pub fn calibrate(&mut self, value: f64) {
        self.offset = value - self.total;
    }

    pub fn value(&self) -> f64 {
        self.total + self.offset
    }

    #[inline(always)]
    fn joint_of(&self, point: usize) -> i32 {
        let (row, column, side) = (self.rows[point], self.columns[point], sign(self.rows[point], self.common_row));
        let items = self.rows[..self.items].iter().zip(&self.columns);
        items.map(|(&other_row, &other)| (sign(row, other_row) - side) * (1 + sign(column, other))).sum()
    }

    /// The sum of [`Measure::term`] over the points.
    #[inline(always)]
    fn hoeffding_total(&self) -> f64 {
        let (n, mut sums) = (self.n, [0.0; LANES]);
        let numbers = [&self.row_ranks, &self.column_ranks, &self.weights].map(|all| all.as_chunks::<LANES>().0);
        let counts = self.rows.as_chunks::<LANES>().0.iter().zip(self.joint.as_chunks::<LANES>().0);
        for (((r, s), weights), (rows, joint)) in numbers[0].iter().zip(numbers[1]).zip(numbers[2]).zip(counts) {
            for lane in 0..LANES {
                let (r, s) = (r[lane], s[lane]);
                let q = f64::from(1 + sign(rows[lane], self.common_row)) * (s - 1.0) + f64::from(joint[lane] + 3);
                let both = (n - 2.0) * (q - 4.0);
                let term = both * (n - 3.0) * (q - 8.0) + (r - 4.0) * (s - 4.0) * ((r - 2.0) * (s - 2.0) - both - both);
                sums[lane] += weights[lane] * term;
            }
        }
        sums.iter().sum()
    }

    #[inline(always)]
    fn relocate(&mut self, item: usize, from: usize, to: usize) {
        self.columns[item] = to as i32;
        if !self.is_kendall {
            self.column_ranks[item] = self.ranks_of_columns[to];
            self.weights[self.items + from] += 1.0;
            self.weights[self.items + to] -= 1.0;
        }
    }

    #[inline(always)]
    fn apply(&mut self, Move { item, row, from, to }: Move) {
        let (row, old, new, common) = (row as i32, from as i32, to as i32, self.common_row);
        let points = self.rows.iter().zip(&self.columns);
        let passes = |column: i32| sign(column, new) - sign(column, old);
        if self.is_kendall {
            let side = sign(row, common);
            // The item itself weighs nothing here.
            let weight = |other: i32| sign(other, row) - sign(other, common) + side;
            let pairs: i32 = points.map(|(&other, &column)| weight(other) * passes(column)).sum();
            self.total +=
                f64::from(pairs) + f64::from(side) * (self.ranks_of_columns[to] - self.ranks_of_columns[from]);
            return self.relocate(item, from, to);
        }
        for (joint, (&other, &column)) in self.joint.iter_mut().zip(points) {
            *joint += (sign(other, row) - sign(other, common)) * passes(column);
        }
        self.relocate(item, from, to);
        self.joint[item] = self.joint_of(item);
    }

    #[inline(always)]
    pub fn update(&mut self, moves: &[Move]) -> f64 {
        self.earlier_total = self.total;
        self.earlier_joint.copy_from_slice(&self.joint);
        vectorized!(|| {
            for &one in moves {
                self.apply(one);
            }
            if !self.is_kendall {
                self.total = self.hoeffding_total();
            }
        });
        self.value()
    }

    pub fn undo(&mut self, moves: &[Move]) {
        moves.iter().for_each(|one| self.relocate(one.item, one.to, one.from));
        std::mem::swap(&mut self.joint, &mut self.earlier_joint);
        self.total = self.earlier_total;
    }
}
