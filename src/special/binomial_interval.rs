//! How well a Monte Carlo run has pinned down its p-value.

use crate::special::ln_binomial;

/// Clopper and Pearson's (1934) interval for a binomial proportion, to a relative 1e-12.
pub fn clopper_pearson(hits: u64, trials: u64, confidence: f64) -> (f64, f64) {
    let risk = 0.5 * (1.0 - confidence);
    let logistic = |logit: f64| 1.0 / (1.0 + libm::exp(-logit));
    (logistic(lower_logit(hits, trials, risk)), logistic(-lower_logit(trials - hits, trials, risk)))
}

/// The log odds at which P(X >= hits) = `risk`. The log of that tail is concave in the log odds,
/// so Newton's method converges from any start.
fn lower_logit(hits: u64, trials: u64, risk: f64) -> f64 {
    if hits == 0 {
        return f64::NEG_INFINITY;
    }
    let mut logit = libm::log((hits as f64 - 0.5) / ((trials - hits) as f64 + 1.0));
    for _ in 0..100 {
        let odds = libm::exp(logit);
        let (success, failure) = (odds / (1.0 + odds), 1.0 / (1.0 + odds));
        // The tail, in units of its first term.
        let (mut term, mut tail) = (1.0, 1.0);
        for k in hits..trials {
            term *= (trials - k) as f64 / (k + 1) as f64 * odds;
            tail += term;
            if term < 1e-19 * tail {
                break;
            }
        }
        let excess = ln_binomial(hits, trials, success, failure) + libm::log(tail / risk);
        let step = excess * tail / (hits as f64 * failure);
        logit -= step;
        if step.abs() < 1e-10 {
            break;
        }
    }
    logit
}
