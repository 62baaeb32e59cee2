//! The table of ties, through which every rank test sees its data, and the ways to fill it.

mod adjustment;
mod margin;
mod matched;
mod pooled;
mod table;

pub use adjustment::{Adjustment, are_float32, restore_decimals};
pub use margin::{Margin, Run, RunFinder};
pub use matched::Matched;
pub use pooled::Pooled;
pub use table::{Groups, Strata, Stratum, TieTable};
