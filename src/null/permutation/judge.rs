//! Judging values that carry their rounding error: in which tails they lie, and their mean.

use crate::null::resample::Tally;
use crate::special::{CompensatedSum, Rounded};

/// Says in which tails a value lies.
pub(super) struct Judge {
    pub observed: Rounded,
    /// The observed value, reflected in the mean.
    pub mirror: Option<Rounded>,
}

impl Judge {
    #[inline(always)]
    pub fn tally(&self, value: Rounded) -> Tally {
        let (upper, lower) = (value.is_at_least(self.observed), self.observed.is_at_least(value));
        let distant =
            self.mirror.is_some_and(|mirror| (upper & value.is_at_least(mirror)) | (lower & mirror.is_at_least(value)));
        Tally { upper: upper.into(), lower: lower.into(), distant: distant.into() }
    }

    #[inline(always)]
    pub fn is_close_call(&self, value: Rounded) -> bool {
        value.may_equal(self.observed) | self.mirror.is_some_and(|mirror| value.may_equal(mirror))
    }
}

/// A weighted mean of finite values.
#[derive(Default)]
pub(super) struct Mean {
    weight: CompensatedSum,
    sum: CompensatedSum,
    sizes: f64,
    errors: f64,
}

impl Mean {
    pub fn add(&mut self, Rounded { value, error }: Rounded, weight: f64) {
        if value.is_finite() {
            self.weight.add(weight);
            self.sum.add(weight * value);
            self.sizes += weight * value.abs();
            self.errors += weight * error;
        }
    }

    /// The mean absolute value.
    pub fn size(&self) -> f64 {
        self.sizes / self.weight.value()
    }

    pub fn value(&self) -> Rounded {
        // Weights that come from logarithms are right to about 1e-13.
        let weight = self.weight.value();
        Rounded::new(self.sum.value() / weight, self.errors / weight + 1e-13 * self.size())
    }
}
