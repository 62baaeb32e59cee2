//! Tests of whether several samples differ in their mean scores (Kruskal and Wallis 1952).

use super::study::{Outcome, Study, Test};
use crate::design::Pooled;
use crate::error::Result;
use crate::null::Method;
use crate::null::quadratic::{QuadraticForm, UntiedTails};
use crate::null::sum::{Draw, ScoreSum, Urn};
use crate::order::Lane;
use crate::scores::Scoring;

pub struct KSampleTest {
    pub scoring: Scoring,
    pub untied_tails: UntiedTails,
}

impl Test for KSampleTest {
    fn run(&self, samples: &[Lane], study: &Study) -> Result<Outcome> {
        let (pooled, job) = (Pooled::of(samples, study.job)?, study.job);
        if !pooled.is_testable_as(study.nan_policy, |sample| format!("samples[{sample}]"))? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let scores = self.scoring.for_runs(pooled.table.whole().runs(), job)?;
        let law = QuadraticForm::new(&pooled.table, &scores, &self.untied_tails, job)?;
        // For two samples the statistic is the square of a standardised sum, whose law reaches further.
        let verdict = if samples.len() == 2 && study.plan.method != Some(Method::Asymptotic) {
            let urn = Urn::of(pooled.table.whole(), &scores, Draw::Subset, job)?;
            study.decide(&ScoreSum::new(vec![urn], &study.memo, job)?)?
        } else {
            study.decide(&law)?
        };
        Ok(Outcome::of(pooled, law.statistic, verdict))
    }
}
