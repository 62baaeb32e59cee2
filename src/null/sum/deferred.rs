//! A sum of which a summary is at hand, and whose urns are built only if the policy asks for more.

use std::cell::OnceCell;

use super::approximate::normal;
use super::{ScoreSum, exact};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Resampling, Sampler};
use crate::runtime::{Job, Seed};
use crate::special::{Count, Probability};

/// What is known of a draw from one urn, or from several in all, without a pass over its scores.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub size: u64,
    pub drawn: u64,
    pub tie_runs: usize,
    /// `None` if the scores are all equal.
    pub z: Option<f64>,
    /// The continuity correction, in standard deviations.
    pub correction: f64,
    /// For mid-ranks, the sum of t^3 - t over the ties.
    pub tie_term: Option<f64>,
}

pub struct Deferred<'a, Quick, Build> {
    summary: Summary,
    quick_saddlepoint: Quick,
    build: Build,
    sum: OnceCell<Result<Box<ScoreSum<'a>>>>,
}

impl<'a, Quick, Build> Deferred<'a, Quick, Build>
where
    Quick: Fn(Tail) -> Result<Option<ApproximateTail>>,
    Build: Fn() -> Result<ScoreSum<'a>>,
{
    #[inline]
    pub fn new(summary: Summary, quick_saddlepoint: Quick, build: Build) -> Self {
        Self { summary, quick_saddlepoint, build, sum: OnceCell::new() }
    }

    fn sum(&self) -> Result<&ScoreSum<'a>> {
        self.sum.get_or_init(|| (self.build)().map(Box::new)).as_deref().map_err(Clone::clone)
    }
}

impl<'a, Quick, Build> NullLaw for Deferred<'a, Quick, Build>
where
    Quick: Fn(Tail) -> Result<Option<ApproximateTail>>,
    Build: Fn() -> Result<ScoreSum<'a>>,
{
    fn has_uniform_error(&self) -> bool {
        true
    }

    fn z(&self) -> f64 {
        self.summary.z.unwrap_or(0.0)
    }

    fn least_exact_cost(&self) -> f64 {
        self.summary.z.map_or(0.0, |_| exact::least_cost(self.summary.tie_runs, self.summary.size))
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.summary.z.is_some() { self.sum()?.exact(tail, allowance, job) } else { Ok(Some(Probability::ONE)) }
    }

    #[inline]
    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(self.summary.z.map_or(Probability::ONE, |z| tail.of_normal(z, self.summary.correction)))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let Summary { size, drawn, tie_term, .. } = self.summary;
        match kind {
            Approximation::QuickLimitLaw => Ok(tie_term
                .and_then(|ties| normal::estimate_for_midranks(size as f64, drawn as f64, ties, self.z(), tail))),
            Approximation::QuickSaddlepoint => (self.quick_saddlepoint)(tail),
            _ => self.sum()?.approximate(kind, tail, job),
        }
    }

    fn sampler(&self, tail: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.sum()?.sampler(tail, pilot, job)
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        self.sum()?.arrangements(job)
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        self.sum()?.fingerprint(job)
    }
}
