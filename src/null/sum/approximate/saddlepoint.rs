//! The saddlepoint approximation: whole tails from the tilted law, and lumpy ones piece by piece.
//!
//! `expansion` gives one tail and the error to expect of it. Where that is large, the count of an
//! end group, such as the zeros or an outlier, is summed over exactly.

use super::expansion::Expansion;
use super::sketch::{BINS, FEW_GROUPS, Sketch};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::exact::counting::{self, CLOSED_DRAWS, Question};
use crate::null::sum::lattice::Region;
use crate::null::sum::model::{Model, PrefixSums};
use crate::runtime::Job;
use crate::special::{Probability, normal_upper_tail};

/// With more error than this, the count of an end group is summed over exactly.
const SMOOTH_ENOUGH: f64 = 0.05;
/// How many end groups may be treated so, and over how many counts each.
const MOST_SPLITS: u32 = 2;
const MOST_BRANCHES: u64 = 48;
/// Branches whose logarithm lies this far below the total's are left out.
const NEGLIGIBLE: f64 = 7.0;
/// The error where there is no saddlepoint, and the normal tail stands in.
const WORTHLESS: f64 = 1e3;

pub fn probability(model: &Model, region: Region, job: &Job) -> Result<ApproximateTail> {
    if region.is_everything() || model.strata.is_empty() {
        return Ok(ApproximateTail::exact(Probability::ONE));
    }
    let (tails, is_doubled) = region.upper_tails(model, job)?;
    let mut total = ApproximateTail::exact(Probability::ZERO);
    for (model, threshold) in &tails {
        total = total.plus(upper_tail(model, *threshold, total.probability.ln, MOST_SPLITS, job)?);
    }
    Ok(if is_doubled { total.plus(total) } else { total })
}

/// P(S >= threshold), which is to be added to a probability with the logarithm `ln_rest`. Up to
/// `splits` end groups are summed over exactly if the sum is lumpy.
fn upper_tail(model: &Model, threshold: i64, ln_rest: f64, splits: u32, job: &Job) -> Result<ApproximateTail> {
    job.check_if_long(model.group_count())?;
    if let Some(known) = model.tail_at_end(threshold) {
        return Ok(ApproximateTail::exact(known));
    }
    if let Some((groups, drawn @ ..=CLOSED_DRAWS)) = model.lone_subset()
        && let Some(counted) = counting::upper_tail(groups, drawn, threshold, f64::INFINITY, job)?
    {
        return Ok(ApproximateTail::exact(counted));
    }
    let smooth = smooth_tail(model, threshold, job)?;
    let share = libm::exp(smooth.probability.ln - ln_rest).min(1.0);
    if smooth.error * share > SMOOTH_ENOUGH
        && splits > 0
        && let Some(split) = split_tail(model, threshold, splits - 1, job)?
        && split.error < smooth.error
    {
        return Ok(split);
    }
    Ok(smooth)
}

/// Sums over the count of the end group that stands further apart.
fn split_tail(model: &Model, threshold: i64, splits: u32, job: &Job) -> Result<Option<ApproximateTail>> {
    let Some((groups, drawn)) = model.lone_subset().filter(|(groups, _)| groups.len() > 2) else { return Ok(None) };
    // Taking one of many groups away changes nothing, unless it stands apart.
    if groups.len() > FEW_GROUPS && counting::end_gap(groups) * (BINS as f64) < 1.0 {
        return Ok(None);
    }
    let fork = Question::new(groups, drawn, threshold).fork(&PrefixSums::new(groups)?);
    let mut total = ApproximateTail::exact(fork.law.at_least(fork.open.end).0.probability());
    if fork.open.is_empty() {
        return Ok(Some(total));
    }
    if fork.open.end - fork.open.start > MOST_BRANCHES {
        return Ok(None);
    }
    // Each smaller count has a smaller tail, so the last one found bounds those to come.
    let mut ln_last = 0.0;
    for above in fork.open.clone().rev() {
        job.check()?;
        let chance = fork.law.at(above).probability();
        if chance.ln + ln_last > total.probability.ln - NEGLIGIBLE {
            let (model, threshold) = fork.branch(above, groups).as_model(groups)?;
            let tail = upper_tail(&model, threshold, total.probability.ln - chance.ln, splits, job)?;
            ln_last = tail.probability.ln + libm::log1p(tail.error);
            total = total.plus(ApproximateTail { probability: chance.times(tail.probability), error: tail.error });
        }
    }
    Ok(Some(total))
}

fn smooth_tail(model: &Model, threshold: i64, job: &Job) -> Result<ApproximateTail> {
    if model.deviation(threshold) < 0.5 {
        let (mirrored, pivot) = model.mirrored(job)?;
        let threshold = pivot - threshold + 1;
        let rest = match mirrored.tail_at_end(threshold) {
            Some(known) => ApproximateTail::exact(known),
            None => smooth_tail(&mirrored, threshold, job)?,
        };
        // A difference that is lost in its own error says only that the tail is about that small.
        let (difference, margin) = (rest.probability.complement(), rest.error * rest.probability.value);
        let probability =
            if difference.value > margin.min(0.5) { difference } else { Probability::new(margin.min(0.5)) };
        return Ok(ApproximateTail { probability, error: margin / probability.value });
    }
    job.check_if_long(model.group_count())?;
    if let Some(sketch) = Sketch::new(model, threshold)?
        && let Some(expansion) = Expansion::new(&sketch.model, sketch.threshold, sketch.unit as f64, job)?
        && sketch.holds(&expansion.tilt)
    {
        return expansion.estimate();
    }
    if let Some(expansion) = Expansion::new(model, threshold, 1.0, job)? {
        job.check_if_long(model.group_count())?;
        return expansion.estimate();
    }
    let z = (model.deviation(threshold) - 0.5) / model.standard_deviation();
    Ok(ApproximateTail { probability: normal_upper_tail(z), error: WORTHLESS })
}
