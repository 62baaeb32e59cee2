//! The one way to resample.
//!
//! A test names its `arrangement`s and a `statistic` of them, and is then a [`Sampler`]. A `stepper`
//! takes an arrangement to a neighbour, and `driver` runs the blocks of resamples. `linear` is the
//! statistic that sums and Spearman's rho share.

mod arrangement;
mod driver;
mod linear;
mod statistic;
mod stepper;
#[cfg(test)]
pub mod tests;

pub use arrangement::{Arrangements, Cell};
pub use driver::{Resampling, Sampler, Tally};
pub use linear::{Linear, Scored};
pub use statistic::{Cutoffs, Statistic, simulate};
pub use stepper::{Move, Stepper};
