//! Far tails of any statistic of permuted units, such as clusters, by importance sampling.
//!
//! Each unit has a few features, whose sums by group nearly decide the statistic. A *way* into the tail is a linear
//! function of those sums, with the tilt along it at which the statistic becomes extreme. The `search` finds the
//! shallowest ways, and the units are dealt along all of them in a `deal` whose chance is known. Each extreme draw is
//! shared among the ways by the balance heuristic (Veach and Guibas 1995). The statistic is always the true one, so
//! poor ways add variance but no bias. That variance shows only once enough weights are alike.

mod deal;
mod search;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::judge::Judge;
use super::splits::Splits;
use super::statistic::SplitStatistic;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::{Tail, TestPlan};
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::{LogSum, Probability, dot};
use search::Way;

/// The search and a first round take about so many draws.
const FEWEST_DRAWS: f64 = 600.0;
/// For up to so many draws, which reach most tails, the work may take so many budgets.
const USUAL_DRAWS: f64 = 4000.0;
const OVERRUN: f64 = 5.0;
/// There is a feature for so many draws that the time allows, within these limits.
const DRAWS_FOR_FEATURE: f64 = 150.0;
const FEATURES: [f64; 2] = [16.0, 64.0];
/// The draws of the first round, and of a task.
const FIRST_ROUND: f64 = 150.0;
const TASK: usize = 32;
/// Weights that amount to fewer equal ones do not show their own spread. The error is then a share of ln p: the
/// least doubt about a way plus the first of these, but at most the second, with which the estimate gives only a bound.
const FEWEST_HITS: f64 = 30.0;
const ROUGH_SHARES: [f64; 2] = [0.04, 0.35];
/// Weights are skewed, so the worst error to expect is more than two of their standard errors.
const STANDARD_ERRORS: f64 = 2.5;

/// The units, by their positions in a split.
pub struct Units {
    pub groups: Vec<u32>,
    /// The positions in each stratum.
    pub strata: Vec<Vec<u32>>,
    /// So many for each unit, end to end. They sum to 0 in each stratum.
    pub features: Vec<f64>,
    pub width: usize,
}

/// What lets a law's units be tilted.
#[derive(Clone, Copy)]
pub struct Tilting<'a> {
    pub plan: &'a TestPlan,
    pub units: usize,
    pub groups: usize,
    /// Whether any difference of the groups is extreme, and not only a trend in their order.
    pub is_omnibus: bool,
    /// Describes the units by about so many features.
    pub describe: &'a (dyn Fn(usize) -> Result<Units> + Sync),
}

struct Sampler<'a> {
    units: Units,
    groups: usize,
    words: usize,
    statistic: &'a dyn SplitStatistic,
    judge: &'a Judge,
    /// One tail, or both by distance.
    tail: Tail,
    /// The predicted nanoseconds of a draw, and of all the work so far.
    each: f64,
    spent: AtomicU64,
    job: &'a Job<'a>,
}

impl Tilting<'_> {
    /// The time of a draw, and that which all may take.
    fn times(&self, statistic: &dyn SplitStatistic) -> [f64; 2] {
        let each = statistic.nanoseconds() + cost::TILTED_UNIT * (self.units * self.groups) as f64;
        [each, (USUAL_DRAWS * each).clamp(self.plan.budget(), OVERRUN * self.plan.budget())]
    }

    pub(super) fn is_affordable(&self, statistic: &dyn SplitStatistic) -> bool {
        let [each, time] = self.times(statistic);
        FEWEST_DRAWS * each <= time.max(self.plan.shared_budget(1))
    }

    /// `side` is the plan's tail, or the smaller one where that is doubled.
    pub(super) fn tail(
        &self,
        splits: &Splits,
        statistic: &dyn SplitStatistic,
        judge: &Judge,
        side: Tail,
        job: &Job,
    ) -> Result<Option<ApproximateTail>> {
        let (plan, [each, time]) = (self.plan, self.times(statistic));
        let units = (self.describe)((time / each / DRAWS_FOR_FEATURE).clamp(FEATURES[0], FEATURES[1]) as usize)?;
        let (groups, words, spent) = (self.groups, splits.words(), AtomicU64::new(0));
        let sampler = Sampler { units, groups, words, statistic, judge, tail: side, each, spent, job };
        let ways = if sampler.units.width > 0 { sampler.search(self.is_omnibus, time / each)? } else { Vec::new() };
        if ways.is_empty() {
            return Ok(None);
        }
        let rough_share = ways.iter().map(|way| ROUGH_SHARES[0] + way.doubt).fold(ROUGH_SHARES[1], f64::min);
        let (mut total, mut squares, mut drawn) = (LogSum::ZERO, LogSum::ZERO, 0.0);
        let (mut parts, mut size) = (vec![LogSum::ZERO; ways.len()], FIRST_ROUND);
        for round in 0.. {
            // Half of the draws go where the tail has been found.
            let found =
                parts.iter().map(|part| if total.ln().is_finite() { part.scaled_down(total.ln()) } else { 0.0 });
            let counts = ways.iter().zip(found).map(|(way, found)| (0.5 * size * (way.share + found)).ceil() as usize);
            let counts = memory::collect(counts)?;
            for (way, ln_weight) in sampler.round(&ways, &counts, Seed(round))? {
                total.add(ln_weight);
                squares.add(2.0 * ln_weight);
                parts[way].add(ln_weight);
            }
            drawn += counts.iter().sum::<usize>() as f64;
            let hits = if total.ln().is_finite() { libm::exp(2.0 * total.ln() - squares.ln()) } else { 0.0 };
            let spent = sampler.spent.load(Relaxed) as f64;
            let probability = Probability::from_ln((total.ln() - libm::log(drawn)).min(0.0));
            let probability = if plan.tail == Tail::Double { probability.doubled() } else { probability };
            // The ways cover a sphere of the groups' contrasts only sparsely.
            let unseen = if self.is_omnibus { 0.5 * (groups - 2) as f64 * libm::log1p(-probability.ln) } else { 0.0 };
            let error = match hits >= FEWEST_HITS {
                true => STANDARD_ERRORS * (hits.recip() - drawn.recip()).max(0.0).sqrt(),
                false => 1.5 - rough_share * probability.ln + unseen,
            };
            let excess = error / plan.sought_errors(probability.ln)[0];
            let is_done = match plan.tolerance {
                None if spent >= plan.budget() => excess <= 1.5 || spent >= time,
                Some(_) if spent >= time && (hits < FEWEST_HITS || spent * excess * excess > plan.shared_budget(1)) => {
                    true
                }
                _ => excess <= 1.0 && spent >= plan.cheap().own,
            };
            if is_done {
                return Ok(probability.ln.is_finite().then_some(ApproximateTail { probability, error }));
            }
            size = (0.3 * drawn).max(FIRST_ROUND);
        }
        Ok(None)
    }
}

impl Sampler<'_> {
    /// Makes so many draws along each way. Gives the way of each that is extreme, and the logarithm of its weight.
    fn round(&self, ways: &[Way], counts: &[usize], seed: Seed) -> Result<Vec<(usize, f64)>> {
        let all = counts.iter().sum::<usize>() as f64;
        let ln_shares = memory::collect(counts.iter().map(|&count| libm::log(count as f64 / all)))?;
        let tasks_of = |(way, &count): (usize, &usize)| (0..count).step_by(TASK).map(move |done| (way, count - done));
        let tasks = Vec::from_iter(counts.iter().enumerate().flat_map(tasks_of));
        let found = self.job.map(tasks.into_iter().enumerate(), |(task, (own, left))| {
            let (deal, mut stream) = (self.deal(&ways[own], ways[own].strength)?, seed.child(task as u64).stream());
            let mut hits = Vec::new();
            for _ in 0..left.min(TASK) {
                let draw = self.draw(&deal, &mut stream)?;
                if draw.is_extreme {
                    let (sums, mut mixture) = (self.sums(&draw.groups)?, LogSum::ZERO);
                    let ln_density = |way: &Way| way.strength * dot(&way.factors, &way.contrasted(&sums)) - way.ln_mean;
                    ways.iter().zip(&ln_shares).for_each(|(way, ln_share)| mixture.add(ln_share + ln_density(way)));
                    hits.push((own, draw.ln_weight + ln_density(&ways[own]) - mixture.ln()));
                }
            }
            Ok(hits)
        })?;
        Ok(found.concat())
    }
}
