//! The saddlepoint's r* for draws without replacement: P(a sum is at least t) is about P(Z >= r*).
//!
//! It comes from a series in the cumulants, in constant time, or from Skovgaard's (1987) equations
//! on a few points that stand for the scores. Each answer comes with the error to expect of it.

/// The most that one of Newton's steps may change an item's log odds of being drawn, beyond half
/// of the tilt so far.
const LONGEST_STEP: f64 = 3.0;
const MOST_STEPS: usize = 25;
/// Twice what the logarithm of the tail can still change by when the steps end.
const CONVERGED: f64 = 1e-4;

#[derive(Debug, Clone, Copy)]
pub struct Root {
    pub value: f64,
    /// Absolute, and apart from any steps in the distribution function.
    pub error: f64,
    /// By how much the tail's logarithm falls for each unit of the sum, far from the mean.
    pub slope: f64,
}

/// The cumulants of a sum.
pub struct Cumulants {
    pub sd: f64,
    pub skew: f64,
    pub kurtosis: f64,
    /// The items' fourth moments over the variance squared: a kurtosis in which nothing cancels.
    pub weight: f64,
    /// The farthest that an item lies from the mean.
    pub longest: f64,
}

impl Root {
    /// Cornish and Fisher's (1938) normalising transformation, for a sum `excess` above its mean.
    pub fn by_series(shape: &Cumulants, excess: f64) -> Self {
        let Cumulants { sd, skew, kurtosis, weight, longest } = *shape;
        let z = excess / sd;
        let value = z - skew * (z * z - 1.0) / 6.0 - kurtosis * z * (z * z - 3.0) / 24.0
            + skew * skew * z * (4.0 * z * z - 7.0) / 36.0;
        // Each further term is smaller than the last by about the tilt on the most extreme item.
        let reach = 1.0 + z.abs();
        let tilt = longest / sd * reach;
        Self { value, error: weight * reach * reach * reach / 24.0 * tilt * (1.0 + tilt) / 8.0, slope: z.abs() / sd }
    }

    /// For a sum of `drawn` of the ascending, centred `points`, each of which stands for scores
    /// within a bin of width `bin`. `None` where there is no solution.
    pub fn by_solving(points: &[(f64, u64)], bin: f64, drawn: f64, excess: f64) -> Option<Self> {
        let size: f64 = points.iter().map(|&(_, count)| count as f64).sum();
        let (share, ends) = (drawn / size, [points.first()?.0, points.last()?.0]);
        let (mut level, mut slope) = (0.0, 0.0);
        for _ in 0..MOST_STEPS {
            let weighed = |score: f64| share * libm::exp(level + slope * score);
            let (mut count_left, mut sum_left, mut moments) = (drawn, excess, [0.0; 5]);
            for &(score, count) in points {
                let weight = weighed(score);
                let chance = weight / (1.0 - share + weight);
                let taken = count as f64 * chance;
                (count_left, sum_left) = (count_left - taken, sum_left - taken * score);
                let mut term = taken * (1.0 - chance);
                for moment in &mut moments {
                    *moment += term;
                    term *= score;
                }
            }
            let (spread, centre) = (moments[0], moments[1] / moments[0]);
            let variance = moments[2] - centre * moments[1];
            let slope_step = (sum_left - centre * count_left) / variance;
            let level_step = count_left / spread - centre * slope_step;
            let decrement = level_step * count_left + slope_step * sum_left;
            if decrement < CONVERGED && variance > 0.0 {
                let logs = points.iter().map(|&(score, count)| count as f64 * libm::log(1.0 - share + weighed(score)));
                let root = (2.0 * (level * drawn + slope * excess - logs.sum::<f64>()) + decrement).sqrt();
                let (slope, null_spread) = (slope + slope_step, drawn * (1.0 - share));
                let score = slope.abs() * (variance * spread / null_spread).sqrt();
                let fourth =
                    moments[4] - centre * (4.0 * moments[3] - centre * (6.0 * moments[2] - 3.0 * centre * moments[1]));
                // The expansion's next terms, which soar where one item decides, and what the bins lose.
                let weight = fourth.abs() / (variance * variance);
                let error = weight * (0.05 + weight * weight / 8.0)
                    + (spread.recip() - null_spread.recip()).abs() / 12.0
                    + (spread + 1.0) * (slope * bin).powi(4) / 1536.0;
                let value = (root + libm::log(score / root) / root).copysign(slope);
                return Some(Self { value, error: error / (root + 0.8), slope: slope.abs() })
                    .filter(|root| (root.value + root.error).is_finite());
            }
            let [low, high] = ends.map(|score| (level_step + slope_step * score).abs());
            let damping = ((LONGEST_STEP + 0.5 * slope.abs() * (ends[1] - ends[0])) / low.max(high)).min(1.0);
            (level, slope) = (level + damping * level_step, slope + damping * slope_step);
        }
        None
    }
}
