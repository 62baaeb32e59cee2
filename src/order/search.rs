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
/// So many keys at each end may be outliers, and do not stretch the cells.
const OUTLIERS: usize = 8;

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

        let outliers = OUTLIERS.min(runs / 4);
        let sample = memory::collect(keys[outliers..runs - outliers].iter().copied().step_by(OUTLIERS))?;
        let prefix = Prefix::fit(&sample, (runs.ilog2() + 1).clamp(4, 24));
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
        let (mut runs, mut lens) = ([0; Self::BATCH], [0; Self::BATCH]);
        cells_of(self.prefix, points, &mut runs);
        for point in 0..Self::BATCH {
            let cell = runs[point] as usize;
            (runs[point], lens[point]) = (first_in_cell[cell], first_in_cell[cell + 1] - first_in_cell[cell]);
            prefetch(keys.as_ptr().wrapping_add(runs[point] as usize));
            if !starts.is_empty() {
                prefetch(starts.as_ptr().wrapping_add(runs[point] as usize));
            }
        }
        let last = keys.len() - 1;
        for group in (0..Self::BATCH / LANES).map(|group| group * LANES) {
            let (mut found, mut longest) = ([0; LANES], 0);
            for lane in 0..LANES {
                (found[lane], longest) = (runs[group + lane] as usize, longest | lens[group + lane]);
            }
            // A step past a point's own cell meets only larger keys.
            let mut step = (longest as usize + 1).next_power_of_two() / 2;
            while step > 0 {
                for lane in 0..LANES {
                    let next = found[lane] + step;
                    let is_past = keys[last.min(next - 1)] < points[group + lane];
                    found[lane] = select_unpredictable(is_past, next, found[lane]);
                }
                step /= 2;
            }
            for (lane, run) in found.into_iter().enumerate() {
                let next = last.min(run + usize::from(keys[run] == points[group + lane]));
                counts[group + lane] =
                    if starts.is_empty() { [run as u32, next as u32] } else { [starts[run], starts[next]] };
            }
        }
    }
}

fn cells_of(prefix: Prefix, keys: &[u64], cells: &mut [u32]) {
    vectorized(
        #[inline(always)]
        || cells.iter_mut().zip(keys).for_each(|(cell, &key)| *cell = prefix.nearest_cell(key)),
    );
}
