//! Which features touch each other.

use crate::error::{Error, Result};
use crate::order::{Lane, check_length};
use crate::runtime::{Job, memory};

/// Neighbours are listed so many at a time, so that on a grid of up to three axes no loop has a length to foresee.
const CHUNK: usize = 6;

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

/// Two features touch where they do along one axis, and have the same position along all others.
pub struct Neighbours {
    features: usize,
    /// A feature's last chunk is padded with the feature itself.
    chunks: Vec<[u32; CHUNK]>,
    /// Where each feature's chunks start, and then their number. It is empty where each has one.
    starts: Vec<usize>,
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
        let (mut chunks, mut starts) = (memory::with_capacity(features)?, memory::with_capacity(features + 1)?);
        let (mut positions, mut own) = (vec![0; axes.len()], Vec::new());
        for feature in 0..features {
            job.check_every(feature)?;
            let (mut stride, mut carries) = (1, true);
            own.clear();
            for ((position, axis), (firsts, links)) in positions.iter_mut().zip(axes).zip(&tables).rev() {
                let (links, origin) = (&links[firsts[*position]..firsts[*position + 1]], feature - *position * stride);
                memory::reserve(&mut own, links.len() + CHUNK)?;
                own.extend(links.iter().map(|link| (origin + link[1] as usize * stride) as u32));
                stride *= axis.len;
                if carries {
                    carries = *position + 1 == axis.len;
                    *position = if carries { 0 } else { *position + 1 };
                }
            }
            own.resize(own.len().max(1).next_multiple_of(CHUNK), feature as u32);
            starts.push(chunks.len());
            memory::reserve(&mut chunks, own.len() / CHUNK)?;
            chunks.extend_from_slice(own.as_chunks().0);
        }
        starts.push(chunks.len());
        Ok(Self { features, starts: if chunks.len() == features { Vec::new() } else { starts }, chunks })
    }

    pub fn features(&self) -> usize {
        self.features
    }

    #[inline(always)]
    pub(super) fn of(&self, feature: usize) -> &[[u32; CHUNK]] {
        match self.starts.get(feature..feature + 2) {
            Some(ends) => &self.chunks[ends[0]..ends[1]],
            None => std::slice::from_ref(&self.chunks[feature]),
        }
    }
}
