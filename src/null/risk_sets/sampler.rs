//! Drawing the events anew, and walking among their outcomes. A fair coin says whether a tie with the observed one counts.

use super::sets::{RiskSet, RiskSets};
use super::{EventLaw, Reduction};
use crate::design::Randomisation;
use crate::error::Result;
use crate::null::resample::{Height, LOOKS, Resampling, Sampler, Side, Tally, Traffic, Walk, Walker};
use crate::runtime::{Job, Stream, cost, memory};
use crate::special::{hypergeometric, hypergeometric_nanoseconds};

/// Outcomes of so many numbers are too large to walk.
const MOST_WORDS: usize = 1 << 18;

/// Calls `take(group, count)` for a draw without replacement from groups of these sizes.
#[inline(always)]
fn deal(
    sizes: impl Iterator<Item = u32>,
    total: u32,
    drawn: u32,
    stream: &mut Stream,
    mut take: impl FnMut(usize, u32),
) {
    if drawn == 1 {
        let mut place = stream.below(total as usize) as i64;
        let is_past = |&size: &u32| {
            place -= i64::from(size);
            place >= 0
        };
        return take(sizes.take_while(is_past).count(), 1);
    }
    sizes.enumerate().fold((total, drawn), |(total, left), (group, size)| {
        let count =
            if size == total { left } else { hypergeometric(total.into(), size.into(), left.into(), stream) as u32 };
        take(group, count);
        (total - size, left - count)
    });
}

fn deal_cost(set: RiskSet, drawn: u32) -> f64 {
    let of_group = |size: u32| 5.0 + hypergeometric_nanoseconds(size.into(), drawn.into());
    cost::DRAWN_EVENT + if drawn == 1 { 0.0 } else { set.at_risk().map(of_group).sum() }
}

pub struct Draws<'a>(pub &'a EventLaw);

impl Sampler for Draws<'_> {
    fn nanoseconds(&self) -> f64 {
        self.0.height_cost() + self.0.sets.iter().map(|set| deal_cost(set, set.events)).sum::<f64>()
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let (law, scratch) = (self.0, || memory::zeroed::<f64>(self.0.expected.len()));
        resampling.tally(Resampling::block_size(self.nanoseconds()), job, scratch, |deviations, stream, resamples| {
            let mut tally = Tally::default();
            for _ in 0..resamples {
                deviations.iter_mut().zip(&law.expected).for_each(|(own, expected)| *own = -expected);
                law.sets.for_each(
                    job,
                    #[inline(always)]
                    |set| {
                        if set.events == 1 {
                            let place = stream.below(set.size() as usize) as u32;
                            return set.credit(deviations, set.ends.partition_point(|&end| end <= place), 1.0);
                        }
                        deal(set.at_risk(), set.size(), set.events, stream, |group, count| {
                            set.credit(deviations, group, count.into())
                        });
                    },
                )?;
                let coin = (stream.bits() & 1) as u8;
                let counts = |halves| u64::from(law.degrees() == 0 || halves + coin >= 2);
                let [upper, lower, distant] = law.halves(law.heights(deviations)).map(counts);
                tally += Tally { upper, lower, distant };
            }
            Ok(tally)
        })
    }

    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>> {
        let (law, sets) = (self.0, self.0.few_sets(job)?.0);
        // A step that moved a sum by much more than the reciprocal of its height would be refused.
        let variance =
            |set: RiskSet| set.factors().variance * set.weights.iter().map(|weight| weight * weight).sum::<f64>();
        let most = sets.iter().map(variance).sum::<f64>() / (1.0 + law.observed[2].powi(2));
        let mut redrawn = memory::with_capacity(sets.times())?;
        redrawn.extend(
            sets.iter().map(|set| ((f64::from(set.events) * most / variance(set)) as u32).clamp(1, set.events)),
        );
        // Merging keeps the means of one weighting, and the true ones keep its ties.
        let expected =
            if sets.weightings == 1 { job.collect(law.expected.iter().copied())? } else { sets.expected(job)? };
        let words = Randomisation::sign_flips((sets.times() * sets.groups + 1).min(MOST_WORDS))?;
        Ok(Box::new(EventWalk { law, sets, expected, redrawn, words }))
    }
}

/// An outcome is each time's events by group, and then the coin. A step draws some of one time's events anew, and the coin.
struct EventWalk<'a> {
    law: &'a EventLaw,
    sets: &'a RiskSets,
    expected: Vec<f64>,
    redrawn: Vec<u32>,
    /// Splitting reads from this only how many numbers an outcome has.
    words: Randomisation,
}

impl EventWalk<'_> {
    /// The height on one side, or infinity once it is extreme. Rounding it keeps a plateau level, however it was summed.
    fn climb(&self, deviations: &[f64], coin: u32, side: Side) -> f64 {
        let (own, is_far) = (usize::from(side.sign() < 0.0), matches!(side, Side::FarAbove | Side::FarBelow));
        let height = self.law.heights(deviations)[own];
        let halves = self.law.halves([height; 3])[if is_far { 2 } else { own }];
        if u32::from(halves) + coin >= 2 { f64::INFINITY } else { (height as f32).into() }
    }
}

impl Walk for EventWalk<'_> {
    fn randomisation(&self) -> &Randomisation {
        &self.words
    }

    fn sweep(&self) -> f64 {
        2.0 * self
            .sets
            .iter()
            .zip(&self.redrawn)
            .map(|(set, &redrawn)| f64::from(set.events) / f64::from(redrawn))
            .sum::<f64>()
    }

    fn costs(&self) -> [f64; 2] {
        if self.words.items == MOST_WORDS {
            return [f64::INFINITY; 2];
        }
        let dealing: f64 =
            self.sets.iter().zip(&self.redrawn).map(|(set, &redrawn)| 2.0 * deal_cost(set, redrawn)).sum();
        let step =
            cost::STEP + dealing / self.sets.times() as f64 + self.law.height_cost() + 3.0 * self.expected.len() as f64;
        [cost::PARTICLE + cost::ENTERED_ITEM * (self.words.items * self.sets.weightings) as f64, step]
    }

    fn goal(&self, side: Side) -> f64 {
        let [up, down, far] = self.law.observed;
        match (side, &self.law.reduction) {
            (Side::Upper | Side::Mode(_), _) | (Side::FarAbove, Reduction::Form(_)) => up,
            (Side::Lower, _) => down,
            (_, Reduction::Sums(sums)) if sums.reaches(self.law, side.sign(), far) => far,
            _ => f64::INFINITY,
        }
    }

    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>> {
        let (sets, groups, words) = (self.sets, self.sets.groups, self.words.items);
        let (mut kept, mut after) = (memory::zeroed::<u32>(words)?, memory::zeroed::<u32>(groups)?);
        let [mut deviations, mut proposed] =
            [memory::zeroed::<f64>(self.expected.len())?, memory::zeroed(self.expected.len())?];
        let mut staying = memory::zeroed::<u32>(groups)?;
        Ok(Box::new(move |outcomes, trails, leg, stream| {
            let (mut traffic, level) = (Traffic::default(), leg.level.unwrap_or(Height::LOWEST));
            for (outcome, trail) in outcomes.chunks_exact_mut(words).zip(trails) {
                job.check()?;
                deviations.iter_mut().zip(&self.expected).for_each(|(own, expected)| *own = -expected);
                if leg.level.is_none() {
                    outcome[words - 1] = (stream.bits() & 1) as u32;
                }
                for (set, counts) in sets.iter().zip(outcome.chunks_exact_mut(groups)) {
                    if leg.level.is_none() {
                        counts.fill(0);
                        deal(set.at_risk(), set.size(), set.events, stream, |group, count| counts[group] = count);
                    }
                    counts
                        .iter()
                        .enumerate()
                        .for_each(|(group, &count)| set.credit(&mut deviations, group, count.into()));
                }
                (trail.height.value, trail.height.guide) = (self.climb(&deviations, outcome[words - 1], side), 0.0);
                for look in 0..LOOKS {
                    job.check_if_long(leg.stride * groups)?;
                    for _ in 0..leg.stride {
                        let time = stream.below(sets.times());
                        let (set, redrawn, before) =
                            (sets.at(time), self.redrawn[time], &outcome[time * groups..][..groups]);
                        staying.copy_from_slice(before);
                        deal(before.iter().copied(), set.events, redrawn, stream, |group, count| {
                            staying[group] -= count
                        });
                        after.copy_from_slice(&staying);
                        let free = set.at_risk().zip(&staying).map(|(all, staying)| all - staying);
                        deal(free, set.size() - (set.events - redrawn), redrawn, stream, |group, count| {
                            after[group] += count
                        });
                        proposed.copy_from_slice(&deviations);
                        for group in (0..groups).filter(|&group| after[group] != before[group]) {
                            set.credit(&mut proposed, group, f64::from(after[group]) - f64::from(before[group]));
                        }
                        let coin = (stream.bits() & 1) as u32;
                        let value = self.climb(&proposed, coin, side);
                        traffic.proposed += 1;
                        if value > level.value || (value == level.value && trail.height.tag > level.tag) {
                            outcome[time * groups..][..groups].copy_from_slice(&after);
                            std::mem::swap(&mut deviations, &mut proposed);
                            (outcome[words - 1], trail.height.value, traffic.taken) = (coin, value, traffic.taken + 1);
                        }
                    }
                    trail.look(look, &leg, outcome, &mut kept, stream);
                }
                trail.finish(outcome, &kept);
            }
            Ok(traffic)
        }))
    }
}
