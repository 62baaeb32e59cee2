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

/// For each tie run that has members on one side, the first of them and their number. `run_ends`
/// says for each position where its run ends.
#[inline(always)]
pub fn members_by_run(words: &[u64], side: u64, run_ends: &[u32]) -> impl Iterator<Item = (usize, u32)> + Clone {
    let from = move |position: usize| (words[position / 64] ^ side) >> (position % 64);
    let next_word = |position: usize| (position | 63) + 1;
    let mut position = 0;
    std::iter::from_fn(move || {
        while position < run_ends.len() && from(position) == 0 {
            position = next_word(position);
        }
        run_ends.get(position)?;
        position += from(position).trailing_zeros() as usize;
        let (first, end, mut count) = (position, *run_ends.get(position)? as usize, 0);
        while position < end {
            let stop = end.min(next_word(position));
            count += (from(position) << (64 - (stop - position))).count_ones();
            position = stop;
        }
        Some((first, count))
    })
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

/// The set bit that has `rank` others below it, by a binary search that does not branch.
#[inline(always)]
pub fn select_in_word(word: u64, mut rank: u32) -> u32 {
    let mut bit = 0;
    for width in [32, 16, 8, 4, 2, 1] {
        let below = (word >> bit & ((1 << width) - 1)).count_ones();
        let is_beyond = u32::from(rank >= below).wrapping_neg();
        (rank, bit) = (rank - (below & is_beyond), bit + (width & is_beyond));
    }
    bit
}
