//! Approximate tails of a sum, each with the error to expect of it.
//!
//! `normal` is the limit law. The `saddlepoint` is an `expansion` that allows for `lumps`, made on a
//! `sketch` where the tie groups are many. `mixture` is a quicker form for many samples from one
//! population, built on `spread` and `root`. `ranks` is quicker still, and takes strata: it needs only each
//! stratum's `rank_shape`, and splits the sum into a `count` and `noise`, which small counts take from a `listing`.
//! `clouds` does the like for residuals on covariates. All three add up `parts`.

pub mod clouds;
pub mod count;
pub mod expansion;
pub mod listing;
pub mod lumps;
pub mod mixture;
pub mod noise;
pub mod normal;
pub mod parts;
pub mod rank_shape;
pub mod ranks;
pub mod root;
pub mod saddlepoint;
pub mod sketch;
pub mod spread;

/// The errors here are typical ones. Over `make bench ROWS=auto` the worst is this many times larger.
pub const WORST_OVER_TYPICAL: f64 = 1.0 / 0.7;
