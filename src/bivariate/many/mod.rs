//! All pairs of many variables. Each is sorted once.
//!
//! Any pair can be crossed, in a time that follows the rows off one variable's commonest value. Where only
//! Spearman's or Kendall's totals are wanted, complete variables go through a matrix kernel instead.

mod crossing;
mod paths;
mod rank_influences;
mod rank_products;
mod sign_bits;
mod variable;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crossing::Crossing;
use ethnum::I256;
use rank_products::RankProducts;
use sign_bits::SignBits;
pub use variable::Variable;

use super::coefficients::Coefficients;
use super::measure::{Measure, Tau, Unusable, correlation};
use crate::design::Margin;
use crate::error::{Error, Result};
use crate::order::fill_missing;
use crate::runtime::{Job, cost, memory};

/// A matrix of this many variables takes 32 GiB.
const MAX_VARIABLES: usize = 1 << 16;
/// The most that a kernel's own copy of the data may take, unless the variables take as much.
const KERNEL_BYTES: f64 = 1e9;
/// The sides of the squares of pairs that may be a thread's tasks, and whose data stay in cache.
const TILES: [usize; 6] = [48, 24, 12, 6, 3, 1];

/// A measure's totals for a rectangle of pairs of complete variables. Those of others mean nothing.
trait Kernel: Sync {
    /// Adds them to `totals`, row by row. Those below the diagonal may be left out.
    fn add_totals(&self, rows: Range<usize>, columns: Range<usize>, totals: &mut [i128], job: &Job) -> Result<()>;
}

/// Each of x's variables with each of y's, or without y, with each of x's.
pub struct AllPairs {
    /// x's, and then y's.
    pub variables: Vec<Variable>,
    rows: Range<usize>,
    columns: Range<usize>,
    pub measure: Measure,
}

/// Two variables, by their numbers, and their total over the complete pairs.
pub struct VariablePair<'a, 'b> {
    pub numbers: [usize; 2],
    variables: [&'a Variable; 2],
    crossing: &'b mut Crossing<'a>,
    is_crossed: bool,
    measure: Measure,
    known_total: Option<i128>,
}

impl<'a> VariablePair<'a, '_> {
    pub fn is_complete(&self) -> bool {
        self.variables[0].is_complete() && self.variables[1].is_complete()
    }

    pub fn is_spoilt(&self) -> bool {
        self.variables[0].is_spoilt || self.variables[1].is_spoilt
    }

    pub fn crossing(&mut self, job: &Job) -> Result<&mut Crossing<'a>> {
        if !std::mem::replace(&mut self.is_crossed, true) {
            self.crossing.cross(self.variables, self.measure, job)?;
        }
        Ok(self.crossing)
    }

    /// The margins of the complete pairs.
    #[inline]
    pub fn margins(&mut self, job: &Job) -> Result<[Cow<'a, Margin>; 2]> {
        if self.is_complete() {
            return Ok([Cow::Borrowed(&self.variables[0].margin), Cow::Borrowed(&self.variables[1].margin)]);
        }
        Ok(self.crossing(job)?.margins()?.map(Cow::Owned))
    }

    pub fn total(&mut self, job: &Job) -> Result<I256> {
        self.known_total.map_or_else(|| Ok(self.crossing(job)?.total()), |total| Ok(total.into()))
    }

    /// What rho's or tau-b's total is divided by the geometric mean of, if the variables are complete.
    #[inline(always)]
    fn scales(&self) -> Option<[f64; 2]> {
        let [x, y] = self.variables;
        match self.measure {
            Measure::Spearman => Some([x.rank_squares, y.rank_squares]),
            Measure::Kendall(Tau::B) => Some([x.unequal_pairs, y.unequal_pairs]),
            _ => None,
        }
    }

    /// The coefficient, where a kernel has found the total and neither variable is constant.
    #[inline(always)]
    fn known_coefficient(&self) -> Option<f64> {
        let (total, [x, y]) = (i64::try_from(self.known_total?).ok()?, self.scales()?);
        (x > 0.0 && y > 0.0).then(|| correlation(total as f64, x, y))
    }

    /// The coefficient, for margins to which [`Measure::unusable`] has no objection.
    pub fn coefficient(&mut self, [x, y]: [&Margin; 2], job: &Job) -> Result<f64> {
        let total = self.total(job)?;
        Ok(match self.scales().filter(|_| self.is_complete()) {
            Some([x, y]) => correlation(total.as_f64(), x, y),
            None => self.measure.coefficient(total, x, y),
        })
    }
}

fn pieces(all: &Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    all.clone().step_by(length).map(move |start| start..all.end.min(start + length))
}

impl AllPairs {
    /// Refuses a matrix that is too large, before its variables are sorted.
    pub fn check_size(x: usize) -> Result<()> {
        if x <= MAX_VARIABLES {
            return Ok(());
        }
        Err(Error::too_large(format!(
            "x has {x} variables, and their matrix would take {:.0} GiB; the limit is {MAX_VARIABLES} variables. \
             Check `axis`, or pass fewer",
            (x as f64).powi(2) * 8.0 / f64::from(1 << 30)
        )))
    }

    pub fn new(mut x: Vec<Variable>, y: Option<Vec<Variable>>, measure: Measure) -> Result<Self> {
        let (rows, first_column) = (0..x.len(), y.as_ref().map_or(0, |_| x.len()));
        memory::reserve(&mut x, y.as_ref().map_or(0, Vec::len))?;
        x.extend(y.into_iter().flatten());
        if x.iter().any(|variable| variable.length != x[0].length) {
            return Err(Error::invalid("x and y must have one length"));
        }
        Ok(Self { rows, columns: first_column..x.len(), variables: x, measure })
    }

    pub fn entries(&self) -> usize {
        self.rows.len() * self.columns.len()
    }

    /// Where a pair of variables comes in a matrix.
    pub fn entry(&self, [row, column]: [usize; 2]) -> usize {
        row * self.columns.len() + column - self.columns.start
    }

    /// The matrix of coefficients, row by row. Missing values are dropped pair by pair.
    pub fn coefficients(&self, job: &Job) -> Result<Coefficients> {
        let (mut values, met_constant) = (memory::zeroed(self.entries())?, AtomicBool::new(false));
        // The first few tiles would else fault in every page, one thread at a time.
        fill_missing(&mut values, job)?;
        let in_general = |pair: &mut VariablePair| {
            if pair.is_spoilt() {
                return Ok(f64::NAN);
            }
            let [x, y] = &pair.margins(job)?;
            let Some(reason) = self.measure.unusable(x, y) else { return pair.coefficient([x, y], job) };
            met_constant.fetch_or(reason == Unusable::Constant, Relaxed);
            Ok(f64::NAN)
        };
        let in_general: &(dyn Fn(&mut VariablePair) -> Result<f64> + Sync) = &in_general;
        self.fill(
            [&mut values],
            false,
            job,
            #[inline(always)]
            |pair| {
                Ok([match pair.known_coefficient() {
                    Some(known) => known,
                    None => in_general(pair)?,
                }])
            },
        )?;
        Ok(Coefficients { values, met_constant: met_constant.into_inner() })
    }

    /// Fills in `N` matrices of [`Self::entries`] numbers, in parallel. Without y, `work` sees each pair once.
    /// `crosses_all` says that it will ask for every crossing.
    pub fn fill<const N: usize>(
        &self,
        out: [&mut [f64]; N],
        crosses_all: bool,
        job: &Job,
        work: impl Fn(&mut VariablePair) -> Result<[f64; N]> + Sync,
    ) -> Result<()> {
        let kernel = if crosses_all { None } else { self.kernel(job)? };
        let (out, is_mirrored, width) = (Mutex::new(out), self.columns.start == 0, self.columns.len());
        let scratch = || (Crossing::default(), Vec::new(), Vec::new());
        job.for_each_with(
            self.tiles(&TILES, job)?.into_iter(),
            scratch,
            |(crossing, totals, found), [rows, columns]| {
                let size = rows.len() * columns.len();
                let (totals, found) =
                    (memory::scratch(totals, size)?, memory::scratch(found, size * N)?.as_chunks_mut::<N>().0);
                if let Some(kernel) = &kernel {
                    totals.fill(0);
                    kernel.add_totals(rows.clone(), columns.clone(), totals, job)?;
                }
                let place = |row: usize, column: usize| (row - rows.start) * columns.len() + column - columns.start;
                for row in rows.clone() {
                    job.check()?;
                    for column in columns.start.max(row)..columns.end {
                        let variables = [&self.variables[row], &self.variables[column]];
                        let (numbers, measure) = ([row, column], self.measure);
                        let mut pair = VariablePair {
                            numbers,
                            variables,
                            crossing,
                            is_crossed: false,
                            measure,
                            known_total: None,
                        };
                        pair.known_total = (kernel.is_some() && pair.is_complete()).then(|| totals[place(row, column)]);
                        found[place(row, column)] = work(&mut pair)?;
                    }
                }
                for (number, matrix) in out.lock().unwrap_or_else(PoisonError::into_inner).iter_mut().enumerate() {
                    for row in rows.clone() {
                        let first = columns.start.max(row).min(columns.end);
                        let line = &mut matrix[self.entry([row, first])..][..columns.end - first];
                        line.iter_mut()
                            .zip(&found[place(row, first)..])
                            .for_each(|(slot, numbers)| *slot = numbers[number]);
                    }
                    for column in columns.clone().filter(|_| is_mirrored) {
                        let line = &mut matrix[column * width + rows.start..]
                            [..rows.end.min(column).saturating_sub(rows.start)];
                        line.iter_mut()
                            .zip(rows.clone())
                            .for_each(|(slot, row)| *slot = found[place(row, column)][number]);
                    }
                }
                Ok(())
            },
        )
    }

    /// The rectangles of pairs that are the tasks. They are smaller where the threads would otherwise have too few each.
    fn tiles(&self, sides: &[usize], job: &Job) -> Result<Vec<[Range<usize>; 2]>> {
        let count = |side: usize| self.rows.len().div_ceil(side) * self.columns.len().div_ceil(side);
        let side = sides.iter().copied().find(|&side| count(side) >= 16 * job.threads());
        let side = side.unwrap_or(sides[sides.len() - 1]);
        let mut tiles = memory::with_capacity(count(side))?;
        for rows in pieces(&self.rows, side) {
            let needed = pieces(&self.columns, side).filter(|columns| columns.end > rows.start);
            tiles.extend(needed.map(|columns| [rows.clone(), columns]));
        }
        Ok(tiles)
    }

    /// `None` where crossing is predicted to be quicker. The totals are the same either way.
    fn kernel(&self, job: &Job) -> Result<Option<Box<dyn Kernel>>> {
        let (variables, count) = (&self.variables[..], self.variables.len() as f64);
        let complete = variables.iter().filter(|variable| variable.is_complete());
        let listed = complete.map(|variable| variable.listed() as f64).sum::<f64>() / count;
        let length = variables.first().map_or(0, |variable| variable.length);
        let pays = |(bytes, nanoseconds): (f64, f64), per_row: f64| {
            // Laying a variable out costs about as much as crossing it with three others.
            let is_reused = self.entries() as f64 >= 3.0 * count;
            is_reused && nanoseconds < per_row * listed && bytes * count < KERNEL_BYTES.max(8.0 * listed * count)
        };
        Ok(match self.measure {
            Measure::Spearman if pays(RankProducts::demands(length), cost::CROSSED_ROW) => {
                Some(Box::new(RankProducts::new(variables, length, job)?))
            }
            Measure::Kendall(_) if pays(SignBits::demands(length), cost::SWEPT_PAIR) => {
                Some(Box::new(SignBits::new(variables, length, job)?))
            }
            _ => None,
        })
    }
}
