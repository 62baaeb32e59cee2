//! Joint ranks and the bivariate empirical distribution function.

use super::pairs::{PIECE, SortedPairs};
use super::sweep::{Sweep, SweptCell};
use crate::design::Design;
use crate::error::Result;
use crate::order::{Array, Counter, NanPolicy, fill_missing, touch_pages};
use crate::runtime::{Job, Parts, vectorized};

/// Writes each slice's mid-ranks of x, those of y and the joint ranks, all among the complete pairs
/// and NaN for the others.
pub fn joint_ranks(samples: &[Array; 2], nan_policy: NanPolicy, out: [&mut [f64]; 3], job: &Job) -> Result<()> {
    for_each_slice(samples, nan_policy, out, job, |pairs, rows, out| {
        let write = |(which, out): (usize, &mut [f64])| match which {
            0 => spread(pairs, rows, false, out, job, |cell| 0.5 * cell.x.doubled_rank() as f64),
            1 => spread(pairs, rows, false, out, job, |cell| 0.5 * cell.y.doubled_rank() as f64),
            _ => spread(pairs, rows, true, out, job, |cell| 0.25 * cell.quadrupled_rank() as f64),
        };
        // The joint ranks take longest, so they start first.
        let mut outputs = out.into_iter().enumerate().rev();
        if pairs.count() < PIECE { outputs.try_for_each(write) } else { job.for_each(outputs, write) }
    })
}

/// Writes the share of a slice's complete pairs that are at or below each in both variables, and
/// NaN for incomplete pairs.
pub fn joint_ecdf(samples: &[Array; 2], nan_policy: NanPolicy, out: &mut [f64], job: &Job) -> Result<()> {
    for_each_slice(samples, nan_policy, [out], job, |pairs, rows, [out]| {
        let n = pairs.count() as f64;
        spread(pairs, rows, true, out, job, |cell| f64::from(cell.through + cell.beside + cell.size) / n)
    })
}

/// Calls `write(pairs, rows, out)` for each slice that missing values do not spoil.
fn for_each_slice<const OUTPUTS: usize>(
    [x, y]: &[Array; 2],
    nan_policy: NanPolicy,
    out: [&mut [f64]; OUTPUTS],
    job: &Job,
    write: impl Fn(&SortedPairs, &[u32], [&mut [f64]; OUTPUTS]) -> Result<()> + Sync,
) -> Result<()> {
    let len = x.lane_len();
    if len == 0 {
        return Ok(());
    }
    Parts::slices(x.lanes(), len, len).fill(out, job, |index, mut out| {
        let design = Design::bare([x.lane(index), y.lane(index)]);
        let (pairs, rows) = SortedPairs::with_rows(design.samples[0], design.samples[1], job)?;
        let prepare = if pairs.count() < len { fill_missing } else { touch_pages };
        out.iter_mut().try_for_each(|out| prepare(out, job))?;
        if design.is_spoilt(pairs.missing, nan_policy)? { Ok(()) } else { write(&pairs, &rows, out) }
    })
}

/// Gives each observation the value of its cell.
fn spread(
    pairs: &SortedPairs,
    rows: &[u32],
    counts_pairs: bool,
    out: &mut [f64],
    job: &Job,
    value_of: impl Fn(&SweptCell) -> f64,
) -> Result<()> {
    let (sweep, places) = (Sweep::new(&pairs.x, &pairs.y)?, &pairs.places[..]);
    let mut counter = counts_pairs.then(|| Counter::new(places.len())).transpose()?;
    vectorized!(|| {
        sweep.cells(places, 0..places.len(), counter.as_mut(), job, |cell| {
            let value = value_of(cell);
            places[cell.positions()].iter().for_each(|&place| out[rows[place as usize] as usize] = value);
        })
    })
}
