//! How wrong a p-value may be, and how long it may take.
//!
//! Errors are those of ln p, 19 times in 20. Times are predicted nanoseconds on one core.

use super::TestPlan;
use crate::null::law::{Allowance, error_growth};
use crate::null::verdict::Verdict;

/// The default tolerance: 10% of p changes no conclusion.
const TOLERANCE: f64 = 0.1;
/// Below p = 1e-50 `auto` allows a larger error still: a further 15% of the part of ln p beyond that point.
pub(super) const LN_ROUGH: f64 = -115.13;
const ROUGH_SHARE: f64 = 0.15;
/// These p-values may be held against a significance level. There a lone test seeks an error so many times smaller.
const NEAR_A_LEVEL: std::ops::Range<f64> = 0.005..0.12;
const STRICTNESS_NEAR_A_LEVEL: f64 = 5.0;

/// For a lone test, 50 ms is not noticed, and 2 s is the most that a default should keep a user waiting.
const CHEAP: f64 = 5e7;
const BUDGET: f64 = 2e9;
/// Each of many tests finds cheap only that over their number to this power, so a whole call slows down but little.
const POWER_FOR_CHEAP: f64 = 0.8;
/// A table that all slices share may take this part of what is cheap for the whole call.
const TABLE_SHARE: f64 = 0.05;
/// The most that goes on meeting a tolerance that the caller asked for: ten minutes.
pub(super) const LONGEST: f64 = 6e11;

impl TestPlan {
    /// Resampling aims to make the allowed error this many standard errors. 1.96 would do if those were known.
    pub const STANDARD_ERRORS: f64 = 2.2;

    pub(super) fn allowed_error(&self, ln: f64) -> f64 {
        self.tolerance.unwrap_or(TOLERANCE) * error_growth(ln)
    }

    /// The error that `auto` seeks. A law whose approximations keep their relative error at any depth is held to the
    /// tolerance throughout, unless the caller made that stricter than the default.
    pub(super) fn aim(&self, has_uniform_error: bool, ln: f64) -> f64 {
        match self.tolerance {
            _ if !ln.is_finite() => 0.0,
            None if has_uniform_error => TOLERANCE,
            None => self.allowed_error(ln) + ROUGH_SHARE * (LN_ROUGH - ln).max(0.0),
            Some(tolerance) if has_uniform_error && tolerance >= TOLERANCE => tolerance,
            Some(_) => self.allowed_error(ln),
        }
    }

    /// How many times better than that an approximation must be, for `auto` to look no further.
    pub(super) fn strictness(&self, ln: f64) -> f64 {
        if self.tests == 1 && NEAR_A_LEVEL.contains(&libm::exp(ln)) { STRICTNESS_NEAR_A_LEVEL } else { 1.0 }
    }

    /// For an approximation that can work longer: the error that `auto` needs, and that at which it looks no further.
    pub fn sought_errors(&self, ln: f64) -> [f64; 2] {
        [1.0, self.strictness(ln)].map(|times| self.aim(false, ln) / times)
    }

    /// Whether the verdict's error is at most so many times the allowed one.
    pub fn is_within(&self, times: f64, verdict: &Verdict) -> bool {
        1.96 * verdict.error <= times * self.aim(false, verdict.pvalue.ln)
    }

    /// What an exact answer may take, for `auto` to prefer it to everything else.
    pub fn cheap(&self) -> Allowance {
        let own = CHEAP / libm::pow(self.tests.max(1) as f64, POWER_FOR_CHEAP);
        let shared = (TABLE_SHARE * own * self.tests as f64).clamp(own.min(Allowance::FULL.shared), CHEAP);
        Allowance { own, shared, is_cursory: true }
    }

    /// The most that `auto` spends on one test. Few tests of a call need it, so it falls only with their number's root.
    pub fn budget(&self) -> f64 {
        BUDGET / (self.tests.max(1) as f64).sqrt()
    }

    /// The most that goes on work which so many tests share.
    pub fn shared_budget(&self, tests: usize) -> f64 {
        if self.tolerance.is_some() { LONGEST } else { (self.budget() * tests as f64).min(BUDGET) }
    }
}
