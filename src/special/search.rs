//! Bisection, over whole numbers and over positive reals.

use std::ops::Range;

/// The first number in `range` for which a condition holds, or its end. Once it holds, it must hold for all later ones.
#[inline(always)]
pub fn first_with(mut range: Range<u64>, mut holds: impl FnMut(u64) -> bool) -> u64 {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = if holds(middle) { range.start..middle } else { middle + 1..range.end };
    }
    range.start
}

/// Halves the logarithm of a positive bracket's ratio so many times, keeping the point where `is_too_low` turns false.
pub fn bisect_ratio(mut bracket: [f64; 2], steps: u32, mut is_too_low: impl FnMut(f64) -> bool) -> [f64; 2] {
    for _ in 0..steps {
        let middle = (bracket[0] * bracket[1]).sqrt();
        bracket[usize::from(!is_too_low(middle))] = middle;
    }
    bracket
}

/// Newton's next point if it lies inside the bracket, and else the bracket's middle.
#[inline]
pub fn safeguarded(proposal: f64, [low, high]: [f64; 2]) -> f64 {
    if low < proposal && proposal < high { proposal } else { low.midpoint(high) }
}
