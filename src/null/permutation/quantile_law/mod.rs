//! The null law of a difference of medians or of interquartile ranges, also within strata.
//!
//! Exact answers and resampling deal out the values one by one, through [`SplitLaw`]. The approximation draws only
//! the few order statistics, so it goes by the tie runs and takes the same time at any size.

mod combine;
mod control;
mod proposal;
mod search;
mod stratum;

use std::cell::OnceCell;

use super::judge::Judge;
use super::law::SplitLaw;
use super::quantiles::{QuantileGap, QuantileKind};
use super::splits::Splits;
use super::statistic::SplitStatistic;
use crate::design::Pooled;
use crate::error::{Error, Result};
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw, error_growth};
use crate::null::resample::{Resampling, Sampler};
use crate::null::{Tail, TestPlan};
use crate::runtime::{Job, Seed, cost};
use crate::special::{CompensatedSum, Count, Probability, Rounded, ln_choose};
use search::{Aim, Search};
pub use stratum::QuantileStratum;

/// What `method="asymptotic"` seeks as the error of ln p, times a tenth of -ln p where that is over 1.
const NAMED_ERROR: f64 = 0.04;
/// The most that is sought down to ln p = -300, whatever is allowed.
const LARGEST_ERROR: f64 = 0.3;
/// The other side of a two-sided tail is left out where it lies this much deeper, in ln p.
const NEGLIGIBLE_DEPTH: f64 = 10.0;
/// Plain draws are done at about so many extreme ones. A pilot that finds so many shows how long that will take.
const ENOUGH_HITS: f64 = 500.0;
const PILOT_HITS: f64 = 12.0;

type Dealt<'a> = (Splits, QuantileGap<'a>);

/// Two samples, by stratum and tie run.
pub struct QuantileData<'a> {
    pooled: &'a Pooled,
    strata: Vec<QuantileStratum>,
    observed: Rounded,
}

impl<'a> QuantileData<'a> {
    /// For two samples whose values were kept.
    pub fn new(kind: QuantileKind, pooled: &'a Pooled, job: &Job) -> Result<Self> {
        let strata = QuantileStratum::all_of(kind, pooled, job)?;
        let observed = strata.iter().fold(Rounded::ZERO, |sum, stratum| sum.plus(1.0, stratum.observed)).checked()?;
        Ok(Self { pooled, strata, observed })
    }

    pub fn observed(&self) -> f64 {
        self.observed.value + 0.0
    }

    /// Lends `work` the law, for a test with this plan.
    pub fn with_law<T>(&self, plan: &TestPlan, work: impl FnOnce(&dyn NullLaw) -> T) -> T {
        work(&QuantileLaw { data: self, plan, dealt: &OnceCell::new(), by_splits: OnceCell::new() })
    }

    fn deal(&self, job: &Job) -> Result<Dealt<'_>> {
        Ok((Splits::by_stratum(&self.pooled.table, job)?, QuantileGap::new(&self.strata, job)?))
    }

    /// The lower and the upper end of the values that are nearer to the mean than the observed one.
    fn mirrored(&self, job: &Job) -> Result<[Rounded; 2]> {
        let judge = Judge::about_finite(self.observed, QuantileStratum::mean_of_sum(&self.strata, job)?)?;
        let mirror = judge.mirror.unwrap_or(self.observed);
        Ok(if mirror.value < self.observed.value { [mirror, self.observed] } else { [self.observed, mirror] })
    }

    /// The estimate has been checked from 2 to 10^6 values a sample and from 1 to 5,000 strata, with ties, gaps and heavy
    /// tails. Its error is a standard error of sampling, so it is not tied to those ranges.
    fn estimate(&self, tail: Tail, aim: Aim, job: &Job) -> Result<Option<ApproximateTail>> {
        let whole = Some(ApproximateTail::exact(Probability::ONE));
        let active: Vec<_> = self.strata.iter().filter(|stratum| !stratum.is_idle()).collect();
        if active.is_empty() {
            return Ok(whole);
        }
        // Resting on fewer draws than this error needs, an estimate does not know its own.
        let largest = |ln: f64| LARGEST_ERROR.max(-0.001 * ln);
        let ln_sides = if tail.is_two_sided() { std::f64::consts::LN_2 } else { 0.0 };
        let aim = |ln: f64| aim(ln + ln_sides).map(|error| error.min(largest(ln)));
        // The observed split lies in its own tails, so to find nothing there is to fail.
        let observed = |sign: f64| {
            let found =
                Search::new(&active, sign, self.observed, job)?.run(&aim, self.count().ln + NEGLIGIBLE_DEPTH)?;
            Ok::<_, Error>(found.filter(|found| found.probability.ln.is_finite()))
        };
        let doubled = |sign: f64| Ok::<_, Error>(observed(sign)?.map(ApproximateTail::doubled));
        match tail {
            Tail::Upper => observed(1.0),
            Tail::Lower => observed(-1.0),
            Tail::Double => {
                let sign = 1f64.copysign(self.observed.value);
                let Some(likely) = doubled(sign)? else { return Ok(None) };
                // The two tails add up to 1 at least, so the other is the smaller only if this one is over a half.
                if likely.probability.value < 1.0 {
                    return Ok(Some(likely));
                }
                doubled(-sign)
            }
            Tail::Distance => {
                let [low, high] = self.mirrored(job)?;
                if low.is_at_least(high) {
                    return Ok(whole);
                }
                // Equal sizes make the law symmetric.
                if active.iter().all(|stratum| stratum.sizes[0] == stratum.sizes[1]) {
                    return doubled(1f64.copysign(self.observed.value));
                }
                let (sign, mirror) = if high == self.observed { (1.0, low) } else { (-1.0, high) };
                let Some(near) = observed(sign)? else { return Ok(None) };
                let ln_near = near.probability.ln;
                // The smaller the other side, the less its error matters.
                let aim = |ln: f64| aim(ln.max(ln_near)).map(|error| error * libm::exp(ln_near - ln - 3.0).max(1.0));
                let far = Search::new(&active, -sign, mirror, job)?.run(&aim, NEGLIGIBLE_DEPTH - ln_near)?;
                Ok(far.map(|far| near.plus(far)))
            }
        }
    }

    fn count(&self) -> Count {
        let ln_splits = |stratum: &QuantileStratum| ln_choose(stratum.size() as u64, stratum.sizes[0] as u64);
        Count { ln: CompensatedSum::of(self.strata.iter().map(ln_splits)) }
    }
}

struct QuantileLaw<'a, 'b> {
    data: &'b QuantileData<'b>,
    plan: &'a TestPlan,
    /// These take memory for each observation, and are made only if they are needed.
    dealt: &'a OnceCell<Dealt<'b>>,
    by_splits: OnceCell<SplitLaw<'a>>,
}

impl<'a, 'b> QuantileLaw<'a, 'b> {
    fn dealt(&self, job: &Job) -> Result<&'a Dealt<'b>> {
        if let Some(dealt) = self.dealt.get() {
            return Ok(dealt);
        }
        let dealt = self.data.deal(job)?;
        Ok(self.dealt.get_or_init(|| dealt))
    }

    fn by_splits(&self, job: &Job) -> Result<&SplitLaw<'a>> {
        if let Some(law) = self.by_splits.get() {
            return Ok(law);
        }
        let (splits, gap) = self.dealt(job)?;
        let law = SplitLaw::new(splits, gap, self.plan.tail)?;
        Ok(self.by_splits.get_or_init(|| law))
    }

    /// Whether to leave the tail to the splits: exact, or a common event among few values, is quicker than a search.
    fn is_quicker_dealt(&self, tail: Tail, job: &Job) -> Result<bool> {
        let strata = &self.data.strata;
        let time = Search::nanoseconds(strata).min(0.4 * self.plan.budget());
        let total: usize = strata.iter().map(QuantileStratum::size).sum();
        if ENOUGH_HITS * total as f64 / 8.0 > time {
            return Ok(false);
        }
        let (law, (splits, gap)) = (self.by_splits(job)?, self.dealt(job)?);
        if splits.is_plain() && gap.nanoseconds_for_outcomes() < time {
            return Ok(true);
        }
        let sampler = law.sampler(tail, &Resampling::new(0, Seed(0)), job)?;
        let draws = (time / sampler.nanoseconds() * PILOT_HITS / ENOUGH_HITS) as u64;
        let tally = sampler.tally(&Resampling::new(draws.max(1), Seed(0)), job)?;
        Ok(tally.extreme(tail) as f64 >= PILOT_HITS)
    }
}

impl NullLaw for QuantileLaw<'_, '_> {
    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        // What is plainly out of reach is refused before the values are dealt out.
        let least_cost = |stratum: &QuantileStratum| {
            let (size, [n, m]) = (stratum.size() as f64, stratum.sizes.map(|size| size as f64));
            let by_splits = stratum.ends.len() as f64 * size / 100.0;
            cost::QUANTILE_OUTCOME * size + by_splits.min(cost::QUANTILE_OUTCOME * n * m / 4.0)
        };
        if self.data.strata.iter().map(least_cost).sum::<f64>() > allowance.own {
            return Ok(None);
        }
        self.by_splits(job)?.exact(tail, allowance, job)
    }

    fn asymptotic(&self, tail: Tail, job: &Job) -> Result<Probability> {
        let estimate = self.data.estimate(tail, &|ln| [NAMED_ERROR * error_growth(ln); 2], job)?;
        estimate.map(|estimate| estimate.probability).ok_or_else(|| {
            Error::invalid("method='asymptotic' cannot find this tail, as where values are infinite; use 'auto'")
        })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        if kind != Approximation::LimitLaw || self.is_quicker_dealt(tail, job)? {
            return Ok(None);
        }
        self.data.estimate(tail, &|ln| self.plan.sought_errors(ln), job)
    }

    fn sampler(&self, tail: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.by_splits(job)?.sampler(tail, pilot, job)
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(self.data.count())
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        self.by_splits(job)?.fingerprint(job)
    }
}
