//! What adaptive resampling is to reach, what it may spend, and what it has spent.

use std::sync::{Mutex, PoisonError};

use super::driver::Resampling;
use crate::runtime::Job;

/// Bounds are given where runs were short, and picked as the lower of several. So that they still hold 19 times in 20,
/// each takes this risk, which is that of so many standard errors.
pub const RISK: f64 = 0.005;
pub const ONE_SIDED: f64 = 2.58;

pub struct Goal<'a> {
    /// The standard error to reach in the logarithm of a p-value, given that logarithm.
    pub standard_error: &'a (dyn Fn(f64) -> f64 + Sync),
    /// Predicted nanoseconds: the most to spend, and what may go on doing better than asked.
    pub budget: f64,
    pub spare: f64,
    /// A standard error that is already at hand: work that cannot beat it is not started.
    pub rival: f64,
    /// Whether only the goal will do, so that work that cannot reach it is not started either.
    pub is_binding: bool,
    /// What an approximation makes of the logarithm; 0 without one.
    pub ln_expected: f64,
    /// No probability is smaller.
    pub ln_least: f64,
    /// The seed, and the least number to draw. If progress is reported, the bar rises to `progress`.
    pub resampling: Resampling,
    pub progress: u64,
}

impl Goal<'_> {
    /// Whether it is no use to end with this variance, where that one is wanted.
    pub fn is_useless(&self, variance: f64, wanted: f64) -> bool {
        variance > self.rival * self.rival || (self.is_binding && variance > 1.5 * wanted)
    }
}

/// The account of predicted time, which also moves the progress bar.
pub struct Meter<'a> {
    job: &'a Job<'a>,
    total: u64,
    /// The time spent, the time expected in all, and the progress shown.
    account: Mutex<(f64, f64, u64)>,
}

impl<'a> Meter<'a> {
    pub fn new(goal: &Goal, job: &'a Job<'a>) -> Self {
        let total = if goal.resampling.reports_progress { goal.progress } else { 0 };
        Self { job, total, account: Mutex::default() }
    }

    pub fn spent(&self) -> f64 {
        self.account.lock().unwrap_or_else(PoisonError::into_inner).0
    }

    pub fn expect(&self, more: f64) {
        let (spent, expected, _) = &mut *self.account.lock().unwrap_or_else(PoisonError::into_inner);
        *expected = *spent + more;
    }

    pub fn spend(&self, time: f64) {
        let (spent, expected, shown) = &mut *self.account.lock().unwrap_or_else(PoisonError::into_inner);
        *spent += time;
        let due = (0.98 * self.total as f64 * *spent / expected.max(*spent)) as u64;
        self.job.advance(due.saturating_sub(*shown));
        *shown = due.max(*shown);
    }
}
