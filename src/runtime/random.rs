//! Random streams that depend on a seed and a block's number, never on threads or the CPU.

use fearless_simd::{prelude::*, u64x8};
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Seed(pub u64);

impl Seed {
    /// An independent seed for a numbered part of the work. Chained, it hashes a sequence.
    #[must_use]
    pub fn child(self, number: u64) -> Self {
        let scramble = |word| SplitMix64::seed_from_u64(word).next_u64();
        Self(scramble(scramble(self.0).wrapping_add(number)))
    }

    pub fn hash(words: impl IntoIterator<Item = u64>) -> Self {
        words.into_iter().fold(Self(0), Self::child)
    }

    /// A fixed-point number's leading bits, for a hash. Its last ones may depend on the order in which rows were summed.
    pub fn leading_bits(number: i128) -> u64 {
        let rounded = number as f32 as i128;
        (rounded ^ (rounded / (1 << 64))) as u64
    }

    pub fn stream(self) -> Stream {
        Stream(Xoshiro256PlusPlus::seed_from_u64(self.0))
    }
}

#[derive(Debug, Clone)]
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on `0..bound` with no bias (Lemire 2019, multiply and reject).
    #[inline(always)]
    pub fn below(&mut self, bound: usize) -> usize {
        let bound = bound as u64;
        loop {
            let product = u128::from(self.bits()) * u128::from(bound);
            let low = product as u64;
            if low >= bound || low >= bound.wrapping_neg() % bound {
                return (product >> 64) as usize;
            }
        }
    }

    /// Uniform on [0, 1).
    #[inline(always)]
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Moves a uniform random ordered selection of `count` items to the front.
    #[inline]
    pub fn shuffle_front<T>(&mut self, items: &mut [T], count: usize) {
        for position in 0..count.min(items.len().saturating_sub(1)) {
            items.swap(position, position + self.below(items.len() - position));
        }
    }

    #[inline]
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        self.shuffle_front(items, items.len());
    }
}

/// Eight xoshiro256++ generators side by side (Blackman and Vigna 2021).
#[derive(Debug, Clone, Copy, Default)]
pub struct WideStream {
    state: [[u64; 8]; 4],
}

impl WideStream {
    pub fn seeded_from(stream: &mut Stream) -> Self {
        let mut scrambler = SplitMix64::seed_from_u64(stream.bits());
        Self { state: std::array::from_fn(|_| std::array::from_fn(|_| scrambler.next_u64())) }
    }

    /// The next word of each. On a local copy of the stream, the state stays in registers.
    #[inline(always)]
    pub fn bits<S: Simd>(&mut self, simd: S) -> u64x8<S> {
        let [a, b, c, d] = self.state;
        let (a, b) = (u64x8::load_array(simd, a), u64x8::load_array(simd, b));
        let (c, d) = (u64x8::load_array(simd, c), u64x8::load_array(simd, d));
        let (sum, mixed_c, mixed_d) = (a + d, c ^ a, d ^ b);
        self.state = [*(a ^ mixed_d), *(b ^ mixed_c), *(mixed_c ^ (b << 17)), *((mixed_d << 45) | (mixed_d >> 19))];
        ((sum << 23) | (sum >> 41)) + a
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;

    use super::*;
    use crate::runtime::{on_every_level, vector_level};

    #[test]
    fn each_lane_of_a_wide_stream_is_the_crates_generator() {
        let start = WideStream::seeded_from(&mut Seed(1).stream());
        let words: Vec<[u64; 8]> = on_every_level(|| {
            let mut wide = start;
            dispatch!(vector_level(), simd => (0..100).map(|_| *wide.bits(simd)).collect())
        });
        for lane in 0..8 {
            let seed = start.state.map(|words| words[lane].to_le_bytes());
            let mut expected = Xoshiro256PlusPlus::from_seed(bytemuck::cast(seed));
            assert!(words.iter().all(|words| words[lane] == expected.next_u64()));
        }
    }
}
