//! Placing many points among sorted keys.

use std::hint::select_unpredictable;

use super::block::counts_to_offsets;
use super::keys::Keys;
use super::prefix::Prefix;
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch, vectorized};

const PIECE: usize = 1 << 12;
/// Searches that advance together, so that their loads overlap.
const LANES: usize = 8;
/// So many keys at each end of a long table may be outliers, and do not stretch the cells.
const OUTLIERS: usize = 8;
/// A short table has far more cells than keys, so that a point seldom has two candidates.
const CELL_BITS: std::ops::RangeInclusive<u32> = 10..=24;

/// A point's leading bits lead to a few candidates, which are bisected. At worst that is all of them.
pub struct SearchTable {
    /// The distinct keys, and then the largest there is.
    keys: Vec<u64>,
    /// Where the run of each starts, and their end. Without ties it is empty, which saves a cache miss.
    starts: Vec<u32>,
    prefix: Prefix,
    first_in_cell: Vec<u32>,
}

impl SearchTable {
    pub const BATCH: usize = 256;

    /// Of the first `len` keys, at least one. If they are not sorted, only the counts are wrong.
    pub fn of(sorted: &dyn Keys, len: usize, job: &Job) -> Result<Self> {
        let (mut keys, mut starts) = (memory::zeroed(len + 1)?, memory::zeroed(len + 1)?);
        let (mut runs, mut previous) = (0, None);
        for first in (0..len).step_by(PIECE) {
            job.check_if_long(len)?;
            let end = len.min(first + PIECE);
            sorted.read(first, &mut keys[first..end]);
            for position in first..end {
                let key = keys[position];
                (keys[runs], starts[runs]) = (key, position as u32);
                runs += usize::from(previous.replace(key) != Some(key));
            }
        }
        keys[runs] = u64::MAX;
        keys.truncate(runs + 1);
        starts[runs] = len as u32;
        let starts = if runs < len { starts } else { Vec::new() };

        let outliers = OUTLIERS.min(runs / 64);
        let sample = memory::collect(keys[outliers..runs - outliers].iter().copied().step_by(outliers.max(1)))?;
        let prefix = Prefix::fit(&sample, (runs.ilog2() + 1).clamp(*CELL_BITS.start(), *CELL_BITS.end()));
        let (mut first_in_cell, mut cells) = (memory::zeroed(prefix.cells() + 1)?, [0; PIECE]);
        for keys in keys[..runs].chunks(PIECE) {
            job.check_if_long(len)?;
            cells_of(prefix, keys, &mut cells);
            cells[..keys.len()].iter().for_each(|&cell| first_in_cell[cell as usize] += 1);
        }
        counts_to_offsets(&mut first_in_cell);
        Ok(Self { keys, starts, prefix, first_in_cell })
    }

    /// For each point, how many keys lie below it, and how many at or below it. All the cells are
    /// looked up first, so that many scattered loads are under way at once.
    pub fn count(&self, points: &[u64; Self::BATCH], counts: &mut [[u32; 2]; Self::BATCH]) {
        let (keys, starts, first_in_cell) = (&self.keys[..], &self.starts[..], &self.first_in_cell[..]);
        let (mut cells, mut unsettled, mut searches) = ([0; Self::BATCH], [0u8; Self::BATCH], 0);
        cells_of(self.prefix, points, &mut cells);
        for (point, &cell) in cells.iter().enumerate() {
            let (next, first) = (first_in_cell[cell as usize + 1], first_in_cell[cell as usize]);
            // In a cell without keys, these are the counts of distinct keys already.
            (counts[point], unsettled[searches % Self::BATCH]) = ([first, next], point as u8);
            searches += usize::from(next > first);
            prefetch(keys.as_ptr().wrapping_add(first as usize));
            if !starts.is_empty() {
                prefetch(starts.as_ptr().wrapping_add(first as usize));
            }
        }
        let last = keys.len() - 1;
        // A second search changes nothing, so any points may fill up the last group.
        for group in &unsettled.as_chunks::<LANES>().0[..searches.div_ceil(LANES)] {
            let (mut found, mut sought, mut longest) = ([0; LANES], [0; LANES], 0);
            for lane in 0..LANES {
                let [first, next] = counts[usize::from(group[lane])];
                (found[lane], sought[lane]) = (first as usize, points[usize::from(group[lane])]);
                longest |= next - first;
            }
            // A step past a point's own cell meets only larger keys.
            let mut step = (longest as usize + 1).next_power_of_two() / 2;
            while step > 0 {
                for lane in 0..LANES {
                    let next = found[lane] + step;
                    found[lane] = select_unpredictable(keys[last.min(next - 1)] < sought[lane], next, found[lane]);
                }
                step /= 2;
            }
            for (lane, run) in found.into_iter().enumerate() {
                let next = last.min(run + usize::from(keys[run] == sought[lane]));
                counts[usize::from(group[lane])] = [run as u32, next as u32];
            }
        }
        if !starts.is_empty() {
            counts.as_flattened_mut().iter_mut().for_each(|count| *count = starts[*count as usize]);
        }
    }
}

fn cells_of(prefix: Prefix, keys: &[u64], cells: &mut [u32]) {
    vectorized!(|| cells.iter_mut().zip(keys).for_each(|(cell, &key)| *cell = prefix.nearest_cell(key)));
}
