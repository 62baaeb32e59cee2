//! One variable, ready to be paired with many.

use std::ops::Range;

use crate::design::Margin;
use crate::error::Result;
use crate::order::{Array, Keys, NanPolicy, Sorted};
use crate::runtime::{Job, memory, slices_per_task};

/// A value that takes this part of the rows is not listed.
const MODE_SHARE: usize = 4;
/// So many neighbouring columns of a matrix share a cache line, and go to one thread.
const NEIGHBOURS: usize = 16;

/// A sorted variable. Its size follows the rows that are off its commonest value, so a sparse one stays sparse.
pub struct Variable {
    pub margin: Margin,
    /// The number of rows, with those that are missing.
    pub(super) length: usize,
    /// The rows that are neither missing nor in the mode, from the least value up.
    rows: Vec<u32>,
    /// Their tie runs; empty without ties.
    runs: Vec<u32>,
    pub(super) mode: Option<u32>,
    pub(super) missing: Vec<u32>,
    /// Whether missing values make all its results NaN.
    pub(super) is_spoilt: bool,
    /// The margin's sums, which scale rho and tau-b.
    pub(super) rank_squares: f64,
    pub(super) unequal_pairs: f64,
}

impl Variable {
    /// `name` is what errors call it.
    pub fn new(values: &dyn Keys, name: &str, nan_policy: NanPolicy, job: &Job) -> Result<Self> {
        let (Sorted { order: mut rows, ends, missing }, length) = (Sorted::of(values, job)?, values.count());
        let (is_spoilt, margin) = (nan_policy.spoils(missing, name)?, Margin::of_sorted(ends));
        let mut missing = memory::with_capacity(missing)?;
        if rows.len() < length {
            let mut is_missing = memory::filled(length, true)?;
            rows.iter().for_each(|&row| is_missing[row as usize] = false);
            missing.extend((0..length as u32).filter(|&row| is_missing[row as usize]));
        }
        let (mut runs, mut mode) = (Vec::new(), None);
        if margin.has_ties() {
            let run = margin.mode();
            if run.size() as usize * MODE_SHARE >= rows.len() {
                mode = Some(margin.ends().partition_point(|&end| end < run.end) as u32);
                rows.drain(run.start as usize..run.end as usize);
                rows = job.collect(rows.into_iter())?;
            }
            runs = memory::with_capacity(rows.len())?;
            for (number, run) in (0..).zip(margin.runs()).filter(|&(number, _)| Some(number) != mode) {
                runs.extend(std::iter::repeat_n(number, run.size() as usize));
            }
        }
        let (rank_squares, unequal_pairs) = (margin.rank_squares() as f64, margin.unequal_pairs() as f64);
        Ok(Self { margin, length, rows, runs, mode, missing, is_spoilt, rank_squares, unequal_pairs })
    }

    /// One for each lane.
    pub fn of_lanes(values: &Array, name: &str, nan_policy: NanPolicy, job: &Job) -> Result<Vec<Self>> {
        let count = values.lanes();
        let per_task = slices_per_task(values.lane_len()).max(NEIGHBOURS.min(count / (4 * job.threads())));
        Self::in_batches(count, per_task, job, |(), lanes| {
            lanes.map(|lane| Self::new(&values.lane(lane), name, nan_policy, job)).collect()
        })
    }

    /// Calls `make(scratch, numbers)` in parallel.
    pub fn in_batches<S: Default>(
        count: usize,
        per_task: usize,
        job: &Job,
        make: impl Fn(&mut S, Range<usize>) -> Result<Vec<Self>> + Sync,
    ) -> Result<Vec<Self>> {
        let batches = (0..count).step_by(per_task).map(|first| first..count.min(first + per_task));
        let mut variables = memory::with_capacity(count)?;
        variables.extend(job.map_with(batches, S::default, make)?.into_iter().flatten());
        Ok(variables)
    }

    pub(super) fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    pub(super) fn listed(&self) -> usize {
        self.rows.len()
    }

    /// Calls `visit(row, its tie run)` for the listed rows, from the least value up.
    #[inline(always)]
    pub(super) fn for_each_listed(&self, mut visit: impl FnMut(usize, u32)) {
        if self.runs.is_empty() {
            for (run, &row) in self.rows.iter().enumerate() {
                visit(row as usize, run as u32);
            }
        } else {
            for (&row, &run) in self.rows.iter().zip(&self.runs) {
                visit(row as usize, run);
            }
        }
    }

    /// Writes something of its tie run for each row that is not missing.
    #[inline(always)]
    pub(super) fn spread<T: Copy>(&self, out: &mut [T], of_run: impl Fn(u32) -> T) {
        if let Some(mode) = self.mode {
            out[..self.length].fill(of_run(mode));
        }
        self.for_each_listed(|row, run| out[row] = of_run(run));
    }
}
