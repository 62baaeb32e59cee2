//! Where new values fall among training values that were sorted before.

use std::hint::select_unpredictable;

use crate::error::Result;
use crate::order::{Keys, MISSING};
use crate::runtime::{Job, memory};
use crate::special::normal_quantile;

/// Searches that advance together, so that their loads overlap.
const LANES: usize = 16;
const POINTS_A_READ: usize = 1 << 10;
const POINTS_A_TASK: usize = 1 << 15;
/// A search of the caller's array costs about as much as copying this many of its values.
const COPIES_A_SEARCH: usize = 64;

/// Each point's (below + equal/2 + 1/2)/(n + 1), or the normal quantile of that. `sorted` has any
/// missing values last. A few points take O(log n) each, with no pass over it.
pub fn fitted_ranks(sorted: &dyn Keys, points: &dyn Keys, normal: bool, out: &mut [f64], job: &Job) -> Result<()> {
    let present = bisect(sorted, sorted.count(), |key| key != MISSING || !sorted.nullable());
    let is_missing = |key| present == 0 || (key == MISSING && points.nullable());
    let share = |below: usize, reached: usize| {
        let (doubled, whole) = ((below + reached + 1) as f64, 2.0 * (present as f64 + 1.0));
        // The smaller tail keeps its digits, and the two ends mirror each other.
        let quantile = || normal_quantile(doubled.min(whole - doubled) / whole).copysign(2.0 * doubled - whole);
        if normal { quantile() } else { doubled / whole }
    };
    let table = (out.len() * COPIES_A_SEARCH > present).then(|| Table::of(sorted, present, job)).transpose()?;
    job.for_each(out.chunks_mut(POINTS_A_TASK).enumerate(), |(task, out)| {
        let mut keys = [0; POINTS_A_READ];
        for (read, out) in out.chunks_mut(POINTS_A_READ).enumerate() {
            points.read(task * POINTS_A_TASK + read * POINTS_A_READ, &mut keys[..out.len()]);
            for (keys, out) in keys.as_chunks::<LANES>().0.iter().zip(out.chunks_mut(LANES)) {
                let found = table.as_ref().map(|table| table.find(keys));
                for (lane, (slot, &key)) in out.iter_mut().zip(keys).enumerate() {
                    let (below, reached) = match &found {
                        Some(found) => found[lane],
                        None => (bisect(sorted, present, |k| k < key), bisect(sorted, present, |k| k <= key)),
                    };
                    *slot = if is_missing(key) { f64::NAN } else { share(below, reached) };
                }
            }
        }
        Ok(())
    })
}

/// How many of the first `len` keys pass a test that only a first stretch of them passes.
fn bisect(sorted: &dyn Keys, len: usize, passes: impl Fn(u64) -> bool) -> usize {
    let (mut low, mut high, mut key) = (0, len, [0]);
    while low < high {
        let middle = low.midpoint(high);
        sorted.read(middle, &mut key);
        (low, high) = if passes(key[0]) { (middle + 1, high) } else { (low, middle) };
    }
    low
}

/// The distinct keys, and where the run of each starts. Both end with an entry past the last run.
struct Table {
    keys: Vec<u64>,
    starts: Vec<u32>,
}

impl Table {
    fn of(sorted: &dyn Keys, present: usize, job: &Job) -> Result<Self> {
        const PIECE: usize = 1 << 16;
        let (mut keys, mut starts) = (memory::zeroed(present + 1)?, memory::zeroed(present + 2)?);
        let (mut runs, mut previous) = (0, None);
        for first in (0..present).step_by(PIECE) {
            job.check_if_long(present)?;
            let end = present.min(first + PIECE);
            sorted.read(first, &mut keys[first..end]);
            for position in first..end {
                let key = keys[position];
                (keys[runs], starts[runs]) = (key, position as u32);
                runs += usize::from(previous.replace(key) != Some(key));
            }
        }
        keys[runs] = u64::MAX;
        keys.truncate(runs + 1);
        starts[runs..runs + 2].fill(present as u32);
        Ok(Self { keys, starts })
    }

    /// For each point, how many values lie below it, and how many at or below it.
    #[inline(always)]
    fn find(&self, points: &[u64; LANES]) -> [(usize, usize); LANES] {
        let (mut runs, mut len) = ([0; LANES], self.keys.len());
        while len > 1 {
            let half = len / 2;
            for (run, &point) in runs.iter_mut().zip(points) {
                *run = select_unpredictable(self.keys[*run + half - 1] < point, *run + half, *run);
            }
            len -= half;
        }
        std::array::from_fn(|lane| {
            let run = runs[lane];
            (self.starts[run] as usize, self.starts[run + usize::from(self.keys[run] == points[lane])] as usize)
        })
    }
}
