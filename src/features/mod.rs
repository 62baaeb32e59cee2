//! Many features at once: every group against the rest, or against a reference.
//!
//! ```text
//! matrix -> column (no zeros) -> a layer for each stratum, ranked once -> each group's members -> tests
//! ```
//!
//! Dense and sparse matrices give the same columns, and so the same bits. Covariates turn a feature's layers into those of
//! its residuals, and clusters add other laws.

mod clusters;
mod coarse;
mod column;
mod comparison;
mod covariates;
mod group_test;
mod grouping;
mod layer;
mod matrix;
mod max_t;
mod members;
mod ranked;
mod reference;
mod small_counts;
mod sparse;
mod sparse_tile;
mod tile;
mod totals;
mod transpose;
mod variables;

pub use comparison::{Comparison, ResultArrays};
pub use grouping::Grouping;
pub use matrix::Matrix;
pub use max_t::{count_exceedances, step_down};
pub use ranked::Scorer;
pub use sparse::{Sparse, SparseFormat};
