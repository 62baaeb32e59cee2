//! The sign test, on one sample or on pairs.

use super::flips::{Terms, in_clusters};
use super::linear::sum_of_signs;
use super::study::{Outcome, Study, Test, Warning};
use crate::design::{Adjustment, BlockTable, Design, Matched, SignedSizes};
use crate::error::Result;
use crate::runtime::Job;

pub struct SignTest(pub Adjustment);

impl SignTest {
    /// How many are positive and negative, any warning, and each one's sign.
    fn signs_of_differences(
        &self,
        mut matched: Matched,
        design: &Design,
        job: &Job,
    ) -> Result<([u32; 2], Option<Warning>, Vec<f64>)> {
        let precision = matched.restore_decimals(design, job)?;
        let SignedSizes { mut sizes, are_positive, subtractions } = matched.signed_sizes(self.0, precision, job)?;
        let rounding = self.0.for_data(precision);
        rounding.round(&mut sizes);
        let has_near_ties =
            rounding.decimals.is_none() && self.0.shift != 0.0 && subtractions.find_zeros(&mut sizes, job)?;
        let mut signs = [0; 2];
        for (row, (size, &is_positive)) in sizes.iter_mut().zip(&are_positive).enumerate() {
            job.check_every(row)?;
            signs[usize::from(!is_positive)] += u32::from(*size != 0.0);
            *size = f64::from(*size != 0.0) * if is_positive { 1.0 } else { -1.0 };
        }
        Ok((signs, Warning::of_shift(matched.shift_only_breaks_ties(self.0), has_near_ties), sizes))
    }
}

impl Test for SignTest {
    /// The share of positive differences, with zeros as halves.
    const COLUMNS: &[&str] = &["superiority"];
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (count, found) = if design.samples.len() == 2 && self.0.changes_nothing() {
            let table = BlockTable::of(design, None, study.job)?;
            (table.count, design.is_testable(&table, study.nan_policy)?.then(|| (table.signs(), None, Vec::new())))
        } else {
            let matched = Matched::of(design, study.job)?;
            let (count, is_testable) = (matched.count(), design.is_testable(&matched, study.nan_policy)?);
            (count, is_testable.then(|| self.signs_of_differences(matched, design, study.job)).transpose()?)
        };
        let Some((signs @ [positive, negative], warning, each)) = found else {
            return Ok(Outcome::untestable(vec![count]));
        };
        let terms = || {
            if each.is_empty() { Terms::of_blocks(design, None, None, study.job) } else { Ok(Terms::exact(each, 1)) }
        };
        let law = sum_of_signs(signs, study)?;
        let outcome = in_clusters(design, study, terms, |flips| {
            Ok(Outcome { warning, ..Outcome::new(positive.into(), study.decide_beside(&law, flips)?, vec![count]) })
        })?;
        Ok(Outcome {
            own: vec![0.5 * (count as f64 + f64::from(positive) - f64::from(negative)) / count as f64],
            ..outcome
        })
    }
}
