//! The whole exact distribution of Smirnov's statistic, from its tail at each attainable value.

use super::band::vanishing_lead;
use super::exact::Crossing;
use super::paths::{Paths, ROUNDING};
use crate::error::Result;
use crate::null::law::Allowance;
use crate::null::{Distribution, Tail};
use crate::runtime::{Job, memory};
use crate::special::gcd;

/// The most lattice points that are searched for attainable values.
const MOST_POINTS: u64 = 200_000_000;

/// In ascending order. A path can return from any point to the one that hugs the diagonal, so
/// each lead at the end of a run is attainable, unless even that path exceeds it.
fn attainable_leads(paths: Paths, tail: Tail, job: &Job) -> Result<Vec<i64>> {
    let paths = if tail == Tail::Upper { paths.swapped() } else { paths };
    let [first, second] = paths.sizes;
    if paths.is_square() {
        return memory::collect(
            (usize::from(tail.is_two_sided())..first as usize + 1).map(|k| k as i64 * first as i64),
        );
    }
    let points: u64 = paths.runs().map(|(_, end)| paths.reach(end)).map(|(least, most)| most - least + 1).sum();
    // All leads are multiples of the sizes' greatest common divisor.
    let unit = gcd(first as i64, second as i64);
    let multiples = first * second / unit as u64 + 1;
    if points > MOST_POINTS || multiples > 8 * MOST_POINTS {
        return Err(Distribution::too_large());
    }
    let (mut is_lead, mut unavoidable) = (memory::zeroed::<u64>(multiples.div_ceil(64) as usize)?, 0);
    let stride = paths.total() as i64 / unit;
    for (_, end) in paths.runs() {
        job.check()?;
        let (least, most) = paths.reach(end);
        let (lowest, mut nearest) = (paths.lead(end, least) / unit, i64::MAX);
        for lead in (0..=(most - least) as i64).map(|extra| lowest + extra * stride) {
            let lead = if tail.is_two_sided() { lead.abs() } else { lead.max(0) };
            is_lead[lead as usize / 64] |= 1 << (lead % 64);
            nearest = nearest.min(lead);
        }
        unavoidable = unavoidable.max(nearest);
    }
    let count: usize = is_lead.iter().map(|word| word.count_ones() as usize).sum();
    if count > 20_000_000 {
        return Err(Distribution::too_large());
    }
    let mut leads = memory::with_capacity(count)?;
    for (first, &word) in (0..).step_by(64).zip(&is_lead).filter(|(_, word)| **word != 0) {
        let marked = (0..64).filter(|bit| word >> bit & 1 == 1).map(|bit| first + bit);
        leads.extend(marked.filter(|&lead| lead >= unavoidable).map(|lead| lead * unit));
    }
    Ok(leads)
}

pub fn distribution(paths: Paths, tail: Tail, job: &Job) -> Result<Distribution> {
    let leads = attainable_leads(paths, tail, job)?;
    let crossing = |lead: i64| Crossing { paths, lead, tail };
    let likely = &leads[..leads.partition_point(|&lead| (lead as f64) < vanishing_lead(paths))];
    let stride = likely.len().div_ceil(16);
    let cost = stride as f64 * likely.iter().step_by(stride).map(|&lead| crossing(lead).nanoseconds()).sum::<f64>();
    // Closed forms are no help in the lower tail, which has about sqrt(n) values, each n^1.5 cells.
    if cost + if paths.is_square() { 0.5 * (paths.sizes[0] as f64).powi(2) } else { 0.0 } > Allowance::LIMIT {
        return Err(Distribution::too_large());
    }
    // P(D < lead) and P(D >= lead): differences of the smaller one keep their digits.
    let mut splits = job.map(likely.iter(), |&lead| {
        let above = crossing(lead).probability(job)?.value;
        let below = if above > 0.99 && tail.is_two_sided() { crossing(lead).complement(job)? } else { 1.0 - above };
        Ok((below, above))
    })?;
    memory::reserve(&mut splits, leads.len() + 1 - likely.len())?;
    splits.resize(leads.len() + 1, (1.0, 0.0));
    let between = |pair: &[(f64, f64)]| if pair[1].0 < 0.5 { pair[1].0 - pair[0].0 } else { pair[0].1 - pair[1].1 };
    let probabilities = memory::collect(splits.windows(2).map(|pair| between(pair).max(0.0)))?;
    let values = memory::collect(leads.iter().map(|&lead| paths.distance(lead)))?;
    Distribution::new(values, probabilities, ROUNDING, job)
}
