//! The table of ties, through which every rank test sees its data, and the ways to fill it.

mod adjustment;
mod blocks;
mod broken_ties;
mod data;
mod decimals;
mod margin;
mod matched;
mod paper_ties;
mod pooled;
mod shuffled;
mod slice;
mod subset;
mod table;

pub use adjustment::Adjustment;
pub use blocks::{BlockKind, BlockTable};
pub use data::{Data, Labels, Layout};
pub use decimals::{Precision, restore_decimals};
pub use margin::{Margin, Run, RunFinder};
pub use matched::{Matched, SignedSizes};
pub use paper_ties::{Results, Subtractions};
pub use pooled::Pooled;
pub use shuffled::{Deal, Deck};
pub use slice::{Naming, Slice};
pub use subset::Subset;
pub use table::{Groups, Strata, Stratum, TieTable};
