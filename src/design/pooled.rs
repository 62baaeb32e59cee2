//! Filling the table from independent samples.

use super::adjustment::{Adjustment, are_float32, restore_decimals};
use super::table::{Groups, Stratum, TieTable};
use crate::error::Result;
use crate::order::{Joined, Keys, Lane, NanPolicy, Oriented, Sorted, check_length};
use crate::runtime::{Job, memory};

pub struct Pooled {
    /// Its rows run through the samples end to end.
    pub table: TieTable,
    /// How many values each sample came with.
    lengths: Vec<usize>,
    /// The adjusted values, by row, if they were asked for; else empty.
    pub values: Vec<f64>,
    /// Whether a shifted value and an unshifted neighbour differ only by rounding error.
    pub has_near_ties: bool,
}

impl Pooled {
    /// Uses only the order of the values.
    pub fn of(samples: &[Lane], job: &Job) -> Result<Self> {
        Self::sort(samples, &Joined(samples), job)
    }

    /// Takes the shift off the first sample and rounds all. Keeps the values if they changed, or
    /// with `keep_values`, which is for a statistic of the values themselves.
    pub fn adjusted(
        samples: &[Lane],
        adjustment: Adjustment,
        descending: bool,
        keep_values: bool,
        job: &Job,
    ) -> Result<Self> {
        if adjustment.changes_nothing() && !keep_values {
            return Self::sort(samples, &Oriented::new(&Joined(samples), descending, None), job);
        }
        check_length(Joined(samples).count())?;
        let mut values = memory::with_capacity(Joined(samples).count())?;
        samples.iter().try_for_each(|sample| sample.append_to(&mut values, job))?;
        if keep_values && are_float32(samples) {
            restore_decimals(&mut [&mut values], job)?;
        }
        let shifted = values[..samples[0].count()].chunks_mut(1 << 18);
        job.for_each(shifted, |piece| adjustment.subtract_shift(piece))?;
        job.for_each(values.chunks_mut(1 << 18), |piece| {
            adjustment.round(piece);
            Ok(())
        })?;
        let pooled = Self::sort(samples, &Oriented::new(&Lane::from(&values[..]), descending, None), job)?;
        let mut pooled = Self { values, ..pooled };
        pooled.look_for_near_ties(adjustment, samples.iter().map(Lane::epsilon).fold(0.0, f64::max), job)?;
        Ok(pooled)
    }

    fn sort(samples: &[Lane], keys: &dyn Keys, job: &Job) -> Result<Self> {
        let lengths: Vec<usize> = samples.iter().map(Lane::count).collect();
        let running_total = |total: &mut usize, size: &usize| {
            *total += size;
            Some(*total)
        };
        let groups = Groups::Samples(lengths.iter().scan(0, running_total).collect());
        let table = TieTable::new(Sorted::of(keys, job)?, groups, job)?;
        Ok(Self { table, lengths, values: Vec::new(), has_near_ties: false })
    }

    /// Each tie run's value, where the values were kept.
    pub fn values_of(&self, stratum: Stratum, job: &Job) -> Result<Vec<f64>> {
        job.collect((0..stratum.ends.len()).map(|run| self.values[stratum.rows_of(run)[0] as usize]))
    }

    /// False where missing values make the result NaN, or leave a sample empty.
    pub fn is_testable(&self, nan_policy: NanPolicy) -> Result<bool> {
        self.is_testable_as(nan_policy, |sample| ["x", "y"][sample].into())
    }

    /// [`Self::is_testable`], for samples that errors call by other names than x and y.
    pub fn is_testable_as(&self, nan_policy: NanPolicy, name: impl Fn(usize) -> String) -> Result<bool> {
        let mut testable = true;
        for (sample, (&length, &size)) in self.lengths.iter().zip(&self.table.sizes).enumerate() {
            if length > size {
                testable &= !nan_policy.spoils(length - size, &name(sample))?;
            }
            testable &= size > 0;
        }
        Ok(testable)
    }

    /// `epsilon` is the precision in which the values were stored before their adjustment.
    pub fn look_for_near_ties(&mut self, adjustment: Adjustment, epsilon: f64, job: &Job) -> Result<()> {
        if adjustment.shift == 0.0 {
            return Ok(());
        }
        let (whole, first_end) = (self.table.whole(), self.lengths[0] as u32);
        for run in 1..whole.ends.len() {
            job.check_every(run)?;
            let [a, b] = [run - 1, run].map(|run| self.values[whole.rows_of(run)[0] as usize]);
            let spans_samples =
                |from, to| whole.rows_of(from)[0] < first_end && whole.rows_of(to).last() >= Some(&first_end);
            let magnitude = a.abs() + b.abs() + 2.0 * adjustment.shift.abs();
            self.has_near_ties |= adjustment.nearly_tie(a, b, magnitude, epsilon)
                && (spans_samples(run - 1, run) || spans_samples(run, run - 1));
        }
        Ok(())
    }
}
