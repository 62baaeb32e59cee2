//! Many mostly-zero features' standardised scores, row by row, so that summing a subset skips its zeros.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::tile::{Resampled, ScoredPart, larger, standardised_sum};
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch};

const WIDTH: usize = 512;
/// The jump from one line of a subset to the next is too far for the processor to foresee.
const LINES_AHEAD: usize = 4;

pub(super) struct SparseTile {
    /// Line, slot and amount of each entry, until the tile is finished. A feature's slot takes its scores
    /// less that of zero, and the slot `WIDTH` further on counts its missing values.
    pushed: Vec<(u32, u16, f64)>,
    /// Where each line's entries start, and then their number.
    starts: Vec<usize>,
    slots: Vec<u16>,
    amounts: Vec<f64>,
    /// For each feature: the sum of a subset of zeros, and the evidence to reach.
    features: Vec<[f64; 2]>,
    /// How many lines a subset has of each stratum; and there, each feature's score of zero, size and squared unit.
    drawn: Vec<usize>,
    strata: Vec<Vec<[f64; 3]>>,
    has_missing: bool,
    counts: Vec<AtomicU64>,
}

impl Resampled for SparseTile {
    const WIDTH: usize = WIDTH;

    fn new(lines: usize, drawn: Vec<usize>) -> Result<Self> {
        let (pushed, slots, amounts, features, counts) = Default::default();
        let (starts, strata) = (memory::zeroed(lines + 1)?, memory::filled(drawn.len(), Vec::new())?);
        Ok(Self { pushed, starts, slots, amounts, features, drawn, strata, has_missing: false, counts })
    }

    fn push(&mut self, parts: &[ScoredPart], threshold: f64, line_of: &[u32], job: &Job) -> Result<()> {
        let (slot, mut of_zeros) = (self.features.len() as u16, 0.0);
        for ((part @ ScoredPart { ranked, unit, .. }, stratum), &drawn) in
            parts.iter().zip(&mut self.strata).zip(&self.drawn)
        {
            let score = part.scores();
            let of_zero = ranked.zero_run.map_or(0.0, &score);
            memory::reserve(&mut self.pushed, ranked.column.rows().len())?;
            ranked.for_each_entry(line_of, job, |line, run| {
                self.pushed.push((line, slot, score(run as usize) - of_zero))
            })?;
            for row in ranked.missing_rows() {
                self.pushed.push((line_of[row as usize], slot + WIDTH as u16, 1.0));
                self.has_missing = true;
            }
            memory::push(stratum, [of_zero, part.size(), unit * unit])?;
            of_zeros += drawn as f64 * of_zero;
        }
        self.features.push([of_zeros, threshold]);
        self.counts.push(AtomicU64::new(0));
        Ok(())
    }

    fn finish(&mut self, _: usize) -> Result<()> {
        let pushed = std::mem::take(&mut self.pushed);
        (self.slots, self.amounts) = (memory::zeroed(pushed.len())?, memory::zeroed(pushed.len())?);
        // Each line's cursor starts at its end, and comes down to its start.
        pushed.iter().for_each(|&(line, ..)| self.starts[line as usize] += 1);
        (1..self.starts.len()).for_each(|line| self.starts[line] += self.starts[line - 1]);
        for (line, slot, amount) in pushed {
            let cursor = &mut self.starts[line as usize];
            *cursor -= 1;
            (self.slots[*cursor], self.amounts[*cursor]) = (slot, amount);
        }
        Ok(())
    }

    fn count(&self, subsets: &[u32], size: usize, signs: [f64; 2], maxima: &mut [f64]) {
        let (drawn, mut counts) = (size as f64, [0; WIDTH]);
        let per_sd = (drawn * ((self.starts.len() - 1) as f64 - drawn)).sqrt().recip();
        for (subset, maximum) in subsets.chunks_exact(size).zip(maxima) {
            let mut sums = [0.0; 2 * WIDTH];
            if self.has_missing {
                self.standardise(subset, &mut sums);
            } else {
                self.add(subset, &mut sums);
            }
            for ((&[of_zeros, threshold], sum), count) in self.features.iter().zip(&sums).zip(&mut counts) {
                let z = if self.has_missing { *sum } else { (sum + of_zeros) * per_sd };
                *maximum = larger(larger(signs[0] * z, signs[1] * z), *maximum);
                *count += u64::from(*maximum >= threshold);
            }
        }
        for (total, count) in self.counts.iter().zip(counts).filter(|(_, count)| *count > 0) {
            total.fetch_add(count, Relaxed);
        }
    }

    fn counts(&self) -> impl Iterator<Item = u64> {
        self.counts.iter().map(|count| count.load(Relaxed))
    }
}

impl SparseTile {
    #[inline(always)]
    fn add(&self, lines: &[u32], sums: &mut [f64; 2 * WIDTH]) {
        let entries_of = |line: u32| self.starts[line as usize]..self.starts[line as usize + 1];
        for (place, &line) in lines.iter().enumerate() {
            if let Some(ahead) = lines.get(place + LINES_AHEAD).map(|&line| entries_of(line)) {
                self.amounts[ahead.clone()].iter().step_by(8).for_each(|amount| prefetch(amount));
                self.slots[ahead].iter().step_by(32).for_each(|slot| prefetch(slot));
            }
            let entries = entries_of(line);
            for (&slot, amount) in self.slots[entries.clone()].iter().zip(&self.amounts[entries]) {
                sums[usize::from(slot) % (2 * WIDTH)] += amount;
            }
        }
    }

    /// Each feature's z, with the sizes that its missing values leave the subset in each stratum.
    fn standardise(&self, mut subset: &[u32], sums: &mut [f64; 2 * WIDTH]) {
        let mut variances = [0.0; WIDTH];
        for (&drawn, stratum) in self.drawn.iter().zip(&self.strata) {
            self.add(subset.split_off(..drawn).unwrap_or_default(), sums);
            for (slot, [of_zero, size, square]) in stratum.iter().enumerate() {
                let present = drawn as f64 - std::mem::take(&mut sums[slot + WIDTH]);
                sums[slot] += present * of_zero;
                variances[slot] += square * present * (size - present);
            }
        }
        sums.iter_mut().zip(variances).for_each(|(sum, variance)| *sum = standardised_sum(*sum, variance));
    }
}
