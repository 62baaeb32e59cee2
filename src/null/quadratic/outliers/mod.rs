//! An approximate tail of the chi-square form where a few far scores decide much of it, as in the F ratio of revenues.
//!
//! The far scores are dealt to the groups one by one, in independent runs of `dealing` with a fixed seed, and the `undealt`
//! ones end each run. Round by round it takes more hands or more scores, whichever lessens the error. That error is that of the sampling, plus what the second half of the far scores changed, plus a
//! share of what the others' skewness and kurtosis did, and of the depth that they must reach for their later cumulants.
//!
//! The audit checks it from 3 to 5,000 groups.

mod dealing;
mod undealt;

use super::margins::Margins;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::runtime::{Job, Seed, Stream};
use crate::special::Probability;
use dealing::{Dealing, HANDS_A_BIN, Hand};

/// The nanoseconds that it may take before resampling is tried.
pub const BRIEF: f64 = 2e7;
/// The nanoseconds for a hand to take one score, and for each of its ways to do so.
const HAND: f64 = 250.0;
const WAY: f64 = 18.0;
/// A round has so many runs. The first deals so many scores to so many hands, and each has one of these so many times over.
const RUNS: usize = 8;
const FIRST_DEALT: usize = 24;
const FIRST_HANDS: usize = 64;
const GROWTH: f64 = 3.0;
/// The shares that may be wrong: of what the second half of the far scores changed, and of the effect of the others'
/// shape. The audit sets them, and the weights in `round`.
const UNSETTLED: f64 = 0.7;
const UNCORRECTED: f64 = 0.35;

/// One run's estimates of the tail.
struct Run {
    tail: f64,
    /// From half of the far scores.
    halfway: f64,
    /// With the others taken as normal.
    as_normal: f64,
    /// With each hand weighted by how far out it needs the others, as a negative logarithm.
    by_depth: f64,
}

fn run(dealing: &Dealing, wanted: usize, guess: f64, stream: &mut Stream, job: &Job) -> Result<Run> {
    let (mut hands, mut halfway, last) = (vec![Hand { held: Vec::new(), weight: 1.0 }], 0.0, dealing.far.len());
    let tail = |hands: &[Hand], dealt, shaped| -> f64 {
        hands.iter().map(|hand| hand.weight * libm::exp(dealing.ln_tail(hand, dealt, shaped))).sum()
    };
    for dealt in 0..last {
        job.check()?;
        if dealt == last / 2 {
            halfway = tail(&hands, dealt, 1.0);
        }
        hands = dealing.deal(&hands, dealt, wanted, guess, stream);
    }
    let by_depth = hands.iter().map(|hand| (hand.weight, dealing.ln_tail(hand, last, 1.0).max(-1e3)));
    let by_depth = by_depth.map(|(weight, ln)| -ln * weight * libm::exp(ln)).sum();
    Ok(Run { tail: tail(&hands, last, 1.0), halfway, as_normal: tail(&hands, last, 0.0), by_depth })
}

/// The tail, with the error of the sampling and that of the undealt scores.
fn round(dealing: &Dealing, hands: usize, guess: f64, stream: &mut Stream, job: &Job) -> Result<[f64; 3]> {
    let runs = (0..RUNS).map(|_| run(dealing, hands, guess, stream, job)).collect::<Result<Vec<_>>>()?;
    let count = RUNS as f64;
    let mean = |of: fn(&Run) -> f64| runs.iter().map(of).sum::<f64>() / count;
    let tail = mean(|run| run.tail);
    let variance = runs.iter().map(|run| (run.tail / tail - 1.0).powi(2)).sum::<f64>() / (count * (count - 1.0));
    // Student's quantile, and more where the runs differ much: they then have a long tail that the variance does not show.
    let of_runs = 2.6 * variance.sqrt() * (1.0 + count * variance);
    // Where a bin spans several factors of e, hands keep to its likelier edge, and all runs fall behind alike.
    let of_bins = 0.3 * (libm::log(tail) * HANDS_A_BIN as f64 / hands as f64).powi(2);
    let (share_left, smallest) = (dealing.undealt[dealing.far.len()].variance, dealing.smallest_group());
    let depth = mean(|run| run.by_depth) / tail - 0.2 * libm::log(tail);
    let of_depth = 0.03 + share_left * depth * (0.01 + depth * (0.001 + 0.015 * share_left / smallest));
    // Where scores like the last one dealt make much of the form by themselves, the others' tail is no chi-square's.
    let jump = dealing.far.last().map_or(0.0, |score| score * score) / smallest;
    let of_jumps = (1.6 * (jump / dealing.threshold).powi(2)).min(1.5);
    let change = |of: fn(&Run) -> f64| libm::log(mean(of) / tail).abs();
    let of_shape = UNSETTLED * change(|run| run.halfway) + UNCORRECTED * change(|run| run.as_normal);
    Ok([tail, libm::hypot(of_runs, of_bins), if share_left < 1e-12 { 0.0 } else { of_depth + of_jumps + of_shape }])
}

pub fn estimate(margins: &Margins, statistic: f64, nanoseconds: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    let Some(mut dealing) = Dealing::new(margins, statistic, FIRST_DEALT, job)? else { return Ok(None) };
    let cost = |dealing: &Dealing, hands: usize, dealt: usize| {
        (RUNS * hands * dealt) as f64 * (HAND + WAY * dealing.ways_a_hand(dealt))
    };
    let (mut hands, mut guess, mut left, mut stream) = (FIRST_HANDS, 0.0, nanoseconds, Seed(0).stream());
    loop {
        let ([tail, of_sampling, of_undealt], dealt) =
            (round(&dealing, hands, guess, &mut stream, job)?, dealing.far.len());
        let found = ApproximateTail {
            probability: Probability::new(tail.min(1.0)),
            error: libm::hypot(of_sampling, of_undealt),
        };
        (guess, left) = (tail, left - cost(&dealing, hands, dealt));
        let grown = |size: usize, cost: &dyn Fn(usize) -> f64| {
            let sizes = [GROWTH, 2.0, 1.5].map(|times| (times * size as f64) as usize);
            sizes.into_iter().find(|&size| cost(size) <= left && !found.is_close_enough())
        };
        let (more_dealt, more_hands) = match of_undealt > of_sampling {
            true => (grown(dealt, &|dealt| cost(&dealing, hands, dealt)), None),
            false => (None, grown(hands, &|hands| cost(&dealing, hands, dealt))),
        };
        let longer = more_dealt.map(|dealt| Dealing::new(margins, statistic, dealt, job)).transpose()?.flatten();
        match (longer.filter(|longer| longer.far.len() > dealt), more_hands) {
            (Some(longer), _) => dealing = longer,
            (None, Some(more)) => hands = more,
            (None, None) => return Ok(Some(found).filter(|found| found.error.is_finite())),
        }
    }
}
