//! Every split, with those that only exchange ties taken together.

use super::formula::Terms;
use super::runs::{Addends, Layer, Layers, Sums};
use crate::design::count_choices;
use crate::error::Result;
use crate::null::permutation::judge::Judge;
use crate::null::permutation::statistic::Visitor;
use crate::runtime::{Job, cost, memory};
use crate::special::{LogSum, ln_choose};

/// The time to list one split, and what a tie adds for its binomial coefficient.
const NANOSECONDS: [f64; 2] = [cost::LISTED_SPLIT + 15.0, 60.0];

/// How many different splits a stratum has, or infinity if that is seen to exceed `most`.
pub(super) fn count_up_to(layer: &Layer, most: f64, job: &Job) -> Result<f64> {
    count_choices(layer.runs.iter().map(|run| run.size as usize), layer.fewer() as usize, most, job)
}

/// The plan for listing all strata together.
pub(super) struct Listing<'a> {
    layers: &'a Layers,
    /// The stratum with the most splits, which are never stored.
    widest: usize,
}

impl<'a> Listing<'a> {
    /// `None` if there are more than `most` splits.
    pub fn up_to(layers: &'a Layers, most: f64, job: &Job) -> Result<Option<Self>> {
        let (mut product, mut widest) = (1.0, (0, 0.0));
        for (number, layer) in layers.layers.iter().enumerate() {
            job.check_every(number)?;
            let count = count_up_to(layer, most / product, job)?;
            product *= count;
            if product > most {
                return Ok(None);
            }
            widest = if count > widest.1 { (number, count) } else { widest };
        }
        Ok(Some(Self { layers, widest: widest.0 }))
    }

    /// `None` if it would take longer than `nanoseconds`.
    pub fn within(layers: &'a Layers, nanoseconds: f64, job: &Job) -> Result<Option<Self>> {
        let has_ties = layers.layers.iter().any(|layer| layer.formula.size() > 2.0 * layer.runs.len() as f64);
        Self::up_to(layers, nanoseconds / (NANOSECONDS[0] + if has_ties { NANOSECONDS[1] } else { 0.0 }), job)
    }

    /// Values are computed with care where they are a `judge`'s close calls, or everywhere without one.
    pub fn visit_all(&self, judge: Option<&Judge>, job: &Job, visit: Visitor) -> Result<()> {
        let Layers { kind, layers, .. } = self.layers;
        // What the other strata add, in every combination: two lists that are crossed as they are read.
        let mut halves = [vec![(Terms::ZERO, 0.0)], vec![(Terms::ZERO, 0.0)]];
        let mut fixed = Terms::ZERO;
        for (_, layer) in layers.iter().enumerate().filter(|&(number, _)| number != self.widest) {
            let own = outcomes(layer, job)?;
            if let [(only, _)] = own[..] {
                fixed = fixed.plus(only);
                continue;
            }
            halves.sort_by_key(Vec::len);
            let mut crossed = memory::with_capacity(halves[0].len() * own.len())?;
            for &(terms, ln) in &halves[0] {
                crossed.extend(own.iter().map(|&(more, ln_more)| (terms.plus(more), ln + ln_more)));
            }
            halves[0] = crossed;
        }
        let (layer, is_alone, mut visited) = (&layers[self.widest], layers.len() == 1, 0);
        let addends = layer.addends(job)?;
        each_split(layer, &addends, |taken, sums, ln_ways| {
            let (rough, mut careful) = (layer.terms_of(sums, &addends), None);
            let mut offer = |others: Option<Terms>, ln_others: f64| {
                visited += 1;
                job.check_every(visited)?;
                let whole = |own: Terms| others.map_or(own, |others| own.plus(others));
                let mut value = kind.value(whole(rough));
                if judge.is_none_or(|judge| judge.is_close_call(value)) {
                    job.check_if_long(taken.len())?;
                    let own = *careful.get_or_insert_with(|| layer.careful_terms(taken.iter().copied()));
                    value = kind.settled_value(whole(own));
                }
                visit(value, LogSum::of(ln_ways + ln_others))
            };
            if is_alone {
                return offer(None, 0.0);
            }
            halves[0].iter().try_for_each(|&(first, ln_first)| {
                let first = first.plus(fixed);
                halves[1].iter().try_for_each(|&(second, ln)| offer(Some(first.plus(second)), ln_first + ln))
            })
        })
    }
}

/// The terms of each different split of a stratum, and the logarithm of how many splits give them.
fn outcomes(layer: &Layer, job: &Job) -> Result<Vec<(Terms, f64)>> {
    let mut all = Vec::new();
    each_split(layer, &layer.addends(job)?, |taken, _, ln_ways| {
        job.check_if_long(taken.len())?;
        memory::push(&mut all, (layer.careful_terms(taken.iter().copied()), ln_ways))
    })?;
    Ok(all)
}

/// Calls `visit(how many of each run the smaller sample takes, its sums, ln ways)`.
pub(super) fn each_split(
    layer: &Layer,
    addends: &Addends,
    visit: impl FnMut(&[u32], Sums, f64) -> Result<()>,
) -> Result<()> {
    let mut lister = SumLister { layer, addends, taken: memory::zeroed(layer.runs.len())?, visit };
    lister.choose(0, layer.formula.size() as u32, layer.fewer(), Sums::default(), 0.0)
}

struct SumLister<'a, V> {
    layer: &'a Layer,
    addends: &'a Addends,
    taken: Vec<u32>,
    visit: V,
}

impl<V: FnMut(&[u32], Sums, f64) -> Result<()>> SumLister<'_, V> {
    /// Takes `wanted` more, at least one, of the `left` observations in the runs from `first` on.
    fn choose(&mut self, first: usize, mut left: u32, wanted: u32, sums: Sums, ln_ways: f64) -> Result<()> {
        for run in first..self.taken.len() {
            if left < wanted {
                break;
            }
            let members = self.layer.runs[run].size;
            left -= members;
            for count in wanted.saturating_sub(left).max(1)..=wanted.min(members) {
                self.taken[run] = count;
                let ln_own = if count == members { 0.0 } else { ln_choose(members.into(), count.into()) };
                let sums = sums.plus(count.into(), self.addends.of_run[run]);
                if count == wanted {
                    (self.visit)(&self.taken, sums, ln_ways + ln_own)?;
                } else {
                    self.choose(run + 1, left, wanted - count, sums, ln_ways + ln_own)?;
                }
            }
            self.taken[run] = 0;
        }
        Ok(())
    }
}
