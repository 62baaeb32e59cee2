//! The sum of squares between groups, of an arrangement.

use super::margins::{Margins, each_stratum};
use super::metric::Metric;
use crate::design::Margin;
use crate::error::Result;
use crate::null::resample::{Arrangements, Cell, Cutoffs, Move, Scored, Statistic};
use crate::runtime::{Job, memory};

/// A function of the groups' score sums, in which the common rows hold all places at first.
pub trait OfSums: Sync {
    /// Puts `count` items of a row into a column, in place of the common row's. Sums may wrap round until all are dealt.
    fn add(&self, sums: &mut [i64], row: usize, column: usize, count: i64);

    fn value(&self, sums: &[i64]) -> f64;

    /// The time for a step.
    fn cost(&self) -> f64;
}

pub struct Squares<Form> {
    form: Form,
    threshold: f64,
    arrangements: Arrangements,
    /// Each group's sum before any item is dealt.
    undealt: Vec<i64>,
}

impl<Form: OfSums> Squares<Form> {
    #[inline(always)]
    fn shift(&self, sums: &mut [i64], moves: &[Move], sign: i64) {
        for one in moves {
            self.form.add(sums, one.row, one.from, -sign);
            self.form.add(sums, one.row, one.to, sign);
        }
    }
}

impl<Form: OfSums> Statistic for Squares<Form> {
    type State = Vec<i64>;

    fn arrangements(&self) -> &Arrangements {
        &self.arrangements
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs::at_least(self.threshold)
    }

    fn state(&self) -> Result<Vec<i64>> {
        memory::zeroed(self.undealt.len())
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        1.5 * cells as f64 + self.update_cost()
    }

    fn evaluate(&self, sums: &mut Vec<i64>, cells: &mut [Cell], _: &Job) -> Result<f64> {
        sums.copy_from_slice(&self.undealt);
        cells.iter().for_each(|cell| self.form.add(sums, cell.row as usize, cell.column as usize, cell.count.into()));
        Ok(self.form.value(sums))
    }

    fn update_cost(&self) -> f64 {
        self.form.cost()
    }

    #[inline(always)]
    fn update(&self, sums: &mut Vec<i64>, moves: &[Move], _: &Job) -> Result<f64> {
        self.shift(sums, moves, 1);
        Ok(self.form.value(sums))
    }

    #[inline(always)]
    fn undo(&self, sums: &mut Vec<i64>, moves: &[Move]) {
        self.shift(sums, moves, -1);
    }
}

pub struct SumOfSquares<'a> {
    margins: &'a Margins,
    /// Whether tie runs are dealt to the groups, rather than groups to the tie runs.
    deals_ties: bool,
    /// The common row's score, if it is a tie run.
    common_score: i64,
    reciprocals: Vec<f64>,
}

impl<'a> SumOfSquares<'a> {
    pub fn statistic(margins: &'a Margins, threshold: f64) -> Result<Squares<Self>> {
        let Margins { ties, sizes, .. } = margins;
        let (runs, groups) =
            (Margin::of_sizes(ties.iter().map(|tie| tie.size))?, Margin::of_sizes(sizes.iter().copied())?);
        let deals_ties = margins.largest_tie() > sizes[sizes.len() - 1];
        let arrangements = if deals_ties { Arrangements::new(runs, groups)? } else { Arrangements::new(groups, runs)? };
        let common_score = if deals_ties { ties[arrangements.common_row()].score } else { 0 };
        let mut undealt = memory::collect(sizes.iter().map(|&size| common_score.wrapping_mul(size.into())))?;
        if !deals_ties {
            undealt[sizes.len() - 1] = ties.iter().map(|tie| tie.score * i64::from(tie.size)).sum();
        }
        let reciprocals = memory::collect(sizes.iter().map(|&size| f64::from(size).recip()))?;
        Ok(Squares { form: Self { margins, deals_ties, common_score, reciprocals }, threshold, arrangements, undealt })
    }
}

impl OfSums for SumOfSquares<'_> {
    fn cost(&self) -> f64 {
        8.0 + self.reciprocals.len() as f64
    }

    #[inline(always)]
    fn add(&self, sums: &mut [i64], row: usize, column: usize, count: i64) {
        let (run, group) = if self.deals_ties { (row, column) } else { (column, row) };
        let gain = (self.margins.ties[run].score - self.common_score).wrapping_mul(count);
        sums[group] = sums[group].wrapping_add(gain);
    }

    #[inline(always)]
    fn value(&self, sums: &[i64]) -> f64 {
        let (last, others) = (sums.len() - 1, &sums[..sums.len() - 1]);
        // If the groups are dealt, the largest has what the others leave.
        let of_last = if self.deals_ties { sums[last] } else { sums[last] - others.iter().sum::<i64>() };
        let square = |sum: i64, reciprocal: f64| sum as f64 * sum as f64 * reciprocal;
        let squares = others.iter().zip(&self.reciprocals).map(|(&sum, &reciprocal)| square(sum, reciprocal));
        squares.sum::<f64>() + square(of_last, self.reciprocals[last])
    }
}

/// The same within strata, under any metric. Tie runs are dealt to the groups.
pub struct StratifiedSquares<'a> {
    metric: &'a Metric,
    /// Each row's score less that of its stratum's common row, and each column's group.
    gains: Vec<i64>,
    groups: Vec<usize>,
}

impl<'a> StratifiedSquares<'a> {
    pub fn statistic(strata: &[Margins], fixed: &[i64], metric: &'a Metric, threshold: f64) -> Result<Squares<Self>> {
        // Where nothing can move, an arrangement still needs a stratum.
        let idle = [Margins { ties: vec![Scored { score: 0, size: 1 }; 2], sizes: vec![1, 1], total: 2, copies: 1 }];
        let strata = if strata.is_empty() { &idle[..] } else { strata };
        let (mut ties, mut columns, mut ends) = (Vec::new(), Vec::new(), Vec::new());
        for stratum in each_stratum(strata) {
            stratum.ties.iter().try_for_each(|&tie| memory::push(&mut ties, tie))?;
            let mut present = stratum.sizes.iter().copied().enumerate().filter(|&(_, size)| size > 0);
            present.try_for_each(|column| memory::push(&mut columns, column))?;
            memory::push(&mut ends, [ties.len(), columns.len()])?;
        }
        let runs = Margin::of_sizes(ties.iter().map(|tie| tie.size))?;
        let arrangements =
            Arrangements::stratified(runs, Margin::of_sizes(columns.iter().map(|column| column.1))?, &ends)?;
        let (mut gains, mut undealt) = (memory::with_capacity(ties.len())?, memory::collect(fixed.iter().copied())?);
        for (rows, own, common) in arrangements.strata() {
            gains.extend(ties[rows].iter().map(|tie| tie.score - ties[common].score));
            for &(group, size) in &columns[own] {
                undealt[group] = undealt[group].wrapping_add(ties[common].score.wrapping_mul(size.into()));
            }
        }
        let groups = memory::collect(columns.iter().map(|column| column.0))?;
        Ok(Squares { form: Self { metric, gains, groups }, threshold, arrangements, undealt })
    }
}

impl OfSums for StratifiedSquares<'_> {
    fn cost(&self) -> f64 {
        10.0 + self.metric.terms() as f64
    }

    #[inline(always)]
    fn value(&self, sums: &[i64]) -> f64 {
        self.metric.square(sums)
    }

    #[inline(always)]
    fn add(&self, sums: &mut [i64], row: usize, column: usize, count: i64) {
        let sum = &mut sums[self.groups[column]];
        *sum = sum.wrapping_add(self.gains[row].wrapping_mul(count));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::tests::assert_updates_agree;

    #[test]
    fn updates_agree_with_evaluations_whichever_side_is_dealt() {
        for (ties, sizes) in [([2, 20, 3, 5], vec![9, 10, 11]), ([7, 7, 8, 8], vec![1, 4, 5, 20])] {
            let ties = [-5, -1, 4, 9].into_iter().zip(ties).map(|(score, size)| Scored { score, size }).collect();
            assert_updates_agree(
                &SumOfSquares::statistic(&Margins { ties, sizes, total: 30, copies: 1 }, 0.0).unwrap(),
            );
        }
    }
}
