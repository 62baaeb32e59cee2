//! How far a rank correlation's null law is from the normal, given the ties.
//!
//! The skewness and kurtosis are the exact ones of Spearman's statistic. Kendall's shares its
//! leading term, and the largest component of Hoeffding's is nearly its square.

use std::f64::consts::TAU;

use crate::design::Margin;
use crate::special::normal_upper_tail;

#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    skewness: f64,
    excess_kurtosis: f64,
    /// The largest step that exchanging neighbouring values makes, in standard deviations.
    step: f64,
    /// The sample size at which untied data are as well behaved.
    pub effective_size: f64,
}

/// Of ranks scaled so that their squares sum to 1.
struct Powers {
    cubes: f64,
    fourths: f64,
    widest_gap: f64,
}

impl Powers {
    fn of(margin: &Margin) -> Self {
        let (n, scale) = (margin.count() as f64, 1.0 / (margin.rank_squares() as f64).sqrt());
        if !margin.has_ties() {
            return Self {
                cubes: 0.0,
                fourths: 0.6 * (3.0 * n * n - 7.0) / (n * (n * n - 1.0)),
                widest_gap: 2.0 * scale,
            };
        }
        let (mut powers, mut previous) = (Self { cubes: 0.0, fourths: 0.0, widest_gap: 0.0 }, f64::INFINITY);
        for run in margin.runs() {
            let rank = run.centred_rank(margin.count()) as f64 * scale;
            let cubes = f64::from(run.size()) * rank * rank * rank;
            powers.cubes += cubes;
            powers.fourths += cubes * rank;
            powers.widest_gap = powers.widest_gap.max(rank - previous);
            previous = rank;
        }
        powers
    }
}

impl Shape {
    /// For at least four pairs.
    pub fn of([x, y]: [&Margin; 2]) -> Self {
        let n = x.count() as f64;
        let (a, b) = (Powers::of(x), Powers::of(y));
        let (fourths, unequal) = (a.fourths * b.fourths, (1.0 - 2.0 * a.fourths) * (1.0 - 2.0 * b.fourths));
        // One term for each pattern of equal indices in the fourth power of the sum.
        let fourth_moment = fourths / n
            + (4.0 * fourths
                + 3.0 * (1.0 - a.fourths) * (1.0 - b.fourths)
                + unequal * (6.0 + 9.0 / (n - 3.0)) / (n - 2.0))
                / (n * (n - 1.0));
        let precision = (n - 1.0).sqrt();
        Self {
            skewness: n * precision / (n - 2.0) * a.cubes * b.cubes,
            excess_kurtosis: fourth_moment * (n - 1.0) * (n - 1.0) - 3.0,
            step: a.widest_gap * b.widest_gap * precision,
            effective_size: n.min(1.8 * 1.8 / (n * fourths)),
        }
    }

    /// The relative error of the normal tail beyond `z` that skewness and kurtosis cause: the sizes
    /// of the first three terms of Edgeworth's series. Each polynomial counts as at least 1, since
    /// the later terms do not vanish where it does.
    pub fn smooth_error(&self, z: f64) -> f64 {
        let square = z * z;
        let terms = [
            (self.skewness / 6.0, square - 1.0),
            (self.excess_kurtosis / 24.0, z * (square - 3.0)),
            (self.skewness * self.skewness / 72.0, z * (square * (square - 10.0) + 15.0)),
        ];
        hazard(z) * terms.iter().map(|(factor, hermite)| factor.abs() * hermite.abs().max(1.0)).sum::<f64>()
    }

    /// The relative error that the steps between attainable values cause.
    pub fn step_error(&self, z: f64) -> f64 {
        0.5 * self.step * hazard(z)
    }
}

/// The normal density over the tail beyond `z`.
fn hazard(z: f64) -> f64 {
    libm::exp(-0.5 * z * z - normal_upper_tail(z).ln) / TAU.sqrt()
}
