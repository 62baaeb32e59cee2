//! What comparisons of pairs of samples need of all the samples together.
//!
//! A test that takes each pair by itself is run on [`crate::design::Data::in_pairs`]. `mean_ranks` has the two that rank
//! all samples at once, and `max_t` the joint law of any of them, from the `largest` statistic in a `pair_table`.

mod largest;
mod max_t;
mod mean_ranks;
mod pair_table;

pub use max_t::adjust_by_max_t;
pub use mean_ranks::compare_mean_ranks;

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
