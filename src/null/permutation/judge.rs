//! Judging values that carry their rounding error: in which tails they lie, and their mean.

use super::statistic::Visitor;
use crate::error::{Error, Result};
use crate::null::Tail;
use crate::null::resample::Tally;
use crate::special::{CompensatedSum, LogSum, Probability, Rounded};

/// Says in which tails a value lies.
pub(super) struct Judge {
    pub observed: Rounded,
    /// The observed value, reflected in the mean.
    pub mirror: Option<Rounded>,
}

impl Judge {
    /// A judge of distances from `mean` too.
    pub fn about(observed: Rounded, mean: Rounded) -> Self {
        let mirror = Rounded::new(2.0 * mean.value - observed.value, 2.0 * mean.error + 2.0 * observed.error);
        Self { observed, mirror: Some(mirror) }
    }

    /// [`Self::about`], for a statistic that can be infinite.
    pub fn about_finite(observed: Rounded, mean: Rounded) -> Result<Self> {
        if !mean.value.is_finite() {
            return Err(Error::invalid("two_sided='distance' needs a statistic with a finite mean; use 'double'"));
        }
        Ok(Self::about(observed, mean))
    }

    /// The tail's share of all the outcomes, which `visit_all` visits.
    pub fn share(&self, tail: Tail, visit_all: impl FnOnce(Visitor) -> Result<()>) -> Result<Probability> {
        // The weight of each combination of tails, by the bits `upper`, `lower` and `distant`.
        let mut weights = [LogSum::ZERO; 8];
        visit_all(&mut |value, weight| {
            let Tally { upper, lower, distant } = self.tally(value.checked()?);
            let sum = &mut weights[(upper | lower << 1 | distant << 2) as usize];
            *sum = sum.plus(weight);
            Ok(())
        })?;
        let share = |bit: usize| {
            let total = |is_set: bool| {
                let chosen = (0..weights.len()).filter(|tails| (tails & bit != 0) == is_set);
                chosen.fold(LogSum::ZERO, |total, tails| total.plus(weights[tails]))
            };
            total(true).share(total(false))
        };
        Ok(match tail {
            Tail::Upper => share(1),
            Tail::Lower => share(2),
            Tail::Double => share(1).min(share(2)).doubled(),
            Tail::Distance => share(4),
        })
    }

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
