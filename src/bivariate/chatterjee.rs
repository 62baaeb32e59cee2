//! Chatterjee's (2021) xi, from the length of the path that y's ranks take as x rises.
//!
//! A value's rank is the end of its tie run. Ties in x are averaged over, so the length is a sum of terms: for each run
//! of x, all the distances within it, and then all those to the next run, times the chance that two such are neighbours.

use crate::design::{Cell, Margin};
use crate::error::Result;
use crate::runtime::Job;
use crate::special::CompensatedSum;

/// The mean length over all pairings.
pub fn mean_path(y: &Margin) -> f64 {
    let n = y.count() as f64;
    let crossings = y.runs().map(|run| f64::from(run.size()) * f64::from(run.start) * (n - f64::from(run.start)));
    2.0 * CompensatedSum::of(crossings) / n
}

pub fn term_weight(x: &Margin, term: usize) -> f64 {
    let size = f64::from(x.run(term / 2).size());
    if term.is_multiple_of(2) { 2.0 / size } else { 1.0 / (size * f64::from(x.run(term / 2 + 1).size())) }
}

/// Calls `visit(term, its sum of distances)`. A cell's column is its run of x and its row that of y, and they are all
/// there, in that order.
pub fn for_each_term(cells: &[Cell], y: &Margin, job: &Job, mut visit: impl FnMut(usize, f64)) -> Result<()> {
    let read = |cell: &Cell| (f64::from(y.ends()[cell.row as usize]), f64::from(cell.count));
    let (mut earlier, mut totals): (&[Cell], _) = (&[], (0.0, 0.0));
    for (column, own) in cells.chunk_by(|a, b| a.column == b.column).enumerate() {
        job.check_every(column)?;
        // The count and the sum of the ranks so far: of this run, and of those in the run before that are lower.
        let (mut passed, mut lower, mut within, mut between) = ((0.0, 0.0), (0.0, 0.0), 0.0, 0.0);
        for cell in own {
            let (rank, count) = read(cell);
            while let Some((other, times)) = earlier.first().filter(|other| other.row < cell.row).map(read) {
                (lower, earlier) = ((lower.0 + times, lower.1 + times * other), &earlier[1..]);
            }
            within += count * (rank * passed.0 - passed.1);
            between += count * (rank * (2.0 * lower.0 - totals.0) + totals.1 - 2.0 * lower.1);
            passed = (passed.0 + count, passed.1 + count * rank);
        }
        if column > 0 {
            visit(2 * column - 1, between);
        }
        visit(2 * column, within);
        (earlier, totals) = (own, passed);
    }
    Ok(())
}

pub(super) fn path_length(cells: &[Cell], [x, y]: [&Margin; 2], job: &Job) -> Result<f64> {
    let mut length = CompensatedSum::default();
    for_each_term(cells, y, job, |term, sum| length.add(sum * term_weight(x, term)))?;
    Ok(length.value())
}

/// The margins of x and y, and the length of their path.
pub struct Path<'a> {
    pub margins: [std::borrow::Cow<'a, Margin>; 2],
    pub length: f64,
}

impl Path<'_> {
    pub fn xi(&self) -> f64 {
        1.0 - self.length / mean_path(&self.margins[1])
    }

    /// Xi is undefined just where a correlation is.
    pub fn unusable(&self) -> Option<super::Unusable> {
        super::Measure::Spearman.unusable(&self.margins[0], &self.margins[1])
    }
}
