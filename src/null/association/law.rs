//! The methods for a measure of association.

use ethnum::I256;

use super::approximate::{asymptotic, limit_law, saddlepoint, saddlepoint_of_sum, spread};
use super::inversions;
use super::statistic::{PairCounts, cutoffs};
use crate::bivariate::Measure;
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Linear, Resampling, Sampler, Scored};
use crate::null::tables::network;
use crate::runtime::{Job, Seed};
use crate::special::{Count, Probability};

pub struct AssociationLaw<'a> {
    measure: Measure,
    margins: [&'a Margin; 2],
    observed: I256,
}

impl<'a> AssociationLaw<'a> {
    /// `observed` is the measure's total, and [`Measure::unusable`] must have no objection.
    pub fn new(measure: Measure, x: &'a Margin, y: &'a Margin, observed: I256) -> Self {
        // In a fixed order, so that exchanging x and y changes no bit.
        Self { measure, margins: [x.min(y), x.max(y)], observed }
    }

    /// [`NullLaw::sampler`], which borrows only the margins and so may outlive this law.
    pub(super) fn sampler_of_margins(&self, job: &Job) -> Result<Box<dyn Sampler + 'a>> {
        if self.measure != Measure::Spearman {
            return Ok(Box::new(PairCounts::new(self.measure, self.margins, self.observed, job)?));
        }
        Ok(Box::new(linear(&[self.margins], self.observed.as_i128(), job)?))
    }
}

impl NullLaw for AssociationLaw<'_> {
    fn z(&self) -> f64 {
        if self.measure == Measure::Hoeffding {
            f64::NAN
        } else {
            self.observed.as_f64() / spread(self.measure, self.margins)
        }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        let [x, y] = self.margins;
        if matches!(self.measure, Measure::Kendall(_)) && !(x.has_ties() && y.has_ties()) {
            let tied = if x.has_ties() { x } else { y };
            let spread = spread(self.measure, self.margins);
            return inversions::tail(tied, self.observed.as_i128(), spread, tail, allowance.own, job);
        }
        network::tail(&self.measure, self.margins, &cutoffs(self.observed.as_i128()), tail, allowance.own, job)
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(asymptotic(self.measure, self.margins, self.observed, tail))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match kind {
            // So few pairs are exact at once, and have too few moments.
            _ if self.margins[0].count() <= 8 => Ok(None),
            Approximation::LimitLaw => Ok(Some(limit_law(self.measure, self.margins, self.observed, tail))),
            Approximation::Saddlepoint => {
                let first = saddlepoint(self.measure, self.margins, self.observed, tail, job)?;
                if self.measure == Measure::Hoeffding || first.is_some_and(|first| first.is_close_enough()) {
                    return Ok(first);
                }
                // The way for strata also sums over lumps.
                let second = saddlepoint_of_sum(self.measure, &[self.margins], self.observed.as_i128(), tail, job)?;
                Ok(ApproximateTail::better(first, second))
            }
            Approximation::QuickLimitLaw | Approximation::QuickSaddlepoint => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.sampler_of_margins(job)
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Margin::pairings(self.margins))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Margin::fingerprint(self.margins, self.observed.as_u64()))
    }
}

/// Twice each tie run's distance above the middle rank.
pub(super) fn ranks(margin: &Margin, job: &Job) -> Result<Vec<Scored>> {
    job.collect(margin.runs().map(|run| Scored { score: run.centred_rank(margin.count()), size: run.size() }))
}

/// Spearman's total, summed over strata.
pub(super) fn linear(strata: &[[&Margin; 2]], observed: i128, job: &Job) -> Result<Linear> {
    let sides = strata.iter().map(|&[x, y]| Ok([ranks(x, job)?, ranks(y, job)?])).collect::<Result<Vec<_>>>()?;
    Linear::new(sides.iter().map(|[x, y]| [&x[..], &y[..]]), observed, cutoffs(observed))
}
