//! The null laws of Spearman's, Kendall's and Hoeffding's statistics: all pairings of x with y are
//! equally likely.

mod approximate;
mod each_stratum;
mod family;
mod inversions;
mod law;
mod statistic;
mod stratified;
#[cfg(test)]
mod tests;
mod updates;

pub use family::{Family, Ties};
pub use law::AssociationLaw;
pub use stratified::StratifiedAssociation;
