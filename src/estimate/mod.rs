//! Effect sizes, with confidence intervals.
//!
//! An interval either rests on a variance, which `influence` finds and `interval` turns into limits, or inverts a rank
//! test, whose `critical_values` say which order statistics are its limits.

mod association;
mod counted_sums;
mod critical_values;
mod decimal_steps;
mod hodges_lehmann;
mod influence;
mod interval;
mod pair_sums;
mod share;
mod slopes;
mod stratified_count;
mod superiority;
mod theil_sen;

pub use association::association_limits;
pub use hodges_lehmann::HodgesLehmann;
pub use influence::{Covariance, Estimate, Sizes, Units};
pub use interval::Confidence;
pub use superiority::superiority;
pub use theil_sen::TheilSen;

use crate::design::{Data, Design};
use crate::error::Result;
use crate::runtime::{Columns, Job};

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
