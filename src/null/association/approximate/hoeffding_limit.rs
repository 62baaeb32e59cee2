//! The limit law of Hoeffding's statistic, given the ties.
//!
//! (n - 1)(D - E D), with D unscaled, tends to the sum of l(j) m(k) (chi-square - 1) over all j and
//! k. The l are the eigenvalues of the covariance of x's empirical mid-distribution function,
//! weighted by x's distribution, and the m are y's. Without ties they are 1 / (pi j)^2, which gives
//! the law of Blum, Kiefer and Rosenblatt (1961), and E D is zero. Its tail is right to 1e-5.

use crate::design::Margin;
use crate::null::tables::spectrum::{Emphasis, Spectrum};
use crate::special::{ChiSquareTerm, Probability, centred_mixture_tail};

/// Weights below this share of the largest are pooled in one term with their first three cumulants.
const POOLED_BELOW: f64 = 1.0 / 200.0;

/// In the units of the measure's total.
pub(super) struct HoeffdingLimit {
    terms: Vec<ChiSquareTerm>,
    /// The total's exact mean.
    pub mean: f64,
    /// The largest weight.
    pub leading: f64,
    /// The variance of the other components.
    pub lesser: f64,
}

impl HoeffdingLimit {
    pub fn new(margins @ [x, _]: [&Margin; 2]) -> Self {
        let (n, [rows, columns]) = (x.count() as f64, margins.map(|margin| Spectrum::of(margin, Emphasis::Even)));
        let (unit, largest) = (16.0 * n * (n - 2.0) * (n - 3.0) * (n - 4.0), rows.leading[0] * columns.leading[0]);
        let smallest = POOLED_BELOW * largest;
        let weights = rows.leading.iter().flat_map(|row| columns.leading.iter().map(move |column| row * column));
        let mut terms = Vec::new();
        let (mut squares, mut cubes) = (rows.squares * columns.squares, 0.0);
        for weight in weights {
            if weight >= smallest {
                terms.push(ChiSquareTerm { weight: unit * weight, degrees: 1.0 });
                squares -= weight * weight;
            } else {
                cubes += weight * weight * weight;
            }
        }
        if squares > 1e-8 * smallest * smallest && cubes > 0.0 {
            let weight = cubes / squares;
            terms.push(ChiSquareTerm { weight: unit * weight, degrees: squares / (weight * weight) });
        }
        let lesser = 2.0 * unit * unit * (rows.squares * columns.squares - largest * largest).max(0.0);
        Self { terms, mean: unit * (n - 1.0) * null_mean(margins), leading: unit * largest, lesser }
    }

    /// The upper tail at `excess` above the mean.
    pub fn tail(&self, excess: f64) -> Probability {
        centred_mixture_tail(&self.terms, excess)
    }
}

/// The exact mean of D over all pairings. Ties make it negative, on the scale of D's spread.
pub fn null_mean([x, y]: [&Margin; 2]) -> f64 {
    // With A = R - 1 and t a quarter of the number of others tied with an observation: the means
    // of t and of A (A - 1), which follows from the ranks' variance.
    let n = x.count() as f64;
    let middle = 0.5 * (n - 1.0);
    let [(x_ties, x_pairs), (y_ties, y_pairs)] = [x, y].map(|margin| {
        let tied = (margin.count() as u64 * (margin.count() as u64 - 1) - 2 * margin.unequal_pairs()) as f64;
        (0.25 * tied / n, 0.25 * margin.rank_squares() as f64 / n + middle * (middle - 1.0))
    });
    let each =
        (n - 1.0) * x_ties * y_ties + x_ties * (y_pairs - (n - 2.0) * middle) + y_ties * (x_pairs - (n - 2.0) * middle);
    each / ((n - 1.0) * (n - 1.0) * (n - 2.0) * (n - 4.0))
}
