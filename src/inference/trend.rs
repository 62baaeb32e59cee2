//! The test of a trend in scores with dose (Cuzick 1985; Cochran 1954 and Armitage 1955).

use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use super::survey::WeightedScores;
use super::units::Reduction;
use crate::design::Design;
use crate::error::{Error, Result};

pub struct TrendTest {
    pub scores: ScoreTest,
    /// One for each sample, finite. By default the samples that have values get 1, 2, 3, ...
    pub doses: Option<Vec<f64>>,
}

/// Those of the samples that the design has kept.
pub fn doses_of(design: &Design, doses: Option<&[f64]>) -> Result<Vec<f64>> {
    let group = |sample: usize| design.kept_groups.get(sample).copied().unwrap_or(sample);
    let dose = |sample: usize| match doses {
        Some(doses) => doses.get(group(sample)).copied(),
        None => Some(sample as f64 + 1.0),
    };
    let doses: Option<_> = (0..design.samples.len()).map(dose).collect();
    doses.ok_or_else(|| Error::invalid("doses must have one for each sample"))
}

impl Test for TrendTest {
    /// With weights.
    const COLUMNS: &[&str] = &["df"];
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (pooled, job) = (self.scores.pool(design, study.job)?, study.job);
        let doses = doses_of(design, self.doses.as_deref())?;
        if !design.is_testable(&pooled, study.nan_policy)? || doses.iter().all(|&dose| dose == doses[0]) {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        if design.has_weights() {
            return WeightedScores::of(&self.scores, &pooled, design, study)?.slope(&doses);
        }
        let mean_ranks = pooled.table.mean_ranks(job)?;
        if let Some(outcome) = self.scores.in_units(design, &pooled, Reduction::Trend(&doses), study)? {
            return Ok(Outcome { mean_ranks, ..outcome });
        }
        let (statistic, verdict) = self.scores.linear(&pooled, study).trend(&doses)?;
        Ok(Outcome { mean_ranks, ..Outcome::of(&pooled, statistic, verdict) })
    }
}
