//! Ranks, plain, weighted and rolling; bins; and empirical distributions: one number for each observation.

mod bins;
mod fitted;
mod ranking;
mod relative;
mod rolling;
mod slices;
mod weighted;

pub use bins::Binning;
pub use fitted::{fitted_ranks, sorted_values};
pub use ranking::{Ranking, SharedRank, Ties};
pub use relative::RelativeRanking;
pub use rolling::RollingRanking;
pub use slices::{Part, Slices};
pub use weighted::Weights;
