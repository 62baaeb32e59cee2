//! Moving numbers between input order and sorted order, in parallel.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::Result;
use crate::runtime::{Job, PREFETCH_DISTANCE, memory, prefetch};

const PIECE: usize = 1 << 16;

/// `value(index)` for each index of `order`.
pub fn gather(order: &[u32], value: impl Fn(usize) -> f64 + Sync, job: &Job) -> Result<Vec<f64>> {
    let mut gathered = memory::zeroed(order.len())?;
    job.for_each(gathered.chunks_mut(PIECE).zip(order.chunks(PIECE)), |(out, order)| {
        out.iter_mut().zip(order).for_each(|(slot, &index)| *slot = value(index as usize));
        Ok(())
    })?;
    Ok(gathered)
}

/// Sets `out[order[i]] = values[i]`, and NaN wherever `order` does not point.
pub fn scatter(values: &[f64], order: &[u32], out: &mut [f64], job: &Job) -> Result<()> {
    Scattered::new(out, order.len(), job)?.write(values, order, job)
}

/// An output that several threads write all over.
pub struct Scattered<'a>(&'a [AtomicU64]);

impl<'a> Scattered<'a> {
    /// So many of its places will be written. The others are NaN.
    pub fn new(out: &'a mut [f64], written: usize, job: &Job) -> Result<Self> {
        const { assert!(align_of::<AtomicU64>() == align_of::<f64>()) };
        if written < out.len() {
            fill_missing(out, job)?;
        } else {
            touch_pages(out, job)?;
        }
        // SAFETY: the two types have the same size and alignment, and the borrow is exclusive.
        Ok(Self(unsafe { &*(std::ptr::from_mut(out) as *const [AtomicU64]) }))
    }

    pub fn write(&self, values: &[f64], order: &[u32], job: &Job) -> Result<()> {
        job.for_each(values.chunks(PIECE).zip(order.chunks(PIECE)), |(values, order)| {
            let out = self.0;
            for (position, (value, &index)) in values.iter().zip(order).enumerate() {
                if let Some(&coming) = order.get(position + PREFETCH_DISTANCE) {
                    prefetch(&out[coming as usize]);
                }
                out[index as usize].store(value.to_bits(), Relaxed);
            }
            Ok(())
        })
    }
}

/// Readies a long output for writes all over it, the first few of which would else fault in every
/// page with no check for Ctrl-C between. Its contents are lost.
pub fn touch_pages(out: &mut [f64], job: &Job) -> Result<()> {
    if out.len() < 64 * PIECE {
        return Ok(());
    }
    job.for_each(out.chunks_mut(4 * PIECE), |piece| {
        piece.iter_mut().step_by(512).for_each(|number| *number = f64::NAN);
        Ok(())
    })
}

pub fn fill_missing(out: &mut [f64], job: &Job) -> Result<()> {
    update(out, |_| f64::NAN, job)
}

/// Replaces each number by `change` of it.
pub fn update(numbers: &mut [f64], change: impl Fn(f64) -> f64 + Sync, job: &Job) -> Result<()> {
    job.for_each(numbers.chunks_mut(4 * PIECE), |piece| {
        piece.iter_mut().for_each(|number| *number = change(*number));
        Ok(())
    })
}
