//! The limit law of the largest standardised difference among pairs of samples.
//!
//! Against one reference it is Dunnett's (1955) integral. For all pairs it is the law of the range, or one-sided Hayter's
//! (1990), which are exact for equal sizes and otherwise err on the safe side (Hayter 1984). The integrals are by the
//! midpoint rule, to a relative 1e-9, and to 1e-4 for Hayter's.

use std::f64::consts::TAU;

use crate::null::law::ApproximateTail;
use crate::special::{Probability, normal_quantile, normal_upper_tail};

/// Below this logarithm of a p-value, two pairs are hardly ever extreme together.
const BONFERRONI: f64 = -150.0;
const STEP: f64 = 0.02;

pub struct NormalMaximum {
    pairs: usize,
    samples: usize,
    /// Against a reference: the distinct correlations of the pairs' statistics with its mean, each with its number.
    shares: Option<Vec<(f64, f64)>>,
    /// For all pairs: the correlation of two pairs that share a sample, on average and for the smallest sample.
    correlations: [f64; 2],
    is_two_sided: bool,
}

fn density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x) / TAU.sqrt()
}

fn above(x: f64) -> f64 {
    normal_upper_tail(x).value
}

/// Midpoints that cover all that matters where a difference reaches `reach`.
fn grid(reach: f64) -> impl Iterator<Item = f64> + Clone {
    let half = ((9.0 + reach.abs()) / STEP) as i32;
    (-half..half).map(|point| STEP * (f64::from(point) + 0.5))
}

impl NormalMaximum {
    /// Either all pairs, or each sample with one that is always second. Matched samples count as equal in size.
    pub fn new(pairs: &[[usize; 2]], sizes: &[usize], are_matched: bool, is_two_sided: bool) -> Self {
        let size = |sample: usize| if are_matched { 1.0 } else { sizes[sample] as f64 };
        let tested: Vec<_> = pairs.iter().filter(|pair| pair.iter().all(|&sample| sizes[sample] > 0)).collect();
        let shares = pairs.iter().all(|pair| pair[1] == pairs[0][1]).then(|| {
            let mut all: Vec<f64> = tested.iter().map(|&&[a, b]| (size(a) / (size(a) + size(b))).sqrt()).collect();
            all.sort_unstable_by(f64::total_cmp);
            all.chunk_by(|a, b| a == b).map(|alike| (alike[0], alike.len() as f64)).collect()
        });
        let present: Vec<f64> = (0..sizes.len()).filter(|&sample| sizes[sample] > 0).map(size).collect();
        let (samples, total) = (present.len() as f64, present.iter().sum::<f64>());
        let shared_by = |size: &f64| (total - size) / (total - size + size * (samples - 1.0));
        let correlations = match shares {
            Some(_) => [0.5; 2],
            None => [
                present.iter().map(shared_by).sum::<f64>() / samples,
                present.iter().map(shared_by).fold(0.5, f64::max),
            ],
        };
        Self { pairs: tested.len(), samples: present.len(), shares, correlations, is_two_sided }
    }

    /// The chance that some pair has a p-value as small as this. The error is that of how often pairs are extreme together,
    /// where the smallest sample has in effect this `size`, and `ties` from 0 to 1 say how skewed the scores may be.
    pub fn estimate(&self, own: Probability, size: f64, ties: f64) -> ApproximateTail {
        let probability = self.adjusted(own);
        let overlap = (own.ln + libm::log(self.pairs as f64)).min(0.0) - probability.ln;
        let (z, others) = ((-2.0 * own.ln - 4.0).max(0.0).sqrt(), (self.samples as f64 - 2.0).max(0.0));
        let ln_clump = |correlation: f64| {
            libm::log1p(2.0 * others * above(z * ((1.0 - correlation) / (1.0 + correlation)).sqrt()))
        };
        let [of_mean, of_smallest] = self.correlations.map(|correlation| (ln_clump(correlation) - ln_clump(0.5)).abs());
        // With skewed scores, the smallest sample makes most of the tail, and is extreme in several pairs at once.
        let skew = ties * (z / size.sqrt()).min(1.0);
        let unequal = of_mean + skew.sqrt() * of_smallest;
        let error = overlap.abs() * (0.2 + 1.0 / size.sqrt()) + 0.5 * skew * libm::log1p(others) + unequal;
        ApproximateTail { probability, error: error * (1.0 - probability.value).max(0.1) }
    }

    pub fn adjusted(&self, own: Probability) -> Probability {
        let most = Probability::from_ln(own.ln + libm::log(self.pairs as f64));
        if own.ln < BONFERRONI || own.value == 1.0 || self.pairs == 1 {
            return most;
        }
        let z = -normal_quantile(if self.is_two_sided { 0.5 * own.value } else { own.value });
        let chance = match &self.shares {
            Some(shares) => self.against_reference(z, shares),
            None if self.is_two_sided => self.of_range(z * std::f64::consts::SQRT_2),
            None => self.of_falls(z * std::f64::consts::SQRT_2),
        };
        Probability::new(chance.max(own.value)).min(most)
    }

    fn against_reference(&self, z: f64, shares: &[(f64, f64)]) -> f64 {
        let given = |x: f64| {
            let ln_none = shares.iter().map(|&(share, count)| {
                let beyond = |x: f64| above((z - share * x) / (1.0 - share * share).sqrt());
                count * libm::log1p(-(beyond(x) + if self.is_two_sided { beyond(-x) } else { 0.0 }).min(1.0))
            });
            -libm::expm1(ln_none.sum())
        };
        STEP * grid(z).map(|x| density(x) * given(x)).sum::<f64>()
    }

    /// Given the largest mean, some other lies `reach` below it.
    fn of_range(&self, reach: f64) -> f64 {
        let others = self.samples as f64 - 1.0;
        let given = |x: f64| {
            let (below, far_below) = (above(-x), above(reach - x));
            -libm::pow(below, others) * libm::expm1(others * libm::log1p(-(far_below / below).min(1.0)))
        };
        STEP * self.samples as f64 * grid(reach).map(|x| density(x) * given(x)).sum::<f64>()
    }

    /// Some mean lies `reach` below an earlier one. The density of the largest so far is carried along while none has.
    fn of_falls(&self, reach: f64) -> f64 {
        let points: Vec<[f64; 3]> = grid(reach).map(|x| [STEP * density(x), above(reach - x), above(-x)]).collect();
        let (mut largest, mut chance): (Vec<f64>, f64) = (points.iter().map(|point| point[0]).collect(), 0.0);
        for _ in 1..self.samples {
            let mut lower = 0.0;
            for (own, &[weight, far_below, below]) in largest.iter_mut().zip(&points) {
                chance += *own * far_below;
                (*own, lower) = (*own * (below - far_below).max(0.0) + weight * (lower + 0.5 * *own), lower + *own);
            }
        }
        chance
    }
}
