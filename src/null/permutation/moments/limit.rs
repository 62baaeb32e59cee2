//! The limit laws, from each stratum's power sums: Student's for Welch's ratio, and the normal law for standard
//! deviations. They need no order, so a large sample takes two passes and no sort.

use super::formula::{Formula, MomentKind, Point, Symmetric, determinant, dot, times, trace_of_product};
use super::runs::{Layer, Layers};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::runtime::{Job, vectorized};
use crate::special::{Probability, binary_unit};

/// Scales the stated error. The audit sets it.
const SAFETY: f64 = 1.0;
const LANES: usize = 8;
/// Sums are taken over blocks of this many values, which keeps their rounding small.
const BLOCK: usize = 1 << 10;

/// At index k > 0 the sum of the k-th powers of the distances from the mean; at 0 that of their sizes.
type Powers = [f64; 9];

#[inline(always)]
fn powers(distance: f64) -> Powers {
    let (square, cube) = (distance * distance, distance * distance * distance);
    let fourth = square * square;
    [distance.abs(), distance, square, cube, fourth, fourth * distance, cube * cube, fourth * cube, fourth * fourth]
}

/// The sums of `terms` over the values.
#[inline(always)]
fn sums<const COUNT: usize>(values: &[f64], job: &Job, terms: impl Fn(f64) -> [f64; COUNT]) -> Result<[f64; COUNT]> {
    let mut totals = [0.0; COUNT];
    for (number, block) in values.chunks(BLOCK).enumerate() {
        job.check_every((number + 1) * BLOCK - 1)?;
        let (whole, rest) = block.as_chunks::<LANES>();
        let lanes = vectorized!(|| {
            let mut lanes = [[0.0; LANES]; COUNT];
            for values in whole {
                for lane in 0..LANES {
                    let own = terms(values[lane]);
                    (0..COUNT).for_each(|kind| lanes[kind][lane] += own[kind]);
                }
            }
            lanes
        });
        for (kind, total) in totals.iter_mut().enumerate() {
            *total += lanes[kind].iter().sum::<f64>() + rest.iter().map(|&value| terms(value)[kind]).sum::<f64>();
        }
    }
    Ok(totals)
}

/// The gap's cumulants and curvature, summed over strata, to the order that the error needs.
#[derive(Default)]
struct Expansion {
    /// Of the gap's linear part. The fourth cumulant is a bound on its size.
    cumulants: [f64; 3],
    /// Its second and third cumulants if the values were drawn with replacement.
    plain_cumulants: [f64; 2],
    /// No lattice of that part has a step over the first of these divided by the second.
    lattice: [f64; 2],
    /// The mean and the variance of the gap's quadratic part, and its curvature along the linear part.
    shift: f64,
    residual: f64,
    along: f64,
    /// The next term of the mean.
    shift_error: f64,
    /// The variance of Welch's variance, and its covariance with the gap.
    of_variance: [f64; 2],
}

impl Expansion {
    fn include(&mut self, formula: &Formula, sums: Powers) {
        let (size, share) = (formula.size(), formula.sizes[0] / formula.size());
        if sums[2] == 0.0 {
            return;
        }
        let (spread, square) = (share * (1.0 - share), sums[2] / size);
        let of_squares = (sums[4] - square * sums[2]).max(0.0);
        let covariance: Symmetric = [sums[2], sums[3], of_squares].map(|sum| sum * spread * size / (size - 1.0));
        let point = Point { means: [0.0; 2], squares: formula.sizes.map(|own| own * square) };
        let (slopes, is_welch) = (formula.derivatives(point), formula.kind == MomentKind::Welch);
        let ([gradient, of_variance], [hessian, variance_hessian]) = (slopes.gradients, slopes.hessians);
        // The gap is linear in the values for Welch's ratio, and in their squares for standard deviations.
        let [second, third, fourth] = if is_welch {
            [2, 3, 4].map(|power| sums[power] * gradient[0].powi(power as i32))
        } else {
            let third = sums[6] - square * (3.0 * sums[4] - 2.0 * square * sums[2]);
            let fourth = sums[8] - square * (4.0 * sums[6] - square * (6.0 * sums[4] - 3.0 * square * sums[2]));
            [of_squares * gradient[1].powi(2), third * gradient[1].powi(3), fourth.max(0.0) * gradient[1].powi(4)]
        };
        let direction = times(covariance, gradient);
        self.cumulants[0] += dot(gradient, direction);
        self.cumulants[1] +=
            spread * (1.0 - 2.0 * share) * third * size * size / ((size - 1.0) * (size - 2.0).max(1.0));
        self.cumulants[2] += spread * (fourth + 3.0 * second * second / size);
        self.plain_cumulants[0] += spread * second;
        self.plain_cumulants[1] += spread * (1.0 - 2.0 * share) * third;
        self.lattice[0] += 2.0 * spread * second;
        // Without the sum of the sizes, Hoelder's inequality bounds it from below.
        self.lattice[1] +=
            spread * if is_welch { gradient[0] * sums[0] } else { second * (second / fourth.max(1e-300)).sqrt() };
        let half_trace_of_square = |hessian: Symmetric| {
            0.5 * trace_of_product(hessian, covariance).powi(2) - determinant(hessian) * determinant(covariance)
        };
        self.of_variance[0] +=
            dot(of_variance, times(covariance, of_variance)) + half_trace_of_square(variance_hessian);
        self.of_variance[1] += dot(of_variance, direction);
        if !is_welch {
            let shift = formula.plain_terms(point)[0] + 0.5 * trace_of_product(hessian, covariance);
            let roughness = (sums[6] / (sums[4] * square) + 1.0) / formula.sizes[0].min(formula.sizes[1]);
            self.shift += shift;
            self.shift_error += shift.abs() * roughness;
            self.residual += half_trace_of_square(hessian);
            self.along += 0.5 * dot(direction, times(hessian, direction));
        }
    }
}

pub(super) struct MomentLimit {
    pub kind: MomentKind,
    /// In the unit of the power sums.
    pub observed: f64,
    /// Welch's degrees of freedom.
    degrees: f64,
    expansion: Expansion,
}

impl MomentLimit {
    pub fn of_layers(layers: &Layers, job: &Job) -> Result<Self> {
        let (mut expansion, mut variance, mut spread) = (Expansion::default(), 0.0, 0.0);
        for (number, layer) in layers.layers.iter().enumerate() {
            job.check_every(number)?;
            job.check_if_long(layer.runs.len())?;
            expansion.include(&layer.formula, power_sums(layer));
            variance += layer.formula.plain_terms(layer.observed)[1];
            spread += layer.formula.variance_spread(layer.observed);
        }
        // Where no sample varies, the ratio is 0 or infinite, and any degrees of freedom will do.
        let degrees = if spread > 0.0 { variance * variance / spread } else { 1.0 };
        Ok(Self { kind: layers.kind, observed: layers.observed.value, degrees, expansion })
    }

    /// Also returns the unit. `None` unless the values are finite and both samples clearly vary.
    pub fn of_samples(kind: MomentKind, samples: [&[f64]; 2], job: &Job) -> Result<Option<(Self, f64)>> {
        // Distances from a sample's first value lose nothing to an offset.
        let (sizes, origins) = (samples.map(|sample| sample.len() as f64), samples.map(|sample| sample[0]));
        let first_pass = |side: usize| {
            let origin = origins[side];
            sums(samples[side], job, |value| [value - origin, (value - origin).abs()])
        };
        let (first, apart) = ([first_pass(0)?, first_pass(1)?], origins[0] - origins[1]);
        let varies = |side: usize| first[side][1] > 1e-6 * sizes[side] * (origins[side].abs() + apart.abs()) + 1e-250;
        if !(varies(0) && varies(1) && (first[0][1] + first[1][1]).is_finite()) {
            return Ok(None);
        }
        let (above, size) = ([0, 1].map(|side| first[side][0] / sizes[side]), sizes[0] + sizes[1]);
        let (gap, unit) = (apart + (above[0] - above[1]), binary_unit((first[0][1] + first[1][1]) / size));
        let (means, scale) =
            ([gap * (sizes[1] / size), -gap * (sizes[0] / size)].map(|mean| mean / unit), unit.recip());
        let (mut point, mut pooled) = (Point { means, squares: [0.0; 2] }, [0.0; 9]);
        for side in 0..2 {
            let (origin, above, mean) = (origins[side], above[side], means[side]);
            let own = sums(samples[side], job, |value| {
                let distance = (value - origin - above) * scale;
                // The first power sums to zero, which leaves room for the sample's own squares.
                let mut all = powers(distance + mean);
                all[1] = distance * distance;
                all
            })?;
            point.squares[side] = own[1];
            (0..9).filter(|&power| power != 1).for_each(|power| pooled[power] += own[power]);
        }
        let (formula, mut expansion) = (Formula::new(kind, sizes, 1.0, pooled[2]), Expansion::default());
        expansion.include(&formula, pooled);
        let terms = formula.plain_terms(point);
        let degrees = terms[1] * terms[1] / formula.variance_spread(point);
        Ok(Some((Self { kind, observed: kind.plain_value(terms), degrees, expansion }, unit)))
    }

    /// That of the gap.
    pub fn standard_deviation(&self) -> f64 {
        (self.expansion.cumulants[0] + self.expansion.residual).sqrt()
    }

    /// That of the gap. For Welch's ratio of one stratum, it is the pooled skewness times (m - n) / sqrt(nm (n + m)).
    pub fn skewness(&self) -> f64 {
        let [second, third] = self.expansion.plain_cumulants;
        third / (second * second.sqrt())
    }

    /// The gap's mean, and what that may be off by.
    pub fn mean(&self) -> [f64; 2] {
        [self.expansion.shift, self.expansion.shift_error]
    }

    fn deviate(&self) -> f64 {
        match self.kind {
            MomentKind::Welch => self.observed,
            MomentKind::StandardDeviation => (self.observed - self.expansion.shift) / self.standard_deviation(),
        }
    }

    pub fn probability(&self, tail: Tail) -> Probability {
        match self.kind {
            _ if self.standard_deviation() == 0.0 => Probability::ONE,
            MomentKind::Welch => tail.of_student(self.deviate(), self.degrees),
            MomentKind::StandardDeviation => tail.of_normal(self.deviate(), 0.0),
        }
    }

    /// The error is the first two terms of Edgeworth's series for a smooth function of sums (Hall 1992, chapter 2),
    /// the second taken so that its parts cannot cancel, and half the largest step that a lattice could have.
    /// It has been checked up to an error of 0.3 and a tenth of ln p, and gives `None` beyond.
    pub fn estimate(&self, tail: Tail) -> Option<ApproximateTail> {
        let (own, sd, signed) = (&self.expansion, self.standard_deviation(), self.deviate());
        let (z, skew, kurtosis) = (signed.abs(), own.cumulants[1] / sd.powi(3), own.cumulants[2] / sd.powi(4));
        // The standardised statistic is about Z + shift + along (Z^2 - 1), and noise with the variance `residual`.
        let [shift, along, residual] = match self.kind {
            MomentKind::Welch => {
                let along = -0.5 * own.of_variance[1] / sd.powi(3);
                [along, along, 0.25 * own.of_variance[0] / sd.powi(4) + 0.25 / self.degrees]
            }
            MomentKind::StandardDeviation => [0.0, own.along / sd.powi(3), own.residual / (sd * sd)],
        };
        // Within 10% of the normal density over its tail.
        let hazard = 0.5 * (z + (z * z + 2.6).sqrt());
        let first = hazard * ((skew / 6.0 + along) * (z * z - 1.0) + shift).abs().max(0.5 * (skew / 6.0 + along).abs());
        let second =
            hazard * (z * z * z + 1.0) * (kurtosis / 24.0 + skew * skew / 8.0 + residual + 2.0 * along * along);
        let of_centre = hazard * (own.shift_error + 0.5 * own.lattice[0] / own.lattice[1]) / sd;
        // The first term adds to one tail what it takes from the other.
        let smooth = second + if tail == Tail::Distance { 0.5 * first * first } else { first };
        let probability = self.probability(tail);
        let is_large_side = (tail == Tail::Upper && signed < 0.0) || (tail == Tail::Lower && signed > 0.0);
        let error = SAFETY * (smooth + of_centre);
        if is_large_side {
            let rest = self.probability(tail.mirrored());
            let error = libm::expm1(libm::exp(rest.ln + error).min(1.0) - rest.value) / probability.value;
            return (smooth < 0.3 + 0.05 * z * z).then_some(ApproximateTail { probability, error });
        }
        (error < 0.3 - 0.1 * probability.ln).then_some(ApproximateTail { probability, error })
    }
}

fn power_sums(layer: &Layer) -> Powers {
    let (Point { means, .. }, sizes, mut sums) = (layer.observed, layer.formula.sizes, [0.0; 9]);
    let mean = dot(means, sizes) / layer.formula.size();
    for run in &layer.runs {
        let own = powers(run.score - layer.centre - mean);
        (0..9).for_each(|power| sums[power] += f64::from(run.size) * own[power]);
    }
    sums
}
