//! Tests chosen by name, for their whole null distributions and their power.

use super::linear::sum_of_draws;
use super::score_sum::ScoreTest;
use super::signed_rank::SignedRankTest;
use super::study::{Study, Warning};
use crate::design::{Adjustment, Design, Pooled};
use crate::error::{Error, Result};
use crate::null::smirnov::SmirnovLaw;
use crate::null::{Distribution, Method, WholeLaw};
use crate::order::Lane;
use crate::runtime::Job;
use crate::scores::Scoring;

pub enum TwoSampleTest {
    Scores(Box<ScoreTest>),
    Smirnov(Adjustment),
}

impl TwoSampleTest {
    /// Without strata, and with `shift` in place of the test's own. See [`Design::was_float32`].
    pub fn pool_shifted(&self, samples: &[Lane], shift: f64, was_float32: bool, job: &Job) -> Result<Pooled> {
        let (adjustment, descending) = match self {
            Self::Scores(test) => (test.adjustment, test.descending),
            Self::Smirnov(adjustment) => (*adjustment, false),
        };
        let design = Design { was_float32, ..Design::bare(samples.iter().copied()) };
        Pooled::adjusted(&design, Adjustment { shift, ..adjustment }, descending, !self.uses_only_ranks(), job)
    }

    /// If so, the sizes and the tie runs settle the null law.
    pub fn uses_only_ranks(&self) -> bool {
        !matches!(self, Self::Scores(test) if test.scoring.is_none())
    }

    /// The statistic and its z, where these need no law.
    pub fn quick_statistic(&self, pooled: &Pooled, job: &Job) -> Result<Option<(f64, f64)>> {
        let Self::Scores(test) = self else { return Ok(None) };
        let is_rank_sum = test.scoring.as_ref().is_some_and(Scoring::is_midranks);
        let found = is_rank_sum.then(|| test.rank_sum(&pooled.table, job)).transpose()?;
        Ok(found.map(|(statistic, summary)| (statistic, summary.z.unwrap_or(0.0))))
    }

    /// The statistic and its null law, for samples that both have values.
    pub fn law<'a>(&self, pooled: &'a Pooled, study: &'a Study) -> Result<(f64, Box<dyn WholeLaw + 'a>)> {
        match self {
            Self::Scores(test) => {
                let law = test.law(pooled, study)?;
                Ok((law.observed(), Box::new(law)))
            }
            Self::Smirnov(_) => {
                let law = SmirnovLaw::new(&pooled.table, study.plan.tail, study.job)?;
                Ok((law.statistic(study.plan.tail), Box::new(law)))
            }
        }
    }

    pub fn distribution(&self, design: &Design, study: &Study) -> Result<(Distribution, Option<Warning>)> {
        let pooled = match self {
            Self::Scores(test) => test.pool(design, study.job)?,
            Self::Smirnov(adjustment) => Pooled::adjusted(design, *adjustment, false, false, study.job)?,
        };
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Err(untestable());
        }
        Ok((whole(&*self.law(&pooled, study)?.1, study)?, Warning::of_near_ties(pooled.has_near_ties)))
    }
}

pub fn signed_rank_distribution(
    test: SignedRankTest,
    design: &Design,
    study: &Study,
) -> Result<(Distribution, Option<Warning>)> {
    let ranks = test.ranks(design, study.nan_policy, study.job)?;
    let law = sum_of_draws(vec![ranks.urn.ok_or_else(untestable)?], study)?;
    Ok((whole(&law, study)?, ranks.warning))
}

fn whole(law: &dyn WholeLaw, Study { plan, job, .. }: &Study) -> Result<Distribution> {
    match plan.method {
        Some(Method::MonteCarlo) => law.simulate(plan.tail, &plan.resampling, job),
        _ => law.tabulate(plan.tail, job),
    }
}

fn untestable() -> Error {
    Error::invalid(
        "missing values leave no null distribution: each sample needs a value, and nan_policy must be 'omit'",
    )
}
