//! Tests of whether several samples differ in their mean scores (Kruskal and Wallis 1952).

use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use crate::design::{Slice, Stratum};
use crate::error::Result;
use crate::null::quadratic::{Form, QuadraticForm, StratifiedForm, UntiedTails};
use crate::null::{Method, NullLaw};

pub struct KSampleTest {
    /// It scores each stratum, and is the test of two samples.
    pub scores: ScoreTest,
    pub untied_tails: UntiedTails,
}

impl Test for KSampleTest {
    const COLUMNS: &[&str] = &["df"];

    fn takes_several(&self) -> bool {
        true
    }

    fn has_mean_ranks(&self, _: usize) -> bool {
        true
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let (pooled, job, samples) = (self.scores.pool(slice, study.job)?, study.job, slice.samples.len());
        if !pooled.is_testable_as(slice, study.nan_policy, |sample| format!("samples[{sample}]"))? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let mut degrees = samples - 1;
        // For two samples the statistic is the square of a standardised sum, whose law reaches further.
        let (statistic, verdict) = if !pooled.is_stratified {
            let scores = self.scores.scores(&pooled, pooled.table.whole(), job)?;
            let law = QuadraticForm::new(&pooled.table, &scores, &self.untied_tails, job)?;
            if samples == 2 && study.plan.method != Some(Method::Asymptotic) {
                (law.statistic, study.decide(&self.scores.law(&pooled, study)?)?)
            } else {
                (law.statistic, study.decide(&law)?)
            }
        } else if samples == 2 {
            let law = self.scores.law(&pooled, study)?;
            (if law.z().is_nan() { 0.0 } else { law.z() * law.z() }, study.decide(&law)?)
        } else {
            let scores_of = |stratum: Stratum| self.scores.scores(&pooled, stratum, job);
            let law = StratifiedForm::new(&pooled.table, scores_of, Form::ChiSquare, job)?;
            degrees = law.degrees();
            (law.statistic, study.decide(&law)?)
        };
        let (own, mean_ranks) = (vec![degrees as f64], pooled.table.mean_ranks(job)?);
        Ok(Outcome { own, mean_ranks, ..Outcome::of(pooled, statistic, verdict) })
    }
}
