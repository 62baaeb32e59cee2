//! Which features touch each other.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::order::{Lane, check_length};
use crate::runtime::{Job, memory, prefetch};

/// Neighbours are listed so many at a time, so that on a grid of up to three axes no loop has a length to foresee.
const CHUNK: usize = 6;
/// So many different lists are remembered, for other features to share.
const MOST_SHARED_LISTS: usize = 1 << 12;

/// One axis of the features.
pub struct Axis<'a> {
    pub len: usize,
    /// The positions that touch, two by two and in either order; `None` for a line.
    pub links: Option<Lane<'a>>,
}

impl Axis<'_> {
    /// The links in both directions, sorted, each once.
    fn both_ways(&self, job: &Job) -> Result<Vec<[u32; 2]>> {
        let given = self.links.map(|links| links.to_vec(job)).transpose()?;
        if given.iter().flatten().any(|position| !(0.0..self.len as f64).contains(position)) {
            return Err(Error::invalid("adjacency has an index that is out of range"));
        }
        let mut links = match given {
            Some(given) => job.collect(given.as_chunks().0.iter().map(|link| link.map(|position| position as u32)))?,
            None => job.collect((1..self.len as u32).map(|position| [position - 1, position]))?,
        };
        links.retain(|[from, to]| from != to);
        let count = links.len();
        memory::reserve(&mut links, count)?;
        links.extend_from_within(..);
        links[count..].iter_mut().for_each(|link| link.reverse());
        links.sort_unstable();
        links.dedup();
        Ok(links)
    }
}

/// A part of a feature's list of neighbours.
struct Chunk {
    /// What to add to the feature's number, with wrapping. The last chunk is padded with zeros.
    offsets: [u32; CHUNK],
    is_last: bool,
}

/// Two features touch where they do along one axis, and have the same position along all others. As offsets, the lists of
/// a grid are nearly all alike. They are shared, and so stay in the nearest cache.
pub struct Neighbours {
    /// Each feature's first chunk.
    firsts: Vec<u32>,
    chunks: Vec<Chunk>,
}

impl Neighbours {
    /// The features are numbered in C order.
    pub fn new(axes: &[Axis], job: &Job) -> Result<Self> {
        let features = axes.iter().fold(1usize, |product, axis| product.saturating_mul(axis.len));
        check_length(features)?;
        let mut tables = Vec::new();
        for axis in axes {
            let links = axis.both_ways(job)?;
            let start = |position| links.partition_point(|link| (link[0] as usize) < position);
            tables.push((job.collect((0..axis.len + 1).map(start))?, links));
        }
        let (mut firsts, mut chunks, mut known) = (memory::with_capacity(features)?, Vec::new(), HashMap::new());
        let (mut positions, mut own) = (vec![0; axes.len()], Vec::new());
        for feature in 0..features {
            job.check_every(feature)?;
            let (mut stride, mut carries) = (1, true);
            own.clear();
            for ((position, axis), (starts, links)) in positions.iter_mut().zip(axes).zip(&tables).rev() {
                let links = &links[starts[*position]..starts[*position + 1]];
                memory::reserve(&mut own, links.len() + CHUNK)?;
                own.extend(links.iter().map(|&[from, to]| to.wrapping_sub(from).wrapping_mul(stride as u32)));
                stride *= axis.len;
                if carries {
                    carries = *position + 1 == axis.len;
                    *position = if carries { 0 } else { *position + 1 };
                }
            }
            own.resize(own.len().max(1).next_multiple_of(CHUNK), 0);
            let first = known.get(&own).copied().unwrap_or(chunks.len());
            if first == chunks.len() {
                let count = own.len() / CHUNK;
                check_length(first + count)?;
                memory::reserve(&mut chunks, count)?;
                let lists = (1..).zip(own.as_chunks().0);
                chunks.extend(lists.map(|(number, &offsets)| Chunk { offsets, is_last: number == count }));
                if known.len() < MOST_SHARED_LISTS {
                    known.insert(memory::collect(own.iter().copied())?, first);
                }
            }
            firsts.push(first as u32);
        }
        Ok(Self { firsts, chunks })
    }

    pub fn features(&self) -> usize {
        self.firsts.len()
    }

    /// Visits a feature's neighbours, and perhaps the feature itself.
    #[inline(always)]
    pub(super) fn visit(&self, feature: u32, mut visit: impl FnMut(usize)) {
        for chunk in &self.chunks[self.firsts[feature as usize] as usize..] {
            for offset in chunk.offsets {
                visit(feature.wrapping_add(offset) as usize);
            }
            if chunk.is_last {
                return;
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, feature: u32) {
        prefetch(self.firsts.as_ptr().wrapping_add(feature as usize));
    }
}
