//! The tests. Each is a short file that chooses scores, a statistic and a null law, and is run on every
//! slice by [`Study`].

mod anderson_darling;
mod association;
mod association_table;
mod blocks;
mod brunner_munzel;
mod fligner_killeen;
mod flips;
mod jonckheere;
mod k_sample;
mod linear;
mod logrank;
mod means;
mod moments;
pub mod pairwise;
mod permutation;
mod planning;
mod power;
mod score_sum;
mod sign;
mod signed_rank;
mod smirnov;
mod study;
mod survey;
mod trend;
mod units;

pub use anderson_darling::AndersonDarlingTest;
pub use association::AssociationTest;
pub use association_table::AssociationTable;
pub use blocks::{FriedmanTest, PageTest, QuadeTest};
pub use brunner_munzel::BrunnerMunzelTest;
pub use fligner_killeen::FlignerKilleenTest;
pub use flips::{Flips, flips_of, least_of_flips};
pub use jonckheere::JonckheereTest;
pub use k_sample::KSampleTest;
pub use logrank::{LogrankTest, Weighting};
pub use permutation::{PermutationTest, PermutedStatistic};
pub use planning::{TwoSampleTest, signed_rank_distribution};
pub use power::PowerStudy;
pub use score_sum::{ScoreTest, least_rank_sum};
pub use sign::SignTest;
pub use signed_rank::SignedRankTest;
pub use smirnov::SmirnovTest;
pub use study::{ClusterCount, Outcome, Study, Test, Warning};
pub use trend::TrendTest;
