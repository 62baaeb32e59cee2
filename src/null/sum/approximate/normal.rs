//! The normal law for a sum of scores, and how far the sum is from it.

use super::WORST_OVER_TYPICAL;
use super::lumps::{WeightedScores, lumps};
use super::sketch::{FEW_GROUPS, condensed};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::sum::moments::{Moments, Powers, anchor, filled, varies};
use crate::null::sum::urn::{Draw, Urn};
use crate::runtime::{Job, memory};
use crate::special::{add_up_alike, least_and_most};

/// Scores as few distinct points, each with its number of items.
fn points(scores: impl Iterator<Item = (f64, u64)> + Clone, count: usize) -> Vec<(f64, u64)> {
    if count > FEW_GROUPS {
        let [low, high] = least_and_most(scores.clone().map(|(score, _)| score));
        return condensed(scores, low, high);
    }
    let mut points = Vec::with_capacity(count);
    points.extend(scores);
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    add_up_alike(&mut points, |(score, size)| (score, size));
    points
}

/// The normal tail. Its error is Edgeworth's terms, taken so that they cannot cancel, and half a `step`.
pub fn estimate(moments: &Moments, tail: Tail, step: f64) -> ApproximateTail {
    let (sd, z) = (moments.variance.sqrt(), moments.z().abs());
    let (skew, kurtosis) = ((moments.third / sd.powi(3)).abs(), (moments.fourth / sd.powi(4)).abs());
    // Within 10% of the normal density over its tail.
    let hazard = 0.5 * (z + (z * z + 2.6).sqrt());
    let first = hazard * skew * (z * z - 1.0).abs().max(0.5) / 6.0;
    let second = hazard * (z * z * z + 1.0) * (kurtosis / 24.0 + skew * skew / 8.0);
    // Scores can have a normal skewness and kurtosis and yet not be normal. This is a usual size of the sixth cumulant's term.
    let later = hazard * z.powi(5) * (moments.fourth_powers / sd.powi(4)).powi(2) / 500.0;
    // Skewness adds to one tail what it takes from the other.
    let smooth = second + later + if tail == Tail::Distance { 0.5 * first * first } else { first };
    let is_large_side = (tail == Tail::Upper && moments.z() < 0.0) || (tail == Tail::Lower && moments.z() > 0.0);
    let share = if is_large_side { 1.0 / (1.0 + z * z * (1.0 + z * z)) } else { 1.0 };
    let error = WORST_OVER_TYPICAL * share * (smooth + 0.5 * hazard * step);
    ApproximateTail { probability: tail.of_normal(moments.z(), 0.0), error }
}

/// The size of the distribution function's steps, in standard deviations.
pub fn step(urns: &[Urn], moments: &Moments, job: &Job) -> Result<f64> {
    let (mut strata, scale) = (memory::with_capacity(urns.len())?, moments.scale);
    for urn in urns.iter().filter(|urn| varies(urn)) {
        let (is_counted, anchor) = (urn.draw == Draw::Subset, anchor(urn) * scale);
        let share = if is_counted { urn.taken() as f64 / urn.size() as f64 } else { 0.5 };
        let scores = filled(urn).map(|group| (group.score * scale - anchor, u64::from(group.size)));
        let weighed = |(score, size): (f64, u64)| (score, size as f64 * share * (1.0 - share));
        let points = points(scores, urn.groups.len()).into_iter().map(weighed).collect();
        strata.push(WeightedScores { points, is_counted, copies: 1.0 });
        job.check_every(strata.len())?;
        job.check_if_long(urn.groups.len())?;
    }
    let sd = moments.variance.sqrt();
    Ok(lumps(&strata, sd).step() / sd)
}

/// [`estimate`] for `drawn` of `size` mid-ranks, if their ties are light. `tie_term`, the sum of
/// t^3 - t over the ties, bounds the skewness and the largest tie, so this needs no pass over them.
pub fn estimate_for_midranks(size: f64, drawn: f64, tie_term: f64, z: f64, tail: Tail) -> Option<ApproximateTail> {
    // Up to here, ties change the kurtosis of the untied ranks by a few percent.
    if tie_term > 0.01 * size * size * size {
        return None;
    }
    let squares = size * size * size / 12.0;
    let powers = Powers { squares, cubes: size * tie_term / 8.0, fourths: 1.8 * squares * squares / size };
    let moments = Moments::of_subset(powers, size, drawn);
    let sd = moments.variance.sqrt();
    let error = estimate(&Moments { deviation: z * sd, ..moments }, tail, (1.0 + libm::cbrt(tie_term)) / sd).error;
    Some(ApproximateTail { probability: tail.of_normal(z, 0.0), error })
}
