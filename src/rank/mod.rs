//! Ranks, weighted ranks and empirical distributions: one number for each observation.

mod ranking;
mod relative;
mod slices;
mod weighted;

pub use ranking::{Ranking, Ties};
pub use relative::RelativeRanking;
pub use slices::{Part, Slices};
pub use weighted::Weights;
