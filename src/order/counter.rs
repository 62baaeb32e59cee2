//! A set of positions that counts its members below any position.
//!
//! It is a Fenwick tree in purpose, but wide and shallow: the leaves are the words of a bit set,
//! and a node holds the running totals of 16 children. An insertion is a vector addition at each
//! level and a query one load, with no branch that depends on the data.

use std::ops::{Add, Mul};

use bytemuck::Pod;

use crate::error::Result;
use crate::runtime::{Job, bits, memory};

const FANOUT: usize = 16;
const PIECE: usize = 1 << 18;

/// For each child, the number of members under the children before it.
type Node = [u32; FANOUT];

/// What a new member under each child adds to a node.
static STEPS: [Node; FANOUT] = {
    let mut steps = [[0; FANOUT]; FANOUT];
    let mut index = 0;
    while index < FANOUT * FANOUT {
        steps[index / FANOUT][index % FANOUT] = (index % FANOUT > index / FANOUT) as u32;
        index += 1;
    }
    steps
};

pub struct Counter {
    words: Vec<u64>,
    /// From the leaves up.
    levels: Vec<Vec<Node>>,
}

impl Counter {
    /// An empty set of positions below `len`.
    pub fn new(len: usize) -> Result<Self> {
        let words = memory::zeroed(len / 64 + 1)?;
        let (mut levels, mut children) = (Vec::new(), words.len());
        while children > 1 {
            children = children.div_ceil(FANOUT);
            levels.push(memory::zeroed(children)?);
        }
        Ok(Self { words, levels })
    }

    /// A set of distinct `members`, built several times faster than by inserting them.
    pub fn holding(len: usize, members: &[u32], job: &Job) -> Result<Self> {
        let mut counter = Self::new(len)?;
        for piece in members.chunks(PIECE) {
            job.check()?;
            piece.iter().for_each(|&member| counter.words[member as usize / 64] |= 1 << (member % 64));
        }
        let mut totals = memory::collect(counter.words.iter().map(|word| word.count_ones()))?;
        for level in &mut counter.levels {
            totals = memory::collect(level.iter_mut().zip(totals.chunks(FANOUT)).map(|(node, children)| {
                node.iter_mut().zip(children).fold(0, |before, (slot, total)| {
                    *slot = before;
                    before + total
                })
            }))?;
        }
        Ok(counter)
    }

    pub fn clear(&mut self) {
        self.words.fill(0);
        self.levels.iter_mut().for_each(|level| level.fill([0; FANOUT]));
    }

    /// Inserts `positions` in turn. Just before each, it counts the members below each of the
    /// matching `bounds`. Going level by level keeps the loops short and lets their loads overlap.
    #[inline(always)]
    pub fn insert_counting<const QUERIES: usize>(
        &mut self,
        positions: &[u32],
        bounds: &[[u32; QUERIES]],
        counts: &mut [[u32; QUERIES]],
    ) {
        let words = &mut self.words[..];
        in_turn(
            positions,
            bounds,
            counts,
            #[inline(always)]
            |position, bounds, counts| {
                for query in 0..QUERIES {
                    counts[query] = below_in_word(words, bounds[query]);
                }
                words[position as usize / 64] |= 1 << (position % 64);
            },
        );
        for (level, shift) in self.levels.iter_mut().zip((6..).step_by(FANOUT.ilog2() as usize)) {
            let level = &mut level[..];
            in_turn(
                positions,
                bounds,
                counts,
                #[inline(always)]
                |position, bounds, counts| {
                    for query in 0..QUERIES {
                        counts[query] += level.as_flattened()[bounds[query] as usize >> shift];
                    }
                    add_step(level, position as usize >> shift, u32::wrapping_add);
                },
            );
        }
    }

    /// Moves a window along. Each step is a position to remove, then a bound, and `positions` has the one
    /// to insert. Between the two, it counts the members below the bound and below the new position.
    #[inline(always)]
    pub fn slide_counting(&mut self, positions: &[u32], steps: &[[u32; 2]], counts: &mut [[u32; 2]]) {
        let words = &mut self.words[..];
        in_turn(
            positions,
            steps,
            counts,
            #[inline(always)]
            |position, [leaving, bound], counts| {
                words[leaving as usize / 64] &= !(1 << (leaving % 64));
                *counts = [below_in_word(words, bound), below_in_word(words, position)];
                words[position as usize / 64] |= 1 << (position % 64);
            },
        );
        for (level, shift) in self.levels.iter_mut().zip((6..).step_by(FANOUT.ilog2() as usize)) {
            let level = &mut level[..];
            in_turn(
                positions,
                steps,
                counts,
                #[inline(always)]
                |position, [leaving, bound], counts| {
                    add_step(level, leaving as usize >> shift, u32::wrapping_sub);
                    counts[0] += level.as_flattened()[bound as usize >> shift];
                    counts[1] += level.as_flattened()[position as usize >> shift];
                    add_step(level, position as usize >> shift, u32::wrapping_add);
                },
            );
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, position: u32) {
        self.insert_counting(&[position], &[[]], &mut [[]]);
    }

    /// The member that has `rank` others below it. The set must have been filled by inserting.
    #[inline(always)]
    pub fn select(&self, mut rank: u32) -> u32 {
        let mut index = 0;
        for level in self.levels.iter().rev() {
            let child = level[index].iter().map(|&before| u32::from(before <= rank)).sum::<u32>() as usize - 1;
            rank -= level[index][child];
            index = FANOUT * index + child;
        }
        64 * index as u32 + bits::select_in_word(self.words[index], rank)
    }

    #[inline(always)]
    pub fn below(&self, position: u32) -> u32 {
        let levels = self.levels.iter().zip((6..).step_by(FANOUT.ilog2() as usize));
        let in_nodes: u32 = levels.map(|(level, shift)| level.as_flattened()[position as usize >> shift]).sum();
        in_nodes + below_in_word(&self.words, position)
    }
}

/// As [`Counter`], where a position can be inserted many times, or with any weight. The total must fit the type.
pub struct WeightedCounter<T = u32> {
    /// From the leaves up, end to end, and where each level starts.
    nodes: Vec<[T; FANOUT]>,
    starts: [usize; 9],
    levels: usize,
    total: T,
}

impl<T: Pod + From<u32> + Add<Output = T> + Mul<Output = T>> WeightedCounter<T> {
    pub fn new(len: usize) -> Result<Self> {
        let (mut starts, mut levels, mut children, mut end) = ([0; 9], 0, len + 1, 0);
        while children > 1 {
            children = children.div_ceil(FANOUT);
            (starts[levels], end, levels) = (end, end + children, levels + 1);
        }
        Ok(Self { nodes: memory::zeroed(end)?, starts, levels, total: T::zeroed() })
    }

    pub fn clear(&mut self) {
        self.nodes.fill([T::zeroed(); FANOUT]);
        self.total = T::zeroed();
    }

    #[inline(always)]
    pub fn insert(&mut self, position: u32, copies: T) {
        let mut child = position as usize;
        for start in &self.starts[..self.levels] {
            add_step(&mut self.nodes, FANOUT * start + child, |sum, step| sum + T::from(step) * copies);
            child /= FANOUT;
        }
        self.total = self.total + copies;
    }

    #[inline(always)]
    pub fn below(&self, position: u32) -> T {
        let (mut child, mut sum) = (position as usize, T::zeroed());
        for start in &self.starts[..self.levels] {
            sum = sum + self.nodes.as_flattened()[FANOUT * start + child];
            child /= FANOUT;
        }
        sum
    }
}

impl WeightedCounter {
    /// How many members are below the position, less how many are above it.
    #[inline(always)]
    pub fn balance(&self, position: u32) -> i64 {
        i64::from(self.below(position)) + i64::from(self.below(position + 1)) - i64::from(self.total)
    }
}

#[inline(always)]
fn add_step<T: Copy>(level: &mut [[T; FANOUT]], child: usize, add: impl Fn(T, u32) -> T) {
    let (node, step) = (&mut level[child / FANOUT], STEPS[child % FANOUT]);
    for lane in 0..FANOUT {
        node[lane] = add(node[lane], step[lane]);
    }
}

#[inline(always)]
fn below_in_word(words: &[u64], position: u32) -> u32 {
    (words[position as usize / 64] & ((1 << (position % 64)) - 1)).count_ones()
}

/// Calls `step` for each position. Four are read before any is used, because many processors, and
/// most virtual machines, hold a load back until the addresses of all earlier stores are known.
#[inline(always)]
fn in_turn<Row: Copy>(positions: &[u32], bounds: &[Row], counts: &mut [Row], mut step: impl FnMut(u32, Row, &mut Row)) {
    let ((position_groups, positions), (bound_groups, bounds)) = (positions.as_chunks::<4>(), bounds.as_chunks::<4>());
    let (count_groups, counts) = counts.as_chunks_mut::<4>();
    for ((&positions, &bounds), counts) in position_groups.iter().zip(bound_groups).zip(count_groups) {
        for lane in 0..4 {
            step(positions[lane], bounds[lane], &mut counts[lane]);
        }
    }
    for ((&position, &bounds), counts) in positions.iter().zip(bounds).zip(counts) {
        step(position, bounds, counts);
    }
}
