//! Scores: the value that each position of a sorted sample stands for.

mod kind;
mod long_runs;
mod normal_order;
mod plotting;
mod savage;
mod scoring;
#[cfg(test)]
mod table_tests;

pub use kind::ScoreKind;
pub use scoring::{ScoreTable, ScoreTies, Scoring};
