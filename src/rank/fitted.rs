//! Sorted training values, and where new values fall among them.

use crate::error::Result;
use crate::order::{Array, Keys, MISSING, SearchTable, fill_missing, sort_keys};
use crate::runtime::{Job, Parts};
use crate::special::{first_with, normal_quantile};

const BATCH: usize = SearchTable::BATCH;
const POINTS_A_TASK: usize = 1 << 15;
/// A search of the caller's array costs about as much as putting this many of its values in a table.
const COPIES_A_SEARCH: usize = 32;

/// Each slice's values in order, as float64, with the missing ones last.
pub fn sorted_values(values: &Array, out: &mut [f64], job: &Job) -> Result<()> {
    with_keys(values, out, job, |slice, out| {
        let dtype = values.lane(slice).dtype();
        sort_keys(out, job, &|keys, out| {
            out.copy_from_slice(bytemuck::cast_slice(keys));
            dtype.to_values(out);
        })
    })
}

/// Each point's (below + equal/2 + 1/2)/(n + 1), or the normal quantile of that. The slices of `sorted`
/// have any missing values last. A few points take O(log n) each, with no pass over them.
pub fn fitted_ranks(sorted: &Array, points: &Array, normal: bool, out: &mut [f64], job: &Job) -> Result<()> {
    with_keys(points, out, job, |slice, out| {
        place(&sorted.lane(slice), points.lane(slice).nullable(), normal, out, job)
    })
}

/// Calls `work` on each slice's stretch of `out`, which by then holds its keys in its bits.
fn with_keys(
    values: &Array,
    out: &mut [f64],
    job: &Job,
    work: impl Fn(usize, &mut [f64]) -> Result<()> + Sync,
) -> Result<()> {
    values.read_keys(bytemuck::cast_slice_mut(out), job)?;
    let len = values.lane_len();
    Parts::slices(values.lanes(), len, len).fill([out], job, |slice, [out]| work(slice, out))
}

fn place(sorted: &dyn Keys, nullable: bool, normal: bool, out: &mut [f64], job: &Job) -> Result<()> {
    let present = bisect(sorted, sorted.count(), |key| key != MISSING || !sorted.nullable());
    if present == 0 {
        return fill_missing(out, job);
    }
    let whole = 2.0 * (present as f64 + 1.0);
    let table = (out.len() * COPIES_A_SEARCH > present).then(|| SearchTable::of(sorted, present, job)).transpose()?;
    job.for_each(out.chunks_mut(POINTS_A_TASK), |out| {
        let (mut keys, mut counts) = ([0; BATCH], [[0; 2]; BATCH]);
        for out in out.chunks_mut(BATCH) {
            keys[..out.len()].copy_from_slice(bytemuck::cast_slice(out));
            match &table {
                Some(table) => table.count(&keys, &mut counts),
                None => counts.iter_mut().zip(&keys[..out.len()]).for_each(|(counts, &key)| {
                    let below = bisect(sorted, present, |known| known < key);
                    *counts = [below as u32, bisect(sorted, present, |known| known <= key) as u32];
                }),
            }
            for ((slot, &key), &[below, reached]) in out.iter_mut().zip(&keys).zip(&counts) {
                let is_missing = nullable && key == MISSING;
                *slot = if is_missing { f64::NAN } else { f64::from(below) + f64::from(reached) + 1.0 };
            }
            if normal {
                // The smaller tail keeps its digits, and the two ends mirror each other.
                let quantile = |part: f64| normal_quantile(part.min(whole - part) / whole).copysign(2.0 * part - whole);
                out.iter_mut().for_each(|part| *part = quantile(*part));
            } else {
                out.iter_mut().for_each(|part| *part /= whole);
            }
        }
        Ok(())
    })
}

/// How many of the first `len` keys pass a test that only a first stretch of them passes.
fn bisect(sorted: &dyn Keys, len: usize, passes: impl Fn(u64) -> bool) -> usize {
    first_with(0..len as u64, |position| {
        let mut key = [0];
        sorted.read(position as usize, &mut key);
        !passes(key[0])
    }) as usize
}
