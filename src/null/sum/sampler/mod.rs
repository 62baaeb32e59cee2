//! Resampling a sum of scores: the tuned override, which draws bit sets and sums them by vectors.

mod limbs;
mod stratum;
#[cfg(test)]
mod tests;

use fearless_simd::{Simd, dispatch};

use super::lattice::Lattice;
use crate::error::Result;
use crate::null::resample::{Cutoffs, Linear, Resampling, Sampler, Scored, Stepwise, Tally, Walk};
use crate::runtime::{Candidates, Job, Stream, flip_coins, memory, vector_level};
use limbs::{LIMB_BITS, LimbTable};
use stratum::{DrawnItems, StratumSampler, draw_groups, item_scores};

/// With more items, a block has too few resamples to use up the candidates that it screens.
const SCREENED_UP_TO: u64 = 1 << 14;

pub struct SumSampler<'a> {
    lattice: &'a Lattice,
    /// Scores are shifted up by this, so that the leading limb is full and says as much as it can.
    shift: u32,
    strata: Vec<StratumSampler>,
    table: LimbTable,
    /// The most items that the bit set can choose.
    most_chosen: u128,
    /// The longest list of items that is drawn one by one.
    most_items: usize,
    nanoseconds: f64,
}

struct Scratch {
    /// For each resample of a batch.
    sums: Vec<i128>,
    chosen: Vec<u64>,
    /// For each stratum that is screened.
    candidates: Vec<Candidates>,
    items: DrawnItems,
}

/// Whether every sum from `low` to `low + width` has the same tally.
#[inline(always)]
fn is_settled(cutoffs: &Cutoffs<i128>, low: i128, width: u128) -> bool {
    let changes_at = |cutoff: i128| ((cutoff - 1 - low) as u128) < width;
    let Cutoffs { upper, lower, far_above, far_below } = *cutoffs;
    !(changes_at(upper) | changes_at(lower + 1) | changes_at(far_above) | changes_at(far_below + 1))
}

impl<'a> SumSampler<'a> {
    pub fn new(lattice: &'a Lattice, job: &Job) -> Result<Self> {
        let all = || lattice.model.each_stratum();
        let bits = all().fold(1, |largest, stratum| stratum.top().max(largest)).ilog2() + 1;
        let (limbs, shift) = (bits.div_ceil(LIMB_BITS), bits.next_multiple_of(LIMB_BITS) - bits);
        let (mut strata, mut words, mut nanoseconds) = (Vec::new(), 0, 10.0);
        let (mut most_chosen, mut most_items) = (0, 0);
        let may_screen = all().map(|stratum| stratum.size().max(64)).sum::<u64>() <= SCREENED_UP_TO;
        for stratum in all() {
            job.check()?;
            let (sampler, cost) = StratumSampler::cheapest(stratum, words, may_screen, job)?;
            match &sampler {
                StratumSampler::Subset { .. } | StratumSampler::Screened { .. } | StratumSampler::Coins { .. } => {
                    words += (stratum.size() as usize).div_ceil(64);
                    most_chosen += u128::from(stratum.drawn.unwrap_or_else(|| stratum.size()));
                }
                StratumSampler::Items { scores, .. } => most_items = scores.len().max(most_items),
                StratumSampler::Groups { .. } => {}
            }
            memory::push(&mut strata, sampler)?;
            nanoseconds += cost;
        }
        let mut table = LimbTable::new(words.max(1), limbs, job)?;
        for (sampler, stratum) in strata.iter().zip(all()) {
            if let StratumSampler::Subset { first_word, .. }
            | StratumSampler::Screened { first_word, .. }
            | StratumSampler::Coins { first_word, .. } = sampler
            {
                for (item, score) in (64 * first_word..).zip(item_scores(&stratum.groups)) {
                    job.check_every(item)?;
                    table.set(item, u128::from(score) << shift);
                }
            }
        }
        Ok(Self { lattice, shift, strata, table, most_chosen, most_items, nanoseconds })
    }

    /// How many resamples go through each step together: enough to hide the steps' overhead, few
    /// enough to stay in the first-level cache.
    fn batch(&self) -> usize {
        (1024 / self.table.words()).clamp(1, 64)
    }

    fn scratch(&self) -> Result<Scratch> {
        let candidates = self.strata.iter().filter_map(|stratum| match stratum {
            StratumSampler::Screened { sampler, .. } => Some(sampler.candidates()),
            _ => None,
        });
        Ok(Scratch {
            sums: Vec::new(),
            chosen: memory::zeroed(self.batch() * self.table.words())?,
            candidates: candidates.collect(),
            items: DrawnItems::new(self.most_items)?,
        })
    }

    /// Draws a block of resamples. `visit` gets each one's bit set, and its sum short of that
    /// set's lesser limbs.
    #[inline(always)]
    fn draw_block<S: Simd>(
        &self,
        simd: S,
        resamples: usize,
        // By value, it stays in registers.
        mut stream: Stream,
        scratch: &mut Scratch,
        mut visit: impl FnMut(&[u64], i128),
    ) {
        let (words, batch) = (self.table.words(), self.batch());
        scratch.candidates.iter_mut().for_each(|candidates| candidates.restart(&mut stream));
        for done in (0..resamples).step_by(batch) {
            self.draw_batch(batch.min(resamples - done), &mut stream, scratch);
            self.table.add_leading_sums(simd, &scratch.chosen, &mut scratch.sums);
            for (chosen, &sum) in scratch.chosen.chunks_exact(words).zip(&scratch.sums) {
                visit(chosen, sum);
            }
        }
    }

    /// Fills the bit sets, and sets the sums to the part that those do not describe.
    #[inline(always)]
    fn draw_batch(&self, resamples: usize, stream: &mut Stream, scratch: &mut Scratch) {
        let Scratch { sums, chosen, candidates, items } = scratch;
        sums.clear();
        sums.resize(resamples, 0);
        let mut screened = 0;
        for stratum in &self.strata {
            let sets = chosen.chunks_exact_mut(self.table.words()).take(resamples);
            match *stratum {
                StratumSampler::Subset { ref sampler, first_word } => {
                    for set in sets {
                        sampler.draw(stream, &mut set[first_word..]);
                    }
                }
                StratumSampler::Screened { ref sampler, first_word } => {
                    let candidates = &mut candidates[screened];
                    for set in sets {
                        sampler.draw(candidates, stream, &mut set[first_word..]);
                    }
                    screened += 1;
                }
                StratumSampler::Coins { size, first_word } => {
                    for set in sets {
                        flip_coins(size, stream, &mut set[first_word..]);
                    }
                }
                StratumSampler::Items { ref scores, count } => {
                    for sum in &mut *sums {
                        *sum += items.draw(scores, count, stream) << self.shift;
                    }
                }
                StratumSampler::Groups { ref groups, size, taken } => {
                    for sum in &mut *sums {
                        *sum += draw_groups(groups, size, taken, stream) << self.shift;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn tally_block<S: Simd>(
        &self,
        simd: S,
        cutoffs: Cutoffs<i128>,
        resamples: usize,
        stream: Stream,
        scratch: &mut Scratch,
    ) -> Tally {
        let (mut tally, table) = (Tally::default(), &self.table);
        self.draw_block(
            simd,
            resamples,
            stream,
            scratch,
            #[inline(always)]
            |chosen, mut sum| {
                for limb in 1..table.limbs() {
                    if is_settled(&cutoffs, sum, self.most_chosen << table.shift(limb - 1)) {
                        break;
                    }
                    sum += table.sum(simd, limb, chosen);
                }
                tally += cutoffs.tally(sum);
            },
        );
        tally
    }

    /// Writes `value` of each resampled sum. The draws are those of [`Self::tally_block`].
    #[inline(always)]
    fn simulate_block<S: Simd>(
        &self,
        simd: S,
        stream: Stream,
        scratch: &mut Scratch,
        out: &mut [f64],
        value: impl Fn(i128) -> f64,
    ) {
        let mut written = 0;
        self.draw_block(
            simd,
            out.len(),
            stream,
            scratch,
            #[inline(always)]
            |chosen, mut sum| {
                for limb in 1..self.table.limbs() {
                    sum += self.table.sum(simd, limb, chosen);
                }
                out[written] = value(sum);
                written += 1;
            },
        );
    }

    /// The `value` of every resampled sum.
    pub fn simulate(&self, resampling: &Resampling, job: &Job, value: impl Fn(i64) -> f64 + Sync) -> Result<Vec<f64>> {
        let value = |sum: i128| value((sum >> self.shift) as i64);
        resampling.draws(
            self.nanoseconds,
            job,
            || self.scratch(),
            |scratch, stream, sums| {
                dispatch!(vector_level(), simd => self.simulate_block(simd, stream.clone(), scratch, sums, value));
                Ok(())
            },
        )
    }
}

impl Sampler for SumSampler<'_> {
    fn nanoseconds(&self) -> f64 {
        self.nanoseconds
    }

    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>> {
        let (mut classes, mut ends) = (Vec::new(), vec![0]);
        let mut add_margin = |margin: &mut dyn ExactSizeIterator<Item = (i64, u64)>| {
            job.check_every(ends.len())?;
            memory::reserve(&mut classes, margin.len())?;
            classes.extend(margin.map(|(score, size)| Scored { score, size: size as u32 }));
            memory::push(&mut ends, classes.len())
        };
        for stratum in self.lattice.model.each_stratum() {
            let groups = stratum.groups.iter().map(|group| (group.value, group.size));
            if let Some(drawn) = stratum.drawn {
                add_margin(&mut [(1, drawn), (0, stratum.size() - drawn)].into_iter())?;
                add_margin(&mut { groups })?;
                continue;
            }
            // A coin is a stratum of its own: one draw from its score and zero.
            for score in item_scores(&stratum.groups) {
                add_margin(&mut [(1, 1), (0, 1)].into_iter())?;
                add_margin(&mut [(score as i64, 1), (0, 1)].into_iter())?;
            }
        }
        let strata = ends.windows(3).step_by(2).map(|ends| [&classes[ends[0]..ends[1]], &classes[ends[1]..ends[2]]]);
        Ok(Box::new(Stepwise(Box::new(Linear::new(strata, self.lattice.observed.into(), self.lattice.cutoffs())?))))
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let cutoffs = self.lattice.cutoffs().map(|cutoff| cutoff << self.shift);
        resampling.tally(Resampling::block_size(self.nanoseconds), job, || self.scratch(), |scratch, stream, resamples| {
            Ok(dispatch!(vector_level(), simd => self.tally_block(simd, cutoffs, resamples, stream.clone(), scratch)))
        })
    }
}
