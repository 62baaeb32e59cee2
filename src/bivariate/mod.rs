//! Two variables: joint ranks, and the coefficients of Spearman, Kendall, Hoeffding and Chatterjee.
//!
//! The data are seen as a table whose rows are the tie runs of x and whose columns are those of
//! y. One sweep visits its occupied cells, and every coefficient is a sum of integers over them.

mod chatterjee;
mod coefficients;
mod crossed;
mod joint;
mod many;
mod measure;
mod pairs;
mod sweep;
#[cfg(test)]
pub(crate) mod tests;

pub use chatterjee::{Path, for_each_term, mean_path, term_weight};
pub use coefficients::{Coefficients, association};
pub use crossed::CrossTable;
pub use joint::{joint_ecdf, joint_ranks};
pub use many::{AllPairs, Variable, VariablePair};
pub(crate) use measure::{Integer, Width};
pub use measure::{Measure, Tau, Unusable};
pub use pairs::SortedPairs;
pub(crate) use sweep::{Sweep, SweptCell};
