//! What serves any statistic of a table with fixed margins.
//!
//! Exact laws come from a `network` of `layers`, and over strata by `convolution`. Approximate ones come from
//! the `shape` of a sum of products, the `spectrum` of a squared distance, and a `tilt` of a table of a few
//! `classes`, whose two `directions` make a tail. A table that is `mostly_tied` is summed lump by lump.
//! Independent `strata` share one tilt, each by its exact law or by a table, such as that of its `products`.
//! Laws with too many values are kept in `bins`.

pub(super) mod bins;
pub(super) mod classes;
pub(super) mod convolution;
pub(super) mod directions;
pub(super) mod layers;
pub(super) mod mostly_tied;
pub(super) mod network;
pub(super) mod products;
pub(super) mod shape;
pub(super) mod spectrum;
pub(super) mod strata;
pub(super) mod tilt;
