//! The null law of Chatterjee's xi: all pairings of x with y are equally likely.
//!
//! Xi is a sum, over pairs of places, of the chance that they are neighbours times a distance of ranks. Its `moments`
//! follow from those of the two. Without ties in x it is nearly normal, and far out it has a `tilt`. A long tie run of x
//! adds chi-square terms, as a group does in Cramér and von Mises's statistic; far out, the `sphere` allows for those.
//! `statistic` is for resampling. The stated errors were set against it, on 60 to 500 pairs with every kind of ties.

mod moments;
mod sphere;
mod statistic;
mod tilt;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler, least_listing_cost, listed_tail};
use crate::bivariate::Path;
use crate::design::Margin;
use crate::error::Result;
use crate::runtime::{Job, Seed};
use crate::special::{ChiSquareTerm, Count, Probability, centred_mixture_tail, normal_upper_tail};
pub use moments::{Distances, Neighbours};
use sphere::Sphere;
use statistic::Shortness;

/// With fewer pairs, the moments say too little.
const FEWEST_APPROXIMATED: f64 = 12.0;
/// A law that is skewed less than this is normal.
const LEAST_SKEWNESS: f64 = 1e-3;
/// Below this xi, the sphere needs no correction.
const SMALL_XI: f64 = 0.002;

#[derive(Clone, Copy)]
struct Saddle {
    /// Minus the logarithm of Chernoff's bound, and the tilt times the tilted standard deviation.
    depth: f64,
    tilt: f64,
}

pub struct ChatterjeeLaw<'a> {
    path: &'a Path<'a>,
    x: &'a Neighbours,
    y: &'a Distances,
    pub xi: f64,
    spread: f64,
}

impl<'a> ChatterjeeLaw<'a> {
    /// `x` and `y` are of the path's margins, to which [`Path::unusable`] must have no objection.
    pub fn new(path: &'a Path, x: &'a Neighbours, y: &'a Distances) -> Self {
        Self { path, x, y, xi: 1.0 - path.length / y.mean_path, spread: x.variance(y).sqrt() }
    }

    fn margins(&self) -> [&Margin; 2] {
        [&self.path.margins[0], &self.path.margins[1]]
    }

    /// The error of any smooth law, from the steps that y's ties leave in this one, and from the pairs being few.
    fn roughness(&self) -> f64 {
        let (step, z) = (self.y.widest_gap * self.x.heaviest / (self.y.mean_path * self.spread), self.z().abs());
        // Where x is nearly all one value, only the other rows can vary the path.
        let varied = (self.y.count * self.y.varied_share).min(2.0 * (self.y.count - self.x.longest));
        (0.5 * step * (z + 0.8)).min(2.0 + z) + (2.0 + 0.3 * z * z) / varied
    }

    /// The error of a law that lacks this much of the third cumulant, and whose fourth is that of a gamma law with another.
    fn of_shape(&self, [lacking, fitted]: [f64; 2]) -> f64 {
        let (z, [lacking, fitted]) =
            (self.z().max(0.0), [lacking, fitted].map(|third| third.abs() / self.spread.powi(3)));
        // In short runs, the fourth cumulant grows with the tilt over that at which y's leading mode would follow x.
        let pull = 2.0 * z * self.y.modes[0].0 / (self.y.count * self.spread);
        let of_pull =
            0.2 * self.x.heaviest * (pull.min(1.0) * z).powi(2) + 0.2 * self.x.unevenness * pull * (1.0 + z * z);
        lacking * (1.5 + z.powi(3)) / 5.0 + fitted * fitted * (2.0 + z.powi(4)) / 16.0 + of_pull
    }

    fn normal(&self) -> ApproximateTail {
        let error = self.roughness() + self.of_shape([self.x.third_cumulant(self.y); 2]);
        ApproximateTail { probability: normal_upper_tail(self.z()), error }
    }

    /// Chi-square terms for the long runs of x, and one more that completes the variance and the third cumulant.
    fn mixture(&self) -> ApproximateTail {
        let (unit, variance) = (0.5 / (self.y.count - 1.0), self.spread.powi(2));
        let of_runs = |&(value, runs): &(f64, f64)| {
            self.y.modes.map(|(mode, count)| ChiSquareTerm { weight: unit * value * mode, degrees: runs * count })
        };
        let mut terms: Vec<_> =
            self.x.long_runs.iter().flat_map(of_runs).filter(|term| term.weight * term.degrees > 0.0).collect();
        let sum_of = |terms: &[ChiSquareTerm], power| {
            terms.iter().map(|term| term.degrees * term.weight.powi(power)).sum::<f64>()
        };
        let shrinking = (0.5 * variance / (sum_of(&terms, 2) + f64::MIN_POSITIVE)).sqrt().min(1.0);
        terms.iter_mut().for_each(|term| term.weight *= shrinking);
        let rest = (variance - 2.0 * sum_of(&terms, 2)).max(1e-6 * variance);
        let third = self.x.third_cumulant(self.y) - 8.0 * sum_of(&terms, 3);
        let weight = (0.25 * third / rest).min(2.0 * unit * self.y.modes[0].0).max(0.35 * LEAST_SKEWNESS * rest.sqrt());
        terms.push(ChiSquareTerm { weight, degrees: 0.5 * rest / (weight * weight) });
        let (probability, fitted) = (centred_mixture_tail(&terms, self.xi), 4.0 * rest * weight);
        let of_long_runs = 0.02 + 1.0 / self.x.longest + self.xi.max(0.0) * (0.6 + self.y.cubes.abs());
        let error = self.roughness()
            + self.of_shape([third - fitted, fitted])
            + (1.0 - rest / variance) * of_long_runs * (1.0 - probability.ln);
        ApproximateTail { probability, error }
    }

    /// The saddlepoint of the path through untied x, changed as much as the ties change that of the sphere.
    fn saddlepoint(&self, job: &Job) -> Result<Option<ApproximateTail>> {
        let ([x, y], xi, untied) = (self.margins(), self.xi, Neighbours::untied(self.y.count));
        let untied_spread = untied.variance(self.y).sqrt();
        let (saddle, relative_error) = if x.has_ties() && xi < SMALL_XI {
            (Sphere::new(self.x, self.y).saddle(xi, self.spread), 0.0)
        } else {
            let Some((mut saddle, coarseness)) = tilt::saddle(y, xi, untied_spread, job)? else { return Ok(None) };
            if x.has_ties() {
                let [own, plain] = [self.x, &untied].map(|x| Sphere::new(x, self.y));
                let xi = xi.min(own.largest_xi()).min(plain.largest_xi());
                let (own, plain) = (own.saddle(xi, self.spread), plain.saddle(xi, untied_spread));
                saddle =
                    Saddle { depth: saddle.depth * own.depth / plain.depth, tilt: saddle.tilt * own.tilt / plain.tilt };
            }
            (saddle, coarseness)
        };
        let root = (2.0 * saddle.depth).sqrt();
        let ln = normal_upper_tail(root + libm::log(saddle.tilt / root) / root).ln.max(-Margin::pairings([x, y]).ln);
        let tiedness = (6.0 * (untied_spread / self.spread - 1.0).abs()).min(1.0);
        let of_ties = (tiedness * xi * (0.06 + 0.3 * xi + 0.2 * self.y.cubes.abs() + self.x.unevenness)).min(0.25);
        // A few long runs make a law that is far from normal at any tilt.
        let of_few_runs = 0.03 * (self.x.third_cumulant(self.y) / self.spread.powi(3)).abs().min(2.0);
        let error = self.roughness().min(1.0 - 0.02 * ln) + of_few_runs - ln * relative_error.max(of_ties);
        Ok(root.is_finite().then(|| ApproximateTail { probability: Probability::from_ln(ln), error }))
    }
}

impl NullLaw for ChatterjeeLaw<'_> {
    fn z(&self) -> f64 {
        if self.spread > 0.0 { self.xi / self.spread } else { 0.0 }
    }

    fn least_exact_cost(&self) -> f64 {
        least_listing_cost(self.margins())
    }

    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.least_exact_cost() > allowance.own {
            return Ok(None);
        }
        listed_tail(&Shortness::new(self.margins(), self.path.length)?, Tail::Upper, allowance.own, job)
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        Ok(match self.spread > 0.0 {
            true if self.x.long_runs.is_empty() => normal_upper_tail(self.z()),
            true => self.mixture().probability,
            false => Probability::ONE,
        })
    }

    fn approximate(&self, kind: Approximation, _: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        Ok(match kind {
            _ if self.y.count < FEWEST_APPROXIMATED || self.spread == 0.0 => None,
            Approximation::QuickLimitLaw => Some(self.normal()).filter(|normal| normal.error < 1.0),
            Approximation::QuickSaddlepoint => None,
            Approximation::LimitLaw => Some(self.mixture()).filter(|mixture| mixture.error < 0.5),
            Approximation::Saddlepoint if self.z() > 1.0 => self.saddlepoint(job)?,
            Approximation::Saddlepoint => None,
        })
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(Shortness::new(self.margins(), self.path.length)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Margin::pairings(self.margins()))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Margin::fingerprint(self.margins(), self.path.length.to_bits()))
    }
}
