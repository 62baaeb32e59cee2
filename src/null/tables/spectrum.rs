//! The eigenvalues of the covariance of an empirical mid-distribution function, given the ties. A weighted square of
//! that function tends to the sum of each eigenvalue times a chi-square.

use std::f64::consts::PI;

use crate::design::Margin;
use crate::order::Runs;
use crate::runtime::vectorized;
use crate::special::CompensatedSum;

/// How many eigenvalues of a margin are found; the others carry 1e-5 of the variance.
const EIGENVALUES: usize = 32;
/// Neighbouring values are merged up to this share of those off the mode, which moves the leading
/// eigenvalue by some 1e-5 of itself.
const FINEST_SHARE: f64 = 1.0 / 384.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Emphasis {
    /// Each observation counts alike, as for Cramér and von Mises.
    Even,
    /// By the reciprocal of the function's variance there, as for Anderson and Darling.
    Standardised,
}

pub struct Spectrum {
    /// The largest eigenvalues, falling.
    pub leading: Vec<f64>,
    /// The sum of the squares of all.
    pub squares: f64,
}

impl Spectrum {
    pub fn of(margin: &Margin, weighting: Emphasis) -> Self {
        let untied = |of: fn(f64) -> f64| (1..=EIGENVALUES).map(|j| of(j as f64)).collect();
        match weighting {
            _ if margin.has_ties() => Self::of_shares(&merged_shares(margin), weighting),
            Emphasis::Even => Self { leading: untied(|j| 1.0 / (PI * PI * j * j)), squares: 1.0 / 90.0 },
            Emphasis::Standardised => Self { leading: untied(|j| 1.0 / (j * (j + 1.0))), squares: PI * PI / 3.0 - 3.0 },
        }
    }

    /// From each value's share of the observations.
    pub fn of_shares(shares: &[f64], weighting: Emphasis) -> Self {
        let mut weights = shares.to_vec();
        if weighting == Emphasis::Standardised {
            let mut below = 0.0;
            for weight in &mut weights {
                let (share, above) = (*weight, (1.0 - below - *weight).max(0.0));
                (*weight, below) = (share / (below * above + 0.25 * share * (below + above)), below + share);
            }
        }
        let mut leading = vectorized!(|| eigenvalues(shares, &weights)).to_vec();
        leading.truncate(shares.len() - 1);
        Self { squares: CompensatedSum::of(leading.iter().map(|value| value * value)), leading }
    }
}

/// The share of each value, with rare neighbours merged: at most some 770.
fn merged_shares(margin: &Margin) -> Vec<f64> {
    let bins = Runs::whole(margin.ends()).binned(FINEST_SHARE);
    bins.iter().map(|bin| bin.positions().len() as f64 / margin.count() as f64).collect()
}

/// Let W be a Brownian bridge at the cumulative shares p. The mid-distribution process is the mean
/// of neighbouring W, so its weighted square M and the bridge's precision K are both tridiagonal
/// forms. Sylvester's law of inertia counts the eigenvalues above v as the negative pivots of
/// v K - M, and bisection on a logarithmic scale finds them all at once, to 1e-10.
#[inline(always)]
fn eigenvalues(shares: &[f64], weights: &[f64]) -> [f64; EIGENVALUES] {
    let (mut low, mut high) = ([1e-24f64; EIGENVALUES], [2.0; EIGENVALUES]);
    for _ in 0..40 {
        let trial: [f64; EIGENVALUES] = std::array::from_fn(|lane| (low[lane] * high[lane]).sqrt());
        let (mut pivots, mut above) = ([f64::INFINITY; EIGENVALUES], [0.0; EIGENVALUES]);
        for (pair, weights) in shares.windows(2).zip(weights.windows(2)) {
            let (left, right) = (1.0 / pair[0], 1.0 / pair[1]);
            for lane in 0..EIGENVALUES {
                let coupling = trial[lane] * left + 0.25 * weights[0];
                let diagonal = trial[lane] * (left + right) - 0.25 * (weights[0] + weights[1]);
                pivots[lane] = diagonal - coupling * coupling / pivots[lane];
                above[lane] += if pivots[lane] < 0.0 { 1.0 } else { 0.0 };
            }
        }
        for lane in 0..EIGENVALUES {
            *(if above[lane] > lane as f64 { &mut low[lane] } else { &mut high[lane] }) = trial[lane];
        }
    }
    high
}
