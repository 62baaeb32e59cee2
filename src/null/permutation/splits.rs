//! The equally likely splits: drawing them, counting them and listing them.

use crate::design::{Margin, TieTable};
use crate::error::Result;
use crate::null::law::Allowance;
use crate::null::resample::{Arrangements, Cell, Move};
use crate::order::{Runs, check_length};
use crate::runtime::bits;
use crate::runtime::{Job, Seed, Stream, cost, memory, vectorized};
use crate::runtime::{SubsetSampler, flip_coins};
use crate::special::{Count, ln_choose};

pub type SplitVisitor<'a> = &'a mut dyn FnMut(&[u64], f64) -> Result<()>;

pub trait SplitSet: Sync {
    /// Whether a statistic's own outcomes and guide hold: they know of no strata.
    fn is_plain(&self) -> bool;

    fn observed(&self) -> &[u64];

    /// The length of one split.
    fn words(&self) -> usize {
        self.observed().len()
    }

    /// The same splits, for walking.
    fn arrangements(&self, job: &Job) -> Result<Arrangements>;

    /// About what share of a column and its neighbours the observed split deals, in whole numbers so that
    /// sums of them are exact.
    fn likeness(&self, job: &Job) -> Result<Vec<f64>>;

    fn likeness_index(&self, _row: usize, column: usize) -> usize {
        column
    }

    /// The split that has these items.
    fn fill(&self, split: &mut [u64], items: &[Cell]);

    fn shift(&self, split: &mut [u64], moves: &[Move]);

    fn count(&self) -> Count;

    fn fingerprint(&self) -> Seed;

    fn nanoseconds_to_draw(&self) -> f64;

    fn nanoseconds_to_list(&self) -> f64;

    /// Fills `words` with random splits, end to end.
    fn draw(&self, stream: &mut Stream, words: &mut [u64]) -> Result<()>;

    /// At most how many splits [`Self::visit_all`] lists, or infinity if that is seen to exceed `most`.
    fn count_up_to(&self, most: f64, job: &Job) -> Result<f64>;

    /// Calls `visit(split, ln weight)` with one of each set of splits that only exchange ties.
    fn visit_all(&self, visit: SplitVisitor) -> Result<()>;
}

/// Of two samples, or of pairs.
pub struct Splits {
    size: usize,
    observed: Vec<u64>,
    /// `None` where each position is set by a fair coin.
    subsets: Option<Subsets>,
}

struct Subsets {
    taken: usize,
    /// Where each tie run ends.
    ends: Vec<u32>,
    sampler: SubsetSampler,
}

impl Subsets {
    fn deals_x(&self, size: usize) -> bool {
        2 * self.taken <= size
    }
}

impl Splits {
    /// Each position is set or not, as a fair coin falls.
    pub fn by_coins(observed: impl ExactSizeIterator<Item = bool>, job: &Job) -> Result<Self> {
        let (size, mut words) = (observed.len(), memory::zeroed::<u64>(observed.len().div_ceil(64))?);
        for (position, is_set) in observed.enumerate() {
            job.check_every(position)?;
            words[position / 64] |= u64::from(is_set) << (position % 64);
        }
        Ok(Self { size, observed: words, subsets: None })
    }

    /// As many positions are set as the first group has; within a tie run, the first ones.
    pub fn of(table: &TieTable, job: &Job) -> Result<Self> {
        let (whole, taken) = (table.whole(), table.sizes[0]);
        let mut observed = memory::zeroed(whole.size().div_ceil(64))?;
        whole.for_each_run(job, |run, size, taken| {
            let start = (whole.ends[run] - size) as usize;
            bits::flip_range(&mut observed, start..start + taken as usize);
        })?;
        let (ends, sampler) = (job.collect(whole.ends.iter().copied())?, SubsetSampler::new(whole.size(), taken));
        Ok(Self { size: whole.size(), observed, subsets: Some(Subsets { taken, ends, sampler }) })
    }

    /// Lets an item enter or leave a column. Within a tie run, x keeps the first positions.
    #[inline(always)]
    fn change(&self, split: &mut [u64], column: usize, enters: bool) {
        let position = self.subsets.as_ref().map_or(column / 2, |subsets| {
            let (start, end) = (
                column.checked_sub(1).map_or(0, |before| subsets.ends[before]) as usize,
                subsets.ends[column] as usize,
            );
            let gains = enters == subsets.deals_x(self.size);
            if end == start + 1 { start } else { start + bits::prefix_length(split, start..end) - usize::from(!gains) }
        });
        split[position / 64] ^= 1 << (position % 64);
    }
}

impl SplitSet for Splits {
    fn is_plain(&self) -> bool {
        true
    }

    fn observed(&self) -> &[u64] {
        &self.observed
    }

    /// The smaller sample is dealt to the tie runs; a coin is a stratum of
    /// two columns, the second for heads.
    fn arrangements(&self, job: &Job) -> Result<Arrangements> {
        let Some(Subsets { taken, ends, .. }) = &self.subsets else {
            check_length(2 * self.size)?;
            let margin = || Margin::of_sizes(std::iter::repeat_n(1, 2 * self.size));
            return Arrangements::stratified(
                margin()?,
                margin()?,
                &job.collect((1..self.size + 1).map(|pairs| [2 * pairs; 2]))?,
            );
        };
        let fewer = (*taken).min(self.size - taken) as u32;
        Arrangements::new(
            Margin::of_sorted(vec![fewer, self.size as u32]),
            Margin::of_sorted(job.collect(ends.iter().copied())?),
        )
    }

    fn likeness(&self, job: &Job) -> Result<Vec<f64>> {
        let Some(subsets @ Subsets { ends, .. }) = &self.subsets else {
            return job.collect(
                (0..2 * self.size)
                    .map(|column| f64::from(bits::is_set(&self.observed, column / 2) == (column % 2 == 1))),
            );
        };
        let (mut shares, mut start) = (memory::with_capacity(ends.len())?, 0);
        while shares.len() < ends.len() {
            job.check()?;
            let runs = ends.partition_point(|&end| (end as usize) < start + self.size.isqrt()).min(ends.len() - 1) + 1;
            let positions = std::mem::replace(&mut start, ends[runs - 1] as usize)..ends[runs - 1] as usize;
            let dealt = positions
                .clone()
                .filter(|&position| bits::is_set(&self.observed, position) == subsets.deals_x(self.size));
            shares.resize(runs, (1024 * dealt.count() / positions.len()) as f64);
        }
        Ok(shares)
    }

    fn fill(&self, split: &mut [u64], items: &[Cell]) {
        split.fill(0);
        if self.subsets.as_ref().is_some_and(|subsets| !subsets.deals_x(self.size)) {
            bits::flip_range(split, 0..self.size);
        }
        items
            .iter()
            .map(|item| item.column as usize)
            .filter(|column| self.subsets.is_some() || column % 2 == 1)
            .for_each(|column| self.change(split, column, true));
    }

    fn shift(&self, split: &mut [u64], moves: &[Move]) {
        for one in moves {
            if self.subsets.is_some() {
                self.change(split, one.from, false);
            }
            self.change(split, one.to, true);
        }
    }

    fn count(&self) -> Count {
        self.subsets.as_ref().map_or_else(
            || Count::of_coins(self.size as u64),
            |subsets| Count::of_orders([subsets.taken, self.size - subsets.taken].into_iter().map(|size| size as u64)),
        )
    }

    fn fingerprint(&self) -> Seed {
        let runs = self.subsets.iter().flat_map(|subsets| subsets.ends.windows(2));
        let tied = runs.filter(|run| run[1] - run[0] > 1).map(|run| u64::from(run[0]) << 32 | u64::from(run[1]));
        Seed::hash(tied.chain(self.observed.iter().copied()))
    }

    fn nanoseconds_to_draw(&self) -> f64 {
        self.subsets.as_ref().map_or(self.words() as f64, |subsets| subsets.sampler.nanoseconds)
    }

    fn nanoseconds_to_list(&self) -> f64 {
        cost::LISTED_SPLIT + 0.2 * self.words() as f64
    }

    fn draw(&self, stream: &mut Stream, words: &mut [u64]) -> Result<()> {
        vectorized(
            #[inline(always)]
            || {
                // A copy of the stream stays in registers.
                let mut own = stream.clone();
                for split in words.chunks_exact_mut(self.words()) {
                    match &self.subsets {
                        Some(subsets) => subsets.sampler.draw(&mut own, split),
                        None => flip_coins(self.size, &mut own, split),
                    }
                }
                *stream = own;
            },
        );
        Ok(())
    }

    fn count_up_to(&self, most: f64, job: &Job) -> Result<f64> {
        let Some(Subsets { taken, ends, .. }) = &self.subsets else { return Ok(libm::exp2(self.size as f64)) };
        count_choices(Runs::whole(ends).iter().map(|run| run.len()), (*taken).min(self.size - taken), most, job)
    }

    fn visit_all(&self, visit: SplitVisitor) -> Result<()> {
        let Some(Subsets { taken, ends, .. }) = &self.subsets else {
            return (0..1u64 << self.size).try_for_each(|signs| visit(&[signs], 0.0));
        };
        // Choosing the smaller side keeps the recursion shallow.
        let mut words = memory::zeroed(self.words())?;
        if 2 * taken > self.size {
            bits::flip_range(&mut words, 0..self.size);
        }
        Lister { size: self.size, words, visit }.choose(ends, 0, (*taken).min(self.size - taken), 0.0)
    }
}

/// The ways to take `fewer` items, at most half of all, from tie runs of these sizes; infinity if seen to exceed `most`.
pub(super) fn count_choices(
    sizes: impl ExactSizeIterator<Item = usize>,
    fewer: usize,
    most: f64,
    job: &Job,
) -> Result<f64> {
    if sizes.len() as f64 > most {
        return Ok(f64::INFINITY);
    }
    // The ways to take each number from the runs so far, but for the longest. None exceeds the final count.
    let (mut ways, mut longest) = (vec![1.0], 0);
    for (run, size) in sizes.enumerate() {
        job.check_every(run)?;
        let (members, known) = (size.min(longest), ways.len());
        longest = size.max(longest);
        let len = (known + members).min(fewer + 1);
        if len as f64 > most.min(Allowance::BYTES / 8.0) {
            return Ok(f64::INFINITY);
        }
        job.check_if_long(len)?;
        memory::reserve(&mut ways, len - known)?;
        ways.resize(len, 0.0);
        (1..len).for_each(|count| ways[count] += ways[count - 1]);
        (members + 1..len).rev().for_each(|count| ways[count] -= ways[count - members - 1]);
        if ways.iter().any(|&count| count > most) {
            return Ok(f64::INFINITY);
        }
    }
    Ok(ways[fewer.saturating_sub(longest)..].iter().sum())
}

struct Lister<'a> {
    size: usize,
    words: Vec<u64>,
    visit: SplitVisitor<'a>,
}

impl Lister<'_> {
    /// Flips `wanted` more positions, in the runs that begin at `start` and stop at `ends`.
    fn choose(&mut self, ends: &[u32], mut start: usize, wanted: usize, ln_weight: f64) -> Result<()> {
        if wanted == 0 {
            return (self.visit)(&self.words, ln_weight);
        }
        for (run, &end) in ends.iter().enumerate() {
            if self.size - start < wanted {
                break;
            }
            let (end, members) = (end as usize, end as usize - start);
            let (fewest, most) = (wanted.saturating_sub(self.size - end).max(1), wanted.min(members));
            bits::flip_range(&mut self.words, start..start + fewest - 1);
            for count in fewest..=most {
                bits::flip_range(&mut self.words, start + count - 1..start + count);
                let ways = if count == members { 0.0 } else { ln_choose(members as u64, count as u64) };
                self.choose(&ends[run + 1..], end, wanted - count, ln_weight + ways)?;
            }
            bits::flip_range(&mut self.words, start..start + most);
            start = end;
        }
        Ok(())
    }
}
