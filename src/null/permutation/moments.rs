//! Statistics of two samples' means and variances.
//!
//! One masked pass gives x's sum and sum of squares, and y's follow from the totals. That can lose
//! every digit, as beside an outlier, so the bound on its error goes along, and close calls are
//! computed again in two compensated passes.

use super::statistic::SplitStatistic;
use crate::error::Result;
use crate::runtime::bits::{SIDES, members_by_run};
use crate::runtime::{Job, memory, vectorized};
use crate::special::CompensatedSum;
use crate::special::{Rounded, relative_error};

const LANES: usize = 4;
const ACCUMULATORS: usize = 4;
/// For each four bits, which of four values to keep.
const MASKS: [[u64; LANES]; 16] = {
    let (mut masks, mut cell) = ([[0; LANES]; 16], 0);
    while cell < 16 * LANES {
        masks[cell / LANES][cell % LANES] = ((cell / LANES) as u64 >> (cell % LANES) & 1).wrapping_neg();
        cell += 1;
    }
    masks
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MomentKind {
    /// The difference between the standard deviations.
    StandardDeviation,
    Welch,
}

/// One sample's mean, and the root of its sum of squares about that.
#[derive(Clone, Copy)]
struct Summary {
    mean: Rounded,
    root: Rounded,
}

pub struct MomentStatistic {
    kind: MomentKind,
    /// Less the median and over `unit`, padded with zeros to whole words.
    values: Vec<f64>,
    /// As they came, but over `unit`, which is a power of two that keeps squares in range.
    raw: Vec<f64>,
    /// For each value, where those equal to it end. With heavy ties most splits can be close calls.
    run_ends: Vec<u32>,
    unit: f64,
    data_error: f64,
    sizes: [f64; 2],
    /// The sum and the sum of squares of all `values`.
    totals: [f64; 2],
    /// What the masked pass may be off by in a sum, and in a sum of squares about a mean.
    rough_errors: [f64; 2],
    /// What the data's own rounding can do to a sample's mean, and to its root.
    data_errors: [f64; 2],
}

impl MomentStatistic {
    /// The values are finite, and each sample has at least two.
    pub fn new(kind: MomentKind, sorted: &[f64], sizes: [usize; 2], job: &Job) -> Result<Self> {
        let (count, largest) = (sorted.len(), sorted[0].abs().max(sorted[sorted.len() - 1].abs()));
        let unit = libm::scalbn(1.0, libm::ilogb(largest).clamp(-1000, 1000));
        let (mut raw, mut values) = (memory::with_capacity(count)?, memory::zeroed(count.next_multiple_of(64))?);
        let (centre, mut totals, mut absolute) = (sorted[count / 2] / unit, [CompensatedSum::default(); 2], 0.0);
        for (position, (value, centred)) in sorted.iter().zip(&mut values).enumerate() {
            job.check_every(position)?;
            raw.push(value / unit);
            *centred = value / unit - centre;
            totals[0].add(*centred);
            totals[1].add(*centred * *centred);
            absolute += centred.abs();
        }
        let mut run_ends = memory::with_capacity(count)?;
        for (step, run) in sorted.chunk_by(|a, b| a == b).enumerate() {
            job.check_every(step)?;
            let end = run_ends.len() + run.len();
            run_ends.resize(end, end as u32);
        }
        let totals = totals.map(CompensatedSum::value);
        let summing = (count / (LANES * ACCUMULATORS) + 12) as f64 * f64::EPSILON;
        // A sum's error enters the sum of squares times twice the sample's mean.
        let largest_mean = (totals[1] / sizes[0].min(sizes[1]) as f64).sqrt();
        let rough_errors = [summing * absolute, summing * (totals[1] + 2.0 * absolute * largest_mean)];
        let data_error = relative_error(sorted.iter().copied(), job)?;
        let data_errors = [1.0, (count as f64).sqrt()].map(|factor| factor * data_error * largest / unit);
        let sizes = sizes.map(|size| size as f64);
        Ok(Self { kind, values, raw, run_ends, unit, data_error, sizes, totals, rough_errors, data_errors })
    }

    /// The sum and the sum of squares of the chosen values.
    #[inline(always)]
    fn masked_sums(&self, split: &[u64]) -> [f64; 2] {
        let (mut sums, mut squares) = ([[0.0; LANES]; ACCUMULATORS], [[0.0; LANES]; ACCUMULATORS]);
        let blocks = self.values.as_chunks::<LANES>().0.as_chunks::<ACCUMULATORS>().0;
        for (index, block) in blocks[..self.raw.len().div_ceil(LANES * ACCUMULATORS)].iter().enumerate() {
            let bits = (split[index / 4] >> (index % 4 * 16)) as usize;
            for part in 0..ACCUMULATORS {
                let mask = MASKS[bits >> (LANES * part) & 15];
                for lane in 0..LANES {
                    let value = f64::from_bits(block[part][lane].to_bits() & mask[lane]);
                    sums[part][lane] += value;
                    squares[part][lane] += value * value;
                }
            }
        }
        [add_up(sums), add_up(squares)]
    }

    #[inline(always)]
    fn rough_summary(&self, [sum, squares]: [f64; 2], size: f64) -> Summary {
        let mean = sum / size;
        let root = (squares - sum * mean).max(0.0).sqrt();
        Summary {
            mean: Rounded { value: mean, error: self.rough_errors[0] / size + self.data_errors[0] },
            root: Rounded { value: root, error: self.rough_errors[1] / root.max(1e-300) + self.data_errors[1] },
        }
    }

    /// The mean is measured from the pooled median.
    fn careful_summary(&self, split: &[u64], side: u64, size: f64) -> Summary {
        let values =
            members_by_run(split, side, &self.run_ends).map(|(first, count)| (self.raw[first], f64::from(count)));
        let origin = values.clone().next().map_or(0.0, |(value, _)| value);
        let above = CompensatedSum::of(values.clone().map(|(value, count)| count * (value - origin))) / size;
        let (mut squares, mut largest) = (CompensatedSum::default(), 0.0);
        values.for_each(|(value, count)| {
            squares.add(count * (value - origin - above) * (value - origin - above));
            largest = value.abs().max(largest);
        });
        let (root, offset) = (squares.value().sqrt(), origin - self.raw[self.raw.len() / 2]);
        // An error of e in each value moves the mean by at most e, and the root by e sqrt(n).
        let error = self.data_error * largest + 4.0 * f64::EPSILON * (above + root / size.sqrt());
        Summary {
            mean: Rounded { value: offset + above, error: error + 2.0 * f64::EPSILON * offset.abs() },
            root: Rounded { value: root, error: error * size.sqrt() },
        }
    }

    #[inline(always)]
    fn combine(&self, x: Summary, y: Summary, factors: [f64; 2]) -> Rounded {
        if self.kind == MomentKind::StandardDeviation {
            return Rounded::ZERO.plus(factors[0], x.root).plus(-factors[1], y.root);
        }
        let gap = x.mean.plus(-1.0, y.mean);
        let (of_x, of_y) = (factors[0] * x.root.value, factors[1] * y.root.value);
        let (spread, uncertainty) =
            ((of_x * of_x + of_y * of_y).sqrt(), factors[0] * x.root.error + factors[1] * y.root.error);
        let ratio = gap.value / spread;
        let error = (gap.error + ratio.abs() * uncertainty) / (spread - uncertainty) + 4.0 * f64::EPSILON * ratio.abs();
        Rounded { value: ratio, error: if spread > 2.0 * uncertainty { error } else { f64::INFINITY } }
    }

    /// What turns each root into a standard deviation, or for Welch's ratio into a standard error.
    fn factors(&self) -> [f64; 2] {
        self.sizes.map(|size| match self.kind {
            MomentKind::StandardDeviation => self.unit / (size - 1.0).sqrt(),
            MomentKind::Welch => (size * (size - 1.0)).sqrt().recip(),
        })
    }
}

#[inline(always)]
fn add_up(parts: [[f64; LANES]; ACCUMULATORS]) -> f64 {
    let lanes: [f64; LANES] =
        std::array::from_fn(|lane| (parts[0][lane] + parts[1][lane]) + (parts[2][lane] + parts[3][lane]));
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

impl SplitStatistic for MomentStatistic {
    fn nanoseconds(&self) -> f64 {
        15.0 + 0.12 * self.raw.len() as f64
    }

    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()> {
        let factors = self.factors();
        vectorized(
            #[inline(always)]
            || {
                for (split, out) in splits.chunks_exact(self.values.len() / 64).zip(out) {
                    let of_x = self.masked_sums(split);
                    let of_y = [self.totals[0] - of_x[0], self.totals[1] - of_x[1]];
                    let (x, y) = (self.rough_summary(of_x, self.sizes[0]), self.rough_summary(of_y, self.sizes[1]));
                    *out = self.combine(x, y, factors);
                }
            },
        );
        Ok(())
    }

    fn refine(&self, split: &[u64], _: Rounded) -> Rounded {
        let [x, y] = [0, 1].map(|side| self.careful_summary(split, SIDES[side], self.sizes[side]));
        let careful = self.combine(x, y, self.factors());
        if careful.error.is_finite() || self.kind == MomentKind::StandardDeviation {
            return careful;
        }
        // On paper, neither sample varies.
        let gap = x.mean.plus(-1.0, y.mean);
        Rounded::new(if gap.value.abs() <= gap.error { 0.0 } else { gap.value * f64::INFINITY }, 0.0)
    }

    fn mean(&self, _: &Job) -> Result<Option<Rounded>> {
        Ok((self.sizes[0] == self.sizes[1]).then_some(Rounded::ZERO))
    }
}
