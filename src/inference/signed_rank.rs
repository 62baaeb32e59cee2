//! Wilcoxon's signed-rank test, on one sample or on the differences of pairs.

use super::study::{Outcome, Study, Test, Warning};
use crate::design::{Adjustment, Groups, Matched, Slice, Stratum, TieTable};
use crate::error::Result;
use crate::null::sum::{Draw, ScoreSum, Urn};
use crate::order::{Lane, NanPolicy, Sorted};
use crate::runtime::{Job, memory};

const PIECE: usize = 1 << 18;
/// Two sizes this close, relatively, may be one difference on paper, of numbers up to 10^5 times as large.
const INHERITED_ERROR: f64 = 1e-10;
/// How many pairs of neighbouring sizes are searched for such errors, at most.
const PAIRS_SEARCHED: usize = 4096;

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
}

impl Test for SignedRankTest {
    fn is_paired(&self) -> bool {
        true
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let SignedRanks { urn, count, warning } = self.ranks(slice, study.nan_policy, study.job)?;
        let Some(urn) = urn else { return Ok(Outcome::untestable(vec![count])) };
        let law =
            ScoreSum::new(vec![urn], &study.memo, study.job)?.with_continuity(if self.continuity { 0.5 } else { 0.0 });
        Ok(Outcome { warning, ..Outcome::new(law.observed(), study.decide(&law)?, vec![count]) })
    }
}

impl SignedRankTest {
    /// The samples are x, or x and y.
    pub fn ranks(&self, slice: &Slice, nan_policy: NanPolicy, job: &Job) -> Result<SignedRanks> {
        let matched = Matched::of(slice, nan_policy, job)?;
        let count = matched.count();
        if !matched.is_testable {
            return Ok(SignedRanks { urn: None, count, warning: None });
        }
        let (mut sizes, mut are_positive) = (matched.differences(job)?, memory::zeroed(count)?);
        job.for_each(sizes.chunks_mut(PIECE).zip(are_positive.chunks_mut(PIECE)), |(differences, are_positive)| {
            self.adjustment.subtract_shift(differences)?;
            self.adjustment.round(differences);
            for (difference, is_positive) in differences.iter_mut().zip(are_positive) {
                (*difference, *is_positive) = (difference.abs(), *difference > 0.0);
            }
            Ok(())
        })?;
        let table = TieTable::new(Sorted::of(&Lane::from(&sizes[..]), job)?, Groups::Marked(are_positive), job)?;
        let whole = table.whole();
        let has_zeros = sizes[whole.rows_of(0)[0] as usize] == 0.0;
        let dropped = if has_zeros && !self.ranks_zeros { f64::from(whole.ends[0]) } else { 0.0 };
        let ranks = job.collect(whole.runs().iter().map(|run| 0.5 * (run.start + run.end + 1) as f64 - dropped))?;
        let mut urn = Urn::of(whole, &ranks, Draw::Coins, job)?;
        urn.groups.drain(..usize::from(has_zeros));
        let subtracts = slice.samples.len() > 1 || self.adjustment.shift != 0.0;
        let epsilon = slice.epsilon();
        let may_be_differences = slice.samples.len() == 1 && self.adjustment.decimals.is_none();
        let warns = (subtracts && self.has_near_ties(&matched, &sizes, whole, epsilon, job)?)
            || (may_be_differences && has_inherited_near_ties(&sizes, whole));
        Ok(SignedRanks { urn: Some(urn), count, warning: Warning::of_near_ties(warns) })
    }

    /// Whether two sizes, or a size and zero, differ only by the rounding of their operands.
    fn has_near_ties(&self, matched: &Matched, sizes: &[f64], table: Stratum, epsilon: f64, job: &Job) -> Result<bool> {
        let shift = self.adjustment.shift.abs();
        let operands_of =
            |&index: &u32| matched.columns.iter().fold(shift, |sum, column| sum + column[index as usize].abs());
        let (mut below, mut operands_below) = (0.0, 0.0);
        for run in 0..table.ends.len() {
            job.check_every(run)?;
            let members = table.rows_of(run);
            let size = sizes[members[0] as usize];
            // Equal operands give an exact zero, however large they are.
            if size > 0.0 {
                let operands = members.iter().map(operands_of).fold(0.0, f64::max);
                if self.adjustment.nearly_tie(below, size, operands_below + operands, epsilon) {
                    return Ok(true);
                }
                (below, operands_below) = (size, operands);
            }
        }
        Ok(false)
    }
}

/// Whether the sizes look like differences that the caller took, with ties broken by rounding. Their
/// operands are not known, so one pair of neighbours in 100 must be all but equal. Among n continuous
/// values the share of such pairs is only about n times [`INHERITED_ERROR`].
fn has_inherited_near_ties(sizes: &[f64], table: Stratum) -> bool {
    let (size_of, runs) = (|run: usize| sizes[table.rows_of(run)[0] as usize], table.ends.len());
    let (largest, range) = (size_of(runs - 1), size_of(runs - 1) - size_of(0));
    // Values on a large offset are close for their size, but not for their range.
    let widest = if range > INHERITED_ERROR * largest { range } else { largest };
    let pairs = (1..runs).step_by(runs.div_ceil(PAIRS_SEARCHED));
    let nearly_tie = |&run: &usize| {
        let (below, size) = (size_of(run - 1), size_of(run));
        let are_exact = (2.0 * below).fract() == 0.0 && (2.0 * size).fract() == 0.0;
        size - below <= INHERITED_ERROR * below.min(widest) && !are_exact
    };
    pairs.clone().filter(nearly_tie).count() >= pairs.len().div_ceil(100).max(1)
}
