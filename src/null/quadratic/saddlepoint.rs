//! An approximate tail of the chi-square form, at any depth and for groups of any size.
//!
//! A permutation is independent draws, given that all the scores come out as often as in the data.
//! `stages` holds their total fixed. What matters most of the rest is the sum of their squares: groups
//! that lie far apart would otherwise enlarge it. That is held fixed by a saddlepoint of its own, found
//! from three runs on scores that are reweighted along the quadratic.

use super::margins::Margins;
use super::rate::{Atom, Tilted};
use super::stages::Stages;
use crate::error::Result;
use crate::null::law::Estimate;
use crate::null::sum::condensed;
use crate::runtime::Job;
use crate::special::Probability;

/// A correction below this is taken from its leading term, and needs one run and not three.
const SLIGHT: f64 = 0.01;

/// The scores, with mean 0 and variance 1, as some dozens of points.
fn population(margins: &Margins) -> Vec<Atom> {
    let scores = margins.ties.iter().map(|tie| (tie.score as f64, u64::from(tie.size)));
    let (low, high) =
        scores.clone().fold((f64::MAX, f64::MIN), |(low, high), (score, _)| (low.min(score), high.max(score)));
    let mut points = if margins.ties.len() > 48 { condensed(scores, low, high) } else { scores.collect() };
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let points: Vec<Atom> =
        points.into_iter().map(|(score, size)| (score, size as f64 / margins.total as f64)).collect();
    let Tilted { mean, variance, .. } = Tilted::of(&points, 0.0);
    points.into_iter().map(|(score, share)| ((score - mean) / variance.sqrt(), share)).collect()
}

/// The points with their shares times exp(-`weight` `shape`), tilted back to mean 0, and the logarithm of
/// what the shares then added up to.
fn reweighted(points: &[Atom], weight: f64, shape: impl Fn(f64) -> f64) -> Option<(Vec<Atom>, f64, f64)> {
    let mut points: Vec<Atom> =
        points.iter().map(|&(score, share)| (score, share * libm::exp(-weight * shape(score)))).collect();
    let mut tilted = Tilted::of(&points, 0.0);
    for _ in 0..30 {
        if tilted.mean.abs() < 1e-12 {
            points.iter_mut().for_each(|(score, share)| *share *= libm::exp(tilted.tilt * *score));
            let total: f64 = points.iter().map(|point| point.1).sum();
            points.iter_mut().for_each(|point| point.1 /= total);
            return Some((points, libm::log(total), tilted.variance));
        }
        tilted = Tilted::of(&points, tilted.tilt - (tilted.mean / tilted.variance).clamp(-0.5, 0.5));
    }
    None
}

pub fn estimate(margins: &Margins, statistic: f64, step: f64, job: &Job) -> Result<Option<Estimate>> {
    let (points, total) = (population(margins), margins.total as f64);
    let sizes: Vec<f64> = margins.sizes.iter().map(|&size| size.into()).collect();
    let (threshold, degrees) = (statistic * total / (total - 1.0), sizes.len() as f64 - 1.0);
    let moment = |power| points.iter().map(|(score, share)| share * score.powi(power)).sum::<f64>();
    let (skewness, kurtosis) = (moment(3), moment(4));
    // The part of the square that is not linear in the score, and its standard deviation.
    let curvature = (kurtosis - 1.0 - skewness * skewness).max(0.0).sqrt();
    let shape = |score: f64| (score * score - skewness * score - 1.0) / curvature;
    let expected = 0.5 * curvature * (threshold + 2.0 - degrees).max(0.0);
    let leading = 0.5 * expected * expected / total;
    let is_slight = leading + curvature * curvature * threshold / total < SLIGHT * (1.0 + threshold / 20.0);
    let ln_at = |weight: f64| -> Result<f64> {
        let Some((points, ln_total, variance)) = reweighted(&points, weight, shape) else { return Ok(f64::NAN) };
        Ok(Stages::new(&points, &sizes, threshold).ln_tail(job)? + total * ln_total - 0.5 * libm::log(variance))
    };
    let (ln, unsettled) = if is_slight {
        (Stages::new(&points, &sizes, threshold).ln_tail(job)? - leading, 0.0)
    } else {
        // The parabola's least value and its curvature, in units in which the null's is 1.
        let (centre, width) = (expected / total, 1.5 * (1.0 + leading / 4.0).sqrt() / total.sqrt());
        let [before, middle, after] = [ln_at(centre - width)?, ln_at(centre)?, ln_at(centre + width)?];
        let (slope, bend) = (0.5 * (after - before), after - 2.0 * middle + before);
        let fall = 0.5 * slope * slope / bend;
        (middle - fall - 0.5 * libm::log(bend / (total * width * width)), fall * (slope / bend).abs().min(3.0))
    };
    let error = 0.05 + 0.01 * ln.abs() + 0.3 * leading + unsettled + step;
    Ok(ln.is_finite().then(|| Estimate { probability: Probability::from_ln(ln), error }))
}
