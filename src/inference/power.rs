//! The power of a two-sample test against a shift, by simulation.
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
use crate::order::{Keys, Lane, check_length};
use crate::runtime::{Job, Seed, Stream, memory};

/// A p-value within this relative distance of the level counts as the level.
const LEVEL_TOLERANCE: f64 = 1e-10;
/// `auto` gives a close call the budget of one test among these many, about 1 ms.
const CLOSE_CALL_TESTS: u64 = 128;
/// A resampled p-value this many standard errors from the level is on that side with any seed.
const BEYOND_CHANCE: f64 = 8.0;

pub struct PowerStudy<'a> {
    pub baseline: Lane<'a>,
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
struct Bracket {
    accepted: f64,
    rejected: f64,
}

impl Bracket {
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
        let (job, mut baseline) = (self.study.job, self.baseline.to_vec(self.study.job)?);
        baseline.retain(|value| !value.is_nan());
        let (total, available) = (self.sizes[0].saturating_add(self.sizes[1]), baseline.len());
        if self.study.nan_policy.spoils(self.baseline.count() - available, "baseline")? {
            return self.spoilt(shifts.len());
        }
        check_length(total)?;
        if available < if self.replace { 1 } else { total } {
            let way_out = if available == 0 { "" } else { "; lower sizes, or pass replace=True" };
            return Err(Error::invalid(format!(
                "sizes asks for {total} values, but baseline has {available} that are not missing{way_out}"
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
        let new_dealer = || Dealer::new(&baseline, total, self.replace);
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

    /// The result where missing values make it NaN.
    fn spoilt(&self, shifts: usize) -> Result<Power> {
        let statistics = memory::filled(shifts.saturating_mul(self.simulations), f64::NAN)?;
        Ok(Power { rejections: memory::filled(shifts, f64::NAN)?, statistics, warning: None })
    }

    /// Returns the number of rejections. Brackets last for one block, so threads cannot matter.
    fn run_block(
        &self,
        dealer: &mut Dealer,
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
        let mut known: HashMap<Vec<u32>, [Bracket; 2]> = HashMap::new();
        let (mut rejections, mut warning) = (0, None);
        for statistic in statistics {
            job.check()?;
            let (treated, control) = dealer.deal(stream, job)?.split_at(self.sizes[0]);
            let seed = Seed(stream.bits());
            let pooled =
                self.test.pool_shifted(&[treated, control].map(Lane::from), -shift, self.baseline.epsilon(), job)?;
            let (observed, law) = self.test.law(&pooled, self.study)?;
            if !self.test.uses_only_ranks() {
                known.clear();
            }
            let ties = memory::collect(pooled.table.whole().ends.iter().copied())?;
            let brackets = known.entry(ties).or_insert([Bracket::OPEN; 2]);
            let mut is_rejected = false;
            for (&tail, bracket) in tails.iter().zip(brackets) {
                let extremity = match (self.test, tail) {
                    (TwoSampleTest::Smirnov(_), _) | (_, Tail::Upper) => observed,
                    (_, Tail::Lower) => -observed,
                    _ => law.z().abs(),
                };
                let judge = || self.judge(&*law, tail, level, seed, job);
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

/// Draws both groups from the baseline.
struct Dealer {
    deck: Vec<f64>,
    hand: Vec<f64>,
    /// Where each value of the hand came from; empty when drawing with replacement.
    origins: Vec<usize>,
}

impl Dealer {
    fn new(baseline: &[f64], total: usize, replace: bool) -> Result<Self> {
        let origins = memory::zeroed(if replace { 0 } else { total })?;
        Ok(Self { deck: memory::collect(baseline.iter().copied())?, hand: memory::zeroed(total)?, origins })
    }

    fn deal(&mut self, stream: &mut Stream, job: &Job) -> Result<&[f64]> {
        for (position, value) in self.hand.iter_mut().enumerate() {
            job.check_every(position)?;
            *value = match self.origins.get_mut(position) {
                None => self.deck[stream.below(self.deck.len())],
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
