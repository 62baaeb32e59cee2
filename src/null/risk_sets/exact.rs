//! The exact law: by convolution where the weights lie on a lattice, and otherwise by listing every outcome.

use super::sets::RiskSet;
use super::{EventLaw, Reduction};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::Allowance;
use crate::runtime::{Job, cost, memory};
use crate::special::{Hypergeometric, Probability};

const MOST_GROUPS: usize = 64;
/// Smaller chances are dropped, so only a tail well above this is believed.
const NEGLIGIBLE: f64 = 1e-305;
const LEAST_TAIL: f64 = 1e-280;
/// With more times than this the approximations are very close, and `auto` tries them first unless this is quick.
const MANY_TIMES: (usize, f64) = (100, 1e5);

/// What all the numbers, which are not negative, are multiples of; `None` if that is under a millionth of one of them.
pub fn span(numbers: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let is_multiple = |number: f64, span: f64| (number - span * (number / span).round()).abs() <= 1e-12 * number;
    let (mut span, mut most) = (0.0, 0.0f64);
    for number in numbers.clone() {
        most = most.max(number);
        if number == 0.0 || number == span || is_multiple(number, span) {
            continue;
        }
        let mut rest = number;
        while rest > 1e-7 * most {
            (span, rest) = (rest, (span - rest * (span / rest).round()).abs());
        }
        span = most / (most / span).round();
        if span < 1e-6 * most {
            return None;
        }
    }
    let fits = |number| number == span || is_multiple(number, span);
    Some(span).filter(|_| span > 0.0 && numbers.into_iter().all(fits))
}

/// At least the number of ways in which a set's events can fall on the groups.
fn outcome_count(set: RiskSet) -> f64 {
    let moved = f64::from(set.events.min(set.size() - set.events));
    let ranges = set.at_risk().filter(|&count| count > 0).map(|count| moved.min(count.into()) + 1.0);
    let splits: f64 = (1..ranges.clone().count()).map(|part| 1.0 + moved / part as f64).product();
    splits.min(ranges.clone().product::<f64>() / ranges.fold(1.0, f64::max))
}

type Visit<'a> = &'a mut dyn FnMut(&[u32], f64) -> Result<()>;

/// Calls `visit(each group's events, their chance)` for all of those ways.
fn for_each_outcome(set: RiskSet, visit: Visit) -> Result<()> {
    fn deal(set: RiskSet, group: usize, left: u32, chance: f64, counts: &mut [u32], visit: Visit) -> Result<()> {
        if left == 0 || group + 1 == counts.len() {
            counts[group..].fill(left);
            return visit(counts, chance);
        }
        let before = group.checked_sub(1).map_or(0, |last| set.ends[last]);
        let [total, marked, drawn] = [set.size() - before, set.ends[group] - before, left].map(u64::from);
        let law = Hypergeometric { total, marked, drawn };
        (law.least()..=law.most()).try_for_each(|count| {
            counts[group] = count as u32;
            deal(set, group + 1, left - count as u32, chance * law.at(count).value(), counts, visit)
        })
    }
    deal(set, 0, set.events, 1.0, &mut [0; MOST_GROUPS][..set.ends.len()], visit)
}

/// Calls `visit(deviations, chance)` for every outcome of the times from this one on.
fn list(
    law: &EventLaw,
    time: usize,
    deviations: &mut [f64],
    chance: f64,
    visit: &mut dyn FnMut(&[f64], f64) -> Result<()>,
) -> Result<()> {
    if time == law.sets.times() {
        return visit(deviations, chance);
    }
    let (set, (own, next)) = (law.sets.at(time), deviations.split_at_mut(law.expected.len()));
    for_each_outcome(set, &mut |counts, own_chance| {
        next[..own.len()].copy_from_slice(own);
        counts.iter().enumerate().for_each(|(group, &count)| set.credit(next, group, count.into()));
        list(law, time + 1, next, chance * own_chance, visit)
    })
}

/// All that decides the statistic, as one whole number: an event adds its weight over `unit`, times its group's step.
struct Lattice {
    unit: f64,
    steps: Vec<f64>,
    /// For a form, the steps are the places of digits, and this group has none.
    left_out: usize,
}

impl Lattice {
    fn of(law: &EventLaw) -> Option<Self> {
        let unit = span(law.sets.iter().map(|set| set.weights[0])).filter(|_| law.sets.weightings == 1)?;
        if let Reduction::Sums(sums) = &law.reduction {
            let span = span(sums.doses.iter().copied())?;
            return Some(Self {
                unit,
                steps: sums.doses.iter().map(|dose| (dose / span).round()).collect(),
                left_out: 0,
            });
        }
        let mut steps = vec![1.0; law.sets.groups];
        for set in law.sets.iter() {
            let most = set.at_risk().map(|count| f64::from(count.min(set.events)));
            steps.iter_mut().zip(most).for_each(|(range, most)| *range += most * (set.weights[0] / unit).round());
        }
        let (left_out, mut place) = ((0..steps.len()).max_by(|&a, &b| steps[a].total_cmp(&steps[b]))?, 1.0);
        for (group, step) in steps.iter_mut().enumerate() {
            (*step, place) = if group == left_out { (0.0, place) } else { (place, place * *step) };
        }
        Some(Self { unit, steps, left_out })
    }

    /// The predicted nanoseconds, or infinity past the memory.
    fn cost(&self, law: &EventLaw) -> f64 {
        let (mut length, mut time) = (1.0, 0.0);
        for set in law.sets.iter() {
            let widest = set.at_risk().zip(&self.steps).map(|(count, step)| step * f64::from(count.min(set.events)));
            time += outcome_count(set) * (cost::LISTED_TABLE + cost::CONVOLVED_TERM * length) + length;
            length += widest.sum::<f64>() * set.weights[0] / self.unit;
        }
        if 16.0 * length < Allowance::BYTES { time + length * law.height_cost() } else { f64::INFINITY }
    }

    /// The least key that has a chance, and the chances from there on.
    fn convolve(&self, law: &EventLaw, job: &Job) -> Result<(usize, Vec<f64>)> {
        let (mut first, mut chances, mut next) = (0, vec![1.0], Vec::new());
        for set in law.sets.iter() {
            let weight = (set.weights[0] / self.unit).round();
            next.clear();
            for_each_outcome(set, &mut |counts, chance| {
                if chance > NEGLIGIBLE {
                    let steps: f64 = counts.iter().zip(&self.steps).map(|(&count, step)| step * f64::from(count)).sum();
                    let offset = (weight * steps) as usize;
                    let length = next.len().max(offset + chances.len());
                    let more = length - next.len();
                    memory::reserve(&mut next, more)?;
                    next.resize(length, 0.0);
                    next[offset..].iter_mut().zip(&chances).for_each(|(sum, before)| *sum += chance * before);
                }
                job.check()
            })?;
            let start = next.iter().position(|&chance| chance > NEGLIGIBLE).unwrap_or(0);
            next.truncate(next.iter().rposition(|&chance| chance > NEGLIGIBLE).map_or(0, |last| last + 1));
            next.drain(..start);
            (first, chances, next) = (first + start, next, chances);
        }
        Ok((first, chances))
    }

    /// Deviations that give the statistic of this key.
    fn read(&self, law: &EventLaw, mut key: f64, deviations: &mut [f64]) {
        deviations.iter_mut().zip(&law.expected).for_each(|(own, expected)| *own = -expected);
        if let Reduction::Sums(_) = law.reduction {
            let (group, step) = self.steps.iter().enumerate().find(|(_, step)| **step > 0.0).unwrap_or((0, &1.0));
            return deviations[group] += self.unit * key / step;
        }
        for (own, step) in deviations.iter_mut().zip(&self.steps).rev().filter(|(_, step)| **step > 0.0) {
            let digit = (key / step).floor();
            (*own, key) = (*own + self.unit * digit, key - digit * step);
        }
        deviations[self.left_out] -= deviations.iter().sum::<f64>();
    }
}

pub fn tail(law: &EventLaw, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
    let (times, width) = (law.sets.times(), law.expected.len());
    let time =
        if allowance.is_cursory && times > MANY_TIMES.0 { allowance.own.min(MANY_TIMES.1) } else { allowance.own };
    if law.sets.groups > MOST_GROUPS || cost::CONVOLVED_TERM * (times as f64).powi(2) > time {
        return Ok(None);
    }
    let listing = law.sets.iter().map(outcome_count).product::<f64>() * (cost::LISTED_TABLE + law.height_cost());
    let (mut tails, mut visits) = ([0.0; 3], 0);
    let mut visit = |deviations: &[f64], chance: f64| {
        let halves = law.halves(law.heights(deviations));
        tails.iter_mut().zip(halves).for_each(|(tail, halves)| *tail += 0.5 * chance * f64::from(halves));
        visits += 1;
        job.check_every(visits)
    };
    if let Some(lattice) = Lattice::of(law).filter(|lattice| lattice.cost(law) <= time.min(listing)) {
        let ((first, chances), mut deviations) = (lattice.convolve(law, job)?, memory::zeroed(width)?);
        for (key, chance) in (first..).zip(chances).filter(|&(_, chance)| chance > 0.0) {
            lattice.read(law, key as f64, &mut deviations);
            visit(&deviations, chance)?;
        }
    } else if listing <= time {
        // Each time has its own copy, so that no rounding builds up.
        let mut deviations = memory::zeroed::<f64>(width * (times + 1))?;
        deviations.iter_mut().zip(&law.expected).for_each(|(own, expected)| *own = -expected);
        list(law, 0, &mut deviations, 1.0, &mut visit)?;
    } else {
        return Ok(None);
    }
    let [upper, lower, distant] = tails.map(Probability::new);
    let found = if tail == Tail::Distance { distant } else { tail.of_sides(lower, upper) };
    Ok(Some(found).filter(|found| found.value > LEAST_TAIL))
}
