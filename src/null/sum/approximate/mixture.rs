//! A quick saddlepoint for many samples from many different scores, often beside one large tie run.
//!
//! Zeros make a sum lumpy, but given the number of other items drawn it is smooth. So a tail is a
//! hypergeometric mixture of smooth tails, of which only a few are neither 0 nor 1.

use std::f64::consts::PI;

use super::parts::{Effort, GOOD_ENOUGH, LN_UNSEEN, NEGLIGIBLE, PartialTail, Portion};
use super::spread::{Event, Spread};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::runtime::Job;
use crate::special::{Chance, Hypergeometric};

/// Scores rougher than this are too few, or too clustered, for a series.
const ROUGHEST: f64 = 0.1;
const MOST_BRANCHES: usize = 400;

pub struct Mixture {
    /// All the items, and those outside the largest tie run. Scores count from that run's.
    whole: Spread,
    others: Spread,
    /// Whether that run is the lowest or the highest. Only then do the branches' tails come in order.
    is_at_an_end: bool,
}

impl Mixture {
    /// `points` are ascending scores with their numbers of items. `None` if they do not suit.
    pub fn new(points: impl ExactSizeIterator<Item = (f64, f64)> + Clone, job: &Job) -> Result<Option<Self>> {
        let counts = job.collect(points.clone().map(|(_, count)| count))?;
        let most = counts.iter().fold(0, |most, count| count.to_bits().max(most));
        let Some(largest) = counts.iter().position(|count| count.to_bits() == most) else { return Ok(None) };
        let mut scores = job.collect(points.map(|(score, _)| score))?;
        let origin = scores[largest];
        scores.iter_mut().for_each(|score| *score -= origin);
        let without_largest = |all: &[f64]| {
            let mut rest = job.collect(all.iter().copied())?;
            rest.remove(largest);
            Ok(rest)
        };
        let is_at_an_end = largest == 0 || largest + 1 == scores.len();
        let others = Spread::new(without_largest(&scores)?, without_largest(&counts)?);
        job.check_if_long(scores.len())?;
        Ok((others.roughness < ROUGHEST).then(|| Self { whole: Spread::new(scores, counts), others, is_at_an_end }))
    }

    /// The p-value of `drawn` items whose sum is `deviation` above its mean, if any way is good enough.
    pub fn pvalue(&self, drawn: u32, deviation: f64, tail: Tail) -> Option<ApproximateTail> {
        let drawn = f64::from(drawn);
        let add = |total, sign, excess| self.add_tail(total, Event { drawn, sign, excess });
        let total = match tail {
            Tail::Upper => add(PartialTail::ZERO, 1.0, deviation),
            Tail::Lower => add(PartialTail::ZERO, -1.0, -deviation),
            // The lighter tail comes second, and then need not be as accurate.
            Tail::Distance => {
                let (heavy, distance) = (self.whole.heavy_side(drawn), deviation.abs());
                add(add(PartialTail::ZERO, heavy, distance)?, -heavy, distance)
            }
            Tail::Double => None,
        };
        total?.estimate()
    }

    /// Takes the cheapest way that leaves the total good enough.
    fn add_tail(&self, total: PartialTail, event: Event) -> Option<PartialTail> {
        // Sums this close are equal on paper.
        let slack = 1e-11 * (event.drawn * self.whole.mean.abs() + event.excess.abs() + self.others.mean.abs());
        let event = Event { excess: event.excess - slack, ..event };
        if let Some(known) = self.whole.settled(event).or_else(|| self.settled_far_out(event)) {
            return Some(total.plus(PartialTail::of_share(Chance::ONE, Portion::known(known))));
        }
        let ways = [Self::as_one, Self::by_branches].into_iter();
        let tails = ways.flat_map(|way| [Effort::Series, Effort::Solving].map(|effort| (way, effort)));
        tails
            .filter_map(|(way, effort)| way(self, event, effort))
            .map(|tail| total.plus(tail))
            .find(PartialTail::is_good_enough)
    }

    /// 1 for an event that is all but certain, and 0 for one that no draw attains.
    fn settled_far_out(&self, event: Event) -> Option<f64> {
        let is_far = self.whole.ln_bound(event) < LN_UNSEEN;
        (is_far && (event.excess < 0.0 || self.whole.is_out_of_reach(event))).then(|| f64::from(event.excess < 0.0))
    }

    /// Where neighbouring branches overlap, the whole sum is smooth.
    fn as_one(&self, event: Event, effort: Effort) -> Option<PartialTail> {
        let (Self { whole, others, .. }, Event { drawn, sign, excess }) = (self, event);
        // A run at an end makes a ripple of known period. Any other is one of the rough spots.
        let is_smooth = !self.is_at_an_end && whole.roughness < ROUGHEST;
        // The branches leave a ripple, whose height is their characteristic function at its period.
        let (period, sd) = (others.mean.abs(), whole.variance(drawn).sqrt());
        let branch = ((drawn * whole.mean + sign * excess) / others.mean).max(0.0).min(others.size.min(drawn));
        let ripple = |slope: f64| {
            let blur = others.variance(branch) / (1.0 + slope * slope * others.variance(1.0));
            let height = if is_smooth { 0.0 } else { libm::exp(-2.0 * PI * PI * blur / (period * period)) };
            0.5 * height * period * (slope + 0.8 / sd)
        };
        if ripple(0.0) > GOOD_ENOUGH {
            return None;
        }
        let root = whole.root(event, if is_smooth { whole } else { others }, effort);
        // The factor bounds the normal density over its tail.
        let error = (root.value.max(0.0) + 0.8) * root.error + ripple(root.slope);
        (error < 1.0 && root.error < GOOD_ENOUGH).then(|| PartialTail::of_normal(root.value, error))
    }

    fn by_branches(&self, Event { drawn, sign, excess }: Event, effort: Effort) -> Option<PartialTail> {
        let Self { whole, others, is_at_an_end: true } = self else { return None };
        let (threshold, gain) = (sign * drawn * whole.mean + excess, sign * others.mean);
        // Count the items of the kind that scores higher, so that the tail grows with the count.
        let marked = if gain > 0.0 { others.size } else { whole.size - others.size };
        let law = Hypergeometric { total: whole.size as u64, marked: marked as u64, drawn: drawn as u64 };
        let of_others = |count: f64| if gain > 0.0 { count } else { drawn - count };
        let branch = |count: u64, chance: Chance| {
            let drawn = of_others(count as f64);
            let share = others.probability(Event { drawn, sign, excess: threshold - drawn * gain }, effort);
            (share, PartialTail::of_share(chance, share))
        };
        let middle = (of_others(threshold / gain).round() as u64).clamp(law.least(), law.most());
        let (at_middle, mut total, mut budget) = (law.at(middle), PartialTail::ZERO, 0..MOST_BRANCHES);
        let mut chance = at_middle;
        for count in middle..=law.most() {
            budget.next()?;
            let (share, part) = branch(count, chance);
            let is_spent = count > law.mode() && chance.is_below(total.value.scaled(NEGLIGIBLE));
            if is_spent || share.value - share.error > 1.0 - NEGLIGIBLE {
                total.value = total.value.plus(law.at_least(count).0);
                break;
            }
            (total, chance) = (total.plus(part), chance.scaled(law.rise(count)));
        }
        let (mut chance, mut last) = (at_middle, Chance::ZERO);
        for count in (law.least()..middle).rev() {
            budget.next()?;
            chance = chance.scaled(law.rise(count).recip());
            let (share, part) = branch(count, chance);
            total = total.plus(part);
            // The terms have one peak, so past it they only get smaller.
            let most = part.value.plus(part.error);
            let is_falling = most.is_below(std::mem::replace(&mut last, most));
            if share.value + share.error == 0.0 || (is_falling && most.is_below(total.value.scaled(NEGLIGIBLE))) {
                break;
            }
        }
        Some(total)
    }
}
