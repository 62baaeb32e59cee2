//! Smirnov's tail for large samples with any ties: a Brownian bridge that is watched where the tie runs end.
//!
//! Standardised, and in the time ln(t / (1 - t)), the bridge is a stationary Gaussian chain. At each of a few dozen
//! checkpoints the boundary is the normal score of the exact hypergeometric chance of having the lead there. Where a
//! block between two checkpoints holds several runs, the boundary moves inwards to make up for the ends that are not
//! watched (Broadie, Glasserman and Kou 1997).

use std::f64::consts::TAU;

use super::exact::Crossing;
use super::paths::Paths;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::runtime::Job;
use crate::special::{Hypergeometric, OVERSHOOT, Probability, add_multiple, normal_quantile, normal_upper_tail};

/// The stated error, in units of its computed parts. The audit sets it.
const SAFETY: f64 = 1.0;
/// The bridge needs a sample's count to have this standard deviation at the end of some run. From there on it has been
/// checked up to 10^6 + 10^6 values, with any ties and at any depth.
const LEAST_DEVIATION: f64 = 5.0;
/// Short runs are gathered in blocks of this length where the crossing is likeliest, and in longer ones elsewhere.
const BLOCK: f64 = 0.04;
/// The grid's spacing.
const SPACING: f64 = 0.04;
/// The mean of a normal variable's positive part.
const HALF_SWING: f64 = 0.398_942;
/// Past this score, paths are seldom beyond the boundary at two checkpoints.
const FAR: f64 = 22.0;
pub const NANOSECONDS: f64 = 1e6;

struct Checkpoint {
    time: f64,
    /// How far the boundary lies below zero, and above it.
    scores: [f64; 2],
    /// How far inwards it is to move.
    shift: f64,
}

impl Crossing<'_> {
    pub fn by_bridge(&self, job: &Job) -> Result<Option<ApproximateTail>> {
        let (ends, total) = (self.paths.ends, self.paths.total());
        let middle = ends.partition_point(|&end| 2 * u64::from(end) < total);
        let central = self.time(ends[middle]).abs().min(self.time(ends[middle.saturating_sub(1)]).abs());
        let deviation = 0.5 * self.paths.effective_size().sqrt() / libm::cosh(0.5 * central);
        if deviation < LEAST_DEVIATION || self.lead == 0 {
            return Ok(None);
        }
        let checkpoints = self.checkpoints(BLOCK, central, job)?;
        let scores = || checkpoints.iter().flat_map(|at| at.scores).filter(|score| score.is_finite());
        let Some(least) = scores().reduce(f64::min) else { return Ok(None) };
        let (probability, of_blocks) = if least > FAR {
            (scores().map(normal_upper_tail).fold(Probability::ZERO, Probability::plus), 0.2 * least)
        } else {
            let [fine, coarse] =
                [&checkpoints, &self.checkpoints(3.0 * BLOCK, central, job)?].map(|at| crossing(at, least));
            (fine, 0.5 * (fine.ln - coarse.ln).abs())
        };
        // The slope of ln p in the score turns parts of a cell and of one count into errors.
        let error = SAFETY * (of_blocks + (least.max(0.0) + 1.0) * (0.1 * SPACING + 0.2 / deviation));
        Ok(Some(ApproximateTail { probability, error }))
    }

    fn time(&self, seen: u32) -> f64 {
        libm::log(f64::from(seen) / (self.paths.total() - u64::from(seen)) as f64)
    }

    /// The score that is exceeded as often as the first sample of `paths` has the lead after `seen` values.
    fn score(&self, paths: Paths, seen: u64) -> f64 {
        let (total, marked) = (paths.total(), paths.sizes[0]);
        let needed = (self.lead as u64 + seen * marked).div_ceil(total);
        match (Hypergeometric { total, marked, drawn: seen }).at_least(needed).0.probability() {
            Probability { ln: f64::NEG_INFINITY, .. } => f64::INFINITY,
            // Mills' ratio takes over where probabilities underflow.
            Probability { ln, .. } if ln < -700.0 => (-2.0 * ln - libm::log(-2.0 * TAU * ln)).sqrt(),
            Probability { value, .. } => -normal_quantile(value),
        }
    }

    /// `central` is the size of the time that is nearest to zero among the ends of runs.
    fn checkpoints(&self, block: f64, central: f64, job: &Job) -> Result<Vec<Checkpoint>> {
        // Each block's end, and by how much more a path swings in it than in one of its runs.
        let (mut blocks, mut start, mut ends) = (Vec::new(), 0, self.paths.ends);
        while !ends.is_empty() {
            job.check()?;
            let from = self.time(start);
            let longest = block * (1.0 + 2.0 * (from.abs() - central));
            let runs =
                if start == 0 { 1 } else { ends.partition_point(|&end| self.time(end) <= from + longest).max(1) };
            let (mut end, mut swings) = (start, 0.0);
            for &next in &ends[..runs] {
                let size = f64::from(next - std::mem::replace(&mut end, next));
                swings += size * size.sqrt();
            }
            let unwatched = 1.0 - swings / f64::from(end - start) / f64::from(end - start).sqrt();
            blocks.push((end, if runs == 1 { 0.0 } else { unwatched * (self.time(end) - from).sqrt() }));
            (start, ends) = (end, &ends[runs..]);
        }
        let checkpoint = |pair: &[(u32, f64)]| {
            let [(end, before), (_, after)] = [pair[0], pair[1]];
            let sides = [(self.paths.swapped(), Tail::Lower), (self.paths, Tail::Upper)];
            let score = |(paths, other)| if self.tail == other { f64::INFINITY } else { self.score(paths, end.into()) };
            let shift = HALF_SWING * before.max(after) + (OVERSHOOT - HALF_SWING) * before.min(after);
            Checkpoint { time: self.time(end), scores: sides.map(score), shift }
        };
        Ok(blocks.windows(2).map(checkpoint).collect())
    }
}

/// The chance of being beyond the boundary at some checkpoint, of whose scores this is the `least`. A cell holds the
/// share of the paths through its point that have not crossed, so nothing underflows.
fn crossing(checkpoints: &[Checkpoint], least: f64) -> Probability {
    let half = ((least.max(0.0) + 5.0) / SPACING) as usize;
    let (mut shares, mut crossed) = (vec![1.0; 2 * half + 1], 0.0);
    let (mut before, mut last_edges) = (checkpoints[0].time, [f64::INFINITY; 2]);
    for &Checkpoint { time, scores, shift } in checkpoints {
        let (mut edges, swing) = (scores.map(|score| score - shift), (time - before).sqrt());
        // The grid cannot resolve a very short block. Its paths stay put, and the boundary comes to meet them.
        if swing < SPACING {
            for (edge, last) in edges.iter_mut().zip(last_edges) {
                // `max` passes over the NaN of two infinite edges.
                *edge = edge.min(last) - (HALF_SWING * swing - 0.35 * (*edge - last).abs()).max(0.0);
            }
        } else {
            (shares, last_edges) = (carried(&shares, time - before), [f64::INFINITY; 2]);
        }
        for (edge, last_edge) in edges.into_iter().zip(last_edges) {
            // Each side has its turn at the top.
            shares.reverse();
            let beyond = |edge: f64, score: f64| ((score - edge) / SPACING + 0.5).clamp(0.0, 1.0);
            let (mut leaving, mut whole) = (0.0, f64::MIN_POSITIVE);
            for (cell, share) in shares.iter_mut().enumerate().rev() {
                let score = (cell as f64 - half as f64) * SPACING;
                let (part, gone) = (beyond(edge, score), beyond(last_edge, score));
                if part == 0.0 {
                    break;
                }
                let density = libm::exp(0.5 * (edge * edge - score * score));
                let lost = if gone < 1.0 { *share * (part - gone) / (1.0 - gone) } else { 0.0 };
                (leaving, whole, *share) = (leaving + density * lost, whole + density * part, *share - lost);
            }
            crossed += if leaving > 0.0 { normal_upper_tail(edge).value * leaving / whole } else { 0.0 };
        }
        (before, last_edges) = (time, edges);
    }
    Probability::new(crossed)
}

/// The shares after some time: where a path was before is normal, round a point nearer to zero.
fn carried(shares: &[f64], time: f64) -> Vec<f64> {
    // In cells. Interpolation adds a variance of its own.
    let (correlation, variance) = (libm::exp(-0.5 * time), -libm::expm1(-time) / (SPACING * SPACING) - 1.0 / 6.0);
    let (reach, last) = ((5.0 * variance.sqrt()) as usize + 1, shares.len() - 1);
    let padded: Vec<f64> =
        (0..=last + 2 * reach + 1).map(|cell| shares[cell.saturating_sub(reach).min(last)]).collect();
    let (mut blurred, mut whole) = (vec![0.0; last + 2], 0.0);
    for offset in 0..=2 * reach {
        let weight = libm::exp(-0.5 * offset.abs_diff(reach).pow(2) as f64 / variance);
        add_multiple(&mut blurred, weight, &padded[offset..]);
        whole += weight;
    }
    let at = |cell: usize| {
        let place = correlation * cell as f64 + 0.5 * (1.0 - correlation) * last as f64;
        let (low, fraction) = (place as usize, place - (place as usize) as f64);
        ((1.0 - fraction) * blurred[low] + fraction * blurred[low + 1]) / whole
    };
    (0..=last).map(at).collect()
}
