//! A statistic that is read off a batch of splits afresh.
//!
//! Unlike a `Statistic`, it cannot follow a step, and its values carry their rounding. So it has a sampler and a walk
//! of its own, which fill a batch before each call; the driver, the steps and the splitting are shared.

use crate::error::Result;
use crate::runtime::Job;
use crate::special::{LogSum, Rounded};

/// Gets each value of a statistic, and how many splits give it.
pub type Visitor<'a> = &'a mut dyn FnMut(Rounded, LogSum) -> Result<()>;

pub trait SplitStatistic: Sync {
    /// A rough time for one split.
    fn nanoseconds(&self) -> f64;

    /// How many splits to evaluate at once, where that matters.
    fn batch_size(&self) -> Option<usize> {
        None
    }

    /// One value for each of the splits, which lie end to end.
    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()>;

    /// The value again, where more work can make its error smaller.
    fn refine(&self, _split: &[u64], rough: Rounded) -> Rounded {
        rough
    }

    /// Among splits of one value, a number that is larger where a larger value is nearer.
    fn guide(&self, _split: &[u64]) -> Option<f64> {
        None
    }

    /// A value without the digits that only rounding sets, so that a plateau is flat.
    fn plateau(&self, value: f64) -> f64 {
        value
    }

    /// The mean over all splits, if it can be had without visiting them.
    fn mean(&self, _job: &Job) -> Result<Option<Rounded>> {
        Ok(None)
    }

    /// The time that [`Self::visit_outcomes`] takes: infinite for a statistic that has no such way.
    fn nanoseconds_for_outcomes(&self) -> f64 {
        f64::INFINITY
    }

    /// Visits the whole distribution without listing the splits.
    fn visit_outcomes(&self, _job: &Job, _visit: Visitor) -> Result<()> {
        Ok(())
    }
}
