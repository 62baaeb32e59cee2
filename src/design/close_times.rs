//! Censored times: their events, and times that differ only by rounding.

use std::ops::Range;

use crate::error::Result;
use crate::order::{Keys, Lane, MISSING, Rows, Sorted};
use crate::runtime::{Job, memory};

/// The square root of float64's precision.
const TIME_TOLERANCE: f64 = 1.0 / (1u64 << 26) as f64;
/// Times whose mean is below this are held to the tolerance that they would have in a unit that makes it this.
const LEAST_MEAN_TIME: f64 = 1e-3;
/// So many times are read together.
const PIECE: usize = 512;
const RUNS_A_TASK: usize = 32 * (PIECE - 1);

/// Whether each row's event was seen, sample by sample; `None` where that is missing.
pub fn read_events(samples: &[Rows], job: &Job) -> Result<Vec<Option<bool>>> {
    let (mut events, mut keys) = (memory::with_capacity(samples.iter().map(Keys::count).sum())?, [0; PIECE]);
    for sample in samples {
        let (zero, nullable) = (sample.lane.dtype().zero_key(), sample.nullable());
        for start in (0..sample.count()).step_by(PIECE) {
            job.check_every(start + PIECE - 1)?;
            let keys = &mut keys[..PIECE.min(sample.count() - start)];
            sample.read(start, keys);
            events.extend(keys.iter().map(|&key| (!nullable | (key != MISSING)).then_some(key != zero)));
        }
    }
    Ok(events)
}

/// Ties neighbouring times by the rule of `aeqSurv` in R's survival package: they are within the tolerance, either
/// absolutely or relative to the mean size of the distinct times. Two whole numbers are never joined.
pub fn join_close_times(sorted: &mut Sorted, samples: &[Rows], job: &Job) -> Result<()> {
    if !samples.iter().all(|sample| sample.lane.dtype().is_float()) {
        return Ok(());
    }
    let all = if samples.len() == 1 { Vec::new() } else { Rows::concatenated(samples, job)? };
    let values = if let [only] = samples { *only } else { Lane::from(&all[..]).into() };
    let read = |runs: Range<usize>, times: &mut [f64]| {
        let mut rows = [0; PIECE];
        rows.iter_mut().zip(&sorted.ends[runs]).for_each(|(row, &end)| *row = sorted.order[end as usize - 1]);
        values.gather(&mut rows[..times.len()], times);
    };
    let size_at = |run: usize| {
        let mut time = [0.0];
        read(run..run + 1, &mut time);
        time[0].abs()
    };
    let count = sorted.ends.len();
    if count < 3 && (0..count).filter(|&run| size_at(run).is_finite()).count() < 2 {
        return Ok(());
    }
    let finite = usize::from(size_at(0).is_infinite())..count - usize::from(size_at(count - 1).is_infinite());
    // The mean is not known until all are read, but it is at most the largest size.
    let (widest, share) =
        (tolerance_for(size_at(finite.start).max(size_at(finite.end - 1))), (finite.len() as f64).recip());
    let survey = |start: usize| {
        let (mut sum, mut gaps, mut times) = (0.0, Vec::new(), [0.0; PIECE]);
        for first in (start..finite.end.min(start + RUNS_A_TASK)).step_by(PIECE - 1) {
            // The last is also the first of the next piece.
            let times = &mut times[..PIECE.min(finite.end - first)];
            read(first..first + times.len(), times);
            sum += times.iter().take(PIECE - 1).map(|time| share * time.abs()).sum::<f64>();
            for (run, pair) in (first + 1..).zip(times.windows(2)) {
                if pair[1] - pair[0] <= widest && pair.iter().any(|time| time.fract() != 0.0) {
                    memory::push(&mut gaps, (run, pair[1] - pair[0]))?;
                }
            }
        }
        Ok((sum, gaps))
    };
    let parts = job.map(finite.clone().step_by(RUNS_A_TASK), survey)?;
    let tolerance = tolerance_for(parts.iter().map(|(sum, _)| sum).sum());
    let gaps = parts.iter().flat_map(|(_, gaps)| gaps);
    sorted.join_runs(gaps.filter(|(_, gap)| *gap <= tolerance).map(|&(run, _)| run), job)
}

fn tolerance_for(mean: f64) -> f64 {
    TIME_TOLERANCE * mean.max((mean / LEAST_MEAN_TIME).min(1.0))
}
