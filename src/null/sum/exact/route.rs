//! What all exact routes share.

use crate::special::Probability;

/// The relative error that a route may make by leaving terms out.
pub const TRUNCATION: f64 = 1e-10;
/// Work of fewer nanoseconds stays on the calling thread.
pub const WORTH_THE_POOL: f64 = 1e6;
/// The longest that any one search for a plan goes on, which bounds the time to a refusal.
pub const PATIENCE: f64 = 2.5e8;

/// Nanoseconds for the route, and for each search on the way to it.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub work: f64,
    pub search: f64,
}

impl Limits {
    pub fn new(work: f64) -> Self {
        Self { work, search: PATIENCE.min(work / 2.0) }
    }

    pub fn at_most(self, work: f64) -> Self {
        Self { work: self.work.min(work), search: self.search.min(work / 2.0) }
    }

    pub fn shared_by(self, count: u64) -> Self {
        Self { work: self.work / count as f64, search: self.search / count as f64 }
    }
}

/// What a tilted route comes back with.
pub enum Attempt {
    Found(Probability),
    /// The discounted tail is only about this large, so the error budget must be tighter.
    SmallerThanExpected(f64),
    /// Rounding may have spoilt the answer.
    Drowned,
}
