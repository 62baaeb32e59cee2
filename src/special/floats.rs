//! Sizes, scales and conversions of floats.

/// The largest absolute value.
pub fn largest_size(values: &[f64]) -> f64 {
    // Sizes are in the order of their bits, whose maximum vectorises.
    f64::from_bits(values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest)))
}

/// The power of two at or below `size`. Values over it are near 1, and their powers stay in range.
pub fn binary_unit(size: f64) -> f64 {
    libm::scalbn(1.0, libm::ilogb(size).clamp(-1000, 1000))
}

/// For sizes below 2^51. Unlike `round`, it is never a call.
#[inline(always)]
pub fn nearest_whole(x: f64) -> f64 {
    const ROUNDER: f64 = (3u64 << 51) as f64;
    (x + ROUNDER) - ROUNDER
}

/// Most sums fit in 64 bits, which convert much faster.
#[inline(always)]
pub fn as_float(sum: i128) -> f64 {
    i64::try_from(sum).map_or_else(|_| wide_as_float(sum), |sum| sum as f64)
}

#[cold]
#[inline(never)]
fn wide_as_float(sum: i128) -> f64 {
    sum as f64
}

/// NaN is passed over. Without any other value, the least is infinity and the most is minus infinity.
pub fn least_and_most(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], x| [if x < low { x } else { low }, if x > high { x } else { high }];
    values.fold([f64::INFINITY, f64::NEG_INFINITY], widen)
}
