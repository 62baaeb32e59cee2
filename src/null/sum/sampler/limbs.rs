//! Sums of integer scores over a bit set.
//!
//! Scores are cut into 12-bit limbs, so that sixteen of them add up within a 16-bit vector lane.
//! The sums are exact, and the leading limb alone settles most comparisons.

use fearless_simd::prelude::*;

use crate::error::Result;
use crate::runtime::Job;

pub const LIMB_BITS: u32 = 12;
const TERMS_PER_LANE: usize = 1 << (u16::BITS - LIMB_BITS);

/// The limbs of the 64 items that one word of the bit set chooses among.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Word([u16; 64]);

pub struct LimbTable {
    /// The most significant limb first.
    limbs: Vec<Vec<Word>>,
    words: usize,
}

impl LimbTable {
    /// Zero scores for a bit set of `words` words.
    pub fn new(words: usize, limbs: u32, job: &Job) -> Result<Self> {
        let limbs =
            (0..limbs).map(|_| job.collect(std::iter::repeat_n(Word([0; 64]), words))).collect::<Result<_>>()?;
        Ok(Self { limbs, words })
    }

    pub fn words(&self) -> usize {
        self.words
    }

    pub fn limbs(&self) -> usize {
        self.limbs.len()
    }

    pub fn set(&mut self, item: usize, mut score: u128) {
        for words in self.limbs.iter_mut().rev() {
            words[item / 64].0[item % 64] = (score % (1 << LIMB_BITS)) as u16;
            score >>= LIMB_BITS;
        }
    }

    /// The weight of one limb, as a shift.
    #[inline(always)]
    pub fn shift(&self, limb: usize) -> u32 {
        (self.limbs.len() - 1 - limb) as u32 * LIMB_BITS
    }

    /// One limb's part of the sum of the chosen scores.
    #[inline(always)]
    pub fn sum<S: Simd>(&self, simd: S, limb: usize, chosen: &[u64]) -> i128 {
        let (mut total, words_per_carry) = (S::u64s::splat(simd, 0), Self::words_per_carry::<S>());
        for (words, chosen) in self.limbs[limb].chunks(words_per_carry).zip(chosen.chunks(words_per_carry)) {
            total += lane_sums(simd, words, chosen).pairwise_widening_add();
        }
        i128::from(total.reduce_sum()) << self.shift(limb)
    }

    /// Adds to each sum the leading limb's part, for bit sets that lie end to end.
    #[inline(always)]
    pub fn add_leading_sums<S: Simd>(&self, simd: S, sets: &[u64], sums: &mut [i128]) {
        let (sets, words, shift) = (sets.chunks_exact(self.words), &self.limbs[0][..], self.shift(0));
        if self.words <= Self::words_per_carry::<S>() {
            for (sum, chosen) in sums.iter_mut().zip(sets) {
                *sum += i128::from(lane_sums(simd, words, chosen).reduce_sum()) << shift;
            }
        } else {
            for (sum, chosen) in sums.iter_mut().zip(sets) {
                *sum += self.sum(simd, 0, chosen);
            }
        }
    }

    const fn words_per_carry<S: Simd>() -> usize {
        2 * TERMS_PER_LANE * S::u16s::LEN / 64
    }
}

/// Partial sums of the chosen limbs, of at most `words_per_carry` words.
#[inline(always)]
fn lane_sums<S: Simd>(simd: S, words: &[Word], chosen: &[u64]) -> S::u32s {
    let mut sums = [S::u16s::splat(simd, 0); 2];
    for (word, &chosen) in words.iter().zip(chosen) {
        for (part, scores) in word.0.chunks_exact(S::u16s::LEN).enumerate() {
            let (sums, is_chosen) =
                (&mut sums[part % 2], S::mask16s::from_bitmask(simd, chosen >> (part * S::u16s::LEN)));
            *sums += is_chosen.select(S::u16s::from_slice(simd, scores), S::u16s::splat(simd, 0));
        }
    }
    sums[0].pairwise_widening_add() + sums[1].pairwise_widening_add()
}
