//! An approximate tail of the chi-square form of a few groups, at any depth and for groups of any size.
//!
//! A permutation is independent draws, given that all the scores come out as often as in the data.
//! `stages` holds their total fixed. What matters most of the rest is the sum of their squares: groups
//! that lie far apart would otherwise enlarge it. That is held fixed by a saddlepoint of its own, found
//! from three runs on scores that are reweighted along the quadratic.
//!
//! The audit checks it up to `MOST_GROUPS`, and sets the weights of its error.

use super::margins::Margins;
use super::rate::{Atom, Tilted};
use super::stages::{Stages, has_lumps};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::condensed;
use crate::runtime::Job;
use crate::special::{Count, Probability, bisect_ratio, least_and_most};

/// Each stage interpolates the last one, so errors grow with their number.
const MOST_GROUPS: usize = 24;
/// A correction below this is taken from its leading term, and needs one run and not three.
const SLIGHT: f64 = 0.01;

/// The scores, with mean 0 and variance 1, as some dozens of points.
pub fn population(margins: &Margins) -> Vec<Atom> {
    let scores = margins.ties.iter().map(|tie| (tie.score as f64, u64::from(tie.size)));
    let [low, high] = least_and_most(scores.clone().map(|(score, _)| score));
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

/// About the statistic where a group of this size holds all the scores beside the commonest.
fn saturation(total: f64, others: f64, size: f64) -> f64 {
    others * (total - size) * total / (size * (total - others))
}

/// Whether the tail owes much to one group's holding all, or all but one, of the scores beside the commonest.
/// That is the end of the range, which a density does not reach.
fn is_saturated(margins: &Margins, others: u64, statistic: f64, ln: f64) -> bool {
    let (total, ways) =
        (margins.total as u64, |of: u64, chosen: u64| Count::of_orders([chosen, of - chosen].into_iter()).ln);
    let saturates = |size: u64| {
        let reached = saturation(total as f64, others as f64, size as f64);
        let ln_chance = ways(size, others - 1) + libm::log((total - size) as f64) - ways(total, others);
        reached > 0.8 * statistic && ln_chance > ln - 1.0
    };
    2 * others < total
        && margins.sizes.iter().map(|&size| u64::from(size)).filter(|&size| size >= others).any(saturates)
}

/// Independent draws may take one observation twice. This is how many such pairs a group of this size expects where it
/// alone makes the statistic, beyond those that fixing the scores' sum and the sum of `shape` has allowed for. Each
/// makes the tail too large by about a factor of e. It counts by that way's share of a tail with the logarithm `ln`.
fn repeats(points: &[Atom], shape: impl Fn(f64) -> f64, size: f64, total: f64, threshold: f64, ln: f64) -> f64 {
    let mean = (threshold * (total - size) / (size * total)).sqrt();
    let range = points[points.len() - 1].0 - points[0].0;
    let toward = |sign: f64| {
        let is_too_low = |tilt: f64| sign * Tilted::of(points, sign * tilt).mean < mean;
        let [_, high] = bisect_ratio([1e-3 * mean, 300.0 / range], 12, is_too_low);
        let Tilted { mean: reached, tilt, rate, .. } = Tilted::of(points, sign * high);
        let ratio = |score: f64| libm::exp(tilt * (score - reached) + rate);
        let moment = |of: &dyn Fn(f64) -> f64| {
            points.iter().map(|&(score, share)| share * ratio(score) * of(score)).sum::<f64>()
        };
        let unexplained = moment(&ratio) - 1.0 - reached * reached - moment(&shape).powi(2);
        // Where the tilt spreads over many observations, the term for nearness to the end has allowed for them.
        let unexplained = unexplained.max(0.0).powi(2) / (unexplained.abs() + 3.0);
        // Past its reach, the other groups must make up the rest.
        let missing = 0.5 * size * (mean * mean - reached * reached).max(0.0);
        0.5 * size * (size - 1.0) / total * unexplained * libm::exp(-size * rate - missing - ln - 2.0).min(1.0)
    };
    toward(1.0) + toward(-1.0)
}

/// How much of a tail with the logarithm `ln` may come from one outlier in a group of this size. Such a tail is lumpy, and
/// comes out too small. `others` is the share of the observations that lie beside the commonest score.
fn share_of_outliers(points: &[Atom], others: f64, size: f64, threshold: f64, ln: f64) -> f64 {
    // Five times the usual distance of those others, and a third of the statistic by itself.
    let least_square = (25.0 / others).max(threshold * size / 3.0);
    let chance: f64 =
        points.iter().filter(|(score, _)| score * score > least_square).map(|(_, share)| size * share).sum();
    if chance > 0.0 { libm::exp(libm::log(chance) - ln).min(1.0) } else { 0.0 }
}

/// `step` is a typical step of the smallest group's sum, in its standard deviations.
pub fn estimate(margins: &Margins, statistic: f64, step: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    if margins.sizes.len() > MOST_GROUPS {
        return Ok(None);
    }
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
    let others = margins.total as u64 - margins.ties.iter().map(|tie| u64::from(tie.size)).max().unwrap_or(0);
    if !ln.is_finite() || is_saturated(margins, others, statistic, ln) {
        return Ok(None);
    }
    // Steps count in full for the last two groups. Those of the first are summed over, and those between interpolated.
    let is_summed = has_lumps(1.0 - others as f64 / total, sizes[0]);
    let of_group = |group: usize| (sizes[0] / sizes[group]).sqrt();
    let step = step * of_group(sizes.len() - 2).max(if is_summed { 0.15 * of_group(1) } else { 0.6 });
    // Those of groups that differ in size fall out of line.
    let in_line = (3.0 / sizes.chunk_by(|a, b| a == b).count() as f64).min(1.0);
    let of_steps = 0.65 * step * in_line * (2.0 / degrees).sqrt().sqrt() * (statistic.sqrt() / 4.0).max(1.0);
    // Errors grow towards the end of the range, where the smaller groups hold all the largest scores.
    let nearness = (statistic / total).max(statistic / (3.0 * (total - sizes[sizes.len() - 1]))).min(1.0);
    let of_squares = leading * (0.02 + 2.6 * nearness.powi(3));
    let share =
        if 2.0 * (others as f64) < total { statistic / saturation(total, others as f64, sizes[0]) } else { 0.0 };
    let of_stages = ln.abs() * (0.004 + 0.012 * sizes.len() as f64 * share);
    // Scores with a long tail, such as the log-rank test's, are few where a small group would take them.
    let of_skew = if is_summed { 0.0 } else { 0.15 * skewness * skewness / sizes[0] };
    // A small group that must take the very largest scores can draw none of them twice.
    let of_crowding = if is_summed { -0.08 * ln * (statistic / total).powi(3) * curvature.min(1.0) } else { 0.0 };
    let of_repeats = if curvature > 0.01 { repeats(&points, shape, sizes[0], total, threshold, ln) } else { 0.0 };
    let of_outliers = 0.5 * share_of_outliers(&points, others as f64 / total, sizes[0], threshold, ln);
    let error = 0.03
        + of_outliers
        + libm::hypot(libm::hypot(of_stages, of_squares), unsettled)
        + of_steps
        + of_skew
        + of_crowding
        + of_repeats * (1.0 + of_repeats);
    Ok(Some(ApproximateTail { probability: Probability::from_ln(ln), error }))
}
