//! The one runner: the same work on every slice of an array, or on every labelled group.

use super::{Job, memory};
use crate::error::Result;

/// Short parts are batched into tasks of about this many values.
const VALUES_PER_TASK: usize = 1 << 14;

pub fn slices_per_task(values_each: usize) -> usize {
    (VALUES_PER_TASK / (values_each + 16)).max(1)
}

/// The parts of a call, and each one's share of the output.
#[derive(Debug, Clone, Copy)]
pub enum Parts<'a> {
    /// `width` numbers come of each.
    Slices { count: usize, width: usize, per_task: usize },
    /// Rows in the order of their labels, and where each label's end. One number comes of each row.
    Groups { ends: &'a [u32] },
}

impl Parts<'_> {
    /// Slices whose work follows their number of values.
    pub fn slices(count: usize, width: usize, values_each: usize) -> Self {
        Self::Slices { count, width, per_task: slices_per_task(values_each) }
    }

    fn count(self) -> usize {
        match self {
            Self::Slices { count, .. } => count,
            Self::Groups { ends } => ends.len(),
        }
    }

    /// Where a part's output starts.
    fn offset(self, part: usize) -> usize {
        match self {
            Self::Slices { width, .. } => part * width,
            Self::Groups { ends } => part.checked_sub(1).map_or(0, |before| ends[before] as usize),
        }
    }

    /// The end of the task that starts at the part `first`.
    fn task_end(self, first: usize) -> usize {
        match self {
            Self::Slices { count, per_task, .. } => count.min(first + per_task),
            Self::Groups { ends } => {
                ends.partition_point(|&end| (end as usize) < self.offset(first) + VALUES_PER_TASK).max(first + 1)
            }
        }
    }

    /// Calls `work(part, its stretch of each output)`, in parallel.
    pub fn fill<const OUTPUTS: usize>(
        self,
        mut out: [&mut [f64]; OUTPUTS],
        job: &Job,
        work: impl Fn(usize, [&mut [f64]; OUTPUTS]) -> Result<()> + Sync,
    ) -> Result<()> {
        fn front<'a, const N: usize>(out: &mut [&'a mut [f64]; N], len: usize) -> [&'a mut [f64]; N] {
            out.each_mut().map(|out| out.split_off_mut(..len).unwrap_or_default())
        }
        let run = |(parts, mut out): (std::ops::Range<usize>, [&mut [f64]; OUTPUTS])| {
            parts
                .into_iter()
                .try_for_each(|part| work(part, front(&mut out, self.offset(part + 1) - self.offset(part))))
        };
        if self.count() == 1 {
            return run((0..1, out));
        }
        let (mut tasks, mut first) = (Vec::new(), 0);
        while first < self.count() {
            let end = self.task_end(first);
            memory::push(&mut tasks, (first..end, front(&mut out, self.offset(end) - self.offset(first))))?;
            first = end;
        }
        job.for_each(tasks.into_iter(), run)
    }
}

/// Named numbers for each slice.
#[derive(Debug, Clone, PartialEq)]
pub struct Columns {
    pub names: Vec<&'static str>,
    /// One row for each slice, end to end: the named numbers, the samples' sizes, and any mean ranks.
    pub rows: Vec<f64>,
    pub sizes: usize,
    pub width: usize,
    /// What stands in the place of the mean ranks: for each name, a number for each sample.
    pub of_each_sample: &'static [&'static str],
}

impl Columns {
    /// Room for `slices` rows, each with so many sizes and mean ranks.
    pub fn new(names: Vec<&'static str>, sizes: usize, mean_ranks: usize, slices: usize) -> Result<Self> {
        let width = names.len() + sizes + mean_ranks;
        Ok(Self {
            names,
            rows: memory::zeroed(slices.saturating_mul(width))?,
            sizes,
            width,
            of_each_sample: &["mean_rank"],
        })
    }

    /// Fills in one row. Mean ranks that are not given are NaN.
    pub fn write(row: &mut [f64], named: impl IntoIterator<Item = f64>, sizes: &[usize], mean_ranks: &[f64]) {
        let numbers = named.into_iter().chain(sizes.iter().map(|&size| size as f64));
        let numbers = numbers.chain(mean_ranks.iter().copied()).chain(std::iter::repeat(f64::NAN));
        row.iter_mut().zip(numbers).for_each(|(slot, number)| *slot = number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_gets_its_own_stretch() {
        let numbered = |parts: Parts, len| {
            let mut out = vec![f64::NAN; len];
            let number = |part, [out]: [&mut [f64]; 1]| {
                out.fill(part as f64);
                Ok(())
            };
            parts.fill([&mut out], &Job::with_threads(2), number).unwrap();
            out.chunk_by(|a, b| a == b).map(|run| (run[0] as usize, run.len())).collect::<Vec<_>>()
        };
        assert_eq!(numbered(Parts::Slices { count: 3, width: 2, per_task: 2 }, 6), [(0, 2), (1, 2), (2, 2)]);
        let groups = Parts::Groups { ends: &[1, 40_000, 40_002, 40_003] };
        assert_eq!(numbered(groups, 40_003), [(0, 1), (1, 39_999), (2, 2), (3, 1)]);
    }
}
