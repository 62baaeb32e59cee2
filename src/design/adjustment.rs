//! `shift` and `decimals`: the arithmetic that comes before ranking.

use crate::error::{Error, Result};
use crate::runtime::Job;

/// Float32 tells apart all decimals with up to this many steps of their last digit, with room to spare.
const FLOAT32_STEPS: f64 = (1 << 22) as f64;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Adjustment {
    /// Finite.
    pub shift: f64,
    pub decimals: Option<i32>,
}

impl Adjustment {
    pub fn changes_nothing(self) -> bool {
        self == Self::default()
    }

    pub fn subtract_shift(self, values: &mut [f64]) -> Result<()> {
        let mut overflowed = false;
        for value in values {
            let was_finite = value.is_finite();
            *value -= self.shift;
            overflowed |= was_finite & value.is_infinite();
        }
        if overflowed {
            return Err(Error::invalid(format!("shift={:e} takes values past the range of float64", self.shift)));
        }
        Ok(())
    }

    /// Rounds as NumPy does: scale, round half to even, scale back.
    pub fn round(self, values: &mut [f64]) {
        let Some(decimals) = self.decimals else { return };
        let scale = libm::pow(10.0, f64::from(decimals.abs()));
        for value in values {
            let scaled = if decimals < 0 { *value / scale } else { *value * scale };
            // From 2^52 on there is nothing left to round.
            if scaled.abs() < (1u64 << 52) as f64 {
                let whole = scaled.round_ties_even();
                *value = if decimals < 0 { whole * scale } else { whole / scale };
            }
        }
    }

    /// Whether two unequal results of subtractions may be equal on paper. `magnitude` is the sum of
    /// the operands' absolute values, and `epsilon` the precision in which they were stored.
    pub fn nearly_tie(self, a: f64, b: f64, magnitude: f64, epsilon: f64) -> bool {
        // Whole numbers were subtracted without error, however close they come.
        let are_whole = || a.fract() == 0.0 && b.fract() == 0.0 && self.shift.fract() == 0.0;
        (a - b).abs() <= epsilon * magnitude && magnitude.is_finite() && self.decimals.is_none() && !are_whole()
    }
}

/// For values that were stored as float32. If all are short decimals, gives them back the digits of
/// float64, so that sums which are equal on paper stay equal. No order changes.
pub fn restore_decimals(values: &mut [&mut [f64]], job: &Job) -> Result<()> {
    let finite = || values.iter().flat_map(|part| part.iter()).filter(|value| value.is_finite());
    let largest = finite().fold(0.0, |largest, value| value.abs().max(largest));
    let decimals = libm::log10(FLOAT32_STEPS / largest).clamp(0.0, 22.0) as i32;
    let scale = libm::pow(10.0, decimals.into());
    for (step, &value) in finite().enumerate() {
        job.check_every(step)?;
        if ((value * scale).round() / scale) as f32 != value as f32 {
            return Ok(());
        }
    }
    for piece in values.iter_mut().flat_map(|part| part.chunks_mut(1 << 18)) {
        job.check()?;
        Adjustment { shift: 0.0, decimals: Some(decimals) }.round(piece);
    }
    Ok(())
}
