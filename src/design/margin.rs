//! One margin of a table: a variable's ties or the groups' sizes, which is all that a permutation
//! leaves of them.

use crate::error::Result;
use crate::order::Runs;
use crate::runtime::{Job, Seed, memory};
use crate::special::Count;

/// The 0-based sorted positions that one value takes up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Run {
    pub start: u32,
    pub end: u32,
}

impl Run {
    #[inline(always)]
    pub fn single(position: u32) -> Self {
        Self { start: position, end: position + 1 }
    }

    #[inline(always)]
    pub fn size(self) -> u32 {
        self.end - self.start
    }

    /// Twice the mid-rank, which is an integer.
    #[inline(always)]
    pub fn doubled_rank(self) -> i64 {
        i64::from(self.start) + i64::from(self.end) + 1
    }

    /// Twice the mid-rank's distance above the middle of `n` values.
    #[inline(always)]
    pub fn centred_rank(self, n: usize) -> i64 {
        self.doubled_rank() - 1 - n as i64
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Margin {
    ends: Vec<u32>,
}

impl Margin {
    /// From the ends of the tie runs; runs that hold nothing are dropped.
    pub fn new(mut ends: Vec<u32>) -> Self {
        ends.dedup();
        if ends.first() == Some(&0) {
            ends.remove(0);
        }
        Self { ends }
    }

    /// From the ends of tie runs that all hold something.
    pub fn of_sorted(ends: Vec<u32>) -> Self {
        Self { ends }
    }

    /// [`Self::of_sorted`], from a copy of them.
    pub fn copied(ends: &[u32], job: &Job) -> Result<Self> {
        job.collect(ends.iter().copied()).map(Self::of_sorted)
    }

    /// From the sizes of the runs, none of them zero.
    pub fn of_sizes(sizes: impl ExactSizeIterator<Item = u32>) -> Result<Self> {
        let mut end = 0;
        let ends = memory::collect(sizes.map(|size| {
            end += size;
            end
        }))?;
        Ok(Self { ends })
    }

    pub fn ends(&self) -> &[u32] {
        &self.ends
    }

    pub fn count(&self) -> usize {
        self.ends.last().map_or(0, |&end| end as usize)
    }

    pub fn distinct(&self) -> usize {
        self.ends.len()
    }

    pub fn has_ties(&self) -> bool {
        self.distinct() < self.count()
    }

    #[inline(always)]
    pub fn run(&self, index: usize) -> Run {
        Run { start: index.checked_sub(1).map_or(0, |before| self.ends[before]), end: self.ends[index] }
    }

    pub fn runs(&self) -> impl ExactSizeIterator<Item = Run> + Clone {
        Runs::whole(&self.ends).iter().map(|run| Run { start: run.start as u32, end: run.end as u32 })
    }

    /// The run of the commonest value.
    pub fn mode(&self) -> Run {
        let first = Run { start: 0, end: self.count().min(1) as u32 };
        if self.has_ties() { self.runs().max_by_key(|run| run.size()).unwrap_or(first) } else { first }
    }

    /// The sum of the cubes of the runs' sizes.
    pub fn cubed_sizes(&self) -> u128 {
        if !self.has_ties() {
            return self.count() as u128;
        }
        self.runs().map(|run| u128::from(u64::from(run.size()).pow(2)) * u128::from(run.size())).sum()
    }

    /// The sum of the squares of [`Run::centred_rank`] over all observations.
    pub fn rank_squares(&self) -> u128 {
        ((self.count() as u128).pow(3) - self.cubed_sizes()) / 3
    }

    /// How many equally likely ways there are to pair off two margins' observations.
    pub fn pairings(margins: [&Self; 2]) -> Count {
        let [x, y] = margins.map(|margin| Count::of_orders(margin.runs().map(|run| run.size().into())));
        Count { ln: x.ln.min(y.ln) }
    }

    /// A hash of the margins of a table, and of its statistic.
    pub fn fingerprint<'a>(margins: impl IntoIterator<Item = &'a Self>, statistic: u64) -> Seed {
        Seed::hash(margins.into_iter().flat_map(Self::ends).map(|&end| u64::from(end)).chain([statistic]))
    }

    /// The number of pairs of observations that differ.
    pub fn unequal_pairs(&self) -> u64 {
        let n = self.count() as u64;
        let squares = if self.has_ties() { self.runs().map(|run| u64::from(run.size()).pow(2)).sum() } else { n };
        (n * n - squares) / 2
    }
}

/// Finds the run that holds a position, in a quarter of a byte for each position.
pub struct RunFinder<'a> {
    margin: &'a Margin,
    /// For every 64 positions: a bit where a run ends, and how many end before. Empty without ties.
    blocks: Vec<(u64, u32)>,
    /// A few runs of large counts are searched instead, and have no blocks.
    searches: bool,
}

impl<'a> RunFinder<'a> {
    pub fn new(margin: &'a Margin) -> Result<Self> {
        let (mut blocks, searches) = (Vec::new(), margin.count() >> 20 > margin.distinct());
        if margin.has_ties() && !searches {
            blocks = memory::filled(margin.count().div_ceil(64), (0u64, 0))?;
            margin.ends.iter().map(|end| end - 1).for_each(|last| blocks[last as usize / 64].0 |= 1 << (last % 64));
            let mut ended = 0;
            for (bits, before) in &mut blocks {
                *before = ended;
                ended += bits.count_ones();
            }
        }
        Ok(Self { margin, blocks, searches })
    }

    #[inline(always)]
    pub fn number_at(&self, position: u32) -> u32 {
        match self.blocks.get(position as usize / 64) {
            Some((bits, before)) => before + (bits & ((1 << (position % 64)) - 1)).count_ones(),
            None if self.searches => self.margin.ends.partition_point(|&end| end <= position) as u32,
            None => position,
        }
    }

    #[inline(always)]
    pub fn run_at(&self, position: u32) -> Run {
        if self.blocks.is_empty() && !self.searches {
            Run::single(position)
        } else {
            self.margin.run(self.number_at(position) as usize)
        }
    }
}
