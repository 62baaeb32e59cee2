//! The saddlepoint of the path's length, where x has no ties.
//!
//! Weighting a path by exp(-t length) makes it a Markov chain, once that kernel is scaled to keep y's shares (Sinkhorn
//! 1967). Those shares must hold exactly, whose chance under the chain gives a factor of sqrt((1 - l) / (1 + l)) for each
//! of its eigenvalues l but the first. The kernel is that of a Markov process itself, so all takes linear time.

use super::Saddle;
use super::moments::classes;
use crate::design::Margin;
use crate::error::Result;
use crate::runtime::Job;

/// There are so many classes, over 1 - xi, which is about the length of a step; but no more than the second.
const CLASSES: [f64; 2] = [48.0, 20_000.0];
/// Derivatives come from tilts this far apart, relatively.
const SPACING: f64 = 0.05;

/// For a positive xi, whose standard deviation is `spread`. It also gives the relative error of the depth, from steps that
/// are as short as the classes are wide, or as the ranks are apart.
pub fn saddle(y: &Margin, xi: f64, spread: f64, job: &Job) -> Result<Option<(Saddle, f64)>> {
    let (n, count) = (y.count() as f64, (CLASSES[0] / (1.0 - xi)).min(CLASSES[1]));
    let classes = classes(y, count);
    let crossings = classes.windows(2).scan(0.0, |below, two| {
        *below += two[0].1;
        Some((two[1].0 - two[0].0) * *below * (1.0 - *below))
    });
    let mean = 2.0 * n * crossings.sum::<f64>();
    let (mut scaling, mut tilt) = (vec![1.0; classes.len()], xi / (spread * spread * mean * (1.0 - xi).sqrt()));
    for _ in 0..40 {
        job.check()?;
        let [lower, middle, upper] = [1.0 - SPACING, 1.0, 1.0 + SPACING]
            .map(|factor| ln_mean_weight(&classes, n, factor * tilt, &mut scaling) + factor * tilt * mean * (1.0 - xi));
        let (slope, curvature) =
            (0.5 * (upper - lower) / SPACING, (upper - 2.0 * middle + lower) / (SPACING * SPACING));
        let change = if curvature > 0.0 { -slope / curvature } else { -slope.signum() };
        if change.abs() < 0.5 * SPACING {
            let depth = -middle - 0.5 * slope * change;
            let finest = (count.min(n * (1.0 - f64::from(y.mode().size()) / n)) * (1.0 - xi)).recip();
            let coarseness = (3.0 * finest * finest * xi).min(0.12);
            return Ok((depth > 0.0).then(|| (Saddle { depth, tilt: curvature.sqrt() * (1.0 + change) }, coarseness)));
        }
        tilt *= 1.0 + change.clamp(-0.5, 2.0);
    }
    Ok(None)
}

/// ln E exp(-`tilt` length), in ranks over n. `scaling` starts the search for Sinkhorn's, and ends as that.
fn ln_mean_weight(classes: &[(f64, f64)], n: f64, tilt: f64, scaling: &mut [f64]) -> f64 {
    let links: Vec<f64> = classes.windows(2).map(|two| libm::exp(-tilt * (two[1].0 - two[0].0))).chain([0.0]).collect();
    let (mut from_below, mut total) = (vec![0.0; classes.len()], 1.0);
    // Each round at least halves the error.
    for _ in 0..60 {
        let (mut carried, mut worst) = (0.0, 0.0f64);
        for class in 0..classes.len() {
            from_below[class] = carried;
            carried = links[class] * (carried + classes[class].1 * scaling[class]);
        }
        (carried, total) = (0.0, 0.0);
        for class in (0..classes.len()).rev() {
            carried = links[class] * carried + classes[class].1 * scaling[class];
            let row = scaling[class] * (carried + from_below[class]);
            scaling[class] /= row.sqrt();
            (worst, total) = (worst.max((row - 1.0).abs()), total + classes[class].1 * scaling[class]);
        }
        if worst < 1e-11 {
            break;
        }
    }
    // The pivots of I - P but the last are those of a minor, which is the product of the 1 - l times that class's share.
    let ln_determinant = |sign: f64, count: usize| {
        let pivots = (0..count).scan(1.0, |variance, class| {
            let pivot = (1.0 + sign * classes[class].1 * scaling[class].powi(2) * *variance).max(1e-9);
            *variance = 1.0 + links[class].powi(2) * (*variance / pivot - 1.0);
            Some(libm::log(pivot))
        });
        pivots.sum::<f64>()
    };
    let last = classes.len() - 1;
    let of_shares = ln_determinant(-1.0, last) - libm::log(0.5 * classes[last].1) - ln_determinant(1.0, last + 1);
    let ln_scaling: f64 = classes.iter().zip(&*scaling).map(|(class, &own)| class.1 * libm::log(own)).sum();
    2.0 * (libm::log(total) - n * ln_scaling) + 0.5 * of_shares
}
