//! Many mostly-zero features' standardised scores, row by row, so that summing a subset skips its zeros.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::ranked::Ranked;
use super::tile::{Resampled, larger, standardised_sum};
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
    /// For each feature: the score of zero, how many values are not missing, and the evidence to reach.
    features: Vec<[f64; 3]>,
    has_missing: bool,
    counts: Vec<AtomicU64>,
}

impl Resampled for SparseTile {
    const WIDTH: usize = WIDTH;

    fn new(rows: usize) -> Result<Self> {
        let (pushed, slots, amounts, features, counts) = Default::default();
        Ok(Self { pushed, starts: memory::zeroed(rows + 1)?, slots, amounts, features, has_missing: false, counts })
    }

    fn push(
        &mut self,
        ranked: &Ranked,
        threshold: f64,
        score: impl Fn(usize) -> f64,
        line_of: &[u32],
        job: &Job,
    ) -> Result<()> {
        let (slot, of_zero) = (self.features.len() as u16, ranked.zero_run.map_or(0.0, &score));
        let mut size = (self.starts.len() - 1) as f64;
        memory::reserve(&mut self.pushed, ranked.column.rows().len())?;
        ranked
            .for_each_entry(line_of, job, |line, run| self.pushed.push((line, slot, score(run as usize) - of_zero)))?;
        for row in ranked.missing_rows() {
            self.pushed.push((line_of[row as usize], slot + WIDTH as u16, 1.0));
            (size, self.has_missing) = (size - 1.0, true);
        }
        self.features.push([of_zero, size, threshold]);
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
        let entries_of = |line: u32| self.starts[line as usize]..self.starts[line as usize + 1];
        for (subset, maximum) in subsets.chunks_exact(size).zip(maxima) {
            let mut sums = [0.0; 2 * WIDTH];
            for (place, &line) in subset.iter().enumerate() {
                if let Some(ahead) = subset.get(place + LINES_AHEAD).map(|&line| entries_of(line)) {
                    self.amounts[ahead.clone()].iter().step_by(8).for_each(|amount| prefetch(amount));
                    self.slots[ahead].iter().step_by(32).for_each(|slot| prefetch(slot));
                }
                let entries = entries_of(line);
                for (&slot, amount) in self.slots[entries.clone()].iter().zip(&self.amounts[entries]) {
                    sums[usize::from(slot) % (2 * WIDTH)] += amount;
                }
            }
            for (slot, (&[of_zero, present, threshold], count)) in self.features.iter().zip(&mut counts).enumerate() {
                let own = drawn - sums[slot + WIDTH];
                let sum = sums[slot] + own * of_zero;
                let z = if self.has_missing { standardised_sum(sum, own, present) } else { sum * per_sd };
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
