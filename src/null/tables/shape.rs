//! How far a sum of products of row and column scores is from normal, given the margins.

use std::f64::consts::PI;

use crate::null::Tail;
use crate::null::resample::Scored;
use crate::null::sum::{Moments, Powers, normal_estimate};

/// The powers of one margin's scores about their mean, and the gaps between them.
#[derive(Debug, Clone, Copy)]
pub struct ScoreShape {
    pub powers: Powers,
    /// A gap counts by its part in the mean distance between two scores.
    pub typical_gap: f64,
    pub widest_gap: f64,
}

impl ScoreShape {
    /// The scores of the `n` observations are in order, and are not all equal.
    pub fn of(side: impl Iterator<Item = Scored> + Clone, n: f64) -> Self {
        let mean = side.clone().map(|class| class.score as f64 * f64::from(class.size)).sum::<f64>() / n;
        Self::about(mean, side, n)
    }

    pub fn about(mean: f64, side: impl Iterator<Item = Scored>, n: f64) -> Self {
        let ([mut gaps, mut parts, mut widest_gap, mut below], mut previous) = ([0.0f64; 4], None);
        let powers = Powers::of(side.map(|class| {
            let score = class.score as f64;
            let gap = (score - previous.replace(score).unwrap_or(score)).abs();
            let part = gap * below * (n - below);
            (gaps, parts, widest_gap) = (gaps + part * gap, parts + part, widest_gap.max(gap));
            below += f64::from(class.size);
            (score - mean, class.size.into())
        }));
        Self { powers, typical_gap: gaps / parts, widest_gap }
    }
}

/// Exact, from both margins' [`Powers::standardised`]: one term for each pattern of equal indices in a power of the sum.
pub fn skewness_and_excess(n: f64, cubes: [f64; 2], [a, b]: [f64; 2]) -> [f64; 2] {
    // Two or three observations have no more than two or three distinct indices.
    let unequal = if n > 2.0 { (1.0 - 2.0 * a) * (1.0 - 2.0 * b) / (n - 2.0) } else { 0.0 };
    let repeats = 4.0 * a * b + 3.0 * (1.0 - a) * (1.0 - b);
    let fourth =
        a * b / n + (repeats + unequal * (6.0 + if n > 3.0 { 9.0 / (n - 3.0) } else { 0.0 })) / (n * (n - 1.0));
    [n * (n - 1.0).sqrt() / (n - 2.0).max(1.0) * cubes[0] * cubes[1], fourth * (n - 1.0) * (n - 1.0) - 3.0]
}

/// The cumulants of the sum, over any strata.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cumulants {
    pub variance: f64,
    pub third: f64,
    pub fourth: f64,
    /// The strata's typical steps, times their variances.
    steps: f64,
}

impl Cumulants {
    /// Adds so many strata of `n` observations.
    pub fn include(&mut self, [a, b]: [ScoreShape; 2], n: f64, copies: f64) {
        let [x, y] = [a, b].map(|side| side.powers.standardised());
        let [skewness, excess] = skewness_and_excess(n, [x.cubes, y.cubes], [x.fourths, y.fourths]);
        let variance = a.powers.squares * b.powers.squares / (n - 1.0);
        self.variance += copies * variance;
        self.third += copies * skewness * variance * variance.sqrt();
        self.fourth += copies * excess * variance * variance;
        self.steps += copies * variance * a.typical_gap * b.typical_gap;
    }

    /// In standard deviations.
    pub fn step(&self) -> f64 {
        self.steps / self.variance / self.variance.sqrt()
    }

    /// The worst error to expect of the logarithm of a normal tail.
    pub fn normal_error(&self, z: f64, tail: Tail) -> f64 {
        let (sd, Self { variance, third, fourth, .. }) = (self.variance.sqrt(), *self);
        let (third, fourth) = (third / variance / sd, fourth / variance / variance);
        let moments = Moments { deviation: z, variance: 1.0, third, fourth, ..Moments::default() };
        normal_estimate(&moments, tail, self.step()).error
    }
}

/// How much of a lattice's steps shows through a normal blur: its first harmonic.
pub fn ripple(step: f64, blur: f64) -> f64 {
    if step > 0.0 { libm::exp(-2.0 * (PI * blur / step).powi(2)) } else { 0.0 }
}
