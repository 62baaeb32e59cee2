//! The one rule for "equal on paper".
//!
//! A datum may be off by its last digit, unless all are whole numbers or halves. A result carries the
//! bound that follows, and two results are equal where their bounds overlap. Sums apply the rule once,
//! to turn their scores into whole numbers.

use crate::error::{Error, Result};
use crate::runtime::Job;

/// The size of a datum, to which its rounding is proportional; or zero for a whole number or a half, which has none.
#[inline(always)]
pub fn inexact_size(value: f64) -> f64 {
    let is_inexact = value.abs() < (1u64 << 52) as f64 && ((2.0 * value) as i64) as f64 != 2.0 * value;
    if is_inexact { value.abs() } else { 0.0 }
}

/// How far, relatively, these data may be from the numbers on paper. Whole numbers and halves are
/// what they say, and values that differ by little more than rounding cannot all be noise.
pub fn relative_error(values: impl Iterator<Item = f64>, job: &Job) -> Result<f64> {
    let (mut low, mut high, mut are_exact) = (f64::INFINITY, f64::NEG_INFINITY, true);
    for (step, value) in values.filter(|value| value.is_finite()).enumerate() {
        job.check_every(step)?;
        (low, high) = (low.min(value), high.max(value));
        are_exact = are_exact && value.abs() <= (1u64 << 53) as f64 && inexact_size(value) == 0.0;
    }
    Ok(if are_exact || high - low < 64.0 * f64::EPSILON * high.abs() { 0.0 } else { f64::EPSILON })
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rounded {
    pub value: f64,
    /// Infinite where nothing is known yet of the value.
    pub error: f64,
}

impl Rounded {
    pub const ZERO: Self = Self { value: 0.0, error: 0.0 };

    #[inline(always)]
    pub fn new(value: f64, error: f64) -> Self {
        Self { value, error: if value.is_finite() { error } else { 0.0 } }
    }

    /// A datum measured from `centre`, with room for a few more operations on it.
    #[inline(always)]
    pub fn centred(value: f64, centre: f64, relative_error: f64) -> Self {
        Self::new(value - centre, relative_error * value.abs() + 4.0 * f64::EPSILON * (value - centre).abs())
    }

    /// Adds a multiple of `term`.
    #[inline(always)]
    #[must_use]
    pub fn plus(self, factor: f64, term: Self) -> Self {
        Self { value: self.value + factor * term.value, error: self.error + factor.abs() * term.error }
    }

    #[inline(always)]
    pub fn checked(self) -> Result<Self> {
        if self.value.is_nan() {
            return Err(Error::invalid(
                "x and y have so many infinite values that the statistic can be inf - inf; pass finite values",
            ));
        }
        Ok(self)
    }

    #[inline(always)]
    pub fn is_at_least(self, other: Self) -> bool {
        self.value + (self.error + other.error) >= other.value
    }

    /// The least value that is equal to this one, if it has the same error.
    pub fn least_equal(self) -> f64 {
        self.value - 2.0 * self.error
    }

    #[inline(always)]
    pub fn may_equal(self, other: Self) -> bool {
        (self.is_at_least(other) & other.is_at_least(self)) | self.error.is_infinite()
    }
}
