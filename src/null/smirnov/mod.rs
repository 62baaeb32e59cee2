//! The null distribution of Smirnov's statistic, given the ties.
//!
//! Distances are compared as whole numbers, the leads of `paths`. `exact` finds a tail by a closed
//! form or by sweeping a `band`; `limit` is the limit law, `bridge` allows for ties in large samples, and `statistic`
//! is for resampling.

mod band;
mod bridge;
mod exact;
mod limit;
mod passage;
mod paths;
mod statistic;
mod table;

use std::sync::OnceLock;

use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler, simulate};
use super::{Distribution, Tail, WholeLaw};
use crate::design::TieTable;
use crate::error::Result;
use crate::runtime::{Job, Seed};
use crate::special::{Count, Probability};
use exact::Crossing;
use limit::SmirnovLimit;
use paths::{Leads, Paths, ROUNDING};
use statistic::GreatestLead;

/// Each tail has a statistic of its own: see [`Leads::of`].
pub struct SmirnovLaw<'a> {
    paths: Paths<'a>,
    observed: Leads,
    /// The tail that it was made for, and the predicted time of its exact answer.
    tail: Tail,
    exact_cost: OnceLock<f64>,
    /// The ends that this needs, if those are far from all.
    deciding_ends: Option<Vec<u32>>,
    /// The first tie run where the statistic is reached.
    pub summit: usize,
}

impl<'a> SmirnovLaw<'a> {
    /// For two groups that both have values, and for this tail only.
    pub fn new(table: &'a TieTable, tail: Tail, job: &Job) -> Result<Self> {
        let paths = Paths { ends: table.whole().ends, sizes: [0, 1].map(|group| table.sizes[group] as u64) };
        let (mut observed, mut lead, mut summit) = (Leads::default(), 0, (-1, 0));
        table.whole().for_each_run(job, |run, size, taken| {
            lead += paths.lead(size.into(), taken.into());
            observed.pass(lead);
            let height = Leads([lead, -lead]).of(tail);
            if height > summit.0 {
                summit = (height, run);
            }
        })?;
        let deciding_ends = paths.deciding_ends(observed.of(tail))?;
        Ok(Self { paths, observed, tail, exact_cost: OnceLock::new(), deciding_ends, summit: summit.1 })
    }

    fn crossing(&self, tail: Tail) -> Crossing<'_> {
        let paths = Paths { ends: self.deciding_ends.as_deref().unwrap_or(self.paths.ends), ..self.paths };
        Crossing { paths, lead: self.observed.of(tail), tail }
    }

    pub fn statistic(&self, tail: Tail) -> f64 {
        self.paths.distance(self.observed.of(tail))
    }

    fn limit(&self, tail: Tail) -> SmirnovLimit<'_> {
        SmirnovLimit::new(self.paths, self.observed.of(tail))
    }
}

impl NullLaw for SmirnovLaw<'_> {
    fn least_exact_cost(&self) -> f64 {
        *self.exact_cost.get_or_init(|| self.crossing(self.tail).nanoseconds())
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        (self.least_exact_cost() <= allowance.own).then(|| self.crossing(tail).probability(job)).transpose()
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(self.limit(tail).probability(tail))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let limit = self.limit(tail);
        match kind {
            Approximation::QuickLimitLaw => {
                Ok(Some(ApproximateTail { probability: limit.probability(tail), error: limit.error().0 }))
            }
            Approximation::LimitLaw if self.least_exact_cost() > bridge::NANOSECONDS => {
                Crossing { paths: self.paths, ..self.crossing(tail) }.by_bridge(job)
            }
            _ => Ok(None),
        }
    }

    fn sampler(&self, tail: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(GreatestLead::new(self.paths, self.observed, tail, job)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Count::of_orders(self.paths.sizes.into_iter()))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let ends = self.paths.ends.iter().map(|&end| u64::from(end));
        Ok(Seed::hash(ends.chain(self.paths.sizes).chain(self.observed.0.map(|lead| lead as u64))))
    }
}

impl WholeLaw for SmirnovLaw<'_> {
    fn plainly_rejects(&self, tail: Tail, level: f64, _job: &Job) -> Result<Option<bool>> {
        let excess = self.limit(tail).probability(tail).ln - libm::log(level);
        // The limit can overstate a tail by any factor, but understates none by as much as two.
        if excess < -std::f64::consts::LN_2 {
            return Ok(Some(true));
        }
        let (error, has_light_ties) = self.limit(tail).error();
        Ok((has_light_ties && excess.abs() > 2.0 * error).then_some(excess < 0.0))
    }

    fn tabulate(&self, tail: Tail, job: &Job) -> Result<Distribution> {
        table::distribution(self.paths, tail, job)
    }

    fn simulate(&self, tail: Tail, resampling: &Resampling, job: &Job) -> Result<Distribution> {
        let mut draws = simulate(&GreatestLead::new(self.paths, self.observed, tail, job)?, resampling, job)?;
        draws.iter_mut().for_each(|draw| *draw = self.paths.distance(draw.abs() as i64));
        Distribution::of_draws(&draws, ROUNDING, job)
    }
}
