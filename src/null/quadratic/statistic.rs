//! The sum of squares between groups, of an arrangement.

use super::margins::{Margins, each_stratum};
use super::metric::{Metric, Parts};
use crate::design::{Cell, Leverage, Margin, Move, Randomisation, RandomisationBuilder};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Scored, Statistic};
use crate::runtime::{Job, memory};

/// Updates gather rounding errors. So values are cut to this many fewer bits, which keeps equal ones equal, and
/// those within this share of the threshold are computed afresh.
const NOISY_BITS: u32 = 22;
const CLOSE_CALL: f64 = 1e-7;

/// Which side of the table is dealt to the other.
enum DealtSide {
    /// Tie runs, to columns that are these groups. The common rows hold all places at first.
    Ties(Vec<u32>),
    /// Groups, to tie runs. The last group, which is the largest, has what the others leave.
    Groups,
}

pub struct Squares {
    metric: Metric,
    threshold: f64,
    randomisation: Randomisation,
    dealt: DealtSide,
    /// What an item of each tie run adds to its group's sum. Sums may wrap round until all are dealt.
    gains: Vec<i64>,
    /// Each group's sum before any item is dealt.
    undealt: Vec<i64>,
}

pub struct Sums {
    of_groups: Vec<i64>,
    /// The metric's, now and before the latest update.
    parts: Parts,
    earlier: Parts,
}

impl Squares {
    pub fn new(margins: &Margins, threshold: f64) -> Result<Self> {
        let Margins { ties, sizes, .. } = margins;
        let (metric, last) = (Metric::of_sizes(sizes.iter().copied())?, sizes.len() - 1);
        if margins.largest_tie() > sizes[last] {
            return Self::within_strata(std::slice::from_ref(margins), metric, threshold);
        }
        let runs = Margin::of_sizes(ties.iter().map(|tie| tie.size))?;
        let randomisation = Randomisation::new(Margin::of_sizes(sizes.iter().copied())?, runs)?;
        let (gains, mut undealt) = (memory::collect(ties.iter().map(|tie| tie.score))?, memory::zeroed(sizes.len())?);
        undealt[last] = ties.iter().map(|tie| tie.score * i64::from(tie.size)).sum();
        Ok(Self { metric, threshold, randomisation, dealt: DealtSide::Groups, gains, undealt })
    }

    pub fn within_strata(strata: &[Margins], metric: Metric, threshold: f64) -> Result<Self> {
        // Where nothing can move, an arrangement still needs a stratum.
        let idle = [Margins { ties: vec![Scored { score: 0, size: 1 }; 2], sizes: vec![1, 1], total: 2, copies: 1 }];
        let strata = if strata.is_empty() { &idle[..] } else { strata };
        let (mut ties, mut columns, mut builder) = (Vec::new(), Vec::new(), RandomisationBuilder::default());
        for stratum in each_stratum(strata) {
            stratum.ties.iter().try_for_each(|&tie| memory::push(&mut ties, tie))?;
            let present = (0u32..).zip(stratum.sizes.iter().copied()).filter(|&(_, size)| size > 0);
            present.clone().try_for_each(|column| memory::push(&mut columns, column))?;
            builder.add_stratum(stratum.ties.iter().map(|tie| tie.size), present.map(|(_, size)| size))?;
        }
        let randomisation = builder.finish()?;
        let (mut gains, mut undealt) = (memory::with_capacity(ties.len())?, memory::zeroed::<i64>(metric.groups())?);
        for (rows, groups, common) in randomisation.strata() {
            gains.extend(ties[rows].iter().map(|tie| tie.score - ties[common].score));
            for &(group, size) in &columns[groups] {
                let sum = &mut undealt[group as usize];
                *sum = sum.wrapping_add(ties[common].score.wrapping_mul(size.into()));
            }
        }
        let dealt = DealtSide::Ties(memory::collect(columns.iter().map(|column| column.0))?);
        Ok(Self { metric, threshold, randomisation, dealt, gains, undealt })
    }

    /// The two groups whose sums a step changes, and what the first gains from the second.
    #[inline(always)]
    fn exchange(&self, moves: &[Move]) -> (usize, usize, i64) {
        let (Move { row, from, to, .. }, other) = (moves[0], moves.get(1).map(|other| other.row));
        match &self.dealt {
            DealtSide::Ties(groups) => (
                groups[to] as usize,
                groups[from] as usize,
                self.gains[row] - other.map_or(0, |other| self.gains[other]),
            ),
            DealtSide::Groups => (row, other.unwrap_or(self.undealt.len() - 1), self.gains[to] - self.gains[from]),
        }
    }

    #[inline(always)]
    fn value(&self, sums: &Sums) -> f64 {
        let rough = sums.parts.square();
        if (rough - self.threshold).abs() <= CLOSE_CALL * self.threshold {
            return self.metric.square(&sums.of_groups);
        }
        // The added third keeps short fractions away from the cuts.
        f64::from_bits((rough.max(0.0).to_bits() + (1 << NOISY_BITS) / 3) >> NOISY_BITS << NOISY_BITS)
    }
}

impl Statistic for Squares {
    type State = Sums;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs::at_least(self.threshold)
    }

    fn state(&self) -> Result<Sums> {
        Ok(Sums {
            of_groups: memory::zeroed(self.undealt.len())?,
            parts: self.metric.parts()?,
            earlier: self.metric.parts()?,
        })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        10.0 + 1.5 * cells as f64 + self.metric.terms() as f64
    }

    fn evaluate(&self, sums: &mut Sums, cells: &mut [Cell], _: &Job) -> Result<f64> {
        let (of_groups, last) = (&mut sums.of_groups[..], self.undealt.len() - 1);
        of_groups.copy_from_slice(&self.undealt);
        let mut add = |group: u32, run: u32, count: u32| {
            let sum = &mut of_groups[group as usize];
            *sum = sum.wrapping_add(self.gains[run as usize].wrapping_mul(count.into()));
        };
        if let DealtSide::Ties(groups) = &self.dealt {
            cells.iter().for_each(|cell| add(groups[cell.column as usize], cell.row, cell.count));
        } else {
            cells.iter().for_each(|cell| add(cell.row, cell.column, cell.count));
            of_groups[last] -= of_groups[..last].iter().sum::<i64>();
        }
        self.metric.split(of_groups, &mut sums.parts);
        Ok(self.value(sums))
    }

    fn leverage(&self) -> Result<Leverage> {
        let (of, of_run) = (&self.randomisation, |run: usize| (self.gains[run] as f64).powi(2));
        let DealtSide::Ties(groups) = &self.dealt else {
            return Leverage::new(of, |group| f64::from(of.rows.run(group).size()).recip(), of_run);
        };
        let mut sizes = memory::zeroed::<f64>(self.undealt.len())?;
        groups.iter().zip(of.columns.runs()).for_each(|(&group, run)| sizes[group as usize] += f64::from(run.size()));
        Leverage::new(of, of_run, |column| sizes[groups[column] as usize].recip())
    }

    fn update_cost(&self) -> f64 {
        10.0 + 2.0 * self.metric.directions() as f64
    }

    #[inline(always)]
    fn update(&self, sums: &mut Sums, moves: &[Move], _: &Job) -> Result<f64> {
        let (taker, giver, gain) = self.exchange(moves);
        std::mem::swap(&mut sums.parts, &mut sums.earlier);
        self.metric.transfer(&mut sums.of_groups, [taker, giver], gain, &sums.earlier, &mut sums.parts);
        Ok(self.value(sums))
    }

    #[inline(always)]
    fn undo(&self, sums: &mut Sums, moves: &[Move]) {
        let (taker, giver, gain) = self.exchange(moves);
        sums.of_groups[taker] -= gain;
        sums.of_groups[giver] += gain;
        std::mem::swap(&mut sums.parts, &mut sums.earlier);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::tests::assert_updates_agree;

    fn margins(ties: [u32; 4], sizes: Vec<u32>) -> Margins {
        let ties = [-5, -1, 4, 9].into_iter().zip(ties).map(|(score, size)| Scored { score, size }).collect();
        Margins { ties, sizes, total: 30, copies: 1 }
    }

    #[test]
    fn updates_agree_with_evaluations_whichever_side_is_dealt() {
        for (ties, sizes) in [([2, 20, 3, 5], vec![9, 10, 11]), ([7, 7, 8, 8], vec![1, 4, 5, 20])] {
            assert_updates_agree(&Squares::new(&margins(ties, sizes), 0.0).unwrap());
        }
    }

    #[test]
    fn updates_agree_with_evaluations_within_strata() {
        let strata = [margins([2, 20, 3, 5], vec![9, 10, 0, 11]), margins([7, 7, 8, 8], vec![1, 4, 5, 20])];
        let metric = Metric::of_covariance(&strata, 4, &Job::with_threads(1)).unwrap();
        assert_updates_agree(&Squares::within_strata(&strata, metric, 0.0).unwrap());
    }
}
