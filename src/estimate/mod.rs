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
mod slopes;
mod superiority;
mod theil_sen;

pub use association::association_limits;
pub use hodges_lehmann::HodgesLehmann;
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
    /// How many values each sample had. For one sample or for pairs, the second is 0.
    pub sizes: [usize; 2],
}

impl Effect {
    fn unknown(sizes: [usize; 2]) -> Self {
        Self { estimate: f64::NAN, low: f64::NAN, high: f64::NAN, confidence: f64::NAN, sizes }
    }

    /// Calls `estimate` with each slice of the data.
    pub fn of_slices(data: &Data, job: &Job, estimate: impl Fn(&Design) -> Result<Self> + Sync) -> Result<Columns> {
        let mut columns = Columns::new(vec!["estimate", "low", "high", "confidence"], 2, 0, data.slices())?;
        data.fill(&mut columns.rows, false, job, |design, row| {
            let Self { estimate, low, high, confidence, sizes } = estimate(&design)?;
            Columns::write(row, [estimate, low, high, confidence], &sizes, &[]);
            Ok(())
        })?;
        Ok(columns)
    }
}
