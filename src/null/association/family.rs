//! What the laws of all pairs of many variables share.
//!
//! Each variable's moments are found once, so a pair's limit law takes constant time. Pairs with the same ties
//! and total get one verdict. Those with few ties read their saddlepoint off one curve, that of no ties.

use std::collections::HashMap;

use ethnum::I256;

use super::AssociationLaw;
use super::approximate::{Profile, limit_law_of, saddlepoint, spread_of};
use crate::bivariate::Measure;
use crate::design::Margin;
use crate::error::Result;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Resampling, Sampler};
use crate::null::{Tail, TestPlan, Verdict};
use crate::runtime::{Cache, Job, Seed, cost, memory};
use crate::special::{Count, Probability};

/// With fewer tests, the curve would cost more than it saves.
const CURVE_FROM: u64 = 1000;
/// The curve's knots to a unit of asinh(sqrt(n) atanh(r)). Between them ln p is linear to a relative 2e-4.
const KNOTS: f64 = 64.0;
const BETWEEN_KNOTS: f64 = 2e-4;
/// The relative change in ln p that ties may be predicted to make, where they are ignored.
const IGNORED_TIES: f64 = 2e-3;

/// One variable's ties.
#[derive(Clone, Copy)]
pub struct Ties<'a> {
    pub margin: &'a Margin,
    profile: Profile,
    /// A number that equal margins share, where there are others: 0 for no ties.
    kind: Option<usize>,
}

impl<'a> Ties<'a> {
    /// The margin must have two values.
    pub fn of(margin: &'a Margin) -> Self {
        Self { margin, profile: Profile::of(margin), kind: (!margin.has_ties()).then_some(0) }
    }

    /// `None` for those that have fewer than two values.
    pub fn of_all(margins: impl ExactSizeIterator<Item = &'a Margin> + Send, job: &Job) -> Result<Vec<Option<Self>>> {
        let mut all = job.map(margins, |margin| Ok((margin.distinct() > 1).then(|| Self::of(margin))))?;
        let mut first_with = HashMap::new();
        for index in 0..all.len() {
            let Some(Self { margin, kind: None, .. }) = all[index] else { continue };
            job.check_if_long(margin.distinct())?;
            let first = *first_with.entry(margin.ends()).or_insert(index);
            for each in [first, index].into_iter().filter(|_| first < index) {
                all[each].iter_mut().for_each(|ties| ties.kind = Some(first + 1));
            }
        }
        Ok(all)
    }

    /// The sum of the squares of the centred ranks for Spearman's rho, and else the unequal pairs.
    pub fn scale(&self, measure: Measure) -> f64 {
        if measure == Measure::Spearman { self.profile.squares as f64 } else { self.profile.pairs as f64 }
    }

    /// That of the ranks.
    pub fn skewness(&self) -> f64 {
        self.profile.cubes * (self.margin.count() as f64).sqrt()
    }

    /// The standard deviation of Spearman's or Kendall's total under independence.
    pub fn spread(measure: Measure, [x, y]: [&Self; 2]) -> f64 {
        Profile::spread(measure, x.margin.count(), [x.profile, y.profile])
    }

    /// The share of the ranks' variance that the ties take.
    fn loss(&self) -> f64 {
        let n = self.margin.count() as f64;
        (1.0 - 3.0 * self.profile.squares as f64 / (n * n * n - n)).max(0.0)
    }
}

/// For one call, with one measure and one plan.
#[derive(Default)]
pub struct Family {
    /// By the number of pairs, the kinds of ties, and the total.
    verdicts: Cache<(usize, [usize; 2], I256), Verdict>,
    /// By the number of pairs and the knot's: its coefficient, and the upper tail there.
    knots: Cache<(usize, u32), Option<(f64, ApproximateTail)>>,
}

impl Family {
    /// As the plan decides on [`AssociationLaw`].
    pub fn decide(
        &self,
        measure: Measure,
        ties: [&Ties; 2],
        total: I256,
        plan: &TestPlan,
        job: &Job,
    ) -> Result<Verdict> {
        let (n, spread) = (ties[0].margin.count(), Ties::spread(measure, ties));
        let law = Member { family: self, measure, ties, total, spread, has_curve: plan.tests >= CURVE_FROM };
        let recurs = measure == Measure::Hoeffding || spread < plan.tests as f64;
        let Some((x, y)) = ties[0].kind.zip(ties[1].kind).filter(|_| recurs) else { return plan.decide(&law, job) };
        let key = (n, [x, y], total);
        if let Some(verdict) = self.verdicts.get(&key) {
            return Ok(verdict);
        }
        // Without ties there are only so many tests to make, and each may take longer.
        let Untied { greatest, step, .. } = Untied::new(measure, n);
        let totals = if x + y == 0 && measure != Measure::Hoeffding { 2 * greatest / step + 1 } else { i128::MAX };
        let plan = TestPlan { tests: totals.min(plan.tests.into()) as u64, ..plan.clone() };
        Ok(self.verdicts.keep(key, plan.decide(&law, job)?, 0))
    }

    fn knot(&self, measure: Measure, n: usize, knot: u32, job: &Job) -> Result<Option<(f64, ApproximateTail)>> {
        if let Some(known) = self.knots.get(&(n, knot)) {
            return Ok(known);
        }
        let untied = Margin::of_sorted(memory::collect((0..n as u32).map(|position| position + 1))?);
        let Untied { greatest, step, .. } = Untied::new(measure, n);
        let coefficient = libm::tanh(libm::sinh(f64::from(knot) / KNOTS) / (n as f64).sqrt());
        let total = greatest - ((1.0 - coefficient) * greatest as f64) as i128 / step * step;
        let tail = saddlepoint(measure, [&untied; 2], total.into(), Tail::Upper, job)?;
        Ok(self.knots.keep((n, knot), tail.map(|tail| (total as f64 / greatest as f64, tail)), 0))
    }
}

/// The totals of pairs without ties.
struct Untied {
    greatest: i128,
    step: i128,
    spread: f64,
}

impl Untied {
    fn new(measure: Measure, n: usize) -> Self {
        let (squares, pairs) = (((n as u128).pow(3) - n as u128) / 3, n as u64 * (n as u64 - 1) / 2);
        let (greatest, step) = if measure == Measure::Spearman { (squares as i128, 4) } else { (pairs.into(), 2) };
        Self { greatest, step, spread: spread_of(measure, n, [(squares, pairs); 2]) }
    }
}

/// One pair's law.
struct Member<'a> {
    family: &'a Family,
    measure: Measure,
    ties: [&'a Ties<'a>; 2],
    total: I256,
    spread: f64,
    has_curve: bool,
}

impl<'a> Member<'a> {
    fn alone(&self) -> AssociationLaw<'a> {
        AssociationLaw::new(self.measure, self.ties[0].margin, self.ties[1].margin, self.total)
    }

    /// The tail of the untied law at the same z. Ties change ln p by at most about their share of the ranks'
    /// variance times (r / (1 - r))^2, which the tests hold against each pair's own p-value.
    fn off_the_curve(&self, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let (measure, n, along) = (self.measure, self.ties[0].margin.count(), tail.along(self.z()));
        let (untied, loss) = (Untied::new(measure, n), self.ties[0].loss() + self.ties[1].loss());
        // The untied tail takes in half a step below its total, which totals between its steps do not.
        let (half_step, between) = (0.5 * untied.step as f64 / untied.spread, self.share_between_steps());
        let coefficient = (along + between * half_step) * untied.spread / untied.greatest as f64;
        let ignored = loss * (coefficient / (1.0 - coefficient)).powi(2).max(0.1);
        if !(self.has_curve && along > 1.0 && coefficient < 0.999 && ignored < IGNORED_TIES) {
            return Ok(None);
        }
        let knot = (KNOTS * libm::asinh((n as f64).sqrt() * libm::atanh(coefficient))) as u32;
        let ends = self.family.knot(measure, n, knot, job)?.zip(self.family.knot(measure, n, knot + 1, job)?);
        Ok(ends.filter(|(low, high)| low.0 < high.0).map(|((start, low), (end, high))| {
            let slope = (high.probability.ln - low.probability.ln) / (end - start);
            let probability = Probability::from_ln(low.probability.ln + slope * (coefficient - start));
            let of_steps = between.min(1.0 - between) * 0.5 * untied.step as f64 / untied.greatest as f64 * slope.abs();
            let error = low.error.max(high.error) - (BETWEEN_KNOTS + ignored) * probability.ln + of_steps;
            ApproximateTail { probability: tail.of_symmetric(probability), error }
        }))
    }

    /// How much of the law lies half a step off the observed total's steps.
    fn share_between_steps(&self) -> f64 {
        let [x, y] = self.ties;
        if self.measure == Measure::Spearman {
            return if x.margin.has_ties() || y.margin.has_ties() { 0.5 } else { 0.0 };
        }
        // Kendall's parity turns on the number of pairs that tie in both variables, which is nearly Poisson.
        let all = (x.margin.count() as u64 * (x.margin.count() as u64 - 1)) / 2;
        let (tied_x, tied_y) = (all - x.profile.pairs, all - y.profile.pairs);
        let odd = -0.5 * libm::expm1(-2.0 * tied_x as f64 * tied_y as f64 / all as f64);
        if (all ^ tied_x ^ tied_y ^ self.total.as_u64()) & 1 == 0 { odd } else { 1.0 - odd }
    }
}

impl NullLaw for Member<'_> {
    fn z(&self) -> f64 {
        if self.measure == Measure::Hoeffding { f64::NAN } else { self.total.as_f64() / self.spread }
    }

    fn least_exact_cost(&self) -> f64 {
        cost::NETWORK_EDGE * self.ties[0].margin.distinct().max(self.ties[1].margin.distinct()) as f64
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.least_exact_cost() > allowance.own { Ok(None) } else { self.alone().exact(tail, allowance, job) }
    }

    fn asymptotic(&self, tail: Tail, job: &Job) -> Result<Probability> {
        if self.measure == Measure::Hoeffding {
            self.alone().asymptotic(tail, job)
        } else {
            Ok(tail.of_normal(self.z(), 0.0))
        }
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let is_shared = self.measure != Measure::Hoeffding && self.ties[0].margin.count() > 8;
        let shared = match kind {
            Approximation::QuickLimitLaw | Approximation::QuickSaddlepoint => return Ok(None),
            Approximation::LimitLaw if is_shared => {
                let (margins, profiles) = (self.ties.map(|own| own.margin), self.ties.map(|own| own.profile));
                Some(limit_law_of(self.measure, margins, profiles, self.total, tail))
            }
            Approximation::Saddlepoint if is_shared => self.off_the_curve(tail, job)?,
            _ => None,
        };
        if shared.is_some() { Ok(shared) } else { self.alone().approximate(kind, tail, job) }
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        self.alone().sampler_of_margins(job)
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        self.alone().arrangements(job)
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        self.alone().fingerprint(job)
    }
}
