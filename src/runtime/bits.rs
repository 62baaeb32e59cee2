//! Reading bit sets. Position i is bit `i % 64` of word `i / 64`.

use std::ops::Range;

/// To be combined with each word by exclusive or: the positions that are set, and those that are not.
pub const SIDES: [u64; 2] = [0, u64::MAX];

#[inline(always)]
pub fn is_set(words: &[u64], position: usize) -> bool {
    words[position / 64] >> (position % 64) & 1 == 1
}

#[inline(always)]
pub fn flip_range(words: &mut [u64], Range { mut start, end }: Range<usize>) {
    while start < end {
        let count = (end - start).min(64 - start % 64);
        words[start / 64] ^= u64::MAX >> (64 - count) << (start % 64);
        start += count;
    }
}

/// How many of the range's positions are set, given that those come first.
#[inline(always)]
pub fn prefix_length(words: &[u64], range: Range<usize>) -> usize {
    let (mut low, mut high) = (range.start, range.end);
    while low < high {
        let middle = low.midpoint(high);
        if is_set(words, middle) { low = middle + 1 } else { high = middle }
    }
    low - range.start
}

/// The positions below `size` on one side, ascending.
#[inline(always)]
pub fn members(words: &[u64], side: u64, size: usize) -> impl Iterator<Item = usize> + Clone {
    let in_word = move |(index, word): (usize, &u64)| {
        let remaining = std::iter::successors(Some(word ^ side), |rest| Some(rest & rest.wrapping_sub(1)));
        remaining.take_while(|&rest| rest != 0).map(move |rest| 64 * index + rest.trailing_zeros() as usize)
    };
    words.iter().enumerate().flat_map(in_word).take_while(move |&position| position < size)
}

/// How many of the range's positions are set.
#[inline(always)]
pub fn count_within(words: &[u64], Range { mut start, end }: Range<usize>) -> u32 {
    let mut set = 0;
    while start < end {
        let count = (end - start).min(64 - start % 64);
        set += (words[start / 64] >> (start % 64) << (64 - count)).count_ones();
        start += count;
    }
    set
}

/// Finds the members of one side by their ranks, which must ascend.
pub struct Selector<'a> {
    words: &'a [u64],
    side: u64,
    index: usize,
    /// The current word without the members already passed, and how many those are in all.
    rest: u64,
    passed: usize,
}

impl<'a> Selector<'a> {
    #[inline(always)]
    pub fn new(words: &'a [u64], side: u64) -> Self {
        Self { words, side, index: 0, rest: words[0] ^ side, passed: 0 }
    }

    /// The position of the member that has `rank` others before it.
    #[inline(always)]
    pub fn position(&mut self, rank: usize) -> usize {
        while self.passed + self.rest.count_ones() as usize <= rank {
            self.passed += self.rest.count_ones() as usize;
            self.index += 1;
            self.rest = self.words[self.index] ^ self.side;
        }
        if rank > self.passed {
            self.rest &= u64::MAX << select_in_word(self.rest, (rank - self.passed) as u32);
        }
        let bit = self.rest.trailing_zeros() as usize;
        (self.rest, self.passed) = (self.rest & (self.rest - 1), rank + 1);
        64 * self.index + bit
    }
}

/// For each byte, its set bits in order.
static BITS_OF_BYTE: [[u8; 8]; 256] = {
    let (mut table, mut entry) = ([[0; 8]; 256], 0usize);
    while entry < 256 * 8 {
        let (byte, bit) = (entry / 8, entry % 8);
        if byte >> bit & 1 == 1 {
            table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        }
        entry += 1;
    }
    table
};

/// The set bit that has `rank` others below it, from the running counts of all eight bytes at once (Vigna 2008).
#[inline(always)]
pub fn select_in_word(word: u64, rank: u32) -> u32 {
    const ONES: u64 = u64::MAX / 0xff;
    let pairs = word - ((word >> 1) & (0x55 * ONES));
    let nibbles = (pairs & (0x33 * ONES)) + ((pairs >> 2) & (0x33 * ONES));
    let running = ((nibbles + (nibbles >> 4)) & (0x0f * ONES)).wrapping_mul(ONES);
    let passed = (((u64::from(rank) | 0x80) * ONES - running) & (0x80 * ONES)).count_ones() % 8 * 8;
    let before = u32::from((running << 8 >> passed) as u8);
    passed + u32::from(BITS_OF_BYTE[usize::from((word >> passed) as u8)][(rank - before) as usize % 8])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::Seed;

    #[test]
    fn every_set_bit_is_found_by_its_rank() {
        let mut stream = Seed(1).stream();
        for word in (0..300).map(|turn| stream.bits() & stream.bits() >> (turn % 64)).chain([1 << 63, u64::MAX]) {
            let set = (0..64).filter(|bit| word >> bit & 1 == 1);
            assert!(set.eq((0..word.count_ones()).map(|rank| select_in_word(word, rank))));
        }
    }
}
