//! Running one kernel on every slice of an array, and on every group within a slice.

use crate::error::Result;
use crate::order::{Array, Rows, Runs, Scattered, Sorted};
use crate::runtime::{Job, Parts, Seed, VALUES_PER_TASK, memory};

/// One slice, or one group of one slice.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub rows: Rows<'a>,
    pub slice: usize,
    pub group: usize,
}

impl Part<'_> {
    /// A seed of this part's own, so that ties break independently.
    pub fn seed(&self, seed: Seed) -> Seed {
        seed.child(self.slice as u64).child(self.group as u64)
    }
}

pub struct Slices<'a> {
    pub values: &'a Array<'a>,
    /// The sorted labels, whose tie runs are the groups.
    pub groups: Option<&'a Sorted>,
}

type Kernel<'a> = &'a (dyn Fn(Part, &mut [f64]) -> Result<()> + Sync);

impl Slices<'_> {
    /// Fills `out`, which holds `width` numbers for each slice; with groups, one for each row.
    pub fn map_into(&self, width: usize, out: &mut [f64], job: &Job, kernel: Kernel) -> Result<()> {
        if out.is_empty() {
            return Ok(());
        }
        let parts = Parts::slices(out.len() / width, width, width.max(self.values.lane_len()));
        parts.fill([out], job, |slice, [out]| {
            let whole = Part { rows: Rows { lane: self.values.lane(slice), chosen: None }, slice, group: 0 };
            match self.groups {
                None => kernel(whole, out),
                Some(groups) => in_groups(whole, groups, out, job, kernel),
            }
        })
    }
}

/// Each task takes some whole groups, and hands their numbers back to their rows while they are in cache.
fn in_groups(
    whole: Part,
    Sorted { order, ends, .. }: &Sorted,
    out: &mut [f64],
    job: &Job,
    kernel: Kernel,
) -> Result<()> {
    let (out, mut tasks, mut group, mut first) = (Scattered::new(out, order.len(), job)?, Vec::new(), 0, 0);
    while group < ends.len() {
        let next = ends.partition_point(|&end| (end as usize) < first + VALUES_PER_TASK).max(group + 1);
        memory::push(&mut tasks, (group, Runs { first, ends: &ends[group..next], total: order.len() }))?;
        (group, first) = (next, ends[next - 1] as usize);
    }
    job.for_each_with(tasks.into_iter(), Vec::new, |numbers, (first_group, runs)| {
        let numbers = memory::scratch(numbers, runs.positions().len())?;
        for (group, run) in (first_group..).zip(runs.iter()) {
            let own = &mut numbers[run.start - runs.first..][..run.len()];
            kernel(Part { rows: Rows { chosen: Some(&order[run]), ..whole.rows }, group, ..whole }, own)?;
        }
        out.write(numbers, &order[runs.positions()], job)
    })
}
