//! The median of differences whose signs are flipped.
//!
//! Going down from the largest size, the first sign to be seen for half of all the differences is
//! the median's. So the exact law is negative binomial over the positions.

use std::f64::consts::LN_2;

use super::law::SplitLaw;
use super::splits::Splits;
use super::statistic::SplitStatistic;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, NullLaw};
use crate::null::resample::{Resampling, Sampler};
use crate::runtime::bits::{SIDES, Selector};
use crate::runtime::{Job, Seed, vectorized};
use crate::special::{Chance, Count, Probability, Rounded};

pub struct SignedMedian {
    /// The differences' absolute values, the largest first. A split sets those that are positive.
    pub sizes: Vec<Rounded>,
}

impl SignedMedian {
    /// The mean of two signed sizes, the second being from the same side or from the other.
    #[inline(always)]
    fn middle(&self, sign: f64, first: usize, second: Option<usize>) -> Rounded {
        let (factor, second) = second.map_or((-0.5, self.sizes.len() - 1), |second| (0.5, second));
        Rounded::ZERO.plus(0.5 * sign, self.sizes[first]).plus(factor * sign, self.sizes[second])
    }

    #[inline(always)]
    fn of(&self, split: &[u64]) -> Rounded {
        let (count, half) = (self.sizes.len(), self.sizes.len().div_ceil(2));
        let positives: usize = split.iter().map(|word| word.count_ones() as usize).sum();
        let is_even_split = 2 * positives == count;
        // In an even split, the side without the smallest size is the first to have its half.
        let is_negative = if is_even_split { crate::runtime::bits::is_set(split, count - 1) } else { positives < half };
        let mut selector = Selector::new(split, SIDES[usize::from(is_negative)]);
        let first = selector.position(half - 1);
        let second = if count % 2 == 1 { Some(first) } else { (!is_even_split).then(|| selector.position(half)) };
        self.middle(if is_negative { -1.0 } else { 1.0 }, first, second)
    }
}

impl SplitStatistic for SignedMedian {
    fn nanoseconds(&self) -> f64 {
        15.0 + self.sizes.len() as f64 / 64.0
    }

    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()> {
        vectorized!(|| {
            for (split, out) in splits.chunks_exact(self.sizes.len().div_ceil(64)).zip(out) {
                *out = self.of(split);
            }
        });
        Ok(())
    }

    /// The number of positive signs among the sizes above the median's, which are those that can move it.
    fn guide(&self, split: &[u64]) -> Option<f64> {
        let median = self.of(split).value.abs();
        let count = self.sizes.partition_point(|size| size.value > median);
        let whole: u32 = split[..count / 64].iter().map(|word| word.count_ones()).sum();
        let rest = split.get(count / 64).map_or(0, |word| (word & ((1 << (count % 64)) - 1)).count_ones());
        Some(f64::from(whole + rest))
    }

    fn mean(&self, _: &Job) -> Result<Option<Rounded>> {
        Ok(Some(Rounded::ZERO))
    }
}

/// The exact law, which takes one pass at any size, and so is the large-sample law too.
pub struct SignedMedianLaw<'a> {
    median: &'a SignedMedian,
    observed: Rounded,
    by_splits: SplitLaw<'a>,
}

impl<'a> SignedMedianLaw<'a> {
    pub fn new(splits: &'a Splits, median: &'a SignedMedian, tail: Tail) -> Result<Self> {
        Ok(Self { median, observed: median.of(splits.observed()), by_splits: SplitLaw::new(splits, median, tail)? })
    }

    /// P(median >= `threshold`).
    fn upper_tail(&self, threshold: Rounded, job: &Job) -> Result<Probability> {
        let (median, count) = (self.median, self.median.sizes.len());
        let half = count.div_ceil(2);
        // The chance that one given sign has its half at `first`, before the other sign has.
        let (mut chance, mut sums) = (Chance::from_ln(-(half as f64) * LN_2), [Chance::ZERO; 2]);
        for first in half - 1..2 * half - 1 {
            job.check_every(first)?;
            for sign in [1.0, -1.0] {
                // The sign comes up again at each later place with half the chance of the one before, or never.
                let reaches = |second: usize| {
                    let middle = median.middle(sign, first, (second < count).then_some(second));
                    middle.checked().map(|middle| middle.is_at_least(threshold))
                };
                let (mut low, mut high) = if count % 2 == 1 { (first, first) } else { (first + 1, count) };
                let (start, at_start) = (low, reaches(low)?);
                if reaches(high)? == at_start {
                    sums[usize::from(at_start)] = sums[usize::from(at_start)].plus(chance);
                    continue;
                }
                while low + 1 < high {
                    let middle = low.midpoint(high);
                    *(if reaches(middle)? == at_start { &mut low } else { &mut high }) = middle;
                }
                let later = Chance::from_ln(-((high - start) as f64) * LN_2);
                sums[usize::from(at_start)] = sums[usize::from(at_start)].plus(chance.scaled(1.0 - later.value()));
                sums[usize::from(!at_start)] = sums[usize::from(!at_start)].plus(chance.times(later));
            }
            chance = chance.scaled(0.5 * (first + 1) as f64 / (first + 2 - half) as f64);
        }
        // The two add up to 1, but for the rounding that they share.
        Ok(sums[1].scaled(sums[0].plus(sums[1]).value().recip()).probability())
    }
}

impl NullLaw for SignedMedianLaw<'_> {
    fn exact(&self, tail: Tail, _: Allowance, job: &Job) -> Result<Option<Probability>> {
        self.asymptotic(tail, job).map(Some)
    }

    /// The law is symmetric about zero.
    fn asymptotic(&self, tail: Tail, job: &Job) -> Result<Probability> {
        let Rounded { value, error } = self.observed;
        Ok(tail.of_symmetric(self.upper_tail(Rounded::new(tail.along(value), error), job)?))
    }

    fn sampler(&self, tail: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.by_splits.sampler(tail, pilot, job)
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        self.by_splits.arrangements(job)
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        self.by_splits.fingerprint(job)
    }
}
