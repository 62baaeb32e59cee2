//! Generating functions that count partitions, as those of rank statistics without ties do.

use std::ops::{AddAssign, SubAssign};

use crate::error::Result;
use crate::runtime::Job;

/// Multiplies a power series by (1 - q^top) / (1 - q^bottom) for each (top, bottom), in two passes each.
///
/// The differences cancel too much for floats, so the coefficients must be whole numbers.
pub fn multiply_by_quotients<T: Copy + AddAssign + SubAssign>(
    series: &mut [T],
    factors: impl Iterator<Item = (u64, u64)>,
    job: &Job,
) -> Result<()> {
    for (top, bottom) in factors.map(|(top, bottom)| (top as usize, bottom as usize)) {
        for power in (top..series.len()).rev() {
            job.check_every(power)?;
            let earlier = series[power - top];
            series[power] -= earlier;
        }
        for power in bottom..series.len() {
            job.check_every(power)?;
            let earlier = series[power - bottom];
            series[power] += earlier;
        }
    }
    Ok(())
}
