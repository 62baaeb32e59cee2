//! Each value's rank among the last so many positions.
//!
//! A series is cut into tiles, which run in parallel; each reads one window's worth of values before
//! its own. A short window is compared value by value, in vectors. For a longer one the tile is sorted,
//! and a [`Counter`] holds the window as a set of places in that order. A tile is a few windows long,
//! so time is O(n log window), and memory O(window) for each thread.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fearless_simd::{dispatch, prelude::*};

use super::ranking::SharedRank;
use super::slices::Part;
use crate::error::Result;
use crate::order::{Counter, Keys, MISSING, NanPolicy, Sorted, Stretch, fill_missing, scatter};
use crate::runtime::{Job, memory, vector_level, vectorized};

/// Where the two kernels take equally long with AVX2, on a random walk.
const COMPARED_UP_TO: usize = 256;
/// Values whose counts are found together, and stay in the fastest cache.
const BATCH: usize = 512;
/// Four of the widest vectors.
const MOST_LANES: usize = 32;
/// A tile that is longer than this is shared among threads.
const LEAST_SHARE: usize = 1 << 16;

pub struct RollingRanking {
    /// At least 1. It may be longer than the series.
    pub window: usize,
    pub min_periods: usize,
    pub ties: SharedRank,
    pub descending: bool,
    pub normalize: bool,
    pub nan_policy: NanPolicy,
}

impl RollingRanking {
    pub fn rank(&self, part: Part, out: &mut [f64], job: &Job) -> Result<()> {
        let keys = self.nan_policy.orient(&part.rows, self.descending);
        let window = self.window.min(out.len()).max(1);
        let (length, missing) = (tile_length(window), AtomicUsize::new(0));
        job.for_each_with(out.chunks_mut(length).enumerate(), Vec::new, |buffer, (number, out)| {
            let first = number * length;
            let before = first.min(window);
            let tile = Tile { keys: Stretch(&keys, first - before..first + out.len()), before, window, ranking: self };
            let found = if window <= COMPARED_UP_TO { tile.compare(buffer, out, job)? } else { tile.count(out, job)? };
            missing.fetch_add(found, Relaxed);
            Ok(())
        })?;
        if self.nan_policy.spoils(missing.into_inner(), "x")? {
            fill_missing(out, job)?;
        }
        Ok(())
    }
}

/// With the window before it, a tile just fits one of the sort's methods.
fn tile_length(window: usize) -> usize {
    match window {
        ..=COMPARED_UP_TO => 1 << 14,
        _ if window <= 1 << 11 => (1 << 13) - window,
        _ if window <= 12_000 => (1 << 15) - 1 - window,
        _ => window.saturating_mul(4),
    }
}

struct Tile<'a> {
    keys: Stretch<'a>,
    /// How many of the keys come before the tile's own: the window's length, or 0 at the start.
    before: usize,
    window: usize,
    ranking: &'a RollingRanking,
}

impl Tile<'_> {
    /// Both kernels return how many missing values they met.
    fn compare(&self, buffer: &mut Vec<u64>, out: &mut [f64], job: &Job) -> Result<usize> {
        let (window, len, nullable) = (self.window, out.len(), self.keys.nullable());
        let padded = memory::scratch(buffer, window + len + MOST_LANES)?;
        let (padding, keys) = padded[..window + len].split_at_mut(window - self.before);
        padding.fill(MISSING);
        self.keys.read(0, keys);
        // AVX2 compares only signed numbers.
        let signed = |key: u64| key ^ 1 << 63;
        let missing = vectorized!(|| {
            padded.iter_mut().for_each(|key| *key = signed(*key));
            let keys = &padded[window - self.before..window + len];
            keys.iter().filter(|&&key| nullable && key == signed(MISSING)).count()
        });
        let (keys, mut counts) = (&padded[window - self.before..], [0; BATCH]);
        let mut present = Presence::new(self, self.before, missing, |index| keys[index] != signed(MISSING), job)?;
        for (first, out) in (0..).step_by(BATCH).zip(out.chunks_mut(BATCH)) {
            let (keys, used) = (bytemuck::cast_slice(&padded[first + 1..]), out.len().next_multiple_of(MOST_LANES));
            dispatch!(vector_level(), simd => compare_with_earlier(simd, keys, window - 1, &mut counts[..used]));
            self.write(
                #[inline(always)]
                |index| [counts[index] as u32, (counts[index] >> 32) as u32],
                &mut present,
                out,
            );
        }
        Ok(missing)
    }

    fn count(&self, out: &mut [f64], job: &Job) -> Result<usize> {
        let (places, missing) = places(&self.keys, job)?;
        // Missing values share the place past all others, which no count reaches.
        let end = (places.len() - missing) as u32;
        let place = |index: usize| {
            let bits = places[index].to_bits();
            let (position, run_start) = (bits as u32, (bits >> 32) as u32);
            if run_start > position { [end; 2] } else { [position, run_start] }
        };
        let share = out.len().div_ceil(job.threads()).max(LEAST_SHARE);
        job.for_each(out.chunks_mut(share).enumerate(), |(number, out)| {
            let start = self.before + number * share;
            let members = job.collect(self.window_before(start).map(|index| place(index)[0]))?;
            let mut counter = Counter::holding(end as usize, &members, job)?;
            let mut present = Presence::new(self, start, missing, |index| place(index)[0] < end, job)?;
            let (mut entering, mut steps, mut counts) = ([0; BATCH], [[0; 2]; BATCH], [[0; 2]; BATCH]);
            for (first, out) in (start..).step_by(BATCH).zip(out.chunks_mut(BATCH)) {
                if (first - start) % LEAST_SHARE == LEAST_SHARE - BATCH {
                    job.check()?;
                }
                let len = out.len();
                for (index, (entering, step)) in (first..first + len).zip(entering.iter_mut().zip(&mut steps)) {
                    let [position, run_start] = place(index);
                    let leaving = index.checked_sub(self.window).map_or(end, |index| place(index)[0]);
                    (*entering, *step) = (position, [leaving, run_start]);
                }
                // The sort is stable, so the equal values in the window all lie below the new one's place.
                vectorized!(|| counter.slide_counting(&entering[..len], &steps[..len], &mut counts[..len]));
                self.write(
                    #[inline(always)]
                    |index| counts[index],
                    &mut present,
                    out,
                );
            }
            Ok(())
        })?;
        Ok(missing)
    }

    /// The window of the value before the one at `index`.
    fn window_before(&self, index: usize) -> Range<usize> {
        index.saturating_sub(self.window)..index
    }

    /// Makes ranks of each value's counts of the others below it, and at or below it.
    fn write(
        &self,
        counts: impl Fn(usize) -> [u32; 2],
        presence: &mut Presence<impl Fn(usize) -> bool>,
        out: &mut [f64],
    ) {
        let RollingRanking { ties, normalize, min_periods, .. } = *self.ranking;
        let (least, sizes) = (min_periods.max(1) as f64, presence.next(out.len()));
        vectorized!(move || {
            for index in 0..out.len().min(sizes.len()).min(BATCH) {
                let ([below, reached], size) = (counts(index), sizes[index]);
                // The padding before a series ties with the largest integer.
                let rank = ties.of(below.into(), (f64::from(reached) + 1.0).min(size));
                let rank = if normalize { rank / size } else { rank };
                out[index] = if size >= least { rank } else { f64::NAN };
            }
        });
    }
}

/// For each key that has `earlier` before it: how many of those are below it, and in the upper half of the
/// same number, how many are not above it.
#[inline(always)]
fn compare_with_earlier<S: Simd>(simd: S, keys: &[i64], earlier: usize, counts: &mut [i64]) {
    const VECTORS: usize = 4;
    let lanes = S::i64s::LEN;
    let (zero, one) = (S::i64s::splat(simd, 0), S::i64s::splat(simd, 1));
    for (first, counts) in (0..).step_by(VECTORS * lanes).zip(counts.chunks_exact_mut(VECTORS * lanes)) {
        let keys = &keys[first..first + earlier + VECTORS * lanes];
        let (mut own, mut below, mut above) = ([zero; VECTORS], [zero; VECTORS], [zero; VECTORS]);
        for (own, keys) in own.iter_mut().zip(keys[earlier..].chunks_exact(lanes)) {
            *own = S::i64s::from_slice(simd, keys);
        }
        for others in keys.windows(VECTORS * lanes).take(earlier) {
            for vector in 0..VECTORS {
                let other = S::i64s::from_slice(simd, &others[vector * lanes..][..lanes]);
                below[vector] += other.simd_lt(own[vector]).select(one, zero);
                above[vector] += other.simd_gt(own[vector]).select(one, zero);
            }
        }
        for (vector, counts) in counts.chunks_exact_mut(lanes).enumerate() {
            (below[vector] + ((S::i64s::splat(simd, earlier as i64) - above[vector]) << 32u32)).store_slice(counts);
        }
    }
}

/// Where each value's tie run starts, and its own place in the sorted order, as the two halves of a float's
/// bits; and the number of missing values. These get NaN, whose run seems to start after its place.
fn places(keys: &dyn Keys, job: &Job) -> Result<(Vec<f64>, usize)> {
    let Sorted { order, ends, missing } = Sorted::of(keys, job)?;
    let mut in_order: Vec<f64> = memory::zeroed(order.len())?;
    job.for_each(in_order.chunks_mut(LEAST_SHARE).enumerate(), |(number, out)| {
        let first = (number * LEAST_SHARE) as u32;
        let mut run = ends.partition_point(|&end| end <= first);
        let mut start = run.checked_sub(1).map_or(0, |before| ends[before]);
        for (slot, position) in out.iter_mut().zip(first..=u32::MAX) {
            let is_next = position == ends[run];
            (run, start) = (run + usize::from(is_next), std::hint::select_unpredictable(is_next, position, start));
            *slot = f64::from_bits(u64::from(start) << 32 | u64::from(position));
        }
        Ok(())
    })?;
    drop(ends);
    let mut places = memory::zeroed(keys.count())?;
    scatter(&in_order, &order, &mut places, job)?;
    Ok((places, missing))
}

/// Follows how many values of the window are present.
struct Presence<F> {
    /// None where all are.
    is_present: Option<F>,
    window: usize,
    index: usize,
    count: usize,
    sizes: [f64; BATCH],
}

impl<F: Fn(usize) -> bool> Presence<F> {
    fn new(tile: &Tile, index: usize, missing: usize, is_present: F, job: &Job) -> Result<Self> {
        let mut count = tile.window_before(index).len();
        for earlier in if missing > 0 { tile.window_before(index) } else { 0..0 } {
            job.check_every(earlier)?;
            count -= usize::from(!is_present(earlier));
        }
        Ok(Self {
            is_present: (missing > 0).then_some(is_present),
            window: tile.window,
            index,
            count,
            sizes: [0.0; BATCH],
        })
    }

    /// The counts for the next `len` values; 0 for one that is missing itself.
    #[inline(always)]
    fn next(&mut self, len: usize) -> &[f64] {
        let (indices, sizes) = (self.index..self.index + len, &mut self.sizes[..len]);
        match &self.is_present {
            None if self.index >= self.window => sizes.fill(self.window as f64),
            None => sizes.iter_mut().zip(indices).for_each(|(size, index)| *size = self.window.min(index + 1) as f64),
            Some(is_present) => {
                for (size, index) in sizes.iter_mut().zip(indices) {
                    let enters = usize::from(is_present(index));
                    self.count += enters;
                    self.count -= usize::from(index.checked_sub(self.window).is_some_and(is_present));
                    *size = (self.count * enters) as u32 as f64;
                }
            }
        }
        self.index += len;
        sizes
    }
}
