//! One analysis's rows and their roles, and the views through which statistics see them.

mod adjustment;
mod blocks;
mod broken_ties;
mod close_times;
mod clusters;
mod data;
mod decimals;
mod margin;
mod matched;
mod paper_ties;
mod pooled;
mod randomisation;
mod residuals;
mod roles;
mod sampling;
mod strata;
mod subset;
mod table;
mod view;

pub use adjustment::Adjustment;
pub use blocks::{BlockKind, BlockTable};
pub use close_times::{join_close_times, read_events};
pub use clusters::{Cluster, Clusters, refuse_spanning, tied_within};
pub use data::{Data, Labels, RowLayout};
pub use decimals::{Precision, restore_decimals};
pub use margin::{Margin, Run, RunFinder};
pub use matched::{Matched, SignedSizes};
pub use paper_ties::{Results, Subtractions};
pub use pooled::Pooled;
pub use randomisation::{
    Cell, Dealer, Leverage, Lister, Move, Proposal, Randomisation, RandomisationBuilder, Stepper, count_choices,
};
pub use residuals::{Regression, Regressor, StratifiedRows};
pub use roles::{Design, Naming};
pub use sampling::{Covariate, Partition, SamplingLanes};
pub use strata::Strata;
pub use subset::Subset;
pub use table::{Groups, Stratum, TieTable};
pub use view::View;
