//! The exact law: all tables of tie runs by samples that have the given margins.
//!
//! The runs are dealt out one after another, the largest last, when it has no choice left. Partial
//! tables merge where each sample has the same count and sum, up to an exchange of samples of one
//! size. Weights are positive and only added, so the relative error stays near 1e-13.

use super::margins::{Margins, each_stratum};
use super::states::{Hand, States};
use crate::error::Result;
use crate::null::law::Allowance;
use crate::null::resample::Scored;
use crate::runtime::{Job, cost, memory};
use crate::special::ln_poisson_weights;

/// Beyond this many runs, even one observation in each of two samples has too many places.
const MOST_RUNS: usize = 4096;

/// Calls `visit(sum of squares, ln weight)` for all tables, or for none and returns false.
pub(super) fn visit_all(
    margins: &Margins,
    allowance: f64,
    job: &Job,
    mut visit: impl FnMut(f64, f64) -> Result<()>,
) -> Result<bool> {
    let Some(mut forecast) = Forecast::new(margins, allowance) else { return Ok(false) };
    let (width, [stored @ .., second_last, last]) = (margins.sizes.len(), &forecast.ties.clone()[..]) else {
        return Ok(false);
    };
    let (mut states, mut next) = (States::new(width), States::new(width));
    let mut key = vec![Hand::default(); width];
    states.add(&key, 0.0, job)?;
    for &tie in stored {
        if !forecast.allows_next(states.count()) {
            return Ok(false);
        }
        next.clear();
        RunDealer::new(margins, tie)?.deal_after_each(&states, job, |hands, ln_weight| {
            key.copy_from_slice(hands);
            sort_among_equal_sizes(&mut key, &margins.sizes);
            next.add(&key, ln_weight, job)
        })?;
        std::mem::swap(&mut states, &mut next);
    }
    if !forecast.allows_next(states.count()) {
        return Ok(false);
    }
    let closing = RunDealer::new(margins, *last)?;
    RunDealer::new(margins, *second_last)?.deal_after_each(&states, job, |hands, mut ln_weight| {
        let squares = margins.sum_of_squares(hands.iter().enumerate().map(|(sample, hand)| {
            let rest = margins.sizes[sample] - hand.count;
            ln_weight += closing.ln_weight(sample, rest);
            hand.sum + i64::from(rest) * last.score
        }));
        visit(squares, ln_weight)
    })?;
    Ok(true)
}

/// Calls `visit(sums, ln weight)` for all tables of all strata, or for none and returns false.
pub(super) fn visit_stratified(
    strata: &[Margins],
    width: usize,
    allowance: f64,
    job: &Job,
    mut visit: impl FnMut(&[i64], f64),
) -> Result<bool> {
    let strata = each_stratum(strata);
    let each = cost::TABLE_MERGE * (4.7 + width as f64);
    // Even the forecast takes a pass over the groups for each run.
    if strata.clone().map(|stratum| stratum.ties.len() as f64 * each).sum::<f64>() > allowance {
        return Ok(false);
    }
    // The largest run has no choice left.
    let ways_within = |stratum: &Margins| {
        let ways = stratum.ties.iter().map(|tie| ways_to_deal(tie.size, &stratum.sizes));
        1.0 + ways.clone().sum::<f64>() - ways.fold(0.0, f64::max)
    };
    let (mut later, mut spent) = (strata.clone().map(ways_within).sum::<f64>(), 0.0);
    let (all_runs, mut dealt) = (strata.clone().map(|stratum| stratum.ties.len()).sum::<usize>() as f64, 0.0);
    let (mut states, mut next) = (States::new(width), States::new(width));
    let mut key = memory::filled(width, Hand::default())?;
    states.add(&key, 0.0, job)?;
    for stratum in strata {
        // States hardly ever become fewer, and mostly several times as many.
        if spent + 2.0 * states.count() as f64 * later * each > allowance || stratum.ties.len() > MOST_RUNS {
            return Ok(false);
        }
        let mut ties = stratum.ties.clone();
        ties.sort_by_key(|tie| tie.size);
        for (run, &tie) in ties.iter().enumerate() {
            let is_last = run + 1 == ties.len();
            let deals = states.count() as f64 * if is_last { 1.0 } else { ways_to_deal(tie.size, &stratum.sizes) };
            (spent, dealt) = (spent + deals * each, dealt + 1.0);
            // After a trial, the states are taken to go on filling a space of one dimension for each free sum.
            let is_tried = spent > Allowance::TRIAL.min(0.1 * allowance);
            if is_tried && spent * libm::pow(all_runs / dealt, width as f64) > allowance {
                return Ok(false);
            }
            let held = deals.min(8.0 * states.count() as f64).max(0.25 * deals) * States::bytes_each(width) as f64;
            if spent + states.count() as f64 * (ties.len() - run) as f64 * each > allowance
                || held > 0.5 * Allowance::BYTES
            {
                return Ok(false);
            }
            next.clear();
            RunDealer::new(stratum, tie)?.deal_after_each(&states, job, |hands, ln_weight| {
                key.iter_mut()
                    .zip(hands)
                    .for_each(|(key, &hand)| *key = if is_last { Hand { count: 0, ..hand } } else { hand });
                next.add(&key, ln_weight, job)
            })?;
            std::mem::swap(&mut states, &mut next);
        }
        later -= ways_within(stratum);
    }
    let mut sums = memory::zeroed(width)?;
    for (number, (hands, ln_weight)) in states.iter().enumerate() {
        job.check_every(number)?;
        sums.iter_mut().zip(hands).for_each(|(sum, hand)| *sum = hand.sum);
        visit(&sums, ln_weight);
    }
    Ok(true)
}

/// At most how many ways there are to deal a run to samples of these sizes.
fn ways_to_deal(size: u32, sizes: &[u32]) -> f64 {
    let (size, rooms) = (f64::from(size), sizes.iter().map(|&room| f64::from(room.min(size)) + 1.0));
    let samples = sizes.iter().filter(|&&room| room > 0).count();
    let unlimited: f64 = (1..samples).map(|bars| (size + bars as f64) / bars as f64).product();
    unlimited.min(rooms.clone().product::<f64>() / rooms.fold(1.0, f64::max))
}

/// An insertion sort, since one deal leaves the hands nearly in order.
#[inline]
fn sort_among_equal_sizes(hands: &mut [Hand], sizes: &[u32]) {
    for mut sample in 1..hands.len() {
        while sample > 0 && sizes[sample - 1] == sizes[sample] && hands[sample - 1] > hands[sample] {
            hands.swap(sample - 1, sample);
            sample -= 1;
        }
    }
}

/// Keeps the account of the work, and gives up as early as it can.
struct Forecast {
    /// In the order of dealing.
    ties: Vec<Scored>,
    /// At most how many ways there are to deal each run that is still to come, the next one last.
    ways: Vec<f64>,
    width: usize,
    allowance: f64,
    spent: f64,
    latest_deals: f64,
}

impl Forecast {
    fn new(margins: &Margins, allowance: f64) -> Option<Self> {
        let (width, runs) = (margins.sizes.len(), margins.ties.len());
        // Each run adds at least one state, and so the work is at least quadratic; and it has as many deals as groups.
        if runs > MOST_RUNS || (runs * runs.max(width)) as f64 * 50.0 > allowance {
            return None;
        }
        let mut ties = margins.ties.clone();
        ties.sort_by_key(|tie| tie.size);
        let ways = ties.iter().rev().skip(1).map(|tie| ways_to_deal(tie.size, &margins.sizes)).collect();
        Some(Self { ties, ways, width, allowance, spent: 0.0, latest_deals: 1.0 })
    }

    /// Whether to deal the next run after each of these many states.
    fn allows_next(&mut self, states: usize) -> bool {
        let (states, width) = (states as f64, self.width as f64);
        let nanoseconds = |later_runs: usize| {
            if later_runs == 0 { cost::TABLE_VISIT * (4.0 + width) } else { cost::TABLE_MERGE * (4.7 + width) }
        };
        // Ever more deals merge as the states fill their range, so this errs on the safe side.
        let survival = states / self.latest_deals;
        // States grow in number until near the end, where the samples fill up.
        let fewest_later = states * (0.25 * self.ways.last().unwrap_or(&0.0) * survival).max(0.5);
        let (mut at_least, mut at_most, mut expected, mut most_states) = (0.0, 0.0, states, states);
        for (later_runs, ways) in self.ways.iter().enumerate().rev() {
            let is_next = later_runs + 1 == self.ways.len();
            at_least += if is_next { states } else { fewest_later } * ways * nanoseconds(later_runs);
            at_most += expected * ways * nanoseconds(later_runs);
            most_states = most_states.max(expected);
            expected *= ways * survival;
        }
        self.latest_deals = states * self.ways.pop().unwrap_or(0.0);
        let next = self.latest_deals * nanoseconds(self.ways.len());
        // How many states will merge is learnt only on the way, so some work is a trial.
        let (trial, whole) = (self.allowance.min(Allowance::TRIAL), self.allowance);
        let fits = |states: f64| states * States::bytes_each(self.width) as f64 <= 0.5 * Allowance::BYTES;
        let is_allowed = if self.spent > trial {
            // It is too late to refuse, unless the forecast was far out.
            self.spent + next <= 2.0 * whole && fits(0.5 * states)
        } else {
            self.spent + at_least <= trial || (self.spent + at_most <= whole && fits(most_states))
        };
        self.spent += next;
        is_allowed
    }
}

/// Deals one run to the samples in every way.
struct RunDealer<'a> {
    tie: Scored,
    sizes: &'a [u32],
    /// For each sample, the fewest that it can get, and the log weight of each count from there on.
    weights: Vec<(u32, Vec<f64>)>,
}

impl<'a> RunDealer<'a> {
    fn new(margins: &'a Margins, tie: Scored) -> Result<Self> {
        let others = margins.total as u32 - tie.size;
        let weights = margins.sizes.iter().map(|&size| {
            let expected = f64::from(tie.size) * f64::from(size) / margins.total as f64;
            let fewest = size.saturating_sub(others);
            Ok((fewest, ln_poisson_weights(expected, fewest as usize, size.min(tie.size) as usize)?))
        });
        Ok(Self { tie, sizes: &margins.sizes, weights: weights.collect::<Result<_>>()? })
    }

    #[inline]
    fn ln_weight(&self, sample: usize, count: u32) -> f64 {
        let (fewest, weights) = &self.weights[sample];
        weights[(count - fewest) as usize]
    }

    fn deal_after_each(
        &self,
        states: &States,
        job: &Job,
        mut visit: impl FnMut(&[Hand], f64) -> Result<()>,
    ) -> Result<()> {
        let (mut hands, mut steps) = (memory::filled(self.sizes.len(), Hand::default())?, 0);
        let mut visit = |hands: &[Hand], ln_weight| {
            steps += 1;
            if steps % 1024 == 0 {
                job.check()?;
            }
            visit(hands, ln_weight)
        };
        for (state, ln_weight) in states.iter() {
            hands.copy_from_slice(state);
            let room = self.sizes.iter().zip(state).map(|(size, hand)| size - hand.count).sum();
            self.deal(&mut hands, 0, self.tie.size, room, ln_weight, &mut visit)?;
        }
        Ok(())
    }

    /// Deals `left` observations to the samples from `first` on, which have `room` for more.
    fn deal(
        &self,
        hands: &mut [Hand],
        first: usize,
        left: u32,
        mut room: u32,
        mut ln_weight: f64,
        visit: &mut impl FnMut(&[Hand], f64) -> Result<()>,
    ) -> Result<()> {
        // Each turn has `sample` be the next to get any, which keeps the recursion shallow.
        for sample in first..hands.len() {
            let (hand, own_room) = (hands[sample], self.sizes[sample] - hands[sample].count);
            room -= own_room;
            for count in left.saturating_sub(room).max(1)..=left.min(own_room) {
                hands[sample] = Hand { count: hand.count + count, sum: hand.sum + i64::from(count) * self.tie.score };
                self.deal(hands, sample + 1, left - count, room, ln_weight + self.ln_weight(sample, count), visit)?;
            }
            hands[sample] = hand;
            if left > room {
                return Ok(());
            }
            ln_weight += self.ln_weight(sample, 0);
        }
        visit(hands, ln_weight)
    }
}
