//! Smirnov's test: the greatest distance between two empirical distribution functions.

use super::study::{Outcome, Study, Test};
use super::whole_clusters::{Extremes, WholeClusters};
use crate::design::{Adjustment, Design, Pooled};
use crate::error::Result;
use crate::null::permutation::ManyClusters;
use crate::null::smirnov::SmirnovLaw;

pub struct SmirnovTest(pub Adjustment);

impl Test for SmirnovTest {
    /// Where the statistic is reached: a row of the caller's data, since float64 cannot hold every
    /// type, and its value if that was adjusted.
    const COLUMNS: &[&str] = &["row", "adjusted_location"];

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let pooled = Pooled::adjusted(design, self.0, false, false, study.job)?;
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let (tail, job) = (study.plan.tail, study.job);
        let law = SmirnovLaw::new(&pooled.table, tail, job)?;
        let row = pooled.table.whole().rows_of(law.summit).last().copied().unwrap_or(0);
        let own =
            vec![design.source_row(row as usize) as f64, pooled.values.get(row as usize).copied().unwrap_or(f64::NAN)];
        let statistic = |rows: &Pooled| Ok(SmirnovLaw::new(&rows.table, tail, job)?.statistic(tail));
        let limit = |many: &ManyClusters| many.greatest_distance(law.statistic(tail), tail.is_two_sided());
        let outcome = WholeClusters::of_runs(Extremes::Large, &statistic).tending_to(&limit).or_rows(
            design,
            &pooled,
            study,
            || Ok(Outcome::of(&pooled, law.statistic(tail), study.decide(&law)?)),
        )?;
        Outcome { own, ..outcome }.after_shift(&pooled, self.0.shift, study.job)
    }
}
