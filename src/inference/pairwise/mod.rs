//! What comparisons of pairs of samples need of all the samples together.
//!
//! A test that takes each pair by itself is run on [`crate::design::Data::in_pairs`]. `mean_ranks` has the two that rank
//! all samples at once, and `max_t` the joint law of any of them, from the `largest` statistic in a `pair_table`; or for
//! log-rank tests that do not permute, from their `risk_sets`.

mod largest;
mod max_t;
mod mean_ranks;
mod pair_table;
mod risk_sets;

pub use max_t::adjust_by_max_t;
pub use mean_ranks::compare_mean_ranks;

use super::Weighting;

/// The options of a pair's own test that its statistic depends on.
#[derive(Debug, Clone, Copy, Default)]
pub struct PairOptions {
    pub decimals: Option<i32>,
    pub drops_zeros: bool,
    /// For log-rank scores that are permuted; `None` where the events are drawn from their risk sets.
    pub weighting: Option<Weighting>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PairTest {
    RankSum,
    BrunnerMunzel,
    Logrank,
    SignedRank,
    Sign,
    Dunn,
    Nemenyi,
}

impl PairTest {
    pub const NAMED: [(&str, Self); 7] = [
        ("rank_sum", Self::RankSum),
        ("brunner_munzel", Self::BrunnerMunzel),
        ("logrank", Self::Logrank),
        ("signed_rank", Self::SignedRank),
        ("sign", Self::Sign),
        ("dunn", Self::Dunn),
        ("nemenyi", Self::Nemenyi),
    ];

    fn is_matched(self) -> bool {
        matches!(self, Self::SignedRank | Self::Sign | Self::Nemenyi)
    }
}
