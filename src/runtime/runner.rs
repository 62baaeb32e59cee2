//! The one runner: the same work on every slice of an array.

use super::{Job, memory};
use crate::error::Result;

/// Short parts are batched into tasks of about this many values.
pub const VALUES_PER_TASK: usize = 1 << 14;

pub fn slices_per_task(values_each: usize) -> usize {
    (VALUES_PER_TASK / (values_each + 16)).max(1)
}

/// The slices of a call, of each of which come `width` numbers.
#[derive(Debug, Clone, Copy)]
pub struct Parts {
    pub count: usize,
    pub width: usize,
    pub per_task: usize,
}

impl Parts {
    /// Slices whose work follows their number of values.
    pub fn slices(count: usize, width: usize, values_each: usize) -> Self {
        Self { count, width, per_task: slices_per_task(values_each) }
    }

    /// Calls `work(slice, its stretch of each output)`, in parallel.
    pub fn fill<const OUTPUTS: usize>(
        self,
        mut out: [&mut [f64]; OUTPUTS],
        job: &Job,
        work: impl Fn(usize, [&mut [f64]; OUTPUTS]) -> Result<()> + Sync,
    ) -> Result<()> {
        fn front<'a, const N: usize>(out: &mut [&'a mut [f64]; N], len: usize) -> [&'a mut [f64]; N] {
            out.each_mut().map(|out| out.split_off_mut(..len).unwrap_or_default())
        }
        let Self { count, width, per_task } = self;
        if count == 1 {
            return work(0, front(&mut out, width));
        }
        let tasks = (0..count).step_by(per_task).map(|first| {
            let slices = first..count.min(first + per_task);
            (front(&mut out, slices.len() * width), slices)
        });
        job.for_each(tasks, |(mut out, mut slices)| slices.try_for_each(|slice| work(slice, front(&mut out, width))))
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
        assert_eq!(numbered(Parts { count: 3, width: 2, per_task: 2 }, 6), [(0, 2), (1, 2), (2, 2)]);
    }
}
