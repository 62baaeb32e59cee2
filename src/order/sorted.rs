//! The sorted order of a slice, with its tie runs.

use super::array::Lane;
use super::block::BlockSorter;
use super::buckets::Sample;
use super::dictionary::Dictionary;
use super::keys::{Keys, MISSING, check_length};
use super::partition::{Bucket, PARTITION_FROM, Partition, Trace, concatenate};
use super::runs::Runs;
use crate::error::Result;
use crate::runtime::{Job, memory};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sorted {
    /// The indices of the values that are not missing, smallest value first, ties in input order.
    pub order: Vec<u32>,
    /// Where each tie run ends in `order`.
    pub ends: Vec<u32>,
    /// How many values were left out as missing.
    pub missing: usize,
}

impl Sorted {
    pub fn of(keys: &dyn Keys, job: &Job) -> Result<Self> {
        let count = keys.count();
        check_length(count)?;
        if count >= PARTITION_FROM {
            return job.on_pool(|| {
                // First, so that a lack of memory shows before any work.
                let order = memory::zeroed(count)?;
                let sample = Sample::of(keys)?;
                match Dictionary::of(keys, &sample, job)? {
                    Some(dictionary) => dictionary.into_sorted(order, job),
                    None => Self::by_buckets(keys, &sample, order, job),
                }
            });
        }
        BlockSorter::with(|sorter| {
            let block = sorter.sort(count, 0, |out| keys.read(0, out))?;
            let last_is_missing = keys.nullable() && block.largest == Some(MISSING);
            Ok(Self::new(block.order.to_vec(), block.ends.to_vec(), last_is_missing))
        })
    }

    fn new(mut order: Vec<u32>, mut ends: Vec<u32>, last_run_is_missing: bool) -> Self {
        let count = order.len();
        if last_run_is_missing {
            ends.pop();
            order.truncate(ends.last().map_or(0, |&end| end as usize));
        }
        Self { missing: count - order.len(), order, ends }
    }

    pub fn runs(&self) -> Runs<'_> {
        Runs::whole(&self.ends)
    }

    /// The indices in each tie run.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = &[u32]> + Clone {
        self.runs().iter().map(|run| &self.order[run])
    }

    /// The values at the indices of `order`.
    pub fn arrange(&self, values: &[f64], job: &Job) -> Result<Vec<f64>> {
        let mut arranged = memory::with_capacity(self.order.len())?;
        for indices in self.order.chunks(1 << 18) {
            job.check()?;
            arranged.extend(indices.iter().map(|&index| values[index as usize]));
        }
        Ok(arranged)
    }

    /// Drops the indices that fail `keep`, counting them as missing.
    pub fn retain(&mut self, keep: impl Fn(usize) -> bool, job: &Job) -> Result<()> {
        let (mut start, mut kept, mut runs) = (0, 0, 0);
        for run in 0..self.ends.len() {
            let kept_before = kept;
            for position in std::mem::replace(&mut start, self.ends[run] as usize)..start {
                job.check_every(position)?;
                self.order[kept] = self.order[position];
                kept += usize::from(keep(self.order[kept] as usize));
            }
            self.ends[runs] = kept as u32;
            runs += usize::from(kept > kept_before);
        }
        self.missing += self.order.len() - kept;
        self.order.truncate(kept);
        self.ends.truncate(runs);
        Ok(())
    }

    /// Joins each of these tie runs, whose numbers rise, to the one before it.
    pub fn join_runs(&mut self, joining: impl IntoIterator<Item = usize>, job: &Job) -> Result<()> {
        let (mut joining, mut next, mut kept) = (joining.into_iter().peekable(), 0, 0);
        while let Some(mut last) = joining.next() {
            job.check_if_long(last - next)?;
            self.ends.copy_within(next..last - 1, kept);
            kept += last - 1 - next;
            while let Some(further) = joining.next_if_eq(&(last + 1)) {
                last = further;
            }
            let start = kept.checked_sub(1).map_or(0, |before| self.ends[before]);
            self.order[start as usize..self.ends[last] as usize].sort_unstable();
            (self.ends[kept], kept, next) = (self.ends[last], kept + 1, last + 1);
            job.check_every(kept)?;
        }
        self.ends.drain(kept..next);
        Ok(())
    }

    fn by_buckets(keys: &dyn Keys, sample: &Sample, mut order: Vec<u32>, job: &Job) -> Result<Self> {
        let count = keys.count();
        let mut buffer = memory::zeroed(count)?;
        let mut ends = memory::zeroed(count)?;
        let partition = Partition::new(keys, sample, &mut buffer, Trace::Origin, job)?;
        let mut rests = (&mut order[..], &mut ends[..]);
        let buckets = partition.buckets(&mut buffer, Trace::Origin).map(|bucket| {
            let order = rests.0.split_off_mut(..bucket.len).unwrap_or_default();
            let ends = rests.1.split_off_mut(..bucket.len).unwrap_or_default();
            (bucket, order, ends)
        });
        let written = job.map(buckets, |(bucket, order, ends)| {
            Ok(bucket.first..bucket.first + sort_bucket(&bucket, order, ends, job)?)
        })?;
        let mut runs = 0;
        for stretch in written {
            if stretch.start > runs {
                job.check()?;
                ends.copy_within(stretch.clone(), runs);
            }
            runs += stretch.len();
        }
        ends.truncate(runs);
        Ok(Self::new(order, ends, keys.nullable() && partition.last_bucket_len() > 0))
    }
}

/// Given some keys in order, writes one number for each.
type KeyValues<'a> = &'a (dyn Fn(&[u64], &mut [f64]) + Sync);

/// `out` holds keys in its bits. They are sorted and replaced by numbers, with no record of where each was.
pub fn sort_keys(mut out: &mut [f64], job: &Job, values: KeyValues) -> Result<()> {
    let sort = |out: &mut [f64], segments: Option<&[&mut [u64]]>| {
        BlockSorter::with(|sorter| {
            let block = sorter.sort_keys(out.len(), |buffer| match segments {
                Some(segments) => concatenate(segments, buffer),
                None => buffer.copy_from_slice(bytemuck::cast_slice(out)),
            })?;
            values(block.keys, out);
            Ok(())
        })
    };
    check_length(out.len())?;
    if out.len() < PARTITION_FROM {
        return sort(out, None);
    }
    job.on_pool(move || {
        let (keys, mut buffer) = (Lane::from(bytemuck::cast_slice::<_, u64>(out)), memory::zeroed(out.len())?);
        let partition = Partition::new(&keys, &Sample::of(&keys)?, &mut buffer, Trace::Destination, job)?;
        let buckets = partition.buckets(&mut buffer, Trace::Destination);
        let buckets = buckets.map(|bucket| (out.split_off_mut(..bucket.len).unwrap_or_default(), bucket));
        job.for_each(buckets, |(mut out, bucket)| {
            if !bucket.is_one_key {
                return sort(out, Some(&bucket.segments));
            }
            bucket.segments.iter().try_for_each(|keys| {
                values(keys, out.split_off_mut(..keys.len()).unwrap_or_default());
                job.check_if_long(keys.len())
            })
        })
    })
}

/// Fills in a bucket's stretch of the order and the ends of its runs; returns their number.
fn sort_bucket(bucket: &Bucket, mut order: &mut [u32], ends: &mut [u32], job: &Job) -> Result<usize> {
    if bucket.is_one_key && bucket.len > 0 {
        for origins in bucket.origins.chunks(32) {
            job.check()?;
            let len = origins.iter().map(|segment| segment.len()).sum();
            concatenate(origins, order.split_off_mut(..len).unwrap_or_default());
        }
        ends[0] = (bucket.first + bucket.len) as u32;
        return Ok(1);
    }
    BlockSorter::with(|sorter| {
        let block = sorter.sort(bucket.len, bucket.first, |out| concatenate(&bucket.segments, out))?;
        let origins: &mut [u32] = bytemuck::cast_slice_mut(block.spare);
        concatenate(&bucket.origins, origins);
        order.iter_mut().zip(block.order).for_each(|(slot, index)| *slot = origins[*index as usize]);
        ends[..block.ends.len()].copy_from_slice(block.ends);
        Ok(block.ends.len())
    })
}
