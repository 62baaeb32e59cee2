//! The table of ties, through which every rank test sees its data, and the ways to fill it.

mod adjustment;
mod data;
mod margin;
mod matched;
mod pooled;
mod slice;
mod table;

pub use adjustment::{Adjustment, restore_decimals};
pub use data::{Data, Labels, Layout};
pub use margin::{Margin, Run, RunFinder};
pub use matched::Matched;
pub use pooled::Pooled;
pub use slice::Slice;
pub use table::{Groups, Strata, Stratum, TieTable};
