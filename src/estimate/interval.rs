//! Confidence limits from the normal law.

use super::influence::Estimate;
use crate::special::normal_quantile;

/// The level of a two-sided interval.
#[derive(Debug, Clone, Copy)]
pub struct Confidence {
    pub level: f64,
    /// The square of the normal quantile that leaves half of the risk on each side.
    square: f64,
}

impl Confidence {
    pub fn new(level: f64) -> Self {
        Self { level, square: normal_quantile(0.5 * (1.0 - level)).powi(2) }
    }

    /// The lower and the upper limit of an estimate.
    ///
    /// `growth` is the derivative of the variance by the true value. On the side where the variance grows, the limit
    /// takes the variance that holds there, as Wilson's does; on the other it keeps that of the estimate.
    pub(super) fn limits(self, estimate: Estimate, growth: f64) -> [f64; 2] {
        [(-1.0, estimate.guards[0]), (1.0, estimate.guards[1])].map(|(side, guard)| {
            let lean = 0.5 * self.square * (side * growth).max(0.0);
            estimate.value + side * (lean + (lean * lean + self.square * (estimate.variance + guard)).sqrt())
        })
    }

    /// Wilson's (1927) lower limit for a share of so many trials, in a form without cancellation.
    pub(super) fn least_share(self, share: f64, trials: f64) -> f64 {
        let pull = 0.5 * self.square / trials;
        share * share / (share + pull + (pull * (pull + 2.0 * share * (1.0 - share))).sqrt())
    }
}
