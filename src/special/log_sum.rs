//! Sums of weights that are known by their logarithms.

use super::Probability;

/// `sum * exp(ln_unit)`, where the unit is the largest term so far, so that nothing underflows.
#[derive(Debug, Clone, Copy)]
pub struct LogSum {
    ln_unit: f64,
    sum: f64,
}

impl LogSum {
    pub const ZERO: Self = Self { ln_unit: f64::MIN, sum: 0.0 };

    #[inline]
    pub fn of(ln_term: f64) -> Self {
        Self { ln_unit: ln_term, sum: 1.0 }
    }

    /// A weight that needs no logarithm. Such weights add up without an exponential.
    #[inline]
    pub fn plain(weight: f64) -> Self {
        Self { ln_unit: 0.0, sum: weight }
    }

    #[inline]
    #[must_use]
    pub fn times(self, other: Self) -> Self {
        Self { ln_unit: self.ln_unit + other.ln_unit, sum: self.sum * other.sum }
    }

    /// In units of `exp(ln_unit)`.
    #[inline]
    pub fn scaled_down(self, ln_unit: f64) -> f64 {
        if self.ln_unit == ln_unit { self.sum } else { self.sum * libm::exp(self.ln_unit - ln_unit) }
    }

    #[inline]
    pub fn add(&mut self, ln_term: f64) {
        *self = self.plus(Self::of(ln_term));
    }

    #[inline]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let (large, small) = if self.ln_unit >= other.ln_unit { (self, other) } else { (other, self) };
        let ratio = if small.ln_unit == large.ln_unit { 1.0 } else { libm::exp(small.ln_unit - large.ln_unit) };
        Self { sum: large.sum + small.sum * ratio, ..large }
    }

    pub fn ln(self) -> f64 {
        self.ln_unit + libm::log(self.sum)
    }

    /// This sum's share of itself and the `rest` together.
    pub fn share(self, rest: Self) -> Probability {
        let whole = self.plus(rest);
        let (ratio, ln_scale) = (self.sum / whole.sum, self.ln_unit - whole.ln_unit);
        if ln_scale > -600.0 {
            Probability::new(ratio * libm::exp(ln_scale))
        } else {
            Probability::from_ln(libm::log(ratio) + ln_scale)
        }
    }
}

/// The logarithm of the sum of the numbers that have these logarithms.
pub fn ln_sum(logarithms: impl Iterator<Item = f64>) -> f64 {
    logarithms.fold(LogSum::ZERO, |sum, ln| sum.plus(LogSum::of(ln))).ln()
}
