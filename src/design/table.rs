//! The table of ties: how many observations each group has in each tie run of each stratum.
//!
//! The table is held as the sort left it, and counts are read off on demand, so a large untied sample costs
//! no copy. Tests see only counts and margins, never how the rows came.

use std::ops::Range;

use super::strata::Strata;
use crate::error::Result;
use crate::order::{Runs, Sorted};
use crate::runtime::{Job, memory, vectorized};

/// Which group each row of the data belongs to.
#[derive(Clone)]
pub enum Groups {
    /// Samples that lie end to end: where each one's rows end.
    Samples(Vec<usize>),
    /// Two groups: whether each row is in the first.
    Marked(Vec<bool>),
}

impl Groups {
    #[inline(always)]
    pub fn of(&self, row: u32) -> usize {
        match self {
            Self::Samples(ends) => ends.partition_point(|&end| end <= row as usize),
            Self::Marked(is_first) => usize::from(!is_first[row as usize]),
        }
    }

    /// How many of one tie run's rows the first group has.
    #[inline(always)]
    fn first_among(&self, rows: &[u32]) -> u32 {
        match (self, rows) {
            (Self::Samples(ends), [row]) => u32::from((*row as usize) < ends[0]),
            // The sort is stable, so they lead the run.
            (Self::Samples(ends), _) => rows.partition_point(|&row| (row as usize) < ends[0]) as u32,
            (Self::Marked(is_first), _) => rows.iter().map(|&row| u32::from(is_first[row as usize])).sum(),
        }
    }
}

/// What a table adds whose rows each stand for several observations.
struct CountedRuns {
    /// The count of each row of the data.
    counts: Vec<u32>,
    /// Where each tie run ends among its stratum's observations.
    ends: Vec<u32>,
}

pub struct TieTable {
    /// The rows that are not missing, by stratum and then by value.
    rows: Vec<u32>,
    /// Where each tie run's rows end, counted from the start of its stratum.
    ends: Vec<u32>,
    /// Where each stratum starts in `rows` and in `ends`, and then their lengths.
    starts: Vec<[u32; 2]>,
    counted: Option<CountedRuns>,
    pub groups: Groups,
    /// How many observations each group has.
    pub sizes: Vec<usize>,
}

impl TieTable {
    /// A table of one stratum.
    pub fn new(Sorted { order, ends, missing }: Sorted, groups: Groups, job: &Job) -> Result<Self> {
        let starts = vec![[0, 0], [order.len() as u32, ends.len() as u32]];
        let mut table = Self { rows: order, ends, starts, counted: None, groups, sizes: Vec::new() };
        match &table.groups {
            Groups::Samples(ends) if missing == 0 => {
                table.sizes = ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end))).collect();
            }
            _ => table.count_groups(job)?,
        }
        Ok(table)
    }

    fn count_groups(&mut self, job: &Job) -> Result<()> {
        self.sizes = vec![0; if let Groups::Samples(ends) = &self.groups { ends.len() } else { 2 }];
        for (position, &row) in self.rows.iter().enumerate() {
            job.check_every(position)?;
            self.sizes[self.groups.of(row)] += self.count_of(row) as usize;
        }
        Ok(())
    }

    /// How many observations a row of the data stands for.
    #[inline(always)]
    pub fn count_of(&self, row: u32) -> u32 {
        self.counted.as_ref().map_or(1, |counted| counted.counts[row as usize])
    }

    /// Lets each row stand for so many observations, once the table is divided. No count is zero, and their
    /// sum fits 32 bits.
    pub fn repeat_rows(&mut self, counts: &[u32], job: &Job) -> Result<()> {
        let mut ends = memory::with_capacity(self.ends.len())?;
        for stratum in self.strata() {
            let mut end = 0;
            for run in 0..stratum.ends.len() {
                job.check_every(ends.len())?;
                end += stratum.rows_of(run).iter().map(|&row| counts[row as usize]).sum::<u32>();
                ends.push(end);
            }
        }
        self.counted = Some(CountedRuns { counts: job.collect(counts.iter().copied())?, ends });
        self.count_groups(job)
    }

    /// The same observations in other groups, of which none is empty. Its rows are numbered afresh, sample by sample, and
    /// it comes with their numbers here.
    pub fn regrouped(&self, group_of: impl Fn(u32) -> u32, job: &Job) -> Result<(Self, Vec<u32>)> {
        let (mut rows, mut ends) =
            (job.collect(self.rows.iter().map(|&row| group_of(row)))?, vec![0; self.sizes.len()]);
        rows.iter().for_each(|&group| ends[group as usize] += 1);
        let sizes = ends.clone();
        ends.iter_mut().fold(0, |before, size| before + std::mem::replace(size, before));
        let mut origins = memory::zeroed::<u32>(rows.len())?;
        for (row, &origin) in rows.iter_mut().zip(&self.rows) {
            let end = &mut ends[*row as usize];
            (*row, origins[*end]) = (*end as u32, origin);
            *end += 1;
        }
        for (stratum, places) in self.strata().zip(self.stretches()).filter(|(one, _)| one.ends.len() < one.rows.len())
        {
            Runs::whole(stratum.row_ends).iter().for_each(|run| rows[places.start..][run].sort_unstable());
        }
        let counts = |counts: &[u32]| job.collect(origins.iter().map(|&row| counts[row as usize]));
        let mut table = self.with_rows(rows, counts, Groups::Samples(ends), sizes, job)?;
        if table.counted.is_some() {
            table.count_groups(job)?;
        }
        Ok((table, origins))
    }

    /// Lets one row stand for all of a tie run that share a label, which must imply their group.
    pub fn merged(&self, label_of: &[u32], labels: usize, job: &Job) -> Result<Self> {
        let (mut rows, mut ends, mut starts) = (Vec::new(), Vec::new(), vec![[0, 0]]);
        // Each label's latest run, and the row that stands for it there.
        let (mut latest, mut counts) = (memory::filled(labels, (usize::MAX, 0))?, memory::zeroed(label_of.len())?);
        for stratum in self.strata() {
            let first = rows.len();
            for run in 0..stratum.ends.len() {
                job.check_every(ends.len())?;
                for &row in stratum.rows_of(run) {
                    let latest = &mut latest[label_of[row as usize] as usize];
                    if latest.0 != ends.len() {
                        *latest = (ends.len(), row);
                        memory::push(&mut rows, row)?;
                    }
                    counts[latest.1 as usize] += self.count_of(row);
                }
                memory::push(&mut ends, (rows.len() - first) as u32)?;
            }
            memory::push(&mut starts, [rows.len() as u32, ends.len() as u32])?;
        }
        let has_counts = rows.len() < self.sizes.iter().sum();
        let mut table =
            Self { rows, ends, starts, counted: None, groups: self.groups.clone(), sizes: self.sizes.clone() };
        if has_counts {
            table.repeat_rows(&counts, job)?;
        }
        Ok(table)
    }

    /// As [`Self::regrouped`], for two groups and with the same rows. It is quicker, but a tie run's cells come in parts.
    pub fn marked(&self, is_first: Vec<bool>, job: &Job) -> Result<Self> {
        let first = self.rows.iter().map(|&row| u32::from(is_first[row as usize]) * self.count_of(row)).sum::<u32>();
        let sizes = vec![first as usize, self.sizes.iter().sum::<usize>() - first as usize];
        let copy = |numbers: &[u32]| job.collect(numbers.iter().copied());
        self.with_rows(copy(&self.rows)?, copy, Groups::Marked(is_first), sizes, job)
    }

    /// The same tie runs of other rows, whose counts follow from those here.
    fn with_rows(
        &self,
        rows: Vec<u32>,
        counts: impl Fn(&[u32]) -> Result<Vec<u32>>,
        groups: Groups,
        sizes: Vec<usize>,
        job: &Job,
    ) -> Result<Self> {
        let (ends, starts) = (job.collect(self.ends.iter().copied())?, job.collect(self.starts.iter().copied())?);
        let counted = self
            .counted
            .as_ref()
            .map(|own| Ok(CountedRuns { counts: counts(&own.counts)?, ends: job.collect(own.ends.iter().copied())? }));
        Ok(Self { rows, ends, starts, counted: counted.transpose()?, groups, sizes })
    }

    /// The rows of the data that are in the table.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// Each group's mean mid-rank, with ranks taken within strata.
    pub fn mean_ranks(&self, job: &Job) -> Result<Vec<f64>> {
        // Twice the sum of all ranks is N (N + 1), which fits.
        let mut doubled = memory::zeroed::<u64>(self.sizes.len())?;
        for (number, stratum) in self.strata().enumerate() {
            job.check_every(number)?;
            stratum.for_each_cell(job, |run, group, count| {
                let start = run.checked_sub(1).map_or(0, |before| stratum.ends[before]);
                doubled[group] += u64::from(count) * (u64::from(start) + u64::from(stratum.ends[run]) + 1);
            })?;
        }
        memory::collect(doubled.iter().zip(&self.sizes).map(|(&sum, &size)| 0.5 * sum as f64 / size as f64))
    }

    /// Divides a table of one stratum, by a counting sort. Rows without a stratum count as missing.
    pub fn stratify(&mut self, strata: &Strata, job: &Job) -> Result<()> {
        // Calls `place(stratum, row, whether it opens a tie run there)`.
        let sweep = |place: &mut dyn FnMut(usize, u32, bool)| -> Result<()> {
            let mut latest_run = memory::filled(strata.count(), usize::MAX)?;
            for (run, positions) in Runs::whole(&self.ends).iter().enumerate() {
                for position in positions {
                    job.check_every(position)?;
                    let Some(stratum) = strata.of(self.rows[position]) else { continue };
                    place(stratum, self.rows[position], std::mem::replace(&mut latest_run[stratum], run) != run);
                }
            }
            Ok(())
        };
        let mut starts = memory::filled(strata.count() + 1, [0u32; 2])?;
        sweep(&mut |stratum, _, is_new| {
            starts[stratum + 1] = [starts[stratum + 1][0] + 1, starts[stratum + 1][1] + u32::from(is_new)];
        })?;
        (1..starts.len())
            .for_each(|next| starts[next] = [0, 1].map(|part| starts[next][part] + starts[next - 1][part]));
        let [mut rows, mut ends] = [memory::zeroed(starts[strata.count()][0] as usize)?, Vec::new()];
        memory::scratch(&mut ends, starts[strata.count()][1] as usize)?;
        let mut filled = job.collect(starts.iter().copied())?;
        sweep(&mut |stratum, row, is_new| {
            let [position, runs] = &mut filled[stratum];
            rows[*position as usize] = row;
            (*position, *runs) = (*position + 1, *runs + u32::from(is_new));
            ends[*runs as usize - 1] = *position - starts[stratum][0];
        })?;
        starts.dedup();
        (self.rows, self.ends, self.starts) = (rows, ends, starts);
        self.count_groups(job)
    }

    pub fn strata(&self) -> impl ExactSizeIterator<Item = Stratum<'_>> {
        self.starts.windows(2).map(|pair| self.between(pair[0], pair[1]))
    }

    /// Where each stratum lies in [`Self::rows`].
    pub fn stretches(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.starts.windows(2).map(|pair| pair[0][0] as usize..pair[1][0] as usize)
    }

    fn between(&self, start: [u32; 2], end: [u32; 2]) -> Stratum<'_> {
        let [rows, runs] = [0, 1].map(|part| start[part] as usize..end[part] as usize);
        Stratum {
            rows: &self.rows[rows],
            row_ends: &self.ends[runs.clone()],
            ends: &self.counted.as_ref().map_or(&self.ends, |counted| &counted.ends)[runs],
            counts: self.counted.as_ref().map(|counted| &counted.counts[..]),
            groups: &self.groups,
        }
    }

    /// All of a table that has not been divided.
    pub fn whole(&self) -> Stratum<'_> {
        debug_assert_eq!(self.starts.len(), 2);
        self.between([0, 0], [self.rows.len() as u32, self.ends.len() as u32])
    }
}

/// One stratum of a table of ties: its tie runs by groups.
#[derive(Clone, Copy)]
pub struct Stratum<'a> {
    rows: &'a [u32],
    row_ends: &'a [u32],
    counts: Option<&'a [u32]>,
    /// The margin of the tie runs: where each ends among the sorted observations.
    pub ends: &'a [u32],
    groups: &'a Groups,
}

impl<'a> Stratum<'a> {
    pub fn size(&self) -> usize {
        self.runs().total
    }

    pub fn has_one_group(&self) -> bool {
        self.rows.windows(2).all(|pair| self.groups.of(pair[0]) == self.groups.of(pair[1]))
    }

    pub fn runs(&self) -> Runs<'a> {
        Runs::whole(self.ends)
    }

    /// Its rows of the data, by value.
    pub fn rows(&self) -> &'a [u32] {
        self.rows
    }

    /// The rows of the data in a tie run, for reading its value.
    pub fn rows_of(&self, run: usize) -> &'a [u32] {
        &self.rows[run.checked_sub(1).map_or(0, |before| self.row_ends[before] as usize)..self.row_ends[run] as usize]
    }

    /// Calls `visit(run, size, taken)` for each tie run, with how many of it the first group has.
    #[inline]
    pub fn for_each_run(&self, job: &Job, mut visit: impl FnMut(usize, u32, u32)) -> Result<()> {
        for (run, positions) in self.runs().iter().enumerate() {
            job.check_every(run)?;
            visit(run, positions.len() as u32, self.first_in(run, positions));
        }
        Ok(())
    }

    /// How many observations the first group has.
    pub fn first_size(&self, job: &Job) -> Result<u64> {
        let mut size = 0;
        self.for_each_run(job, |_, _, taken| size += u64::from(taken)).map(|()| size)
    }

    /// How many observations the first group has in a tie run, which takes up these positions.
    #[inline(always)]
    fn first_in(&self, run: usize, positions: Range<usize>) -> u32 {
        match self.counts {
            None => self.groups.first_among(&self.rows[positions]),
            Some(counts) => self.counted_first_in(run, counts),
        }
    }

    /// Out of line, so that the loops over large bare samples stay small.
    #[inline(never)]
    fn counted_first_in(&self, run: usize, counts: &[u32]) -> u32 {
        self.rows_of(run).iter().filter(|&&row| self.groups.of(row) == 0).map(|&row| counts[row as usize]).sum()
    }

    /// Calls `visit(run, group, count)` for the occupied cells. A cell may come in several parts.
    #[inline(always)]
    pub fn for_each_cell(&self, job: &Job, mut visit: impl FnMut(usize, usize, u32)) -> Result<()> {
        const RUNS: usize = 32;
        let (mut start, mut last_groups) = (0, [0; RUNS]);
        for (first, ends) in (0..).step_by(RUNS).zip(self.row_ends.chunks(RUNS)) {
            job.check_every(first + RUNS - 1)?;
            // These searches overlap, which they could not do between the visits.
            for (group, &end) in last_groups.iter_mut().zip(ends) {
                *group = self.groups.of(self.rows[end as usize - 1]);
            }
            for (run, (&end, &last_group)) in (first..).zip(ends.iter().zip(&last_groups)) {
                let mut rows = &self.rows[std::mem::replace(&mut start, end as usize)..end as usize];
                while let [first, others @ ..] = rows {
                    let group = if others.is_empty() { last_group } else { self.groups.of(*first) };
                    let count = match self.groups {
                        Groups::Samples(ends) if !others.is_empty() => {
                            1 + others.partition_point(|&row| (row as usize) < ends[group])
                        }
                        _ => 1,
                    };
                    let counted = |counts: &[u32]| rows[..count].iter().map(|&row| counts[row as usize]).sum();
                    visit(run, group, self.counts.map_or(count as u32, counted));
                    rows = &rows[count..];
                }
            }
        }
        Ok(())
    }

    /// Twice the sum of the first group's mid-ranks, and the sum of the runs' cubed sizes. They are
    /// exact, and need no table of scores, which would cost more than the sort.
    pub fn rank_sum_and_ties(&self, job: &Job) -> Result<(u128, u128)> {
        /// Runs are taken this many at a time; a stretch without ties needs no look at its runs.
        const STRETCH: usize = 1 << 10;
        let (mut doubled, mut cubes, mut first) = (0, 0, 0);
        for (number, ends) in self.ends.chunks(STRETCH).enumerate() {
            job.check_every((number + 1) * STRETCH - 1)?;
            let runs = Runs { first, ends, total: self.size() };
            if let (Groups::Samples(samples), false, None) = (self.groups, runs.has_ties(), self.counts) {
                let (taken, steps) = count_and_sum_places(&self.rows[runs.positions()], samples[0] as u32);
                doubled += 2 * (u128::from(taken) * (first as u128 + 1) + u128::from(steps));
                cubes += ends.len() as u128;
            } else {
                for (offset, run) in runs.iter().enumerate() {
                    let (size, rank) = (run.len() as u64, (run.start + run.end + 1) as u128);
                    doubled += rank * u128::from(self.first_in(number * STRETCH + offset, run));
                    cubes += u128::from(size * size) * u128::from(size);
                }
            }
            first = runs.positions().end;
        }
        Ok((doubled, cubes))
    }
}

/// How many of the rows are below `end`, and the sum of their places.
fn count_and_sum_places(rows: &[u32], end: u32) -> (u32, u32) {
    vectorized!(|| {
        let (mut count, mut sum) = (0, 0);
        for (place, &row) in rows.iter().enumerate() {
            count += u32::from(row < end);
            sum += if row < end { place as u32 } else { 0 };
        }
        (count, sum)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::order::Lane;
    use crate::runtime::Seed;

    #[test]
    fn cells_count_the_rows_of_each_stratum_value_and_group() {
        let (job, mut stream) = (Job::with_threads(1), Seed(1).stream());
        let mut column = |levels| -> Vec<f64> {
            (0..200).map(|_| if stream.below(9) == 0 { f64::NAN } else { stream.below(levels) as f64 }).collect()
        };
        let (values, labels) = (column(12), column(7));
        let sort = |values: &[f64]| Sorted::of(&Lane::from(values), &job).unwrap();
        let mut table = TieTable::new(sort(&values), Groups::Samples(vec![50, 60, 200]), &job).unwrap();
        table.stratify(&Strata::new(&sort(&labels), &job).unwrap(), &job).unwrap();

        let (mut expected, mut found) = (BTreeMap::new(), BTreeMap::new());
        for row in (0..200).filter(|&row| !(values[row] + labels[row]).is_nan()) {
            let group = usize::from(row >= 50) + usize::from(row >= 60);
            *expected.entry((labels[row] as usize, values[row] as usize, group)).or_insert(0) += 1;
        }
        for (label, stratum) in table.strata().enumerate() {
            let value = |run| values[stratum.rows_of(run)[0] as usize] as usize;
            assert!((1..stratum.ends.len()).all(|run| value(run - 1) < value(run)));
            let mut add = |run, group, count| *found.entry((label, value(run), group)).or_insert(0) += count;
            stratum.for_each_cell(&job, &mut add).unwrap();
        }
        assert_eq!(found, expected);
        assert_eq!(table.sizes.iter().sum::<usize>(), expected.values().sum::<u32>() as usize);
    }
}
