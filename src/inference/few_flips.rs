//! The flips of so few contributions that listing their sums is quicker than planning any other route.

use std::cell::OnceCell;

use super::flips::sum_of_contributions;
use super::study::Study;
use crate::error::Result;
use crate::null::law::{Allowance, ApproximateTail, Approximation};
use crate::null::resample::{Resampling, Sampler};
use crate::null::sum::ScoreSum;
use crate::null::{NullLaw, Tail};
use crate::runtime::{Job, Seed, vectorized};
use crate::special::{Count, Probability};

/// The 65,536 sums of so many take about 10 microseconds.
pub const MOST_LISTED: usize = 16;

pub struct FewFlips<'a> {
    /// None is 0.
    contributions: Vec<f64>,
    /// What each may be off by.
    error: f64,
    study: &'a Study<'a>,
    /// For the methods that are not exact.
    sum: OnceCell<Result<ScoreSum<'a>>>,
}

/// Fills in the sums of these terms under every choice of signs.
fn list_sums<'a>(terms: &[f64], room: &'a mut [f64]) -> &'a [f64] {
    for (done, term) in terms.iter().enumerate() {
        let (plus, minus) = room.split_at_mut(1 << done);
        plus.iter_mut().zip(minus).for_each(|(plus, minus)| (*plus, *minus) = (*plus + term, *plus - term));
    }
    &room[..1 << terms.len()]
}

impl<'a> FewFlips<'a> {
    pub fn new(contributions: Vec<f64>, error: f64, study: &'a Study<'a>) -> Self {
        Self { contributions, error, study, sum: OnceCell::new() }
    }

    fn sum(&self) -> Result<&ScoreSum<'a>> {
        let build = || sum_of_contributions(&self.contributions, self.error, self.study);
        self.sum.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    fn listed(&self, tail: Tail) -> Probability {
        let (terms, count) = (&self.contributions[..], self.contributions.len());
        let (observed, size) = terms.iter().fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        // The law is symmetric, so every tail is an upper one.
        let least = tail.along(observed) - count as f64 * (2.0 * self.error + f64::EPSILON * size);
        let [mut first, mut second] = [[0.0; 1 << (MOST_LISTED / 2)]; 2];
        let (first, second) = (list_sums(&terms[..count / 2], &mut first), list_sums(&terms[count / 2..], &mut second));
        let extreme: usize =
            vectorized!(|| first.iter().map(|own| second.iter().filter(|&&other| other >= least - own).count()).sum());
        tail.of_symmetric(Probability::new(extreme as f64 / f64::from(1 << count)))
    }
}

impl NullLaw for FewFlips<'_> {
    fn has_uniform_error(&self) -> bool {
        true
    }

    fn z(&self) -> f64 {
        let largest = self.contributions.iter().fold(f64::MIN_POSITIVE, |largest, term| term.abs().max(largest));
        let scaled = self.contributions.iter().map(|term| term / largest);
        let (sum, squares) = scaled.fold((0.0, 0.0), |(sum, squares), term| (sum + term, squares + term * term));
        if squares > 0.0 { sum / f64::sqrt(squares) } else { 0.0 }
    }

    fn exact(&self, tail: Tail, _: Allowance, _: &Job) -> Result<Option<Probability>> {
        Ok(Some(self.listed(tail)))
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(if self.contributions.is_empty() { Probability::ONE } else { tail.of_normal(self.z(), 0.0) })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match kind {
            Approximation::QuickLimitLaw => Ok(Some(ApproximateTail::exact(self.listed(tail)))),
            _ => self.sum()?.approximate(kind, tail, job),
        }
    }

    fn sampler(&self, tail: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.sum()?.sampler(tail, pilot, job)
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Count::of_coins(self.contributions.len() as u64))
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        self.sum()?.fingerprint(job)
    }
}
