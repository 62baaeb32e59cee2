//! Special functions and careful arithmetic. Transcendental functions come from `libm`, which
//! gives the same bits on every platform.

mod beta;
mod binomial_interval;
mod chi_square;
mod chi_square_mixture;
mod cholesky;
mod counting;
mod fft;
mod floats;
mod hypergeometric;
mod hypergeometric_draw;
mod linear;
mod log_sum;
mod normal;
mod partitions;
mod probability;
mod quantile;
mod rounding;
mod search;
mod sum;
mod tempering;

pub use beta::{binomial_upper_tail, fisher_upper_tail, student_quantile, student_upper_tail};
pub use binomial_interval::clopper_pearson;
pub use chi_square::{chi_square_upper_tail, ln_chi_square_density};
pub use chi_square_mixture::{ChiSquareTerm, centred_mixture_tail};
pub use cholesky::Cholesky;
pub use counting::{
    Count, add_up_alike, gcd, harmonic_numbers, ln_binomial, ln_choose, ln_factorial, ln_hypergeometric,
    ln_poisson_weights, next_order,
};
pub use fft::inverse_fft;
pub use floats::{as_float, binary_unit, largest_size, least_and_most, nearest_whole};
pub use hypergeometric::{Chance, Hypergeometric, RisingTail};
pub use hypergeometric_draw::{hypergeometric, hypergeometric_nanoseconds};
pub use linear::{add_multiple, dot};
pub use log_sum::{LogSum, ln_sum};
pub use normal::{OVERSHOOT, deviate, hazard, normal_upper_tail, plain_tail};
pub use partitions::multiply_by_quotients;
pub use probability::Probability;
pub use quantile::{NORMAL_CENTRE_START, central_normal_quantile, normal_quantile, tail_normal_quantile};
pub use rounding::{Rounded, inexact_size, relative_error};
pub use search::{bisect_ratio, first_with, safeguarded};
pub use sum::CompensatedSum;
pub use tempering::tempered;
