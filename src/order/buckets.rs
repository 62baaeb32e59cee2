//! Bucket edges for a long input, taken from a sample so that buckets come out even.

use super::block::BlockSorter;
use super::keys::{Keys, MISSING};
use super::prefix::Prefix;
use crate::error::Result;
use crate::runtime::{Seed, vectorized};

/// Sizes vary by a quarter, so most buckets fit a sorting network of 4,096.
const KEYS_PER_BUCKET: usize = 3000;
const MAX_BUCKETS: usize = 4096;
const SAMPLES_PER_BUCKET: usize = 16;
/// One cell may hold this many buckets' share of the sample before edges must go inside cells.
const TOLERATED_OVERFILL: usize = 5;

/// Sorted keys from all over the input, missing ones left out.
pub(super) struct Sample {
    keys: Vec<u64>,
    pub distinct: usize,
}

impl Sample {
    pub fn of(keys: &dyn Keys) -> Result<Self> {
        // Neighbours share a cache line, so they come free.
        const NEIGHBOURS: usize = 4;
        let buckets = (keys.count() / KEYS_PER_BUCKET).clamp(8, MAX_BUCKETS);
        let size = buckets * SAMPLES_PER_BUCKET;
        let spacing = keys.count() / (size / NEIGHBOURS);
        // Jitter keeps periodic data from hiding. Only the speed depends on it.
        let mut jitter = Seed(0).stream();
        BlockSorter::with(|sorter| {
            let block = sorter.sort_keys(size, |sample| {
                for (stretch, out) in sample.chunks_mut(NEIGHBOURS).enumerate() {
                    keys.read(stretch * spacing + jitter.below(spacing - NEIGHBOURS), out);
                }
            })?;
            let present = block.keys.partition_point(|&key| key != MISSING);
            Ok(Self { keys: block.keys[..present].to_vec(), distinct: block.ends.len() })
        })
    }

    pub fn size(&self) -> usize {
        self.keys.len()
    }
}

/// A key's bucket is looked up by its cell. Where cells are too coarse (tight clusters, heavy
/// ties), a short branch-free search among the edges follows. The last bucket is [`MISSING`]'s.
pub(super) struct Buckets {
    prefix: Prefix,
    first_in_cell: Vec<u16>,
    /// The smallest key of each bucket but the first, padded for the search; empty without one.
    edges: Vec<u64>,
    search_steps: u32,
    pub count: usize,
}

impl Buckets {
    pub fn fit(sample: &Sample) -> Self {
        let sample = &sample.keys[..];
        let outliers = (sample.len() / 4).min(SAMPLES_PER_BUCKET / 2);
        let bulk = if sample.is_empty() { &[0][..] } else { &sample[outliers..sample.len() - outliers] };
        let prefix = Prefix::fit(bulk, (sample.len().max(256).ilog2() + 1).min(16));
        let mut edges: Vec<u64> = sample.iter().copied().step_by(SAMPLES_PER_BUCKET).skip(1).collect();
        let same_cell = |a: &u64, b: &u64| prefix.nearest_cell(*a) == prefix.nearest_cell(*b);
        let most_in_a_cell = |edges: &[u64]| edges.chunk_by(same_cell).map(<[u64]>::len).max().unwrap_or(0);
        let needs_search = most_in_a_cell(&edges) > TOLERATED_OVERFILL;
        if needs_search {
            // A value that spans two edges gets a bucket of its own, which needs no sort.
            let heavy: Vec<u64> = edges.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0] + 1).collect();
            edges.extend(heavy);
        }
        edges.push(MISSING);
        edges.sort_unstable();
        edges.dedup_by(|a, b| if needs_search { a == b } else { same_cell(a, b) });

        let mut first_in_cell = vec![0u16; prefix.cells() + 1];
        for &edge in &edges {
            first_in_cell[prefix.nearest_cell(edge) as usize + usize::from(needs_search)] += 1;
        }
        for cell in 1..first_in_cell.len() {
            first_in_cell[cell] += first_in_cell[cell - 1];
        }
        let count = edges.len() + 1;
        let search_steps = if needs_search { most_in_a_cell(&edges).ilog2() + 1 } else { 0 };
        edges.resize(if needs_search { count + (1 << search_steps) } else { 0 }, MISSING);
        Self { prefix, first_in_cell, edges, search_steps, count }
    }

    /// Whether all that can fall in this bucket is one key.
    pub fn is_one_key(&self, bucket: usize) -> bool {
        let edges = bucket.checked_sub(1).and_then(|below| self.edges.get(below..=bucket));
        bucket + 1 == self.count || edges.is_some_and(|edges| edges[1] - edges[0] == 1)
    }

    pub fn classify(&self, keys: &[u64], buckets: &mut [u32]) {
        let (prefix, table, edges) = (self.prefix, &self.first_in_cell[..], &self.edges[..]);
        let last = self.count as u32 - 1;
        vectorized!(|| {
            buckets.iter_mut().zip(keys).for_each(|(cell, &key)| *cell = prefix.nearest_cell(key));
            buckets.iter_mut().for_each(|cell| *cell = u32::from(table[*cell as usize]));
            for step in (0..self.search_steps).rev().map(|bit| 1u32 << bit) {
                for (bucket, &key) in buckets.iter_mut().zip(keys) {
                    let past = key >= edges[(*bucket + step - 1) as usize];
                    *bucket += std::hint::select_unpredictable(past, step, 0);
                }
            }
            if self.search_steps > 0 {
                buckets.iter_mut().for_each(|bucket| *bucket = last.min(*bucket));
            }
        });
    }
}
