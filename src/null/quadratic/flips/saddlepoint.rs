//! An approximate tail of the flipped form, at any depth.
//!
//! Turning the sum by a random rotation keeps its length, and makes its law spherical, as a `flight`'s is. Its cumulant
//! function is then a mean over directions, of which a fixed few are taken. The error's terms were set against
//! importance sampling of 300 designs, with 3 to 15 groups and ln p down to -60.

use super::super::flight::spherical_tail;
use super::{FlippedForm, Lengths, UNIT};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::condensed;
use crate::runtime::{Job, Seed};
use crate::special::{LogSum, normal_quantile};

/// How many directions are taken: evenly round a half circle, or else at random.
const IN_A_PLANE: usize = 24;
const IN_SPACE: usize = 64;
/// Past this share of the greatest length, single patterns of signs decide the tail.
const MOST_REACH: f64 = 0.97;

fn direction(number: usize, dimensions: usize) -> Vec<f64> {
    let (angle, mut stream) = (std::f64::consts::PI * number as f64 / IN_A_PLANE as f64, Seed(number as u64).stream());
    if dimensions == 2 {
        return vec![libm::cos(angle), libm::sin(angle)];
    }
    let parts: Vec<_> = (0..dimensions).map(|_| normal_quantile(stream.unit().clamp(1e-9, 1.0 - 1e-9))).collect();
    let length = parts.iter().map(|part| part * part).sum::<f64>().sqrt();
    parts.iter().map(|part| part / length).collect()
}

/// The sizes of the vectors' parts along a direction, as few points with their counts.
fn along(form: &FlippedForm, direction: &[f64], job: &Job) -> Result<Vec<(f64, u64)>> {
    let part =
        |vector: &[i64]| vector.iter().zip(direction).map(|(&own, its)| own as f64 * its).sum::<f64>().abs() / UNIT;
    let parts = job.collect(form.vectors.chunks_exact(form.dimensions).map(|vector| (part(vector), 1)))?;
    let longest = parts.iter().fold(0.0, |longest, part| part.0.max(longest));
    Ok(if parts.len() > 48 { condensed(parts.into_iter(), 0.0, longest) } else { parts })
}

/// The cumulant function of a sum of these sizes under flips, and its first two derivatives.
fn cumulants(sizes: &[(f64, u64)], tilt: f64) -> [f64; 3] {
    sizes.iter().fold([0.0; 3], |sums, &(size, count)| {
        let decay = libm::expm1(-2.0 * tilt * size);
        let tangent = -decay / (2.0 + decay);
        let own = [tilt * size + libm::log1p(0.5 * decay), size * tangent, size * size * (1.0 - tangent * tangent)];
        std::array::from_fn(|order| sums[order] + count as f64 * own[order])
    })
}

pub(super) fn estimate(form: &FlippedForm, lengths: &Lengths, job: &Job) -> Result<Option<ApproximateTail>> {
    let (count, radius) = (if form.dimensions == 2 { IN_A_PLANE } else { IN_SPACE }, form.statistic.sqrt());
    let all = job.map(0..count, |number| along(form, &direction(number, form.dimensions), job))?;
    let reaches = |sizes: &Vec<(f64, u64)>| {
        sizes.iter().map(|&(size, count)| size * count as f64).sum::<f64>() * MOST_REACH > radius
    };
    let (dimensions, count, mut tilt) = (form.dimensions as f64, count as f64, radius);
    for _ in (0..60).filter(|_| all.iter().any(reaches)) {
        let each: Vec<_> = all.iter().map(|sizes| cumulants(sizes, tilt)).collect();
        let ln_total = each.iter().fold(LogSum::ZERO, |total, own| total.plus(LogSum::of(own[0]))).ln();
        let tilted_mean = |term: &dyn Fn(&[f64; 3]) -> f64| {
            each.iter().map(|own| libm::exp(own[0] - ln_total) * term(own)).sum::<f64>()
        };
        let mean = tilted_mean(&|own| own[1]);
        let variance = tilted_mean(&|own| own[2] + (own[1] - mean).powi(2));
        let step = (radius - mean) / variance;
        if step.abs() > 1e-7 * tilt {
            tilt += step.clamp(-0.5 * tilt, tilt);
            continue;
        }
        let probability = spherical_tail(dimensions, radius, tilt, [ln_total - libm::log(count), variance]);
        // Where few directions have all the weight, a heavier one may have been missed.
        let unevenness = (tilted_mean(&|own| libm::exp(own[0] - ln_total)) - count.recip()).max(0.0);
        let middle = each.iter().map(|own| own[0]).sum::<f64>() / count;
        let spread = (each.iter().map(|own| (own[0] - middle).powi(2)).sum::<f64>() / count).sqrt();
        let of_directions = 1.5 * unevenness.sqrt() + 0.5 * unevenness * spread;
        let of_lumps = 0.15
            * (lengths.fourths / dimensions + lengths.longest_square.powi(3))
            * (0.5 * tilt / dimensions.sqrt()).max(1.0)
            / variance.sqrt();
        let error = of_directions
            + of_lumps
            + 0.5 * lengths.series(form.dimensions).without_kurtosis(1.0).error(form.statistic);
        return Ok((probability.ln.is_finite() && error.is_finite()).then_some(ApproximateTail { probability, error }));
    }
    Ok(None)
}
