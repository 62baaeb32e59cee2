//! Which tie runs of a ranked column each group's rows fall in.

use super::ranked::Ranked;
use crate::error::Result;
use crate::order::counts_to_offsets;
use crate::runtime::{Job, memory};

/// With few groups, a processor lets each cursor wait for the store before it. So this many slots are taken at once.
const BATCH: usize = 8;

pub(super) struct Members<'a> {
    sizes: &'a [u32],
    zero_run: usize,
    /// The run of each entry that is not missing: group by group, and ascending within each.
    runs: Vec<u32>,
    /// Where each group ends in `runs`.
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
        let (mut ends, mut missing) = (memory::zeroed(sizes.len())?, memory::zeroed(sizes.len())?);
        let places = job.collect(ranked.column.rows().iter().map(|&row| of_row[row as usize]))?;
        places.iter().for_each(|&place| ends[place as usize] += 1);
        for place in ranked.missing_rows().map(|row| of_row[row as usize] as usize) {
            (ends[place], missing[place]) = (ends[place] - 1, missing[place] + 1);
        }
        counts_to_offsets(&mut ends);
        let (order, steps) = ranked.ascending()?;
        let (mut runs, mut run) = (memory::zeroed(order.len())?, 0);
        let ((batches, rest), cursors, dealt) = (order.as_chunks::<BATCH>(), &mut ends[..], &mut runs[..]);
        let mut take_slot = |entry: u32| {
            let cursor = &mut cursors[places[entry as usize] as usize];
            std::mem::replace(cursor, *cursor + 1)
        };
        let mut put = |(slot, &step): (u32, &u8)| {
            run += u32::from(step);
            dealt[slot as usize] = run;
        };
        for (number, (batch, steps)) in batches.iter().zip(steps.as_chunks::<BATCH>().0).enumerate() {
            job.check_every(number)?;
            let mut slots = *batch;
            slots.iter_mut().for_each(|slot| *slot = take_slot(*slot));
            slots.into_iter().zip(steps).for_each(&mut put);
        }
        rest.iter().map(|&entry| take_slot(entry)).zip(&steps[BATCH * batches.len()..]).for_each(put);
        Ok(Self { sizes, zero_run: ranked.zero_run.unwrap_or(0), runs, ends, missing })
    }

    #[inline]
    pub fn of(&self, group: usize) -> Sample<'_> {
        let start = group.checked_sub(1).map_or(0, |before| self.ends[before]);
        let runs = &self.runs[start as usize..self.ends[group] as usize];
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
