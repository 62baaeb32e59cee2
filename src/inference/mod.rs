//! The tests. Each is a short file that chooses scores, a statistic and a null law, and is run on every
//! slice by [`Study`].

mod association;
mod association_table;
pub mod effect;
mod k_sample;
mod means;
mod permutation;
mod planning;
mod power;
mod score_sum;
mod signed_rank;
mod smirnov;
mod study;

pub use association::AssociationTest;
pub use association_table::AssociationTable;
pub use k_sample::KSampleTest;
pub use permutation::{PermutationTest, PermutedStatistic};
pub use planning::{TwoSampleTest, signed_rank_distribution};
pub use power::PowerStudy;
pub use score_sum::{ScoreTest, least_rank_sum};
pub use signed_rank::SignedRankTest;
pub use smirnov::SmirnovTest;
pub use study::{Outcome, Study, Test, Warning};
