//! One upper tail, from an Edgeworth expansion of the tilted law (Robinson 1982, "Saddlepoint
//! approximations for permutation tests and confidence intervals").
//!
//! The tilt is centred half a lattice step below the threshold. The expansion keeps the skewness,
//! so its relative error is that of the kurtosis, O(1/n), at any depth. Unlike the r* formula it
//! uses the tilted law alone, so it also holds where the tilt has settled an outlier or the zeros.
//! Scores near the multiples of some period add a ripple, which is summed by Poisson's formula.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use super::lumps::{Lumps, WeightedScores, lumps};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::exact::tilt::{self, CoinTilt, Factor};
use crate::null::sum::model::Model;
use crate::runtime::{Job, memory};
use crate::special::{Probability, normal_upper_tail};

/// How closely the tilt is solved for, in standard deviations. What is left is made up for.
const TOLERANCE: f64 = 2e-3;
/// Ripples that move the tail by less than this are left out.
const FAINT: f64 = 0.01;
const MOST_HARMONICS: u32 = 12;
/// Shorter periods, in lattice steps, cannot be told from the lattice itself.
const SHORTEST_PERIOD: f64 = 3.0;
/// The corrections together may leave no less than this of the leading term.
const LEAST_CORRECTION: f64 = 0.1;

/// The integrals over x > 0 of exp(-u x - x^2 / 2) times the Hermite polynomials 1, x and x^3 - 3x.
fn hermite_integrals(u: f64) -> [f64; 3] {
    if u > 30.0 {
        let step = 1.0 / (u * u);
        let first = step * (1.0 - 3.0 * step);
        return [(1.0 - first) / u, first, -3.0 * step];
    }
    let mills = normal_upper_tail(u).value * libm::exp(0.5 * u * u) * TAU.sqrt();
    [mills, 1.0 - u * mills, u * u * (1.0 - u * mills) - 1.0]
}

fn rotation(angle: f64) -> Complex64 {
    let (sine, cosine) = libm::sincos(angle);
    Complex64::new(cosine, sine)
}

/// What a stratum's tilted sum has beyond its mean and variance.
#[derive(Default)]
struct HigherCumulants {
    /// How far the condition on the count moves the mean.
    drift: f64,
    third: f64,
    /// With no cancellation between skewed and balanced coins.
    fourth: f64,
}

impl Factor {
    fn higher_cumulants(&self) -> HigherCumulants {
        let mut shape = HigherCumulants::default();
        if !self.atoms.is_empty() {
            let moment =
                |power| self.atoms.iter().map(move |atom| atom.weight * (atom.sum as f64 - self.excess).powi(power));
            shape.third = moment(3).sum();
            shape.fourth = (moment(4).sum::<f64>() - 3.0 * self.variance.powi(2)).abs();
        }
        for coin in &self.coins {
            let distance = coin.offset as f64 - self.lean;
            let skewed = coin.weight() * (1.0 - 2.0 * coin.rare) * coin.sign() as f64;
            shape.drift -= self.shortfall.map_or(0.0, |_| 0.5 * skewed * distance / self.spread);
            shape.third += skewed * distance.powi(3);
            shape.fourth +=
                coin.weight() * (1.0 - 6.0 * coin.rare * (1.0 - coin.rare)).abs().max(0.5) * distance.powi(4);
        }
        shape
    }

    fn weighted_scores(&self) -> Result<WeightedScores> {
        let mut points = memory::with_capacity(self.coins.len() + self.atoms.len())?;
        points.extend(self.coins.iter().map(|coin| (coin.offset as f64, coin.weight())));
        points.extend(self.atoms.iter().map(|atom| (atom.sum as f64, atom.weight)));
        Ok(WeightedScores {
            points,
            is_counted: self.shortfall.is_some() || !self.atoms.is_empty(),
            copies: self.copies as f64,
        })
    }

    /// The characteristic function of the sum given the count, at the top of a peak.
    fn peak(&self, frequency: f64) -> Complex64 {
        if !self.atoms.is_empty() {
            return self.atoms.iter().map(|atom| rotation(frequency * atom.sum as f64) * atom.weight).sum();
        }
        let points: Vec<Complex64> = self.coins.iter().map(|coin| rotation(frequency * coin.offset as f64)).collect();
        let resultant: Complex64 = self.coins.iter().zip(&points).map(|(coin, point)| point * coin.weight()).sum();
        let angle = self.shortfall.map_or(0.0, |_| -libm::atan2(resultant.im, resultant.re));
        let (turn, mut product) = (rotation(angle), rotation(-angle * self.shortfall.unwrap_or(0) as f64));
        for (coin, point) in self.coins.iter().zip(points) {
            let point = if coin.usually_in { (point * turn).conj() } else { point * turn };
            product *= ((point - 1.0) * coin.rare + 1.0).powu(coin.size as u32);
        }
        product
    }
}

pub struct Expansion {
    pub tilt: CoinTilt,
    threshold: i64,
    /// One lattice step.
    unit: f64,
}

impl Expansion {
    /// For P(S >= threshold), which must lie above the mean. `None` if there is no saddlepoint.
    pub fn new(model: &Model, threshold: i64, unit: f64, job: &Job) -> Result<Option<Self>> {
        let sources = tilt::sources_with_short_laws(model, job)?;
        let tilt = CoinTilt::towards(model, &sources, (threshold, -0.5 * unit), TOLERANCE, job)?;
        Ok(tilt.filter(|tilt| tilt.variance() > 0.0).map(|tilt| Self { tilt, threshold, unit }))
    }

    /// Where the tail starts, measured from the tilt's base.
    fn edge(&self) -> f64 {
        self.tilt.beyond_base(self.threshold) as f64 - 0.5 * self.unit
    }

    pub fn estimate(&self) -> Result<ApproximateTail> {
        let Self { tilt, threshold, unit } = self;
        let (variance, sd) = (tilt.variance(), tilt.variance().sqrt());
        let (mut drift, mut skew, mut kurtosis) = ((tilt.total(|factor| factor.excess) - self.edge()) / sd, 0.0, 0.0);
        let (mut strata, mut ln_spreads, mut count_error) = (memory::with_capacity(tilt.factors.len())?, 0.0, 0.0);
        for factor in &tilt.factors {
            let (shape, copies) = (factor.higher_cumulants(), factor.copies as f64);
            drift += copies * shape.drift / sd;
            skew += copies * shape.third / (variance * sd);
            kurtosis += copies * shape.fourth / (variance * variance);
            if factor.shortfall.is_some() {
                // The normal density of a count stands for its probability, which cannot exceed 1.
                ln_spreads += copies * libm::log(factor.spread.max(1.0 / TAU) / factor.null_spread);
                count_error += copies * (factor.spread.max(0.1).recip() - factor.null_spread.recip()).abs() / 12.0;
            }
            strata.push(factor.weighted_scores()?);
        }
        // The hyperbolic sine turns the integral into the sum over the lattice.
        let discount = 2.0 / unit * libm::sinh(0.5 * tilt.slope * unit) * sd;
        let [mills, first, third] = hermite_integrals(discount);
        let (ripple, step_error) = self.ripple(lumps(&strata, sd), discount, mills, kurtosis);
        let correction = (1.0 + (drift * first + skew / 6.0 * third) / mills + ripple).max(LEAST_CORRECTION);
        let ln_ratio = tilt.ln_ratio(*threshold) + 0.5 * tilt.slope * unit;
        Ok(ApproximateTail {
            probability: Probability::from_ln(ln_ratio - 0.5 * ln_spreads + libm::log(mills * correction / TAU.sqrt())),
            error: (step_error + (kurtosis + skew * skew) / 8.0 + count_error) / correction.min(1.0),
        })
    }

    /// The relative change that the lumps make to the tail, and the error that they leave.
    fn ripple(&self, lumps: Lumps, discount: f64, mills: f64, kurtosis: f64) -> (f64, f64) {
        let sd = self.tilt.variance().sqrt();
        // Half a step of the distribution function, unless the lattice correction has seen to it.
        let half_step =
            |step: f64| if step < 1.1 * self.unit { 0.0 } else { libm::expm1((0.5 * step / (sd * mills)).min(5.0)) };
        let ignored = (0.0, half_step(lumps.step()));
        // The logarithm of a harmonic's height goes with the square of its order.
        if ignored.1 < FAINT || lumps.height.powi(MOST_HARMONICS.pow(2) as i32) > FAINT {
            return ignored;
        }
        let (mut ripple, mut error, mut left_out) = (0.0, half_step(lumps.grain), ignored.1);
        for order in 1..=MOST_HARMONICS {
            let period = lumps.period / f64::from(order);
            if period < SHORTEST_PERIOD * self.unit || left_out < FAINT {
                break;
            }
            let peaks = self.tilt.factors.iter().map(|factor| factor.peak(TAU / period).powu(factor.copies as u32));
            let peak = peaks.product::<Complex64>() * rotation(-TAU / period * self.edge());
            let (height, pole) = (peak.norm_sqr().sqrt(), Complex64::new(discount, TAU * sd / period));
            let term = 2.0 * peak / (pole * mills);
            // A peak has the shape of the one at zero only as far as the scores fit the period.
            let damping = -libm::log(height.max(f64::MIN_POSITIVE));
            let misfit = kurtosis * damping * (1.0 + 0.5 * damping) + 1.0 / pole.norm_sqr();
            ripple += term.re;
            error += term.norm_sqr().sqrt() * misfit.min(1.0);
            left_out = half_step(period * height);
        }
        if error + left_out < ignored.1 { (ripple, error + left_out) } else { ignored }
    }
}
