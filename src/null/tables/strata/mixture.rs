//! A tilted sum as independent items of known law, plus a nearly normal rest.
//!
//! The items are added one at a time, the widest first. Partial sums that lie close are merged into one normal
//! component with their mean and variance. What is close depends on the distance from the threshold and on how
//! much is still to be added, so that no outlier is too large and lumps that matter stay apart.

use std::f64::consts::TAU;

use crate::error::Result;
use crate::null::sum::{Lumps, WeightedScores};
use crate::null::tables::bins::{Bins, Component, sums};
use crate::runtime::{Job, memory};
use crate::special::{LogSum, normal_upper_tail};

/// Near the threshold, sums are merged within this share of the standard deviation that is still to come.
const RESOLUTION: f64 = 1.0 / 16.0;
/// Lighter components are dropped.
const LEAST_WEIGHT: f64 = 1e-16;

/// Independent summands that have one law.
pub(super) struct Item {
    /// The weights add up to 1, and the means to 0.
    points: Vec<Component>,
    /// How many there are in one stratum, and in how many strata.
    size: f64,
    copies: f64,
    /// The part of their stratum's places that they take.
    pub share: f64,
    pub variance: f64,
    third: f64,
    /// The size of the fourth cumulant, with no cancellation where it is positive.
    pub fourth: f64,
}

impl Item {
    pub fn new(points: impl Iterator<Item = Component>, size: f64, copies: f64, share: f64) -> Self {
        let mut points: Vec<_> = points.collect();
        let total: f64 = points.iter().map(|point| point[0]).sum();
        points.retain(|point| point[0] > LEAST_WEIGHT * total);
        let mean = points.iter().map(|[weight, x, _]| weight * x).sum::<f64>() / total;
        points.iter_mut().for_each(|point| *point = [point[0] / total, point[1] - mean, point[2]]);
        let [variance, third, fourth] =
            [2, 3, 4].map(|power| points.iter().map(|[weight, x, _]| weight * x.powi(power)).sum::<f64>());
        let fourth = (fourth - 3.0 * variance * variance).max(2.0 * variance * variance);
        Self { points, size, copies, share, variance, third, fourth }
    }

    pub fn count(&self) -> f64 {
        self.size * self.copies
    }

    pub fn work(&self) -> f64 {
        self.count() * self.points.len() as f64
    }

    pub fn weighted_scores(&self) -> WeightedScores {
        let mut points: Vec<_> = self.points.iter().map(|&[weight, x, _]| (x, weight * self.size)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        WeightedScores { points, is_counted: true, copies: self.copies }
    }
}

/// The mean is that of the whole sum, from the threshold.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct SmoothPart {
    pub mean: f64,
    pub variance: f64,
    pub third: f64,
    pub fourth: f64,
}

pub(super) struct ItemSum {
    pub smooth: SmoothPart,
    items: Vec<Item>,
}

/// Of exp(-slope x) over the law's positive x.
pub(super) struct Integral {
    pub ln: f64,
    /// What the rest's kurtosis and squared skewness may add to `ln`.
    pub error: f64,
    /// The density at 0, over the integral.
    pub hazard: f64,
}

/// The logarithm of the [`Integral`] over a normal law.
pub(super) fn ln_normal_integral(slope: f64, mean: f64, variance: f64) -> f64 {
    slope * (0.5 * slope * variance - mean) + normal_upper_tail((slope * variance - mean) / variance.sqrt()).ln
}

impl ItemSum {
    pub fn at(mean: f64) -> Self {
        Self { smooth: SmoothPart { mean, ..SmoothPart::default() }, items: Vec::new() }
    }

    pub fn add(&mut self, item: Item, is_apart: bool) -> Result<()> {
        if is_apart {
            return memory::push(&mut self.items, item);
        }
        self.smooth.variance += item.count() * item.variance;
        self.smooth.third += item.count() * item.third;
        self.smooth.fourth += item.count() * item.fourth;
        Ok(())
    }

    pub fn has_items(&self) -> bool {
        !self.items.is_empty()
    }

    /// The mean and the variance.
    pub fn moments(&self) -> (f64, f64) {
        (self.smooth.mean, self.items.iter().fold(self.smooth.variance, |sum, item| sum + item.count() * item.variance))
    }

    /// The part of the whole sum's steps that merging may hide.
    pub fn unresolved(&self, lumps: Lumps) -> f64 {
        let finest = RESOLUTION * self.moments().1.sqrt();
        if lumps.period < finest { lumps.step() } else { lumps.grain.min(finest) }
    }

    /// Sums this close cannot be told apart beside the outliers.
    fn rounding(&self) -> f64 {
        1e-14 * self.moments().1.sqrt()
    }

    fn components(&mut self, job: &Job) -> Result<Vec<Component>> {
        self.items.sort_by(|a, b| a.fourth.total_cmp(&b.fourth));
        let (mut steps, mut variance, rounding) = (Vec::new(), self.smooth.variance, self.rounding());
        for item in self.items.iter().flat_map(|item| std::iter::repeat_n(item, item.count() as usize)) {
            // The last item's points are told apart even where nothing follows.
            memory::push(&mut steps, (item, variance.max(1e-6 * item.variance).sqrt().max(rounding)))?;
            variance += item.variance;
        }
        let (mut bins, mut components) = (Bins::default(), vec![[1.0, self.smooth.mean, 0.0]]);
        for (item, to_come) in steps.into_iter().rev() {
            job.check()?;
            let merged = bins.merged(sums(&components, &item.points), RESOLUTION * to_come);
            components = merged.filter(|component| component[0] > LEAST_WEIGHT).collect();
        }
        Ok(components)
    }

    /// Each component is normal, with Edgeworth's term for the rest's skewness. The threshold lies midway between two
    /// points of the `lattice`.
    pub fn integral(mut self, slope: f64, lattice: f64, job: &Job) -> Result<Integral> {
        let ([mut sum, mut error, mut density], smooth) = ([LogSum::ZERO; 3], self.smooth);
        let rounding = self.rounding();
        let half_step = 0.5 * slope * lattice;
        let ln_stepped = if half_step > 1e-6 { libm::log(half_step / libm::sinh(half_step)) } else { 0.0 };
        for [weight, mean, variance] in self.components(job)? {
            let (ln_weight, variance) = (libm::log(weight), variance + smooth.variance);
            if variance < (0.1 * lattice * lattice).max(rounding * rounding) {
                if mean >= -100.0 * rounding {
                    sum.add(ln_weight - slope * mean);
                }
                continue;
            }
            let (sd, ln) = (variance.sqrt(), ln_normal_integral(slope, mean, variance));
            let (z, discount) = (-mean / sd, slope * sd);
            let hazard = libm::exp(-0.5 * z * z - ln) / TAU.sqrt();
            // The deviate about which the integral gathers, and the mean of the third Hermite polynomial there.
            let at = if z + discount > 30.0 { z } else { hazard - discount };
            let hermite = match z + discount > 30.0 || discount > 300.0 {
                true => at * (at * at - 3.0),
                false => hazard * (z * z - 1.0 - discount * z + discount * discount) - discount.powi(3),
            };
            let (skewness, kurtosis) = (smooth.third / (variance * sd), smooth.fourth / (variance * variance));
            let next = kurtosis * (3.0 + at.powi(4)) / 24.0 + skewness * skewness * (1.0 + at.powi(4)) / 8.0;
            // Far out, the series says no more than that the tail's logarithm may be half of the normal one.
            let most = 0.5 + 0.25 * at * at;
            let ln_term = ln_weight + ln + ln_stepped + (skewness * hermite / 6.0).clamp(-most, most);
            sum.add(ln_term);
            error.add(ln_term + libm::log(libm::expm1(next.min(most).min(700.0)).max(f64::MIN_POSITIVE)));
            density.add(ln_weight - 0.5 * z * z - libm::log(sd * TAU.sqrt()));
        }
        let [error, hazard] = [error, density].map(|own| own.scaled_down(sum.ln()));
        Ok(Integral { ln: sum.ln(), error, hazard })
    }
}
