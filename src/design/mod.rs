//! The table of ties, through which every rank test sees its data, and the ways to fill it.

mod adjustment;
mod blocks;
mod data;
mod margin;
mod matched;
mod pair;
mod pooled;
mod shuffled;
mod slice;
mod table;

pub use adjustment::{Adjustment, restore_decimals};
pub use blocks::{BlockKind, BlockTable};
pub use data::{Data, Labels, Layout};
pub use margin::{Margin, Run, RunFinder};
pub use matched::Matched;
pub use pair::Pair;
pub use pooled::Pooled;
pub use shuffled::{Deal, Deck};
pub use slice::{Naming, Slice};
pub use table::{Groups, Strata, Stratum, TieTable};
