//! The law of events given their risk sets, for censored times.
//!
//! At each time the events fall on those at risk as in a draw without replacement, and the times are taken as independent.
//! That asks nothing of how each group is censored. The law is discrete and only conditional, so an outcome as extreme as
//! the observed one counts as a half: every tail here is a mid-p value (Lancaster 1961).
//!
//! The `sets` are not a [`crate::design::Randomisation`], whose places would grow with the square of the subjects. So they
//! have an `exact` law and a `sampler` of their own. A `tilt` gives the saddlepoints of a `sum` and of a `form`, and the
//! largest of several sums is a `union` of their tails. Many groups are `pooled` in one table.

mod exact;
mod form;
mod pooled;
mod sampler;
mod sets;
mod sum;
mod tilt;
mod union;

use std::sync::OnceLock;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler};
use crate::error::Result;
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::{Count, Probability, chi_square_upper_tail, ln_choose};
use form::Form;
pub use sets::{RiskSet, RiskSets};
use sum::Sums;

/// Standardised values that are this close, relative to their size plus one, are equal on paper.
const ROUNDING: f64 = 1e-9;

/// What is made of each group's observed less expected events.
enum Reduction {
    Sums(Sums),
    Form(Form),
}

pub struct EventLaw {
    sets: RiskSets,
    /// By weighting and then by group, as all the deviations from it are.
    expected: Vec<f64>,
    reduction: Reduction,
    deviations: Vec<f64>,
    /// The observed [`Self::heights`].
    observed: [f64; 3],
    merged: OnceLock<Result<Option<(RiskSets, f64)>>>,
}

fn slack(height: f64) -> f64 {
    ROUNDING * (1.0 + height.abs())
}

impl EventLaw {
    /// With `doses`, the law of the sum of doses times events, or of the largest of those sums under several weightings.
    /// Without, that of the chi-square form. `seen` are the weighted events at these times.
    pub fn new(sets: RiskSets, seen: &[f64], doses: Option<&[f64]>, job: &Job) -> Result<Self> {
        let expected = sets.expected(job)?;
        let deviations = memory::collect(seen.iter().zip(&expected).map(|(seen, expected)| seen - expected))?;
        let reduction = match doses {
            Some(doses) => Reduction::Sums(Sums::new(&sets, doses, job)?),
            None => Reduction::Form(Form::new(&sets, job)?),
        };
        let law = Self { sets, expected, reduction, deviations, observed: [0.0; 3], merged: OnceLock::new() };
        Ok(Self { observed: law.heights(&law.deviations), ..law })
    }

    pub fn expected(&self) -> &[f64] {
        &self.expected
    }

    /// How far an outcome lies upwards, downwards, and either way, in standard deviations.
    #[inline]
    fn heights(&self, deviations: &[f64]) -> [f64; 3] {
        match &self.reduction {
            Reduction::Sums(sums) => {
                let widen = |[up, down]: [f64; 2], z: f64| [up.max(z), down.max(-z)];
                let [up, down] = sums.standardised(deviations).fold([f64::NEG_INFINITY; 2], widen);
                [up, down, up.max(down)]
            }
            Reduction::Form(form) => [form.length(deviations); 3],
        }
    }

    /// The time to find them.
    fn height_cost(&self) -> f64 {
        let (groups, weightings) = (self.sets.groups as f64, self.sets.weightings as f64);
        10.0 + groups * if let Reduction::Sums(_) = self.reduction { weightings } else { 3.0 + 0.5 * groups }
    }

    /// For each kind of height: 2 beyond the observed one, 1 at it, and 0 short of it.
    #[inline]
    fn halves(&self, heights: [f64; 3]) -> [u8; 3] {
        std::array::from_fn(|kind| {
            let (excess, slack) = (heights[kind] - self.observed[kind], slack(self.observed[kind]));
            u8::from(excess >= -slack) + u8::from(excess > slack)
        })
    }

    /// The degrees of freedom: 0 where nothing can vary.
    pub fn degrees(&self) -> usize {
        match &self.reduction {
            Reduction::Sums(sums) => usize::from(sums.standardised(&self.deviations).next().is_some()),
            Reduction::Form(form) => form.degrees(),
        }
    }

    /// The height that decides this tail: the root of a form, or the largest z in the tail's direction.
    pub fn height(&self, tail: Tail) -> f64 {
        let kind = [Tail::Upper, Tail::Lower].iter().position(|&side| side == tail);
        if self.degrees() == 0 { 0.0 } else { self.observed[kind.unwrap_or(2)] }
    }

    /// For a form: the statistic of the likelihood-ratio test of the same hypothesis.
    pub fn likelihood_ratio(&self, job: &Job) -> Result<f64> {
        let (sets, blur) = self.few_sets(job)?;
        // At the end of their range, as where a group has no event, the deviations have no tilt.
        let deviations = memory::collect(self.deviations.iter().map(|own| own * (1.0 - blur - ROUNDING)))?;
        tilt::Tilt::new(sets, 0, job)?.likelihood_ratio(&deviations, job)
    }

    /// The sets for work that visits them many times, and by what share their variances may be off.
    fn few_sets(&self, job: &Job) -> Result<(&RiskSets, f64)> {
        let merged = self.merged.get_or_init(|| self.sets.merged(job)).as_ref().map_err(Clone::clone)?;
        Ok(merged.as_ref().map_or((&self.sets, 0.0), |(sets, blur)| (sets, *blur)))
    }
}

impl NullLaw for EventLaw {
    fn z(&self) -> f64 {
        match (&self.reduction, self.observed) {
            (Reduction::Form(_), _) => f64::NAN,
            _ if self.degrees() == 0 => 0.0,
            (_, [up, down, _]) => {
                if up >= down {
                    up
                } else {
                    -down
                }
            }
        }
    }

    fn least_exact_cost(&self) -> f64 {
        if self.degrees() == 0 { 0.0 } else { cost::CONVOLVED_TERM * (self.sets.times() as f64).powi(2) }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.degrees() == 0 { Ok(Some(Probability::ONE)) } else { exact::tail(self, tail, allowance, job) }
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        match &self.reduction {
            _ if self.degrees() == 0 => Ok(Probability::ONE),
            Reduction::Sums(sums) => sums.normal_tail(self, tail),
            Reduction::Form(form) => Ok(chi_square_upper_tail(form.degrees() as f64, self.observed[0].powi(2))),
        }
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let found = match (kind, &self.reduction) {
            (Approximation::LimitLaw, Reduction::Sums(sums)) => return Ok(sums.limit(self, tail)),
            (Approximation::LimitLaw, Reduction::Form(form)) => {
                return Ok(Some(ApproximateTail {
                    probability: self.asymptotic(tail, job)?,
                    error: form.limit_error(self)?,
                }));
            }
            (Approximation::Saddlepoint, Reduction::Sums(sums)) => sums.saddlepoint(self, tail, job)?,
            (Approximation::Saddlepoint, Reduction::Form(form)) => form.saddlepoint(self, job)?,
            _ => return Ok(None),
        };
        let blur = self.few_sets(job)?.1;
        let blurred =
            |found: ApproximateTail| ApproximateTail { error: found.error - blur * found.probability.ln, ..found };
        Ok(found.map(blurred).filter(|found| found.error.is_finite()))
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(sampler::Draws(self)))
    }

    /// Twice the number of draws, since a half of one may count.
    fn arrangements(&self, _: &Job) -> Result<Count> {
        let ln: f64 = self.sets.iter().map(|set| ln_choose(set.size().into(), set.events.into())).sum();
        Ok(Count { ln: ln + std::f64::consts::LN_2 })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(self.sets.fingerprint())
    }
}
