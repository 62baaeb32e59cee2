//! Tests of whether several samples differ in their mean scores (Kruskal and Wallis 1952).

use super::score_sum::{ScoreTest, sum_law};
use super::study::{Outcome, Study, Test};
use crate::design::{Pooled, Slice, Stratum};
use crate::error::Result;
use crate::null::NullLaw;
use crate::null::quadratic::{QuadraticForm, StratifiedForm, UntiedTails};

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

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let pooled = self.scores.pool(slice, study.job)?;
        if !slice.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let found =
            compare(&pooled, |stratum| self.scores.scores(&pooled, stratum, study.job), &self.untied_tails, study)?;
        Ok(Outcome { mean_ranks: pooled.table.mean_ranks(study.job)?, ..found })
    }
}

/// The chi-square form of the samples' score sums, with its degrees of freedom as the test's own column.
/// `untied_tails` must be shared only by slices whose scores follow from their ranks.
pub fn compare(
    pooled: &Pooled,
    scores_of: impl Fn(Stratum) -> Result<Vec<f64>>,
    untied_tails: &UntiedTails,
    study: &Study,
) -> Result<Outcome> {
    let (job, samples) = (study.job, pooled.table.sizes.len());
    let mut degrees = samples - 1;
    // For two samples the statistic is the square of a standardised sum, whose law reaches further.
    let (statistic, verdict) = if !pooled.is_stratified {
        let law = QuadraticForm::new(&pooled.table, &scores_of(pooled.table.whole())?, untied_tails, job)?;
        if samples == 2 && !study.is_asymptotic() {
            (law.statistic, study.decide(&sum_law(pooled, scores_of, study)?)?)
        } else {
            (law.statistic, study.decide(&law)?)
        }
    } else if samples == 2 {
        let law = sum_law(pooled, scores_of, study)?;
        (if law.z().is_nan() { 0.0 } else { law.z() * law.z() }, study.decide(&law)?)
    } else {
        let law = StratifiedForm::new(&pooled.table, scores_of, job)?;
        degrees = law.degrees();
        (law.statistic, study.decide(&law)?)
    };
    Ok(Outcome { own: vec![degrees as f64], ..Outcome::of(pooled, statistic, verdict) })
}
