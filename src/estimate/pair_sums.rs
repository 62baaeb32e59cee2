//! Order statistics of all the sums `rows[i] + columns[j]`, in linear memory.
//!
//! Both lists ascend and rounding keeps order, so the sums below any value form a staircase that
//! one walk finds. Each round samples the sums that are still candidates and takes two pivots close
//! on either side of the wanted one (Floyd and Rivest 1975). The sample only affects the time.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::runtime::{Job, Seed, Stream, memory};

/// How far the pivots lie from the wanted sum's place in the sample, in standard errors.
const MARGIN: f64 = 2.5;

/// What errors call the sums of x and -y.
pub const DIFFERENCES: &str = "the differences between x and y";

/// No sum may be NaN.
pub struct PairSums<'a> {
    pub rows: &'a [f64],
    pub columns: &'a [f64],
    /// Whether row i starts at column i.
    pub is_triangle: bool,
}

/// A column for each row, and how many sums lie before them.
struct Staircase {
    edges: Vec<u32>,
    count: u64,
}

/// Many sums, which are never all formed.
pub trait OrderStatistics: Sync {
    /// The sum that has `rank` others before it.
    fn select(&self, rank: u64, job: &Job) -> Result<f64>;

    /// The sum after `value`, which is the one at `rank`.
    fn successor(&self, value: f64, rank: u64, job: &Job) -> Result<f64>;
}

impl OrderStatistics for PairSums<'_> {
    fn select(&self, rank: u64, job: &Job) -> Result<f64> {
        let (rows, columns) = (self.rows.len(), self.columns.len());
        let mut low = Staircase { edges: memory::collect((0..rows).map(|row| self.start(row) as u32))?, count: 0 };
        let mut high = Staircase { edges: memory::filled(rows, columns as u32)?, count: self.count() };
        let (mut stream, sample_size) = (Seed(rank).stream(), ((rows + columns) / 4).clamp(100, 1 << 16));
        loop {
            let (candidates, wanted) = (high.count - low.count, rank - low.count);
            if candidates <= 6 * sample_size as u64 {
                let mut sums = memory::with_capacity(candidates as usize)?;
                self.for_each_row(&low, &high, job, |row, span| {
                    sums.extend(self.columns[span].iter().map(|c| row + c))
                })?;
                return Ok(order_statistic(&mut sums, wanted as f64));
            }
            let mut sample = self.sample(&low, &high, sample_size as u64, &mut stream, job)?;
            let pivots = pivots_around(&mut sample, [wanted as f64 / candidates as f64; 2]);
            for (pivot, is_expected_below) in pivots.into_iter().zip([true, false]) {
                // The staircase that takes in the pivot's ties, or the one that does not, should do.
                let mut is_pivot = true;
                for takes_ties in [is_expected_below, !is_expected_below] {
                    let stairs = self.staircase(pivot, takes_ties, job)?;
                    is_pivot = (stairs.count > rank) == takes_ties;
                    if (low.count..=rank).contains(&stairs.count) {
                        low = stairs;
                    } else if (rank + 1..high.count).contains(&stairs.count) {
                        high = stairs;
                    }
                    if !is_pivot {
                        break;
                    }
                }
                if is_pivot {
                    return Ok(pivot);
                }
            }
        }
    }

    fn successor(&self, value: f64, rank: u64, job: &Job) -> Result<f64> {
        let stairs = self.staircase(value, true, job)?;
        if stairs.count > rank + 1 {
            return Ok(value);
        }
        let next_in_row = |(row, &edge): (&f64, &u32)| self.columns.get(edge as usize).map(|column| row + column);
        Ok(self.rows.iter().zip(&stairs.edges).filter_map(next_in_row).fold(f64::INFINITY, f64::min))
    }
}

impl PairSums<'_> {
    fn count(&self) -> u64 {
        let (rows, columns) = (self.rows.len() as u64, self.columns.len() as u64);
        if self.is_triangle { rows * (rows + 1) / 2 } else { rows * columns }
    }

    fn start(&self, row: usize) -> usize {
        if self.is_triangle { row } else { 0 }
    }

    /// Round the sums below `pivot`, and with `takes_ties` those equal to it.
    fn staircase(&self, pivot: f64, takes_ties: bool, job: &Job) -> Result<Staircase> {
        const STRIDE: usize = 4;
        let is_outside = |sum: f64| (sum > pivot) | (!takes_ties & (sum == pivot));
        let mut stairs = Staircase { edges: memory::with_capacity(self.rows.len())?, count: 0 };
        let mut edge = self.columns.len();
        for (index, row) in self.rows.iter().enumerate() {
            job.check_every(index)?;
            // Most steps are short, and counting them avoids a branch that cannot be predicted.
            let step = self.columns[..edge]
                .last_chunk::<STRIDE>()
                .map_or(STRIDE, |last| last.iter().filter(|&column| is_outside(row + column)).count());
            edge = match step {
                STRIDE => gallop_down(&self.columns[..edge], |column| is_outside(row + column)),
                _ => edge - step,
            };
            let start = self.start(index);
            stairs.edges.push(edge.max(start) as u32);
            stairs.count += edge.saturating_sub(start) as u64;
        }
        Ok(stairs)
    }

    /// One sum at random from each of about `size` equal stretches between two staircases.
    fn sample(&self, low: &Staircase, high: &Staircase, size: u64, stream: &mut Stream, job: &Job) -> Result<Vec<f64>> {
        let stretch = ((high.count - low.count) / size) as usize;
        let (mut sample, mut passed, mut next) = (Vec::new(), 0, stream.below(stretch));
        self.for_each_row(low, high, job, |row, span| {
            while next < passed + span.len() {
                sample.push(row + self.columns[span.start + (next - passed)]);
                next = sample.len() * stretch + stream.below(stretch);
            }
            passed += span.len();
        })?;
        Ok(sample)
    }

    /// Calls `visit(row, columns)` with each row's stretch between two staircases.
    fn for_each_row(
        &self,
        low: &Staircase,
        high: &Staircase,
        job: &Job,
        mut visit: impl FnMut(f64, Range<usize>),
    ) -> Result<()> {
        for (index, (&row, (&start, &end))) in self.rows.iter().zip(low.edges.iter().zip(&high.edges)).enumerate() {
            job.check_every(index)?;
            visit(row, start as usize..end as usize);
        }
        Ok(())
    }
}

/// Where the values start to be `is_outside`, searching from the end.
fn gallop_down(values: &[f64], is_outside: impl Fn(f64) -> bool) -> usize {
    let mut reach = 8;
    while reach < values.len() && is_outside(values[values.len() - reach]) {
        reach *= 4;
    }
    let start = values.len().saturating_sub(reach);
    start + values[start..].partition_point(|&value| !is_outside(value))
}

/// Two values of a sample that are likely to enclose the population's quantiles at these rising shares.
pub fn pivots_around(sample: &mut [f64], [first, last]: [f64; 2]) -> [f64; 2] {
    let size = sample.len() as f64;
    let margin = |share: f64| MARGIN * (size * share * (1.0 - share)).sqrt() + 1.0;
    [size * first - margin(first), size * last + margin(last)].map(|place| order_statistic(sample, place))
}

pub fn median(values: &mut [f64]) -> f64 {
    let upper = order_statistic(values, (values.len() / 2) as f64);
    values[..values.len().div_ceil(2)].iter().fold(f64::NEG_INFINITY, |lower, &own| lower.max(own)).midpoint(upper)
}

/// The value at the sorted position nearest below `place`.
pub fn order_statistic(values: &mut [f64], place: f64) -> f64 {
    *values.select_nth_unstable_by((place as usize).min(values.len() - 1), f64::total_cmp).1
}

/// Refuses ascending lists of which some sum is NaN, or overflows.
pub fn check_sums(
    rows: impl DoubleEndedIterator<Item = f64> + Clone,
    columns: impl DoubleEndedIterator<Item = f64> + Clone,
    what: &str,
) -> Result<()> {
    fn ends(values: impl DoubleEndedIterator<Item = f64> + Clone) -> impl Iterator<Item = f64> + Clone {
        let mut finite = values.clone().filter(|value| value.is_finite());
        [values.clone().next(), finite.next(), finite.next_back(), values.clone().next_back()].into_iter().flatten()
    }
    let columns = ends(columns);
    for (a, b) in ends(rows).flat_map(|a| columns.clone().map(move |b| (a, b))) {
        if (a + b).is_nan() {
            return Err(Error::invalid(format!("{what} include inf - inf, which is NaN; pass finite values")));
        }
        if (a + b).is_infinite() && a.is_finite() && b.is_finite() {
            return Err(Error::invalid(format!("{what} are past the range of float64; scale the values down")));
        }
    }
    Ok(())
}
