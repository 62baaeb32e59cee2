//! The one way to resample.
//!
//! A test names its `arrangement`s and a `statistic` of them, and is then a [`Sampler`]. A `stepper`
//! takes an arrangement to a neighbour, and `driver` runs the blocks of resamples. `linear` is the
//! statistic that sums and Spearman's rho share.
//!
//! `adaptive` draws until it reaches its `goal`. For rare events it turns to `replicates` of `splitting`,
//! whose arrangements go on a `walk`.

mod adaptive;
mod arrangement;
mod driver;
mod goal;
mod linear;
mod occupants;
mod replicates;
mod splitting;
mod statistic;
mod stepper;
#[cfg(test)]
pub mod tests;
mod walk;

pub use adaptive::{Adaptive, Finding};
pub use arrangement::{Arrangements, Cell, Dealer};
pub use driver::{Resampling, Sampler, Tally};
pub use goal::Goal;
pub use linear::{Linear, Scored};
pub use statistic::{Cutoffs, Statistic, simulate};
pub use stepper::{Move, Proposal, Stepper};
pub use walk::{Height, LOOKS, Side, Stepwise, Traffic, Walk, Walker};
