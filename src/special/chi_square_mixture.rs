//! The upper tail of a weighted sum of independent chi-square variables.
//!
//! The tail is the integral of exp(K(s) - s x) / s along any path that crosses the real axis
//! between 0 and the first pole of the cumulant function K. The path here crosses at the saddle
//! point, so nothing cancels however small the tail is, and bends to the right as a hyperbola, on
//! which the trapezoid rule converges geometrically (Weideman and Trefethen 2007). The relative
//! error is below 1e-9.

use std::f64::consts::PI;

use super::{Probability, bisect_ratio};

const STEP: f64 = 0.1;
/// The path leaves at 63 degrees: past 45, so that a nearly normal sum decays along it too.
const BEND: f64 = 0.5;
const MAX_NODES: u32 = 1000;

#[derive(Debug, Clone, Copy)]
pub struct ChiSquareTerm {
    /// Positive.
    pub weight: f64,
    pub degrees: f64,
}

impl ChiSquareTerm {
    /// One term with the mean and variance of many that have these degrees, from the sums of their weights and squares.
    pub fn standing_for(sum: f64, squares: f64, degrees: f64) -> Self {
        Self { weight: squares / sum, degrees: degrees * sum * sum / squares }
    }
}

/// P(X - E X >= `excess`), where X is the sum of `weight` times a chi-square over the terms.
pub fn centred_mixture_tail(terms: &[ChiSquareTerm], excess: f64) -> Probability {
    let unit = terms.iter().map(|term| term.weight).fold(0.0, f64::max);
    let x = (excess + terms.iter().map(|term| term.weight * term.degrees).sum::<f64>()) / unit;
    if x <= 1e-30 {
        return Probability::ONE;
    }
    // In units of the largest weight the pole is at 1/2. A far tail's saddle is so close to it
    // that only the gap between them can be held accurately.
    let factor = |term: &ChiSquareTerm, gap: f64| (1.0 - term.weight / unit) + 2.0 * gap * term.weight / unit;
    let rate = |term: &ChiSquareTerm, gap: f64| 2.0 * term.weight / unit / factor(term, gap);
    let slope =
        |gap: f64| terms.iter().map(|term| 0.5 * term.degrees * rate(term, gap)).sum::<f64>() - x - 1.0 / (0.5 - gap);
    let [near, _] = bisect_ratio([1e-30, 0.5], 24, |gap| slope(gap) > 0.0);
    let saddle = 0.5 - near;
    let ln_peak =
        -saddle * x - terms.iter().map(|term| 0.5 * term.degrees * libm::log(factor(term, near))).sum::<f64>();
    // With the pole at 0, each factor of the integrand is (1 - rate (s - saddle))^-power.
    let factors: Vec<(f64, f64)> =
        terms.iter().map(|term| (rate(term, near), 0.5 * term.degrees)).chain([(-1.0 / saddle, 1.0)]).collect();
    let width = 1.0 / factors.iter().map(|(rate, power)| power * rate * rate).sum::<f64>().sqrt();

    let mut integral = 0.5;
    for node in 1..MAX_NODES {
        let (cosh, sinh) = (libm::cosh(STEP * f64::from(node)), libm::sinh(STEP * f64::from(node)));
        let (right, up) = (width * BEND * (cosh - 1.0), width * sinh);
        let (mut ln_size, mut angle) = (-right * x, -up * x);
        for (rate, power) in &factors {
            let (real, imaginary) = (1.0 - rate * right, -rate * up);
            ln_size -= 0.5 * power * libm::log(real * real + imaginary * imaginary);
            angle -= power * libm::atan2(imaginary, real);
        }
        let size = libm::exp(ln_size);
        integral += size * (cosh * libm::cos(angle) + BEND * sinh * libm::sin(angle));
        if size * cosh < 1e-13 {
            break;
        }
    }
    Probability::from_ln(ln_peak + libm::log(integral * STEP * width / (PI * saddle)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::special::normal_upper_tail;

    #[test]
    fn one_term_is_a_squared_normal() {
        for x in [1e-12, 1e-3, 0.5, 3.84, 100.0, 1e4, 1e10f64] {
            let tail = centred_mixture_tail(&[ChiSquareTerm { weight: 0.25, degrees: 1.0 }], 0.25 * (x - 1.0));
            let expected = normal_upper_tail(x.sqrt()).doubled();
            assert!((tail.ln - expected.ln).abs() < 1e-9 + 1e-15 * x, "x = {x}");
        }
    }

    /// With two degrees each the terms are exponential, and partial fractions give the tail.
    #[test]
    fn exponential_terms_match_the_closed_form() {
        let weights = [1.0, 0.25, 0.1, 0.01];
        let terms = weights.map(|weight| ChiSquareTerm { weight, degrees: 2.0 });
        for x in [0.01, 0.5, 2.72, 10.0, 1000.0f64] {
            let share = |a: f64| weights.iter().filter(|&&b| b != a).map(|b| a / (a - b)).product::<f64>();
            let expected: f64 = weights.iter().map(|&weight| share(weight) * (-0.5 * x / weight).exp()).sum();
            assert!((centred_mixture_tail(&terms, x - 2.72).value / expected - 1.0).abs() < 1e-9, "x = {x}");
        }
    }
}
