//! A whole null distribution, exact or simulated.

use super::law::NullLaw;
use super::resample::Resampling;
use super::tail::Tail;
use crate::error::{Error, Result};
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

#[derive(Debug, Clone, PartialEq)]
pub struct Distribution {
    /// Distinct and ascending.
    pub values: Vec<f64>,
    pub probabilities: Vec<f64>,
    pub mean: f64,
    pub variance: f64,
    /// A number this near one of the values is that value, but for rounding.
    pub tolerance: f64,
}

impl Distribution {
    pub fn new(values: Vec<f64>, probabilities: Vec<f64>, tolerance: f64, job: &Job) -> Result<Self> {
        let expectation = |of: &dyn Fn(f64) -> f64| {
            let terms = values.iter().zip(&probabilities).map(|(&value, probability)| of(value) * probability);
            job.check_if_long(values.len()).map(|()| CompensatedSum::of(terms))
        };
        // Measuring from a likely value keeps a large offset out of the sums.
        let likeliest = values.iter().zip(&probabilities).max_by(|a, b| a.1.total_cmp(b.1)).map(|(&value, _)| value);
        let origin = likeliest.filter(|value| value.is_finite()).unwrap_or(0.0);
        let offset = expectation(&|value| value - origin)?;
        let variance = expectation(&|value| (value - origin - offset).powi(2))?;
        Ok(Self { values, probabilities, mean: origin + offset, variance, tolerance })
    }

    pub(super) fn too_large() -> Error {
        Error::too_large("the whole exact distribution would take over a minute or 2 GB; use method='monte_carlo'")
    }

    /// Each draw that is not missing has the same weight. Those within `tolerance` are one value.
    pub fn of_draws(draws: &[f64], tolerance: f64, job: &Job) -> Result<Self> {
        let sorted = Sorted::of(&Lane::from(draws), job)?;
        let mut values: Vec<f64> = memory::with_capacity(sorted.ends.len())?;
        let mut weights = memory::with_capacity(sorted.ends.len())?;
        for (run, members) in sorted.groups().enumerate() {
            job.check_every(run)?;
            let value = draws[members[0] as usize];
            if values.last().is_none_or(|last| value - last > tolerance) {
                values.push(value);
                weights.push(0.0);
            }
            weights[values.len() - 1] += members.len() as f64;
        }
        weights.iter_mut().for_each(|weight| *weight /= sorted.order.len() as f64);
        Self::new(values, weights, tolerance, job)
    }
}

/// A null law that can be listed in full, and used for planning. `tail` matters where it chooses the statistic.
pub trait WholeLaw: NullLaw {
    /// Exact, or [`crate::error::Error::TooLarge`] before the work starts.
    fn tabulate(&self, tail: Tail, job: &Job) -> Result<Distribution>;

    fn simulate(&self, tail: Tail, resampling: &Resampling, job: &Job) -> Result<Distribution>;

    /// Whether the exact p-value is within `level`, if a glance leaves no doubt. Not for `Double`.
    fn plainly_rejects(&self, tail: Tail, level: f64, job: &Job) -> Result<Option<bool>>;
}
