//! The standard normal tail.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::{Probability, normal_quantile};

/// Watching a Brownian path only at steps is like moving its boundary out by this many standard
/// deviations of a step (Siegmund 1985, "Sequential Analysis").
pub const OVERSHOOT: f64 = 0.5826;

/// P(Z >= z), to a relative error of about z^2 ulp, which is the rounding of z itself.
pub fn normal_upper_tail(z: f64) -> Probability {
    if z < 0.0 {
        return normal_upper_tail(-z).complement();
    }
    if z < 35.0 {
        return Probability::new(plain_tail(z));
    }
    // Mills' ratio by its asymptotic series (Abramowitz and Stegun 26.2.12); the first term left
    // out is below 1e-18.
    let step = 1.0 / (z * z);
    let series = (1..=7).rev().fold(1.0, |rest, k| 1.0 - f64::from(2 * k - 1) * step * rest);
    Probability::from_ln(-0.5 * z * z + libm::log(series / (z * TAU.sqrt())))
}

/// The same without its logarithm, so it underflows past z = 38.
#[inline]
pub fn plain_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z * FRAC_1_SQRT_2)
}

/// The deviate with this upper tail. Past the range of floats it has about six digits.
pub fn deviate(tail: Probability) -> f64 {
    if tail.ln > -600.0 {
        return -normal_quantile(tail.value.min(1.0 - 1e-12));
    }
    (-2.0 * tail.ln - libm::log(-2.0 * TAU * tail.ln)).sqrt()
}

/// The normal density over the tail beyond `z`.
pub fn hazard(z: f64) -> f64 {
    if z > 30.0 { z } else { libm::exp(-0.5 * z * z - normal_upper_tail(z).ln) / TAU.sqrt() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_tail_matches_mpmath() {
        for (z, expected) in [
            (-3.0, -0.0013508099647481938),
            (0.5, -1.1759117615936185),
            (8.0, -35.01343715991455),
            (34.5, -599.5857362594724),
            (35.5, -634.6142631550883),
            (1000.0, -500007.82669481216),
        ] {
            assert!((normal_upper_tail(z).ln / expected - 1.0).abs() < 1e-14, "z = {z}");
        }
    }
}
