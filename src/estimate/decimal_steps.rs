//! Decimals as whole numbers, whose differences and averages are exact. In float64, 37.2 - 36.9 is not 0.3.

use crate::design::restore_decimals;
use crate::error::Result;
use crate::order::Rows;
use crate::runtime::Job;

/// The most steps in the largest value. One step is then over 40 times the error that is forgiven.
const MOST_STEPS: f64 = 1e13;
/// 10^22 is the last power of ten that float64 holds.
const MOST_DECIMALS: f64 = 22.0;
/// A value may come from a sum of operands up to this many times its size, as 0.1 from 3.3 - 3.2.
const CANCELLATION: f64 = 512.0;

/// If every finite value is a short decimal but for rounding, multiplies all by a power of ten that
/// makes them whole, and returns it. Otherwise returns 1. `stored` is where each column came from.
///
/// No value moves by more than 2 eps of the largest, nor by more than 1024 eps of itself.
pub fn count_in_decimal_steps(columns: &mut [&mut [f64]], stored: &[Rows], job: &Job) -> Result<f64> {
    for (column, rows) in columns.iter_mut().zip(stored) {
        if rows.lane.epsilon() > f64::EPSILON {
            restore_decimals(&mut [column], job)?;
        }
    }
    let finite = || columns.iter().flat_map(|column| column.iter()).filter(|value| value.is_finite());
    let largest = finite().fold(0.0, |largest, value| value.abs().max(largest));
    let decimals = libm::log10(MOST_STEPS / largest).min(MOST_DECIMALS).floor();
    if decimals < 1.0 {
        return Ok(1.0);
    }
    let scale = libm::pow(10.0, decimals);
    for (step, &value) in finite().enumerate() {
        job.check_every(step)?;
        let forgiven = 2.0 * f64::EPSILON * largest.min(CANCELLATION * value.abs());
        if ((value * scale).round() / scale - value).abs() > forgiven {
            return Ok(1.0);
        }
    }
    for piece in columns.iter_mut().flat_map(|column| column.chunks_mut(1 << 18)) {
        job.check()?;
        piece.iter_mut().for_each(|value| *value = (*value * scale).round());
    }
    Ok(scale)
}
