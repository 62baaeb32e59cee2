//! The interval of a share of pairs, such as the area under a ROC curve.

use super::Effect;
use super::influence::Estimate;
use super::interval::Confidence;

/// Near 1, a share's variance is about this times its distance from 1, over the smaller sample's size. It is 1/2 in Hanley
/// and McNeil's (1982) model, and 2/3 where the stray members of one sample are like those of the other.
const GROWTH: f64 = 0.6;
/// The share from which that is allowed for, and that from which it counts in full. Nearer to 1/2 the logit scale covers.
const FADE: [f64; 2] = [0.7, 0.9];

/// An estimate between 0 and 1, for which 1/2 is no effect.
#[derive(Debug, Clone, Copy)]
pub struct Share {
    pub estimate: Estimate,
    /// A binomial share of so many trials has the largest variance possible: for two samples, the smaller one's size.
    pub trials: f64,
    /// The largest possible variance of those strata that cannot show their own.
    pub borrowed: f64,
}

impl Share {
    pub fn new(estimate: Estimate, trials: f64) -> Self {
        Self { estimate, trials, borrowed: 0.0 }
    }

    /// The p-value is small just where the interval leaves out 1/2.
    pub fn effect(self, confidence: Confidence, sizes: [usize; 2]) -> Effect {
        let (share, variance) = (self.estimate.value, self.estimate.variance + self.borrowed);
        let ([low, high], pvalue) = if variance.is_nan() {
            ([0.0, 1.0], f64::NAN)
        } else if self.estimate.variance > 0.0 && share > 0.0 && share < 1.0 {
            Self::new(Estimate { variance, ..self.estimate }, self.trials).by_variance(confidence)
        } else {
            let [above_0, below_1] = [share, 1.0 - share].map(|share| confidence.least_share(share, self.trials));
            ([above_0, 1.0 - below_1], confidence.tail_at((2.0 * share - 1.0) * self.trials.sqrt(), f64::INFINITY))
        };
        let [low, high] = confidence.opened([low.min(share).max(0.0), high.max(share).min(1.0)], [0.0, 1.0]);
        let standard_error = if self.trials > 1.0 { variance.sqrt() } else { f64::INFINITY };
        Effect { estimate: share, low, high, confidence: confidence.level, standard_error, pvalue, sizes }
    }

    /// The limits are normal on the logit scale. But near 0 and 1 most of the variance comes from a few stray values, and a
    /// sample that missed them has both an extreme share and a small variance. So the inner limit is at least a score
    /// limit, whose variance at a true share p has grown from the observed one in proportion to p(1 - p).
    fn by_variance(self, confidence: Confidence) -> ([f64; 2], f64) {
        let Estimate { value: share, variance, degrees, .. } = self.estimate;
        let log_odds = self.estimate.transformed(libm::log(share / (1.0 - share)), (share * (1.0 - share)).recip());
        let mut limits = confidence.limits(log_odds, 0.0).map(|limit| (1.0 + libm::exp(-limit)).recip());
        let (excess, inner) = (share - 0.5, usize::from(share < 0.5));
        let mut distance = log_odds.value.abs() / (log_odds.variance + log_odds.guards[inner]).sqrt();
        let growth = GROWTH / self.trials * ((0.5 + excess.abs() - FADE[0]) / (FADE[1] - FADE[0])).min(1.0);
        if growth > 0.0 {
            let square = confidence.reach(degrees).powi(2);
            let (curve, lean) = (1.0 + square * growth, square * growth * excess.abs());
            let reach = (lean + (lean * lean + curve * square * variance).sqrt()) / curve;
            limits[inner] = [limits[0].min(share - reach), limits[1].max(share + reach)][inner];
            distance = distance.min(excess.abs() / (variance + growth * excess * excess).sqrt());
        }
        (limits, confidence.tail_at(distance.copysign(excess), degrees))
    }
}
