//! One group pooled with the reference group, read off the ranking of all groups together.

use super::members::Sample;
use crate::error::Result;
use crate::null::sum::{TieCubes, cube};
use crate::runtime::memory;

/// The reference group's values in one column. All other groups share it.
pub(super) struct Reference {
    counts: Vec<(usize, u32)>,
    /// How many lie below each run of the column, and then their number.
    below: Vec<u32>,
    pub ties: TieCubes,
}

/// The tie runs of two groups together.
pub(super) struct PooledRuns {
    pub ends: Vec<u32>,
    /// The column's run behind each.
    pub sources: Vec<u32>,
    /// The runs that hold some of the tested group, and how many.
    pub taken: Vec<(usize, u32)>,
}

impl Reference {
    /// The column has `runs` tie runs.
    pub fn new(sample: Sample, runs: usize) -> Result<Self> {
        let mut counts = memory::with_capacity(runs.min(sample.size() as usize))?;
        counts.extend(sample.counts());
        let mut below = memory::zeroed(runs + 1)?;
        counts.iter().for_each(|&(run, count)| below[run] = count);
        let cubes = counts.iter().map(|&(_, count)| cube(count)).sum();
        let ties = TieCubes { size: sample.size(), lowest: below[0], cubes };
        crate::order::counts_to_offsets(&mut below);
        Ok(Self { counts, below, ties })
    }

    /// The pairs with the sample's value above the reference's, ties as halves, and the ties of both
    /// together. It takes no pass over the reference.
    #[inline]
    pub fn compare(&self, sample: Sample) -> (f64, TieCubes) {
        let edges = |run: usize| (u64::from(self.below[run]), u64::from(self.below[run + 1]));
        let (mut doubled, mut ties) = (0, TieCubes { size: self.ties.size + sample.size(), ..self.ties });
        if let Some((run, zeros)) = sample.zeros() {
            let (start, end) = edges(run);
            doubled += u64::from(zeros) * (start + end);
            ties.cubes += cube((end - start) as u32 + zeros) - cube((end - start) as u32);
            ties.lowest += if run == 0 { zeros } else { 0 };
        }
        let (mut last, mut repeats) = (u32::MAX, 0);
        for &run in sample.entries() {
            let (start, end) = edges(run as usize);
            repeats = if std::mem::replace(&mut last, run) == run { repeats + 1 } else { 0 };
            let tie = end - start + repeats;
            doubled += start + end;
            ties.cubes += 3 * u128::from(tie * (tie + 1)) + 1;
            ties.lowest += u32::from(run == 0);
        }
        (0.5 * doubled as f64, ties)
    }

    pub fn pool(&self, sample: Sample) -> Result<PooledRuns> {
        let tested = sample.entries().len() + 1;
        let most = self.counts.len() + tested;
        let mut pair = PooledRuns {
            ends: memory::with_capacity(most)?,
            sources: memory::with_capacity(most)?,
            taken: memory::with_capacity(tested)?,
        };
        // Both groups' values so far are those of the reference up to the run, and `passed` of the sample.
        let add = |pair: &mut PooledRuns, runs: &[(usize, u32)], passed: u32| {
            pair.ends.extend(runs.iter().map(|&(run, _)| self.below[run + 1] + passed));
            pair.sources.extend(runs.iter().map(|&(run, _)| run as u32));
        };
        let (mut rest, mut passed) = (&self.counts[..], 0);
        for (run, count) in sample.counts() {
            let (earlier, later) = rest.split_at(rest.partition_point(|&(other, _)| other < run));
            add(&mut pair, earlier, passed);
            passed += count;
            pair.taken.push((pair.ends.len(), count));
            add(&mut pair, &[(run, count)], passed);
            rest = &later[usize::from(later.first().is_some_and(|&(other, _)| other == run))..];
        }
        add(&mut pair, rest, passed);
        Ok(pair)
    }
}
