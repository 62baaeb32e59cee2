//! Normal quantiles at evenly spaced probabilities.

use crate::runtime::vectorized;
use crate::special::{NORMAL_CENTRE_START, central_normal_quantile, tail_normal_quantile};

/// The probability (i - c) / (n + 1 - 2c) of rank i. The constant c is kept as the fraction
/// `offset / scale`, so that the probability and its distance from 1/2 are each rounded only once.
#[derive(Debug, Clone, Copy)]
pub(super) struct PlottingPosition {
    offset: f64,
    scale: f64,
}

impl PlottingPosition {
    pub const BLOM: Self = Self { offset: 3.0, scale: 8.0 };
    pub const TUKEY: Self = Self { offset: 1.0, scale: 3.0 };
    pub const VAN_DER_WAERDEN: Self = Self { offset: 0.0, scale: 1.0 };
    pub const RANKIT: Self = Self { offset: 1.0, scale: 2.0 };

    /// The quantiles of the ranks `first_rank`, `first_rank + 1`, ..., none above the middle.
    pub fn fill_lower(self, n: usize, first_rank: f64, out: &mut [f64]) {
        let denominator = self.scale * (n as f64 + 1.0) - 2.0 * self.offset;
        let first_numerator = self.scale * first_rank - self.offset;
        let first_central_rank = ((NORMAL_CENTRE_START * denominator + self.offset) / self.scale).ceil();
        let in_tail = ((first_central_rank - first_rank).ceil() as usize).min(out.len());
        let (tail, centre) = out.split_at_mut(in_tail);
        for (step, score) in tail.iter_mut().enumerate() {
            *score = libm::log((first_numerator + self.scale * step as f64) / denominator);
        }
        let first_offset = first_numerator + self.scale * in_tail as f64 - 0.5 * denominator;
        vectorized!(|| {
            for score in tail {
                *score = tail_normal_quantile(*score);
            }
            fill_with(
                centre,
                #[inline(always)]
                |step| central_normal_quantile((first_offset + self.scale * step) / denominator),
            );
        });
    }
}

/// `out[j] = formula(j)`. It counts in 32 bits, which vector units can convert to floats.
#[inline(always)]
pub(super) fn fill_with(out: &mut [f64], formula: impl Fn(f64) -> f64) {
    const BLOCK: usize = 1 << 20;
    for (number, block) in out.chunks_mut(BLOCK).enumerate() {
        let start = (number * BLOCK) as f64;
        for (step, score) in block.iter_mut().enumerate() {
            *score = formula(start + f64::from(step as i32));
        }
    }
}
