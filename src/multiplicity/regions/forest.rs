//! Connected regions that grow a point at a time.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::Neighbours;
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch};

/// The points come in no order of memory, so what they need is fetched this far ahead.
const POINTS_AHEAD: usize = 8;
/// Clearing a whole cache line costs as much as clearing one seed in it.
const SEEDS_A_LINE: usize = 16;
/// Seeds are made ready for so many points at a time.
const POINTS_A_STRETCH: usize = 1 << 10;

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
#[derive(Clone, Copy)]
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
pub(super) struct Forest<'a> {
    neighbours: &'a Neighbours,
    /// For each feature: a seed of its region, from 1; 0 if it has not joined.
    seeds: Vec<u32>,
    /// For each seed: the mark of the seed that names its region, which for 0 is 0. Those from `name_limit` on are not
    /// planted yet, and each is ready as a region of its own.
    marks: Vec<u64>,
    links: Vec<Link>,
    /// All names are below this.
    pub name_limit: usize,
    /// For each point: the name that its region had when it joined.
    pub joined: Vec<u32>,
    pub merges: Vec<Merge>,
}

impl<'a> Forest<'a> {
    pub fn new(neighbours: &'a Neighbours) -> Result<Self> {
        let (seeds, marks, links) = (memory::zeroed(neighbours.features())?, vec![0], vec![Link { next: 0, seeds: 0 }]);
        Ok(Self { neighbours, seeds, marks, links, name_limit: 1, joined: Vec::new(), merges: Vec::new() })
    }

    /// Takes out all features. It is quicker where it is told which have joined.
    pub fn clear(&mut self, points: Option<&[u32]>) {
        match points.filter(|points| points.len() <= self.seeds.len() / SEEDS_A_LINE) {
            Some(points) => points.iter().for_each(|&feature| self.seeds[feature as usize] = 0),
            None => self.seeds.fill(0),
        }
        self.make_ready(1..self.name_limit);
        self.name_limit = 1;
    }

    fn make_ready(&mut self, seeds: Range<usize>) {
        let first = seeds.start as u32;
        for (offset, (mark, link)) in self.marks[seeds.clone()].iter_mut().zip(&mut self.links[seeds]).enumerate() {
            let name = first.wrapping_add(offset as u32);
            (*mark, *link) = (mark_of(name), Link { next: name, seeds: 1 });
        }
    }

    /// Joins these further features in turn. The record is of them alone.
    pub fn grow(&mut self, points: &[u32], job: &Job) -> Result<()> {
        self.merges.clear();
        memory::resize(&mut self.joined, points.len(), 0)?;
        for mut point in (0..points.len()).step_by(POINTS_A_STRETCH) {
            job.check_every(point + POINTS_A_STRETCH - 1)?;
            let (end, ready) = (points.len().min(point + POINTS_A_STRETCH), self.marks.len());
            let needed = ready.max(self.name_limit + end - point);
            memory::resize(&mut self.marks, needed, 0)?;
            memory::resize(&mut self.links, needed, Link { next: 0, seeds: 0 })?;
            self.make_ready(ready..needed);
            // Each merge takes a name away.
            memory::reserve(&mut self.merges, needed)?;
            while let Some(meeting) = self.join_plainly(points, point..end) {
                let (neighbours, feature, mut name) = (self.neighbours, points[meeting], 0);
                neighbours.visit(feature, |neighbour| name = self.merge(name, neighbour, meeting as u32));
                (self.seeds[feature as usize], self.joined[meeting], point) = (name, name, meeting + 1);
            }
        }
        Ok(())
    }

    /// Joins a stretch of the points, up to any at which regions meet.
    fn join_plainly(&mut self, points: &[u32], stretch: Range<usize>) -> Option<usize> {
        let (seeds, known, joined) = (&mut self.seeds[..], &self.marks[..], &mut self.joined[..points.len()]);
        let (neighbours, mut next_seed, mut meeting) = (self.neighbours, self.name_limit, None);
        for point in stretch {
            if let Some(&coming) = points.get(point + POINTS_AHEAD) {
                neighbours.prefetch(coming);
                prefetch(seeds.as_ptr().wrapping_add(coming as usize));
            }
            let (feature, mut marks) = (points[point], 0);
            neighbours.visit(feature, |neighbour| {
                // SAFETY: a neighbour is one of the features, each of which has a place in `seeds`. That holds 0 or a seed,
                // whose mark `grow` made ready before it was planted; and `marks` never shrinks.
                marks |= unsafe { *known.get_unchecked(*seeds.get_unchecked(neighbour) as usize) };
            });
            if (marks >> 32) as u32 & marks as u32 != 0 {
                meeting = Some(point);
                break;
            }
            let name = select_unpredictable(marks == 0, next_seed as u32, (marks >> 32) as u32);
            next_seed += usize::from(marks == 0);
            (seeds[feature as usize], joined[point]) = (name, name);
        }
        self.name_limit = next_seed;
        meeting
    }

    /// Brings the names in `joined` up to date.
    pub fn rename(&mut self) {
        self.joined.iter_mut().for_each(|name| *name = (self.marks[*name as usize] >> 32) as u32);
    }

    /// Joins any other region that `feature` lies in to the one of this name, if that is not 0. Returns the name of the whole.
    #[inline(always)]
    fn merge(&mut self, name: u32, feature: usize, point: u32) -> u32 {
        let other = (self.marks[self.seeds[feature] as usize] >> 32) as u32;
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
