//! Wilcoxon's signed-rank test, on one sample or on the differences of pairs.

use super::flips::{Terms, in_clusters};
use super::linear::sum_of_draws;
use super::study::{Outcome, Study, Test, Warning};
use crate::design::{Adjustment, Design, Groups, Matched, SignedSizes, TieTable};
use crate::error::Result;
use crate::null::sum::{Draw, Urn};
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

#[derive(Debug, Clone, Copy)]
pub struct SignedRankTest {
    pub adjustment: Adjustment,
    /// Pratt's rule: zeros take up the lowest ranks before they are dropped.
    pub ranks_zeros: bool,
    pub continuity: bool,
}

pub struct SignedRanks {
    /// `None` where missing values make the result NaN, or leave nothing.
    pub urn: Option<Urn>,
    /// The number of differences that are not missing, zeros included.
    pub count: usize,
    pub warning: Option<Warning>,
    /// Each difference's signed rank, where there are clusters.
    pub signed: Vec<f64>,
}

impl Test for SignedRankTest {
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let SignedRanks { urn, count, warning, signed } = self.ranks(design, study.nan_policy, study.job)?;
        let Some(urn) = urn else { return Ok(Outcome::untestable(vec![count])) };
        let law = sum_of_draws(vec![urn], study)?.with_continuity(if self.continuity { 0.5 } else { 0.0 });
        let terms = || Ok(Terms::exact(signed, 1));
        in_clusters(design, study, terms, |flips| {
            Ok(Outcome { warning, ..Outcome::new(law.observed(), study.decide_beside(&law, flips)?, vec![count]) })
        })
    }
}

impl SignedRankTest {
    /// The samples are x, or x and y.
    pub fn ranks(&self, design: &Design, nan_policy: NanPolicy, job: &Job) -> Result<SignedRanks> {
        let mut matched = Matched::of(design, job)?;
        let count = matched.count();
        if !design.is_testable(&matched, nan_policy)? {
            return Ok(SignedRanks { urn: None, count, warning: None, signed: Vec::new() });
        }
        let precision = matched.restore_decimals(design, job)?;
        let SignedSizes { mut sizes, are_positive, subtractions } =
            matched.signed_sizes(self.adjustment, precision, job)?;
        let (sorted, has_near_ties) = self.adjustment.sort(&mut sizes, &subtractions, job)?;
        let table = TieTable::new(sorted, Groups::Marked(are_positive), job)?;
        let whole = table.whole();
        let has_zeros = sizes[whole.rows_of(0)[0] as usize] == 0.0;
        let dropped = if has_zeros && !self.ranks_zeros { f64::from(whole.ends[0]) } else { 0.0 };
        let ranks = job.collect(whole.runs().iter().map(|run| 0.5 * (run.start + run.end + 1) as f64 - dropped))?;
        let mut urn = Urn::of(whole, &ranks, Draw::Coins, job)?;
        urn.groups.drain(..usize::from(has_zeros));
        let mut signed = memory::zeroed(if design.has_clusters() { count } else { 0 })?;
        for (run, rank) in ranks.iter().enumerate().skip(has_zeros.into()).take(signed.len()) {
            for &row in whole.rows_of(run) {
                signed[row as usize] = if table.groups.of(row) == 0 { *rank } else { -rank };
            }
        }
        let only_breaks_ties = matched.shift_only_breaks_ties(self.adjustment);
        Ok(SignedRanks { urn: Some(urn), count, warning: Warning::of_shift(only_breaks_ties, has_near_ties), signed })
    }
}
