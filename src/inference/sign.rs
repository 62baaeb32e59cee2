//! The sign test, on one sample or on pairs.

use super::study::{Outcome, Study, Test, Warning};
use crate::design::{Adjustment, BlockTable, Matched, Naming, Slice};
use crate::error::Result;
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};

pub struct SignTest(pub Adjustment);

/// In how many blocks of two treatments the first is the larger, and the smaller.
pub fn signs(table: &BlockTable) -> [u32; 2] {
    let untied: usize = table.kinds.iter().filter(|kind| !kind.ties.has_ties()).map(|kind| kind.copies).sum();
    [table.sums[0], -table.sums[0]].map(|excess| ((untied as i64 + excess) / 2) as u32)
}

/// The law of the number of positive signs.
pub fn sign_law<'a>([positive, negative]: [u32; 2], study: &'a Study) -> Result<ScoreSum<'a>> {
    let groups = vec![ScoreGroup { score: 1.0, size: positive + negative, taken: positive }];
    ScoreSum::new(vec![Urn { groups, draw: Draw::Coins }], &study.memo, study.job)
}

impl SignTest {
    /// Also whether rounding alone may have parted a difference from the shift.
    fn signs_of_differences(&self, matched: &Matched, epsilon: f64, study: &Study) -> Result<([u32; 2], bool)> {
        let mut differences = matched.differences(study.job)?;
        self.0.subtract_shift(&mut differences)?;
        self.0.round(&mut differences);
        let (mut signs, mut has_near_ties) = ([0; 2], false);
        for (row, &difference) in differences.iter().enumerate().filter(|&(_, &difference)| difference != 0.0) {
            study.job.check_every(row)?;
            signs[usize::from(difference < 0.0)] += 1;
            let operands = matched.columns.iter().fold(self.0.shift.abs(), |sum, column| sum + column[row].abs());
            has_near_ties |= self.0.shift != 0.0 && self.0.nearly_tie(0.0, difference, operands, epsilon);
        }
        Ok((signs, has_near_ties))
    }
}

impl Test for SignTest {
    /// The share of positive differences, with zeros as halves.
    const COLUMNS: &[&str] = &["superiority"];

    fn is_paired(&self) -> bool {
        true
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let (count, found) = if slice.samples.len() == 2 && self.0.changes_nothing() {
            let table = BlockTable::of(slice, None, Naming::XAndY, study.nan_policy, study.job)?;
            (table.count, table.is_testable.then(|| (signs(&table), false)))
        } else {
            let matched = Matched::of(slice, study.nan_policy, study.job)?;
            let found = matched.is_testable.then(|| self.signs_of_differences(&matched, slice.epsilon(), study));
            (matched.count(), found.transpose()?)
        };
        let Some((signs @ [positive, negative], has_near_ties)) = found else {
            return Ok(Outcome::untestable(vec![count]));
        };
        Ok(Outcome {
            own: vec![0.5 * (count as f64 + f64::from(positive) - f64::from(negative)) / count as f64],
            warning: Warning::of_near_ties(has_near_ties),
            ..Outcome::new(positive.into(), study.decide(&sign_law(signs, study)?)?, vec![count])
        })
    }
}
