//! Ranking the results of subtractions, so that those which are equal on paper tie. In float64, 0.3 - 0.1 is not 0.2.
//!
//! Each result has two bounds on its error. The *certain* one is half of the last float64 digit of each operand, and
//! results that are as close as that always tie. The *possible* one also allows for float32, and for arithmetic that the
//! caller did. It counts only where the data bear it out: every gap between neighbours is either within it or far beyond.

use super::decimals::Precision;
use crate::error::Result;
use crate::order::{Lane, Oriented, Sorted};
use crate::runtime::{Job, memory};
use crate::special::inexact_size;

/// A change of units leaves a datum off by up to this share of itself.
const CONVERSION_ERROR: f64 = 4.0 * f64::EPSILON;
/// A datum may itself be a difference, of numbers up to 10^5 times as large.
const INHERITED_ERROR: f64 = 1e-10;
/// Such an error is taken to be at most this, so data with up to six decimals stay apart however large they are.
const MOST_INHERITED_ERROR: f64 = 1e-8;
/// Real gaps must be this many times the possible error. At most 1 in 40 continuous samples then gets a tie by chance,
/// and that between values which agree to within the error.
const SEPARATION: f64 = 16.0;
/// Gaps that may or may not be rounding deserve a warning if they part this share of all pairs of values.
const NOTABLE_SHARE: f64 = 1e-3;
const RUNS_PROBED: usize = 256;

/// What the results are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Results {
    /// Data, of which some have had the shift taken off.
    Values { descending: bool },
    /// Absolute differences, which may also tie with zero.
    Sizes,
}

impl Results {
    pub fn sort(self, values: &[f64], job: &Job) -> Result<Sorted> {
        Sorted::of(&Oriented::new(&Lane::from(values), self == Self::Values { descending: true }, None), job)
    }
}

/// The subtractions behind some results.
pub struct Subtractions<F> {
    pub results: Results,
    /// The operands' precision.
    pub precision: Precision,
    pub shift: f64,
    /// For a row and its result: the sum of the operands' [`inexact_size`].
    pub operands: F,
}

#[derive(Clone, Copy, Default)]
struct Bounded {
    value: f64,
    certain: f64,
    possible: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    Rounding,
    PossiblyRounding,
    /// Real, but too narrow to show that narrower ones are not.
    Narrow,
    Wide,
}

impl Bounded {
    fn gap_to(self, other: Self) -> Gap {
        let (width, possible) = ((self.value - other.value).abs(), self.possible + other.possible);
        match width {
            _ if width <= self.certain + other.certain => Gap::Rounding,
            _ if width <= possible => Gap::PossiblyRounding,
            _ if width <= SEPARATION * possible => Gap::Narrow,
            _ => Gap::Wide,
        }
    }
}

/// The widest kind of gap that counts as a tie.
fn widest_tie(has_narrow_gap: bool) -> Gap {
    if has_narrow_gap { Gap::Rounding } else { Gap::PossiblyRounding }
}

/// What holds for all the results.
#[derive(Clone, Copy)]
struct Extent {
    /// From the least finite result, or from zero for sizes, to the greatest.
    span: f64,
    /// Any gap past this is wide.
    reach: f64,
    /// Any gap past this is more than certain rounding.
    certain_reach: f64,
}

impl<F: Fn(usize, f64) -> f64> Subtractions<F> {
    /// `None` where nothing was rounded.
    fn extent(&self, values: &[f64], job: &Job) -> Result<Option<Extent>> {
        let (mut low, mut high, mut operands) = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
        for (row, &value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            job.check_every(row)?;
            (low, high, operands) = (low.min(value), high.max(value), (self.operands)(row, value).max(operands));
        }
        let span = if self.results == Results::Sizes { high } else { high - low };
        let size = high.abs().max(low.abs());
        let certain_reach = f64::EPSILON * (size + operands);
        let reach = 2.0 * SEPARATION * (self.bounded(size, operands, span).possible + certain_reach);
        Ok((operands > 0.0).then_some(Extent { span, reach, certain_reach }))
    }

    fn bounded(&self, value: f64, operands: f64, span: f64) -> Bounded {
        if operands == 0.0 || value.is_infinite() {
            return Bounded { value, ..Bounded::default() };
        }
        // Inherited errors are judged by what was subtracted, since the data may lie on a large offset.
        let subtracted = self.shift.abs() + if self.results == Results::Sizes { value } else { 0.0 };
        let inherited = (INHERITED_ERROR * subtracted.min(span)).min(MOST_INHERITED_ERROR);
        let of_result = 0.5 * f64::EPSILON * inexact_size(value);
        let operands = operands.min(f64::MAX);
        Bounded {
            value,
            certain: of_result + 0.5 * f64::EPSILON * operands,
            possible: of_result + self.precision.epsilon.max(CONVERSION_ERROR) * operands + inherited,
        }
    }

    fn bounded_run(&self, value: f64, rows: &[u32], span: f64) -> Bounded {
        self.bounded(value, rows.iter().map(|&row| (self.operands)(row as usize, value)).fold(0.0, f64::max), span)
    }

    /// Whether a look at some runs shows a narrow gap, and all runs are too short for a warning. That is so for many
    /// continuous values in float32, of which nearly all would otherwise need their bounds.
    fn is_plainly_continuous(&self, sorted: &Sorted, values: &[f64], span: f64) -> bool {
        let middle = sorted.groups().skip(sorted.ends.len() / 2).take(RUNS_PROBED);
        let runs = middle.map(|rows| self.bounded_run(values[rows[0] as usize], rows, span));
        sorted.runs().iter().all(|run| run.len() as f64 <= NOTABLE_SHARE * sorted.order.len() as f64)
            && runs.clone().zip(runs.skip(1)).any(|(below, above)| below.gap_to(above) == Gap::Narrow)
    }

    /// Makes the results that are equal on paper equal, and sorts them. Also returns whether the data have too few
    /// digits to tell many of their gaps from rounding.
    pub fn sort(&self, values: &mut [f64], job: &Job) -> Result<(Sorted, bool)> {
        let sorted = self.results.sort(values, job)?;
        let Some(mut extent) = self.extent(values, job)? else { return Ok((sorted, false)) };
        let mut has_narrow_gap = self.is_plainly_continuous(&sorted, values, extent.span);
        if has_narrow_gap {
            extent.reach = extent.certain_reach;
        }
        let (mut narrowest, mut doubtful_pairs) = (Gap::Wide, 0.0);
        self.for_each_cluster(&sorted, values, extent, job, |cluster, _| {
            let mut first = cluster[0].0;
            for (&(below, below_rows), &(above, rows)) in cluster.iter().zip(&cluster[1..]) {
                let gap = below.gap_to(above);
                narrowest = narrowest.min(gap);
                first = if gap >= Gap::Narrow { above } else { first };
                // Small gaps in a row can add up to a real one.
                has_narrow_gap |= gap == Gap::Narrow || first.gap_to(above) >= Gap::Narrow;
                doubtful_pairs += f64::from(gap == Gap::PossiblyRounding) * below_rows.len() as f64 * rows.len() as f64;
            }
        })?;
        let is_unsure = has_narrow_gap && doubtful_pairs > NOTABLE_SHARE * (sorted.order.len() as f64).powi(2);
        let widest = widest_tie(has_narrow_gap);
        if narrowest > widest {
            return Ok((sorted, is_unsure));
        }
        self.for_each_cluster(&sorted, values, extent, job, |mut cluster, values| {
            while let [(first, _), others @ ..] = cluster {
                let count = 1 + others.iter().take_while(|(other, _)| first.gap_to(*other) <= widest).count();
                let (tied, rest) = cluster.split_at(count);
                let surest =
                    tied.iter().fold(*first, |best, &(next, _)| if next.certain < best.certain { next } else { best });
                tied.iter().flat_map(|(_, rows)| *rows).for_each(|&row| values[row as usize] = surest.value);
                cluster = rest;
            }
        })?;
        Ok((self.results.sort(values, job)?, is_unsure))
    }

    /// Calls `visit(runs, values)` for each stretch of two or more tie runs that are near enough to need their bounds.
    fn for_each_cluster<'a>(
        &self,
        sorted: &'a Sorted,
        values: &mut [f64],
        extent: Extent,
        job: &Job,
        mut visit: impl FnMut(&[(Bounded, &'a [u32])], &mut [f64]),
    ) -> Result<()> {
        let bounded = |value: f64, rows: &'a [u32]| (self.bounded_run(value, rows, extent.span), rows);
        // Sizes start from an exact zero, which has no rows.
        let mut below: (f64, &[u32]) = (if self.results == Results::Sizes { 0.0 } else { f64::NAN }, &[]);
        let mut cluster = Vec::new();
        for (run, rows) in sorted.groups().enumerate() {
            job.check_every(run)?;
            let value = values[rows[0] as usize];
            if value != below.0 && (value - below.0).abs() <= extent.reach {
                if cluster.is_empty() {
                    cluster.push(bounded(below.0, below.1));
                }
                memory::push(&mut cluster, bounded(value, rows))?;
            } else if !cluster.is_empty() {
                visit(&cluster, values);
                cluster.clear();
            }
            below = (value, rows);
        }
        if !cluster.is_empty() {
            visit(&cluster, values);
        }
        Ok(())
    }

    /// Sets the sizes that are zero on paper to zero, which needs no sort. Returns what [`Self::sort`] does besides.
    pub fn find_zeros(&self, sizes: &mut [f64], job: &Job) -> Result<bool> {
        let Some(Extent { span, reach, .. }) = self.extent(sizes, job)? else { return Ok(false) };
        let gap = |row: usize, size: f64| match size <= reach {
            true => Bounded::default().gap_to(self.bounded(size, (self.operands)(row, size), span)),
            false => Gap::Wide,
        };
        let mut counts = [0.0; 4];
        for (row, &size) in sizes.iter().enumerate() {
            job.check_every(row)?;
            counts[gap(row, size) as usize] += 1.0;
        }
        if counts[Gap::Wide as usize] == sizes.len() as f64 {
            return Ok(false);
        }
        let has_narrow_gap = counts[Gap::Narrow as usize] > 0.0;
        for (row, size) in sizes.iter_mut().enumerate() {
            job.check_every(row)?;
            *size = if gap(row, *size) <= widest_tie(has_narrow_gap) { 0.0 } else { *size };
        }
        Ok(has_narrow_gap && counts[Gap::PossiblyRounding as usize] > NOTABLE_SHARE * sizes.len() as f64)
    }
}
