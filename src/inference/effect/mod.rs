//! Effect sizes, with confidence intervals.

mod critical_values;
mod decimal_steps;
mod hodges_lehmann;
mod pair_sums;
mod superiority;

pub use hodges_lehmann::HodgesLehmann;
pub use superiority::superiority;

use crate::error::Result;
use crate::order::{Array, Lane};
use crate::runtime::{Columns, Job, Parts};

/// One slice's result.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Effect {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    pub confidence: f64,
    /// How many values each sample had. For one sample or for pairs, the second is 0.
    pub sizes: [usize; 2],
}

impl Effect {
    fn unknown(sizes: [usize; 2]) -> Self {
        Self { estimate: f64::NAN, low: f64::NAN, high: f64::NAN, confidence: f64::NAN, sizes }
    }

    /// Calls `estimate` with each slice of the samples.
    pub fn of_slices(
        samples: &[Array],
        job: &Job,
        estimate: impl Fn(&[Lane]) -> Result<Self> + Sync,
    ) -> Result<Columns> {
        let slices = samples.iter().map(Array::lanes).min().unwrap_or(0);
        let mut columns = Columns::new(vec!["estimate", "low", "high", "confidence"], 2, slices)?;
        let parts = Parts::slices(slices, columns.width, samples.iter().map(Array::lane_len).sum());
        parts.fill([&mut columns.rows], job, |slice, [row]| {
            let lanes: Vec<Lane> = samples.iter().map(|sample| sample.lane(slice)).collect();
            let Self { estimate, low, high, confidence, sizes } = estimate(&lanes)?;
            Columns::write(row, [estimate, low, high, confidence], &sizes);
            Ok(())
        })?;
        Ok(columns)
    }
}
