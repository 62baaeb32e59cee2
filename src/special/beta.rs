//! The upper tails of the binomial, t and F laws, by the incomplete beta function.

use super::{Probability, normal_quantile};

/// I_x(a, b), given also 1 - x. Lentz's (1976) evaluation of Abramowitz and Stegun 26.5.8, to a relative 1e-11 with
/// up to 10^5 degrees of freedom, and 1e-7 with 10^9.
fn incomplete_beta(a: f64, b: f64, x: f64, rest: f64) -> Probability {
    if x <= 0.0 {
        return Probability::ZERO;
    }
    if x * (b + 1.0) > rest * (a + 1.0) {
        return incomplete_beta(b, a, rest, x).complement();
    }
    let (mut fraction, mut above, mut below) = (1.0, 1.0, 0.0);
    for term in 1..200_000 {
        let m = f64::from(term / 2);
        let factor = if term % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let numerator = factor * x / ((a + f64::from(term) - 1.0) * (a + f64::from(term)));
        (above, below) = (1.0 + numerator / above, (1.0 + numerator * below).recip());
        fraction *= above * below;
        if (above * below - 1.0).abs() < 1e-15 && term % 2 == 1 {
            break;
        }
    }
    let ln_of = |own: f64, other: f64| if other < 0.5 { libm::log1p(-other) } else { libm::log(own) };
    Probability::from_ln(a * ln_of(x, rest) + b * ln_of(rest, x) - ln_beta(a, b) - libm::log(a * fraction))
}

fn ln_beta(a: f64, b: f64) -> f64 {
    let (small, large) = (a.min(b), a.max(b));
    if large < 1e4 {
        return libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
    }
    // Stirling's series for the two that would cancel.
    let sum = small + large;
    let ratio =
        (large - 0.5) * libm::log1p(small / large) + small * (libm::log(sum) - 1.0) - small / (12.0 * large * sum);
    libm::lgamma(small) - ratio
}

/// The chance of at least so many `hits`, which are from 1 to `trials` + 1. `failure` is 1 - `success`.
pub fn binomial_upper_tail(hits: u64, trials: u64, success: f64, failure: f64) -> Probability {
    if hits > trials {
        return Probability::ZERO;
    }
    incomplete_beta(hits as f64, (trials + 1 - hits) as f64, success, failure)
}

/// P(F >= f).
pub fn fisher_upper_tail(degrees: [f64; 2], f: f64) -> Probability {
    let odds = degrees[0] * f / degrees[1];
    incomplete_beta(0.5 * degrees[1], 0.5 * degrees[0], 1.0 / (1.0 + odds), 1.0 / (1.0 + odds.recip()))
}

/// P(T >= t).
pub fn student_upper_tail(degrees: f64, t: f64) -> Probability {
    let beyond = fisher_upper_tail([1.0, degrees], t * t).times(Probability::new(0.5));
    if t < 0.0 { beyond.complement() } else { beyond }
}

/// The t with P(T <= t) = p, as accurate as the tail. The tail's logarithm is concave in ln t, so Newton's steps there converge.
pub fn student_quantile(degrees: f64, p: f64) -> f64 {
    let (normal, ln_tail) = (normal_quantile(p), libm::log(p.min(1.0 - p)));
    let mut t = normal.abs() * (1.0 + (normal * normal + 1.0) / (4.0 * degrees));
    // With more degrees, this first term of Fisher's expansion is right to 1e-10.
    if degrees < 1e6 && t.is_normal() {
        let ln_height = -ln_beta(0.5 * degrees, 0.5) - 0.5 * libm::log(degrees);
        for _ in 0..50 {
            let ln_density = ln_height - 0.5 * (degrees + 1.0) * libm::log1p(t * t / degrees);
            let beyond = student_upper_tail(degrees, t).ln;
            let step = (beyond - ln_tail) * libm::exp(beyond - ln_density) / t;
            t *= libm::exp(step);
            if step.abs() < 1e-8 {
                break;
            }
        }
    }
    t.copysign(normal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_match_closed_forms() {
        for x in [0.0, 0.01, 1.0, 7.5, 1e3, 1e80f64] {
            let cauchy = 1.0f64.atan2(x) / std::f64::consts::PI;
            assert!((student_upper_tail(1.0, x).ln - cauchy.ln()).abs() < 1e-12, "x = {x}");
            for degrees in [1.0, 12.5, 1e3, 1e7] {
                let ln = -0.5 * degrees * (2.0 * x / degrees).ln_1p();
                assert!((fisher_upper_tail([2.0, degrees], x).ln - ln).abs() < 1e-9 * (1.0 - ln), "{degrees}, {x}");
            }
        }
    }
}
