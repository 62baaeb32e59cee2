//! Brunner and Munzel's (2000) test of whether one sample's values tend to be the larger, whatever the spreads.

use super::study::{Outcome, Study, Test};
use super::whole_clusters::{Extremes, WholeClusters};
use crate::design::{Design, Pooled};
use crate::error::Result;
use crate::null::Verdict;
use crate::null::cumulative::{BrunnerMunzelLaw, Placements};
use crate::null::permutation::ManyClusters;

pub struct BrunnerMunzelTest;

impl Test for BrunnerMunzelTest {
    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let pooled = Pooled::of(design, study.job)?;
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let law = BrunnerMunzelLaw::new(&pooled.table, study.job)?;
        let statistic = |rows: &Pooled| Ok(Placements::of(&rows.table, study.job)?.statistic());
        let limit = |many: &ManyClusters| many.studentised_ranks(law.statistic(), study.plan.tail);
        // The statistic is standardised already, for independent rows.
        let of_rows =
            || Ok(Outcome::of(&pooled, law.statistic(), Verdict { z: law.statistic(), ..study.decide(&law)? }));
        let clusters = WholeClusters::of_runs(Extremes::AboutZero, &statistic).tending_to(&limit);
        clusters.or_rows(design, &pooled, study, of_rows)
    }
}
