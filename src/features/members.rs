//! Which tie runs of a ranked column each group's rows fall in.

use super::ranked::Ranked;
use crate::error::Result;
use crate::order::counts_to_offsets;
use crate::runtime::{Job, memory};

pub(super) struct Members<'a> {
    sizes: &'a [u32],
    zero_run: usize,
    /// The run of each entry that is not missing: group by group, and ascending within each.
    runs: Vec<u32>,
    /// Where each group starts and ends in `runs`.
    starts: Vec<u32>,
    ends: Vec<u32>,
    missing: Vec<u32>,
}

/// One group's values in one column.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample<'a> {
    runs: &'a [u32],
    zero_run: usize,
    zeros: u32,
    pub missing: u32,
}

impl<'a> Members<'a> {
    /// `of_row` has each row's place among the groups, whose `sizes` these are.
    pub fn new(ranked: &Ranked, of_row: &[u32], sizes: &'a [u32], job: &Job) -> Result<Self> {
        let group = |row: u32| of_row[row as usize] as usize;
        let mut missing = memory::zeroed(sizes.len())?;
        ranked.missing_rows().for_each(|row| missing[group(row)] += 1);
        // Room for the most that each group can have is cheaper than counting what it has.
        let entries = ranked.column.rows().len() as u32;
        let mut starts = memory::collect(sizes.iter().map(|&size| size.min(entries)))?;
        let mut runs = memory::zeroed(starts.iter().sum::<u32>() as usize)?;
        counts_to_offsets(&mut starts);
        let mut ends = memory::collect(starts.iter().copied())?;
        ranked.for_each_entry(of_row, job, |place, run| {
            let end = &mut ends[place as usize];
            runs[std::mem::replace(end, *end + 1) as usize] = run;
        })?;
        Ok(Self { sizes, zero_run: ranked.zero_run.unwrap_or(0), runs, starts, ends, missing })
    }

    #[inline]
    pub fn of(&self, group: usize) -> Sample<'_> {
        let runs = &self.runs[self.starts[group] as usize..self.ends[group] as usize];
        let missing = self.missing[group];
        Sample { runs, zero_run: self.zero_run, zeros: self.sizes[group] - missing - runs.len() as u32, missing }
    }
}

impl Sample<'_> {
    /// The number of values that are not missing.
    pub fn size(&self) -> u32 {
        self.zeros + self.runs.len() as u32
    }

    /// The runs of the values other than zero, in ascending order.
    pub fn entries(&self) -> &[u32] {
        self.runs
    }

    /// The run of the zeros and their number, if there are any.
    pub fn zeros(&self) -> Option<(usize, u32)> {
        (self.zeros > 0).then_some((self.zero_run, self.zeros))
    }

    /// The sum over the values of a function of their run.
    #[inline(always)]
    pub fn sum(&self, term: impl Fn(usize) -> f64) -> f64 {
        let (fours, rest) = self.runs.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for four in fours {
            sums.iter_mut().zip(four).for_each(|(sum, &run)| *sum += term(run as usize));
        }
        sums.iter_mut().zip(rest).for_each(|(sum, &run)| *sum += term(run as usize));
        let of_zeros = if self.zeros > 0 { f64::from(self.zeros) * term(self.zero_run) } else { 0.0 };
        (sums[0] + sums[1]) + (sums[2] + sums[3]) + of_zeros
    }

    /// Each run that holds some of the values, and how many, in ascending order.
    pub fn counts(&self) -> impl Iterator<Item = (usize, u32)> {
        fn counted(runs: &[u32]) -> impl Iterator<Item = (usize, u32)> {
            runs.chunk_by(|a, b| a == b).map(|equal| (equal[0] as usize, equal.len() as u32))
        }
        let (below, above) = self.runs.split_at(self.runs.partition_point(|&run| (run as usize) < self.zero_run));
        counted(below).chain(self.zeros()).chain(counted(above))
    }
}
