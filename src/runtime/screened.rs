//! Uniform random subsets for runs of many resamples.
//!
//! Vector instructions make random bit sets far faster than one can be corrected to the right
//! count. So many candidates are made at once, and only those that need few flips, or none, are
//! kept. The choice looks at nothing but the count, so every subset is still equally likely.

use fearless_simd::{dispatch, prelude::*, u64x8};

use super::subset::{SubsetSampler, last_word_mask};
use crate::runtime::{Stream, WideStream, cost, vector_level};

const LANES: usize = 8;
/// One word says which of this many candidates are kept.
const CANDIDATES: usize = 64;

#[derive(Debug, Clone, Copy)]
pub struct ScreenedSampler {
    subsets: SubsetSampler,
    /// A candidate is kept if it needs at most this many flips.
    most_flips: u64,
    pub nanoseconds: f64,
}

pub struct Candidates {
    stream: WideStream,
    /// Each eight candidates in turn, word by word.
    words: Vec<[u64; LANES]>,
    counts: [[u64; LANES]; CANDIDATES / LANES],
    /// A bit for each candidate that is kept and not yet used.
    unused: u64,
}

impl Candidates {
    /// Forgets what earlier blocks left.
    pub fn restart(&mut self, stream: &mut Stream) {
        (self.stream, self.unused) = (WideStream::seeded_from(stream), 0);
    }
}

impl ScreenedSampler {
    pub fn faster_than(plain: &SubsetSampler) -> Option<Self> {
        let screened = SubsetSampler::candidates(plain.size, plain.taken).filter_map(Self::with_density);
        screened
            .min_by(|a, b| a.nanoseconds.total_cmp(&b.nanoseconds))
            .filter(|best| best.nanoseconds < plain.nanoseconds)
    }

    /// `None` unless the right count is common at this density.
    fn with_density(subsets: SubsetSampler) -> Option<Self> {
        let (surplus, spread) = subsets.surplus();
        if spread < 1.0 || surplus.abs() > 2.0 * spread {
            return None;
        }
        let candidate = subsets.words() as f64 * (f64::from(subsets.digits) + 0.5) * cost::WIDE_RANDOM_WORD;
        // By the normal density of the count.
        let exact_hit = candidate * 2.5 * spread * libm::exp(0.5 * (surplus / spread) * (surplus / spread));
        let flip = subsets.correction_nanoseconds(0.5, 0.5);
        let most_flips = ((exact_hit / flip).sqrt() - 0.5).clamp(0.0, 2.0 * spread).round();
        let flipping = 6.0 + candidate + exact_hit / (2.0 * most_flips + 1.0) + 0.5 * flip * most_flips;
        let most_flips = if exact_hit <= flipping { 0 } else { most_flips as u64 };
        Some(Self { subsets, most_flips, nanoseconds: 4.0 + exact_hit.min(flipping) })
    }

    pub fn candidates(&self) -> Candidates {
        let words = vec![[0; LANES]; self.subsets.words() * CANDIDATES / LANES];
        Candidates { stream: WideStream::default(), words, counts: Default::default(), unused: 0 }
    }

    /// As [`SubsetSampler::draw`]. The candidates must have been restarted in this block.
    #[inline(always)]
    pub fn draw(&self, candidates: &mut Candidates, stream: &mut Stream, words: &mut [u64]) {
        while candidates.unused == 0 {
            self.refill(candidates);
        }
        let (number, len) = (candidates.unused.trailing_zeros() as usize, self.subsets.words());
        candidates.unused &= candidates.unused - 1;
        let (batch, lane, words) = (number / LANES, number % LANES, &mut words[..len]);
        words.iter_mut().zip(&candidates.words[batch * len..]).for_each(|(word, lanes)| *word = lanes[lane]);
        self.subsets.correct(candidates.counts[batch][lane] as usize, stream, words);
    }

    #[inline(never)]
    fn refill(&self, candidates: &mut Candidates) {
        dispatch!(vector_level(), simd => self.refill_with(simd, candidates));
    }

    #[inline(always)]
    fn refill_with<S: Simd>(&self, simd: S, candidates: &mut Candidates) {
        let SubsetSampler { size, taken, numerator, digits, .. } = self.subsets;
        let (mut stream, len, mut unused) = (candidates.stream, self.subsets.words(), 0);
        for (batch, (words, counts)) in candidates.words.chunks_exact_mut(len).zip(&mut candidates.counts).enumerate() {
            let mut count = u64x8::splat(simd, 0);
            for (index, word) in words.iter_mut().enumerate() {
                let mut bits = stream.bits(simd);
                for digit in 1..digits {
                    let more = stream.bits(simd);
                    bits = if numerator >> digit & 1 == 1 { bits | more } else { bits & more };
                }
                if index + 1 == len {
                    bits &= last_word_mask(size);
                }
                count += bits.count_ones();
                *word = *bits;
            }
            *counts = *count;
            let above_fewest = count - (taken as u64).wrapping_sub(self.most_flips);
            unused |= above_fewest.simd_le(2 * self.most_flips).to_bitmask() << (batch * LANES);
        }
        (candidates.stream, candidates.unused) = (stream, unused);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::Seed;
    use crate::runtime::checks::assert_subsets_are_uniform;

    #[test]
    fn every_subset_is_equally_likely() {
        for (size, taken) in [(12, 6), (13, 4), (15, 12), (63, 2), (64, 2), (65, 2), (65, 63), (129, 2)] {
            let fitting = SubsetSampler::candidates(size, taken).filter_map(ScreenedSampler::with_density);
            let samplers: Vec<_> = fitting.take(3).collect();
            assert!(!samplers.is_empty());
            for (sampler, most_flips) in samplers.into_iter().zip([1, 0, 4]) {
                let (sampler, mut candidates) = (ScreenedSampler { most_flips, ..sampler }, sampler.candidates());
                candidates.restart(&mut Seed(most_flips).stream());
                assert_subsets_are_uniform(size, taken, |stream, words| sampler.draw(&mut candidates, stream, words));
            }
        }
    }
}
