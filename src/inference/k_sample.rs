//! Tests of whether several samples differ in their mean scores (Kruskal and Wallis 1952).

use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use super::survey::WeightedScores;
use super::units::Reduction;
use crate::design::Design;
use crate::error::Result;
use crate::null::quadratic::UntiedTails;

pub struct KSampleTest {
    /// The test of two samples that has the same scores.
    pub scores: ScoreTest,
    pub untied_tails: UntiedTails,
}

impl Test for KSampleTest {
    const COLUMNS: &[&str] = &["df"];
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let pooled = self.scores.pool(design, study.job)?;
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        if design.has_weights() {
            return WeightedScores::of(&self.scores, &pooled, design, study)?.f_form();
        }
        let linear = self.scores.linear(&pooled, study);
        let outcome = match self.scores.in_units(design, &pooled, Reduction::Form, study)? {
            Some(outcome) => outcome,
            None => Outcome::of_form(&pooled, linear.chi_square_form(Some(&self.untied_tails))?),
        };
        Ok(Outcome { mean_ranks: pooled.table.mean_ranks(study.job)?, ..outcome })
    }
}
