//! A p-value, and how it was found.

use super::law::{ApproximateTail, Method};
use super::resample::{Finding, Tally};
use super::tail::Tail;
use crate::special::Probability;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Verdict {
    pub pvalue: Probability,
    /// The standard error of its logarithm; NaN for a bound, and for an approximation that was asked for by name.
    pub error: f64,
    pub method: Method,
    pub z: f64,
    /// How many arrangements were looked at, and where they were plain draws, their tally.
    pub resamples: u64,
    pub tally: Option<Tally>,
}

impl Verdict {
    pub const COLUMNS: [&str; 9] =
        ["pvalue", "log_pvalue", "log_pvalue_error", "z", "method", "resamples", "upper", "lower", "distant"];

    pub fn computed(method: Method, pvalue: Probability, error: f64, z: f64) -> Self {
        Self { pvalue, error, method, z, resamples: 0, tally: None }
    }

    /// The worst error to expect counts as two standard errors.
    pub fn approximated(method: Method, tail: ApproximateTail, z: f64) -> Self {
        Self::computed(method, tail.probability, 0.5 * tail.error, z)
    }

    pub fn of_tally(tally: Tally, tail: Tail, resamples: u64, z: f64) -> Self {
        let (pvalue, error) = (tally.pvalue(tail, resamples), tally.standard_error(tail, resamples));
        Self { pvalue, error, method: Method::MonteCarlo, z, resamples, tally: Some(tally) }
    }

    pub fn of_finding(Finding { pvalue, standard_error, resamples, tally, .. }: Finding, z: f64) -> Self {
        Self { pvalue, error: standard_error, method: Method::Adaptive, z, resamples, tally }
    }

    /// The mean of two independent estimates of ln p, each weighted by its precision. It keeps this one's method.
    #[must_use]
    pub fn pooled_with(self, other: &Self) -> Self {
        let share = self.error.powi(2) / (self.error.powi(2) + other.error.powi(2));
        let pvalue = Probability::from_ln(self.pvalue.ln + share * (other.pvalue.ln - self.pvalue.ln));
        Self { pvalue, error: self.error * (1.0 - share).sqrt(), tally: None, ..self }
    }

    /// Whether the two lie further apart than their errors can explain.
    pub fn contradicts(&self, other: &Self) -> bool {
        (self.pvalue.ln - other.pvalue.ln).abs() > 4.0 * libm::hypot(self.error, other.error)
    }

    /// Whether it is smaller than the other by more than their errors make likely.
    pub fn falls_short_of(&self, other: &Self) -> bool {
        other.pvalue.ln - self.pvalue.ln > 2.5 * libm::hypot(self.error, other.error)
    }

    /// One for each of [`Self::COLUMNS`]. Where there was nothing to test, the method is -1.
    pub fn numbers(verdict: Option<Self>) -> [f64; 9] {
        let mut numbers = [f64::NAN, f64::NAN, f64::NAN, f64::NAN, -1.0, 0.0, f64::NAN, f64::NAN, f64::NAN];
        if let Some(Self { pvalue, error, method, z, resamples, tally }) = verdict {
            numbers[..6].copy_from_slice(&[pvalue.value, pvalue.ln, error, z, (method as u8).into(), resamples as f64]);
            if let Some(Tally { upper, lower, distant }) = tally {
                numbers[6..].copy_from_slice(&[upper, lower, distant].map(|count| count as f64));
            }
        }
        numbers
    }
}
