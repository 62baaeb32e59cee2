//! The permutation distribution of any statistic.
//!
//! The pooled values are sorted once. A split is then a bit set over their positions, which says
//! which belong to x; for pairs it says which keep their sign. No statistic sorts again.

mod callback;
mod judge;
mod law;
mod many_clusters;
mod moments;
mod quantile_law;
mod quantiles;
mod signed_median;
mod splits;
mod statistic;
mod tilted;
mod walk;

pub use callback::{BatchFunction, Callback};
pub use law::SplitLaw;
pub use many_clusters::ManyClusters;
pub use moments::{Effort, MomentKind, MomentLaw};
pub use quantile_law::{QuantileData, QuantileStratum};
pub use quantiles::{QuantileGap, QuantileKind};
pub use signed_median::{SignedMedian, SignedMedianLaw};
pub use splits::Splits;
pub use statistic::SplitStatistic;
pub use tilted::{Tilting, Units};
