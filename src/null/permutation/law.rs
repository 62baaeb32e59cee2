//! From a statistic and its splits to a p-value: over all of them, or over random ones.

use std::sync::OnceLock;

use super::judge::{Judge, Mean};
use super::splits::Splits;
use super::statistic::{SplitStatistic, Visitor};
use super::tilted::Tilting;
use super::walk::SplitWalk;
use crate::error::{Error, Result};
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Resampling, Sampler, Tally, Walk};
use crate::runtime::{Job, Seed, Stream, memory};
use crate::special::Rounded;
use crate::special::{Count, LogSum, Probability};

/// The fewest and the most resamples from which to estimate a mean that is not known.
const PILOT_RESAMPLES: (u64, u64) = (10_000, 200_000);
/// An estimated mean within this many standard errors of zero is taken to be zero.
const ZERO_WITHIN: f64 = 3.0;
/// A caller's function takes a microsecond or so for each split.
const BUDGET_OF_FUNCTION: f64 = 1e9;
/// Before a tilt, between so many plain draws show whether they would do. They need about so many extreme ones.
const FIRST_LOOK: (f64, f64) = (40.0, 4000.0);
const ENOUGH_HITS: f64 = 500.0;

pub struct SplitLaw<'a> {
    splits: &'a Splits,
    statistic: &'a dyn SplitStatistic,
    observed: Rounded,
    /// Whether the distance from the mean is wanted, which can take a pass of its own.
    needs_mean: bool,
    pilot_mean: OnceLock<Result<Rounded>>,
    tilting: Option<Tilting<'a>>,
    limit: Option<ApproximateTail>,
}

/// Room for one batch.
struct Batch {
    words: Vec<u64>,
    values: Vec<Rounded>,
}

impl<'a> SplitLaw<'a> {
    pub fn new(splits: &'a Splits, statistic: &'a dyn SplitStatistic, tail: Tail) -> Result<Self> {
        let mut rough = [Rounded::ZERO];
        statistic.evaluate(splits.observed(), &mut rough)?;
        let observed = statistic.refine(splits.observed(), rough[0]).checked()?;
        Ok(Self {
            splits,
            statistic,
            observed,
            needs_mean: tail == Tail::Distance,
            pilot_mean: OnceLock::new(),
            tilting: None,
            limit: None,
        })
    }

    /// `limit` is the limit law's tail at the observed value, and `tilting` reaches far tails where that is too rough.
    pub fn with_approximations(self, limit: Option<ApproximateTail>, tilting: Option<Tilting<'a>>) -> Self {
        Self { limit, tilting, ..self }
    }

    pub fn observed(&self) -> f64 {
        self.observed.value + 0.0
    }

    fn nanoseconds_a_resample(&self) -> f64 {
        self.splits.nanoseconds_to_draw() + self.statistic.nanoseconds()
    }

    fn batch_size(&self) -> usize {
        self.statistic.batch_size().unwrap_or_else(|| Resampling::block_size(self.nanoseconds_a_resample()) as usize)
    }

    fn batch(&self, size: usize) -> Result<Batch> {
        Ok(Batch { words: memory::zeroed(size * self.splits.words())?, values: memory::filled(size, Rounded::ZERO)? })
    }

    /// Evaluates the first `count` splits of a batch, with care where they are a `judge`'s close
    /// calls, or everywhere without one.
    fn evaluate<'b>(&self, batch: &'b mut Batch, count: usize, judge: Option<&Judge>) -> Result<&'b [Rounded]> {
        let (words, values) = (&batch.words[..count * self.splits.words()], &mut batch.values[..count]);
        self.statistic.evaluate(words, values)?;
        for (split, value) in words.chunks_exact(self.splits.words()).zip(values.iter_mut()) {
            if judge.is_none_or(|judge| judge.is_close_call(*value)) {
                *value = self.statistic.refine(split, *value);
            }
            value.checked()?;
        }
        Ok(values)
    }

    fn draw<'b>(
        &self,
        batch: &'b mut Batch,
        stream: &mut Stream,
        count: usize,
        judge: Option<&Judge>,
    ) -> Result<&'b [Rounded]> {
        self.splits.draw(stream, &mut batch.words[..count * self.splits.words()])?;
        self.evaluate(batch, count, judge)
    }

    /// `estimate_mean` is called only if the mean is needed and the statistic does not know it.
    fn judge(&self, estimate_mean: impl FnOnce() -> Result<Rounded>, job: &Job) -> Result<Judge> {
        let observed = self.observed;
        if !self.needs_mean {
            return Ok(Judge { observed, mirror: None });
        }
        Judge::about_finite(observed, self.statistic.mean(job)?.map_or_else(estimate_mean, Ok)?)
    }

    /// The mean of the finite values over all outcomes.
    fn exact_mean(&self, shortcut: bool, job: &Job) -> Result<Rounded> {
        let (mut mean, ln_total) = (Mean::default(), self.splits.count().ln);
        // Plain weights are in the unit 1, and need no exponential of their own.
        let ln_unit = if ln_total < 200.0 { 0.0 } else { ln_total };
        let per_unit = libm::exp(ln_unit - ln_total);
        self.visit_all(shortcut, None, job, &mut |value, weight| {
            mean.add(value, weight.scaled_down(ln_unit) * per_unit);
            Ok(())
        })?;
        Ok(mean.value())
    }

    /// The mean of the finite values, from resamples of their own unless all splits are as few. They
    /// do not depend on the observed split, so the test keeps its level whatever their error.
    fn pilot_mean(&self, resampling: &Resampling, job: &Job) -> Result<Rounded> {
        let (fewest, most) = PILOT_RESAMPLES;
        let mut pilot = Resampling::new(resampling.count.clamp(fewest, most), resampling.seed.child(u64::MAX));
        // Data that are too large for as many have a mean that is all but 0.
        if let Some(Tilting { plan, .. }) = self.tilting.filter(|tilting| tilting.plan.method.is_none()) {
            let affordable = 0.5 * plan.shared_budget(1) / self.nanoseconds_a_resample();
            pilot.count = pilot.count.min(affordable.max(100.0) as u64);
        }
        if self.splits.count_up_to(pilot.count as f64, job)? <= pilot.count as f64 {
            return self.exact_mean(false, job);
        }
        let (mut batch, mut mean) = (self.batch(self.batch_size())?, Mean::default());
        for (mut stream, count) in pilot.blocks(self.batch_size() as u64) {
            job.check()?;
            self.draw(&mut batch, &mut stream, count, None)?.iter().for_each(|&value| mean.add(value, 1.0));
        }
        // A difference usually has mean zero, and only the true mean keeps mirror images tied.
        let estimate = mean.value();
        let standard_error = mean.size() * (0.5 * std::f64::consts::PI / pilot.count as f64).sqrt();
        Ok(if estimate.value.abs() <= ZERO_WITHIN * standard_error { Rounded::ZERO } else { estimate })
    }

    fn split_sampler(&self, pilot: &Resampling, job: &Job) -> Result<SplitSampler<'_>> {
        let mean = || self.pilot_mean.get_or_init(|| self.pilot_mean(pilot, job)).clone();
        Ok(SplitSampler { law: self, judge: self.judge(mean, job)? })
    }

    /// Visits every outcome: by the statistic's own `shortcut`, or split by split.
    fn visit_all(&self, shortcut: bool, judge: Option<&Judge>, job: &Job, visit: Visitor) -> Result<()> {
        if shortcut {
            return self.statistic.visit_outcomes(job, visit);
        }
        let (size, words) = (self.batch_size(), self.splits.words());
        let (mut batch, mut ln_weights) = (self.batch(size)?, Vec::new());
        let mut flush = |batch: &mut Batch, ln_weights: &mut Vec<f64>| {
            job.check()?;
            let values = self.evaluate(batch, ln_weights.len(), judge)?;
            values
                .iter()
                .zip(ln_weights.drain(..))
                .try_for_each(|(&value, ln_weight)| visit(value, LogSum::of(ln_weight)))
        };
        self.splits.visit_all(|split, ln_weight| {
            if ln_weights.len() == size {
                flush(&mut batch, &mut ln_weights)?;
            }
            batch.words[ln_weights.len() * words..][..words].copy_from_slice(split);
            ln_weights.push(ln_weight);
            Ok(())
        })?;
        flush(&mut batch, &mut ln_weights)
    }
}

impl NullLaw for SplitLaw<'_> {
    fn least_budget(&self) -> f64 {
        self.statistic.batch_size().map_or(0.0, |_| BUDGET_OF_FUNCTION)
    }

    fn exact(&self, tail: Tail, Allowance { own: allowance, .. }: Allowance, job: &Job) -> Result<Option<Probability>> {
        let by_shortcut =
            if self.splits.is_plain() { self.statistic.nanoseconds_for_outcomes() } else { f64::INFINITY };
        let passes = if self.needs_mean { 2.0 } else { 1.0 };
        let each = passes * (self.splits.nanoseconds_to_list() + self.statistic.nanoseconds());
        let by_splits = each * self.splits.count_up_to(allowance.min(by_shortcut) / each, job)?;
        if by_splits.min(by_shortcut) > allowance {
            return Ok(None);
        }
        let shortcut = by_shortcut < by_splits;
        let judge = self.judge(|| self.exact_mean(shortcut, job), job)?;
        judge.share(tail, |visit| self.visit_all(shortcut, Some(&judge), job, visit)).map(Some)
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        let limit = self.limit.ok_or_else(|| Error::invalid("method='asymptotic' is for statistic='mean' only"))?;
        Ok(limit.probability)
    }

    /// The limit law; and tilted draws, where neither that, the exact law nor plain draws would do within the budget.
    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        if kind != Approximation::Saddlepoint {
            return Ok(self.limit.filter(|_| kind == Approximation::LimitLaw));
        }
        let is_offered = |tilting: &Tilting| {
            let will_do = |limit: ApproximateTail| limit.error <= tilting.plan.sought_errors(limit.probability.ln)[0];
            !self.limit.is_some_and(will_do) && tilting.is_affordable(self.statistic)
        };
        let Some(tilting) = self.tilting.filter(is_offered) else { return Ok(None) };
        let (plan, each) = (tilting.plan, self.nanoseconds_a_resample());
        let listable = 0.2 * plan.budget() / (self.splits.nanoseconds_to_list() + each);
        if self.splits.count_up_to(listable, job)? <= listable {
            return Ok(None);
        }
        let count = (plan.cheap().own / each).clamp(FIRST_LOOK.0, FIRST_LOOK.1);
        let look = Resampling::new(count as u64, self.splits.fingerprint());
        let sampler = self.split_sampler(&look, job)?;
        let tally = sampler.tally(&look, job)?;
        let hits = tally.extreme(tail) as f64;
        if hits > 0.3 * count || (hits >= 5.0 && ENOUGH_HITS * count / hits * each <= plan.budget()) {
            return Ok(None);
        }
        let side = match tail {
            Tail::Double if tally.upper <= tally.lower => Tail::Upper,
            Tail::Double => Tail::Lower,
            other => other,
        };
        tilting.tail(self.splits, self.statistic, &sampler.judge, side, job)
    }

    fn sampler(&self, _: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(self.split_sampler(pilot, job)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(self.splits.count())
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(self.splits.fingerprint())
    }
}

/// A sampler of bit sets, a batch at a time, which is what these statistics read fastest.
struct SplitSampler<'a> {
    law: &'a SplitLaw<'a>,
    judge: Judge,
}

impl Sampler for SplitSampler<'_> {
    fn nanoseconds(&self) -> f64 {
        self.law.nanoseconds_a_resample()
    }

    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>> {
        let (&SplitLaw { splits, statistic, .. }, judge) = (self.law, &self.judge);
        Ok(Box::new(SplitWalk {
            splits,
            statistic,
            judge,
            randomisation: splits.randomisation()?,
            likeness: splits.likeness(job)?,
        }))
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let (Self { law, judge }, size) = (self, self.law.batch_size());
        resampling.tally(
            size as u64,
            job,
            || law.batch(size.min(resampling.count as usize)),
            |batch, stream, count| {
                let mut tally = Tally::default();
                law.draw(batch, stream, count, Some(judge))?.iter().for_each(|&value| tally += judge.tally(value));
                Ok(tally)
            },
        )
    }
}
