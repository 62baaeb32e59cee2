//! The methods for a measure of association.

use ethnum::I256;

use super::shape::Shape;
use super::statistic::{PairCounts, cutoffs};
use super::{hoeffding_limit, inversions, network};
use crate::bivariate::Measure;
use crate::design::{Margin, Run};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, Approximation, Estimate, NullLaw};
use crate::null::resample::{Linear, Resampling, Sampler, Scored};
use crate::runtime::{Job, Seed};
use crate::special::Count;
use crate::special::{Probability, normal_quantile};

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

    /// The standard deviation of Spearman's or Kendall's total, whose mean is zero.
    fn spread(&self) -> f64 {
        let n = self.margins[0].count() as f64;
        let squares = self.margins.map(Margin::rank_squares);
        if self.measure == Measure::Spearman {
            return (squares[0] as f64 * squares[1] as f64 / (n - 1.0)).sqrt();
        }
        // Two pairs of observations share both members, or one; otherwise their signs cancel.
        let pairs = self.margins.map(Margin::unequal_pairs);
        let triples = [0, 1].map(|side| (squares[side] - 2 * u128::from(pairs[side])) as f64);
        let sharing_one = triples[0] * triples[1] / (n - 2.0).max(1.0);
        ((2.0 * pairs[0] as f64 * pairs[1] as f64 + sharing_one) / (n * (n - 1.0))).sqrt()
    }
}

impl NullLaw for AssociationLaw<'_> {
    fn z(&self) -> f64 {
        if self.measure == Measure::Hoeffding { f64::NAN } else { self.observed.as_f64() / self.spread() }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        let [x, y] = self.margins;
        if matches!(self.measure, Measure::Kendall(_)) && !(x.has_ties() && y.has_ties()) {
            let tied = if x.has_ties() { x } else { y };
            return inversions::tail(tied, self.observed.as_i128(), self.spread(), tail, allowance.own, job);
        }
        network::tail(self.measure, self.margins, self.observed, tail, allowance.own, job)
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        let [x, y] = self.margins;
        Ok(match self.measure {
            Measure::Hoeffding => hoeffding_limit::tail(self.measure.coefficient(self.observed, x, y), self.margins),
            _ => tail.of_normal(self.z(), 0.0),
        })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<Estimate>> {
        if kind != Approximation::LimitLaw || self.margins[0].count() <= 8 {
            return Ok(None);
        }
        let (probability, shape) = (self.asymptotic(tail, job)?, Shape::of(self.margins));
        let sides = if self.measure == Measure::Hoeffding || tail.is_two_sided() { 2.0 } else { 1.0 };
        let z = -normal_quantile((probability.value / sides).clamp(1e-300, 1.0 - 1e-9));
        // Fitted to simulations of 20 to 160 untied pairs, for p from 0.95 to 0.0004. With ties it
        // errs on the safe side.
        let least =
            if self.measure == Measure::Hoeffding { (3.5 + 0.4 * z.powi(4)) / shape.effective_size } else { 0.0 };
        Ok(Some(Estimate { probability, error: shape.smooth_error(z).max(least) + shape.step_error(z) }))
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        if self.measure != Measure::Spearman {
            return Ok(Box::new(PairCounts::new(self.measure, self.margins, self.observed, job)?));
        }
        let scored = |run: Run| Scored { score: run.centred_rank(self.margins[0].count()), size: run.size() };
        let [x, y] = self.margins.map(|margin| job.collect(margin.runs().map(scored)));
        let observed = self.observed.as_i128();
        Ok(Box::new(Linear::new([[&x?[..], &y?[..]]].into_iter(), observed, cutoffs(observed))?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        let [x, y] = self.margins.map(|margin| Count::of_orders(margin.runs().map(|run| run.size().into())));
        Ok(Count { ln: x.ln.min(y.ln) })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let ends = self.margins.iter().flat_map(|margin| margin.ends()).map(|&end| u64::from(end));
        Ok(Seed::hash(ends.chain([self.observed.as_u64()])))
    }
}
