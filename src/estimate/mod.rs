//! Effect sizes, with confidence intervals.
//!
//! An interval either rests on a variance, which `influence` or `units` finds and `interval` turns into limits, or inverts
//! a rank test, whose `critical_values` say which order statistics are its limits.

mod association;
mod comparable_pairs;
mod concordance;
mod counted_sums;
mod covariance;
mod critical_values;
mod decimal_steps;
mod hodges_lehmann;
mod influence;
mod interval;
mod pair_sums;
mod points;
mod quantile;
mod ranked_pairs;
mod serial;
mod share;
mod slopes;
mod stratified_count;
mod superiority;
mod theil_sen;
mod units;
mod wins;

pub use association::association_limits;
pub use concordance::{Concordance, difference_of_shares};
pub use covariance::Covariance;
pub use hodges_lehmann::HodgesLehmann;
pub use influence::Estimate;
pub use interval::Confidence;
pub use points::Points;
pub use quantile::Quantiles;
pub use serial::{Persistence, SHORTEST_SERIES};
pub use superiority::superiority;
pub use theil_sen::TheilSen;
pub use units::{Sizes, Units};
pub use wins::WinStatistics;

use crate::design::{Data, Design};
use crate::error::Result;
use crate::runtime::{Columns, Job, memory};

/// One slice's result.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Effect {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    pub confidence: f64,
    pub standard_error: f64,
    /// NaN where the estimate has no null value.
    pub pvalue: f64,
    /// How many values each sample had. For one sample or for pairs, the second is 0.
    pub sizes: [usize; 2],
}

impl Effect {
    pub const COLUMNS: [&'static str; 6] = ["estimate", "low", "high", "confidence", "standard_error", "pvalue"];

    pub fn unknown(sizes: [usize; 2]) -> Self {
        let [estimate, low, high, confidence, standard_error, pvalue] = [f64::NAN; 6];
        Self { estimate, low, high, confidence, standard_error, pvalue, sizes }
    }

    /// With the limits of an estimate that is nearly normal, and the p-value of any `null` value.
    pub fn normal(estimate: Estimate, null: Option<f64>, confidence: Confidence, sizes: [usize; 2]) -> Self {
        let [low, high] = confidence.limits(estimate, 0.0);
        Self {
            estimate: estimate.value,
            low,
            high,
            confidence: confidence.level,
            standard_error: estimate.variance.sqrt(),
            pvalue: null.map_or(f64::NAN, |null| confidence.pvalue(estimate, null)),
            sizes,
        }
    }

    /// In another unit, of which one is `scale` of the present.
    #[must_use]
    pub fn divided_by(self, scale: f64) -> Self {
        let [estimate, low, high, standard_error] =
            [self.estimate, self.low, self.high, self.standard_error].map(|number| number / scale);
        Self { estimate, low, high, standard_error, ..self }
    }

    /// In the order of [`Self::COLUMNS`].
    pub fn numbers(&self) -> [f64; 6] {
        [self.estimate, self.low, self.high, self.confidence, self.standard_error, self.pvalue]
    }

    /// A row for each of these.
    pub fn columns<'a>(effects: impl Iterator<Item = &'a Self> + Clone) -> Result<Columns> {
        let mut columns = Columns::new(Self::COLUMNS.to_vec(), 2, 0, effects.clone().count())?;
        for (row, effect) in columns.rows.chunks_exact_mut(columns.width).zip(effects) {
            Columns::write(row, effect.numbers(), &effect.sizes, &[]);
        }
        Ok(columns)
    }

    /// Calls `estimate` with so many neighbouring slices `together`. It gives any number of effects, and of other numbers,
    /// which are each put end to end.
    pub fn of_slice_sets(
        data: &Data,
        together: usize,
        job: &Job,
        estimate: impl Fn(&[Design]) -> Result<(Vec<Self>, Vec<f64>)> + Sync,
    ) -> Result<(Columns, Vec<f64>)> {
        let found = job.map(0..data.slices().checked_div(together).unwrap_or(0), |set| {
            estimate(&memory::collect((set * together..(set + 1) * together).map(|slice| data.design(slice)))?)
        })?;
        let mut numbers = memory::with_capacity(found.iter().map(|(_, numbers)| numbers.len()).sum())?;
        found.iter().for_each(|(_, own)| numbers.extend(own));
        Ok((Self::columns(found.iter().flat_map(|(effects, _)| effects))?, numbers))
    }

    /// Calls `estimate` with each slice of the data.
    pub fn of_slices(data: &Data, job: &Job, estimate: impl Fn(&Design) -> Result<Self> + Sync) -> Result<Columns> {
        let mut columns = Columns::new(Self::COLUMNS.to_vec(), 2, 0, data.slices())?;
        data.fill(&mut columns.rows, false, job, |design, row| {
            let effect = estimate(&design)?;
            Columns::write(row, effect.numbers(), &effect.sizes, &[]);
            Ok(())
        })?;
        Ok(columns)
    }
}
