//! From values to their order: keys, the one sort, and tie runs.
//!
//! [`Sorted`] keeps the order for later use. [`assign`] turns it straight into one number for each
//! observation while the data are still in cache. Both rest on the same two stages: `partition`
//! cuts a long input into buckets, and `block` sorts one bucket, or a short input whole.

mod array;
mod assign;
mod block;
mod buckets;
mod counter;
mod dictionary;
mod keys;
mod missing;
mod network;
mod partition;
mod permute;
mod prefix;
mod runs;
mod search;
mod short;
mod sorted;
mod stored;
#[cfg(test)]
mod tests;

pub use array::{Array, Dtype, Lane, Rows};
pub use assign::{Census, Rule, assign};
pub use block::counts_to_offsets;
pub use counter::{Counter, WeightedCounter};
pub use keys::{Joined, Keys, MAX_VALUES, MISSING, Oriented, Stretch, check_length, float_key};
pub use missing::NanPolicy;
pub use permute::{Scattered, fill_missing, gather, scatter, touch_pages, update};
pub use runs::Runs;
pub use search::SearchTable;
pub use short::{SHORT, assign_short};
pub use sorted::{Sorted, sort_keys};
