//! The best cut of an arrangement: the scores are dealt to the segments between the cuts.

use fearless_simd::{dispatch, f64x8, prelude::*};

use super::{CutLaw, just_below};
use crate::design::{Cell, Move, Randomisation};
use crate::error::Result;
use crate::null::Tail;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, memory, vector_level};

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
    fn value<S: Simd>(&self, simd: S, sums: &[f64]) -> f64 {
        let (mut most, mut least) = (f64x8::splat(simd, f64::NEG_INFINITY), f64x8::splat(simd, f64::INFINITY));
        let (expected, factors) = (self.expected.as_chunks::<LANES>().0, self.factors.as_chunks::<LANES>().0);
        for ((sums, expected), factors) in sums.as_chunks::<LANES>().0.iter().zip(expected).zip(factors) {
            let shortfall = f64x8::load_array_ref(simd, expected) - f64x8::load_array_ref(simd, sums);
            let z = shortfall * f64x8::load_array_ref(simd, factors);
            (most, least) = (most.max(z), least.min(z));
        }
        // Instruction sets differ on which of two zeros is the larger.
        let (most, least) = (most.reduce_max() + 0.0, least.reduce_min() + 0.0);
        if self.tail == Tail::Lower || (self.tail.is_two_sided() && -least > most) { least } else { most }
    }

    /// Takes the moves forwards, for a `sign` of 1, or back. Two items that change places pass the same cuts.
    #[inline(always)]
    fn shift<S: Simd>(&self, simd: S, sums: &mut [f64], moves: &[Move], sign: f64) {
        let Move { row, from, to, .. } = moves[0];
        let change = self.law.scores[row] - moves.get(1).map_or(self.common_score, |back| self.law.scores[back.row]);
        let change = if to < from { sign * change } else { -sign * change };
        let end = if from.max(to) == self.law.factors.len() { self.factors.len() } else { from.max(to) };
        // Whole lanes are written, since a read that straddles two fresh writes has to wait for them.
        let (start, lanes) = (from.min(to), sums.as_chunks_mut::<LANES>().0);
        let mut cuts = f64x8::from_fn(simd, |lane| lane as f64) + (start - start % LANES) as f64;
        for sums in &mut lanes[start / LANES..end.div_ceil(LANES)] {
            let (before, is_passed) =
                (f64x8::load_array_ref(simd, sums), cuts.simd_ge(start as f64) & cuts.simd_lt(end as f64));
            is_passed.select(before + change, before).store_slice(sums);
            cuts += LANES as f64;
        }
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
        Ok(dispatch!(vector_level(), simd => self.value(simd, sums)))
    }

    fn update_cost(&self) -> f64 {
        25.0 + 0.3 * self.factors.len() as f64
    }

    #[inline(always)]
    fn update(&self, sums: &mut Vec<f64>, moves: &[Move], _: &Job) -> Result<f64> {
        Ok(dispatch!(vector_level(), simd => {
            self.shift(simd, sums, moves, 1.0);
            self.value(simd, sums)
        }))
    }

    #[inline(always)]
    fn undo(&self, sums: &mut Vec<f64>, moves: &[Move]) {
        dispatch!(vector_level(), simd => self.shift(simd, sums, moves, -1.0));
    }
}
