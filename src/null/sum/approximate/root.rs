//! The saddlepoint's r* for draws without replacement: P(a sum is at least t) is about P(Z >= r*).
//!
//! It comes from a series in the cumulants, in constant time, or from Skovgaard's (1987) equations
//! on a few points that stand for the scores. Each answer comes with the error to expect of it.

use crate::null::sum::moments::Moments;
use crate::runtime::memory;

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
#[derive(Clone, Copy)]
pub struct SumShape {
    pub sd: f64,
    pub skew: f64,
    pub kurtosis: f64,
    /// The items' fourth moments over the variance squared: a kurtosis in which nothing cancels.
    pub weight: f64,
    /// The farthest that an item lies from the mean.
    pub longest: f64,
}

impl SumShape {
    #[inline]
    pub fn of(&Moments { variance, third, fourth, fourth_powers, .. }: &Moments, longest: f64) -> Self {
        let (sd, per_square) = (variance.sqrt(), (variance * variance).recip());
        Self {
            sd,
            skew: third * sd * per_square,
            kurtosis: fourth * per_square,
            weight: fourth_powers * per_square,
            longest,
        }
    }

    /// Those of the sum times 1 or -1.
    #[must_use]
    pub fn times(&self, sign: f64) -> Self {
        Self { skew: sign * self.skew, ..*self }
    }
}

impl Root {
    /// Cornish and Fisher's (1938) normalising transformation, for a sum `excess` above its mean.
    pub fn by_series(shape: &SumShape, excess: f64) -> Self {
        let SumShape { sd, skew, kurtosis, weight, longest } = *shape;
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
    pub fn by_solving(points: &[(f64, f64)], bin: f64, drawn: f64, excess: f64) -> Option<Self> {
        let saddle = Saddle::solve(&[Draws { points, drawn }], excess)?;
        saddle.root(saddle.slope.abs(), (saddle.spread + 1.0) * (saddle.slope * bin).powi(4) / 1536.0)
    }
}

/// One stratum: ascending, centred scores with their numbers of items, and how many are drawn.
pub struct Draws<'a> {
    pub points: &'a [(f64, f64)],
    pub drawn: f64,
}

/// The solution of Skovgaard's equations: one slope, and a level for each stratum's count.
pub struct Saddle {
    pub slope: f64,
    /// Of the tilted sum, given the counts.
    pub variance: f64,
    /// The variance of the tilted count, over all strata.
    pub spread: f64,
    /// The root of twice the log likelihood ratio.
    pub distance: f64,
    /// The product of the counts' variances, over that without the tilt.
    spread_ratio: f64,
    /// Relative, in the tail.
    error: f64,
}

/// One stratum in the course of Newton's method.
#[derive(Clone, Copy, Default)]
struct Level {
    share: f64,
    level: f64,
    /// The step that would put the count right at this slope, and its change with the slope.
    step: f64,
    centre: f64,
    spread: f64,
}

impl Saddle {
    /// For a sum `excess` above its mean. `None` where there is no solution.
    pub fn solve(strata: &[Draws], excess: f64) -> Option<Self> {
        let share = |draws: &Draws| draws.drawn / draws.points.iter().map(|&(_, count)| count).sum::<f64>();
        let mut levels =
            memory::collect(strata.iter().map(|draws| Level { share: share(draws), ..Level::default() })).ok()?;
        let mut slope = 0.0;
        for _ in 0..MOST_STEPS {
            let weighed = |own: &Level, score: f64| own.share * libm::exp(own.level + slope * score);
            let (mut sum_left, [mut variance, mut fourth, mut decrement]) = (excess, [0.0; 3]);
            for (draws, own) in strata.iter().zip(&mut levels) {
                let (mut count_left, mut moments) = (draws.drawn, [0.0; 5]);
                for &(score, count) in draws.points {
                    let weight = weighed(own, score);
                    let chance = weight / (1.0 - own.share + weight);
                    let taken = count * chance;
                    (count_left, sum_left) = (count_left - taken, sum_left - taken * score);
                    let mut term = taken * (1.0 - chance);
                    for moment in &mut moments {
                        *moment += term;
                        term *= score;
                    }
                }
                let (spread, centre) = (moments[0], moments[1] / moments[0]);
                *own = Level { step: count_left / spread, centre, spread, ..*own };
                sum_left -= centre * count_left;
                decrement += own.step * count_left;
                variance += moments[2] - centre * moments[1];
                fourth +=
                    moments[4] - centre * (4.0 * moments[3] - centre * (6.0 * moments[2] - 3.0 * centre * moments[1]));
            }
            let slope_step = sum_left / variance;
            decrement += slope_step * sum_left;
            if decrement < CONVERGED && variance > 0.0 {
                // The expansion's next terms, which soar where one item decides.
                let weight = fourth.abs() / (variance * variance);
                let mut error = weight * (0.05 + weight * weight / 8.0);
                let (mut ratio, mut spread, mut spread_ratio) = (slope * excess, 0.0, 1.0);
                for (draws, own) in strata.iter().zip(&levels) {
                    let log = |&(score, count): &(f64, f64)| count * libm::log(1.0 - own.share + weighed(own, score));
                    let null_spread = draws.drawn * (1.0 - own.share);
                    ratio += own.level * draws.drawn - draws.points.iter().map(log).sum::<f64>();
                    (spread, spread_ratio) = (spread + own.spread, spread_ratio * own.spread / null_spread);
                    error += (own.spread.recip() - null_spread.recip()).abs() / 12.0;
                }
                let distance = (2.0 * ratio + decrement).sqrt();
                return Some(Self { slope: slope + slope_step, variance, spread, distance, spread_ratio, error });
            }
            let mut damping = 1.0f64;
            for (draws, own) in strata.iter().zip(&mut levels) {
                let ends = [draws.points.first()?.0, draws.points.last()?.0];
                own.step -= own.centre * slope_step;
                let [low, high] = ends.map(|score| (own.step + slope_step * score).abs());
                damping = damping.min((LONGEST_STEP + 0.5 * slope.abs() * (ends[1] - ends[0])) / low.max(high));
            }
            levels.iter_mut().for_each(|own| own.level += damping * own.step);
            slope += damping * slope_step;
        }
        None
    }

    /// `decay` is the size of the slope, or its counterpart on a lattice. `lost` is the relative error
    /// that comes of letting the points stand for the scores.
    pub fn root(&self, decay: f64, lost: f64) -> Option<Root> {
        let Self { slope, distance, .. } = *self;
        let score = decay * (self.variance * self.spread_ratio).sqrt();
        let value = (distance + libm::log(score / distance) / distance).copysign(slope);
        Some(Root { value, error: (self.error + lost) / (distance + 0.8), slope: slope.abs() })
            .filter(|root| (root.value + root.error).is_finite())
    }
}
