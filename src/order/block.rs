//! The stable sort of a block that fits in cache.
//!
//! The keys are first ordered by a prefix some 100 times finer than their number: by a sorting
//! network where prefix and index fit in 32 bits, else by two counting passes. That leaves few pairs
//! out of order, so the insertion pass that follows is all but branch-free. Where many keys share a
//! prefix, they are sorted again on their own range. Where none tie, the few that share a prefix are
//! put right without a look at the others.

use std::cell::Cell;

use super::network;
use super::prefix::Prefix;
use super::runs::find_ends;
use crate::error::Result;
use crate::runtime::memory::{aligned_scratch, scratch};
use crate::runtime::vectorized;

const INSERTION_UP_TO: usize = 16;
const NETWORK_UP_TO: usize = 1 << 13;
/// A key that insertion would move further is in a crowd.
const INSERTION_REACH: usize = 24;
const MAX_DIGIT_BITS: u32 = 11;
const MAX_DIGITS: usize = 1 << MAX_DIGIT_BITS;
/// A thread keeps its buffers between calls unless they have grown past this many keys.
const KEPT_KEYS: usize = 1 << 17;

#[derive(Default)]
pub(super) struct BlockSorter {
    keys: Vec<u64>,
    sorted: Vec<u64>,
    order: Vec<u32>,
    cells: Vec<u32>,
    spare: Vec<u32>,
    offsets: Option<Box<[[u32; MAX_DIGITS]; 2]>>,
    for_crowds: Option<Box<BlockSorter>>,
}

pub(super) struct SortedBlock<'a> {
    /// Empty where none tie, unless they were asked for.
    pub keys: &'a [u64],
    pub largest: Option<u64>,
    /// Where each sorted key stood in the block.
    pub order: &'a mut [u32],
    /// Where each tie run ends, counted from the position given to [`BlockSorter::sort`].
    pub ends: &'a [u32],
    /// Room for one number for each key.
    pub spare: &'a mut [u64],
}

impl BlockSorter {
    /// Lends this thread's sorter, so that many short slices allocate nothing.
    pub fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local! {
            static KEPT: Cell<Option<Box<BlockSorter>>> = const { Cell::new(None) };
        }
        let mut sorter = KEPT.take().unwrap_or_default();
        let result = work(&mut sorter);
        KEPT.set((sorter.keys.len() <= KEPT_KEYS).then_some(sorter));
        result
    }

    /// Sorts the `len` keys that `load` supplies, whose first position in the whole is `first`.
    pub fn sort(&mut self, len: usize, first: usize, load: impl FnOnce(&mut [u64])) -> Result<SortedBlock<'_>> {
        load(scratch(&mut self.keys, len)?);
        let are_distinct = self.sort_loaded(len, false)?;
        self.finish(len, first as u32, are_distinct)
    }

    /// The same, with the sorted keys in any case.
    pub fn sort_keys(&mut self, len: usize, load: impl FnOnce(&mut [u64])) -> Result<SortedBlock<'_>> {
        load(scratch(&mut self.keys, len)?);
        self.sort_loaded(len, true)?;
        self.finish(len, 0, false)
    }

    fn finish(&mut self, len: usize, first: u32, are_distinct: bool) -> Result<SortedBlock<'_>> {
        let (order, ends) = (&mut self.order[..len], scratch(&mut self.spare, len)?);
        let largest = order.last().map(|&index| self.keys[index as usize]);
        let (keys, runs) = if are_distinct {
            vectorized!(|| ends.iter_mut().enumerate().for_each(|(step, end)| *end = first + 1 + step as u32));
            (&[][..], len)
        } else {
            (&self.sorted[..len], find_ends(&self.sorted[..len], first, ends))
        };
        Ok(SortedBlock { keys, largest, order, ends: &ends[..runs], spare: &mut self.keys[..len] })
    }

    /// Returns whether the keys were found distinct, and so were not copied in their order.
    fn sort_loaded(&mut self, len: usize, needs_keys: bool) -> Result<bool> {
        let (keys, padded) = (&self.keys[..len], len.next_power_of_two().max(network::SHORTEST));
        let order = scratch(&mut self.order, if len <= NETWORK_UP_TO { padded } else { len })?;
        let (sorted, cells) = (scratch(&mut self.sorted, len)?, scratch(&mut self.cells, len)?);
        if len <= INSERTION_UP_TO || keys.is_sorted() {
            order[..len].iter_mut().zip(0..).for_each(|(slot, index)| *slot = index);
        } else if len <= NETWORK_UP_TO {
            let mask = order_by_network(keys, cells, aligned_scratch(&mut self.spare, padded)?, order);
            let are_distinct = vectorized!(|| {
                let are_distinct = !needs_keys && settle_distinct(keys, &mut order[..len], mask);
                order[..len].iter_mut().for_each(|packed| *packed &= mask);
                are_distinct
            });
            if are_distinct {
                return Ok(true);
            }
        } else {
            let offsets = self.offsets.get_or_insert_with(|| Box::new([[0; MAX_DIGITS]; 2]));
            order_by_counting(keys, cells, offsets, scratch(&mut self.spare, len)?, order);
        }
        let order = &mut order[..len];
        for (slot, &index) in sorted.iter_mut().zip(&*order) {
            *slot = keys[index as usize];
        }
        let mut next = 1;
        while let Some(stuck) = vectorized!(|| insert_from(next, sorted, order)) {
            let cell = cells[order[stuck] as usize];
            let in_crowd = |index: &&u32| cells[**index as usize] == cell;
            let start = stuck - order[..stuck].iter().rev().take_while(in_crowd).count();
            next = stuck + order[stuck..].iter().take_while(in_crowd).count();
            let sorter = self.for_crowds.get_or_insert_default();
            sorter.sort_pairs(&mut sorted[start..next], &mut order[start..next])?;
        }
        Ok(false)
    }

    fn sort_pairs(&mut self, keys: &mut [u64], indices: &mut [u32]) -> Result<()> {
        let len = keys.len();
        scratch(&mut self.keys, len)?.copy_from_slice(keys);
        self.sort_loaded(len, true)?;
        keys.copy_from_slice(&self.sorted[..len]);
        self.order[..len].iter_mut().for_each(|slot| *slot = indices[*slot as usize]);
        indices.copy_from_slice(&self.order[..len]);
        Ok(())
    }
}

/// Sorts each key's cell with its index in the low bits, which keeps ties in order. Returns the mask of those bits.
fn order_by_network(keys: &[u64], cells: &mut [u32], packed: &mut [u32], order: &mut [u32]) -> u32 {
    let index_bits = packed.len().ilog2();
    vectorized!(|| {
        let prefix = Prefix::fit(keys, u32::BITS - index_bits);
        for (index, ((cell, packed), &key)) in cells.iter_mut().zip(&mut *packed).zip(keys).enumerate() {
            *cell = prefix.cell(key);
            *packed = *cell << index_bits | index as u32;
        }
        packed[keys.len()..].fill(u32::MAX);
    });
    network::sort_into(packed, order);
    (1 << index_bits) - 1
}

/// Orders the keys that share a cell by insertion, which is stable. It gives up at the first tie or crowd.
#[inline(always)]
fn settle_distinct(keys: &[u64], packed: &mut [u32], mask: u32) -> bool {
    const STRIDE: usize = 32;
    let key = |packed: u32| keys[(packed & mask) as usize];
    for start in (1..packed.len()).step_by(STRIDE) {
        let end = packed.len().min(start + STRIDE);
        let neighbours = packed[start - 1..end - 1].iter().zip(&packed[start..end]);
        if neighbours.fold(u32::MAX, |least, (a, b)| least.min(a ^ b)) > mask {
            continue;
        }
        for position in start..end {
            let mut slot = position;
            while slot > 0 && packed[slot - 1] ^ packed[slot] <= mask && key(packed[slot - 1]) >= key(packed[slot]) {
                if key(packed[slot - 1]) == key(packed[slot]) || position - slot > INSERTION_REACH {
                    return false;
                }
                packed.swap(slot - 1, slot);
                slot -= 1;
            }
        }
    }
    true
}

/// A least-significant-digit radix sort of the keys' cells, in one pass or two.
fn order_by_counting(
    keys: &[u64],
    cells: &mut [u32],
    [low, high]: &mut [[u32; MAX_DIGITS]; 2],
    by_low_digit: &mut [u32],
    order: &mut [u32],
) {
    let bits = ((keys.len().ilog2() + 9) / 2).min(MAX_DIGIT_BITS);
    let cell_count = vectorized!(|| {
        let prefix = Prefix::fit(keys, 2 * bits);
        cells.iter_mut().zip(keys).for_each(|(cell, &key)| *cell = prefix.cell(key));
        prefix.cells()
    });
    let digit = |value: u32| value as usize % MAX_DIGITS;
    if cell_count <= 2 << bits.min(MAX_DIGIT_BITS - 1) {
        low[..cell_count].fill(0);
        cells.iter().for_each(|&cell| low[digit(cell)] += 1);
        counts_to_offsets(&mut low[..cell_count]);
        return cells.iter().zip(0..).for_each(|(&cell, index)| place(order, &mut low[digit(cell)], index));
    }
    let mask = (1 << bits) - 1;
    let (low_digits, high_digits) = (1 << bits, cell_count.div_ceil(1 << bits));
    low[..low_digits].fill(0);
    high[..high_digits].fill(0);
    vectorized!(|| {
        for &cell in &*cells {
            low[digit(cell & mask)] += 1;
            high[digit(cell >> bits)] += 1;
        }
        counts_to_offsets(&mut low[..low_digits]);
        counts_to_offsets(&mut high[..high_digits]);
        for (index, &cell) in cells.iter().enumerate() {
            place(by_low_digit, &mut low[digit(cell & mask)], index as u32);
        }
        for &index in &*by_low_digit {
            place(order, &mut high[digit(cells[index as usize] >> bits)], index);
        }
    });
}

#[inline(always)]
fn place(slots: &mut [u32], offset: &mut u32, item: u32) {
    let slot = *offset;
    *offset = slot + 1;
    slots[slot as usize] = item;
}

/// Replaces each count by the sum of those before it, and returns the sum of all.
#[inline(always)]
pub fn counts_to_offsets(counts: &mut [u32]) -> u32 {
    counts.iter_mut().fold(0, |before, count| before + std::mem::replace(count, before))
}

/// Insertion sort from `start` on. It stops at the first key that would have to move too far.
#[inline(always)]
fn insert_from(mut start: usize, keys: &mut [u64], order: &mut [u32]) -> Option<usize> {
    loop {
        let position = start + first_descent(keys.get(start - 1..)?)?;
        let (key, index) = (keys[position], order[position]);
        if position > INSERTION_REACH && key < keys[position - INSERTION_REACH - 1] {
            return Some(position);
        }
        let mut slot = position;
        while slot > 0 && key < keys[slot - 1] {
            (keys[slot], order[slot]) = (keys[slot - 1], order[slot - 1]);
            slot -= 1;
        }
        (keys[slot], order[slot]) = (key, index);
        start = position + 1;
    }
}

/// The first key that is above the next.
#[inline(always)]
fn first_descent(keys: &[u64]) -> Option<usize> {
    const STRIDE: usize = 16;
    let descends = |pair: &[u64]| pair[1] < pair[0];
    let mut start = 0;
    while keys
        .get(start..=start + STRIDE)
        .is_some_and(|keys| keys.windows(2).filter(|pair| descends(pair)).count() == 0)
    {
        start += STRIDE;
    }
    Some(start + keys[start..].windows(2).position(descends)?)
}
