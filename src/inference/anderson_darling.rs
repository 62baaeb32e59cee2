//! The k-sample Anderson-Darling test (Scholz and Stephens 1987).

use super::study::{Outcome, Study, Test};
use super::whole_clusters::{Extremes, WholeClusters};
use crate::design::{Design, Pooled};
use crate::error::Result;
use crate::null::cumulative::AndersonDarlingLaw;
use crate::null::permutation::ManyClusters;

pub struct AndersonDarlingTest;

impl Test for AndersonDarlingTest {
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let pooled = Pooled::of(design, study.job)?;
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let (law, mean_ranks) =
            (AndersonDarlingLaw::new(&pooled.table, study.job)?, pooled.table.mean_ranks(study.job)?);
        // Where all values tie, only the groups' sizes would move the standardised statistic.
        let varies = pooled.table.whole().ends.len() > 1;
        let statistic = |rows: &Pooled| {
            Ok(AndersonDarlingLaw::new(if varies { &rows.table } else { &pooled.table }, study.job)?.statistic())
        };
        let limit = |many: &ManyClusters| many.weighted_squares(law.observed);
        let outcome = WholeClusters::new(Extremes::Large, &statistic).tending_to(&limit).or_rows(
            design,
            &pooled,
            study,
            || Ok(Outcome::of(&pooled, law.statistic(), study.decide(&law)?)),
        )?;
        Ok(Outcome { mean_ranks, ..outcome })
    }
}
