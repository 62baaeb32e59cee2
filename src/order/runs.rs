//! Tie runs: the stretches of equal values in sorted order.

use std::ops::Range;

use crate::runtime::vectorized;

/// Consecutive tie runs among `total` sorted values. Positions count from 0.
#[derive(Debug, Clone, Copy)]
pub struct Runs<'a> {
    /// Where the first run starts.
    pub first: usize,
    /// Where each run ends, which is where the next starts.
    pub ends: &'a [u32],
    pub total: usize,
}

impl<'a> Runs<'a> {
    /// All the runs of a sample.
    #[inline]
    pub fn whole(ends: &'a [u32]) -> Self {
        Self { first: 0, ends, total: ends.last().map_or(0, |&end| end as usize) }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone + use<'a> {
        let mut start = self.first;
        self.ends.iter().map(move |&end| std::mem::replace(&mut start, end as usize)..end as usize)
    }

    /// The positions that these runs cover.
    pub fn positions(&self) -> Range<usize> {
        self.first..self.ends.last().map_or(self.first, |&end| end as usize)
    }

    pub fn has_ties(&self) -> bool {
        self.ends.len() < self.positions().len()
    }

    /// Joins rare neighbours, up to this share of the values beside the commonest. A longer run stays alone.
    pub fn binned(&self, share: f64) -> Vec<Self> {
        let commonest = self.iter().map(|run| run.len()).max().unwrap_or(0);
        let most = share * (self.positions().len() - commonest) as f64;
        let (mut bins, mut rest) = (Vec::new(), *self);
        while !rest.ends.is_empty() {
            let count = rest.ends.partition_point(|&end| (end as usize - rest.first) as f64 <= most).max(1);
            let bin = Self { ends: &rest.ends[..count], ..rest };
            rest = Self { first: bin.positions().end, ends: &rest.ends[count..], ..rest };
            bins.push(bin);
        }
        bins
    }

    /// Writes `value(start, end)` for each run, in a loop that vectorises.
    #[inline(always)]
    pub fn map_into(&self, out: &mut [f64], value: impl Fn(f64, f64) -> f64) {
        let (Some((head, rest)), Some(&first_end)) = (out.split_first_mut(), self.ends.first()) else { return };
        *head = value(self.first as f64, f64::from(first_end));
        vectorized!(|| {
            for ((slot, &start), &end) in rest.iter_mut().zip(self.ends).zip(&self.ends[1..]) {
                *slot = value(f64::from(start), f64::from(end));
            }
        });
    }
}

/// The one tie-run walker: writes where each run of sorted keys ends, and returns their number.
pub(super) fn find_ends(keys: &[u64], first: u32, ends: &mut [u32]) -> usize {
    const STRIDE: usize = 32;
    let Some(next_keys) = keys.get(1..) else { return 0 };
    vectorized!(|| {
        let (mut runs, mut position) = (0, first);
        for (keys, next_keys) in keys.chunks(STRIDE).zip(next_keys.chunks(STRIDE)) {
            let pairs = keys.iter().zip(next_keys);
            let changes = pairs.clone().filter(|(key, next)| key != next).count();
            if changes == STRIDE {
                let run_ends = ends[runs..runs + STRIDE].iter_mut().zip(1..);
                run_ends.for_each(|(end, step)| *end = position + step);
                runs += STRIDE;
            } else if changes > 0 {
                for ((key, next), step) in pairs.zip(1..) {
                    ends[runs] = position + step;
                    runs += usize::from(key != next);
                }
            }
            position += next_keys.len() as u32;
        }
        ends[runs] = position + 1;
        runs + 1
    })
}
