//! Fast Fourier transforms that fail with an error where memory is short.

use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlannerScalar};

use crate::error::Result;
use crate::runtime::memory;

/// The unscaled inverse transform of `points` values, a power of two. Scalar code rounds alike on every CPU.
///
/// rustfft aborts the process if it cannot allocate its twiddle factors, for which it asks room for
/// twice the points. So that much, and a margin for the allocator, is first taken and given back. Only
/// another thread that takes the last memory in between can still make it abort.
pub fn inverse_fft(points: usize) -> Result<Arc<dyn Fft<f64>>> {
    debug_assert!(points.is_power_of_two());
    drop(std::hint::black_box(memory::with_capacity::<Complex64>(2 * points + points / 4)?));
    Ok(FftPlannerScalar::new().plan_fft_inverse(points))
}
