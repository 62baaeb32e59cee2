//! Times that differ only by rounding.

use crate::error::Result;
use crate::order::{Lane, Rows, Sorted};
use crate::runtime::Job;

/// The square root of float64's precision.
const TIME_TOLERANCE: f64 = 1.0 / (1u64 << 26) as f64;
/// Times whose mean is below this are held to the tolerance that they would have in a unit that makes it this.
const LEAST_MEAN_TIME: f64 = 1e-3;

/// Ties neighbouring times by the rule of `aeqSurv` in R's survival package: they are within the tolerance, either
/// absolutely or relative to the mean size of the distinct times. Two whole numbers are never joined.
pub fn join_close_times(sorted: &mut Sorted, samples: &[Rows], job: &Job) -> Result<()> {
    if !samples.iter().all(|sample| sample.lane.dtype().is_float()) {
        return Ok(());
    }
    let all = Rows::concatenated(samples, job)?;
    let rows = job.collect(sorted.ends.iter().map(|&end| sorted.order[end as usize - 1]))?;
    let times = Rows { lane: Lane::from(&all[..]), chosen: Some(&rows) }.to_vec(job)?;
    let finite = &times[times.partition_point(|&time| time == f64::NEG_INFINITY)..];
    let finite = &finite[..finite.partition_point(|&time| time < f64::INFINITY)];
    let share = (finite.len() as f64).recip();
    let mean: f64 = finite.iter().map(|time| share * time.abs()).sum();
    let tolerance = TIME_TOLERANCE * mean.max((mean / LEAST_MEAN_TIME).min(1.0));
    let is_close =
        |[earlier, later]: [f64; 2]| later - earlier <= tolerance && (earlier.fract() != 0.0 || later.fract() != 0.0);
    sorted.join_runs(|run| is_close([times[run - 1], times[run]]), job)
}
