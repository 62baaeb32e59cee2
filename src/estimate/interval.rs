//! Confidence limits from the normal law or Student's.

use super::influence::Estimate;
use crate::null::Tail;
use crate::special::{normal_quantile, student_quantile};

pub const EVERYTHING: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// The level of an interval, or of a one-sided bound.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Confidence {
    pub level: f64,
    /// That of the test which the interval inverts: [`Tail::Upper`] leaves only a lower limit.
    pub tail: Tail,
    /// The normal quantile that leaves [`Self::risk_of_a_side`] above it.
    normal: f64,
}

impl Confidence {
    /// A one-sided level is at least 1/2.
    pub fn new(level: f64, tail: Tail) -> Self {
        let unfinished = Self { level, tail, normal: f64::NAN };
        Self { normal: -normal_quantile(unfinished.risk_of_a_side()), ..unfinished }
    }

    pub fn two_sided(level: f64) -> Self {
        Self::new(level, Tail::Double)
    }

    /// The chance that a given limit misses the truth.
    pub fn risk_of_a_side(self) -> f64 {
        (1.0 - self.level) * if self.tail.is_two_sided() { 0.5 } else { 1.0 }
    }

    /// How many standard errors a limit lies from the estimate.
    pub fn reach(self, degrees: f64) -> f64 {
        if degrees == f64::INFINITY { self.normal } else { -student_quantile(degrees, self.risk_of_a_side()) }
    }

    /// For a one-sided bound, moves the other limit to that end of the estimate's `range`.
    pub fn opened(self, [low, high]: [f64; 2], range: [f64; 2]) -> [f64; 2] {
        [if self.tail == Tail::Lower { range[0] } else { low }, if self.tail == Tail::Upper { range[1] } else { high }]
    }

    /// The lower and the upper limit of an estimate. One is infinite for a one-sided bound, and both if the variance is NaN.
    ///
    /// `growth` is the derivative of the variance by the true value. On the side where the variance grows, the limit
    /// takes the variance that holds there, as Wilson's does; on the other it keeps that of the estimate.
    pub fn limits(self, estimate: Estimate, growth: f64) -> [f64; 2] {
        if estimate.variance.is_nan() {
            return EVERYTHING;
        }
        let square = self.reach(estimate.degrees).powi(2);
        let limits = [(-1.0, estimate.guards[0]), (1.0, estimate.guards[1])].map(|(side, guard)| {
            let lean = 0.5 * square * (side * growth).max(0.0);
            estimate.value + side * (lean + (lean * lean + square * (estimate.variance + guard)).sqrt())
        });
        self.opened(limits, EVERYTHING)
    }

    /// For the hypothesis that the true value is `null`. It is small just where [`Self::limits`] without growth leave that out.
    pub fn pvalue(self, estimate: Estimate, null: f64) -> f64 {
        let (excess, guard) = (estimate.value - null, estimate.guards[usize::from(estimate.value < null)]);
        let is_known = !estimate.variance.is_nan();
        let distance = if excess == 0.0 && is_known { 0.0 } else { excess / (estimate.variance + guard).sqrt() };
        self.tail_at(distance, estimate.degrees)
    }

    /// For the hypothesis that the true value is 0, from an interval that widens with its reach in standard errors. That
    /// reach is found to a relative 1e-7, from the safe side.
    pub fn pvalue_of_limits(self, estimate: f64, degrees: f64, limits: impl Fn(f64) -> [f64; 2]) -> f64 {
        let leaves_out_zero = |reach: f64| matches!(limits(reach), [low, high] if low > 0.0 || high < 0.0);
        let (mut short, mut long) = (0.0, 2.0);
        if leaves_out_zero(0.0) {
            while long < 1e6 && leaves_out_zero(long) {
                (short, long) = (long, 2.0 * long);
            }
            for _ in 0..24 {
                let middle = f64::midpoint(short, long);
                *if leaves_out_zero(middle) { &mut short } else { &mut long } = middle;
            }
        }
        self.tail_at(short * estimate.signum(), degrees)
    }

    /// The p-value of an estimate that lies so many standard errors above its null value.
    pub fn tail_at(self, distance: f64, degrees: f64) -> f64 {
        match degrees {
            _ if distance.is_nan() => f64::NAN,
            f64::INFINITY => self.tail.of_normal(distance, 0.0).value,
            _ => self.tail.of_student(distance, degrees).value,
        }
    }

    /// Wilson's (1927) lower limit for a share of so many trials, in a form without cancellation.
    pub fn least_share(self, share: f64, trials: f64) -> f64 {
        let pull = 0.5 * self.normal * self.normal / trials;
        share * share / (share + pull + (pull * (pull + 2.0 * share * (1.0 - share))).sqrt())
    }
}
