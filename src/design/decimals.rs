//! Giving data back the decimals that storage or the caller's arithmetic blurred, before they are added or subtracted.

use super::adjustment::Adjustment;
use crate::error::Result;
use crate::runtime::Job;
use crate::special::nearest_whole;

/// Float32 tells apart all decimals with up to this many steps of their last digit, with room to spare.
const FLOAT32_STEPS: f64 = (1 << 22) as f64;
/// A computed value is taken for a decimal only within this part of a step, and this part of itself.
const SHARE_OF_A_STEP: f64 = 0.01;
const SHARE_OF_A_VALUE: f64 = 1e-3;
/// With more steps than this in a value, float64 does not resolve that part of a step.
const MOST_STEPS: f64 = 1e13;
const MOST_DECIMALS: usize = 15;
/// Fewer different decimals may be near the data by chance.
const FEWEST_LEVELS: usize = 4;

/// What is known of the data's rounding.
#[derive(Debug, Clone, Copy)]
pub struct Precision {
    /// The relative precision in which they were stored.
    pub epsilon: f64,
    /// Their decimal places, where all are short decimals.
    pub decimals: Option<i32>,
}

impl Precision {
    pub const FLOAT64: Self = Self { epsilon: f64::EPSILON, decimals: None };

    /// The places to which differences and medians of the data, less `shift`, can be rounded with nothing lost.
    pub fn decimals_after(self, shift: f64) -> Option<i32> {
        self.decimals.map(|decimals| decimals + 1).filter(|&decimals| {
            let steps = shift.abs() * libm::pow(10.0, decimals.into());
            steps <= MOST_STEPS && (steps.round() - steps).abs() <= 4.0 * f64::EPSILON * steps
        })
    }
}

fn finite<'a>(parts: &'a [&mut [f64]]) -> impl Iterator<Item = f64> + 'a {
    parts.iter().flat_map(|part| part.iter().copied()).filter(|value| value.is_finite())
}

fn round_all(parts: &mut [&mut [f64]], decimals: i32, job: &Job) -> Result<()> {
    for piece in parts.iter_mut().flat_map(|part| part.chunks_mut(1 << 18)) {
        job.check()?;
        Adjustment { shift: 0.0, decimals: Some(decimals) }.round(piece);
    }
    Ok(())
}

/// For values that were stored as float32. If all are short decimals, gives them back the digits of
/// float64, so that sums which are equal on paper stay equal. No order changes. Returns whether they were.
pub fn restore_decimals(parts: &mut [&mut [f64]], job: &Job) -> Result<bool> {
    let largest = finite(parts).fold(0.0, |largest, value| value.abs().max(largest));
    let decimals = libm::log10(FLOAT32_STEPS / largest).clamp(0.0, 22.0) as i32;
    let scale = libm::pow(10.0, decimals.into());
    for (step, value) in finite(parts).enumerate() {
        job.check_every(step)?;
        if ((value * scale).round() / scale) as f32 != value as f32 {
            return Ok(false);
        }
    }
    round_all(parts, decimals, job).map(|()| true)
}

/// The value of the last binary digit that is not zero. A difference has none below those of its operands, so this
/// bounds the error that it inherited from them.
fn last_digit(value: f64) -> f64 {
    let bits = value.abs().to_bits();
    if bits.trailing_zeros() >= 52 { value.abs() } else { value.abs() - f64::from_bits(bits & (bits - 1)) }
}

/// For values that the caller computed, such as 36.7 - 36.5. If all are decimals of one length but for their last binary
/// digit, rounds them to those. Returns their number of places, if they then are decimals.
pub fn restore_computed_decimals(parts: &mut [&mut [f64]], job: &Job) -> Result<Option<i32>> {
    const PIECE: usize = 32;
    let scales = std::iter::successors(Some(1.0), |scale| Some(10.0 * scale));
    'lengths: for (decimals, scale) in (0..).zip(scales.take(MOST_DECIMALS + 1)) {
        let (reach, mut finest, mut is_blurred) = (SHARE_OF_A_STEP / scale, f64::INFINITY, false);
        let error_of = |value: f64| (nearest_whole(value * scale) / scale - value).abs();
        let is_too_long = |value: f64| (value * scale).abs() > MOST_STEPS;
        for (number, piece) in parts.iter().flat_map(|part| part.chunks(PIECE)).enumerate() {
            job.check_every(number)?;
            // This loop has no branch, and settles data that were typed.
            if !piece.iter().fold(false, |any, &value| any | (error_of(value) > 0.0) | is_too_long(value)) {
                continue;
            }
            for &value in piece.iter().filter(|value| value.is_finite()) {
                if is_too_long(value) {
                    return Ok(None);
                }
                if error_of(value) > reach.min(SHARE_OF_A_VALUE * value.abs()).min(2.0 * last_digit(value)) {
                    continue 'lengths;
                }
                if error_of(value) > 0.0 {
                    (finest, is_blurred) = (finest.min(last_digit(value)), true);
                }
            }
        }
        if !is_blurred {
            return Ok(Some(decimals));
        }
        let mut levels = Vec::new();
        let has_enough_levels = finite(parts).map(|value| (value * scale).round()).any(|level| {
            levels.extend((!levels.contains(&level)).then_some(level));
            levels.len() == FEWEST_LEVELS
        });
        // Binary fractions that are coarser than that, such as 1/1024, are what they say.
        let is_noise = has_enough_levels && finest <= reach;
        return if is_noise { round_all(parts, decimals, job).map(|()| Some(decimals)) } else { Ok(None) };
    }
    Ok(None)
}
