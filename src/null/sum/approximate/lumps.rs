//! How far a sum's distribution is from smooth: the size of the steps in its distribution function.
//!
//! Scores that cluster near the multiples of some period, as zeros and small counts do, make a
//! ripple of that period. Its height is the modulus of the characteristic function there.

use std::f64::consts::{FRAC_2_PI, TAU};

use crate::special::nearest_whole;

/// Guesses at a period that differ by less than this share are refined to the same one.
const SAME_PERIOD: f64 = 0.01;
/// A score with less than this share of the average weight belongs to no cluster.
const STRAY: f64 = 0.3;

/// One stratum: each score, in ascending order, with the variance of the number of times it is taken.
pub struct WeightedScores {
    pub points: Vec<(f64, f64)>,
    /// Whether the count is fixed, so that only differences between scores matter.
    pub is_counted: bool,
    pub copies: f64,
}

impl WeightedScores {
    fn heaviest(&self) -> (f64, f64) {
        self.points.iter().fold((0.0, 0.0), |best, &point| if point.1 > best.1 { point } else { best })
    }

    fn anchor(&self) -> f64 {
        if self.is_counted { self.heaviest().0 } else { 0.0 }
    }

    /// The distances from the anchor to the score with the most variance, to the heaviest and to the
    /// nearest, and the gap that best divides the scores into clusters.
    fn likely_periods(&self) -> [f64; 4] {
        let (anchor, total) = (self.anchor(), self.points.iter().map(|point| point.1).sum::<f64>());
        let (mut best, mut merits) = ([0.0; 4], [0.0; 4]);
        let mut offer = |kind: usize, distance: f64, merit: f64| {
            if distance > 0.0 && merit > merits[kind] {
                (best[kind], merits[kind]) = (distance, merit);
            }
        };
        let (mut below, mut previous) = (0.0, 0.0);
        for &(score, weight) in &self.points {
            let distance = (score - anchor).abs();
            offer(0, distance, weight * distance * distance);
            offer(1, distance, weight);
            offer(2, distance, distance.recip());
            // Stray scores between the clusters do not close the gap.
            if weight * self.points.len() as f64 > STRAY * total {
                offer(3, score - previous, (score - previous) * below * (total - below));
                (below, previous) = (below + weight, score);
            }
        }
        best
    }

    /// The period near `guess` that fits the scores best, by least squares.
    fn refined(&self, guess: f64) -> f64 {
        let (anchor, frequency) = (self.anchor(), guess.recip());
        let [mut total, mut steps, mut distances, mut squares, mut products] = [0.0; 5];
        for &(score, weight) in &self.points {
            let step = nearest_whole((score - anchor) * frequency);
            total += weight;
            steps += weight * step;
            distances += weight * (score - anchor);
            squares += weight * step * step;
            products += weight * step * (score - anchor);
        }
        let mean_step = if self.is_counted { steps / total } else { 0.0 };
        ((products - mean_step * distances) / (squares - mean_step * steps)).abs()
    }

    /// About -ln of the modulus of the characteristic function at `period`.
    fn damping(&self, period: f64) -> f64 {
        let (anchor, frequency) = (self.anchor(), period.recip());
        // A parabola through the zeros and the top of a sine, bent to within 0.001 of it.
        let sine = |turns: f64| {
            let turns = turns - nearest_whole(turns);
            let parabola = 8.0 * turns * (1.0 - 2.0 * turns.abs());
            parabola * (0.775 + 0.225 * parabola.abs())
        };
        let [mut total, mut along, mut across] = [0.0; 3];
        for &(score, weight) in &self.points {
            let turns = (score - anchor) * frequency;
            total += weight;
            along += weight * (1.0 - 2.0 * sine(0.5 * turns).powi(2));
            across += weight * sine(turns);
        }
        self.copies * (total - if self.is_counted { (along * along + across * across).sqrt() } else { along }).max(0.0)
    }

    /// About 1 / P(the likeliest split over the tie groups)^2.
    fn outcomes_squared(&self) -> f64 {
        let (total, product) = self
            .points
            .iter()
            .fold((0.0, 1.0), |(total, product), point| (total + point.1, product * (1.0 + TAU * point.1)));
        let product = if self.is_counted { product / (1.0 + TAU * total) } else { product };
        if self.copies > 1.0 { libm::pow(product, self.copies) } else { product }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Lumps {
    /// The spacing that comes of there being few likely outcomes.
    pub grain: f64,
    /// The period of the strongest ripple, and its height between 0 and 1.
    pub period: f64,
    pub height: f64,
}

impl Lumps {
    /// The spacing of the lattice whose steps would be as large as those of this sum.
    pub fn step(self) -> f64 {
        // A faint ripple is a sine, and a full one a sawtooth that is pi / 2 times as high.
        self.grain.max(self.period * self.height * (FRAC_2_PI + (1.0 - FRAC_2_PI) * self.height))
    }
}

pub fn lumps(strata: &[WeightedScores], sd: f64) -> Lumps {
    let grain = sd * (TAU / strata.iter().map(WeightedScores::outcomes_squared).product::<f64>()).sqrt();
    let mut worst = Lumps { grain, period: 0.0, height: 0.0 };
    // A few strata, spread over the list, suggest periods; all strata then damp them.
    for stratum in strata.iter().step_by(strata.len().div_ceil(4).max(1)) {
        let guesses = stratum.likely_periods();
        for (index, &guess) in guesses.iter().enumerate() {
            let is_new = guesses[..index].iter().all(|earlier| (earlier - guess).abs() > SAME_PERIOD * guess);
            if guess > worst.step() && is_new {
                let period = stratum.refined(guess);
                let height = libm::exp(-strata.iter().map(|stratum| stratum.damping(period)).sum::<f64>());
                let found = Lumps { grain, period, height };
                worst = if found.step() > worst.step() { found } else { worst };
            }
        }
    }
    worst
}
