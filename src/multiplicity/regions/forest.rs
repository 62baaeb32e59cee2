//! Connected regions that grow a point at a time.

use super::Neighbours;
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch};

/// The points come in no order of memory, so their neighbours are fetched this far ahead.
const POINTS_AHEAD: usize = 12;

/// A name above its complement. Where marks are joined bit by bit, the halves share a bit only if two names differ. The
/// mark of no region is 0, and so changes nothing.
#[inline(always)]
fn mark_of(name: u32) -> u64 {
    u64::from(name) << 32 | u64::from(!name)
}

/// What a point saw as it joined.
#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    /// The next point to join its region, or the point itself if there is none.
    pub next: u32,
    /// The size of its region, with it.
    pub size: u32,
}

#[derive(Clone, Copy, Default)]
struct Region {
    size: u32,
    /// The latest point to join.
    last: u32,
    /// The seeds of a region form a ring.
    next_seed: u32,
}

/// A point that touches no earlier one is a seed. Every seed names its region directly: where two regions meet, the
/// smaller one's seeds are renamed, which happens to each at most log2(points) times. So finding a region has no loop.
pub(super) struct Forest {
    /// For each feature: a seed of its region, from 1; 0 if it has not joined.
    seeds: Vec<u32>,
    /// For each seed: the mark of the seed that names its region, which for 0 is 0.
    marks: Vec<u64>,
    regions: Vec<Region>,
    /// One for each point.
    pub nodes: Vec<Node>,
}

impl Forest {
    pub fn new(features: usize) -> Result<Self> {
        let (marks, regions) = (memory::with_capacity(features + 1)?, memory::with_capacity(features + 1)?);
        Ok(Self { seeds: memory::zeroed(features)?, marks, regions, nodes: memory::with_capacity(features)? })
    }

    /// Starts afresh, and joins these distinct features in turn.
    pub fn grow(&mut self, points: &[u32], neighbours: &Neighbours, job: &Job) -> Result<()> {
        self.seeds.fill(0);
        self.marks.clear();
        self.marks.push(0);
        self.regions.clear();
        self.regions.push(Region::default());
        self.nodes.clear();
        self.nodes.resize(points.len(), Node::default());
        for (point, &feature) in points.iter().enumerate() {
            job.check_every(point)?;
            if let Some(&coming) = points.get(point + POINTS_AHEAD) {
                prefetch(neighbours.of(coming as usize).as_ptr());
            }
            let (point, touching, mut marks) = (point as u32, neighbours.of(feature as usize), 0);
            for chunk in touching {
                for &neighbour in chunk {
                    marks |= self.marks[self.seeds[neighbour as usize] as usize];
                }
            }
            // Most points touch just one region.
            let name = match (marks >> 32) as u32 {
                0 => self.plant(point),
                name if name & marks as u32 == 0 => name,
                _ => self.merge_all(touching.as_flattened(), point),
            };
            let region = &mut self.regions[name as usize];
            self.nodes[region.last as usize].next = point;
            (region.size, region.last) = (region.size + 1, point);
            self.nodes[point as usize] = Node { next: point, size: region.size };
            self.seeds[feature as usize] = name;
        }
        Ok(())
    }

    /// The name of a feature's region, from 1; 0 if it has not joined.
    #[inline(always)]
    pub fn name_at(&self, feature: u32) -> u32 {
        (self.marks[self.seeds[feature as usize] as usize] >> 32) as u32
    }

    /// All names are below this.
    pub fn name_limit(&self) -> usize {
        self.marks.len()
    }

    #[inline(never)]
    fn plant(&mut self, point: u32) -> u32 {
        let name = self.marks.len() as u32;
        self.marks.push(mark_of(name));
        self.regions.push(Region { size: 0, last: point, next_seed: name });
        name
    }

    #[inline(never)]
    fn merge_all(&mut self, features: &[u32], point: u32) -> u32 {
        let greatest = features.iter().fold(0, |greatest, &feature| self.name_at(feature).max(greatest));
        features.iter().fold(greatest, |name, &feature| self.merge(name, feature, point))
    }

    /// Joins any other region that `feature` lies in to the one of this name, at `point`. Returns the name of the whole.
    #[inline(always)]
    fn merge(&mut self, name: u32, feature: u32, point: u32) -> u32 {
        let other = self.name_at(feature);
        if (other == 0) | (other == name) {
            return name;
        }
        let is_larger = self.regions[name as usize].size >= self.regions[other as usize].size;
        let (kept, lost) = if is_larger { (name, other) } else { (other, name) };
        let Region { size, last, next_seed } = self.regions[lost as usize];
        self.nodes[last as usize].next = point;
        let mut seed = lost;
        while self.marks[seed as usize] == mark_of(lost) {
            self.marks[seed as usize] = mark_of(kept);
            seed = self.regions[seed as usize].next_seed;
        }
        let whole = &mut self.regions[kept as usize];
        whole.size += size;
        self.regions[lost as usize].next_seed = std::mem::replace(&mut whole.next_seed, next_seed);
        kept
    }
}
