//! The one way to resample.
//!
//! A test names its randomisation and a `statistic` of it, and is then a [`Sampler`]. `driver` runs the blocks of
//! resamples. `linear` is the statistic that sums and Spearman's rho share.
//!
//! `adaptive` draws until it reaches its `goal`. For rare events it turns to `replicates` of `splitting`,
//! whose arrangements go on a `walk`.

mod adaptive;
mod driver;
mod goal;
mod linear;
mod listing;
mod replicates;
mod splitting;
mod statistic;
#[cfg(test)]
pub mod tests;
mod walk;

pub use adaptive::{Adaptive, Finding};
pub use driver::{Resampling, Sampler, Tally};
pub use goal::Goal;
pub use linear::{Linear, Scored};
pub use listing::{least_listing_cost, listed_tail};
pub use statistic::{Cutoffs, Statistic, simulate};
pub use walk::{Height, LOOKS, Side, Stepwise, Traffic, Walk, Walker};
