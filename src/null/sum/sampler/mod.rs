//! Resampling a sum of scores: the tuned override, which draws each stratum in the way that is quickest for it.

mod halves;
mod limbs;
mod stratum;
#[cfg(test)]
mod tests;

use fearless_simd::{Simd, dispatch};

use super::lattice::Lattice;
use crate::error::Result;
use crate::null::resample::{Cutoffs, Linear, Resampling, Sampler, Scored, Stepwise, Tally, Walk};
use crate::runtime::{Job, Stream, cost, flip_coins, memory, vector_level, vectorized};
use halves::Waiting;
use limbs::LimbTable;
use stratum::{DrawnItems, StratumSampler, draw_groups, item_scores};

/// Halves find their matches sooner in long blocks, so those take this many times as long as others.
const LONG_BLOCK: f64 = 20.0;

pub struct SumSampler<'a> {
    lattice: &'a Lattice,
    strata: Vec<StratumSampler>,
    /// The scores of the strata that are drawn as one bit set.
    table: LimbTable,
    /// The most items that the bit set can choose.
    most_chosen: u64,
    /// The longest list of items that is drawn one by one.
    most_items: usize,
    nanoseconds: f64,
}

struct Scratch {
    /// For each resample of a block.
    sums: Vec<i64>,
    chosen: Vec<u64>,
    waiting: Waiting,
    items: DrawnItems,
}

/// Whether every sum from `low` to `low + width` has the same tally.
#[inline(always)]
fn is_settled(cutoffs: &Cutoffs<i64>, low: i64, width: u64) -> bool {
    let changes_at = |cutoff: i64| ((cutoff - 1 - low) as u64) < width;
    let Cutoffs { upper, lower, far_above, far_below } = *cutoffs;
    !(changes_at(upper) | changes_at(lower + 1) | changes_at(far_above) | changes_at(far_below + 1))
}

impl<'a> SumSampler<'a> {
    pub fn new(lattice: &'a Lattice, job: &Job) -> Result<Self> {
        let all = || lattice.model.each_stratum();
        let (mut strata, mut words, mut nanoseconds) = (Vec::new(), 0, 2.0);
        let (mut most_chosen, mut most_items, mut top) = (0, 0, 1);
        let roughly: f64 = all().map(|stratum| (1 + stratum.size() / 64) as f64 * cost::MATCHED_HALVES).sum();
        for stratum in all() {
            job.check()?;
            let (sampler, cost) =
                StratumSampler::cheapest(stratum, words, Resampling::block_size(roughly / LONG_BLOCK), job)?;
            match &sampler {
                StratumSampler::Subset { .. } | StratumSampler::Coins { .. } => {
                    words += (stratum.size() as usize).div_ceil(64);
                    most_chosen += stratum.drawn.unwrap_or_else(|| stratum.size());
                    top = stratum.top().max(top);
                }
                StratumSampler::Items { scores, .. } => most_items = scores.len().max(most_items),
                StratumSampler::Halves(_) | StratumSampler::Groups { .. } => {}
            }
            memory::push(&mut strata, sampler)?;
            nanoseconds += cost;
        }
        let mut table = LimbTable::new(words, top.ilog2() + 1, job)?;
        for (sampler, stratum) in strata.iter().zip(all()) {
            if let StratumSampler::Subset { first_word, .. } | StratumSampler::Coins { first_word, .. } = sampler {
                for (item, score) in (64 * first_word..).zip(item_scores(&stratum.groups)) {
                    job.check_every(item)?;
                    table.set(item, score);
                }
            }
        }
        Ok(Self { lattice, strata, table, most_chosen, most_items, nanoseconds })
    }

    /// The time for a resample, as far as the size of a block goes.
    fn pace(&self) -> f64 {
        let has_halves = self.strata.iter().any(|stratum| matches!(stratum, StratumSampler::Halves(_)));
        self.nanoseconds / if has_halves { LONG_BLOCK } else { 1.0 }
    }

    /// How many bit sets go through each step together: enough to hide the steps' overhead, few
    /// enough to stay in the first-level cache.
    fn batch(&self) -> usize {
        (1024 / self.table.words().max(1)).clamp(1, 64)
    }

    fn scratch(&self) -> Result<Scratch> {
        Ok(Scratch {
            sums: Vec::new(),
            chosen: memory::zeroed(self.batch() * self.table.words())?,
            waiting: Waiting::default(),
            items: DrawnItems::new(self.most_items)?,
        })
    }

    /// The sums of a block of resamples. With `cutoffs`, a sum may lack what cannot change its tally.
    fn draw_block<'s>(
        &self,
        resamples: usize,
        cutoffs: Option<Cutoffs<i64>>,
        stream: &mut Stream,
        Scratch { sums, chosen, waiting, items }: &'s mut Scratch,
    ) -> Result<&'s [i64]> {
        let sums = memory::scratch(sums, resamples)?;
        sums.fill(0);
        for stratum in &self.strata {
            match *stratum {
                StratumSampler::Halves(ref sampler) => sampler.add_to(sums, stream, waiting)?,
                StratumSampler::Items { ref scores, count } => {
                    sums.iter_mut().for_each(|sum| *sum += items.draw(scores, count, stream));
                }
                StratumSampler::Groups { ref groups, size, taken } => {
                    sums.iter_mut().for_each(|sum| *sum += draw_groups(groups, size, taken, stream));
                }
                StratumSampler::Subset { .. } | StratumSampler::Coins { .. } => {}
            }
        }
        if self.table.words() > 0 {
            dispatch!(vector_level(), simd => self.add_bit_sets(simd, cutoffs, stream.clone(), chosen, sums));
        }
        Ok(sums)
    }

    #[inline(always)]
    fn add_bit_sets<S: Simd>(
        &self,
        simd: S,
        cutoffs: Option<Cutoffs<i64>>,
        // By value, it stays in registers.
        mut stream: Stream,
        chosen: &mut [u64],
        sums: &mut [i64],
    ) {
        let (table, words) = (&self.table, self.table.words());
        for sums in sums.chunks_mut(self.batch()) {
            for stratum in &self.strata {
                for set in chosen.chunks_exact_mut(words).take(sums.len()) {
                    match *stratum {
                        StratumSampler::Subset { ref sampler, first_word } => {
                            sampler.draw(&mut stream, &mut set[first_word..]);
                        }
                        StratumSampler::Coins { size, first_word } => {
                            flip_coins(size, &mut stream, &mut set[first_word..]);
                        }
                        _ => break,
                    }
                }
            }
            for (sum, set) in sums.iter_mut().zip(chosen.chunks_exact(words)) {
                for limb in 0..table.limbs() {
                    *sum += table.sum(simd, limb, set);
                    let rest = self.most_chosen.saturating_mul((1 << table.shift(limb)) - 1);
                    if cutoffs.is_some_and(|cutoffs| is_settled(&cutoffs, *sum, rest)) {
                        break;
                    }
                }
            }
        }
    }

    /// The `value` of every resampled sum. The draws are those of [`Sampler::tally`].
    pub fn simulate(&self, resampling: &Resampling, job: &Job, value: impl Fn(i64) -> f64 + Sync) -> Result<Vec<f64>> {
        let draw = |scratch: &mut Scratch, stream: &mut Stream, out: &mut [f64]| {
            let sums = self.draw_block(out.len(), None, stream, scratch)?;
            out.iter_mut().zip(sums).for_each(|(out, &sum)| *out = value(sum));
            Ok(())
        };
        resampling.draws(self.pace(), job, || self.scratch(), draw)
    }
}

impl Sampler for SumSampler<'_> {
    fn nanoseconds(&self) -> f64 {
        self.nanoseconds
    }

    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>> {
        let (model, mut subsets) = (&self.lattice.model, Vec::new());
        for (stratum, copies) in &model.strata {
            let Some(drawn) = stratum.drawn else { continue };
            let scored = |score, size: u64| Scored { score, size: size as u32 };
            let scores = job.collect(stratum.groups.iter().map(|group| scored(group.value, group.size)))?;
            memory::push(
                &mut subsets,
                ([scored(1, drawn), scored(0, stratum.size() - drawn)], scores, *copies as usize),
            )?;
        }
        let strata =
            subsets.iter().flat_map(|(taken, scores, copies)| std::iter::repeat_n([&taken[..], scores], *copies));
        let coins = model.each_stratum().filter(|stratum| stratum.drawn.is_none());
        let flipped = coins.flat_map(|stratum| item_scores(&stratum.groups)).map(|score| score as i64);
        let (observed, cutoffs) = (self.lattice.observed.into(), self.lattice.cutoffs().map(i128::from));
        Ok(Box::new(Stepwise::new(Box::new(Linear::with_sign_flips(strata, flipped, observed, cutoffs)?))?))
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let cutoffs = self.lattice.cutoffs();
        let draw = |scratch: &mut Scratch, stream: &mut Stream, resamples| {
            let (sums, mut tally) = (self.draw_block(resamples, Some(cutoffs), stream, scratch)?, Tally::default());
            Ok(vectorized(
                #[inline(always)]
                move || {
                    sums.iter().for_each(|&sum| tally += cutoffs.tally(sum));
                    tally
                },
            ))
        };
        resampling.tally(Resampling::block_size(self.pace()), job, || self.scratch(), draw)
    }
}
