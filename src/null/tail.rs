//! Which values of a statistic are extreme.

use crate::special::{Probability, normal_upper_tail, student_upper_tail};

/// Which values of a statistic T count as at least as extreme as the observed t.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Tail {
    /// T >= t.
    Upper,
    /// T <= t.
    Lower,
    /// |T - E T| >= |t - E T|.
    Distance,
    /// Twice the smaller of `Upper` and `Lower`, at most 1.
    Double,
}

impl Tail {
    pub fn is_two_sided(self) -> bool {
        matches!(self, Self::Distance | Self::Double)
    }

    /// The same event for a statistic that falls where the effect grows.
    #[must_use]
    pub fn mirrored(self) -> Self {
        match self {
            Self::Upper => Self::Lower,
            Self::Lower => Self::Upper,
            two_sided => two_sided,
        }
    }

    /// From the chances of the values up to and from [`super::resample::Cutoffs::bounds`].
    pub fn of_sides(self, lower: Probability, upper: Probability) -> Probability {
        match self {
            Self::Lower => lower,
            Self::Upper => upper,
            Self::Distance => lower.plus(upper),
            Self::Double => lower.min(upper).doubled(),
        }
    }

    /// How far a deviation from the mean goes in this tail's direction.
    #[inline]
    pub fn along(self, deviation: f64) -> f64 {
        match self {
            Self::Upper => deviation,
            Self::Lower => -deviation,
            Self::Distance | Self::Double => deviation.abs(),
        }
    }

    /// This tail of a symmetric law, given the upper tail from [`Self::along`].
    #[inline]
    pub fn of_symmetric(self, upper: Probability) -> Probability {
        if self.is_two_sided() { upper.doubled() } else { upper }
    }

    /// This tail of Student's law.
    pub fn of_student(self, t: f64, degrees: f64) -> Probability {
        self.of_symmetric(student_upper_tail(degrees, self.along(t)))
    }

    /// This tail of a normal law. `correction`, in standard deviations, moves `z` against the
    /// alternative.
    pub fn of_normal(self, z: f64, correction: f64) -> Probability {
        self.of_symmetric(normal_upper_tail(self.along(z) - correction))
    }
}
