//! The best cut of an arrangement: the scores are dealt to the segments between the cuts.

use super::{CutLaw, just_below};
use crate::design::{Cell, Move, Randomisation};
use crate::error::Result;
use crate::null::Tail;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, memory, vectorized};

const LANES: usize = 8;

/// The z that is furthest out in the tail.
pub struct BestCut<'a> {
    law: &'a CutLaw<'a>,
    tail: Tail,
    randomisation: Randomisation,
    common_score: f64,
    /// The law's, less what the common score adds, and with the last cut repeated to fill the lanes.
    expected: Vec<f64>,
    factors: Vec<f64>,
}

impl<'a> BestCut<'a> {
    pub fn new(law: &'a CutLaw, tail: Tail) -> Result<Self> {
        let randomisation = Randomisation::new(law.ties.clone(), law.segments.clone())?;
        let (common_score, last) = (law.scores[randomisation.common_row()], law.factors.len() - 1);
        let cuts = (0..(last + 1).next_multiple_of(LANES)).map(|cut| cut.min(last));
        let expected =
            memory::collect(cuts.clone().map(|cut| law.expected[cut] - common_score * f64::from(law.cuts()[cut])))?;
        let factors = memory::collect(cuts.map(|cut| law.factors[cut]))?;
        Ok(Self { law, tail, randomisation, common_score, expected, factors })
    }

    #[inline(always)]
    fn value(&self, sums: &[f64]) -> f64 {
        let (mut most, mut least) = ([f64::NEG_INFINITY; LANES], [f64::INFINITY; LANES]);
        let [sums, expected, factors] = [sums, &self.expected, &self.factors].map(|all| all.as_chunks::<LANES>().0);
        for ((sums, expected), factors) in sums.iter().zip(expected).zip(factors) {
            for lane in 0..LANES {
                let z = (expected[lane] - sums[lane]) * factors[lane];
                most[lane] = if most[lane] > z { most[lane] } else { z };
                least[lane] = if least[lane] < z { least[lane] } else { z };
            }
        }
        let (most, least) =
            (most.into_iter().fold(f64::NEG_INFINITY, f64::max), least.into_iter().fold(f64::INFINITY, f64::min));
        if self.tail == Tail::Lower || (self.tail.is_two_sided() && -least > most) { least } else { most }
    }

    /// Takes the moves forwards, for a `sign` of 1, or back. Two items that change places pass the same cuts.
    #[inline(always)]
    fn shift(&self, sums: &mut [f64], moves: &[Move], sign: f64) {
        let Move { row, from, to, .. } = moves[0];
        let change = self.law.scores[row] - moves.get(1).map_or(self.common_score, |back| self.law.scores[back.row]);
        let change = if to < from { sign * change } else { -sign * change };
        let end = if from.max(to) == self.law.factors.len() { sums.len() } else { from.max(to) };
        sums[from.min(to)..end].iter_mut().for_each(|sum| *sum += change);
    }
}

impl Statistic for BestCut<'_> {
    /// Below each cut, the sum of the scores' excesses over the common one.
    type State = Vec<f64>;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        let height = just_below(self.law.height);
        Cutoffs { lower: -height, far_below: -height, ..Cutoffs::at_least(height) }
    }

    fn state(&self) -> Result<Vec<f64>> {
        memory::zeroed(self.factors.len() + 1)
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        25.0 + 1.5 * (cells + self.factors.len()) as f64
    }

    fn evaluate(&self, sums: &mut Vec<f64>, cells: &mut [Cell], _: &Job) -> Result<f64> {
        sums.clear();
        sums.resize(self.factors.len() + 1, 0.0);
        for cell in cells {
            sums[cell.column as usize] +=
                (self.law.scores[cell.row as usize] - self.common_score) * f64::from(cell.count);
        }
        sums[self.law.factors.len()] = 0.0;
        sums.iter_mut().fold(0.0, |before, sum| {
            *sum += before;
            *sum
        });
        Ok(vectorized!(|| self.value(sums)))
    }

    fn update_cost(&self) -> f64 {
        25.0 + 0.3 * self.factors.len() as f64
    }

    #[inline(always)]
    fn update(&self, sums: &mut Vec<f64>, moves: &[Move], _: &Job) -> Result<f64> {
        Ok(vectorized!(|| {
            self.shift(sums, moves, 1.0);
            self.value(sums)
        }))
    }

    #[inline(always)]
    fn undo(&self, sums: &mut Vec<f64>, moves: &[Move]) {
        vectorized!(|| self.shift(sums, moves, -1.0));
    }
}
