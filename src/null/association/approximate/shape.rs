//! How far a rank correlation's null law is from the normal, given the ties.
//!
//! The skewness and kurtosis are the exact ones of Spearman's statistic. Kendall's shares its
//! leading term, and the largest component of Hoeffding's is nearly its square.

use crate::bivariate::Measure;
use crate::design::{Margin, Run};
use crate::null::tables::classes::whole_gaps;
use crate::null::tables::shape::{ripple, skewness_and_excess};
use crate::special::{gcd, hazard};

/// Of one variable's centred ranks.
#[derive(Debug, Clone, Copy)]
pub struct Profile {
    /// The sums of their powers; the third and fourth are scaled as if the squares summed to 1.
    pub squares: u128,
    pub cubes: f64,
    fourths: f64,
    /// The number of pairs of observations that differ.
    pub pairs: u64,
    /// The run of the commonest value, and its centred rank.
    pub mode: Run,
    mode_rank: f64,
    widest_gap: f64,
    /// The squared correlation with [`Self::level`].
    evenness: f64,
    /// The greatest common divisor of the gaps.
    lattice: i64,
    /// The widest gap between the values off the mode.
    pub grain: f64,
}

impl Profile {
    /// [`spread`] in constant time.
    pub fn spread(measure: Measure, n: usize, profiles: [Self; 2]) -> f64 {
        spread_of(measure, n, profiles.map(|own| (own.squares, own.pairs)))
    }

    pub fn of(margin: &Margin) -> Self {
        let (n, mode) = (margin.count() as f64, margin.mode());
        let mode_rank = mode.centred_rank(margin.count());
        let mut own = Self {
            squares: margin.rank_squares(),
            cubes: 0.0,
            pairs: margin.unequal_pairs(),
            fourths: 0.6 * (3.0 - 4.0 / (n * n - 1.0)) / n,
            mode,
            mode_rank: mode_rank as f64,
            widest_gap: 2.0,
            evenness: 1.0,
            lattice: 2,
            grain: 2.0,
        };
        if !margin.has_ties() {
            return own;
        }
        let ranks = || margin.runs().map(|run| (run.centred_rank(margin.count()), f64::from(run.size())));
        let (mut previous, mut off_mode) = (None, None);
        (own.fourths, own.lattice, own.grain) = (0.0, 0, 0.0);
        for (rank, size) in ranks() {
            let cubes = size * (rank as f64).powi(3);
            (own.cubes, own.fourths) = (own.cubes + cubes, own.fourths + cubes * rank as f64);
            let gap = rank - previous.replace(rank).unwrap_or(rank);
            own.widest_gap = own.widest_gap.max(gap as f64);
            own.lattice = if own.lattice == 1 { 1 } else { gcd(gap, own.lattice) };
            if rank != mode_rank {
                own.grain = own.grain.max((rank - off_mode.replace(rank).unwrap_or(rank)) as f64);
            }
        }
        let [sum, level_squares, products] = ranks().fold([0.0; 3], |[sum, squares, products], (rank, size)| {
            let level = own.level(rank as f64);
            [sum + size * level, squares + size * level * level, products + size * level * rank as f64]
        });
        let squares = own.squares as f64;
        Self {
            cubes: own.cubes / (squares * squares.sqrt()),
            fourths: own.fourths / (squares * squares),
            evenness: (products * products / (squares * (level_squares - sum * sum / n))).min(1.0),
            ..own
        }
    }

    pub fn level(&self, rank: f64) -> f64 {
        whole_gaps(rank - self.mode_rank, self.widest_gap)
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub profiles: [Profile; 2],
    pub skewness: f64,
    /// The size of the excess kurtosis.
    kurtosis: f64,
    /// The step between the lumps of the law, and their spread, in standard deviations.
    pub lumps: [f64; 2],
    /// Any two totals differ by a multiple of this.
    pub lattice: f64,
    /// The sample size at which untied data are as well behaved.
    pub effective_size: f64,
    /// From 0 where a variable has no ties, to 1 where both have as many as a five-point scale.
    pub tiedness: f64,
    /// The table's degrees of freedom. With few, the values gather near many lattices.
    freedom: f64,
    /// Kendall's step in standard deviations, which is wider than Spearman's where ties are few.
    least_step: f64,
}

impl Shape {
    /// For at least four pairs.
    pub fn of(measure: Measure, margins: [&Margin; 2]) -> Self {
        Self::of_profiles(measure, margins, margins.map(Profile::of))
    }

    pub fn of_profiles(measure: Measure, [x, y]: [&Margin; 2], profiles @ [a, b]: [Profile; 2]) -> Self {
        let n = x.count() as f64;
        let [skewness, excess] = skewness_and_excess(n, [a.cubes, b.cubes], [a.fourths, b.fourths]);
        // Without ties Kendall's excess is -2.16 / n, and Spearman's -4.56 / n.
        let curvature = if measure == Measure::Spearman { 0.0 } else { 2.4 / n };
        let step = a.widest_gap * b.widest_gap * ((n - 1.0) / (a.squares as f64 * b.squares as f64)).sqrt();
        Self {
            profiles,
            skewness,
            kurtosis: excess.abs().max((excess + curvature).abs()),
            lumps: [step, (1.0 - a.evenness * b.evenness).sqrt()],
            lattice: match measure {
                Measure::Spearman => a.lattice as f64 * b.lattice as f64,
                Measure::Kendall(_) if !(x.has_ties() && y.has_ties()) => 2.0,
                _ => 1.0,
            },
            freedom: (x.distinct() - 1) as f64 * (y.distinct() - 1) as f64,
            least_step: if matches!(measure, Measure::Kendall(_)) {
                2.0 / Profile::spread(measure, x.count(), profiles)
            } else {
                0.0
            },
            tiedness: (25.0 * (1.0 - 3.0 * a.squares.max(b.squares) as f64 / (n * n * n))).clamp(0.0, 1.0),
            effective_size: n.min(1.8 * 1.8 / (n * a.fourths * b.fourths)),
        }
    }

    /// Of a sum over strata, whose standard deviation is `unit`. Cumulants add, and steps count by their
    /// strata's shares of the variance.
    pub fn of_sum(measure: Measure, strata: &[[&Margin; 2]], unit: f64) -> Self {
        let profiles = strata[0].map(Profile::of);
        let mut sum = Self {
            profiles,
            skewness: 0.0,
            kurtosis: 0.0,
            lumps: [0.0; 2],
            lattice: 1.0,
            effective_size: 0.0,
            tiedness: 0.0,
            freedom: 0.0,
            least_step: 0.0,
        };
        for &margins in strata {
            // The formulas need four pairs. Fewer are given the worst that they can have.
            let own = match margins[0].count() {
                ..4 => Self {
                    skewness: if margins[0].has_ties() && margins[1].has_ties() { 0.71 } else { 0.0 },
                    kurtosis: 2.0,
                    lumps: [2.2, 0.0],
                    effective_size: 2.0,
                    freedom: 0.0,
                    least_step: 0.0,
                    ..sum
                },
                _ => Self::of(measure, margins),
            };
            let scale = spread(measure, margins) / unit;
            let share = scale * scale;
            sum.skewness += own.skewness.abs() * share * scale;
            sum.kurtosis += own.kurtosis * share * share;
            sum.lumps = [sum.lumps[0] + own.lumps[0] * share * scale, libm::hypot(sum.lumps[1], own.lumps[1] * scale)];
            sum.least_step += own.least_step * share * scale;
            sum.effective_size += own.effective_size * share;
            sum.freedom += own.freedom.max(1.0) * share;
        }
        sum.effective_size = sum.effective_size.max(1.0 / sum.kurtosis);
        sum
    }

    /// The error in the logarithm of the normal tail beyond `z`, or of both tails: the sizes of the
    /// first terms of Cornish and Fisher's expansion (1937), and of the steps. Each polynomial counts
    /// as at least 1, since the later terms do not vanish where it does.
    pub fn normal_error(&self, z: f64, both_tails: bool) -> f64 {
        let (square, hazard) = (z * z, hazard(z));
        let size = |factor: f64, polynomial: f64| hazard * factor * polynomial.abs().max(1.0);
        let skew = size(self.skewness.abs() / 6.0, square - 1.0);
        // One tail gains about what the other loses.
        let skew = if both_tails { skew.min(0.5 * skew * skew) } else { skew };
        let second = size(self.kurtosis / 24.0, z * (square - 3.0))
            + size(self.skewness * self.skewness / 36.0, z * (4.0 * square - 7.0));
        let [step, spread] = self.lumps;
        let steps = (step * ripple(step, 0.7 * spread).max((0.1 + 1.0 / self.freedom).min(1.0))).max(self.least_step);
        // Later terms grow with the correlation itself.
        (skew + second) * (1.0 + square / self.effective_size) + 0.5 * hazard * steps
    }
}

/// The standard deviation of Spearman's or Kendall's total, whose mean is zero.
pub fn spread(measure: Measure, margins: [&Margin; 2]) -> f64 {
    spread_of(measure, margins[0].count(), margins.map(|own| (own.rank_squares(), own.unequal_pairs())))
}

/// [`spread`] from each margin's rank squares and unequal pairs.
pub fn spread_of(measure: Measure, n: usize, sums: [(u128, u64); 2]) -> f64 {
    let (n, squares, pairs) = (n as f64, sums.map(|own| own.0), sums.map(|own| own.1));
    if measure == Measure::Spearman {
        return (squares[0] as f64 * squares[1] as f64 / (n - 1.0)).sqrt();
    }
    // Two pairs of observations share both members, or one; otherwise their signs cancel.
    let triples = [0, 1].map(|side| (squares[side] - 2 * u128::from(pairs[side])) as f64);
    let sharing_one = triples[0] * triples[1] / (n - 2.0).max(1.0);
    ((2.0 * pairs[0] as f64 * pairs[1] as f64 + sharing_one) / (n * (n - 1.0))).sqrt()
}
