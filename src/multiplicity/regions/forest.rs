//! Connected regions that grow a point at a time.

use super::Neighbours;
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch};

/// The points come in no order of memory, so what they need is fetched this far ahead.
const POINTS_AHEAD: usize = 8;
/// Clearing a whole cache line costs as much as clearing one seed in it.
const SEEDS_A_LINE: usize = 16;

/// A name above its complement. Where marks are joined bit by bit, the halves share a bit only if two names differ. The
/// mark of no region is 0, and so changes nothing.
#[inline(always)]
fn mark_of(name: u32) -> u64 {
    u64::from(name) << 32 | u64::from(!name)
}

/// Two regions met at this point, just before it joined them. The whole took the name `kept`.
#[derive(Clone, Copy)]
pub(super) struct Merge {
    pub point: u32,
    pub kept: u32,
    pub lost: u32,
}

/// The seeds of a region form a ring.
#[derive(Clone, Copy, Default)]
struct Link {
    next: u32,
    /// For the seed that names a region: how many the ring has.
    seeds: u32,
}

/// A point that touches no earlier one is a seed. Every seed has its region's name at hand: where two regions meet, the
/// one with fewer seeds is renamed, which happens to each at most log2(seeds) times. So finding a region has no loop.
///
/// It only records what happened. Sums over a region are left to a later pass, since here each point would then have to
/// wait for the one before it.
pub(super) struct Forest {
    /// For each feature: a seed of its region, from 1; 0 if it has not joined.
    seeds: Vec<u32>,
    /// For each seed: the mark of the seed that names its region, which for 0 is 0.
    marks: Vec<u64>,
    links: Vec<Link>,
    /// For each point: the name that its region had when it joined.
    pub joined: Vec<u32>,
    pub merges: Vec<Merge>,
}

impl Forest {
    pub fn new(features: usize) -> Result<Self> {
        Ok(Self {
            seeds: memory::zeroed(features)?,
            marks: memory::with_capacity(features + 1)?,
            links: memory::with_capacity(features + 1)?,
            joined: memory::with_capacity(features)?,
            merges: memory::with_capacity(features)?,
        })
    }

    /// Takes out the features that were joined.
    pub fn clear(&mut self, points: &[u32]) {
        match points.len() > self.seeds.len() / SEEDS_A_LINE {
            true => self.seeds.fill(0),
            false => points.iter().for_each(|&feature| self.seeds[feature as usize] = 0),
        }
    }

    /// Joins these distinct features in turn, to a forest that is clear.
    pub fn grow(&mut self, points: &[u32], neighbours: &Neighbours, job: &Job) -> Result<()> {
        self.marks.clear();
        self.marks.push(0);
        self.links.resize(1, Link::default());
        self.merges.clear();
        self.joined.resize(points.len(), 0);
        let mut point = 0;
        while point < points.len() {
            // A stretch ends where a check is due.
            point = self.join_plainly(points, point..points.len().min(point | 0xffff), neighbours);
            let Some(&feature) = points.get(point) else { break };
            job.check_every(point)?;
            let mut name = 0;
            for chunk in neighbours.of(feature) {
                for &offset in &chunk.offsets {
                    name = self.merge(name, feature.wrapping_add(offset), point as u32);
                }
            }
            let name = if name == 0 { self.plant() } else { name };
            (self.seeds[feature as usize], self.joined[point]) = (name, name);
            point += 1;
        }
        Ok(())
    }

    /// Most points touch just one region. This joins a stretch of them, and returns the first point that is left.
    fn join_plainly(&mut self, points: &[u32], stretch: std::ops::Range<usize>, neighbours: &Neighbours) -> usize {
        let (seeds, known, joined) = (&mut self.seeds[..], &self.marks[..], &mut self.joined[..points.len()]);
        for point in stretch.clone() {
            if let Some(&coming) = points.get(point + POINTS_AHEAD) {
                neighbours.prefetch(coming);
                prefetch(seeds.as_ptr().wrapping_add(coming as usize));
            }
            let (feature, mut marks) = (points[point], 0);
            for chunk in neighbours.of(feature) {
                for &offset in &chunk.offsets {
                    marks |= known[seeds[feature.wrapping_add(offset) as usize] as usize];
                }
            }
            let name = (marks >> 32) as u32;
            if marks as u32 != !name {
                return point;
            }
            (seeds[feature as usize], joined[point]) = (name, name);
        }
        stretch.end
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

    fn plant(&mut self) -> u32 {
        let name = self.marks.len() as u32;
        self.marks.push(mark_of(name));
        self.links.push(Link { next: name, seeds: 1 });
        name
    }

    /// Joins any other region that `feature` lies in to the one of this name, if that is not 0. Returns the name of the whole.
    #[inline(always)]
    fn merge(&mut self, name: u32, feature: u32, point: u32) -> u32 {
        let other = self.name_at(feature);
        if (name == 0) | (other == 0) | (other == name) {
            return name | other;
        }
        let is_larger = self.links[name as usize].seeds >= self.links[other as usize].seeds;
        let (kept, lost) = if is_larger { (name, other) } else { (other, name) };
        let (Link { next, seeds }, mut seed) = (self.links[lost as usize], lost);
        for _ in 0..seeds {
            self.marks[seed as usize] = mark_of(kept);
            seed = self.links[seed as usize].next;
        }
        let whole = &mut self.links[kept as usize];
        whole.seeds += seeds;
        self.links[lost as usize].next = std::mem::replace(&mut whole.next, next);
        self.merges.push(Merge { point, kept, lost });
        kept
    }
}
