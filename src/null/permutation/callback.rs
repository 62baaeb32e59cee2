//! A statistic that the caller computes, on batches of rearranged samples.

use super::splits::Splits;
use super::statistic::SplitStatistic;
use crate::error::{Error, Result};
use crate::runtime::bits::{self, SIDES};
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::Rounded;

/// A batch holds about this many values, which stay in cache, but at least one resample.
const BATCH_VALUES: usize = 1 << 16;
/// How many splits show the scale of the statistic.
const PROBES: usize = 64;

/// `function(samples, rows)` gets that many rows of each sample, and returns one number for each.
pub type BatchFunction<'a> = &'a (dyn Fn(Vec<Vec<f64>>, usize) -> Result<Vec<f64>> + Sync);

pub struct Callback<'a> {
    function: BatchFunction<'a>,
    /// The pooled values in order; for pairs, x and then y.
    values: Vec<f64>,
    sizes: Vec<usize>,
    is_paired: bool,
    tolerance: f64,
}

impl<'a> Callback<'a> {
    pub fn pooled(function: BatchFunction<'a>, sorted: Vec<f64>, sizes: Vec<usize>) -> Self {
        Self { function, values: sorted, sizes, is_paired: false, tolerance: 0.0 }
    }

    /// A split sets the pairs that are not swapped.
    pub fn paired(function: BatchFunction<'a>, mut x: Vec<f64>, y: &[f64]) -> Result<Self> {
        memory::reserve(&mut x, y.len())?;
        x.extend_from_slice(y);
        Ok(Self { function, values: x, sizes: vec![y.len(); 2], is_paired: true, tolerance: 0.0 })
    }

    /// Finds out how far rounding may move a function of which nothing is known, given its value
    /// on the data as they came.
    ///
    /// Permuting moves each sample's mean by about sd / sqrt(N), and the statistic by its own spread.
    /// Rounding moves the data by eps times their size, and so the statistic in proportion.
    pub fn calibrated(self, splits: &Splits, as_given: f64, job: &Job) -> Result<Self> {
        let (mut stream, mut distances) = (Seed(0).stream(), Vec::new());
        let batch = self.rows_a_batch().min(PROBES);
        let (mut words, mut values) = (memory::zeroed(batch * splits.words())?, vec![Rounded::ZERO; batch]);
        self.evaluate(splits.observed(), &mut values[..1])?;
        let observed = values[0].value;
        let origin = if observed.is_finite() { observed } else { 0.0 };
        for _ in 0..PROBES / batch {
            job.check()?;
            splits.draw(&mut stream, &mut words)?;
            self.evaluate(&words, &mut values)?;
            distances.extend(values.iter().map(|probe| (probe.value - origin).abs()).filter(|gap| gap.is_normal()));
        }
        distances.sort_unstable_by(f64::total_cmp);
        let spread = distances.get(distances.len() * 9 / 10).copied().unwrap_or(0.0);
        let rounding = if self.are_last_digits(&distances) { 16.0 * spread } else { self.rounding(spread)? };
        let tolerance = 16.0 * f64::EPSILON * origin.abs() + rounding;
        // A function may round far worse than that, so only a plain difference is held against it.
        if (as_given - observed).abs() > 0.01 * spread + 1e-4 * origin.abs() + 1e-9 * self.largest() {
            return Err(Error::invalid(format!(
                "statistic must not depend on the order of the values within x or y, or on chance; \
                 it gave {as_given} for the samples as they came and then {observed}"
            )));
        }
        Ok(Self { tolerance, ..self })
    }

    fn finite_values(&self) -> impl Iterator<Item = f64> + Clone {
        self.values.iter().copied().filter(|value| value.is_finite())
    }

    fn largest(&self) -> f64 {
        self.finite_values().fold(0.0, |largest, value| value.abs().max(largest))
    }

    /// Whether the statistic moves only by a few bits, at the level of the data's rounding. It is then
    /// constant on paper, as is the difference of spreads where two values are equally common.
    fn are_last_digits(&self, distances: &[f64]) -> bool {
        let level = (16.0 * f64::EPSILON * self.largest()).min(1e-6);
        distances.iter().all(|&distance| distance <= level && distance.to_bits().trailing_zeros() >= 48)
    }

    /// What the data's rounding does to a statistic that permuting moves by `spread`.
    fn rounding(&self, spread: f64) -> Result<f64> {
        let (middle, pairs) = (self.values[self.values.len() / 2], self.sizes[0]);
        let (moved, count) = (if self.is_paired { &self.values[..pairs] } else { &self.values }, self.values.len());
        let mut changes = memory::collect(moved.iter().enumerate().map(|(position, value)| {
            (value - if self.is_paired { self.values[pairs + position] } else { middle }).abs()
        }))?;
        changes.retain(|change| change.is_finite() && *change > 0.0);
        let mut sizes = memory::collect(self.values.iter().map(|value| value.abs()))?;
        sizes.retain(|size| size.is_finite());
        let scaled = |size: f64, change: f64| {
            spread * (f64::EPSILON * (count as f64).sqrt() * (4.0 + 2.0 * size / change)).min(0.002)
        };
        let of_means = scaled(sizes.iter().sum(), changes.iter().sum());
        // An outlier swamps those sums, but a robust statistic still has the other values' rounding.
        let (size, change) = (lower_median(&mut sizes), lower_median(&mut changes));
        Ok(of_means.max(scaled(size, change).min(8.0 * f64::EPSILON * size)))
    }

    fn rows_a_batch(&self) -> usize {
        (BATCH_VALUES / self.values.len()).max(1)
    }
}

/// 0 for no values.
fn lower_median(values: &mut [f64]) -> f64 {
    values.len().checked_sub(1).map_or(0.0, |last| *values.select_nth_unstable_by(last / 2, f64::total_cmp).1)
}

impl SplitStatistic for Callback<'_> {
    fn nanoseconds(&self) -> f64 {
        cost::CALLED_SPLIT + cost::CALLED_VALUE * self.values.len() as f64
    }

    fn plateau(&self, value: f64) -> f64 {
        let steps = (value / (1024.0 * self.tolerance)).round();
        if steps.is_finite() { steps * (1024.0 * self.tolerance) } else { value }
    }

    fn batch_size(&self) -> Option<usize> {
        Some(self.rows_a_batch())
    }

    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()> {
        let (rows, pairs, words) = (out.len(), self.sizes[0], self.values.len().div_ceil(64));
        let mut samples: Vec<Vec<f64>> =
            self.sizes.iter().map(|size| memory::with_capacity(rows * size)).collect::<Result<_>>()?;
        let mut taken = memory::zeroed::<u64>(words)?;
        for split in splits.chunks_exact(splits.len() / rows) {
            if self.is_paired {
                for (sample, side) in samples.iter_mut().zip(SIDES) {
                    let is_from_y = |pair| bits::is_set(split, pair) == (side != 0);
                    sample.extend((0..pairs).map(|pair| self.values[pair + pairs * usize::from(is_from_y(pair))]));
                }
                continue;
            }
            taken.fill(0);
            split.chunks_exact(words).for_each(|set| taken.iter_mut().zip(set).for_each(|(all, word)| *all |= word));
            let sets = split.chunks_exact(words).map(|set| (set, SIDES[0])).chain([(&taken[..], SIDES[1])]);
            for (sample, (set, side)) in samples.iter_mut().zip(sets) {
                bits::members(set, side, self.values.len()).for_each(|position| sample.push(self.values[position]));
            }
        }
        for (out, value) in out.iter_mut().zip((self.function)(samples, rows)?) {
            *out = Rounded::new(value, self.tolerance);
        }
        Ok(())
    }
}
