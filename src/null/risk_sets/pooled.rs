//! A form's tail from the one table that pools all risk sets, for which the chi-square forms have approximations.
//!
//! The table's rows are the weights of the events, and zeros for those left at risk. It is the true law where the groups
//! keep their shares, and near it where each share is small, as among many groups. Its error is the part of its distance
//! from the chi-square law that the difference in the groups' cumulants may make.

use super::sets::RiskSets;
use crate::design::Margin;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::quadratic::approximate_tail;
use crate::null::sum::{Moments, Powers};
use crate::runtime::{Job, memory};
use crate::special::chi_square_upper_tail;

/// The weights are pooled in so many classes.
const CLASSES: usize = 32;
/// Lone events are taken as this share of their table.
const LEAST_RATE: f64 = 0.005;

/// `cumulants` are those of each group's sum.
pub fn tail(
    sets: &RiskSets,
    cumulants: &[Moments],
    degrees: usize,
    form: f64,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let widen = |[low, high]: [f64; 2], weight: f64| [low.min(weight), high.max(weight)];
    let [low, high] = sets.iter().map(|set| set.weights[0]).fold([f64::INFINITY, 0.0], widen);
    let (mut classes, mut shares, mut tied) = ([[0.0; 2]; CLASSES + 1], memory::zeroed::<f64>(sets.groups)?, 0.0);
    sets.for_each(job, |set| {
        let (events, weight) = (f64::from(set.events), set.weights[0]);
        let class = &mut classes[(CLASSES as f64 * (weight - low) / (high - low)) as usize];
        (*class, tied) = ([class[0] + events, class[1] + events * weight], tied + events - set.factors().variance);
        let variance = set.factors().variance * weight * weight;
        shares.iter_mut().zip(set.shares()).for_each(|(sum, share)| *sum += variance * share);
    })?;
    let events: f64 = classes.iter().map(|class| class[0]).sum();
    let scale = (events / (tied / events).clamp(LEAST_RATE, 0.9)).min(2e9) / shares.iter().sum::<f64>();
    let mut groups = Vec::from_iter(shares.iter().zip(cumulants).filter(|(_, own)| own.variance > 0.0));
    groups.sort_by(|a, b| a.0.total_cmp(b.0));
    let sizes = Vec::from_iter(groups.iter().map(|(share, _)| (*share * scale).round().max(1.0)));
    let total: f64 = sizes.iter().sum();
    if degrees < 2 || groups.len() != degrees + 1 || total <= events {
        return Ok(None);
    }
    let mut rows = vec![(0.0, (total - events) as u64)];
    rows.extend(classes.iter().filter(|class| class[0] > 0.0).map(|class| (class[1] / class[0], class[0] as u64)));
    let mean = rows.iter().map(|&(score, size)| score * size as f64).sum::<f64>() / total;
    let powers = Powers::of(rows.iter().map(|&(score, size)| (score - mean, size)));
    let scores = Vec::from_iter(rows.iter().map(|(score, _)| (score - mean) / (powers.squares / total).sqrt()));
    let margin = |sizes: &mut dyn Iterator<Item = u32>| {
        Margin::of_sorted(Vec::from_iter(sizes.scan(0, |end, size| {
            *end += size;
            Some(*end)
        })))
    };
    let margins =
        [margin(&mut rows.iter().map(|row| row.1 as u32)), margin(&mut sizes.iter().map(|&size| size as u32))];
    let Some(found) = approximate_tail(&scores, &margins[0], &margins[1], form, job)? else { return Ok(None) };

    let shape =
        |own: &Moments| [(own.third / own.variance).powi(2) / own.variance, own.fourth / own.variance / own.variance];
    let (mut gaps, mut all) = (0.0, f64::MIN_POSITIVE);
    for ((_, own), &size) in groups.iter().zip(&sizes) {
        let mut pooled = Moments::default();
        pooled.include_subset(powers, total, size);
        for (own, pooled) in shape(own).into_iter().zip(shape(&pooled)) {
            (gaps, all) = (gaps + (own - pooled).abs(), all + pooled.abs());
        }
    }
    let distance = (found.probability.ln - chi_square_upper_tail(degrees as f64, form).ln).abs();
    Ok(Some(ApproximateTail { error: libm::hypot(found.error, gaps / all * (distance + 0.1)), ..found }))
}
