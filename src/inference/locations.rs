//! Whether two samples clearly lie apart, which a test of dispersion about a common centre cannot bear.

use super::score_sum::least_rank_sum;
use crate::design::TieTable;
use crate::error::Result;
use crate::runtime::Job;
use crate::special::normal_upper_tail;

/// This is about the chance that any slice of a call is said to lie apart when none does.
const FALSE_ALARMS: f64 = 0.002;
/// A superiority nearer than this to 1/2 does no harm, however sure it is.
const HARMLESS: f64 = 0.05;

/// Judges by the superiority, with van Elteren's weights. Unequal spreads alone widen its law, so its variance is taken
/// as at least the greatest that any two distributions can give (Birnbaum and Klose 1957).
pub fn lie_apart(table: &TieTable, tests: u64, job: &Job) -> Result<bool> {
    let [mut weights, mut excess, mut null_variance, mut widest] = [0.0; 4];
    for stratum in table.strata().filter(|stratum| !stratum.has_one_group()) {
        let taken = stratum.first_size(job)? as u32;
        let (size, n) = (stratum.size() as f64, f64::from(taken));
        let (pairs, count) = (n * (size - n), 0.5 * stratum.rank_sum_and_ties(job)?.0 as f64 - least_rank_sum(taken));
        let weight = pairs / (size + 1.0);
        weights += weight;
        excess += weight * (count / pairs - 0.5);
        null_variance += weight / 12.0;
        widest += weight * weight / n.min(size - n);
    }
    let gap = excess.abs() / weights;
    let z = excess.abs() / null_variance.max((0.25 - gap * gap) * widest).sqrt();
    Ok(gap > HARMLESS && 2.0 * normal_upper_tail(z).value * (tests.max(1) as f64) < FALSE_ALARMS)
}
