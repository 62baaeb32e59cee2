//! The chi-square form of the groups' weighted events, and its approximate tails.
//!
//! The saddlepoint's density is integrated over all tilts whose mean lies outside the observed sphere. Along each ray of
//! tilts that gives a chi-square tail at the ray's own depth, times a Jacobian. In a plane the rays are evenly spaced.
//! Otherwise they are drawn, more often near the groups' own directions, where a skewed law has most of its tail.

use std::f64::consts::{PI, TAU};

use super::sampler::Draws;
use super::sets::{Factors, RiskSets, of_indicator, weighted};
use super::tilt::{Tilt, Tilted};
use super::{EventLaw, pooled};
use crate::error::Result;
use crate::null::law::{ApproximateTail, error_growth};
use crate::null::quadratic::{edgeworth_error, whitening};
use crate::null::resample::Sampler;
use crate::null::sum::Moments;
use crate::runtime::{Job, Seed, Stream, memory};
use crate::special::{Probability, chi_square_upper_tail, dot, ln_chi_square_density};

/// With more, the pooled table is tried before the rays.
const FEW_DEGREES: usize = 3;
/// Rays are drawn in rounds of so many opposite pairs, until they add this error or have taken these nanoseconds.
const ROUND: usize = 24;
const ENOUGH: f64 = 0.04;
const MOST_TIME: f64 = 1e8;
/// Resampling ends when about so many outcomes are extreme. The pooled table takes up to so many nanoseconds.
const USUAL_DRAWS: f64 = 1000.0;
const POOLED_TIME: f64 = 1e7;
/// What a normal vector is stretched by along a group's direction, over the root of its dimension.
const STRETCHES: [f64; 2] = [1.2, 4.0];

pub struct Form {
    links: Vec<f64>,
    /// The linear functions whose squares add up to the form.
    directions: Vec<Vec<f64>>,
}

fn unit(mut vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt();
    vector.iter_mut().for_each(|part| *part /= length);
    vector
}

/// The logarithm of the root of the covariance's determinant.
fn ln_volume(directions: &[Vec<f64>]) -> f64 {
    directions.iter().map(|direction| -libm::log(direction[direction.len() - 1])).sum()
}

/// The cumulants of each group's sum, given each set's factors, weight and shares.
fn each_group<Shares: Iterator<Item = f64>>(
    groups: usize,
    sets: impl Iterator<Item = (Factors, f64, Shares)>,
) -> Result<Vec<Moments>> {
    let mut all = memory::filled(groups, Moments::default())?;
    for (factors, weight, shares) in sets {
        for (moments, share) in all.iter_mut().zip(shares) {
            factors.include(moments, weighted(of_indicator(share), weight));
        }
    }
    Ok(all)
}

impl Form {
    pub fn new(sets: &RiskSets, job: &Job) -> Result<Self> {
        let links = sets.links(job)?;
        Ok(Self { directions: whitening(job.collect(links.iter().copied())?, sets.groups, job)?, links })
    }

    pub fn degrees(&self) -> usize {
        self.directions.len()
    }

    fn whitened(&self, deviations: &[f64]) -> Vec<f64> {
        self.directions.iter().map(|direction| dot(direction, deviations)).collect()
    }

    #[inline]
    pub fn length(&self, deviations: &[f64]) -> f64 {
        self.directions.iter().map(|direction| dot(direction, deviations).powi(2)).sum::<f64>().sqrt()
    }

    fn cumulants(law: &EventLaw) -> Result<Vec<Moments>> {
        each_group(law.sets.groups, law.sets.iter().map(|set| (set.factors(), set.weights[0], set.shares())))
    }

    pub fn limit_error(&self, law: &EventLaw) -> Result<f64> {
        let mut groups = Self::cumulants(law)?;
        groups.retain(|group| group.variance > 0.0);
        // A group's jump over its standard deviation stands for its step.
        let shape = |&Moments { variance, third, fourth, fourth_powers, .. }: &Moments| {
            [(third / variance).powi(2) / variance, fourth / variance / variance, fourth_powers.sqrt() / variance]
        };
        Ok(edgeworth_error(memory::collect(groups.iter().map(shape))?, self.degrees(), law.observed[0].powi(2)))
    }

    /// The tail that there would be if all rays were like this one.
    fn along(&self, ray: &[f64], radius: f64, tilt: &mut Tilt, job: &Job) -> Result<ApproximateTail> {
        let (groups, degrees) = (tilt.slopes.len(), self.degrees() as f64);
        tilt.slopes.fill(0.0);
        for (direction, part) in self.directions.iter().zip(ray) {
            tilt.slopes.iter_mut().zip(direction).for_each(|(slope, factor)| *slope += part * factor);
        }
        let measure = |tilt: &Tilt| {
            let along = |direction: &Vec<f64>| dot(direction, &tilt.means) * dot(direction, &tilt.pulls);
            let length = self.length(&tilt.means);
            [length, self.directions.iter().map(along).sum::<f64>() / length]
        };
        let nothing = Ok(ApproximateTail::exact(Probability::ZERO));
        if !tilt.solve(radius, 1e-4, measure, job)? {
            return nothing;
        }
        let (Tilted { depth, moments, error }, tilted) = (tilt.summary(), tilt.whitening(job)?);
        let ln_jacobian = ln_volume(&tilted) - ln_volume(&self.directions) - libm::log(moments.variance)
            + (degrees - 2.0) * libm::log(tilt.strength / depth);
        if tilted.len() < self.degrees() || !ln_jacobian.is_finite() {
            return nothing;
        }
        // The Jacobian's logarithm grows about in step with the depth, whose mean excess is the tail over the density.
        let tail = chi_square_upper_tail(degrees, depth * depth);
        let growth = ln_jacobian
            * (libm::exp(tail.ln - ln_chi_square_density(degrees, depth * depth)) / (2.0 * depth * depth)).min(1.0);

        // Stirling's term of each group's count, and the ripple of its lattice, which the other groups smooth.
        let (mut stirling, mut ripple) = (0.0, 0.0f64);
        let sets = tilt.sets().map(|(factors, weight, shares)| (factors, weight, shares.iter().copied()));
        for (own, pull) in each_group(groups, sets)?.iter().zip(&tilt.pulls).filter(|(own, _)| own.variance > 0.0) {
            let step = own.fourth_powers.sqrt() / own.variance;
            let jump = step * tilt.strength * pull.abs() / own.variance.sqrt();
            stirling += (step * step / 12.0).min(1.0);
            ripple = ripple.max(0.5 * jump * libm::pow(1.0 + (PI / jump).powi(2), 0.25 * (1.0 - degrees)));
        }
        let probability = Probability { value: f64::NAN, ln: tail.ln + ln_jacobian + growth - stirling };
        Ok(ApproximateTail { probability, error: error + 0.5 * stirling + ripple + 0.3 * growth.abs() })
    }

    /// The better of two ways, or the likelier to succeed if that is close enough.
    pub fn saddlepoint(&self, law: &EventLaw, job: &Job) -> Result<Option<ApproximateTail>> {
        let form = law.observed[0].powi(2);
        let draws = USUAL_DRAWS / chi_square_upper_tail(self.degrees() as f64, form).value;
        let drawing = draws * Draws(law).nanoseconds();
        if drawing < POOLED_TIME {
            return if self.degrees() > 2 { Ok(None) } else { self.by_rays(law, drawing, job) };
        }
        let mut ways: [&dyn Fn() -> Result<Option<ApproximateTail>>; 2] =
            [&|| self.by_rays(law, drawing, job), &|| {
                pooled::tail(&law.sets, &Self::cumulants(law)?, self.degrees(), form, job)
            }];
        ways.rotate_left(usize::from(self.degrees() > FEW_DEGREES));
        let first = ways[0]()?;
        if first.is_some_and(|found| found.is_close_enough()) {
            Ok(first)
        } else {
            Ok(ApproximateTail::better(first, ways[1]()?))
        }
    }

    /// It is not started if it would take longer than `drawing`.
    fn by_rays(&self, law: &EventLaw, drawing: f64, job: &Job) -> Result<Option<ApproximateTail>> {
        let (sets, radius, degrees) = (law.few_sets(job)?.0, law.observed[0], self.degrees());
        let groups = sets.groups as f64;
        let ray_time = (sets.times() as f64 + groups) * (100.0 + groups * (40.0 + 0.3 * groups));
        let time = (groups + if degrees > 2 { 8.0 } else { 1.0 } * ROUND as f64) * ray_time;
        if radius * radius < degrees as f64 || time > (2.0 * MOST_TIME).min(drawing) {
            return Ok(None);
        }
        let mut tilt = Tilt::new(sets, 0, job)?;
        let mut along = |ray: &[f64]| self.along(ray, radius, &mut tilt, job);
        let mut pair = |ray: Vec<f64>, ln_weight: f64| -> Result<[[f64; 2]; 2]> {
            let both = [along(&ray)?, along(&Vec::from_iter(ray.iter().map(|part| -part)))?];
            Ok(both.map(|tail| [tail.probability.ln + ln_weight, tail.error]))
        };
        let mut pairs = Vec::new();
        if degrees <= 2 {
            let count = if degrees == 1 { 1 } else { (3.0 * radius).clamp(12.0, 64.0) as usize };
            for angle in (0..count).map(|number| PI * number as f64 / count as f64) {
                pairs.push(pair([libm::cos(angle), libm::sin(angle)][..degrees].to_vec(), 0.0)?);
            }
            return Ok(mean_of(&pairs).map(|(mean, _)| mean));
        }
        let mut axes = Vec::new();
        for group in 0..sets.groups {
            let link = |other: usize| -self.links[group.min(other) * sets.groups + group.max(other)];
            let mut covariances = Vec::from_iter((0..sets.groups).map(link));
            covariances[group] = -covariances.iter().sum::<f64>();
            if covariances[group] > 0.0 {
                let axis = unit(self.whitened(&covariances));
                let [up, down] = pair(axis.clone(), 0.0)?;
                axes.push((axis, up[0].max(down[0])));
            }
        }
        let (rays, mut stream) = (Rays::new(axes), Seed(0).stream());
        loop {
            for _ in 0..ROUND {
                let ray = rays.draw(pairs.len(), &mut stream);
                let ln_weight = -libm::log(rays.density(&ray));
                pairs.push(pair(ray, ln_weight)?);
            }
            let Some((mean, noise)) = mean_of(&pairs) else { return Ok(None) };
            let is_late = 2.0 * (pairs.len() + ROUND) as f64 * ray_time > MOST_TIME.min(drawing);
            if noise
                < (ENOUGH * error_growth(mean.probability.ln))
                    .max(0.5 * mean.error)
                    .min(1.0 - 0.005 * mean.probability.ln)
                || is_late
            {
                return Ok(Some(ApproximateTail { error: libm::hypot(mean.error, noise), ..mean }));
            }
        }
    }
}

/// From the logarithm and the error of each ray's tail: their mean, and twice its relative standard error.
fn mean_of(pairs: &[[[f64; 2]; 2]]) -> Option<(ApproximateTail, f64)> {
    let (top, count) = (pairs.iter().flatten().map(|ray| ray[0]).fold(f64::NEG_INFINITY, f64::max), pairs.len() as f64);
    let [mut sum, mut squares, mut errors] = [0.0; 3];
    for pair in pairs {
        let parts = pair.map(|[ln, _]| libm::exp(ln - top));
        sum += parts[0] + parts[1];
        squares += (parts[0] + parts[1]).powi(2);
        errors += parts[0] * pair[0][1] + parts[1] * pair[1][1];
    }
    let mean =
        ApproximateTail { probability: Probability::from_ln(top + libm::log(0.5 * sum / count)), error: errors / sum };
    top.is_finite().then(|| (mean, 2.0 * (squares / (sum * sum) - count.recip()).max(0.0).sqrt()))
}

/// A mixture of the uniform law on the sphere and, for each group and stretch, an angular normal one (Tyler 1987).
struct Rays {
    /// Each group's direction, and its chance.
    axes: Vec<(Vec<f64>, f64)>,
    stretches: [f64; 2],
}

impl Rays {
    /// From the logarithm of the tail along each direction.
    fn new(mut axes: Vec<(Vec<f64>, f64)>) -> Self {
        let (top, count) = (axes.iter().map(|axis| axis.1).fold(f64::MIN, f64::max), axes.len() as f64);
        axes.iter_mut().for_each(|axis| axis.1 = libm::exp(axis.1 - top) + 0.2 / count);
        let total: f64 = axes.iter().map(|axis| axis.1).sum();
        axes.iter_mut().for_each(|axis| axis.1 /= total);
        Self { stretches: STRETCHES.map(|stretch| stretch * (axes[0].0.len() as f64).sqrt()), axes }
    }

    /// The two stretches and the uniform law take turns.
    fn draw(&self, turn: usize, stream: &mut Stream) -> Vec<f64> {
        let mut rest = stream.unit();
        let is_chosen = |axis: &&(Vec<f64>, f64)| {
            rest -= axis.1;
            rest < 0.0
        };
        let (axis, _) = self.axes.iter().find(is_chosen).unwrap_or(&self.axes[0]);
        let mut normal = || (-2.0 * libm::log1p(-stream.unit())).sqrt() * libm::cos(TAU * stream.unit());
        let mut ray = Vec::from_iter(axis.iter().map(|_| normal()));
        let added = (self.stretches.get(turn % 3).unwrap_or(&1.0) - 1.0) * dot(&ray, axis);
        ray.iter_mut().zip(axis).for_each(|(part, along)| *part += added * along);
        unit(ray)
    }

    /// Relative to the uniform law.
    fn density(&self, ray: &[f64]) -> f64 {
        let of_axis = |(axis, chance): &(Vec<f64>, f64)| {
            let (square, power) = (dot(ray, axis).powi(2).min(1.0), -0.5 * ray.len() as f64);
            let of_stretch = |stretch: &f64| libm::pow(1.0 - square + square / (stretch * stretch), power) / stretch;
            chance * self.stretches.iter().map(of_stretch).sum::<f64>()
        };
        (1.0 + self.axes.iter().map(of_axis).sum::<f64>()) / 3.0
    }
}
