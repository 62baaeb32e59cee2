//! The sum over all observations of a row's score times a column's: any sum of scores, and Spearman's
//! statistic. It is exact, in whole numbers.

use super::statistic::{Cutoffs, Statistic};
use crate::design::{Cell, Move, Randomisation, RandomisationBuilder};
use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::as_float;

/// Observations that share a score.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scored {
    pub score: i64,
    pub size: u32,
}

pub struct Linear {
    randomisation: Randomisation,
    /// Less the score of the stratum's common row, which so adds a constant.
    row_scores: Vec<i64>,
    column_scores: Vec<i64>,
    /// That constant, less the observed sum: values count from the observed one, to stay exact near it.
    offset: i128,
    cutoffs: Cutoffs<f64>,
}

impl Linear {
    /// Each stratum is its two margins. Whichever has fewer items to deal becomes its rows.
    pub fn new<'a>(
        strata: impl Iterator<Item = [&'a [Scored]; 2]>,
        observed: i128,
        cutoffs: Cutoffs<i128>,
    ) -> Result<Self> {
        Self::with_sign_flips(strata, std::iter::empty(), observed, cutoffs)
    }

    /// Each of the `flipped` scores is added too, where its sign is positive.
    pub fn with_sign_flips<'a>(
        strata: impl Iterator<Item = [&'a [Scored]; 2]>,
        flipped: impl Iterator<Item = i64>,
        observed: i128,
        cutoffs: Cutoffs<i128>,
    ) -> Result<Self> {
        let (mut builder, mut margins) = (RandomisationBuilder::default(), [Vec::new(), Vec::new()]);
        let mut keep = |sides: [&[Scored]; 2]| {
            margins.iter_mut().zip(sides).try_for_each(|(margin, side)| {
                memory::reserve(margin, side.len()).map(|()| margin.extend_from_slice(side))
            })
        };
        for mut sides in strata {
            sides.sort_by_key(|side| std::cmp::Reverse(side.iter().map(|class| class.size).max()));
            let [rows, columns] = sides.map(|side| side.iter().map(|class| class.size));
            builder.add_stratum(rows, columns)?;
            keep(sides)?;
        }
        for score in flipped {
            let [rows, columns] = [[1, 0], [score, 0]].map(|side| side.map(|score| Scored { score, size: 1 }));
            builder.add_sign_flip()?;
            keep([&rows, &columns])?;
        }
        let ([rows, columns], randomisation) = (margins, builder.finish()?);
        let (mut row_scores, mut offset) = (memory::with_capacity(rows.len())?, -observed);
        for (its_rows, its_columns, common) in randomisation.strata() {
            let total: i128 = columns[its_columns].iter().map(|one| i128::from(one.score) * i128::from(one.size)).sum();
            offset += total * i128::from(rows[common].score);
            row_scores.extend(rows[its_rows].iter().map(|row| row.score - rows[common].score));
        }
        let column_scores = memory::collect(columns.iter().map(|column| column.score))?;
        let cutoffs = cutoffs.map(|cutoff| (cutoff - observed) as f64);
        Ok(Self { randomisation, row_scores, column_scores, offset, cutoffs })
    }

    #[inline(always)]
    fn change(&self, moves: &[Move]) -> i128 {
        let gain = |one: &Move| i128::from(self.column_scores[one.to] - self.column_scores[one.from]);
        moves.iter().map(|one| i128::from(self.row_scores[one.row]) * gain(one)).sum()
    }
}

impl Statistic for Linear {
    type State = i128;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        self.cutoffs
    }

    fn state(&self) -> Result<i128> {
        Ok(0)
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        1.5 * cells as f64
    }

    fn evaluate(&self, sum: &mut i128, cells: &mut [Cell], _: &Job) -> Result<f64> {
        let term = |cell: &Cell| {
            let (row, column) = (self.row_scores[cell.row as usize], self.column_scores[cell.column as usize]);
            let each = i128::from(row) * i128::from(column);
            if cell.count == 1 { each } else { each * i128::from(cell.count) }
        };
        *sum = self.offset + cells.iter().map(term).sum::<i128>();
        Ok(as_float(*sum))
    }

    fn update_cost(&self) -> f64 {
        4.0
    }

    #[inline(always)]
    fn update(&self, sum: &mut i128, moves: &[Move], _: &Job) -> Result<f64> {
        *sum += self.change(moves);
        Ok(as_float(*sum))
    }

    #[inline(always)]
    fn undo(&self, sum: &mut i128, moves: &[Move]) {
        *sum -= self.change(moves);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::tests::assert_updates_agree;

    #[test]
    fn updates_agree_with_evaluations_across_strata() {
        let side =
            |classes: &[(i64, u32)]| classes.iter().map(|&(score, size)| Scored { score, size }).collect::<Vec<_>>();
        let (taken, scores, zeros) =
            (side(&[(1, 4), (0, 6)]), side(&[(2, 3), (-5, 3), (9, 4)]), side(&[(3, 8), (7, 2)]));
        let cutoffs = Cutoffs { upper: 0, lower: 0, far_above: 0, far_below: 0 };
        assert_updates_agree(&Linear::new([[&taken[..], &scores], [&taken, &zeros]].into_iter(), 5, cutoffs).unwrap());
    }
}
