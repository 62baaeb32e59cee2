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

    /// This tail of Student's law.
    pub fn of_student(self, t: f64, degrees: f64) -> Probability {
        match self {
            Self::Upper => student_upper_tail(degrees, t),
            Self::Lower => student_upper_tail(degrees, -t),
            Self::Distance | Self::Double => student_upper_tail(degrees, t.abs()).doubled(),
        }
    }

    /// This tail of a normal law. `correction`, in standard deviations, moves `z` against the
    /// alternative.
    pub fn of_normal(self, z: f64, correction: f64) -> Probability {
        match self {
            Self::Upper => normal_upper_tail(z - correction),
            Self::Lower => normal_upper_tail(-z - correction),
            Self::Distance | Self::Double => normal_upper_tail(z.abs() - correction).doubled(),
        }
    }
}
