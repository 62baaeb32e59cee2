//! The power of a two-sample test against a shift or a second population, by simulation.
//!
//! Every shift sees the same draws, so a power curve is smooth, and each point on it is what that
//! shift gives alone.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::planning::TwoSampleTest;
use super::study::{Study, Warning};
use crate::error::{Error, Result};
use crate::null::resample::Resampling;
use crate::null::{Tail, TestPlan, WholeLaw};
use crate::order::{Dtype, Keys, Lane, check_length};
use crate::runtime::{Job, Seed, Stream, memory};

/// A p-value within this relative distance of the level counts as the level.
const LEVEL_TOLERANCE: f64 = 1e-10;
/// `auto` gives a close call the budget of one test among these many, about 1 ms.
const CLOSE_CALL_TESTS: u64 = 128;
/// A resampled p-value this many standard errors from the level is on that side with any seed.
const BEYOND_CHANCE: f64 = 8.0;

pub struct PowerStudy<'a> {
    pub baseline: Lane<'a>,
    /// Where there is one, the treated are drawn from it, and both groups with replacement.
    pub treated: Option<Lane<'a>>,
    /// Treated and control, both positive.
    pub sizes: [usize; 2],
    pub replace: bool,
    pub test: &'a TwoSampleTest,
    /// Its seed is that of the draws.
    pub study: &'a Study<'a>,
    pub alpha: f64,
    /// For each shift; positive.
    pub simulations: usize,
}

pub struct Power {
    /// For each shift, how many draws were rejected.
    pub rejections: Vec<f64>,
    /// The draws' statistics, shift after shift.
    pub statistics: Vec<f64>,
    pub warning: Option<Warning>,
}

/// What is known of the critical value for one pattern of ties. Draws outside it need no p-value.
#[derive(Clone, Copy)]
struct CriticalRange {
    accepted: f64,
    rejected: f64,
}

impl CriticalRange {
    const OPEN: Self = Self { accepted: f64::NEG_INFINITY, rejected: f64::INFINITY };

    fn rejects(&mut self, extremity: f64, judge: impl FnOnce() -> Result<(bool, bool)>) -> Result<bool> {
        if extremity <= self.accepted || extremity >= self.rejected {
            return Ok(extremity >= self.rejected);
        }
        let (rejects, is_settled) = judge()?;
        if is_settled {
            *if rejects { &mut self.rejected } else { &mut self.accepted } = extremity;
        }
        Ok(rejects)
    }
}

impl PowerStudy<'_> {
    pub fn run(&self, shifts: &[f64]) -> Result<Power> {
        let (job, total) = (self.study.job, self.sizes[0].saturating_add(self.sizes[1]));
        let baseline = self.population(self.baseline, "baseline")?;
        let treated = self.treated.map(|treated| self.population(treated, "treated")).transpose()?;
        let (Some(baseline), None | Some(Some(_))) = (baseline, &treated) else { return self.spoilt(shifts.len()) };
        let (treated, replace, available) = (treated.flatten(), self.replace || self.treated.is_some(), baseline.len());
        check_length(total)?;
        if !replace && available < total {
            return Err(Error::invalid(format!(
                "sizes asks for {total} values, but baseline has {available} that are not missing; \
                 lower sizes, or pass replace=True"
            )));
        }
        let count = self.simulations;
        let mut statistics = memory::zeroed(count.saturating_mul(shifts.len()))?;
        // Long blocks learn more about the critical values; short ones share large samples out.
        let block_size = ((1 << 20) / total).clamp(1, 512);
        let (blocks, mut rest) = (count.div_ceil(block_size), &mut statistics[..]);
        let tasks = (0..shifts.len() * blocks).map(|task| {
            let (shift, block) = (task / blocks, task % blocks);
            let statistics = rest.split_off_mut(..block_size.min(count - block * block_size)).unwrap_or_default();
            (shift, self.study.plan.resampling.seed.child(block as u64).stream(), statistics)
        });
        let totals = Mutex::new((memory::zeroed(shifts.len())?, None));
        let new_dealer = || TrialSampler::new(&baseline, treated.as_deref(), self.sizes, replace);
        job.for_each_with(tasks, new_dealer, |dealer, (shift, mut stream, statistics)| {
            let dealer = dealer.as_mut().map_err(|error| error.clone())?;
            let (rejections, warning) = self.run_block(dealer, shifts[shift], &mut stream, statistics, job)?;
            let totals: &mut (Vec<f64>, Option<Warning>) = &mut totals.lock().unwrap_or_else(PoisonError::into_inner);
            totals.0[shift] += rejections as f64;
            totals.1 = totals.1.or(warning);
            Ok(())
        })?;
        let (rejections, warning) = totals.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(Power { rejections, statistics, warning })
    }

    /// The values that are not missing, or `None` where those that are make the result NaN.
    fn population(&self, lane: Lane, name: &str) -> Result<Option<Vec<f64>>> {
        let mut values = lane.to_vec(self.study.job)?;
        values.retain(|value| !value.is_nan());
        if self.study.nan_policy.spoils(lane.count() - values.len(), name)? {
            return Ok(None);
        }
        if values.is_empty() {
            return Err(Error::invalid(format!("sizes asks for values, but {name} has 0 that are not missing")));
        }
        Ok(Some(values))
    }

    /// The result where missing values make it NaN.
    fn spoilt(&self, shifts: usize) -> Result<Power> {
        let statistics = memory::filled(shifts.saturating_mul(self.simulations), f64::NAN)?;
        Ok(Power { rejections: memory::filled(shifts, f64::NAN)?, statistics, warning: None })
    }

    /// Returns the number of rejections. Brackets last for one block, so threads cannot matter.
    fn run_block(
        &self,
        dealer: &mut TrialSampler,
        shift: f64,
        stream: &mut Stream,
        statistics: &mut [f64],
        job: &Job,
    ) -> Result<(u64, Option<Warning>)> {
        // Twice the smaller tail is within the level where either tail is within half of it.
        let (tails, level) = match self.study.plan.tail {
            Tail::Double => (&[Tail::Upper, Tail::Lower][..], 0.5 * self.alpha),
            _ => (std::slice::from_ref(&self.study.plan.tail), self.alpha),
        };
        let mut known: HashMap<Vec<u32>, [CriticalRange; 2]> = HashMap::new();
        let was_float32 =
            self.baseline.dtype() == Dtype::F32 && self.treated.is_none_or(|own| own.dtype() == Dtype::F32);
        let (mut rejections, mut warning) = (0, None);
        for statistic in statistics {
            job.check()?;
            let (treated, control) = dealer.deal(stream, job)?.split_at(self.sizes[0]);
            let seed = Seed(stream.bits());
            let pooled = self.test.pool_shifted(&[treated, control].map(Lane::from), -shift, was_float32, job)?;
            // Most draws are settled by a bracket, and need no law where their z has a closed form.
            let mut law = None;
            let (observed, z) = match self.test.quick_statistic(&pooled, job)? {
                Some(known) => known,
                None => {
                    let (observed, whole) = self.test.law(&pooled, self.study)?;
                    (observed, law.insert(whole).z())
                }
            };
            if !self.test.uses_only_ranks() {
                known.clear();
            }
            let ends = pooled.table.whole().ends;
            let ties = if ends.len() < treated.len() + control.len() { ends } else { &[] };
            let ties = memory::collect(ties.iter().copied())?;
            let brackets = known.entry(ties).or_insert([CriticalRange::OPEN; 2]);
            let mut is_rejected = false;
            for (&tail, bracket) in tails.iter().zip(brackets) {
                let extremity = match (self.test, tail) {
                    (TwoSampleTest::Smirnov(_), _) | (_, Tail::Upper) => observed,
                    (_, Tail::Lower) => -observed,
                    _ => z.abs(),
                };
                let judge = || match &law {
                    Some(law) => self.judge(&**law, tail, level, seed, job),
                    None => self.judge(&*self.test.law(&pooled, self.study)?.1, tail, level, seed, job),
                };
                is_rejected = is_rejected || bracket.rejects(extremity, judge)?;
            }
            *statistic = observed;
            rejections += u64::from(is_rejected);
            warning = warning.or(Warning::of_near_ties(pooled.has_near_ties));
            job.advance(1);
        }
        Ok((rejections, warning))
    }

    /// Whether a draw is rejected, and whether that is settled by its statistic and not by chance.
    fn judge(&self, law: &dyn WholeLaw, tail: Tail, level: f64, seed: Seed, job: &Job) -> Result<(bool, bool)> {
        if self.study.plan.method.is_none()
            && let Some(rejects) = law.plainly_rejects(tail, level, job)?
        {
            return Ok((rejects, true));
        }
        let resampling = Resampling::new(self.study.plan.resampling.count, seed);
        let plan = TestPlan { tail, resampling, seed_from_data: false, tests: CLOSE_CALL_TESTS, ..self.study.plan };
        let verdict = plan.decide(law, job)?;
        let pvalue = verdict.pvalue.value;
        let is_settled =
            verdict.resamples == 0 || (pvalue - level).abs() > BEYOND_CHANCE * pvalue.max(level) * verdict.error;
        Ok((pvalue <= level * (1.0 + LEVEL_TOLERANCE), is_settled))
    }
}

/// Draws both groups, the treated first.
struct TrialSampler<'a> {
    deck: Vec<f64>,
    /// The population of the first `treated_size` values of the hand, where it is not the deck.
    treated: Option<&'a [f64]>,
    treated_size: usize,
    hand: Vec<f64>,
    /// Where each value of the hand came from; empty when drawing with replacement.
    origins: Vec<usize>,
}

impl<'a> TrialSampler<'a> {
    fn new(
        baseline: &[f64],
        treated: Option<&'a [f64]>,
        [treated_size, controls]: [usize; 2],
        replace: bool,
    ) -> Result<Self> {
        let total = treated_size + controls;
        let origins = memory::zeroed(if replace { 0 } else { total })?;
        let (deck, hand) = (memory::collect(baseline.iter().copied())?, memory::zeroed(total)?);
        Ok(Self { deck, treated, treated_size, hand, origins })
    }

    fn deal(&mut self, stream: &mut Stream, job: &Job) -> Result<&[f64]> {
        for (position, value) in self.hand.iter_mut().enumerate() {
            job.check_every(position)?;
            *value = match self.origins.get_mut(position) {
                None => {
                    let population = self.treated.filter(|_| position < self.treated_size).unwrap_or(&self.deck);
                    population[stream.below(population.len())]
                }
                Some(origin) => {
                    *origin = position + stream.below(self.deck.len() - position);
                    self.deck.swap(position, *origin);
                    self.deck[position]
                }
            };
        }
        // Put the deck back in order, so that no draw depends on those that this thread made before.
        self.origins.iter().enumerate().rev().for_each(|(position, &origin)| self.deck.swap(position, origin));
        Ok(&self.hand)
    }
}
